/* dasyflexa: matrix completion, sparse regression and your own problems on graphs.
 *
 * Life cycle. Create a solver for one kind of problem, give it data and options in any order,
 * solve, read the results, and destroy it. Every solve goes on from the last point. The first
 * solve starts the threads and sets the problem up. Setters marked "Warm" keep both; after any
 * other change the next solve sets up again.
 *
 * Errors. A call that is refused returns a dfx_error other than DFX_OK, and the handle stays
 * usable; a refused setter changes nothing. A solve that stops at a limit is not an error: see
 * dfx_status. The library prints nothing, never exits, and installs no signal handler.
 *
 * Ownership. A handle is yours until you destroy it. Arrays marked "borrowed" are not copied:
 * they must stay valid until they are replaced or the solver is destroyed, and after changing
 * them you must call their setter again. Everything else is read or written only during the
 * call. A pointer may be null only where its comment says so, or if its array is empty. What a
 * call writes to must not overlap any other argument.
 *
 * Indices. A handle counts rows, columns, agents, blocks, terms and offsets from its `base`, 0 or 1.
 *
 * Threads. Any thread may use a solver, one call at a time; an overlapping call, such as one from
 * the solver's own callback, gets DFX_ERROR_BUSY. dfx_cancel is the exception. Separate solvers
 * run side by side. Calls that take a const model may overlap. Destroy a handle only when no
 * other thread can use it. The caller's affinity is never changed, and its floating-point modes
 * and flags are restored on return; inside a call, callbacks included, the default modes apply.
 * Callbacks must return: no exception or longjmp may leave them.
 */
#ifndef DASYFLEXA_H
#define DASYFLEXA_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct dfx_solver dfx_solver;
typedef struct dfx_model dfx_model;

/* ---- Codes ---- */

/* Whether a call worked. Later releases may add codes. */
typedef int32_t dfx_error;
enum {
    DFX_OK = 0,
    DFX_ERROR_NULL = 1,      /* a required pointer is null */
    DFX_ERROR_SETTING = 2,   /* an option is out of range, or contradicts another */
    DFX_ERROR_INPUT = 3,     /* a size, an index, a value or a file cannot be used */
    DFX_ERROR_STATE = 4,     /* the call comes too early, or is for another kind of handle */
    DFX_ERROR_BUSY = 5,      /* another call is using the solver */
    DFX_ERROR_TOO_LARGE = 6, /* the problem cannot fit in memory */
    DFX_ERROR_SYSTEM = 7,    /* the operating system refused a write or a thread */
    DFX_ERROR_CALLBACK = 8,  /* a callback failed or gave NaN */
    DFX_ERROR_INTERNAL = 9   /* a bug in the library */
};

/* How a solve ended. */
typedef int32_t dfx_status;
enum {
    DFX_CONVERGED = 0, /* the point passed the stopping test on fresh values */
    DFX_SWEEP_LIMIT = 1,
    DFX_TIME_LIMIT = 2,
    DFX_INTERRUPTED = 3, /* by dfx_cancel or the progress callback */
    DFX_DIVERGED = 4,
    /* Rounding, or noise in the gradients, stopped all progress short of the tolerance. */
    DFX_STALLED = 5
};

/* The element type of an array that is passed as void *. */
typedef int32_t dfx_type;
enum { DFX_F32 = 1, DFX_F64 = 2, DFX_I32 = 3, DFX_I64 = 4 };

enum { DFX_COUNTS_AUTO = 0, DFX_COUNTS_LINEAR = 1, DFX_COUNTS_LOG = 2, DFX_COUNTS_BINARY = 3 };
enum { DFX_KIND_COMPLETION = 1, DFX_KIND_REGRESSION = 2 };
enum { DFX_METHOD_TUNED = 0, DFX_METHOD_PAPER = 1 };
enum { DFX_WEIGHTING_PLAIN = 0, DFX_WEIGHTING_COUNT = 1, DFX_WEIGHTING_SQRT = 2 };
enum { DFX_SCALE_NONE = 0, DFX_SCALE_AUTO = 1, DFX_SCALE_COLUMNS = 2, DFX_SCALE_BOTH = 3 };
enum { DFX_LOSS_SQUARED = 0, DFX_LOSS_LOGISTIC = 1, DFX_LOSS_POISSON = 2, DFX_LOSS_MULTINOMIAL = 3 };
enum { DFX_PENALTY_L1 = 0, DFX_PENALTY_MCP = 1, DFX_PENALTY_SCAD = 2 };
enum { DFX_SELECT_MIN = 0, DFX_SELECT_1SE = 1 };
enum { DFX_MEASURE_LOSS = 0, DFX_MEASURE_AUC = 1 };
enum { DFX_SURROGATE_LINEAR = 0, DFX_SURROGATE_SECOND_ORDER = 1, DFX_SURROGATE_CONVEX = 2 };
enum { DFX_ROBUST_NONE = 0, DFX_ROBUST_HUBER = 1, DFX_ROBUST_CAUCHY = 2 };

