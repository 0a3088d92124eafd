"""The squared loss, with alpha chosen by cross-validation."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import RegressorMixin
from sklearn.model_selection import check_cv

from . import _checks as check
from . import _native
from ._checks import Floats, Indices
from ._linear import Design, LinearModel, Objective
from ._paths import Grid, enet_path, grid_for, lasso_path, solve_path
from ._solving import Run

if TYPE_CHECKING:
    from typing_extensions import Self

# Choosing alpha needs far less accuracy than the final fit.
FOLD_TOLERANCE = 1e-4
Split = tuple[NDArray[np.intp], NDArray[np.intp]]
# The values of alpha, and at each of them every split's mean squared error.
Curve = tuple[Floats, Floats]


def splits_of(cv: Any, X: Any, y: Any, groups: Any) -> list[Split]:
    if isinstance(cv, numbers.Number):
        check.integer("cv", cv, 2)
    rows, splitter = np.arange(len(y)), check_cv(cv)
    try:
        splits = [(rows[train], rows[test]) for train, test in splitter.split(X, y, groups)]
    except (IndexError, TypeError, ValueError) as cause:
        raise ValueError(f"cv cannot split the samples: {cause}") from None
    if not splits or not all(train.size and test.size for train, test in splits):
        raise ValueError("cv must give splits that each have samples to train and to test on")
    return splits


def fold_ids(splits: list[Split], samples: int) -> Indices | None:
    """Each sample's fold, if each is tested once, and trained on by all the other splits."""
    tested = np.concatenate([test for _, test in splits])
    for rows in [tested, *map(np.concatenate, splits)]:
        if len(rows) != samples or not np.bincount(rows, minlength=samples).all():
            return None
    ids = np.empty(samples, dtype=np.uint32)
    ids[tested] = np.repeat(np.arange(len(splits)), [len(test) for _, test in splits])
    return ids


def curve_by_splits(
    data: tuple[Design, Any, Floats | None],
    objective: Objective,
    run: Run,
    grid: Grid,
    splits: list[Split],
) -> Curve:
    """For splits that are not folds, such as a time series': a path for each, in turn."""
    design, y, given = data
    weights = np.ones(len(y)) if given is None else given
    if isinstance(grid, tuple):
        largest = solve_path(data, objective, run, (1, 1.0))[0]["report"]["alpha"]
        grid = np.geomspace(largest, largest * grid[1], grid[0]).tolist()
    errors = []
    for train, test in splits:
        own = weights * np.bincount(train, minlength=len(y))
        if not (own.any() and weights[test].any()):
            raise ValueError("sample_weight is all zero on one side of a split of cv")
        fits = solve_path((design, y, own), objective, run, grid)
        coefs, intercepts = (
            np.array([fit[key] for fit in fits]).T for key in ("coef", "intercept")
        )
        residuals = design.X[test] @ coefs + intercepts - check.floats("y", y[test, None])
        errors.append(np.average(residuals**2, axis=0, weights=weights[test]))
    return np.array(grid), np.array(errors).T


