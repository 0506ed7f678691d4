/* This CPU's peak rate: independent vector multiply-adds, with nothing to load. Returns how many it has done. */
typedef double Vector __attribute__((vector_size(64)));

double peak(long turns, double x) {
    Vector sums[12], factor = (Vector){0} + x, total = {0};
    for (int i = 0; i < 12; i++) sums[i] = factor + i;
    for (long turn = 0; turn < turns; turn++) {
#pragma GCC unroll 12
        for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + factor;
    }
    for (int i = 0; i < 12; i++) total += sums[i];
    return total[0] + total[7] > 0 ? 8.0 * 12 * turns : 0;
}
