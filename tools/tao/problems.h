/* Bound-constrained problems, each a sum with one term for each variable. Both drivers use them.
 *
 * A term reads its own variable, x[0], and then its neighbours. It adds its derivatives to the
 * zeroed `g` and, unless `h` is null, its Hessian to the zeroed inputs x inputs `h`.
 */
#ifndef PROBLEMS_H
#define PROBLEMS_H

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
/* Calls DO with the name of each kind of term, so that a driver can compile a loop for each. */
#define EACH_TERM(DO) DO(quadratic) DO(surface) DO(variation) DO(huber)
#define TERM_CODE(name) name##_code,

enum { MOST_INPUTS = 4 };
typedef enum { EACH_TERM(TERM_CODE) } Term;

typedef struct {
    Term term;
    int32_t size, *starts, *neighbours;
    double *lower, *upper, *start;
    /* Quadratics: 1/2 diagonal x^2 + linear x, and 1/2 weight (x - neighbour)^2 for each edge. */
    double *diagonal, *linear, *weights;
    double *image;
    double spacing;
} Problem;

/* ---- Terms ---- */

/* Adds the derivatives of a function of x[a] - x[b]. */
INLINE void add_edge(int inputs, int a, int b, double slope, double curvature, double *g, double *h) {
    g[a] += slope;
    g[b] -= slope;
    if (!h) return;
    h[a * inputs + a] += curvature;
    h[b * inputs + b] += curvature;
    h[a * inputs + b] -= curvature;
    h[b * inputs + a] -= curvature;
}

INLINE double quadratic(const Problem *p, int node, int inputs, const double *x, double *g, double *h) {
    const double *weights = p->weights + p->starts[node];
    double value = (0.5 * p->diagonal[node] * x[0] + p->linear[node]) * x[0];
    g[0] += p->diagonal[node] * x[0] + p->linear[node];
    if (h) h[0] += p->diagonal[node];
    for (int k = 1; k < inputs; k++) {
        const double jump = x[0] - x[k], slope = weights[k - 1] * jump;
        value += 0.5 * slope * jump;
        add_edge(inputs, 0, k, slope, weights[k - 1], g, h);
    }
    return value;
}

/* The area over a cell's triangle that has its right angle at `corner`. */
INLINE double triangle(double spacing, int corner, const double *x, double *g, double *h) {
    const double a = x[1] - x[corner], b = x[2] - x[corner];
    const double length = sqrt(spacing * spacing + a * a + b * b), scale = 0.5 * spacing / length;
    const double bend = h ? scale / (length * length) : 0, mixed = -bend * a * b;
    add_edge(4, 1, corner, scale * a, scale - bend * a * a + mixed, g, h);
    add_edge(4, 2, corner, scale * b, scale - bend * b * b + mixed, g, h);
    if (h) add_edge(4, 1, 2, 0, -mixed, g, h);
    return 0.5 * spacing * length;
}

/* A node has the cell to its upper right, if there is one. */
INLINE double surface(const Problem *p, int node, int inputs, const double *x, double *g, double *h) {
    (void)node;
    return inputs < 4 ? 0 : triangle(p->spacing, 0, x, g, h) + triangle(p->spacing, 3, x, g, h);
}

INLINE double misfit(const Problem *p, int node, const double *x, double *g, double *h) {
    const double error = x[0] - p->image[node];
    g[0] += error;
    if (h) h[0] += 1;
    return 0.5 * error * error;
}

INLINE double variation(const Problem *p, int node, int inputs, const double *x, double *g, double *h) {
    const double weight = 0.1, smoothing = 1e-4;
    double value = misfit(p, node, x, g, h);
    for (int k = 1; k < inputs; k++) {
        const double jump = x[0] - x[k], square = jump * jump + smoothing, length = sqrt(square);
        value += weight * length;
        add_edge(inputs, 0, k, weight * jump / length, weight * smoothing / (square * length), g, h);
    }
    return value;
}

INLINE double huber(const Problem *p, int node, int inputs, const double *x, double *g, double *h) {
    const double weight = 2, threshold = 0.05;
    double value = misfit(p, node, x, g, h);
    for (int k = 1; k < inputs; k++) {
        const double jump = x[0] - x[k], above = jump > -threshold ? jump : -threshold;
        const double clipped = above < threshold ? above : threshold;
        value += weight * clipped * (jump - 0.5 * clipped);
        add_edge(inputs, 0, k, weight * clipped, clipped == jump ? weight : 0, g, h);
    }
    return value;
}

/* Whether a term's Hessian can have an entry for this pair of inputs. */
INLINE int couples(Term term, int a, int b) {
    return a == b || (term == surface_code ? a * b != 0 || a + b != 3 : a * b == 0);
}

/* ---- The whole objective ---- */

typedef double TermFn(const Problem *, int, int, const double *, double *, double *);

