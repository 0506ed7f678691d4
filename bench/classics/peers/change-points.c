/* Segmented least squares with level pieces, from prefix sums. */
#include "io.h"
enum { N = 1 << 18, PENALTY = 20 };
double y[N], sum[N], squares[N], best[N];

int main(void) {
    int n = column("y.tsv", y);
    FOR(i, 0, n) {
        sum[i + 1] = sum[i] + y[i];
        squares[i + 1] = squares[i] + y[i] * y[i];
    }
    FOR(j, 1, n + 1) {
        double least = INFINITY;
        FOR(i, 0, j) {
            double total = sum[j] - sum[i];
            least = MIN(least, best[i] + squares[j] - squares[i] - total * total / (j - i));
        }
        best[j] = least + PENALTY;
    }
    printf("%.15g\n", best[n]);
}