/* The library's version, such as "0.1.0". The text is static. */
const char *dfx_version(void);
/* Why this thread's last failed call failed, in UTF-8; "" if none has. The text is valid until
 * the thread's next failed call. */
const char *dfx_last_error(void);
/* "converged", "sweep_limit" and so on, or "unknown". The text is static. */
const char *dfx_status_name(dfx_status status);

/* ---- Every solver ---- */

/* The monitor's estimate of the state of a running solve. */
typedef struct dfx_sample {
    double seconds;    /* since the first update */
    int64_t sweeps;
    double objective;
    double merit;      /* the squared distance to the best response */
    double optimality; /* what the tolerance applies to */
} dfx_sample;

/* Runs on the thread that called dfx_solve. Return 0 to go on, or anything else to stop. */
typedef int32_t (*dfx_progress_fn)(void *context, const dfx_sample *sample);

/* On failure, *solver is set to null. */
dfx_error dfx_completion_create(dfx_solver **solver, int32_t base);
dfx_error dfx_regression_create(dfx_solver **solver, int32_t base);
dfx_error dfx_graph_create(dfx_solver **solver, int32_t base);
/* Joins the threads, frees the solver and sets *solver to null. *solver may be null already. */
dfx_error dfx_destroy(dfx_solver **solver);

dfx_error dfx_solve(dfx_solver *solver, dfx_status *status);
/* Interrupts the running solve or, if there is none or it ends otherwise, the next: the request
 * stands until a solve reports DFX_INTERRUPTED. Any thread may call it at any time, and so may a
 * signal handler. */
dfx_error dfx_cancel(dfx_solver *solver);
/* Starts the next solve from a model of the data's shape, and takes a completion model's rank.
 * The data must have been set. Warm. */
dfx_error dfx_warm_start(dfx_solver *solver, const dfx_model *model);

/* Stop when the report's optimality is at most this; 0 runs to a limit. Warm. */
dfx_error dfx_set_tolerance(dfx_solver *solver, double tolerance);
/* A sweep is as many block updates as there are blocks. Warm. */
dfx_error dfx_set_max_sweeps(dfx_solver *solver, int64_t sweeps);
/* INFINITY, the default, is no limit. Warm. */
dfx_error dfx_set_time_limit(dfx_solver *solver, double seconds);
/* A null callback removes it. The context may be null. Warm. */
dfx_error dfx_set_progress(dfx_solver *solver, dfx_progress_fn progress, void *context);
/* 0, the default, uses the CPUs that the calling thread may use, or fewer for a small problem. */
dfx_error dfx_set_threads(dfx_solver *solver, int32_t threads);
/* 1, the default, pins each worker to a CPU, unless it cannot tell which are busy; 0 does not.
 * Either undoes dfx_set_cpus. */
dfx_error dfx_set_pinning(dfx_solver *solver, int32_t enabled);
/* Pins worker i to cpus[i % count]. CPUs have the operating system's numbers, whatever the base.
 * The default number of threads becomes `count`. */
dfx_error dfx_set_cpus(dfx_solver *solver, int32_t count, const int32_t *cpus);
/* The least stack for each worker, in bytes. 0, the default, takes the main thread's limit, as set
 * by `ulimit -s`. Callbacks also run on the calling thread, whose stack is the host's affair. */
dfx_error dfx_set_stack_size(dfx_solver *solver, int64_t bytes);
/* DFX_METHOD_TUNED, the default, or DFX_METHOD_PAPER. */
dfx_error dfx_set_method(dfx_solver *solver, int32_t method);
dfx_error dfx_set_seed(dfx_solver *solver, int64_t seed);
/* 1 gives the same bits for the same input, settings and instruction set. */
dfx_error dfx_set_deterministic(dfx_solver *solver, int32_t enabled);
/* B: every block is updated within any B consecutive updates. */
dfx_error dfx_set_update_bound(dfx_solver *solver, int64_t updates);
/* D: nothing that an update reads is more than D updates old. */
dfx_error dfx_set_delay_bound(dfx_solver *solver, int64_t updates);

