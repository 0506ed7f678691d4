/* The optimal binary search tree, trying every root as the rules do. Costs are kept on both sides of the diagonal. */
#include <limits.h>
#include "io.h"
enum { N = 1 << 14 };
double frequency[N];
int before[N];

int main(void) {
    int n = column("frequency.tsv", frequency);
    int (*cost)[n + 1] = calloc(n + 1, sizeof *cost);
    FOR(i, 0, n) before[i + 1] = before[i] + frequency[i];
    for (int i = n - 1; i >= 0; i--) FOR(k, i + 1, n + 1) {
        int best = INT_MAX;
        FOR(root, i, k) best = MIN(best, cost[i][root] + cost[k][root + 1]);
        cost[i][k] = cost[k][i] = best + before[k] - before[i];
    }
    printf("%d\n", cost[0][n]);
}
