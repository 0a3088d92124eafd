/* Problems built term by term, quadratics and whole-term Hessians, counted from either base. */
#include "check.h"

struct readings {
    int32_t base;
    double values[3];
};

/* x - reading, for one input, and x[0] - x[1] for two. */
static int32_t offset(void *context, int32_t item, int32_t inputs, const double *x, int32_t outputs,
                      double *residuals, double *jacobian) {
    const struct readings *readings = context;
    residuals[0] = x[0] - (inputs == 1 ? readings->values[item - readings->base] : x[1]);
    jacobian[0] = 1;
    if (inputs == 2) jacobian[1] = -1;
    return 0;
}

/* Its minimiser is 2, and it fails outside its domain. */
static int32_t barrier(void *context, int32_t item, int32_t inputs, const double *x, double *value,
                       double *gradient) {
    *value = x[0] - 2 * log(x[0]);
    return x[0] <= 0;
}

static void expect_point(dfx_solver *solver, int count, const double *exact) {
    double x[4];
    EXPECT(solve(solver) == DFX_CONVERGED);
    OK(dfx_graph_get_point(solver, count, x));
    for (int at = 0; at < count; at++) NEAR(x[at], exact[at], 1e-3);
}

static void grow_a_problem(int32_t base, int32_t has_jacobian) {
    struct readings readings = {base, {0, 3, 30}};
    const int32_t first[] = {base, base, base}, pair[] = {base, base + 1}, third = base + 2;
    dfx_solver *solver;
    OK(dfx_graph_create(&solver, base));
    REFUSED(dfx_graph_add_residuals(solver, 3, 1, first, 1, 1, offset, 1, &readings), STATE, "add_blocks first");
    OK(dfx_graph_add_blocks(solver, 1, 1, NULL));
    OK(dfx_graph_add_residuals(solver, 3, 1, first, 1, 1, offset, has_jacobian, &readings));
    expect_point(solver, 1, (double[]){11});
    OK(dfx_graph_set_term_weights(solver, base + 1, 2, (double[]){2, 0}));
    expect_point(solver, 1, (double[]){2});
    OK(dfx_graph_set_term_information(solver, base, 1, 1, (double[]){4}));
    expect_point(solver, 1, (double[]){1});
    OK(dfx_graph_set_term_weights(solver, base + 2, 1, (double[]){1}));
    OK(dfx_graph_set_term_loss(solver, base + 2, 1, DFX_ROBUST_HUBER, 3));
    expect_point(solver, 1, (double[]){1.5});

    OK(dfx_graph_add_blocks(solver, 2, 1, (double[]){8.5, 1.5}));
    OK(dfx_graph_fix_blocks(solver, base + 1, 1));
    OK(dfx_graph_add_residuals(solver, 1, 2, pair, 2, 1, offset, has_jacobian, &readings));
    OK(dfx_graph_add_terms(solver, 1, 1, &third, 1, barrier, 0, NULL));
    OK(dfx_graph_set_bounds(solver, third, 1, 1, (double[]){1e-3}, (double[]){INFINITY}));
    OK(dfx_graph_check_gradients(solver, 3, (double[]){0.3, 8.5, 0.7}));
    expect_point(solver, 3, (double[]){2.5, 8.5, 2});

    /* Each of these would change the answer if a part of it were kept. */
    const int32_t repeated[] = {base, base + 1, base, base}, missing[] = {base, base + 3};
    REFUSED(dfx_graph_add_residuals(solver, 2, 2, repeated, 2, 1, offset, 1, &readings), INPUT, "twice");
    REFUSED(dfx_graph_add_residuals(solver, 2, 1, missing, 1, 1, offset, 1, &readings), INPUT, "there are 3");
    REFUSED(dfx_graph_add_residuals(solver, 1, 2, pair, 3, 1, offset, 1, &readings), INPUT, "takes 3 inputs");
    REFUSED(dfx_graph_add_residuals(solver, 1, 2, pair, 2, 0, offset, 1, &readings), INPUT, "no residuals");
    REFUSED(dfx_graph_add_residuals(solver, 1, 0, pair, 2, 1, offset, 1, &readings), INPUT, "arity");
    REFUSED(dfx_graph_add_residuals(solver, 1, 2, pair, 2, 1, NULL, 1, NULL), NULL, "residual");
    REFUSED(dfx_graph_add_blocks(solver, 2, 1, (double[]){1, NAN}), INPUT, "NaN");
    REFUSED(dfx_graph_add_blocks(solver, INT32_MAX, INT32_MAX, NULL), INPUT, "2^31");
    REFUSED(dfx_graph_set_term_weights(solver, base, 2, (double[]){9, -1}), SETTING, base ? "term 2" : "term 1");
    REFUSED(dfx_graph_set_term_weights(solver, base + 4, 2, (double[]){1, 1}), INPUT, "only 1 terms");
    REFUSED(dfx_graph_set_term_information(solver, base, 1, 2, (double[]){1, 0, 0, 1}), INPUT, "1 by 1");
    REFUSED(dfx_graph_set_term_loss(solver, base, 5, DFX_ROBUST_CAUCHY, 1), INPUT, "only residuals");
    REFUSED(dfx_graph_set_term_loss(solver, base, 1, 7, 1), SETTING, "DFX_ROBUST_");
    REFUSED(dfx_graph_set_all_bounds(solver, 3, (double[]){5, 0, 1}, (double[]){6, 1, 0}), INPUT, "empty");
    REFUSED(dfx_graph_set_evaluate(solver, barrier, NULL), STATE, "built from terms");
    REFUSED(dfx_graph_set_linear(solver, 3, readings.values), STATE, "dfx_graph_set_quadratic");
    expect_point(solver, 3, (double[]){2.5, 8.5, 2});

    /* It claims a gradient that it does not write. */
    OK(dfx_graph_add_terms(solver, 1, 1, &third, 1, barrier, 1, NULL));
    REFUSED(dfx_graph_check_gradients(solver, 3, (double[]){0.3, 8.5, 0.7}), CALLBACK, base ? "are 5, 6" : "are 4, 5");
    OK(dfx_destroy(&solver));
}

