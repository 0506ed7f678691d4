/* The longest palindromic subsequence, on one row: that of the spans which start at i. */
#include "io.h"
enum { N = 1 << 18 };
int letter[N], longest[N];

int main(void) {
    int n = letter_column("letter.tsv", letter);
    for (int i = n - 1; i >= 0; i--) {
        int inner = 0, shorter = longest[i] = 1;
        FOR(j, i + 1, n) {
            int best = MAX(longest[j], inner + 2 * (letter[i] == letter[j]));
            inner = longest[j];
            longest[j] = shorter = MAX(best, shorter);
        }
    }
    printf("%d\n", longest[n - 1]);
}
