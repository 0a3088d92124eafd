/* A problem of your own: a loaded string, held at both ends, that sags onto a floor.
 *
 * Each node is a block, its height x_i. Each link is a term, 1/2 (x_i - x_{i-1})^2 + load * x_i.
 *
 *     cc graph.c $(pkg-config --cflags --libs dasyflexa)
 */
#include <dasyflexa.h>
#include <math.h>
#include <stdio.h>

#define CHECK(call)                                                                                \
    do {                                                                                           \
        if ((call) != DFX_OK) {                                                                    \
            fprintf(stderr, "%s: %s\n", #call, dfx_last_error());                                  \
            return 1;                                                                              \
        }                                                                                          \
    } while (0)

enum { NODES = 101, TOUCH = 20 };

/* x holds the heights at the link's two ends. Many threads call this at once. */
static int32_t evaluate(void *context, int32_t link, int32_t inputs, const double *x, double *value,
                        double *gradient) {
    const double load = *(const double *)context, rise = x[1] - x[0];
    (void)link, (void)inputs;
    *value = 0.5 * rise * rise + load * x[1];
    gradient[0] = -rise;
    gradient[1] = rise + load;
    return 0;
}

int main(void) {
    int32_t ends[2 * (NODES - 1)];
    double x[NODES];
    for (int at = 0; at < 2 * (NODES - 1); at++) ends[at] = (at + 1) / 2;
    for (int node = 0; node < NODES; node++) x[node] = 1 + 0.1 * (node % 4);
    double load = 2.0 / (TOUCH * TOUCH);
    const double floor_height = 0, sky = INFINITY;

    dfx_solver *solver;
    dfx_status status;
    CHECK(dfx_graph_create(&solver, 0));
    CHECK(dfx_graph_add_blocks(solver, NODES, 1, x));
    CHECK(dfx_graph_add_terms(solver, NODES - 1, 2, ends, 2, evaluate, 1, &load));
    CHECK(dfx_graph_check_gradients(solver, NODES, x));
    CHECK(dfx_graph_set_bounds(solver, 0, NODES, 1, &floor_height, &sky));
    CHECK(dfx_graph_fix_blocks(solver, 0, 1));
    CHECK(dfx_graph_fix_blocks(solver, NODES - 1, 1));
    CHECK(dfx_set_threads(solver, 2));
    CHECK(dfx_solve(solver, &status));
    CHECK(dfx_graph_get_point(solver, NODES, x));
    CHECK(dfx_destroy(&solver));

    /* From each end, a parabola comes down to touch the floor TOUCH nodes in. */
    double squares = 0;
    for (int node = 0; node < NODES; node++) {
        const int from_end = node < NODES / 2 ? node : NODES - 1 - node;
        const double left = from_end < TOUCH ? 1 - from_end / (double)TOUCH : 0;
        squares += (x[node] - left * left) * (x[node] - left * left);
    }
    printf("%s, with a squared distance of %.1e to the exact shape\n", dfx_status_name(status), squares);
    return !(status == DFX_CONVERGED && squares < 1e-8);
}
