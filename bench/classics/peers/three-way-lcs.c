/* The longest common subsequence of three strings, on two planes. */
#include "io.h"
enum { N = 1 << 12 };
int a[N], b[N], c[N];

int main(void) {
    int l = letter_column("first.tsv", a), m = letter_column("second.tsv", b), n = letter_column("third.tsv", c);
    int (*planes)[m + 1][n + 1] = calloc(2, sizeof *planes);
    FOR(i, 0, l) {
        int (*restrict old)[n + 1] = planes[i & 1], (*restrict new)[n + 1] = planes[~i & 1];
        FOR(j, 0, m) FOR(k, 0, n) {
            int skipped = MAX(old[j + 1][k + 1], new[j][k + 1]);
            int matched = old[j][k] + (a[i] == b[j] && b[j] == c[k]);
            int best = MAX(skipped, matched);
            new[j + 1][k + 1] = MAX(best, new[j + 1][k]);
        }
    }
    printf("%d\n", planes[l & 1][m][n]);
}