/* ---- The report of the last solve ----
 *
 * Every solve has the numbers objective, merit, optimality, tolerance, sweeps, threads, pinned,
 * seconds.{setup, solve, monitor, global_steps, certificates} and asynchrony.{blocks,
 * update_bound, max_update_gap, delay_bound, max_delay, wait_share, global_steps}, as in
 * "seconds.solve".
 * Completion adds rank, lambda, xi, bias_lambda, scale (a DFX_SCALE_ code) and refit and, if it
 *   chose them, held_out_rmse, biases_only_rmse, error_ratio and seconds.tuning. Implicit feedback
 *   adds confidence, counts (a DFX_COUNTS_ code), held_out_ndcg and held_out_popular_ndcg.
 * Regression adds alpha, nonzeros, duality_gap (unless a feature is unpenalised or the penalty is
 *   concave), after a path path_length and, if it chose alpha, l1_ratio, validation_loss and
 *   validation_length.
 * A graph problem adds corrections, seconds.corrections, stepsize, inside_theorem (0 or 1) and, if
 *   it is known, stepsize_bound.
 */
dfx_error dfx_report_number(dfx_solver *solver, const char *key, double *value);
/* The keys are "status" and "simd". The text is static. */
dfx_error dfx_report_text(dfx_solver *solver, const char *key, const char **text);
/* Lists the keys of the numbers, from position 0; past the last, *key is null. The text is static. */
dfx_error dfx_report_key(dfx_solver *solver, int32_t position, const char **key);
/* Lists the warnings, such as of a Hessian that the options ignore, from position 0; past the last,
 * *text is null. The text is valid until the next solve. */
dfx_error dfx_report_warning(dfx_solver *solver, int32_t position, const char **text);
/* Writes up to `capacity` of the monitor's samples, and how many there are: at most 2,048. */
dfx_error dfx_report_trace(dfx_solver *solver, int32_t capacity, dfx_sample *samples, int32_t *count);

/* ---- Matrix completion ----
 *
 * Minimises, over row factors x, column factors y, biases b and c and an offset,
 *   1/2 sum weight (x_m.y_n + offset + b_m + c_n - value)^2 + lambda/2 sum w_m |x_m|^2
 *     + xi/2 sum w_n |y_n|^2 + bias_lambda/2 (|b|^2 + |c|^2).
 */

/* Triplets in any order, with DFX_F32 or DFX_F64 values. All three arrays are borrowed. It drops
 * the weights and a chosen lambda. */
dfx_error dfx_completion_set_entries(dfx_solver *solver, int32_t rows, int32_t cols, int64_t count,
                                     const int32_t *row_indices, const int32_t *col_indices,
                                     const void *values, dfx_type value_type);
/* New values for the same entries; borrowed. Warm. */
dfx_error dfx_completion_set_values(dfx_solver *solver, int64_t count, const void *values,
                                    dfx_type value_type);
/* One weight, not negative, for each entry; borrowed. A count of 0 removes them. */
dfx_error dfx_completion_set_weights(dfx_solver *solver, int64_t count, const void *weights,
                                     dfx_type weight_type);
/* 0, the default, suits the rank to the matrix's size. */
dfx_error dfx_completion_set_rank(dfx_solver *solver, int32_t rank);
/* The three penalties. xi defaults to lambda, and bias_lambda to 0 if lambda is given. Warm. */
dfx_error dfx_completion_set_lambda(dfx_solver *solver, double lambda);
dfx_error dfx_completion_set_xi(dfx_solver *solver, double xi);
dfx_error dfx_completion_set_bias_lambda(dfx_solver *solver, double bias_lambda);
/* The default: the next solve chooses the penalties on held-out entries. The solve after it sets
 * up once more, and later ones are warm; all keep those penalties. */
dfx_error dfx_completion_choose_lambda(dfx_solver *solver);
/* w is 1, the number of entries, or its square root (the default): a DFX_WEIGHTING_ code. */
dfx_error dfx_completion_set_weighting(dfx_solver *solver, int32_t weighting);
/* A DFX_SCALE_ code: NONE, the default; COLUMNS, to standardise columns in different units; BOTH, to
 * divide rows and columns by their sizes; or AUTO, to choose with the penalties. The penalties then
 * apply to the scaled values, and the model still predicts in the data's own units. */
dfx_error dfx_completion_set_scale(dfx_solver *solver, int32_t scale);
/* Under COLUMNS or BOTH, fits each row again after a solve, for noise of this variance in the scaled
 * values. With 0, the default, that is chosen with the penalties, or left out if they are given. */
dfx_error dfx_completion_set_refit(dfx_solver *solver, double variance);
/* 1 fits implicit feedback: the values are counts, such as of clicks, and repeats add up. The loss is
 * then 1/2 sum c (x_m.y_n - p)^2 over all cells, with no biases, weights or scales. A pair whose count
 * is above zero has p = 1 and c = 1 + confidence * v; any other cell has p = 0 and c = 1. */
