/* Subset sums, on two rows with a byte for each sum. */
#include "io.h"
double amounts[1 << 16];

int main(void) {
    int n = column("amount.tsv", amounts), limit = single("limit.tsv"), count = 0;
    char (*rows)[limit + 1] = calloc(2, sizeof *rows);
    rows[0][0] = 1;
    FOR(i, 0, n) {
        char *restrict old = rows[i & 1], *restrict new = rows[~i & 1];
        int amount = amounts[i];
        memcpy(new, old, amount);
        FOR(sum, amount, limit + 1) new[sum] = old[sum] | old[sum - amount];
    }
    FOR(sum, 0, limit + 1) count += rows[n & 1][sum];
    printf("%d\n", count);
}
