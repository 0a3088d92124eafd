/* Each option and use of a model, against closed forms, in both bases and both precisions. */
#include "check.h"

static void completion_models(int32_t base) {
    struct table table;
    dfx_solver *solver = table_solver(&table, base);
    NEAR(solve_and_predict(solver, base + 4, base + 4), 25, 0.05);
    const double cold_sweeps = number(solver, "sweeps");

    dfx_model *fitted, *model, *folded, *own;
    OK(dfx_completion_get_model(solver, 1, &fitted));
    OK(dfx_destroy(&solver));
    OK(dfx_model_save(fitted, "table.npz"));
    OK(dfx_model_load(&model, base, "table.npz"));
    int32_t kind, rows, cols, rank, best[2], row = base + 2;
    const char *id;
    OK(dfx_model_kind(model, &kind));
    OK(dfx_completion_shape(model, &rows, &cols, &rank));
    EXPECT(kind == DFX_KIND_COMPLETION && rows == SIDE && cols == SIDE && rank == 1);
    OK(dfx_completion_row_id(model, row, &id));
    EXPECT(atoi(id) == row);

    double scores[2], x[SIDE], y[SIDE];
    OK(dfx_model_set_threads(model, 2));
    OK(dfx_completion_recommend(model, 1, &row, 2, best, scores));
    EXPECT(best[0] == row && best[1] == base - 1 && isnan(scores[1]));
    OK(dfx_completion_factors(model, x, y));
    NEAR(x[2] * y[2], scores[0], 1e-12);

    /* The second entry has no weight, so the new row is 20 times the columns. */
    const int32_t new_rows[] = {base, base}, new_cols[] = {base + SIDE - 1, base};
    const float values[] = {20 * SIDE, -99}, weights[] = {1, 0};
    OK(dfx_completion_fold_in(model, 1, 2, new_rows, new_cols, values, weights, DFX_F32, &folded));
    OK(dfx_completion_recommend(folded, 1, new_rows, 1, best, scores));
    OK(dfx_completion_col_id(folded, best[0], &id));
    EXPECT(atoi(id) == base + SIDE - 2);
    NEAR(scores[0], 20 * (SIDE - 1), 0.5);

    OK(dfx_completion_model_create(&own, base, SIDE, SIDE, 1, x, y, 0, NULL, NULL));
    solver = table_solver(&table, base);
    OK(dfx_warm_start(solver, own));
    NEAR(solve_and_predict(solver, row, row), 9, 0.05);
    EXPECT(number(solver, "sweeps") < cold_sweeps);
    OK(dfx_destroy(&solver));
    dfx_model **all[] = {&fitted, &model, &folded, &own};
    for (int at = 0; at < 4; at++) OK(dfx_model_destroy(all[at]));
}

/* Each column of the multiplication table in a unit ten times the last one's. */
static void completion_scales(int32_t base) {
    struct table table;
    dfx_solver *solver = table_solver(&table, base);
    for (int at = 0; at < TABLE_ENTRIES; at++) table.values[at] *= pow(10, table.cols[at] - base);
    OK(dfx_completion_set_values(solver, TABLE_ENTRIES, table.values, DFX_F64));
    REFUSED(dfx_completion_set_refit(solver, 0.1), SETTING, "refit");
    OK(dfx_completion_set_scale(solver, DFX_SCALE_COLUMNS));
    OK(dfx_completion_set_refit(solver, 1e-6));
    NEAR(solve_and_predict(solver, base + 1, base + 1), 40, 0.4);
    EXPECT(number(solver, "scale") == DFX_SCALE_COLUMNS && number(solver, "refit") == 1e-6);

    OK(dfx_completion_set_refit(solver, 0));
    OK(dfx_completion_set_scale(solver, DFX_SCALE_AUTO));
    OK(dfx_completion_choose_lambda(solver));
    for (int again = 0; again < 2; again++) {
        NEAR(solve_and_predict(solver, base + 1, base + 1), 40, 2);
        EXPECT(number(solver, "scale") != DFX_SCALE_NONE);
    }
    OK(dfx_destroy(&solver));
}

