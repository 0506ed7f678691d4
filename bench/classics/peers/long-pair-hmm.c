/* The pair HMM of pair-hmm.c, for strings of any length. Each cell has an exponent of its own, since the cells of one
 * row can be too far apart for any common scale. */
#include "io.h"
enum { N = 1 << 17, STEP_BITS = 256, EMPTY = -(1 << 28) };

/* The three states' weights, each times 2^(STEP_BITS * steps). */
typedef struct { double match, insert, delete; int steps; } Cell;

int word[N], target[N];
double emit[4][4];
Cell rows[2][N];

/* The factor that brings a weight to an exponent this many steps above its own. */
static double lowered(int steps) {
    static const double FACTORS[] = {1, 0x1p-256, 0x1p-512};
    return steps < 3 ? FACTORS[steps] : 0;
}

/* Keeps the sum of a cell's weights above 2^-STEP_BITS. */
static Cell normalized(Cell cell) {
    double total = cell.match + cell.insert + cell.delete;
    if (total == 0) return (Cell){0, 0, 0, EMPTY};
    if (total >= 0x1p-256) return cell;
    return (Cell){cell.match * 0x1p256, cell.insert * 0x1p256, cell.delete * 0x1p256, cell.steps - 1};
}

static Cell next(Cell diagonal, Cell above, Cell left, double emission) {
    int steps = MAX(diagonal.steps, above.steps);
    steps = MAX(steps, left.steps);
    double match = emission * (0.9 * diagonal.match + 0.7 * (diagonal.insert + diagonal.delete));
    double insert = 0.05 * above.match + 0.3 * above.insert;
    double delete = 0.05 * left.match + 0.3 * left.delete;
    match *= lowered(steps - diagonal.steps);
    insert *= lowered(steps - above.steps);
    delete *= lowered(steps - left.steps);
    return normalized((Cell){match, insert, delete, steps});
}

int main(void) {
    column("emit.tsv", *emit);
    int m, example = 0;
    for (char *p = slurp("each.txt"), *q = slurp("target.txt"); (m = letters(&p, word));) {
        int n = letters(&q, target);
        FOR(j, 0, n + 1) rows[0][j] = (Cell){0, 0, 1.0 / n, 0};
        FOR(i, 0, m) {
            Cell *restrict old = rows[i & 1], *restrict new = rows[~i & 1];
            new[0] = (Cell){0, 0, 0, EMPTY};
            FOR(j, 1, n + 1) new[j] = next(old[j - 1], old[j], new[j - 1], emit[word[i]][target[j - 1]]);
        }
        Cell *last = rows[m & 1];
        int steps = EMPTY;
        double goal = 0;
        FOR(j, 1, n + 1) steps = MAX(steps, last[j].steps);
        FOR(j, 1, n + 1) goal += (last[j].match + last[j].insert) * lowered(steps - last[j].steps);
        printf("%d %.15g\n", example++, log(goal) + (double)steps * STEP_BITS * log(2));
    }
}
