/* A Bell number modulo a prime, from one row of Stirling numbers. */
#include "io.h"
enum { PRIME = 1000000007 };

int main(void) {
    int size = single("size.tsv");
    unsigned long total = 0, *NEW(parts, size + 1);
    parts[1] = 1;
    FOR(n, 2, size + 1) {
        for (int k = n; k > 1; k--) parts[k] = (k * parts[k] + parts[k - 1]) % PRIME;
    }
    FOR(k, 1, size + 1) total += parts[k];
    printf("%lu\n", total % PRIME);
}