/* Rows 0 to 2 use columns 0 and 1, row 3 only column 0, and row 4 columns 2 and 3. */
static void completion_implicit(int32_t base) {
    int32_t rows[] = {0, 0, 1, 1, 2, 2, 3, 4, 4}, cols[] = {0, 1, 0, 1, 0, 1, 0, 2, 3}, best[2];
    const float counts[] = {1, 1, 1, 1, 1, 1, 1, 3, 3};
    for (int at = 0; at < 9; at++) rows[at] += base, cols[at] += base;
    dfx_solver *solver;
    dfx_model *model;
    OK(dfx_completion_create(&solver, base));
    OK(dfx_completion_set_entries(solver, 5, 4, 9, rows, cols, counts, DFX_F32));
    OK(dfx_completion_set_implicit(solver, 1));
    REFUSED(dfx_completion_set_confidence(solver, -2), SETTING, "confidence");
    OK(dfx_completion_set_confidence(solver, 2));
    OK(dfx_completion_set_counts(solver, DFX_COUNTS_LOG));
    OK(dfx_completion_set_lambda(solver, 0.5));
    OK(dfx_completion_set_weighting(solver, DFX_WEIGHTING_PLAIN));
    /* The last row's block has weight 1 + 2 log2(4) and singular value sqrt(2), so it shrinks by this. */
    NEAR(solve_and_predict(solver, base + 4, base + 3), 1 - 0.5 / (5 * sqrt(2)), 0.01);
    EXPECT(number(solver, "confidence") == 2 && number(solver, "counts") == DFX_COUNTS_LOG);

    OK(dfx_completion_get_model(solver, 1, &model));
    const int32_t known_and_unknown[] = {base + 3, base + 5}, col = base + 2;
    OK(dfx_completion_recommend(model, 2, known_and_unknown, 1, best, NULL));
    EXPECT(best[0] == base + 1 && best[1] == base);
    double similarity;
    OK(dfx_completion_similar(model, 1, &col, 1, best, &similarity));
    EXPECT(best[0] == base + 3);
    NEAR(similarity, 1, 1e-3);
    OK(dfx_model_destroy(&model));
    OK(dfx_destroy(&solver));
}

static void completion_options(int32_t base) {
    struct table table;
    dfx_solver *solver = table_solver(&table, base);
    float doubled[TABLE_ENTRIES], weights[TABLE_ENTRIES];
    for (int at = 0; at < TABLE_ENTRIES; at++) doubled[at] = 2 * table.values[at], weights[at] = at > 0;
    solve(solver);
    OK(dfx_completion_set_values(solver, TABLE_ENTRIES, doubled, DFX_F32));
    NEAR(solve_and_predict(solver, base + 4, base + 4), 50, 0.1);

    doubled[0] = 500;
    OK(dfx_completion_set_values(solver, TABLE_ENTRIES, doubled, DFX_F32));
    OK(dfx_completion_set_weights(solver, TABLE_ENTRIES, weights, DFX_F32));
    OK(dfx_completion_set_precision(solver, DFX_F64));
    OK(dfx_completion_set_weighting(solver, DFX_WEIGHTING_PLAIN));
    NEAR(solve_and_predict(solver, base, base + 1), 4, 0.1);

    /* A penalty above the largest singular value leaves nothing. */
    OK(dfx_completion_set_lambda(solver, 1e5));
    solve(solver);
    double x[SIDE], y[SIDE], offset, row_biases[SIDE], col_biases[SIDE];
    dfx_model *model;
    OK(dfx_completion_get_model(solver, 0, &model));
    OK(dfx_completion_factors(model, x, y));
    NEAR(x[SIDE - 1] * y[SIDE - 1], 0, 1e-3);
    OK(dfx_model_destroy(&model));

    /* With biases alone, a sum of a row's and a column's number is fitted exactly. */
    for (int at = 0; at < TABLE_ENTRIES; at++) table.values[at] = table.rows[at] - 2.0 * table.cols[at];
    OK(dfx_completion_set_weights(solver, 0, NULL, DFX_F64));
    OK(dfx_completion_set_values(solver, TABLE_ENTRIES, table.values, DFX_F64));
    OK(dfx_completion_set_bias(solver, 1));
    OK(dfx_completion_set_xi(solver, 2e5));
    OK(dfx_completion_set_bias_lambda(solver, 1e-9));
    solve(solver);
    EXPECT(number(solver, "xi") == 2e5 && number(solver, "bias_lambda") == 1e-9);
    OK(dfx_completion_get_model(solver, 0, &model));
    OK(dfx_completion_biases(model, &offset, row_biases, col_biases));
    NEAR(offset + row_biases[5] + col_biases[5], -(5 + base), 0.05);
    OK(dfx_model_destroy(&model));
    OK(dfx_destroy(&solver));

    /* Nonnegative factors can do no better than zero on a negative table. */
    solver = table_solver(&table, base);
    for (int at = 0; at < TABLE_ENTRIES; at++) doubled[at] = -table.values[at];
    OK(dfx_completion_set_values(solver, TABLE_ENTRIES, doubled, DFX_F32));
    OK(dfx_completion_set_nonnegative(solver, 1));
    NEAR(solve_and_predict(solver, base + 4, base + 4), 0, 1e-3);
    OK(dfx_destroy(&solver));
}

