"""Fits at a series of falling values of alpha."""

import numbers
from typing import Any

import numpy as np
from sklearn.utils import check_X_y

from . import _checks as check
from . import _native
from ._checks import Floats
from ._linear import MATRIX_RULES, Design, Objective
from ._solving import Run, reported, run_for

MOST_ALPHAS = 100_000
# How many values and the last as a share of the first, or else the values.
Grid = tuple[int, float] | list[float]


def grid_for(alphas: Any, n_alphas: Any, eps: Any) -> Grid:
    """`n_alphas` is scikit-learn's earlier name for a count of `alphas`."""
    if alphas is None or isinstance(alphas, numbers.Number):
        name, count = ("alphas", alphas) if n_alphas is None else ("n_alphas", n_alphas)
        count = check.integer(name, 100 if count is None else count, 1, MOST_ALPHAS)
        return count, check.number("eps", eps, most=1.0, above=True)
    values = check.floats("alphas", alphas)
    if values.size == 0:
        raise ValueError("alphas must not be empty")
    return sorted(check.vector("alphas", values, values.size, least=0.0).tolist(), reverse=True)


def solve_path(
    data: tuple[Design, Any, Floats | None],
    objective: Objective,
    run: Run,
    grid: Grid,
    start: tuple[Floats, Floats] | None = None,
) -> list[dict[str, Any]]:
    """The fits, after one warning if any did not converge."""
    design, y, weights = data
    fits = design.solve(_native.path, y, weights, objective, run, grid, start)
    failed = [fit["report"] for fit in fits if fit["report"]["status"] != "converged"]
    if failed:
        first = failed[0]["alpha"]
        reported(f"The path, at {len(failed)} of its values from alpha={first:g},", failed[0])
    return fits


def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    alphas: Any = 100,
    n_alphas: int | None = None,
    precompute: Any = "auto",
    Xy: Any = None,
    copy_X: bool = True,
    coef_init: Any = None,
    verbose: Any = False,
    return_n_iter: bool = False,
    positive: bool = False,
    check_input: bool = True,
    sample_weight: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    random_state: Any = None,
    selection: str = "cyclic",
    n_jobs: int | None = None,
) -> tuple[Any, ...]:
    """The elastic net's path, as `sklearn.linear_model.enet_path`. There is no intercept.

    Parameters
    ----------
    X : array, data frame or sparse matrix of shape (n_samples, n_features)
    y : array of shape (n_samples,)
    alphas : int or array
        The values, or how many. They then fall evenly in logarithm from the least that gives
        no coefficient. `n_alphas` is another name for the count.
    eps : float
        The last of those values, as a share of the first.
    coef_init : array of shape (n_features,), optional
        Where to start.
    return_n_iter : bool
        Also return each fit's sweeps.
    l1_ratio, positive, sample_weight, tol, max_iter, random_state, n_jobs
        As for `ElasticNet`.
    precompute, Xy, copy_X, verbose, check_input, selection
        Accepted, and without effect.

    Returns
    -------
    alphas : ndarray of shape (n_alphas,), descending
    coefs : ndarray of shape (n_features, n_alphas)
    dual_gaps : ndarray of shape (n_alphas,)
    """
    ratio = check.number("l1_ratio", l1_ratio, most=1.0)
    objective = Objective("squared", 0.0, ratio, False, check.flag("positive", positive))
    run = run_for(n_jobs, tol, max_iter, random_state=random_state)
    grid = grid_for(alphas, n_alphas, eps)
    X, y = check_X_y(X, y, **MATRIX_RULES, y_numeric=True)
    start = None
    if coef_init is not None:
        start = check.vector("coef_init", coef_init, X.shape[1]), np.zeros(1)
    data = Design(X, run), y, check.weights(sample_weight, len(y))
    fits = solve_path(data, objective, run, grid, start)
    reports = [fit["report"] for fit in fits]
    found = (
        np.array([report["alpha"] for report in reports]),
        np.array([fit["coef"] for fit in fits]).T,
        np.array([report["duality_gap"] for report in reports], dtype=np.float64),
    )
    return (*found, [max(report["sweeps"], 1) for report in reports]) if return_n_iter else found


def lasso_path(X: Any, y: Any, **options: Any) -> tuple[Any, ...]:
    """The LASSO's path, as `sklearn.linear_model.lasso_path`: `enet_path` with ``l1_ratio=1``."""
    return enet_path(X, y, l1_ratio=1.0, **options)
