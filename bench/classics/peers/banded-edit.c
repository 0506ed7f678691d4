/* Edit distance in a band, on two rows, with a byte for each cell's back-pointer. Ties go to diagonal, left, up. */
#include "io.h"
enum { N = 1 << 12, FAR = 1 << 20 };
enum { DIAGONAL, LEFT, UP };
int word[N], target[N], rows[2][N + 1];

int main(void) {
    int band = single("band.tsv"), m, example = 0;
    char (*back)[2 * band + 1] = calloc(N, sizeof *back);
    for (char *p = slurp("each.txt"), *q = slurp("target.txt"); (m = letters(&p, word));) {
        int n = letters(&q, target);
        FOR(j, 0, n + 2) rows[0][j] = rows[1][j] = FAR;
        FOR(j, 0, MIN(n, band) + 1) {
            rows[0][j] = j;
            back[0][j + band] = LEFT;
        }
        FOR(i, 1, m + 1) {
            int *restrict old = rows[~i & 1], *restrict new = rows[i & 1];
            char *restrict from = back[i] + band - i;
            int left = FAR, last = MIN(n, i + band);
            if (i <= band) {
                left = new[0] = i;
                from[0] = UP;
            }
            FOR(j, MAX(1, i - band), last + 1) {
                int diagonal = old[j - 1] + (word[i - 1] != target[j - 1]);
                int vertical = MIN(diagonal, old[j] + 1);
                int best = MIN(vertical, left + 1);
                from[j] = (best != diagonal) * (best == left + 1 ? LEFT : UP);
                left = new[j] = best;
            }
        }
        long area = 0;
        for (int i = m, j = n; i || j;) {
            int step = back[i][j + band - i];
            area += j;
            i -= step != LEFT;
            j -= step != UP;
        }
        printf("%d %ld\n", example++, area);
    }
}