dfx_error dfx_completion_set_implicit(dfx_solver *solver, int32_t enabled);
/* With -1, the default, it is chosen with lambda, or is 1 if lambda is given. */
dfx_error dfx_completion_set_confidence(dfx_solver *solver, double confidence);
/* A DFX_COUNTS_ code: v is the count, log2(1 + count), or 1. With AUTO, the default, that is chosen
 * with lambda and the confidence, or is LINEAR if either is given. */
dfx_error dfx_completion_set_counts(dfx_solver *solver, int32_t counts);
/* 1, the default, fits the offset and the biases. */
dfx_error dfx_completion_set_bias(dfx_solver *solver, int32_t enabled);
/* 1 keeps every factor entry at or above zero. */
dfx_error dfx_completion_set_nonnegative(dfx_solver *solver, int32_t enabled);
/* The iteration's precision, whatever the data's: DFX_F32, the default, or DFX_F64. */
dfx_error dfx_completion_set_precision(dfx_solver *solver, dfx_type precision);
/* A new model: a copy of the current point. With `with_seen` 1 it also records which pairs have
 * entries, so that dfx_completion_recommend leaves them out. */
dfx_error dfx_completion_get_model(dfx_solver *solver, int32_t with_seen, dfx_model **model);

/* ---- Sparse regression ----
 *
 * Minimises mean loss + alpha (l1_ratio |w|_1 + (1 - l1_ratio)/2 |w|^2).
 * The matrix has a row for each sample, and DFX_F32 or DFX_F64 values. Its row indices and values
 * are checked by dfx_solve, in the pass that first reads them. A new matrix of the same shape
 * costs that pass, and keeps the threads.
 */

/* Column-major, with columns `stride` values apart (BLAS's leading dimension); borrowed. */
dfx_error dfx_regression_set_dense(dfx_solver *solver, int32_t rows, int32_t cols, int64_t stride,
                                   const void *values, dfx_type value_type);
/* Compressed columns, with cols + 1 starts of DFX_I32 or DFX_I64. All three arrays are borrowed. */
dfx_error dfx_regression_set_sparse(dfx_solver *solver, int32_t rows, int32_t cols,
                                    const void *starts, dfx_type start_type,
                                    const int32_t *row_indices, const void *values,
                                    dfx_type value_type);
/* One for each sample. For the logistic loss they take two values. For the multinomial loss each
 * distinct value is a class, and the classes are in ascending order. Warm. */
dfx_error dfx_regression_set_targets(dfx_solver *solver, int32_t count, const void *targets,
                                     dfx_type target_type);
/* One for each sample. A count of 0 removes them. */
dfx_error dfx_regression_set_weights(dfx_solver *solver, int32_t count, const void *weights,
                                     dfx_type weight_type);
/* One for each sample, added to its score; for counts, the logarithm of the exposure. A count of 0
 * removes them. */
dfx_error dfx_regression_set_offsets(dfx_solver *solver, int32_t count, const void *offsets,
                                     dfx_type offset_type);
/* Warm. */
dfx_error dfx_regression_set_alpha(dfx_solver *solver, double alpha);
/* alpha as a fraction of the smallest that gives w = 0. Warm. */
dfx_error dfx_regression_set_alpha_ratio(dfx_solver *solver, double ratio);
/* The default, with 5 folds and 100 values: every solve chooses alpha by cross-validation. */
dfx_error dfx_regression_choose_alpha(dfx_solver *solver, int32_t folds, int32_t path_length);
/* A fold id for each sample, in place of random folds. A count of 0 removes them. */
dfx_error dfx_regression_set_fold_ids(dfx_solver *solver, int32_t count, const int32_t *ids);
/* DFX_SELECT_MIN, the default, chooses the alpha with the least held-out error. DFX_SELECT_1SE
 * chooses the largest within one standard error of it. */
dfx_error dfx_regression_set_selection(dfx_solver *solver, int32_t selection);
/* The held-out error: DFX_MEASURE_LOSS, the default, or for the logistic loss DFX_MEASURE_AUC, which
 * is one minus the area under the ROC curve. */
dfx_error dfx_regression_set_measure(dfx_solver *solver, int32_t measure);
/* The cross-validation also chooses l1_ratio among these, and keeps it. A count of 0 removes them. */
dfx_error dfx_regression_set_l1_ratios(dfx_solver *solver, int32_t count, const double *l1_ratios);
/* The last solve's curve: validation_length values to each array that is not null. */
dfx_error dfx_regression_get_validation(dfx_solver *solver, double *alphas, double *errors,
                                        double *standard_errors);
