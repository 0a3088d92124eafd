"""The squared loss at a given alpha."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from sklearn.base import MultiOutputMixin, RegressorMixin

from . import _checks as check
from ._checks import Floats, Indices
from ._linear import LinearModel, Objective
from ._paths import enet_path, lasso_path

if TYPE_CHECKING:
    from typing_extensions import Self


class LeastSquares(MultiOutputMixin, RegressorMixin, LinearModel):
    alpha: float
    l1_ratio: float
    fit_intercept: bool
    positive: bool

    def _group_ids(self, features: int) -> Indices | None:
        return None

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, data frame or sparse matrix of shape (n_samples, n_features)
            Floats in Fortran order or in CSC form are read in place. Others are copied.
        y : array of shape (n_samples,) or (n_samples, n_targets)
            Each target is fitted on its own.
        sample_weight : array of shape (n_samples,), optional
            Only their ratios matter.
        check_input : bool
            Without effect: the input is always checked.
        """
        objective = Objective(
            "squared",
            check.number("alpha", self.alpha),
            check.number("l1_ratio", self.l1_ratio, most=1.0),
            check.flag("fit_intercept", self.fit_intercept),
            check.flag("positive", self.positive),
        )
        run = self._run()
        design, y = self._training_data(X, y, run, multi_output=True, y_numeric=True)
        samples, features = design.X.shape
        objective = objective._replace(groups=self._group_ids(features))
        weights, targets = check.weights(sample_weight, samples), y.reshape(samples, -1).T
        start, fits = self._start(len(targets), features), []
        for at, target in enumerate(targets):
            own = None if start is None else (start[0][at], start[1][at : at + 1])
            fits.append(self._solve((design, target, weights), objective, run, own))
        self._keep(*fits[0])
        if y.ndim == 2:
            self.intercept_ = np.concatenate([fit[1] for fit in fits])
        if len(fits) > 1:
            self.coef_ = np.concatenate([fit[0] for fit in fits])
            self.dual_gap_ = np.array([fit[2]["duality_gap"] for fit in fits], dtype=np.float64)
            self.n_iter_ = [max(fit[2].sweeps, 1) for fit in fits]
            reports = (fit[2] for fit in fits)
            self.report_ = max(reports, key=lambda own: (own.status != "converged", own.optimality))
        return self

    def predict(self, X: Any) -> Floats:
        """The predicted targets of the rows of `X`."""
        return self._scores(X)

    @property
    def sparse_coef_(self) -> sparse.csr_matrix[np.float64]:
        """`coef_` as a sparse matrix."""
        return sparse.csr_matrix(np.atleast_2d(self.coef_))


class ElasticNet(LeastSquares):
    """Least squares with l1 and l2 penalties, as `sklearn.linear_model.ElasticNet`.

    It minimises ``‖y − Xw − b‖² / (2 n_samples) + alpha·l1_ratio·‖w‖₁
    + alpha·(1 − l1_ratio)·‖w‖² / 2``.

    Parameters
    ----------
    alpha : float
        The strength of the penalty.
    l1_ratio : float
        From 0, which is ridge regression, to 1, which is the LASSO.
    fit_intercept : bool
        Fit b, which is not penalised.
    max_iter : int, optional
        The most sweeps. By default the solver's own limit applies.
    tol : float, optional
        The duality gap at which to stop, relative to the objective. By default it is 1e-6,
        or 1e-12 on small data that soon reach it.
    warm_start : bool
        Start from the last fit's coefficients.
    positive : bool
        Keep every coefficient at or above zero.
    random_state : int, optional
        With a seed, the workers keep a fixed order, so that a fit repeats to the last bit.
    n_jobs : int, optional
        The threads. By default, as many of the CPUs as the problem can use.
    precompute, copy_X, selection
        Accepted, and without effect. `X` is never changed.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
    dual_gap_ : float or ndarray of shape (n_targets,)
        A bound on how far the objective is above its minimum. NaN if `alpha` is 0.
    n_iter_ : int or list of int
        The sweeps.
    report_ : Report
        How the solve went. Of several targets, that of the one furthest from converging.
    """

    path = staticmethod(enet_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        max_iter: int | None = None,
        copy_X: bool = True,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        n_jobs: int | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.precompute, self.copy_X, self.selection = precompute, copy_X, selection
        self.max_iter, self.tol, self.warm_start = max_iter, tol, warm_start
        self.positive, self.random_state, self.n_jobs = positive, random_state, n_jobs


class Lasso(LeastSquares):
    """Least squares with an l1 penalty, as `sklearn.linear_model.Lasso`.

    It minimises ``‖y − Xw − b‖² / (2 n_samples) + alpha·‖w‖₁``. The parameters and attributes are
    those of `ElasticNet`, without `l1_ratio`.
    """

    l1_ratio = 1.0
    path = staticmethod(lasso_path)

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
        n_jobs: int | None = None,
    ) -> None:
        self.alpha, self.fit_intercept, self.positive = alpha, fit_intercept, positive
        self.precompute, self.copy_X, self.selection = precompute, copy_X, selection
        self.max_iter, self.tol, self.warm_start = max_iter, tol, warm_start
        self.random_state, self.n_jobs = random_state, n_jobs


class GroupLasso(LeastSquares):
    """Least squares with a penalty that keeps or drops whole groups of features.

    It minimises ``‖y − Xw − b‖² / (2 n_samples) + alpha·l1_ratio·Σ √size·‖w_g‖
    + alpha·(1 − l1_ratio)·‖w‖² / 2``.

    Parameters
    ----------
    groups : int, array of shape (n_features,) or list of lists, optional
        The size of each group of consecutive features; or a group's label for each feature; or
        the features' indices, group by group. By default each feature is its own group.

    The other parameters, and the attributes, are those of `ElasticNet`.
    """

    def __init__(
        self,
        groups: Any = None,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.groups, self.alpha, self.l1_ratio = groups, alpha, l1_ratio
        self.fit_intercept, self.positive, self.warm_start = fit_intercept, positive, warm_start
        self.max_iter, self.tol, self.random_state, self.n_jobs = (
            max_iter,
            tol,
            random_state,
            n_jobs,
        )

    def _group_ids(self, features: int) -> Indices | None:
        if self.groups is None:
            return None
        if isinstance(self.groups, numbers.Number):
            size = check.integer("groups", self.groups, 1)
            if features % size:
                raise ValueError(f"groups is {size}, which does not divide {features} features")
            return (np.arange(features) // size).astype(np.uint32)
        if isinstance(self.groups, str | dict | set) or not np.iterable(self.groups):
            raise TypeError(f"groups must be an integer or a sequence, not {self.groups!r}")
        groups = list(self.groups)
        if groups and all(np.ndim(group) == 1 for group in groups):
            members = np.array([member for group in groups for member in group])
            is_whole = members.dtype.kind in "iu"
            if not (is_whole and np.array_equal(np.sort(members), np.arange(features))):
                raise ValueError(f"groups must list each index from 0 to {features - 1} once")
            ids = np.empty(features, dtype=np.uint32)
            ids[members] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
            return ids
        if len(groups) != features or any(np.ndim(label) for label in groups):
            raise ValueError(f"groups must have one label for each of the {features} features")
        numbering: dict[Any, int] = {}
        return np.array([numbering.setdefault(own, len(numbering)) for own in groups], np.uint32)