class CrossValidated(RegressorMixin, LinearModel):
    l1_ratio: Any
    fit_intercept: bool
    positive: bool

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Choose alpha, and then fit all the samples with it.

        Parameters
        ----------
        X : array, data frame or sparse matrix of shape (n_samples, n_features)
            Floats in Fortran order or in CSC form are read in place. Others are copied.
        y : array of shape (n_samples,)
        sample_weight : array of shape (n_samples,), optional
            They weigh the held-out errors too.
        groups : array of shape (n_samples,), optional
            For a `cv` that needs them, such as `GroupKFold`.
        """
        given = list(self.l1_ratio) if np.ndim(self.l1_ratio) == 1 else [self.l1_ratio]
        ratios = [check.number("l1_ratio", ratio, most=1.0) for ratio in given]
        if not ratios:
            raise ValueError("l1_ratio must not be empty")
        intercept = check.flag("fit_intercept", self.fit_intercept)
        objective = Objective("squared", 0.0, 1.0, intercept, check.flag("positive", self.positive))
        grid, run = grid_for(self.alphas, self.n_alphas, self.eps), self._run()
        design, y = self._training_data(X, y, run, y_numeric=True)
        data = design, y, check.weights(sample_weight, len(y))
        splits = splits_of(self.cv, design.X, y, groups)

        loose = run._replace(tolerance=FOLD_TOLERANCE) if run.tolerance is None else run
        if (ids := fold_ids(splits, len(y))) is None:
            objectives = [objective._replace(l1_ratio=ratio) for ratio in ratios]
            curves = [curve_by_splits(data, own, loose, grid, splits) for own in objectives]
        else:
            problem = objective, loose, grid, ratios, ids
            halves = design.solve(_native.cross_validate, y, data[2], *problem)
            curves = [(np.array(alphas), 2.0 * np.array(losses)) for alphas, losses in halves]
        alphas, errors = (np.array(part) for part in zip(*curves, strict=True))
        path, step = np.unravel_index(errors.mean(axis=2).argmin(), alphas.shape)

        chosen = objective._replace(alpha=float(alphas[path, step]), l1_ratio=ratios[path])
        self._keep(*self._solve(data, chosen, run))
        self.alpha_, self.l1_ratio_ = chosen.alpha, chosen.l1_ratio
        self.alphas_ = alphas if len(ratios) > 1 and isinstance(grid, tuple) else alphas[0]
        self.mse_path_ = errors.squeeze()
        return self

    def predict(self, X: Any) -> Floats:
        """The predicted targets of the rows of `X`."""
        return self._scores(X)


class ElasticNetCV(CrossValidated):
    """`ElasticNet` with a cross-validated alpha, as `sklearn.linear_model.ElasticNetCV`.

    Parameters
    ----------
    l1_ratio : float or list of float
        Of several, the one with the least error is kept.
    alphas : int or array
        The values to try, or how many. They then fall evenly in logarithm from the least that
        gives no coefficient. `n_alphas` is another name for the count.
    eps : float
        The last of those values, as a share of the first.
    cv : int, splitter or iterable of splits, optional
        By default five folds of consecutive samples. The threads share the folds and the values of
        alpha. Splits that are not folds, such as `TimeSeriesSplit`'s, are solved in turn.
    tol : float, optional
        The duality gap at which to stop, relative to the objective. By default it is 1e-4 in the
        folds and 1e-6 in the final fit.
    fit_intercept, max_iter, positive, random_state, n_jobs
        As for `ElasticNet`.
    precompute, copy_X, verbose, selection
        Accepted, and without effect.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        Those with the least mean of the folds' errors.
    alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    mse_path_ : ndarray of shape (n_alphas, n_folds) or (n_l1_ratios, n_alphas, n_folds)
    coef_, intercept_, dual_gap_, n_iter_, report_
        Of the final fit, as for `ElasticNet`.
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        eps: float = 1e-3,
        alphas: Any = 100,
        n_alphas: int | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        cv: Any = None,
        copy_X: bool = True,
        verbose: Any = 0,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio, self.eps, self.alphas, self.n_alphas = l1_ratio, eps, alphas, n_alphas
        self.fit_intercept, self.positive, self.cv = fit_intercept, positive, cv
        self.max_iter, self.tol, self.random_state, self.n_jobs = (
            max_iter,
            tol,
            random_state,
            n_jobs,
        )
        self.precompute, self.copy_X = precompute, copy_X
        self.verbose, self.selection = verbose, selection


class LassoCV(CrossValidated):
    """`Lasso` with a cross-validated alpha, as `sklearn.linear_model.LassoCV`.

    The parameters and attributes are those of `ElasticNetCV`, without `l1_ratio`.
    """

    l1_ratio = 1.0
    path = staticmethod(lasso_path)

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        n_alphas: int | None = None,
        fit_intercept: bool = True,
        precompute: Any = "auto",
        max_iter: int | None = None,
        tol: float | None = None,
        copy_X: bool = True,
        cv: Any = None,
        verbose: Any = False,
        n_jobs: int | None = None,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps, self.alphas, self.n_alphas, self.cv = eps, alphas, n_alphas, cv
        self.fit_intercept, self.positive, self.n_jobs = fit_intercept, positive, n_jobs
        self.max_iter, self.tol, self.random_state = max_iter, tol, random_state
        self.precompute, self.copy_X = precompute, copy_X
        self.verbose, self.selection = verbose, selection