static void solve_quadratics(int32_t base) {
    const int32_t starts[] = {base, base + 2, base + 4}, indices[] = {base, base + 1, base, base + 1};
    const double q[] = {2, 1, 1, 2}, linear[] = {-3, 0};
    dfx_solver *solver;
    OK(dfx_graph_create(&solver, base));
    OK(dfx_graph_set_quadratic(solver, 2, starts, indices, q, linear, 0, NULL));
    expect_point(solver, 2, (double[]){2, -1});
    OK(dfx_graph_set_all_bounds(solver, 2, (double[]){-INFINITY, 0}, (double[]){INFINITY, 1}));
    expect_point(solver, 2, (double[]){1.5, 0});
    OK(dfx_graph_set_linear(solver, 2, (double[]){0, -9}));
    REFUSED(dfx_graph_set_quadratic(solver, 2, starts, indices, (double[]){2, 1, 0, 2}, linear, 0, NULL), INPUT, "one triangle");
    REFUSED(dfx_graph_set_quadratic(solver, 2, starts, (int32_t[]){1, 1, 1, 3}, q, linear, 1, (int32_t[]){2}), INPUT, "indices");
    REFUSED(dfx_graph_set_quadratic(solver, 2, starts, indices, q, linear, 1, (int32_t[]){3}), INPUT, "sum to 3");
    REFUSED(dfx_graph_add_blocks(solver, 1, 1, NULL), STATE, "is a quadratic");
    expect_point(solver, 2, (double[]){-0.5, 1});
    OK(dfx_graph_set_quadratic(solver, 2, starts, indices, q, linear, 1, (int32_t[]){2}));
    OK(dfx_graph_set_simplex(solver, base, 1, 5));
    expect_point(solver, 2, (double[]){4, 1});
    OK(dfx_graph_set_all_bounds(solver, 2, (double[]){0, -3}, (double[]){1, 3}));
    expect_point(solver, 2, (double[]){1, -0.5});
    OK(dfx_destroy(&solver));
}

int main(void) {
    for (int32_t base = 0; base < 2; base++) {
        grow_a_problem(base, 0);
        grow_a_problem(base, 1);
        solve_quadratics(base);
    }
    return 0;
}
