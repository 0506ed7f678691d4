/* The forward algorithm of an HMM word aligner, on plain doubles. */
#include "io.h"
enum { LONGEST = 50, WORDS = 200 };
int word[LONGEST], target[LONGEST];
double translate[WORDS][WORDS], jumps[2 * LONGEST + 1];

int main(void) {
    column("translate.tsv", *translate);
    column("jump.tsv", jumps);
    const double *jump = jumps + LONGEST;
    int m, example = 0;
    for (char *p = slurp("each.txt"), *q = slurp("target.txt"); (m = integers(&p, word));) {
        int n = integers(&q, target);
        double aligned[LONGEST], goal = 0;
        FOR(j, 0, n) aligned[j] = jump[j + 1] * translate[target[j]][word[0]];
        FOR(t, 1, m) {
            double arriving[LONGEST] = {0};
            FOR(i, 0, n) FOR(j, 0, n) arriving[j] += aligned[i] * jump[j - i];
            FOR(j, 0, n) aligned[j] = arriving[j] * translate[target[j]][word[t]];
        }
        FOR(j, 0, n) goal += aligned[j];
        printf("%d %.15g\n", example++, log(goal));
    }
}
