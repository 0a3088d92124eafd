"""Sparse quadratics with bounds and an l1 penalty."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, OptimizeResult

from . import _checks as check
from . import _native
from ._arrays import narrowed
from ._checks import Floats
from ._solving import ENDINGS, reported, run_for, warn


def minimize_quadratic(
    Q: Any,
    c: Any,
    *,
    bounds: Any = None,
    l1: Any = 0.0,
    x0: Any = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> OptimizeResult:
    """Minimise ``x·Qx / 2 + c·x + Σ l1·|x|`` within bounds.

    If `Q` is not positive semidefinite, the answer is a stationary point.

    Parameters
    ----------
    Q : sparse matrix or array of shape (n, n)
        All of it, and not one triangle. Only its symmetric part affects the objective.
    c : array of shape (n,)
    bounds : scipy.optimize.Bounds, (lower, upper) or a list of n pairs, optional
        `lower` and `upper` are numbers or arrays. ``None`` or an infinity means no bound.
    l1 : float or array of shape (n,)
    x0 : array of shape (n,), optional
        Where to start. It is projected onto the bounds.
    tol : float, optional
        How far the objective may still fall, relative to its quadratic part: 1e-10 by default.
    max_iter, time_limit, random_state, n_jobs
        As for `MatrixCompletion`.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``success``, ``status`` (0 on success), ``message``, ``nit`` (the
        sweeps) and ``report``. Without success there is also a `ConvergenceWarning`.
    """
    run = run_for(n_jobs, tol, max_iter, time_limit, random_state)
    Q = Q if sparse.issparse(Q) else check.floats("Q", Q)
    if Q.ndim != 2 or Q.shape[0] != Q.shape[1] or Q.shape[0] == 0:
        raise ValueError(f"Q must be a square matrix, but has shape {Q.shape}")
    Q, size = sparse.coo_array(Q), Q.shape[0]
    rows, cols = narrowed("Q", Q.row, size), narrowed("Q", Q.col, size)
    if (rows < cols).any() != (rows > cols).any():
        warn("Q is triangular. If it stands for a symmetric matrix, pass both triangles.")
    weights = for_each("l1", l1, size)
    weights = check.vector("l1", weights, len(weights), least=0.0)
    lower, upper = ends_of(bounds, size)
    penalties = tuple(map(check.borrowable, np.broadcast_arrays(weights, lower, upper)))
    start = None if x0 is None else check.vector("x0", x0, size)
    entries = rows, cols, check.floats("Q", Q.data)
    x, fields = _native.minimize_quadratic(
        entries, check.vector("c", c, size), penalties, start, run
    )
    report = reported("minimize_quadratic", fields)
    result = OptimizeResult()
    result.update(
        x=x,
        fun=report.objective,
        success=report.status == "converged",
        status=list(ENDINGS).index(report.status),
        message=f"The solve {ENDINGS[report.status]}.",
        nit=report.sweeps,
        report=report,
    )
    return result


def for_each(name: str, values: Any, size: int) -> Floats:
    """One number for all the variables, or one for each."""
    array = np.atleast_1d(check.floats(name, values))
    if array.shape not in [(1,), (size,)]:
        raise ValueError(f"{name} must be a number or have shape ({size},), but has {array.shape}")
    return array


def ends_of(bounds: Any, size: int) -> tuple[Floats, Floats]:
    ends: list[Any]
    if isinstance(bounds, Bounds):
        ends = [bounds.lb, bounds.ub]
    elif bounds is None:
        ends = [None, None]
    elif not isinstance(bounds, list | tuple | np.ndarray) or np.isscalar(bounds):
        raise TypeError(f"bounds must be a Bounds, (lower, upper) or a list of pairs: {bounds!r}")
    elif is_pairs(bounds, size):
        ends = [[pair[side] for pair in bounds] for side in (0, 1)]
    elif len(bounds) == 2:
        ends = list(bounds)
    else:
        raise ValueError(f"bounds must be (lower, upper) or {size} pairs")
    lower, upper = (
        for_each("bounds", without_none(end, absent), size)
        for end, absent in zip(ends, (-np.inf, np.inf), strict=True)
    )
    lower, upper = np.broadcast_arrays(lower, upper)
    is_sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not is_sound.all():
        at = is_sound.argmin()
        raise ValueError(f"bounds leave no room for x[{at}]: from {lower[at]} to {upper[at]}")
    return lower, upper


def is_pairs(bounds: Any, size: int) -> bool:
    if len(bounds) != size or not all(np.shape(pair) == (2,) for pair in bounds):
        return False
    # With two variables both forms have one shape, so only their usual spellings are taken.
    if size != 2 or (isinstance(bounds, list) and all(isinstance(end, tuple) for end in bounds)):
        return True
    if isinstance(bounds, tuple) and not any(isinstance(end, tuple) for end in bounds):
        return False
    raise ValueError("bounds could be (lower, upper) or two pairs; pass a scipy.optimize.Bounds")


def without_none(end: Any, absent: float) -> Any:
    if isinstance(end, list | tuple) or (isinstance(end, np.ndarray) and end.dtype == object):
        return [absent if value is None else value for value in end]
    return absent if end is None else end
