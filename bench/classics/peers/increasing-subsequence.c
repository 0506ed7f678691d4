/* The longest increasing subsequence, by the same quadratic recurrence as the rules. */
#include "io.h"
enum { N = 1 << 20 };
double raw[N];
int x[N], ending[N];

int main(void) {
    int n = column("x.tsv", raw), longest = 0;
    FOR(i, 0, n) x[i] = raw[i];
    FOR(j, 0, n) {
        int before = 0;
        FOR(i, 0, j) before = MAX(before, ending[i] * (x[i] < x[j]));
        ending[j] = before + 1;
        longest = MAX(longest, ending[j]);
    }
    printf("%d\n", longest);
}
