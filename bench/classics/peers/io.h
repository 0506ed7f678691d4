/* What the peers share. Each prints rows of numbers: a key, which may be empty, and then its value. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define FOR(i, from, to) for (int i = (from); i < (to); i++)
#define NEW(p, n) p = calloc(n, sizeof *p)
#define MIN(a, b) ({ __auto_type a_ = (a); __auto_type b_ = (b); a_ < b_ ? a_ : b_; })
#define MAX(a, b) ({ __auto_type c_ = (a); __auto_type d_ = (b); c_ > d_ ? c_ : d_; })

static inline char *slurp(const char *name) {
    FILE *file = fopen(name, "r");
    fseek(file, 0, SEEK_END);
    long size = ftell(file);
    char *text = calloc(size + 2, 1);
    rewind(file);
    if (fread(text, 1, size, file) != (size_t)size) exit(1);
    fclose(file);
    return text;
}

/* The next natural number, after whatever else comes first; -1 at the end. */
static inline int integer(char **at) {
    char *p = *at;
    while (*p && (unsigned)(*p - '0') > 9) p++;
    int n = *p ? 0 : -1;
    while ((unsigned)(*p - '0') <= 9) n = 10 * n + *p++ - '0';
    *at = p;
    return n;
}

/* A line of numbers, or of single letters from 'a', and its length; 0 at the end. */
static inline int integers(char **at, int *out) {
    int n = 0;
    while (**at && **at != '\n') out[n++] = integer(at);
    *at += n > 0;
    return n;
}

static inline int letters(char **at, int *out) {
    int n = 0;
    for (char *p = *at, more = *p; more; p += 2, *at = p) out[n++] = p[0] - 'a', more = p[1] == ' ';
    return n;
}

/* The last column of a table whose rows are in order, and their number. */
static inline int column(const char *name, double *out) {
    int n = 0;
    for (char *line = slurp(name), *end; (end = strchr(line, '\n')); line = end + 1) {
        char *cell = end;
        while (cell > line && cell[-1] != '\t') cell--;
        out[n++] = strtod(cell, 0);
    }
    return n;
}

/* The letters, from 'a', in the second column of a table whose rows are in order, and their number. */
static inline int letter_column(const char *name, int *out) {
    int n = 0;
    for (char *p = slurp(name); (p = strchr(p, '\t')); p++) out[n++] = p[1] - 'a';
    return n;
}

/* The number in a table of one cell. */
static inline int single(const char *name) {
    char *p = slurp(name);
    return integer(&p);
}