INLINE double add_term(const Problem *p, TermFn *term, int node, int inputs, const double *point,
                       double *gradient) {
    const int32_t *neighbours = p->neighbours + p->starts[node];
    double x[MOST_INPUTS] = {point[node]}, g[MOST_INPUTS] = {0};
    for (int k = 1; k < inputs; k++) x[k] = point[neighbours[k - 1]];
    const double value = term(p, node, inputs, x, g, NULL);
    gradient[node] += g[0];
    for (int k = 1; k < inputs; k++) gradient[neighbours[k - 1]] += g[k];
    return value;
}

/* The usual numbers of inputs are constants here, so that the term is unrolled in registers. */
INLINE double sum_terms(const Problem *p, TermFn *term, const double *point, double *gradient) {
    double value = 0;
    memset(gradient, 0, p->size * sizeof *gradient);
    for (int node = 0; node < p->size; node++) {
        const int inputs = 1 + p->starts[node + 1] - p->starts[node];
        value += inputs == 3   ? add_term(p, term, node, 3, point, gradient)
                 : inputs == 4 ? add_term(p, term, node, 4, point, gradient)
                 : inputs == 2 ? add_term(p, term, node, 2, point, gradient)
                               : add_term(p, term, node, 1, point, gradient);
    }
    return value;
}

static double objective(const Problem *p, const double *point, double *gradient) {
#define SUM(name) if (p->term == name##_code) return sum_terms(p, name, point, gradient);
    EACH_TERM(SUM)
    abort();
}

/* ---- Instances ---- */

static void *zeros(size_t count, size_t size) {
    void *memory = calloc(count, size);
    if (!memory) abort();
    return memory;
}

/* Uniform in [0, 1), and a function of the key alone: SplitMix64's output function. */
static double uniform(uint64_t key) {
    key = (key + 1) * 0x9e3779b97f4a7c15u;
    key = (key ^ (key >> 30)) * 0xbf58476d1ce4e5b9u;
    key = (key ^ (key >> 27)) * 0x94d049bb133111ebu;
    return ((key ^ (key >> 31)) >> 11) * 0x1p-53;
}

static Problem allocate(Term term, int size) {
    const size_t edges = (size_t)(MOST_INPUTS - 1) * size;
    Problem p = {.term = term, .size = size};
    p.starts = zeros(size + 1, sizeof(int32_t));
    p.neighbours = zeros(edges, sizeof(int32_t));
    p.weights = zeros(edges, sizeof(double));
    double **vectors[] = {&p.lower, &p.upper, &p.start, &p.diagonal, &p.linear, &p.image};
    for (int k = 0; k < 6; k++) *vectors[k] = zeros(size, sizeof(double));
    return p;
}

/* Nodes must be opened in order, each before its edges. */
static void open_node(Problem *p, int node, double lower, double upper, double start) {
    p->starts[node + 1] = p->starts[node];
    p->lower[node] = lower;
    p->upper[node] = upper;
    p->start[node] = fmin(fmax(start, lower), upper);
}

static void connect(Problem *p, int node, int neighbour, double weight) {
    if (p->term == quadratic_code) p->weights[p->starts[node + 1]] = weight;
    p->neighbours[p->starts[node + 1]++] = neighbour;
}

/* A node's two edges along one axis, on which it is number `at` of n. The boundary is held at 0. */
static void connect_axis(Problem *p, int node, int at, int n, int stride, double back, double ahead) {
    if (at == 0) p->diagonal[node] += back;
    if (at == n - 1) p->diagonal[node] += ahead;
    else connect(p, node, node + stride, ahead);
}

/* MINPACK-2's elastic-plastic torsion, with c = 5. */
static Problem make_torsion(int n) {
    Problem p = allocate(quadratic_code, n * n);
    const double h = 1.0 / (n + 1);
    for (int node = 0; node < p.size; node++) {
        const int i = node % n, j = node / n;
        const double distance = h * fmin(fmin(i + 1, n - i), fmin(j + 1, n - j));
        open_node(&p, node, -distance, distance, distance);
        p.linear[node] = -5 * h * h;
        connect_axis(&p, node, i, n, 1, 1, 1);
        connect_axis(&p, node, j, n, n, 1, 1);
    }
    return p;
}

/* MINPACK-2's journal bearing, with eccentricity 0.1 and b = 10. */
static Problem make_bearing(int n) {
    Problem p = allocate(quadratic_code, n * n);
    const double eccentricity = 0.1, hx = 2 * M_PI / (n + 1), hy = 20.0 / (n + 1);
    for (int node = 0; node < p.size; node++) {
        const int i = node % n, j = node / n;
        double film[3];
        for (int k = 0; k < 3; k++) film[k] = pow(1 + eccentricity * cos((i + k) * hx), 3);
        const double across = hy / hx / 2, along = hx / hy * (film[0] + 4 * film[1] + film[2]) / 6;
        open_node(&p, node, 0, INFINITY, sin((i + 1) * hx));
        p.linear[node] = -eccentricity * hx * hy * sin((i + 1) * hx);
        connect_axis(&p, node, i, n, 1, across * (film[0] + film[1]), across * (film[1] + film[2]));
        connect_axis(&p, node, j, n, n, along, along);
    }
    return p;
}

