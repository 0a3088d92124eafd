/* Solves a pose graph through the C interface, with default options: built term by term, or as
 * agents that give Gauss-Newton's Hessian. */
#include "../driver_dasyflexa.h"
#include "poses.h"

static int32_t residual(void *graph, int32_t edge, int32_t inputs, const double *x, int32_t outputs,
                        double *residuals, double *jacobian) {
    edge_error(((const PoseGraph *)graph)->measured[edge], x, x + 3, residuals, jacobian);
    return 0;
}

static void build_terms(dfx_solver *solver, PoseGraph *graph, int has_jacobian) {
    CHECK(dfx_graph_add_blocks(solver, graph->poses, 3, *graph->start));
    CHECK(dfx_graph_add_residuals(solver, graph->edges, 2, *graph->ends, 6, 3, residual, has_jacobian, graph));
    CHECK(dfx_graph_set_term_information(solver, 0, graph->edges, 3, *graph->information));
}

/* An agent owns a pose, and has the edges that end at it. */
typedef struct {
    const PoseGraph *graph;
    int32_t *starts, *edges;
} Agents;

static int32_t evaluate(void *context, int32_t pose, int32_t inputs, const double *x, double *value,
                        double *gradient) {
    const Agents *agents = context;
    const int32_t *edge = agents->edges + agents->starts[pose];
    *value = 0;
    for (int at = 3; at < inputs; at += 3, edge++) {
        double error[3], jacobian[18];
        edge_error(agents->graph->measured[*edge], x + at, x, error, jacobian);
        for (int r = 0; r < 3; r++) {
            const double slope = dot3(agents->graph->information[*edge] + 3 * r, error);
            *value += 0.5 * slope * error[r];
            for (int k = 0; k < 3; k++) {
                gradient[at + k] += slope * jacobian[6 * r + k];
                gradient[k] += slope * jacobian[6 * r + 3 + k];
            }
        }
    }
    return 0;
}

static int32_t gauss_newton(void *context, int32_t pose, int32_t inputs, const double *x, double *hessian) {
    const Agents *agents = context;
    const int32_t *edge = agents->edges + agents->starts[pose];
    for (int at = 3; at < inputs; at += 3, edge++) {
        const int places[6] = {at, at + 1, at + 2, 0, 1, 2};
        double error[3], j[18], weighted[3];
        edge_error(agents->graph->measured[*edge], x + at, x, error, j);
        for (int a = 0; a < 6; a++) {
            const double column[3] = {j[a], j[6 + a], j[12 + a]};
            for (int r = 0; r < 3; r++) weighted[r] = dot3(agents->graph->information[*edge] + 3 * r, column);
            for (int b = 0; b < 6; b++)
                hessian[places[a] * inputs + places[b]] +=
                    weighted[0] * j[b] + weighted[1] * j[6 + b] + weighted[2] * j[12 + b];
        }
    }
    return 0;
}

static void list_agents(dfx_solver *solver, const PoseGraph *graph, Agents *agents) {
    const int32_t poses = graph->poses, edges = graph->edges;
    int32_t *starts = calloc(poses + 2, sizeof *starts), *sizes = malloc(poses * sizeof *sizes);
    int32_t *neighbours = malloc(edges * sizeof *neighbours);
    *agents = (Agents){graph, starts, malloc(edges * sizeof *agents->edges)};
    for (int edge = 0; edge < edges; edge++) starts[graph->ends[edge][1] + 2]++;
    for (int pose = 0; pose < poses; pose++) sizes[pose] = 3, starts[pose + 2] += starts[pose + 1];
    for (int edge = 0; edge < edges; edge++) {
        const int32_t at = starts[graph->ends[edge][1] + 1]++;
        agents->edges[at] = edge;
        neighbours[at] = graph->ends[edge][0];
    }
    CHECK(dfx_graph_set_structure(solver, poses, poses, sizes, starts, neighbours, NULL));
    CHECK(dfx_graph_set_evaluate(solver, evaluate, agents));
    CHECK(dfx_graph_set_term_hessian(solver, gauss_newton, agents));
    CHECK(dfx_graph_set_point(solver, 3 * poses, *graph->start));
    free(sizes);
    free(neighbours);
}

int main(int argc, char **argv) {
    if (argc < 3) {
        fprintf(stderr, "usage: %s FILE.g2o THREADS [--agents | --differences] [--free] [--check] " RACE_FLAGS "\n", argv[0]);
        return 2;
    }
    PoseGraph graph = read_graph(argv[1]);
    double *point = malloc(graph.poses * sizeof *graph.start);

    Race race = start_race(argc, argv);
    dfx_solver *solver;
    Agents agents;
    CHECK(dfx_graph_create(&solver, 0));
    CHECK(dfx_set_threads(solver, atoi(argv[2])));
    if (has_flag(argc, argv, "--agents")) list_agents(solver, &graph, &agents);
    else build_terms(solver, &graph, !has_flag(argc, argv, "--differences"));
    if (!has_flag(argc, argv, "--free")) CHECK(dfx_graph_fix_blocks(solver, 0, 1));
    if (has_flag(argc, argv, "--check")) CHECK(dfx_graph_check_gradients(solver, 3 * graph.poses, *graph.start));
    const double described = now() - race.started;
    const dfx_status status = run_race(solver, &race);
    CHECK(dfx_graph_get_point(solver, 3 * graph.poses, point));
    const double seconds = now() - race.started;

    printf("objective=%.12g reached=%.6g seconds=%.6g described=%.6g peak_bytes=%.0f",
           objective(&graph, point), race.reached, seconds, described, peak_bytes());
    print_report(solver, status);
    CHECK(dfx_destroy(&solver));
    return 0;
}
