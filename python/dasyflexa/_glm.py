"""Linear models of classes and of counts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_softmax, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import d2_tweedie_score
from sklearn.utils import Tags
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from . import _checks as check
from ._checks import Floats
from ._linear import LinearModel, Objective

if TYPE_CHECKING:
    from typing_extensions import Self


class LogisticRegression(ClassifierMixin, LinearModel):
    """Penalised logistic regression, as `sklearn.linear_model.LogisticRegression`.

    It minimises ``C·Σ loss + l1_ratio·‖w‖₁ + (1 − l1_ratio)·‖w‖² / 2``. With more than two classes
    the loss is multinomial. The intercept is never penalised.

    Parameters
    ----------
    penalty : {"l1", "l2", "elasticnet", None}, optional
        scikit-learn's earlier way to choose the penalty. Only ``"elasticnet"`` reads `l1_ratio`.
    C : float
        The inverse of the penalty's strength. Infinity means no penalty.
    l1_ratio : float
        From 0, a ridge penalty, to 1, which sets coefficients to zero.
    class_weight : dict or "balanced", optional
        They multiply the samples' weights.
    fit_intercept, max_iter, tol, warm_start, random_state, n_jobs
        As for `ElasticNet`.
    solver, dual, intercept_scaling, verbose
        Accepted, and without effect.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    intercept_ : ndarray of shape (1,) or (n_classes,)
    n_iter_ : ndarray of shape (1,)
        The sweeps.
    report_ : Report
        How the solve went. Its objective is the one above, over C times the sum of the weights.
    """

    classes_: NDArray[Any]

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        dual: bool = False,
        tol: float | None = None,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.penalty, self.C, self.l1_ratio, self.class_weight = penalty, C, l1_ratio, class_weight
        self.fit_intercept, self.warm_start, self.n_jobs = fit_intercept, warm_start, n_jobs
        self.max_iter, self.tol, self.random_state = max_iter, tol, random_state
        self.solver, self.dual = solver, dual
        self.intercept_scaling, self.verbose = intercept_scaling, verbose

    def _penalty(self) -> tuple[float, float]:
        """1/C, and the l1 ratio."""
        is_infinite = isinstance(self.C, float | np.floating) and self.C == math.inf
        strength = 0.0 if is_infinite else 1.0 / check.number("C", self.C, above=True)
        if self.penalty is None:
            return 0.0, 0.0
        penalty = check.choice("penalty", self.penalty, "l1", "l2", "elasticnet", "deprecated")
        if self.l1_ratio is None and penalty != "elasticnet":
            return strength, float(penalty == "l1")
        ratio = check.number("l1_ratio", self.l1_ratio, most=1.0)
        return strength, {"l1": 1.0, "l2": 0.0}.get(penalty, ratio)

    def _weights(self, classes: Any, targets: Any, sample_weight: Any) -> Floats | None:
        weights = check.weights(sample_weight, len(targets))
        if self.class_weight is None:
            return weights
        if isinstance(self.class_weight, dict):
            given = compute_class_weight(self.class_weight, classes=classes, y=classes)
            by_class = check.vector("class_weight", given, len(classes), least=0.0)
        else:
            check.choice("class_weight, unless it is a dict,", self.class_weight, "balanced")
            totals = np.bincount(targets, weights)
            by_class = totals.mean() / np.where(totals > 0, totals, np.inf)
        return check.borrowable(by_class[targets] * (1.0 if weights is None else weights))

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, data frame or sparse matrix of shape (n_samples, n_features)
            Floats in Fortran order or in CSC form are read in place. Others are copied.
        y : array of shape (n_samples,)
            Each sample's class.
        sample_weight : array of shape (n_samples,), optional
            A weight of 2 counts as the sample twice.
        """
        (strength, ratio), run = self._penalty(), self._run()
        intercept = check.flag("fit_intercept", self.fit_intercept)
        design, y = self._training_data(X, y, run)
        check_classification_targets(y)
        classes, targets = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"y needs at least 2 classes, but has only one class, {classes[0]}")
        weights = self._weights(classes, targets, sample_weight)
        totals = np.bincount(targets, weights)
        if np.count_nonzero(totals) < 2:
            raise ValueError("sample_weight and class_weight leave fewer than 2 classes in y")
        loss, rows = ("logistic", 1) if len(classes) == 2 else ("multinomial", len(classes))
        objective = Objective(loss, strength / totals.sum(), ratio, intercept)
        start = self._start(rows, design.X.shape[1])
        fit = self._solve((design, targets, weights), objective, run, start)
        self.classes_, (self.coef_, self.intercept_, self.report_) = classes, fit
        self.n_iter_ = np.array([max(self.report_.sweeps, 1)])
        return self

    def decision_function(self, X: Any) -> Floats:
        """Each class's score, or of two classes the second's log-odds."""
        scores = self._scores(X)
        return scores.ravel() if scores.shape[1] == 1 else scores

    def _class_scores(self, X: Any) -> Floats:
        scores = self._scores(X)
        return np.hstack([np.zeros_like(scores), scores]) if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> NDArray[Any]:
        """The likeliest class of each row of `X`."""
        likeliest = self._class_scores(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def predict_proba(self, X: Any) -> Floats:
        """Each class's probability, in the order of `classes_`."""
        scores = self._scores(X)
        if scores.shape[1] == 1:
            return np.asarray(expit(np.hstack([-scores, scores])))
        return np.asarray(softmax(scores, axis=1))

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithm of `predict_proba`."""
        return np.asarray(log_softmax(self._class_scores(X), axis=1))


class PoissonRegressor(RegressorMixin, LinearModel):
    """Penalised regression of counts, as `sklearn.linear_model.PoissonRegressor`.

    With the score ``s = Xw + b``, it minimises ``mean(exp(s) − y·s) + alpha·l1_ratio·‖w‖₁
    + alpha·(1 − l1_ratio)·‖w‖² / 2``. For rates, divide the counts by the exposure, and pass that
    as `sample_weight`.

    Parameters
    ----------
    alpha : float
        The strength of the penalty.
    l1_ratio : float
        From 0, scikit-learn's ridge penalty, to 1, which sets coefficients to zero.
    fit_intercept, max_iter, tol, warm_start, random_state, n_jobs
        As for `ElasticNet`.
    solver, verbose
        Accepted, and without effect.

    Attributes
    ----------
    coef_, intercept_, dual_gap_, n_iter_, report_
        As for `ElasticNet`.
    """

    def __init__(
        self,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        solver: str = "lbfgs",
        max_iter: int | None = None,
        tol: float | None = None,
        warm_start: bool = False,
        verbose: int = 0,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept = alpha, l1_ratio, fit_intercept
        self.max_iter, self.tol, self.warm_start = max_iter, tol, warm_start
        self.solver, self.verbose = solver, verbose
        self.random_state, self.n_jobs = random_state, n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. The arguments are as for `ElasticNet`, with one target, not negative."""
        objective = Objective(
            "poisson",
            check.number("alpha", self.alpha),
            check.number("l1_ratio", self.l1_ratio, most=1.0),
            check.flag("fit_intercept", self.fit_intercept),
        )
        run = self._run()
        design, y = self._training_data(X, y, run, y_numeric=True)
        counts = check.vector("y", y, len(y), least=0.0)
        data = design, counts, check.weights(sample_weight, len(y))
        self._keep(*self._solve(data, objective, run, self._start(1, design.X.shape[1])))
        return self

    def predict(self, X: Any) -> Floats:
        """The expected count for each row of `X`."""
        return np.exp(self._scores(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """D², the share of the Poisson deviance that the model explains."""
        return float(d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1))