static void chosen_lambda(void) {
    struct table table;
    dfx_solver *solver = table_solver(&table, 0);
    OK(dfx_completion_choose_lambda(solver));
    NEAR(solve_and_predict(solver, 4, 4), 25, 1);
    EXPECT(number(solver, "held_out_rmse") < number(solver, "biases_only_rmse"));
    double lambda = number(solver, "lambda"), unused;
    NEAR(solve_and_predict(solver, 4, 4), 25, 1);
    EXPECT(number(solver, "lambda") == lambda);
    REFUSED(dfx_report_number(solver, "held_out_rmse", &unused), INPUT, "held_out_rmse");
    OK(dfx_destroy(&solver));
}

static void regression(int32_t base) {
    dfx_solver *solver = lasso_solver(base);
    EXPECT(lasso_gives(solver, 2.5, 0.5));
    OK(dfx_regression_set_alpha_ratio(solver, 0.5));
    EXPECT(lasso_gives(solver, 1.5, 0));
    NEAR(number(solver, "alpha"), 1.5, 1e-12);
    OK(dfx_regression_set_alpha(solver, 0.5));

    const float padded[] = {1, 1, -1, -1, NAN, 1, -1, 1, -1}, negated[] = {-5, -3, 1, 3};
    OK(dfx_regression_set_dense(solver, 4, 2, 5, padded, DFX_F32));
    OK(dfx_regression_set_targets(solver, 4, negated, DFX_F32));
    EXPECT(lasso_gives(solver, -2.5, -0.5));
    OK(dfx_regression_set_positive(solver, 1));
    EXPECT(lasso_gives(solver, 0, 0));
    OK(dfx_regression_set_positive(solver, 0));
    OK(dfx_regression_set_targets(solver, 4, TARGETS, DFX_F64));

    const int64_t starts[] = {base, base + 4, base + 8};
    int32_t rows[8];
    double twice[8];
    for (int at = 0; at < 8; at++) rows[at] = base + at % 4, twice[at] = 2 * DESIGN[at];
    OK(dfx_regression_set_sparse(solver, 4, 2, starts, DFX_I64, rows, twice, DFX_F64));
    EXPECT(lasso_gives(solver, 1.375, 0.375));
    OK(dfx_regression_set_standardize(solver, 1));
    EXPECT(lasso_gives(solver, 1.25, 0.25));
    OK(dfx_regression_set_sparse(solver, 4, 2, starts, DFX_I64, rows, DESIGN, DFX_F64));
    OK(dfx_regression_set_l1_ratio(solver, 0));
    EXPECT(lasso_gives(solver, 3 / 1.5, 1 / 1.5));
    OK(dfx_regression_set_l1_ratio(solver, 1));
    OK(dfx_regression_set_penalty_weights(solver, 2, (const double[]){2, 1}));
    EXPECT(lasso_gives(solver, 2, 0.5));
    OK(dfx_regression_set_penalty_weights(solver, 0, NULL));
    OK(dfx_regression_set_groups(solver, 2, (const int32_t[]){7, 7}));
    const double kept = 1 - 0.5 * sqrt(2.0 / 10);
    EXPECT(lasso_gives(solver, 3 * kept, kept));

    dfx_model *fitted, *model;
    double predictions[4];
    int32_t features;
    OK(dfx_regression_get_model(solver, &fitted));
    OK(dfx_model_save(fitted, "lasso.npz"));
    OK(dfx_model_load(&model, base, "lasso.npz"));
    OK(dfx_regression_features(model, &features));
    OK(dfx_regression_predict_dense(model, 4, features, 5, padded, DFX_F32, predictions));
    NEAR(predictions[0], 1 + 4 * kept, 1e-4);
    OK(dfx_regression_predict_sparse(model, 4, 2, starts, DFX_I64, rows, twice, DFX_F64, predictions));
    NEAR(predictions[3], 1 - 8 * kept, 1e-4);
    OK(dfx_model_destroy(&fitted));
    OK(dfx_model_destroy(&model));
    OK(dfx_destroy(&solver));

    /* A solve of no sweeps returns its start. */
    solver = lasso_solver(base);
    OK(dfx_regression_model_create(&model, base, DFX_LOSS_SQUARED, 2, (const double[]){2.5, 0.5}, 1));
    OK(dfx_warm_start(solver, model));
    OK(dfx_set_max_sweeps(solver, 0));
    EXPECT(lasso_gives(solver, 2.5, 0.5));
    OK(dfx_model_destroy(&model));

    /* The labels follow the first feature, whose slope 1 / (1 + e^w) must come down to alpha. */
    OK(dfx_set_max_sweeps(solver, 1000));
    OK(dfx_regression_set_loss(solver, DFX_LOSS_LOGISTIC));
    OK(dfx_regression_set_intercept(solver, 0));
    OK(dfx_regression_set_targets(solver, 4, (const double[]){1, 1, 0, 0}, DFX_F64));
    OK(dfx_regression_set_weights(solver, 4, (const double[]){3, 3, 1, 1}, DFX_F64));
    OK(dfx_regression_set_alpha(solver, 0.25));
    EXPECT(lasso_gives(solver, log(3), 0));
    OK(dfx_destroy(&solver));

    solver = lasso_solver(base);
    OK(dfx_regression_choose_alpha(solver, 4, 20));
    solve(solver);
    EXPECT(number(solver, "alpha") <= 3 + 1e-9 && number(solver, "validation_loss") >= 0);
    OK(dfx_destroy(&solver));
}