/* Until alpha is set again, every solve is of a whole path, which is much faster than a solve for
 * each value. The alphas should descend; null means `count` values of the default path. The report
 * is the last value's, and is DFX_CONVERGED only if all are. The progress callback is not called. */
dfx_error dfx_regression_set_path(dfx_solver *solver, int32_t count, const double *alphas);
/* A new model: a copy of one of the last path's. alpha may be null. */
dfx_error dfx_regression_get_path_model(dfx_solver *solver, int32_t index, double *alpha,
                                        dfx_model **model);
/* 1, the default, is the LASSO, and 0 is ridge regression. */
dfx_error dfx_regression_set_l1_ratio(dfx_solver *solver, double l1_ratio);
/* A DFX_LOSS_ code; DFX_LOSS_SQUARED is the default. */
dfx_error dfx_regression_set_loss(dfx_solver *solver, int32_t loss);
/* DFX_PENALTY_L1, the default, or a concave penalty, whose fit is only a stationary point. A
 * concavity of 0 means 3 for MCP and 3.7 for SCAD. */
dfx_error dfx_regression_set_penalty(dfx_solver *solver, int32_t penalty, double concavity);
/* Bounds on each feature's coefficient, with lower <= 0 <= upper. They may be infinite. Null or a
 * count of 0 removes them. Bounds, MCP, SCAD and the multinomial loss take no groups and no MPI. */
dfx_error dfx_regression_set_bounds(dfx_solver *solver, int32_t count, const double *lower,
                                    const double *upper);
/* A group id for each feature, for the group LASSO. A count of 0 removes them. */
dfx_error dfx_regression_set_groups(dfx_solver *solver, int32_t count, const int32_t *groups);
/* A factor on each feature's penalty. A count of 0 removes them. */
dfx_error dfx_regression_set_penalty_weights(dfx_solver *solver, int32_t count, const double *weights);
/* 1, the default, fits an unpenalised intercept. */
dfx_error dfx_regression_set_intercept(dfx_solver *solver, int32_t enabled);
/* 1 penalises each coefficient as if its feature had unit variance. */
dfx_error dfx_regression_set_standardize(dfx_solver *solver, int32_t enabled);
/* 1 keeps every coefficient at or above zero. */
dfx_error dfx_regression_set_positive(dfx_solver *solver, int32_t enabled);
/* A new model: a copy of the last solve's. */
dfx_error dfx_regression_get_model(dfx_solver *solver, dfx_model **model);

/* ---- Your own problem on a graph ----
 *
 * Minimises sum f_i(a few blocks) + sum g_b(x_b), with each block x_b in its set. Give the smooth
 * terms f_i in one of three ways: build the problem term by term, give a sparse quadratic, or list
 * the agents yourself. A call that belongs to another way gets DFX_ERROR_STATE.
 *
 * The tolerance bounds how far the objective can still fall, by a Newton model's estimate, as a
 * share of the energy stored in the terms. The forces on the blocks must balance to that share too.
 * Neither depends on the origin, the units or a constant added to the objective. Where rounding
 * forbids the tolerance, the status is DFX_STALLED.
 *
 * These callbacks run on MANY THREADS AT ONCE, the caller's among them, and must give the same
 * result for the same arguments. They return 0, or else the solve ends with DFX_ERROR_CALLBACK.
 * Contexts are borrowed and may be null. What they point to may change between solves, and the
 * next solve is warm.
 */

/* f_i, or INFINITY outside its domain, and its derivative by each input. `gradient` arrives zeroed. */
typedef int32_t (*dfx_evaluate_fn)(void *context, int32_t agent, int32_t inputs, const double *x,
                                   double *value, double *gradient);
/* A term's residuals, and the derivative of residual r by input k in jacobian[r * inputs + k]; in
 * Fortran, jacobian(k, r). Both arrive zeroed. Outside its domain, make a residual INFINITY. */
typedef int32_t (*dfx_residual_fn)(void *context, int32_t item, int32_t inputs, const double *x,
                                   int32_t outputs, double *residuals, double *jacobian);
/* Adds the Hessian of f_i in all its inputs, or an approximation such as Gauss-Newton's, to a
 * zeroed inputs x inputs array. */
typedef int32_t (*dfx_term_hessian_fn)(void *context, int32_t agent, int32_t inputs, const double *x,
                                       double *hessian);
/* The own x own Hessian of f_i. It arrives zeroed. */
typedef int32_t (*dfx_hessian_fn)(void *context, int32_t agent, int32_t inputs, const double *x,
                                  int32_t own, double *hessian);
/* A bound on the curvature of f_i along each input. */
typedef int32_t (*dfx_curvature_fn)(void *context, int32_t agent, int32_t inputs, const double *x,
                                    double *curvature);