/* COPS's minimal surface over an obstacle. The boundary's nodes are variables with equal bounds. */
static Problem make_surface(int n) {
    const int side = n + 2, first = (n + 1) / 4, last = n + 1 - first;
    Problem p = allocate(surface_code, side * side);
    p.spacing = 1.0 / (n + 1);
    for (int node = 0; node < p.size; node++) {
        const int i = node % side, j = node / side;
        const double x = i * p.spacing, arch = 4 * x * (1 - x);
        if (i % (n + 1) == 0 || j % (n + 1) == 0) open_node(&p, node, arch, arch, arch);
        else open_node(&p, node, fmin(i, j) >= first && fmax(i, j) <= last, INFINITY, arch);
        if (i > n || j > n) continue;
        connect(&p, node, node + 1, 0);
        connect(&p, node, node + side, 0);
        connect(&p, node, node + side + 1, 0);
    }
    return p;
}

/* A noisy chessboard of 10 x 10 squares, which is also the start. */
static Problem make_denoising(Term term, int n) {
    Problem p = allocate(term, n * n);
    for (int node = 0; node < p.size; node++) {
        const int i = node % n, j = node / n;
        p.image[node] = 0.2 + 0.6 * ((10 * i / n + 10 * j / n) % 2) + 0.6 * (uniform(node) - 0.5);
        open_node(&p, node, 0, 1, p.image[node]);
        if (i + 1 < n) connect(&p, node, node + 1, 0);
        if (j + 1 < n) connect(&p, node, node + n, 0);
    }
    return p;
}

/* An indefinite quadratic in n^2 variables in [-1, 1], on a random graph. */
static Problem make_nonconvex(int n) {
    Problem p = allocate(quadratic_code, n * n);
    uint64_t key = 0;
    for (int node = 0; node < p.size; node++) {
        open_node(&p, node, -1, 1, 0);
        p.diagonal[node] = 2 * uniform(key++);
        p.linear[node] = 2 * uniform(key++) - 1;
        for (int k = 1; k < MOST_INPUTS; k++) {
            const int other = (node + 1 + (int)(uniform(key++) * (p.size - 1))) % p.size;
            connect(&p, node, other, 2 * uniform(key++) - 1);
        }
    }
    return p;
}

/* Each of 8^3 cubes has its own conductivity, from 0.03 to 30. */
static double conductivity(int node, int n) {
    const int cube = 8 * (node % n) / n + 8 * (8 * (node / n % n) / n) + 64 * (8 * (node / n / n) / n);
    return pow(10, 3 * uniform(cube) - 1.5);
}

/* Diffusion in the unit cube on n^3 nodes, with a uniform source and a ceiling. */
static Problem make_diffusion(int n) {
    Problem p = allocate(quadratic_code, n * n * n);
    const double h = 1.0 / (n + 1);
    for (int node = 0; node < p.size; node++) {
        const double own = conductivity(node, n);
        open_node(&p, node, 0, 0.2, 0);
        p.linear[node] = -10 * h * h * h;
        for (int stride = 1; stride < p.size; stride *= n) {
            const int at = node / stride % n;
            const double next = at + 1 < n ? conductivity(node + stride, n) : own;
            connect_axis(&p, node, at, n, stride, h * own, h * 2 * own * next / (own + next));
        }
    }
    return p;
}

/* "warm" is torsion, solved again after each of these changes to its load. */
enum { WARM_SOLVES = 1001 };

static void change_load(Problem *p, int step) {
    const double factor = (1 + 0.1 * sin(0.01 * (step + 1))) / (1 + 0.1 * sin(0.01 * step));
    for (int node = 0; node < p->size; node++) p->linear[node] *= factor;
}

#define PROBLEM_NAMES "torsion|bearing|surface|variation|huber|nonconvex|diffusion|warm"

static Problem make_problem(const char *name, int n) {
    if (n >= 2 && pow(n + 2, strcmp(name, "diffusion") ? 2 : 3) < 1e8) {
        if (!strcmp(name, "torsion") || !strcmp(name, "warm")) return make_torsion(n);
        if (!strcmp(name, "bearing")) return make_bearing(n);
        if (!strcmp(name, "surface")) return make_surface(n);
        if (!strcmp(name, "variation")) return make_denoising(variation_code, n);
        if (!strcmp(name, "huber")) return make_denoising(huber_code, n);
        if (!strcmp(name, "nonconvex")) return make_nonconvex(n);
        if (!strcmp(name, "diffusion")) return make_diffusion(n);
    }
    fprintf(stderr, "cannot make %s with N = %d; the problems are " PROBLEM_NAMES "\n", name, n);
    exit(2);
}

#endif
