/* Counts, classes, concave penalties, bounds, paths and folds, against closed forms. */
#include "check.h"

/* The LASSO of lasso_solver shrinks the coefficients 3 and 1 by alpha. */
static void penalties_and_paths(int32_t base) {
    dfx_solver *solver = lasso_solver(base);
    OK(dfx_regression_set_penalty(solver, DFX_PENALTY_MCP, 0));
    EXPECT(lasso_gives(solver, 3, 0.75));
    REFUSED(dfx_regression_set_penalty(solver, DFX_PENALTY_SCAD, 1.5), SETTING, "above 2");
    OK(dfx_regression_set_penalty(solver, DFX_PENALTY_L1, 0));
    OK(dfx_regression_set_bounds(solver, 2, NULL, (const double[]){2, INFINITY}));
    EXPECT(lasso_gives(solver, 2, 0.5));
    OK(dfx_regression_set_bounds(solver, 0, NULL, NULL));

    dfx_model *model;
    double alpha, w[2];
    OK(dfx_regression_set_path(solver, 4, (const double[]){2.5, 2, 1.5, 0.25}));
    EXPECT(lasso_gives(solver, 2.75, 0.75) && number(solver, "path_length") == 4);
    OK(dfx_regression_get_path_model(solver, base + 1, &alpha, &model));
    OK(dfx_regression_coefficients(model, w, NULL));
    EXPECT(alpha == 2 && fabs(w[0] - 1) < 1e-6 && w[1] == 0);
    OK(dfx_model_destroy(&model));
    REFUSED(dfx_regression_get_path_model(solver, base + 4, NULL, &model), INPUT, "4 values");

    double alphas[6], errors[6];
    OK(dfx_regression_choose_alpha(solver, 5, 6));
    OK(dfx_regression_set_fold_ids(solver, 4, (const int32_t[]){1, 2, 2, 1}));
    OK(dfx_regression_set_l1_ratios(solver, 2, (const double[]){0.25, 0.75}));
    OK(dfx_regression_set_selection(solver, DFX_SELECT_1SE));
    EXPECT(solve(solver) == DFX_CONVERGED && number(solver, "validation_length") == 6);
    OK(dfx_regression_get_validation(solver, alphas, errors, NULL));
    NEAR(alphas[0] * number(solver, "l1_ratio"), 3, 1e-9);
    OK(dfx_regression_set_measure(solver, DFX_MEASURE_AUC));
    dfx_status status;
    REFUSED(dfx_solve(solver, &status), SETTING, "logistic");
    OK(dfx_destroy(&solver));
}

/* With a penalty that zeroes every coefficient, the intercepts give the rate and the shares. */
static void counts_and_classes(int32_t base) {
    dfx_solver *solver = lasso_solver(base);
    dfx_model *model, *copy;
    double out[12], intercepts[3];
    int32_t classes;
    OK(dfx_regression_set_alpha(solver, 100));
    OK(dfx_regression_set_loss(solver, DFX_LOSS_POISSON));
    OK(dfx_regression_set_targets(solver, 4, (const double[]){7, 7, 1, 3}, DFX_F64));
    OK(dfx_regression_set_offsets(solver, 4, (const double[]){0, 0, log(2), log(5)}, DFX_F64));
    EXPECT(solve(solver) == DFX_CONVERGED);
    OK(dfx_regression_get_model(solver, &model));
    OK(dfx_regression_predict_dense(model, 4, 2, 4, DESIGN, DFX_F64, out));
    NEAR(out[0], 2, 1e-12);
    REFUSED(dfx_multinomial_classes(model, &classes), STATE, "poisson");
    OK(dfx_model_destroy(&model));

    OK(dfx_regression_set_offsets(solver, 0, NULL, DFX_F64));
    OK(dfx_regression_set_loss(solver, DFX_LOSS_MULTINOMIAL));
    EXPECT(solve(solver) == DFX_CONVERGED);
    OK(dfx_regression_get_model(solver, &model));
    REFUSED(dfx_regression_coefficients(model, out, NULL), STATE, "multinomial");
    OK(dfx_multinomial_classes(model, &classes));
    OK(dfx_multinomial_coefficients(model, out, intercepts));
    OK(dfx_multinomial_model_create(&copy, base, classes, 2, out, intercepts));
    OK(dfx_multinomial_predict_dense(copy, 4, 2, 4, DESIGN, DFX_F64, out));
    EXPECT(classes == 3 && fabs(out[3] - 0.25) < 1e-9 && fabs(out[8] - 0.5) < 1e-9);
    OK(dfx_multinomial_predict_sparse(copy, 1, 2, (const int32_t[]){base, base + 1, base + 1}, DFX_I32,
                                      &base, DESIGN, DFX_F64, out));
    NEAR(out[2], 0.5, 1e-9);
    OK(dfx_model_destroy(&model));
    OK(dfx_model_destroy(&copy));
    OK(dfx_destroy(&solver));
}

int main(void) {
    for (int32_t base = 0; base <= 1; base++) {
        penalties_and_paths(base);
        counts_and_classes(base);
    }
}
