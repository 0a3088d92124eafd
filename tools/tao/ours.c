/* Solves one of the problems through the C interface, with default options and gradients alone. */
#include "../driver_dasyflexa.h"
#include "problems.h"

/* Weak, so that the driver also runs on release 0.1.0, which lacks it. */
dfx_error dfx_graph_set_all_bounds(dfx_solver *, int64_t, const double *, const double *)
    __attribute__((weak));
dfx_error dfx_graph_set_correction(dfx_solver *, int32_t) __attribute__((weak));

#define CALLBACK(name)                                                                             \
    static int32_t evaluate_##name(void *problem, int32_t agent, int32_t inputs, const double *x,  \
                                   double *value, double *restrict gradient) {                     \
        *value = inputs == 3   ? name(problem, agent, 3, x, gradient, NULL)                        \
                 : inputs == 4 ? name(problem, agent, 4, x, gradient, NULL)                        \
                               : name(problem, agent, inputs, x, gradient, NULL);                  \
        return 0;                                                                                  \
    }
EACH_TERM(CALLBACK)
#define LISTED(name) evaluate_##name,
static const dfx_evaluate_fn CALLBACKS[] = {EACH_TERM(LISTED)};

static void set_bounds(dfx_solver *solver, const Problem *p) {
    if (dfx_graph_set_all_bounds) {
        CHECK(dfx_graph_set_all_bounds(solver, p->size, p->lower, p->upper));
        return;
    }
    for (int first = 0, end = 1; first < p->size; first = end++) {
        while (end < p->size && p->lower[end] == p->lower[first] && p->upper[end] == p->upper[first]) end++;
        CHECK(dfx_graph_set_bounds(solver, first, end - first, 1, p->lower + first, p->upper + first));
    }
}

static dfx_solver *set_up(Problem *p, int threads) {
    dfx_solver *solver;
    int32_t *sizes = zeros(p->size, sizeof *sizes);
    for (int node = 0; node < p->size; node++) sizes[node] = 1;
    CHECK(dfx_graph_create(&solver, 0));
    CHECK(dfx_set_threads(solver, threads));
    CHECK(dfx_graph_set_structure(solver, p->size, p->size, sizes, p->starts, p->neighbours, NULL));
    CHECK(dfx_graph_set_evaluate(solver, CALLBACKS[p->term], p));
    CHECK(dfx_graph_set_point(solver, p->size, p->start));
    set_bounds(solver, p);
    free(sizes);
    return solver;
}

static double time_warm_solves(dfx_solver *solver, Problem *p, double *point, dfx_status *status) {
    double seconds[WARM_SOLVES];
    CHECK(dfx_set_progress(solver, NULL, NULL));
    for (int step = 0; step < WARM_SOLVES; step++) {
        change_load(p, step);
        const double started = now();
        CHECK(dfx_solve(solver, status));
        CHECK(dfx_graph_get_point(solver, p->size, point));
        seconds[step] = now() - started;
    }
    return median(seconds, WARM_SOLVES);
}

int main(int argc, char **argv) {
    if (argc < 4) {
        fprintf(stderr, "usage: %s " PROBLEM_NAMES " N THREADS [--no-correction] " RACE_FLAGS "\n", argv[0]);
        return 2;
    }
    Problem p = make_problem(argv[1], atoi(argv[2]));
    double *point = zeros(p.size, sizeof *point), *gradient = zeros(p.size, sizeof *gradient);
    const double bytes_before = peak_bytes();

    Race race = start_race(argc, argv);
    dfx_solver *solver = set_up(&p, atoi(argv[3]));
    if (has_flag(argc, argv, "--no-correction")) CHECK(dfx_graph_set_correction(solver, 0));
    dfx_status status = run_race(solver, &race);
    CHECK(dfx_graph_get_point(solver, p.size, point));
    double seconds = now() - race.started;
    const double peak = peak_bytes();
    if (!strcmp(argv[1], "warm")) seconds = time_warm_solves(solver, &p, point, &status);

    printf("objective=%.12g reached=%.6g seconds=%.6g peak_bytes=%.0f bytes_per_variable=%.0f",
           objective(&p, point, gradient), race.reached, seconds, peak, (peak - bytes_before) / p.size);
    print_report(solver, status);
    CHECK(dfx_destroy(&solver));
    return 0;
}
