! The Fortran 2018 interface to dasyflexa. Compile this file with your program.
! tools/surface/bindings.py writes it from dasyflexa.h, which documents every function.
!
! Functions have the names and arguments of the C ones, except that:
!   - indices count from 1, so there is no `base`;
!   - arrays carry their own kind, so there are no `_type` arguments;
!   - handles are type(c_ptr), text is character, and what C lets be null is optional;
!   - an array that the solver borrows must be contiguous and a TARGET, which the compiler checks.
module dasyflexa
  use, intrinsic :: iso_c_binding
  implicit none
  private :: to_string

  integer(c_int32_t), parameter :: DFX_OK = 0
  integer(c_int32_t), parameter :: DFX_ERROR_NULL = 1
  integer(c_int32_t), parameter :: DFX_ERROR_SETTING = 2
  integer(c_int32_t), parameter :: DFX_ERROR_INPUT = 3
  integer(c_int32_t), parameter :: DFX_ERROR_STATE = 4
  integer(c_int32_t), parameter :: DFX_ERROR_BUSY = 5
  integer(c_int32_t), parameter :: DFX_ERROR_TOO_LARGE = 6
  integer(c_int32_t), parameter :: DFX_ERROR_SYSTEM = 7
  integer(c_int32_t), parameter :: DFX_ERROR_CALLBACK = 8
  integer(c_int32_t), parameter :: DFX_ERROR_INTERNAL = 9
  integer(c_int32_t), parameter :: DFX_CONVERGED = 0
  integer(c_int32_t), parameter :: DFX_SWEEP_LIMIT = 1
  integer(c_int32_t), parameter :: DFX_TIME_LIMIT = 2
  integer(c_int32_t), parameter :: DFX_INTERRUPTED = 3
  integer(c_int32_t), parameter :: DFX_DIVERGED = 4
  integer(c_int32_t), parameter :: DFX_STALLED = 5
  integer(c_int32_t), parameter :: DFX_F32 = 1
  integer(c_int32_t), parameter :: DFX_F64 = 2
  integer(c_int32_t), parameter :: DFX_I32 = 3
  integer(c_int32_t), parameter :: DFX_I64 = 4
  integer(c_int32_t), parameter :: DFX_COUNTS_AUTO = 0
  integer(c_int32_t), parameter :: DFX_COUNTS_LINEAR = 1
  integer(c_int32_t), parameter :: DFX_COUNTS_LOG = 2
  integer(c_int32_t), parameter :: DFX_COUNTS_BINARY = 3
  integer(c_int32_t), parameter :: DFX_KIND_COMPLETION = 1
  integer(c_int32_t), parameter :: DFX_KIND_REGRESSION = 2
  integer(c_int32_t), parameter :: DFX_METHOD_TUNED = 0
  integer(c_int32_t), parameter :: DFX_METHOD_PAPER = 1
  integer(c_int32_t), parameter :: DFX_WEIGHTING_PLAIN = 0
  integer(c_int32_t), parameter :: DFX_WEIGHTING_COUNT = 1
  integer(c_int32_t), parameter :: DFX_WEIGHTING_SQRT = 2
  integer(c_int32_t), parameter :: DFX_SCALE_NONE = 0
  integer(c_int32_t), parameter :: DFX_SCALE_AUTO = 1
  integer(c_int32_t), parameter :: DFX_SCALE_COLUMNS = 2
  integer(c_int32_t), parameter :: DFX_SCALE_BOTH = 3
  integer(c_int32_t), parameter :: DFX_LOSS_SQUARED = 0
  integer(c_int32_t), parameter :: DFX_LOSS_LOGISTIC = 1
  integer(c_int32_t), parameter :: DFX_LOSS_POISSON = 2
  integer(c_int32_t), parameter :: DFX_LOSS_MULTINOMIAL = 3
  integer(c_int32_t), parameter :: DFX_PENALTY_L1 = 0
  integer(c_int32_t), parameter :: DFX_PENALTY_MCP = 1
  integer(c_int32_t), parameter :: DFX_PENALTY_SCAD = 2
  integer(c_int32_t), parameter :: DFX_SELECT_MIN = 0
  integer(c_int32_t), parameter :: DFX_SELECT_1SE = 1
  integer(c_int32_t), parameter :: DFX_MEASURE_LOSS = 0
  integer(c_int32_t), parameter :: DFX_MEASURE_AUC = 1
  integer(c_int32_t), parameter :: DFX_SURROGATE_LINEAR = 0
  integer(c_int32_t), parameter :: DFX_SURROGATE_SECOND_ORDER = 1
  integer(c_int32_t), parameter :: DFX_SURROGATE_CONVEX = 2
  integer(c_int32_t), parameter :: DFX_ROBUST_NONE = 0
  integer(c_int32_t), parameter :: DFX_ROBUST_HUBER = 1
  integer(c_int32_t), parameter :: DFX_ROBUST_CAUCHY = 2

  type, bind(c) :: dfx_sample
    real(c_double) :: seconds
    integer(c_int64_t) :: sweeps
    real(c_double) :: objective
    real(c_double) :: merit
    real(c_double) :: optimality
  end type

  abstract interface
    function dfx_progress_fn(context, sample) bind(c) result(code)
      import
      type(c_ptr), value :: context
      type(dfx_sample), intent(in) :: sample
      integer(c_int32_t) :: code
    end function

    function dfx_evaluate_fn(context, agent, inputs, x, value, gradient) bind(c) result(code)
      import
      integer(c_int32_t), value :: agent
      integer(c_int32_t), value :: inputs
      type(c_ptr), value :: context
      real(c_double), intent(in) :: x(inputs)
      real(c_double), intent(inout) :: value
      real(c_double), intent(inout) :: gradient(inputs)
      integer(c_int32_t) :: code
    end function

    function dfx_residual_fn(context, item, inputs, x, outputs, residuals, jacobian) bind(c) &
        result(code)
      import
      integer(c_int32_t), value :: item
      integer(c_int32_t), value :: inputs
      integer(c_int32_t), value :: outputs
      type(c_ptr), value :: context
      real(c_double), intent(in) :: x(inputs)
      real(c_double), intent(inout) :: residuals(outputs)
      real(c_double), intent(inout) :: jacobian(inputs, outputs)
      integer(c_int32_t) :: code
    end function

    function dfx_term_hessian_fn(context, agent, inputs, x, hessian) bind(c) result(code)
      import
      integer(c_int32_t), value :: agent
      integer(c_int32_t), value :: inputs
      type(c_ptr), value :: context
      real(c_double), intent(in) :: x(inputs)
      real(c_double), intent(inout) :: hessian(inputs, inputs)
      integer(c_int32_t) :: code
    end function

    function dfx_hessian_fn(context, agent, inputs, x, own, hessian) bind(c) result(code)
      import
      integer(c_int32_t), value :: agent
      integer(c_int32_t), value :: inputs
      integer(c_int32_t), value :: own
      type(c_ptr), value :: context
      real(c_double), intent(in) :: x(inputs)
      real(c_double), intent(inout) :: hessian(own, own)
      integer(c_int32_t) :: code
    end function

    function dfx_curvature_fn(context, agent, inputs, x, curvature) bind(c) result(code)
      import
      integer(c_int32_t), value :: agent
      integer(c_int32_t), value :: inputs
      type(c_ptr), value :: context
      real(c_double), intent(in) :: x(inputs)
      real(c_double), intent(inout) :: curvature(inputs)
      integer(c_int32_t) :: code
    end function

    function dfx_response_fn(context, agent, inputs, x, own, linear, tau, response) bind(c) &
        result(code)
      import
      integer(c_int32_t), value :: agent
      integer(c_int32_t), value :: inputs
      integer(c_int32_t), value :: own
      real(c_double), value :: tau
      type(c_ptr), value :: context
      real(c_double), intent(in) :: x(inputs)
      real(c_double), intent(in) :: linear(own)
      real(c_double), intent(inout) :: response(own)
      integer(c_int32_t) :: code
    end function

    function dfx_penalty_fn(context, size, x, value) bind(c) result(code)
      import
      integer(c_int32_t), value :: size
      type(c_ptr), value :: context
      real(c_double), intent(in) :: x(size)
      real(c_double), intent(inout) :: value
      integer(c_int32_t) :: code
    end function

    function dfx_prox_fn(context, size, x, step) bind(c) result(code)
      import
      integer(c_int32_t), value :: size
      real(c_double), value :: step
      type(c_ptr), value :: context
      real(c_double), intent(inout) :: x(size)
      integer(c_int32_t) :: code
    end function
  end interface

  interface
    function c_dfx_version() bind(c, name="dfx_version") result(code)
      import
      type(c_ptr) :: code
    end function

    function c_dfx_last_error() bind(c, name="dfx_last_error") result(code)
      import
      type(c_ptr) :: code
    end function

    function c_dfx_status_name(status) bind(c, name="dfx_status_name") result(code)
      import
      integer(c_int32_t), value :: status
      type(c_ptr) :: code
    end function

    function c_dfx_completion_create(solver, base) bind(c, name="dfx_completion_create") &
        result(code)
      import
      integer(c_int32_t), value :: base
      type(c_ptr), intent(out) :: solver
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_create(solver, base) bind(c, name="dfx_regression_create") &
        result(code)
      import
      integer(c_int32_t), value :: base
      type(c_ptr), intent(out) :: solver
      integer(c_int32_t) :: code
    end function

    function c_dfx_graph_create(solver, base) bind(c, name="dfx_graph_create") result(code)
      import
      integer(c_int32_t), value :: base
      type(c_ptr), intent(out) :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_destroy(solver) bind(c) result(code)
      import
      type(c_ptr), intent(inout) :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_solve(solver, status) bind(c) result(code)
      import
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(out) :: status
      integer(c_int32_t) :: code
    end function

    function dfx_cancel(solver) bind(c) result(code)
      import
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_warm_start(solver, model) bind(c) result(code)
      import
      type(c_ptr), value :: solver
      type(c_ptr), value :: model
      integer(c_int32_t) :: code
    end function

    function dfx_set_tolerance(solver, tolerance) bind(c) result(code)
      import
      real(c_double), value :: tolerance
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_max_sweeps(solver, sweeps) bind(c) result(code)
      import
      integer(c_int64_t), value :: sweeps
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_time_limit(solver, seconds) bind(c) result(code)
      import
      real(c_double), value :: seconds
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_progress(solver, progress, context) bind(c) result(code)
      import
      procedure(dfx_progress_fn), optional :: progress
      type(c_ptr), value :: solver
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_set_threads(solver, threads) bind(c) result(code)
      import
      integer(c_int32_t), value :: threads
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_pinning(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_cpus(solver, count, cpus) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: cpus(*)
      integer(c_int32_t) :: code
    end function

    function dfx_set_stack_size(solver, bytes) bind(c) result(code)
      import
      integer(c_int64_t), value :: bytes
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_method(solver, method) bind(c) result(code)
      import
      integer(c_int32_t), value :: method
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_seed(solver, seed) bind(c) result(code)
      import
      integer(c_int64_t), value :: seed
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_deterministic(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_update_bound(solver, updates) bind(c) result(code)
      import
      integer(c_int64_t), value :: updates
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_set_delay_bound(solver, updates) bind(c) result(code)
      import
      integer(c_int64_t), value :: updates
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function c_dfx_report_number(solver, key, value) bind(c, name="dfx_report_number") &
        result(code)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: key(*)
      real(c_double), intent(out) :: value
      integer(c_int32_t) :: code
    end function

    function c_dfx_report_text(solver, key, text) bind(c, name="dfx_report_text") result(code)
      import
      type(c_ptr), value :: solver
      character(kind=c_char), intent(in) :: key(*)
      type(c_ptr), intent(out) :: text
      integer(c_int32_t) :: code
    end function

    function c_dfx_report_key(solver, position, key) bind(c, name="dfx_report_key") result(code)
      import
      integer(c_int32_t), value :: position
      type(c_ptr), value :: solver
      type(c_ptr), intent(out) :: key
      integer(c_int32_t) :: code
    end function

    function c_dfx_report_warning(solver, position, text) bind(c, name="dfx_report_warning") &
        result(code)
      import
      integer(c_int32_t), value :: position
      type(c_ptr), value :: solver
      type(c_ptr), intent(out) :: text
      integer(c_int32_t) :: code
    end function

    function dfx_report_trace(solver, capacity, samples, count) bind(c) result(code)
      import
      integer(c_int32_t), value :: capacity
      type(c_ptr), value :: solver
      type(dfx_sample), intent(out) :: samples(*)
      integer(c_int32_t), intent(out) :: count
      integer(c_int32_t) :: code
    end function

    function c_dfx_completion_set_entries(solver, rows, cols, count, row_indices, col_indices, &
        values, value_type) bind(c, name="dfx_completion_set_entries") result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int64_t), value :: count
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: row_indices(*)
      integer(c_int32_t), intent(in) :: col_indices(*)
      type(*), intent(in) :: values(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_completion_set_values(solver, count, values, value_type) bind(c, &
        name="dfx_completion_set_values") result(code)
      import
      integer(c_int64_t), value :: count
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: solver
      type(*), intent(in) :: values(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_completion_set_weights(solver, count, weights, weight_type) bind(c, &
        name="dfx_completion_set_weights") result(code)
      import
      integer(c_int64_t), value :: count
      integer(c_int32_t), value :: weight_type
      type(c_ptr), value :: solver
      type(*), intent(in) :: weights(*)
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_rank(solver, rank) bind(c) result(code)
      import
      integer(c_int32_t), value :: rank
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_lambda(solver, lambda) bind(c) result(code)
      import
      real(c_double), value :: lambda
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_xi(solver, xi) bind(c) result(code)
      import
      real(c_double), value :: xi
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_bias_lambda(solver, bias_lambda) bind(c) result(code)
      import
      real(c_double), value :: bias_lambda
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_choose_lambda(solver) bind(c) result(code)
      import
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_weighting(solver, weighting) bind(c) result(code)
      import
      integer(c_int32_t), value :: weighting
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_scale(solver, scale) bind(c) result(code)
      import
      integer(c_int32_t), value :: scale
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_refit(solver, variance) bind(c) result(code)
      import
      real(c_double), value :: variance
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_implicit(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_confidence(solver, confidence) bind(c) result(code)
      import
      real(c_double), value :: confidence
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_counts(solver, counts) bind(c) result(code)
      import
      integer(c_int32_t), value :: counts
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_bias(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_nonnegative(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_set_precision(solver, precision) bind(c) result(code)
      import
      integer(c_int32_t), value :: precision
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_completion_get_model(solver, with_seen, model) bind(c) result(code)
      import
      integer(c_int32_t), value :: with_seen
      type(c_ptr), value :: solver
      type(c_ptr), intent(out) :: model
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_set_dense(solver, rows, cols, stride, values, value_type) bind(c, &
        name="dfx_regression_set_dense") result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int64_t), value :: stride
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: solver
      type(*), intent(in) :: values(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_set_sparse(solver, rows, cols, starts, start_type, row_indices, &
        values, value_type) bind(c, name="dfx_regression_set_sparse") result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int32_t), value :: start_type
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: solver
      type(*), intent(in) :: starts(*)
      integer(c_int32_t), intent(in) :: row_indices(*)
      type(*), intent(in) :: values(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_set_targets(solver, count, targets, target_type) bind(c, &
        name="dfx_regression_set_targets") result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: target_type
      type(c_ptr), value :: solver
      type(*), intent(in) :: targets(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_set_weights(solver, count, weights, weight_type) bind(c, &
        name="dfx_regression_set_weights") result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: weight_type
      type(c_ptr), value :: solver
      type(*), intent(in) :: weights(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_set_offsets(solver, count, offsets, offset_type) bind(c, &
        name="dfx_regression_set_offsets") result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: offset_type
      type(c_ptr), value :: solver
      type(*), intent(in) :: offsets(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_alpha(solver, alpha) bind(c) result(code)
      import
      real(c_double), value :: alpha
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_alpha_ratio(solver, ratio) bind(c) result(code)
      import
      real(c_double), value :: ratio
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_choose_alpha(solver, folds, path_length) bind(c) result(code)
      import
      integer(c_int32_t), value :: folds
      integer(c_int32_t), value :: path_length
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_fold_ids(solver, count, ids) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: ids(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_selection(solver, selection) bind(c) result(code)
      import
      integer(c_int32_t), value :: selection
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_measure(solver, measure) bind(c) result(code)
      import
      integer(c_int32_t), value :: measure
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_l1_ratios(solver, count, l1_ratios) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: l1_ratios(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_get_validation(solver, alphas, errors, standard_errors) bind(c) &
        result(code)
      import
      type(c_ptr), value :: solver
      real(c_double), intent(out), optional :: alphas(*)
      real(c_double), intent(out), optional :: errors(*)
      real(c_double), intent(out), optional :: standard_errors(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_path(solver, count, alphas) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in), optional :: alphas(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_get_path_model(solver, index, alpha, model) bind(c) result(code)
      import
      integer(c_int32_t), value :: index
      type(c_ptr), value :: solver
      real(c_double), intent(out), optional :: alpha
      type(c_ptr), intent(out) :: model
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_l1_ratio(solver, l1_ratio) bind(c) result(code)
      import
      real(c_double), value :: l1_ratio
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_loss(solver, loss) bind(c) result(code)
      import
      integer(c_int32_t), value :: loss
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_penalty(solver, penalty, concavity) bind(c) result(code)
      import
      integer(c_int32_t), value :: penalty
      real(c_double), value :: concavity
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_bounds(solver, count, lower, upper) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in), optional :: lower(*)
      real(c_double), intent(in), optional :: upper(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_groups(solver, count, groups) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: groups(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_penalty_weights(solver, count, weights) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: weights(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_intercept(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_standardize(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_set_positive(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_regression_get_model(solver, model) bind(c) result(code)
      import
      type(c_ptr), value :: solver
      type(c_ptr), intent(out) :: model
      integer(c_int32_t) :: code
    end function

    function dfx_graph_add_blocks(solver, count, size, start) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: size
      type(c_ptr), value :: solver
      real(c_double), intent(in), optional :: start(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_add_residuals(solver, count, arity, blocks, inputs, outputs, residual, &
        has_jacobian, context) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: arity
      integer(c_int32_t), value :: inputs
      integer(c_int32_t), value :: outputs
      procedure(dfx_residual_fn) :: residual
      integer(c_int32_t), value :: has_jacobian
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: blocks(*)
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_add_terms(solver, count, arity, blocks, inputs, evaluate, has_gradient, &
        context) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: arity
      integer(c_int32_t), value :: inputs
      procedure(dfx_evaluate_fn) :: evaluate
      integer(c_int32_t), value :: has_gradient
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: blocks(*)
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_term_weights(solver, first, count, weights) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: weights(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_term_information(solver, first, count, outputs, matrices) bind(c) &
        result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: outputs
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: matrices(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_term_loss(solver, first, count, loss, scale) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: loss
      real(c_double), value :: scale
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_quadratic(solver, size, starts, indices, values, linear, blocks, &
        block_sizes) bind(c) result(code)
      import
      integer(c_int32_t), value :: size
      integer(c_int32_t), value :: blocks
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: starts(*)
      integer(c_int32_t), intent(in) :: indices(*)
      real(c_double), intent(in) :: values(*)
      real(c_double), intent(in) :: linear(*)
      integer(c_int32_t), intent(in), optional :: block_sizes(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_linear(solver, count, linear) bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: linear(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_structure(solver, agents, blocks, block_sizes, starts, neighbours, &
        owners) bind(c) result(code)
      import
      integer(c_int32_t), value :: agents
      integer(c_int32_t), value :: blocks
      type(c_ptr), value :: solver
      integer(c_int32_t), intent(in) :: block_sizes(*)
      integer(c_int32_t), intent(in) :: starts(*)
      integer(c_int32_t), intent(in) :: neighbours(*)
      integer(c_int32_t), intent(in), optional :: owners(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_evaluate(solver, evaluate, context) bind(c) result(code)
      import
      procedure(dfx_evaluate_fn) :: evaluate
      type(c_ptr), value :: solver
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_term_hessian(solver, hessian, context) bind(c) result(code)
      import
      procedure(dfx_term_hessian_fn), optional :: hessian
      type(c_ptr), value :: solver
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_hessian(solver, hessian, context) bind(c) result(code)
      import
      procedure(dfx_hessian_fn), optional :: hessian
      type(c_ptr), value :: solver
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_curvature(solver, curvature, context) bind(c) result(code)
      import
      procedure(dfx_curvature_fn), optional :: curvature
      type(c_ptr), value :: solver
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_response(solver, response, context) bind(c) result(code)
      import
      procedure(dfx_response_fn), optional :: response
      type(c_ptr), value :: solver
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_elastic_net(solver, first, count, l1, squared_l2) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      real(c_double), value :: l1
      real(c_double), value :: squared_l2
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_l2(solver, first, count, weight) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      real(c_double), value :: weight
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_prox(solver, first, count, penalty, prox, context) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      procedure(dfx_penalty_fn) :: penalty
      procedure(dfx_prox_fn) :: prox
      type(c_ptr), value :: solver
      type(c_ptr), value :: context
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_bounds(solver, first, count, size, lower, upper) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: size
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: lower(*)
      real(c_double), intent(in) :: upper(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_all_bounds(solver, count, lower, upper) bind(c) result(code)
      import
      integer(c_int64_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: lower(*)
      real(c_double), intent(in) :: upper(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_fix_blocks(solver, first, count) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_ball(solver, first, count, size, centre, radius) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: size
      real(c_double), value :: radius
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: centre(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_simplex(solver, first, count, total) bind(c) result(code)
      import
      integer(c_int32_t), value :: first
      integer(c_int32_t), value :: count
      real(c_double), value :: total
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_surrogate(solver, surrogate) bind(c) result(code)
      import
      integer(c_int32_t), value :: surrogate
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_correction(solver, enabled) bind(c) result(code)
      import
      integer(c_int32_t), value :: enabled
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_tau(solver, tau) bind(c) result(code)
      import
      real(c_double), value :: tau
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_stepsize(solver, stepsize) bind(c) result(code)
      import
      real(c_double), value :: stepsize
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_guaranteed(solver, lipschitz) bind(c) result(code)
      import
      real(c_double), value :: lipschitz
      type(c_ptr), value :: solver
      integer(c_int32_t) :: code
    end function

    function dfx_graph_set_point(solver, count, point) bind(c) result(code)
      import
      integer(c_int64_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: point(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_get_point(solver, count, point) bind(c) result(code)
      import
      integer(c_int64_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(out) :: point(*)
      integer(c_int32_t) :: code
    end function

    function dfx_graph_check_gradients(solver, count, point) bind(c) result(code)
      import
      integer(c_int64_t), value :: count
      type(c_ptr), value :: solver
      real(c_double), intent(in) :: point(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_model_load(model, base, path) bind(c, name="dfx_model_load") result(code)
      import
      integer(c_int32_t), value :: base
      type(c_ptr), intent(out) :: model
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_model_save(model, path) bind(c, name="dfx_model_save") result(code)
      import
      type(c_ptr), value :: model
      character(kind=c_char), intent(in) :: path(*)
      integer(c_int32_t) :: code
    end function

    function dfx_model_destroy(model) bind(c) result(code)
      import
      type(c_ptr), intent(inout) :: model
      integer(c_int32_t) :: code
    end function

    function dfx_model_kind(model, kind) bind(c) result(code)
      import
      type(c_ptr), value :: model
      integer(c_int32_t), intent(out) :: kind
      integer(c_int32_t) :: code
    end function

    function dfx_model_set_threads(model, threads) bind(c) result(code)
      import
      integer(c_int32_t), value :: threads
      type(c_ptr), value :: model
      integer(c_int32_t) :: code
    end function

    function c_dfx_completion_model_create(model, base, rows, cols, rank, row_factors, &
        col_factors, offset, row_biases, col_biases) bind(c, name="dfx_completion_model_create") &
        result(code)
      import
      integer(c_int32_t), value :: base
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int32_t), value :: rank
      real(c_double), value :: offset
      type(c_ptr), intent(out) :: model
      real(c_double), intent(in) :: row_factors(*)
      real(c_double), intent(in) :: col_factors(*)
      real(c_double), intent(in), optional :: row_biases(*)
      real(c_double), intent(in), optional :: col_biases(*)
      integer(c_int32_t) :: code
    end function

    function dfx_completion_shape(model, rows, cols, rank) bind(c) result(code)
      import
      type(c_ptr), value :: model
      integer(c_int32_t), intent(out) :: rows
      integer(c_int32_t), intent(out) :: cols
      integer(c_int32_t), intent(out) :: rank
      integer(c_int32_t) :: code
    end function

    function dfx_completion_factors(model, row_factors, col_factors) bind(c) result(code)
      import
      type(c_ptr), value :: model
      real(c_double), intent(out), optional :: row_factors(*)
      real(c_double), intent(out), optional :: col_factors(*)
      integer(c_int32_t) :: code
    end function

    function dfx_completion_biases(model, offset, row_biases, col_biases) bind(c) result(code)
      import
      type(c_ptr), value :: model
      real(c_double), intent(out), optional :: offset
      real(c_double), intent(out), optional :: row_biases(*)
      real(c_double), intent(out), optional :: col_biases(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_completion_row_id(model, row, id) bind(c, name="dfx_completion_row_id") &
        result(code)
      import
      integer(c_int32_t), value :: row
      type(c_ptr), value :: model
      type(c_ptr), intent(out) :: id
      integer(c_int32_t) :: code
    end function

    function c_dfx_completion_col_id(model, col, id) bind(c, name="dfx_completion_col_id") &
        result(code)
      import
      integer(c_int32_t), value :: col
      type(c_ptr), value :: model
      type(c_ptr), intent(out) :: id
      integer(c_int32_t) :: code
    end function

    function dfx_completion_predict(model, count, row_indices, col_indices, predictions) bind(c) &
        result(code)
      import
      integer(c_int64_t), value :: count
      type(c_ptr), value :: model
      integer(c_int32_t), intent(in) :: row_indices(*)
      integer(c_int32_t), intent(in) :: col_indices(*)
      real(c_double), intent(out) :: predictions(*)
      integer(c_int32_t) :: code
    end function

    function dfx_completion_recommend(model, count, row_indices, top, best_cols, predictions) &
        bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: top
      type(c_ptr), value :: model
      integer(c_int32_t), intent(in) :: row_indices(*)
      integer(c_int32_t), intent(out) :: best_cols(*)
      real(c_double), intent(out), optional :: predictions(*)
      integer(c_int32_t) :: code
    end function

    function dfx_completion_similar(model, count, col_indices, top, best_cols, similarities) &
        bind(c) result(code)
      import
      integer(c_int32_t), value :: count
      integer(c_int32_t), value :: top
      type(c_ptr), value :: model
      integer(c_int32_t), intent(in) :: col_indices(*)
      integer(c_int32_t), intent(out) :: best_cols(*)
      real(c_double), intent(out) :: similarities(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_completion_fold_in(model, rows, count, row_indices, col_indices, values, &
        weights, value_type, folded) bind(c, name="dfx_completion_fold_in") result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int64_t), value :: count
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: model
      integer(c_int32_t), intent(in) :: row_indices(*)
      integer(c_int32_t), intent(in) :: col_indices(*)
      type(*), intent(in) :: values(*)
      type(*), intent(in), optional :: weights(*)
      type(c_ptr), intent(out) :: folded
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_model_create(model, base, loss, features, coefficients, intercept) &
        bind(c, name="dfx_regression_model_create") result(code)
      import
      integer(c_int32_t), value :: base
      integer(c_int32_t), value :: loss
      integer(c_int32_t), value :: features
      real(c_double), value :: intercept
      type(c_ptr), intent(out) :: model
      real(c_double), intent(in) :: coefficients(*)
      integer(c_int32_t) :: code
    end function

    function dfx_regression_features(model, features) bind(c) result(code)
      import
      type(c_ptr), value :: model
      integer(c_int32_t), intent(out) :: features
      integer(c_int32_t) :: code
    end function

    function dfx_regression_coefficients(model, coefficients, intercept) bind(c) result(code)
      import
      type(c_ptr), value :: model
      real(c_double), intent(out), optional :: coefficients(*)
      real(c_double), intent(out), optional :: intercept
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_predict_dense(model, rows, cols, stride, values, value_type, &
        predictions) bind(c, name="dfx_regression_predict_dense") result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int64_t), value :: stride
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: model
      type(*), intent(in) :: values(*)
      real(c_double), intent(out) :: predictions(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_regression_predict_sparse(model, rows, cols, starts, start_type, row_indices, &
        values, value_type, predictions) bind(c, name="dfx_regression_predict_sparse") &
        result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int32_t), value :: start_type
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: model
      type(*), intent(in) :: starts(*)
      integer(c_int32_t), intent(in) :: row_indices(*)
      type(*), intent(in) :: values(*)
      real(c_double), intent(out) :: predictions(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_multinomial_model_create(model, base, classes, features, coefficients, &
        intercepts) bind(c, name="dfx_multinomial_model_create") result(code)
      import
      integer(c_int32_t), value :: base
      integer(c_int32_t), value :: classes
      integer(c_int32_t), value :: features
      type(c_ptr), intent(out) :: model
      real(c_double), intent(in) :: coefficients(*)
      real(c_double), intent(in) :: intercepts(*)
      integer(c_int32_t) :: code
    end function

    function dfx_multinomial_classes(model, classes) bind(c) result(code)
      import
      type(c_ptr), value :: model
      integer(c_int32_t), intent(out) :: classes
      integer(c_int32_t) :: code
    end function

    function dfx_multinomial_coefficients(model, coefficients, intercepts) bind(c) result(code)
      import
      type(c_ptr), value :: model
      real(c_double), intent(out), optional :: coefficients(*)
      real(c_double), intent(out), optional :: intercepts(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_multinomial_predict_dense(model, rows, cols, stride, values, value_type, &
        probabilities) bind(c, name="dfx_multinomial_predict_dense") result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int64_t), value :: stride
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: model
      type(*), intent(in) :: values(*)
      real(c_double), intent(out) :: probabilities(*)
      integer(c_int32_t) :: code
    end function

    function c_dfx_multinomial_predict_sparse(model, rows, cols, starts, start_type, row_indices, &
        values, value_type, probabilities) bind(c, name="dfx_multinomial_predict_sparse") &
        result(code)
      import
      integer(c_int32_t), value :: rows
      integer(c_int32_t), value :: cols
      integer(c_int32_t), value :: start_type
      integer(c_int32_t), value :: value_type
      type(c_ptr), value :: model
      type(*), intent(in) :: starts(*)
      integer(c_int32_t), intent(in) :: row_indices(*)
      type(*), intent(in) :: values(*)
      real(c_double), intent(out) :: probabilities(*)
      integer(c_int32_t) :: code
    end function
  end interface

  interface dfx_completion_set_entries
    module procedure dfx_completion_set_entries_f32, dfx_completion_set_entries_f64
  end interface

  interface dfx_completion_set_values
    module procedure dfx_completion_set_values_f32, dfx_completion_set_values_f64
  end interface

  interface dfx_completion_set_weights
    module procedure dfx_completion_set_weights_f32, dfx_completion_set_weights_f64
  end interface

  interface dfx_regression_set_dense
    module procedure dfx_regression_set_dense_f32, dfx_regression_set_dense_f64
  end interface

  interface dfx_regression_set_sparse
    module procedure dfx_regression_set_sparse_i32_f32, dfx_regression_set_sparse_i32_f64, &
        dfx_regression_set_sparse_i64_f32, dfx_regression_set_sparse_i64_f64
  end interface

  interface dfx_regression_set_targets
    module procedure dfx_regression_set_targets_f32, dfx_regression_set_targets_f64
  end interface

  interface dfx_regression_set_weights
    module procedure dfx_regression_set_weights_f32, dfx_regression_set_weights_f64
  end interface

  interface dfx_regression_set_offsets
    module procedure dfx_regression_set_offsets_f32, dfx_regression_set_offsets_f64
  end interface

  interface dfx_completion_fold_in
    module procedure dfx_completion_fold_in_f32, dfx_completion_fold_in_f64
  end interface

  interface dfx_regression_predict_dense
    module procedure dfx_regression_predict_dense_f32, dfx_regression_predict_dense_f64
  end interface

  interface dfx_regression_predict_sparse
    module procedure dfx_regression_predict_sparse_i32_f32, dfx_regression_predict_sparse_i32_f64, &
        dfx_regression_predict_sparse_i64_f32, dfx_regression_predict_sparse_i64_f64
  end interface

  interface dfx_multinomial_predict_dense
    module procedure dfx_multinomial_predict_dense_f32, dfx_multinomial_predict_dense_f64
  end interface

  interface dfx_multinomial_predict_sparse
    module procedure dfx_multinomial_predict_sparse_i32_f32, &
        dfx_multinomial_predict_sparse_i32_f64, dfx_multinomial_predict_sparse_i64_f32, &
        dfx_multinomial_predict_sparse_i64_f64
  end interface

  private :: c_dfx_version, c_dfx_last_error, c_dfx_status_name, c_dfx_completion_create, &
      c_dfx_regression_create, c_dfx_graph_create, c_dfx_report_number, c_dfx_report_text, &
      c_dfx_report_key, c_dfx_report_warning, c_dfx_completion_set_entries, &
      dfx_completion_set_entries_f32, dfx_completion_set_entries_f64, c_dfx_completion_set_values, &
      dfx_completion_set_values_f32, dfx_completion_set_values_f64, c_dfx_completion_set_weights, &
      dfx_completion_set_weights_f32, dfx_completion_set_weights_f64, c_dfx_regression_set_dense, &
      dfx_regression_set_dense_f32, dfx_regression_set_dense_f64, c_dfx_regression_set_sparse, &
      dfx_regression_set_sparse_i32_f32, dfx_regression_set_sparse_i32_f64, &
      dfx_regression_set_sparse_i64_f32, dfx_regression_set_sparse_i64_f64, &
      c_dfx_regression_set_targets, dfx_regression_set_targets_f32, &
      dfx_regression_set_targets_f64, c_dfx_regression_set_weights, &
      dfx_regression_set_weights_f32, dfx_regression_set_weights_f64, &
      c_dfx_regression_set_offsets, dfx_regression_set_offsets_f32, &
      dfx_regression_set_offsets_f64, c_dfx_model_load, c_dfx_model_save, &
      c_dfx_completion_model_create, c_dfx_completion_row_id, c_dfx_completion_col_id, &
      c_dfx_completion_fold_in, dfx_completion_fold_in_f32, dfx_completion_fold_in_f64, &
      c_dfx_regression_model_create, c_dfx_regression_predict_dense, &
      dfx_regression_predict_dense_f32, dfx_regression_predict_dense_f64, &
      c_dfx_regression_predict_sparse, dfx_regression_predict_sparse_i32_f32, &
      dfx_regression_predict_sparse_i32_f64, dfx_regression_predict_sparse_i64_f32, &
      dfx_regression_predict_sparse_i64_f64, c_dfx_multinomial_model_create, &
      c_dfx_multinomial_predict_dense, dfx_multinomial_predict_dense_f32, &
      dfx_multinomial_predict_dense_f64, c_dfx_multinomial_predict_sparse, &
      dfx_multinomial_predict_sparse_i32_f32, dfx_multinomial_predict_sparse_i32_f64, &
      dfx_multinomial_predict_sparse_i64_f32, dfx_multinomial_predict_sparse_i64_f64

contains

  function dfx_version() result(text)
    character(:), allocatable :: text
    text = to_string(c_dfx_version())
  end function

  function dfx_last_error() result(text)
    character(:), allocatable :: text
    text = to_string(c_dfx_last_error())
  end function

  function dfx_status_name(status) result(text)
    integer(c_int32_t), value :: status
    character(:), allocatable :: text
    text = to_string(c_dfx_status_name(status))
  end function

  function dfx_completion_create(solver) result(code)
    type(c_ptr), intent(out) :: solver
    integer(c_int32_t) :: code
    code = c_dfx_completion_create(solver, 1_c_int32_t)
  end function

  function dfx_regression_create(solver) result(code)
    type(c_ptr), intent(out) :: solver
    integer(c_int32_t) :: code
    code = c_dfx_regression_create(solver, 1_c_int32_t)
  end function

  function dfx_graph_create(solver) result(code)
    type(c_ptr), intent(out) :: solver
    integer(c_int32_t) :: code
    code = c_dfx_graph_create(solver, 1_c_int32_t)
  end function

  function dfx_report_number(solver, key, value) result(code)
    type(c_ptr), value :: solver
    character(*), intent(in) :: key
    real(c_double), intent(out) :: value
    integer(c_int32_t) :: code
    code = c_dfx_report_number(solver, trim(key) // c_null_char, value)
  end function

  function dfx_report_text(solver, key, text) result(code)
    type(c_ptr), value :: solver
    character(*), intent(in) :: key
    character(:), allocatable, intent(out) :: text
    type(c_ptr) :: found
    integer(c_int32_t) :: code
    code = c_dfx_report_text(solver, trim(key) // c_null_char, found)
    if (code /= DFX_OK) found = c_null_ptr
    text = to_string(found)
  end function

  function dfx_report_key(solver, position, key) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: position
    character(:), allocatable, intent(out) :: key
    type(c_ptr) :: found
    integer(c_int32_t) :: code
    code = c_dfx_report_key(solver, position, found)
    if (code /= DFX_OK) found = c_null_ptr
    key = to_string(found)
  end function

  function dfx_report_warning(solver, position, text) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: position
    character(:), allocatable, intent(out) :: text
    type(c_ptr) :: found
    integer(c_int32_t) :: code
    code = c_dfx_report_warning(solver, position, found)
    if (code /= DFX_OK) found = c_null_ptr
    text = to_string(found)
  end function

  function dfx_completion_set_entries_f32(solver, rows, cols, count, row_indices, col_indices, &
      values) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: count
    integer(c_int32_t), pointer, contiguous, intent(in) :: row_indices(:)
    integer(c_int32_t), pointer, contiguous, intent(in) :: col_indices(:)
    real(c_float), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_completion_set_entries(solver, rows, cols, count, row_indices, col_indices, &
        values, DFX_F32)
  end function

  function dfx_completion_set_entries_f64(solver, rows, cols, count, row_indices, col_indices, &
      values) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: count
    integer(c_int32_t), pointer, contiguous, intent(in) :: row_indices(:)
    integer(c_int32_t), pointer, contiguous, intent(in) :: col_indices(:)
    real(c_double), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_completion_set_entries(solver, rows, cols, count, row_indices, col_indices, &
        values, DFX_F64)
  end function

  function dfx_completion_set_values_f32(solver, count, values) result(code)
    type(c_ptr), value :: solver
    integer(c_int64_t), value :: count
    real(c_float), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_completion_set_values(solver, count, values, DFX_F32)
  end function

  function dfx_completion_set_values_f64(solver, count, values) result(code)
    type(c_ptr), value :: solver
    integer(c_int64_t), value :: count
    real(c_double), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_completion_set_values(solver, count, values, DFX_F64)
  end function

  function dfx_completion_set_weights_f32(solver, count, weights) result(code)
    type(c_ptr), value :: solver
    integer(c_int64_t), value :: count
    real(c_float), pointer, contiguous, intent(in) :: weights(:)
    integer(c_int32_t) :: code
    code = c_dfx_completion_set_weights(solver, count, weights, DFX_F32)
  end function

  function dfx_completion_set_weights_f64(solver, count, weights) result(code)
    type(c_ptr), value :: solver
    integer(c_int64_t), value :: count
    real(c_double), pointer, contiguous, intent(in) :: weights(:)
    integer(c_int32_t) :: code
    code = c_dfx_completion_set_weights(solver, count, weights, DFX_F64)
  end function

  function dfx_regression_set_dense_f32(solver, rows, cols, stride, values) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: stride
    real(c_float), pointer, contiguous, intent(in) :: values(:, :)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_dense(solver, rows, cols, stride, values, DFX_F32)
  end function

  function dfx_regression_set_dense_f64(solver, rows, cols, stride, values) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: stride
    real(c_double), pointer, contiguous, intent(in) :: values(:, :)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_dense(solver, rows, cols, stride, values, DFX_F64)
  end function

  function dfx_regression_set_sparse_i32_f32(solver, rows, cols, starts, row_indices, values) &
      result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int32_t), pointer, contiguous, intent(in) :: starts(:)
    integer(c_int32_t), pointer, contiguous, intent(in) :: row_indices(:)
    real(c_float), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_sparse(solver, rows, cols, starts, DFX_I32, row_indices, values, &
        DFX_F32)
  end function

  function dfx_regression_set_sparse_i32_f64(solver, rows, cols, starts, row_indices, values) &
      result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int32_t), pointer, contiguous, intent(in) :: starts(:)
    integer(c_int32_t), pointer, contiguous, intent(in) :: row_indices(:)
    real(c_double), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_sparse(solver, rows, cols, starts, DFX_I32, row_indices, values, &
        DFX_F64)
  end function

  function dfx_regression_set_sparse_i64_f32(solver, rows, cols, starts, row_indices, values) &
      result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), pointer, contiguous, intent(in) :: starts(:)
    integer(c_int32_t), pointer, contiguous, intent(in) :: row_indices(:)
    real(c_float), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_sparse(solver, rows, cols, starts, DFX_I64, row_indices, values, &
        DFX_F32)
  end function

  function dfx_regression_set_sparse_i64_f64(solver, rows, cols, starts, row_indices, values) &
      result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), pointer, contiguous, intent(in) :: starts(:)
    integer(c_int32_t), pointer, contiguous, intent(in) :: row_indices(:)
    real(c_double), pointer, contiguous, intent(in) :: values(:)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_sparse(solver, rows, cols, starts, DFX_I64, row_indices, values, &
        DFX_F64)
  end function

  function dfx_regression_set_targets_f32(solver, count, targets) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: count
    real(c_float), intent(in) :: targets(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_targets(solver, count, targets, DFX_F32)
  end function

  function dfx_regression_set_targets_f64(solver, count, targets) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: count
    real(c_double), intent(in) :: targets(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_targets(solver, count, targets, DFX_F64)
  end function

  function dfx_regression_set_weights_f32(solver, count, weights) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: count
    real(c_float), intent(in) :: weights(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_weights(solver, count, weights, DFX_F32)
  end function

  function dfx_regression_set_weights_f64(solver, count, weights) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: count
    real(c_double), intent(in) :: weights(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_weights(solver, count, weights, DFX_F64)
  end function

  function dfx_regression_set_offsets_f32(solver, count, offsets) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: count
    real(c_float), intent(in) :: offsets(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_offsets(solver, count, offsets, DFX_F32)
  end function

  function dfx_regression_set_offsets_f64(solver, count, offsets) result(code)
    type(c_ptr), value :: solver
    integer(c_int32_t), value :: count
    real(c_double), intent(in) :: offsets(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_set_offsets(solver, count, offsets, DFX_F64)
  end function

  function dfx_model_load(model, path) result(code)
    type(c_ptr), intent(out) :: model
    character(*), intent(in) :: path
    integer(c_int32_t) :: code
    code = c_dfx_model_load(model, 1_c_int32_t, trim(path) // c_null_char)
  end function

  function dfx_model_save(model, path) result(code)
    type(c_ptr), value :: model
    character(*), intent(in) :: path
    integer(c_int32_t) :: code
    code = c_dfx_model_save(model, trim(path) // c_null_char)
  end function

  function dfx_completion_model_create(model, rows, cols, rank, row_factors, col_factors, offset, &
      row_biases, col_biases) result(code)
    type(c_ptr), intent(out) :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int32_t), value :: rank
    real(c_double), intent(in) :: row_factors(*)
    real(c_double), intent(in) :: col_factors(*)
    real(c_double), value :: offset
    real(c_double), intent(in), optional :: row_biases(*)
    real(c_double), intent(in), optional :: col_biases(*)
    integer(c_int32_t) :: code
    code = c_dfx_completion_model_create(model, 1_c_int32_t, rows, cols, rank, row_factors, &
        col_factors, offset, row_biases, col_biases)
  end function

  function dfx_completion_row_id(model, row, id) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: row
    character(:), allocatable, intent(out) :: id
    type(c_ptr) :: found
    integer(c_int32_t) :: code
    code = c_dfx_completion_row_id(model, row, found)
    if (code /= DFX_OK) found = c_null_ptr
    id = to_string(found)
  end function

  function dfx_completion_col_id(model, col, id) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: col
    character(:), allocatable, intent(out) :: id
    type(c_ptr) :: found
    integer(c_int32_t) :: code
    code = c_dfx_completion_col_id(model, col, found)
    if (code /= DFX_OK) found = c_null_ptr
    id = to_string(found)
  end function

  function dfx_completion_fold_in_f32(model, rows, count, row_indices, col_indices, values, &
      weights, folded) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int64_t), value :: count
    integer(c_int32_t), intent(in) :: row_indices(*)
    integer(c_int32_t), intent(in) :: col_indices(*)
    real(c_float), intent(in) :: values(*)
    real(c_float), intent(in), optional :: weights(*)
    type(c_ptr), intent(out) :: folded
    integer(c_int32_t) :: code
    code = c_dfx_completion_fold_in(model, rows, count, row_indices, col_indices, values, weights, &
        DFX_F32, folded)
  end function

  function dfx_completion_fold_in_f64(model, rows, count, row_indices, col_indices, values, &
      weights, folded) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int64_t), value :: count
    integer(c_int32_t), intent(in) :: row_indices(*)
    integer(c_int32_t), intent(in) :: col_indices(*)
    real(c_double), intent(in) :: values(*)
    real(c_double), intent(in), optional :: weights(*)
    type(c_ptr), intent(out) :: folded
    integer(c_int32_t) :: code
    code = c_dfx_completion_fold_in(model, rows, count, row_indices, col_indices, values, weights, &
        DFX_F64, folded)
  end function

  function dfx_regression_model_create(model, loss, features, coefficients, intercept) &
      result(code)
    type(c_ptr), intent(out) :: model
    integer(c_int32_t), value :: loss
    integer(c_int32_t), value :: features
    real(c_double), intent(in) :: coefficients(*)
    real(c_double), value :: intercept
    integer(c_int32_t) :: code
    code = c_dfx_regression_model_create(model, 1_c_int32_t, loss, features, coefficients, &
        intercept)
  end function

  function dfx_regression_predict_dense_f32(model, rows, cols, stride, values, predictions) &
      result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: stride
    real(c_float), intent(in) :: values(stride, *)
    real(c_double), intent(out) :: predictions(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_predict_dense(model, rows, cols, stride, values, DFX_F32, predictions)
  end function

  function dfx_regression_predict_dense_f64(model, rows, cols, stride, values, predictions) &
      result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: stride
    real(c_double), intent(in) :: values(stride, *)
    real(c_double), intent(out) :: predictions(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_predict_dense(model, rows, cols, stride, values, DFX_F64, predictions)
  end function

  function dfx_regression_predict_sparse_i32_f32(model, rows, cols, starts, row_indices, values, &
      predictions) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int32_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_float), intent(in) :: values(*)
    real(c_double), intent(out) :: predictions(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_predict_sparse(model, rows, cols, starts, DFX_I32, row_indices, &
        values, DFX_F32, predictions)
  end function

  function dfx_regression_predict_sparse_i32_f64(model, rows, cols, starts, row_indices, values, &
      predictions) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int32_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_double), intent(in) :: values(*)
    real(c_double), intent(out) :: predictions(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_predict_sparse(model, rows, cols, starts, DFX_I32, row_indices, &
        values, DFX_F64, predictions)
  end function

  function dfx_regression_predict_sparse_i64_f32(model, rows, cols, starts, row_indices, values, &
      predictions) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_float), intent(in) :: values(*)
    real(c_double), intent(out) :: predictions(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_predict_sparse(model, rows, cols, starts, DFX_I64, row_indices, &
        values, DFX_F32, predictions)
  end function

  function dfx_regression_predict_sparse_i64_f64(model, rows, cols, starts, row_indices, values, &
      predictions) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_double), intent(in) :: values(*)
    real(c_double), intent(out) :: predictions(*)
    integer(c_int32_t) :: code
    code = c_dfx_regression_predict_sparse(model, rows, cols, starts, DFX_I64, row_indices, &
        values, DFX_F64, predictions)
  end function

  function dfx_multinomial_model_create(model, classes, features, coefficients, intercepts) &
      result(code)
    type(c_ptr), intent(out) :: model
    integer(c_int32_t), value :: classes
    integer(c_int32_t), value :: features
    real(c_double), intent(in) :: coefficients(*)
    real(c_double), intent(in) :: intercepts(*)
    integer(c_int32_t) :: code
    code = c_dfx_multinomial_model_create(model, 1_c_int32_t, classes, features, coefficients, &
        intercepts)
  end function

  function dfx_multinomial_predict_dense_f32(model, rows, cols, stride, values, probabilities) &
      result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: stride
    real(c_float), intent(in) :: values(stride, *)
    real(c_double), intent(out) :: probabilities(*)
    integer(c_int32_t) :: code
    code = c_dfx_multinomial_predict_dense(model, rows, cols, stride, values, DFX_F32, &
        probabilities)
  end function

  function dfx_multinomial_predict_dense_f64(model, rows, cols, stride, values, probabilities) &
      result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), value :: stride
    real(c_double), intent(in) :: values(stride, *)
    real(c_double), intent(out) :: probabilities(*)
    integer(c_int32_t) :: code
    code = c_dfx_multinomial_predict_dense(model, rows, cols, stride, values, DFX_F64, &
        probabilities)
  end function

  function dfx_multinomial_predict_sparse_i32_f32(model, rows, cols, starts, row_indices, values, &
      probabilities) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int32_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_float), intent(in) :: values(*)
    real(c_double), intent(out) :: probabilities(*)
    integer(c_int32_t) :: code
    code = c_dfx_multinomial_predict_sparse(model, rows, cols, starts, DFX_I32, row_indices, &
        values, DFX_F32, probabilities)
  end function

  function dfx_multinomial_predict_sparse_i32_f64(model, rows, cols, starts, row_indices, values, &
      probabilities) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int32_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_double), intent(in) :: values(*)
    real(c_double), intent(out) :: probabilities(*)
    integer(c_int32_t) :: code
    code = c_dfx_multinomial_predict_sparse(model, rows, cols, starts, DFX_I32, row_indices, &
        values, DFX_F64, probabilities)
  end function

  function dfx_multinomial_predict_sparse_i64_f32(model, rows, cols, starts, row_indices, values, &
      probabilities) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_float), intent(in) :: values(*)
    real(c_double), intent(out) :: probabilities(*)
    integer(c_int32_t) :: code
    code = c_dfx_multinomial_predict_sparse(model, rows, cols, starts, DFX_I64, row_indices, &
        values, DFX_F32, probabilities)
  end function

  function dfx_multinomial_predict_sparse_i64_f64(model, rows, cols, starts, row_indices, values, &
      probabilities) result(code)
    type(c_ptr), value :: model
    integer(c_int32_t), value :: rows
    integer(c_int32_t), value :: cols
    integer(c_int64_t), intent(in) :: starts(*)
    integer(c_int32_t), intent(in) :: row_indices(*)
    real(c_double), intent(in) :: values(*)
    real(c_double), intent(out) :: probabilities(*)
    integer(c_int32_t) :: code
    code = c_dfx_multinomial_predict_sparse(model, rows, cols, starts, DFX_I64, row_indices, &
        values, DFX_F64, probabilities)
  end function

  function to_string(pointer) result(string)
    type(c_ptr), intent(in) :: pointer
    character(:), allocatable :: string
    character(kind=c_char), pointer :: letters(:)
    interface
      function strlen(pointer) bind(c)
        import
        type(c_ptr), value :: pointer
        integer(c_size_t) :: strlen
      end function
    end interface
    string = ''
    if (.not. c_associated(pointer)) return
    call c_f_pointer(pointer, letters, [strlen(pointer)])
    string = transfer(letters, repeat(' ', size(letters)))
  end function
end module