/* The own coordinates z that minimise f_i(z, neighbours) + linear.z + tau/2 |z - x_own|^2 + g(z). */
typedef int32_t (*dfx_response_fn)(void *context, int32_t agent, int32_t inputs, const double *x,
                                   int32_t own, const double *linear, double tau, double *response);
/* g(x), for an x in the set. */
typedef int32_t (*dfx_penalty_fn)(void *context, int32_t size, const double *x, double *value);
/* Replaces x by the minimiser over the set of step g(z) + 1/2 |z - x|^2. */
typedef int32_t (*dfx_prox_fn)(void *context, int32_t size, double *x, double step);

/* -- Term by term. Blocks are numbered in the order added, and so are terms. More of either may be
 * added after a solve, and the point stays. -- */

/* Adds `count` blocks of `size` coordinates, which start at count * size values or, if `start` is
 * null, at zero. */
dfx_error dfx_graph_add_blocks(dfx_solver *solver, int32_t count, int32_t size, const double *start);
/* Adds `count` terms that each cost 1/2 |residuals|^2. `blocks` lists `arity` different blocks for
 * each term. Their coordinates, one block after another, are its `inputs` values x. The callback's
 * `item` counts the terms of this call. With `has_jacobian` 0 it need not write the Jacobian: the
 * library takes differences, which may probe a little outside the blocks' sets. */
dfx_error dfx_graph_add_residuals(dfx_solver *solver, int32_t count, int32_t arity,
                                  const int32_t *blocks, int32_t inputs, int32_t outputs,
                                  dfx_residual_fn residual, int32_t has_jacobian, void *context);
/* The same, for terms that give their own value. The callback's `agent` is the item. */
dfx_error dfx_graph_add_terms(dfx_solver *solver, int32_t count, int32_t arity, const int32_t *blocks,
                              int32_t inputs, dfx_evaluate_fn evaluate, int32_t has_gradient,
                              void *context);

/* The next three apply to `count` terms from term `first`. With them residuals r cost
 * weight * loss(d), where d^2 = r.(information r). All are warm. */

/* A factor on each term's cost, for either kind of term. 0 switches a term off. */
dfx_error dfx_graph_set_term_weights(dfx_solver *solver, int32_t first, int32_t count,
                                     const double *weights);
/* An outputs x outputs matrix for each term, symmetric and positive semidefinite: the inverse of
 * its residuals' covariance. */
dfx_error dfx_graph_set_term_information(dfx_solver *solver, int32_t first, int32_t count,
                                         int32_t outputs, const double *matrices);
/* DFX_ROBUST_NONE, the default, is d^2/2. DFX_ROBUST_HUBER is that up to d = scale, and then
 * scale (d - scale/2). DFX_ROBUST_CAUCHY is scale^2/2 ln(1 + d^2/scale^2). */
dfx_error dfx_graph_set_term_loss(dfx_solver *solver, int32_t first, int32_t count, int32_t loss,
                                  double scale);

/* -- A sparse quadratic, 1/2 x.Qx + linear.x, convex or not. It needs no callback. -- */

/* Q is size x size, in compressed rows or columns with size + 1 starts. Give both triangles;
 * repeats are summed. With `blocks` 0 each coordinate is a block. It replaces the whole problem,
 * and drops the penalties, the sets and the point. */
dfx_error dfx_graph_set_quadratic(dfx_solver *solver, int32_t size, const int32_t *starts,
                                  const int32_t *indices, const double *values, const double *linear,
                                  int32_t blocks, const int32_t *block_sizes);
/* Warm. */
dfx_error dfx_graph_set_linear(dfx_solver *solver, int32_t count, const double *linear);

/* -- Agents of your own. An agent's `inputs` values x are its own blocks in ascending order (its
 * `own` coordinates), then its neighbours in the order listed. -- */

/* Agent i's term reads the blocks neighbours[starts[i]] up to, but without,
 * neighbours[starts[i + 1]]. `owners` gives each block's agent; if it is null, agent i owns block
 * i. It drops the penalties, the sets and the point. */
dfx_error dfx_graph_set_structure(dfx_solver *solver, int32_t agents, int32_t blocks,
                                  const int32_t *block_sizes, const int32_t *starts,
                                  const int32_t *neighbours, const int32_t *owners);
/* Warm. */
dfx_error dfx_graph_set_evaluate(dfx_solver *solver, dfx_evaluate_fn evaluate, void *context);
/* Optional: without them the solver takes differences, or runs an inner solver. Null removes one.
 * The default options use the first. Only DFX_SURROGATE_SECOND_ORDER uses the second. */