/* One agent, numbered *context, owns three blocks of two. Its term is 1/2 |x - GOAL|^2. */
static const double GOAL[6] = {3, 4, 3, 4, 3, 4};
static atomic_int calls[3];

static int32_t distance(void *context, int32_t agent, int32_t inputs, const double *x, double *value,
                        double *gradient) {
    *value = 0;
    for (int at = 0; at < inputs; at++) gradient[at] = x[at] - GOAL[at], *value += pow(gradient[at], 2) / 2;
    return agent != *(int32_t *)context;
}

static int32_t identity(void *context, int32_t agent, int32_t inputs, const double *x, int32_t own,
                        double *hessian) {
    for (int at = 0; at < own; at++) hessian[at * own + at] = 1;
    calls[0]++;
    return own != inputs;
}

static int32_t ones(void *context, int32_t agent, int32_t inputs, const double *x, double *curvature) {
    for (int at = 0; at < inputs; at++) curvature[at] = 1;
    calls[1]++;
    return 0;
}

static int32_t respond(void *context, int32_t agent, int32_t inputs, const double *x, int32_t own,
                       const double *linear, double tau, double *z) {
    for (int at = 0; at < own; at++) z[at] = (GOAL[at] - linear[at] + tau * x[at]) / (1 + tau);
    calls[2]++;
    return 0;
}

static int32_t sum(void *context, int32_t size, const double *x, double *value) {
    *value = x[0] + x[size - 1];
    return 0;
}

static int32_t slide(void *context, int32_t size, double *x, double step) {
    for (int at = 0; at < size; at++) x[at] -= step;
    return 0;
}

static int graph_gives(dfx_solver *solver, const double *exact) {
    double x[6], error = 0;
    EXPECT(solve(solver) == DFX_CONVERGED);
    OK(dfx_graph_get_point(solver, 6, x));
    for (int at = 0; at < 6; at++) error += fabs(x[at] - exact[at]);
    return error < 1e-4;
}

