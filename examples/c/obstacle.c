/* An obstacle problem: a loaded square membrane, held at its edge, that sags onto a dome.
 *
 * It minimises 1/2 x.Qx + c.x over x >= floor, where Q is the five-point Laplacian. A quadratic
 * needs no callback.
 *
 *     cc obstacle.c $(pkg-config --cflags --libs dasyflexa)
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

enum { SIDE = 40, NODES = SIDE * SIDE };

static int32_t starts[NODES + 1], indices[5 * NODES];
static double q[5 * NODES], c[NODES], lower[NODES], upper[NODES], x[NODES];

int main(void) {
    const double spacing = 1.0 / (SIDE + 1), load = 8 * spacing * spacing;
    for (int node = 0, count = 0; node < NODES; node++) {
        const int i = node % SIDE, j = node / SIDE;
        const int others[] = {node - SIDE, node - 1, node, node + 1, node + SIDE};
        const int exists[] = {j > 0, i > 0, 1, i < SIDE - 1, j < SIDE - 1};
        for (int k = 0; k < 5; k++) {
            if (!exists[k]) continue;
            indices[count] = others[k];
            q[count++] = others[k] == node ? 4 : -1;
        }
        starts[node + 1] = count;
        const double across = (i + 1) * spacing - 0.5, along = (j + 1) * spacing - 0.5;
        c[node] = load;
        lower[node] = -0.1 - 2 * (across * across + along * along);
        upper[node] = INFINITY;
    }

    dfx_solver *solver;
    dfx_status status;
    CHECK(dfx_graph_create(&solver, 0));
    CHECK(dfx_graph_set_quadratic(solver, NODES, starts, indices, q, c, 0, NULL));
    CHECK(dfx_graph_set_all_bounds(solver, NODES, lower, upper));
    CHECK(dfx_solve(solver, &status));
    CHECK(dfx_graph_get_point(solver, NODES, x));
    CHECK(dfx_destroy(&solver));

    /* The force Qx + c is zero where the membrane is free, and the dome can only push it up. */
    int touching = 0, wrong = 0;
    for (int node = 0; node < NODES; node++) {
        double force = c[node];
        for (int at = starts[node]; at < starts[node + 1]; at++) force += q[at] * x[indices[at]];
        touching += x[node] == lower[node];
        wrong += x[node] < lower[node] || force < -1e-2 * load || (x[node] > lower[node] && force > 1e-2 * load);
    }
    printf("%s: %d of %d nodes touch the dome, and %d are out of balance\n", dfx_status_name(status),
           touching, NODES, wrong);
    return !(status == DFX_CONVERGED && touching > 0 && wrong == 0);
}