dfx_error dfx_graph_set_term_hessian(dfx_solver *solver, dfx_term_hessian_fn hessian, void *context);
dfx_error dfx_graph_set_hessian(dfx_solver *solver, dfx_hessian_fn hessian, void *context);
dfx_error dfx_graph_set_curvature(dfx_solver *solver, dfx_curvature_fn curvature, void *context);
dfx_error dfx_graph_set_response(dfx_solver *solver, dfx_response_fn response, void *context);

/* -- Penalties and sets, however the terms were given. The blocks must exist. Most calls apply to
 * `count` blocks from block `first`. A block has one penalty and one set; dfx_solve refuses a pair
 * whose prox has no closed form. All are warm. -- */

/* g = l1 |x|_1 + squared_l2/2 |x|^2. */
dfx_error dfx_graph_set_elastic_net(dfx_solver *solver, int32_t first, int32_t count, double l1,
                                    double squared_l2);
/* g = weight |x|_2, which sets whole blocks to zero. */
dfx_error dfx_graph_set_l2(dfx_solver *solver, int32_t first, int32_t count, double weight);
/* Your own convex penalty and set, in place of the block's penalty and set. */
dfx_error dfx_graph_set_prox(dfx_solver *solver, int32_t first, int32_t count,
                             dfx_penalty_fn penalty, dfx_prox_fn prox, void *context);
/* A box. `size` is each block's size, or 1 for the same bounds throughout. Bounds may be infinite. */
dfx_error dfx_graph_set_bounds(dfx_solver *solver, int32_t first, int32_t count, int32_t size,
                               const double *lower, const double *upper);
/* A box for every block: two bounds for each of the problem's `count` coordinates. */
dfx_error dfx_graph_set_all_bounds(dfx_solver *solver, int64_t count, const double *lower,
                                   const double *upper);
/* The box that holds each block at its current value. */
dfx_error dfx_graph_fix_blocks(dfx_solver *solver, int32_t first, int32_t count);
/* |x - centre| <= radius. `size` is each block's size, or 0 for the origin. */
dfx_error dfx_graph_set_ball(dfx_solver *solver, int32_t first, int32_t count, int32_t size,
                             const double *centre, double radius);
/* x >= 0 and sum x = total. */
dfx_error dfx_graph_set_simplex(dfx_solver *solver, int32_t first, int32_t count, double total);

/* -- Options and the point. -- */

/* The model of f_i that an agent minimises: its tangent (the default), its second-order
 * expansion, or f_i itself. A DFX_SURROGATE_ code. */
dfx_error dfx_graph_set_surrogate(dfx_solver *solver, int32_t surrogate);
/* 1, the default, lets the solver take Newton corrections between sweeps where they pay. It never
 * does under DFX_METHOD_PAPER, or with a tau or a stepsize that you have set. */
dfx_error dfx_graph_set_correction(dfx_solver *solver, int32_t enabled);
/* Fixes the weight of the proximal term, which by default adapts for each block. */
dfx_error dfx_graph_set_tau(dfx_solver *solver, double tau);
/* Fixes the stepsize, in (0, 1]. */
dfx_error dfx_graph_set_stepsize(dfx_solver *solver, double stepsize);
/* Takes the stepsize that the convergence theorem guarantees for this Lipschitz constant. */
dfx_error dfx_graph_set_guaranteed(dfx_solver *solver, double lipschitz);
/* All the blocks, one after another: where the next solve starts (by default, zero). Warm. */
dfx_error dfx_graph_set_point(dfx_solver *solver, int64_t count, const double *point);
/* The current point. After a failed solve, it is the last finite one. */
dfx_error dfx_graph_get_point(dfx_solver *solver, int64_t count, double *point);
/* Compares the gradients at `point` with finite differences. A mismatch is DFX_ERROR_CALLBACK. */
dfx_error dfx_graph_check_gradients(dfx_solver *solver, int64_t count, const double *point);

/* ---- Models ----
 *
 * A model does not depend on its solver, but keeps the solver's base, threads and CPUs. A loaded
 * or created one does not pin its threads. On failure, a function that makes one sets it to null.
 */

/* Reads the .npz file of either kind of model. */
dfx_error dfx_model_load(dfx_model **model, int32_t base, const char *path);
/* Writes a .npz file, whole or not at all. */
dfx_error dfx_model_save(const dfx_model *model, const char *path);
/* Frees the model and sets *model to null. *model may be null already. */
dfx_error dfx_model_destroy(dfx_model **model);
/* DFX_KIND_COMPLETION or DFX_KIND_REGRESSION. */
dfx_error dfx_model_kind(const dfx_model *model, int32_t *kind);
/* The threads for recommending and folding in. 0 chooses them. */
dfx_error dfx_model_set_threads(dfx_model *model, int32_t threads);

