/* Global alignment with a linear gap cost, on one row of doubles. */
#include "io.h"
enum { N = 1024 };
static const double GAP = -0.5;
int word[N], target[N];
double score[20][20], row[N];

int main(void) {
    column("score.tsv", *score);
    int m, example = 0;
    for (char *p = slurp("each.txt"), *q = slurp("target.txt"); (m = letters(&p, word));) {
        int n = letters(&q, target);
        FOR(j, 0, n + 1) row[j] = j * GAP;
        FOR(i, 0, m) {
            double diagonal = row[0], left = row[0] += GAP;
            FOR(j, 1, n + 1) {
                double vertical = MAX(diagonal + score[word[i]][target[j - 1]], row[j] + GAP);
                diagonal = row[j];
                row[j] = left = MAX(vertical, left + GAP);
            }
        }
        printf("%d %.15g\n", example++, row[n]);
    }
}