static void graph(int32_t base) {
    dfx_solver *solver;
    const int32_t sizes[] = {2, 2, 2}, same[] = {base, base, base};
    const double zero[6] = {0};
    OK(dfx_graph_create(&solver, base));
    OK(dfx_graph_set_structure(solver, 1, 3, sizes, same, NULL, same));
    OK(dfx_graph_set_evaluate(solver, distance, &base));
    OK(dfx_graph_set_hessian(solver, identity, NULL));
    OK(dfx_graph_set_curvature(solver, ones, NULL));
    OK(dfx_graph_set_response(solver, respond, NULL));
    memset(calls, 0, sizeof calls);
    for (int32_t surrogate = DFX_SURROGATE_CONVEX; surrogate >= DFX_SURROGATE_LINEAR; surrogate--) {
        OK(dfx_graph_set_surrogate(solver, surrogate));
        OK(dfx_graph_set_point(solver, 6, zero));
        EXPECT(graph_gives(solver, GOAL));
    }
    EXPECT(calls[0] > 0 && calls[1] > 0 && calls[2] > 0);

    OK(dfx_graph_set_elastic_net(solver, base, 1, 1, 1));
    OK(dfx_graph_set_l2(solver, base + 1, 1, 2.5));
    OK(dfx_graph_set_prox(solver, base + 2, 1, sum, slide, NULL));
    EXPECT(graph_gives(solver, (const double[]){1, 1.5, 1.5, 2, 2, 3}));
    OK(dfx_graph_set_elastic_net(solver, base, 3, 0, 0));
    OK(dfx_graph_set_bounds(solver, base, 1, 2, (const double[]){5, 0}, (const double[]){6, 1}));
    OK(dfx_graph_set_ball(solver, base + 1, 1, 2, (const double[]){3, 0}, 1));
    OK(dfx_graph_set_simplex(solver, base + 2, 1, 3));
    const double projected[] = {5, 1, 3, 1, 1, 2};
    EXPECT(graph_gives(solver, projected));

    OK(dfx_graph_set_tau(solver, 2));
    OK(dfx_graph_set_stepsize(solver, 0.5));
    EXPECT(graph_gives(solver, projected) && number(solver, "stepsize") == 0.5);
    EXPECT(number(solver, "inside_theorem") == 0);
    OK(dfx_graph_set_guaranteed(solver, 1));
    EXPECT(graph_gives(solver, projected) && number(solver, "inside_theorem") == 1);
    OK(dfx_destroy(&solver));
}

static void report(void) {
    struct table table;
    dfx_solver *solver = table_solver(&table, 0);
    OK(dfx_set_method(solver, DFX_METHOD_PAPER));
    OK(dfx_set_update_bound(solver, 40));
    OK(dfx_set_delay_bound(solver, 50));
    OK(dfx_set_tolerance(solver, 0));
    OK(dfx_set_max_sweeps(solver, 7));
    EXPECT(solve(solver) == DFX_SWEEP_LIMIT && number(solver, "sweeps") == 7);
    EXPECT(number(solver, "asynchrony.update_bound") <= 40 && number(solver, "asynchrony.delay_bound") <= 50);

    const char *text;
    int32_t keys = 0, count;
    do {
        OK(dfx_report_key(solver, keys++, &text));
    } while (text && isfinite(number(solver, text)));
    EXPECT(!text && keys > 20);
    OK(dfx_report_text(solver, "status", &text));
    EXPECT(strcmp(text, "sweep_limit") == 0);
    dfx_sample samples[64];
    OK(dfx_report_trace(solver, 0, NULL, &count));
    OK(dfx_report_trace(solver, 64, samples, &count));
    EXPECT(count > 0 && count <= 64 && samples[count - 1].sweeps == 7);
    EXPECT(samples[count - 1].objective == number(solver, "objective"));
    OK(dfx_set_time_limit(solver, 0));
    EXPECT(solve(solver) == DFX_TIME_LIMIT);
    OK(dfx_destroy(&solver));

    double objectives[3];
    for (int run = 0; run < 3; run++) {
        solver = table_solver(&table, 0);
        OK(dfx_set_threads(solver, 3));
        OK(dfx_set_deterministic(solver, 1));
        OK(dfx_set_seed(solver, run / 2));
        OK(dfx_set_max_sweeps(solver, 1));
        solve(solver);
        objectives[run] = number(solver, "objective");
        OK(dfx_destroy(&solver));
    }
    EXPECT(objectives[0] == objectives[1] && objectives[1] != objectives[2]);
}

int main(void) {
    for (int32_t base = 0; base <= 1; base++) {
        completion_models(base);
        completion_options(base);
        completion_scales(base);
        completion_implicit(base);
        regression(base);
        graph(base);
    }
    chosen_lambda();
    report();
    EXPECT(strchr(dfx_version(), '.'));
}
