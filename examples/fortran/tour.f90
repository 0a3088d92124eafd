! The three kinds of problem from Fortran, each checked against a closed form.
!
!     gfortran $(pkg-config --variable=fortran_module dasyflexa) tour.f90 $(pkg-config --libs dasyflexa)
module callbacks
  use, intrinsic :: iso_c_binding
  implicit none
contains
  ! Agent i's term is 1/2 (x_i - y_i)^2 + 1/2 (x_i - x_{i-1})^2. Many threads may call this at once.
  recursive function evaluate(context, agent, inputs, x, value, gradient) bind(c) result(code)
    type(c_ptr), value :: context
    integer(c_int32_t), value :: agent, inputs
    real(c_double), intent(in) :: x(inputs)
    real(c_double), intent(inout) :: value, gradient(inputs)
    integer(c_int32_t) :: code
    real(c_double), pointer :: y(:)
    real(c_double) :: misfit, jump

    call c_f_pointer(context, y, [agent])
    misfit = x(1) - y(agent)
    jump = x(1) - x(inputs)
    value = (misfit**2 + jump**2) / 2
    gradient(1) = misfit + jump
    gradient(2:) = -jump
    code = 0
  end function

  ! How far a point is from lying at the given range of a beacon: a column of x, y and range.
  recursive function misfit_of_range(context, item, inputs, x, outputs, residuals, jacobian) bind(c) result(code)
    type(c_ptr), value :: context
    integer(c_int32_t), value :: item, inputs, outputs
    real(c_double), intent(in) :: x(inputs)
    real(c_double), intent(inout) :: residuals(outputs), jacobian(inputs, outputs)
    integer(c_int32_t) :: code
    real(c_double), pointer :: beacons(:, :)

    call c_f_pointer(context, beacons, [3, item])
    residuals(1) = norm2(x - beacons(1:2, item)) - beacons(3, item)
    jacobian(:, 1) = (x - beacons(1:2, item)) / norm2(x - beacons(1:2, item))
    code = 0
  end function
end module

program tour
  use dasyflexa
  use callbacks
  implicit none

  call complete_a_table()
  call fit_a_lasso()
  call smooth_a_signal()
  call locate_a_point()