/* A model from your own numbers, to start from or to predict with. Factors lie one after another,
 * so in Fortran they are rank x rows and rank x cols. Null biases are zero. */
dfx_error dfx_completion_model_create(dfx_model **model, int32_t base, int32_t rows, int32_t cols,
                                      int32_t rank, const double *row_factors,
                                      const double *col_factors, double offset,
                                      const double *row_biases, const double *col_biases);
dfx_error dfx_completion_shape(const dfx_model *model, int32_t *rows, int32_t *cols, int32_t *rank);
/* Writes rows * rank and cols * rank values. Either may be null. */
dfx_error dfx_completion_factors(const dfx_model *model, double *row_factors, double *col_factors);
/* Writes 1, rows and cols values. Any may be null. */
dfx_error dfx_completion_biases(const dfx_model *model, double *offset, double *row_biases,
                                double *col_biases);
/* The id in the file that the model was fitted to or, with no file, the index. The model owns it. */
dfx_error dfx_completion_row_id(const dfx_model *model, int32_t row, const char **id);
dfx_error dfx_completion_col_id(const dfx_model *model, int32_t col, const char **id);
dfx_error dfx_completion_predict(const dfx_model *model, int64_t count, const int32_t *row_indices,
                                 const int32_t *col_indices, double *predictions);
/* For each of `count` rows, its `top` best unseen columns, best first: count * top values. A list
 * that runs short is padded with column base - 1 and NaN. `predictions` may be null. An implicit
 * model gives the most popular columns to a row with no pairs, and to the row after its last. */
dfx_error dfx_completion_recommend(const dfx_model *model, int32_t count,
                                   const int32_t *row_indices, int32_t top, int32_t *best_cols,
                                   double *predictions);
/* The same for the columns most like each of `count` columns, by the cosine between their factors. */
dfx_error dfx_completion_similar(const dfx_model *model, int32_t count, const int32_t *col_indices,
                                 int32_t top, int32_t *best_cols, double *similarities);
/* A new model with the same columns and `rows` new rows, fitted to these entries, which they have
 * then seen. `weights`, of the values' type, may be null. */
dfx_error dfx_completion_fold_in(const dfx_model *model, int32_t rows, int64_t count,
                                 const int32_t *row_indices, const int32_t *col_indices,
                                 const void *values, const void *weights, dfx_type value_type,
                                 dfx_model **folded);

/* A model from your own numbers, to start from or to predict with. */
dfx_error dfx_regression_model_create(dfx_model **model, int32_t base, int32_t loss,
                                      int32_t features, const double *coefficients,
                                      double intercept);
dfx_error dfx_regression_features(const dfx_model *model, int32_t *features);
/* Writes a value for each feature, and one. Either may be null. */
dfx_error dfx_regression_coefficients(const dfx_model *model, double *coefficients, double *intercept);
/* For each row, the predicted target or count or, for the logistic loss, the probability of the
 * larger label, at an offset of zero. The matrix has a column for each feature. */
dfx_error dfx_regression_predict_dense(const dfx_model *model, int32_t rows, int32_t cols,
                                       int64_t stride, const void *values, dfx_type value_type,
                                       double *predictions);
dfx_error dfx_regression_predict_sparse(const dfx_model *model, int32_t rows, int32_t cols,
                                        const void *starts, dfx_type start_type,
                                        const int32_t *row_indices, const void *values,
                                        dfx_type value_type, double *predictions);

/* A multinomial model has dfx_regression_features too, but these in place of the rest. Its
 * coefficients are the first class's, then the second's, and so on; each class has an intercept. */
dfx_error dfx_multinomial_model_create(dfx_model **model, int32_t base, int32_t classes,
                                       int32_t features, const double *coefficients,
                                       const double *intercepts);
dfx_error dfx_multinomial_classes(const dfx_model *model, int32_t *classes);
/* Either may be null. */
dfx_error dfx_multinomial_coefficients(const dfx_model *model, double *coefficients, double *intercepts);
/* Writes a column-major matrix of rows x classes probabilities. */
dfx_error dfx_multinomial_predict_dense(const dfx_model *model, int32_t rows, int32_t cols,
                                        int64_t stride, const void *values, dfx_type value_type,
                                        double *probabilities);
dfx_error dfx_multinomial_predict_sparse(const dfx_model *model, int32_t rows, int32_t cols,
                                         const void *starts, dfx_type start_type,
                                         const int32_t *row_indices, const void *values,
                                         dfx_type value_type, double *probabilities);

#ifdef __cplusplus
}
#endif

#endif
