/* Trigram-tagger forward-backward over acyclic word lattices.
 * Word w owns dictionary entries off[w]..off[w+1]-1; entry i has tag tag[i] and weight emit[i].
 * A lattice node remembers its last two words (u,v) and owns |tags(u)|*|tags(v)| cells.
 * Edges come in topological order; cell 0 is the start, the last cell is the end.
 * long double gives enough exponent range that no rescaling is needed. */
#include <math.h>
#include <stdlib.h>
typedef struct { int src, dst, u, v, w; } Edge;

#define EACH_ARC(e, BODY) {                                                   \
    int nv = off[e.v + 1] - off[e.v], nw = off[e.w + 1] - off[e.w];           \
    for (int i = 0; i < off[e.u + 1] - off[e.u]; i++)                         \
        for (int j = 0; j < nv; j++) {                                        \
            int from = e.src + i * nv + j;                                    \
            int context = (tag[off[e.u] + i] * K + tag[off[e.v] + j]) * K;    \
            for (int k = 0; k < nw; k++) {                                    \
                int to = e.w ? e.dst + j * nw + k : e.dst; /* word 0: STOP */ \
                int em = off[e.w] + k, tr = context + tag[em];                \
                BODY } } }

/* Returns the sum of log Z over n lattices and adds expected counts to ctrans, cemit. */
double lattice(int n, const int *first, const int *cells, const Edge *edge, int K, const int *off,
              const int *tag, const double *trans, const double *emit, double *ctrans, double *cemit) {
    long double total = 0;
    for (int s = 0; s < n; s++) {
        long double *alpha = calloc(2 * cells[s], sizeof *alpha), *beta = alpha + cells[s];
        alpha[0] = 1;
        for (int x = first[s]; x < first[s + 1]; x++)
            EACH_ARC(edge[x], alpha[to] += alpha[from] * trans[tr] * emit[em];)
        total += logl(alpha[cells[s] - 1]);
        beta[cells[s] - 1] = 1 / alpha[cells[s] - 1];
        for (int x = first[s + 1] - 1; x >= first[s]; x--)
            EACH_ARC(edge[x], long double b = beta[to] * trans[tr] * emit[em];
                     double p = alpha[from] * b;
                     beta[from] += b; ctrans[tr] += p; cemit[em] += p;)
        free(alpha);
    }
    return total;
}
