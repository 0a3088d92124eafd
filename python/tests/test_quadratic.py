"""`minimize_quadratic`, against closed forms and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, lsq_linear
from sklearn.exceptions import ConvergenceWarning

from dasyflexa import minimize_quadratic


def test_a_diagonal_problem_is_a_clipped_soft_threshold(rng):
    diagonal, c, l1, upper = rng.random(50) + 0.5, rng.normal(size=50), *rng.random((2, 50))
    expected = np.clip(-np.sign(c) * np.maximum(np.abs(c) - l1, 0) / diagonal, None, upper)
    for bounds in (None, upper), Bounds(ub=upper), [(None, end) for end in upper]:
        found = minimize_quadratic(sparse.diags_array(diagonal), c, bounds=bounds, l1=l1)
        assert_allclose(found.x, expected, atol=1e-6)
        assert (found.success, found.status) == (True, 0)
        assert found.fun == pytest.approx(
            (diagonal * expected / 2 + c) @ expected + l1 @ abs(expected)
        )


def test_bounded_least_squares_agrees_with_scipy(rng):
    A, b = sparse.random_array((200, 80), density=0.1, rng=rng), rng.normal(size=200)
    expected = lsq_linear(A.toarray(), b, (0, 0.3), method="bvls", tol=1e-13).x
    found = minimize_quadratic(A.T @ A, -A.T @ b, bounds=(0, 0.3))
    assert_allclose(found.x, expected, atol=1e-5)


def test_the_start_decides_between_local_minima():
    for start in [0.5, -9.0], [-0.5, 0.5]:
        found = minimize_quadratic(-np.eye(2), [0, 0], bounds=(-1, 1), x0=start)
        assert found.x.tolist() == np.sign(start).tolist()


def test_the_bounds_of_two_variables_are_never_guessed():
    Q, c = np.eye(2), [9.0, -9.0]
    assert minimize_quadratic(Q, c, bounds=[(0, 1), (2, 3)]).x.tolist() == [0, 3]
    assert minimize_quadratic(Q, -np.array(c), bounds=([0, 1], [2, 3])).x.tolist() == [2, 1]
    with pytest.raises(ValueError, match="bounds could be"):
        minimize_quadratic(Q, c, bounds=((0, 1), (2, 3)))


def test_doubtful_problems_warn():
    with pytest.warns(ConvergenceWarning, match="no lower bound"):
        assert not minimize_quadratic(-np.eye(3), np.ones(3)).success
    with pytest.warns(UserWarning, match="Q is triangular"):
        assert_allclose(minimize_quadratic([[2, 2], [0, 2]], [-3, -3]).x, [1, 1], atol=1e-5)