contains

  ! A multiplication table with 3 x 3 missing.
  subroutine complete_a_table()
    integer(c_int32_t), target :: rows(8), cols(8)
    real(c_float), target :: values(8)
    real(c_double) :: prediction(1)
    integer(c_int32_t) :: best(1)
    type(c_ptr) :: solver, model

    rows = [1, 1, 1, 2, 2, 2, 3, 3]
    cols = [1, 2, 3, 1, 2, 3, 1, 2]
    values = real(rows * cols, c_float)
    call check(dfx_completion_create(solver))
    call check(dfx_completion_set_entries(solver, 3, 3, size(values, kind=c_int64_t), rows, cols, values))
    call check(dfx_completion_set_rank(solver, 1))
    call check(dfx_completion_set_lambda(solver, 1d-4))
    call check(dfx_completion_set_bias(solver, 0))
    call solve(solver)

    call check(dfx_completion_get_model(solver, 1, model))
    call check(dfx_completion_recommend(model, 1, [3], 1, best, prediction))
    call expect('the column that row 3 has not seen', real(best(1), c_double), 3d0, 0d0)
    call expect('3 x 3', prediction(1), 9d0, 2d-2)
    call check(dfx_model_destroy(model))
    call check(dfx_destroy(solver))
  end subroutine

  ! With orthogonal columns of unit variance, the LASSO shrinks each coefficient by alpha.
  subroutine fit_a_lasso()
    real(c_double), target :: matrix(4, 2)
    real(c_double) :: w(2), predictions(4), nonzeros
    type(c_ptr) :: solver, model

    matrix(:, 1) = [1, 1, -1, -1]
    matrix(:, 2) = [1, -1, 1, -1]
    call check(dfx_regression_create(solver))
    call check(dfx_regression_set_dense(solver, 4, 2, 4_c_int64_t, matrix))
    call check(dfx_regression_set_targets(solver, 4, matmul(matrix, [3d0, 1d0])))
    call check(dfx_regression_set_alpha(solver, 2d0))
    call check(dfx_set_tolerance(solver, 1d-12))
    call solve(solver)

    call check(dfx_report_number(solver, 'nonzeros', nonzeros))
    call check(dfx_regression_get_model(solver, model))
    call check(dfx_regression_coefficients(model, w))
    call check(dfx_regression_predict_dense(model, 4, 2, 4_c_int64_t, matrix, predictions))
    call expect('nonzeros', nonzeros, 1d0, 0d0)
    call expect('w(1)', w(1), 1d0, 1d-5)
    call expect('the last prediction', predictions(4), -1d0, 1d-5)
    call check(dfx_model_destroy(model))

    ! A whole path in one solve, under a penalty that does not shrink large coefficients.
    call check(dfx_regression_set_penalty(solver, DFX_PENALTY_MCP, 0d0))
    call check(dfx_regression_set_path(solver, 2, [2d0, 0.5d0]))
    call solve(solver)
    call check(dfx_regression_get_path_model(solver, 2, model=model))
    call check(dfx_regression_coefficients(model, w))
    call expect('w(1) under MCP', w(1), 3d0, 1d-5)
    call check(dfx_model_destroy(model))
    call check(dfx_destroy(solver))
  end subroutine

  ! A time-stepping loop: the data change, and each solve starts from the last.
  subroutine smooth_a_signal()
    real(c_double), target :: y(2)
    real(c_double) :: x(2)
    type(c_ptr) :: solver
    integer :: step

    call check(dfx_graph_create(solver))
    call check(dfx_graph_set_structure(solver, 2, 2, block_sizes=[1, 1], starts=[1, 1, 2], neighbours=[1]))
    call check(dfx_graph_set_evaluate(solver, evaluate, c_loc(y)))
    ! Room on the workers for a callback's local arrays, if `ulimit -s` gives too little.
    call check(dfx_set_stack_size(solver, 32 * 2_c_int64_t**20))
    do step = 1, 2
      y = [0d0, 3d0 * step]
      call solve(solver)
      call check(dfx_graph_get_point(solver, 2_c_int64_t, x))
      call expect('x(2)', x(2), 2d0 * step, 1d-5)
    end do
    call check(dfx_destroy(solver))
  end subroutine

  ! A problem built term by term: one block, and a residual for each beacon.
  subroutine locate_a_point()
    real(c_double), target :: beacons(3, 3)
    real(c_double) :: x(2)
    type(c_ptr) :: solver

    beacons = reshape([0, 0, 5, 3, 0, 4, 0, 4, 3], [3, 3])
    call check(dfx_graph_create(solver))
    call check(dfx_graph_add_blocks(solver, count=1, size=2, start=[2d0, 3d0]))
    call check(dfx_graph_add_residuals(solver, count=3, arity=1, blocks=[1, 1, 1], inputs=2, outputs=1, &
                                       residual=misfit_of_range, has_jacobian=1, context=c_loc(beacons)))
    call solve(solver)
    call check(dfx_graph_get_point(solver, 2_c_int64_t, x))
    call expect('x', x(1), 3d0, 1d-4)
    call expect('y', x(2), 4d0, 1d-4)
    call check(dfx_destroy(solver))
  end subroutine

  subroutine solve(solver)
    type(c_ptr), intent(in) :: solver
    integer(c_int32_t) :: status
    character(:), allocatable :: simd

    call check(dfx_solve(solver, status))
    call check(dfx_report_text(solver, 'simd', simd))
    print '(4a)', dfx_status_name(status), ' (', simd, ')'
    if (status /= DFX_CONVERGED) error stop 1
  end subroutine

  subroutine check(code)
    integer(c_int32_t), intent(in) :: code

    if (code == DFX_OK) return
    print '(a)', dfx_last_error()
    error stop 1
  end subroutine

  subroutine expect(what, found, exact, tolerance)
    character(*), intent(in) :: what
    real(c_double), intent(in) :: found, exact, tolerance

    print '(2a, f9.5)', what, ': ', found
    if (.not. abs(found - exact) <= tolerance) error stop 1
  end subroutine
end program
