"""What the linear models share: their data, the solve, scores and the model file."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, assert_all_finite
from sklearn.utils.validation import check_is_fitted, validate_data

from . import _checks as check
from . import _native
from ._arrays import Columns, columns_of
from ._checks import Floats, Indices
from ._solving import Report, Run, reported, run_for, warn
from ._storage import PathLike, path_of, scratch_file

T = TypeVar("T")
# The solver checks every value in its first pass, so scikit-learn need not make one.
MATRIX_RULES = {"accept_sparse": "csc", "dtype": "numeric", "ensure_all_finite": False}
# On so few values more digits cost less than the call, and they make equivalent problems, such as
# one with repeated samples and one with weights, give the same coefficients.
SMALL_VALUES, SMALL_TOLERANCE, SMALL_SWEEPS = 10_000, 1e-12, 100


class Samples(NamedTuple):
    columns: Columns
    targets: Floats
    weights: Floats | None


class Objective(NamedTuple):
    loss: str
    alpha: float
    l1_ratio: float
    intercept: bool
    positive: bool = False
    groups: Indices | None = None


class Design:
    """A matrix that has passed `MATRIX_RULES`, for any number of solves."""

    def __init__(self, X: Any, run: Run) -> None:
        self.X, self.columns = X, columns_of(X, run.threads)

    def is_small(self) -> bool:
        return self.columns.values.size <= SMALL_VALUES

    def solve(self, entry: Callable[..., T], y: Any, weights: Floats | None, *rest: Any) -> T:
        """Calls a function of `_native` that takes `Samples` first."""
        try:
            return entry(Samples(self.columns, check.floats("y", y), weights), *rest)
        except ValueError as error:
            cause = str(error)
        assert_all_finite(self.X, input_name="X")
        if not cause.endswith(" twice"):
            raise ValueError(f"cannot fit X and y: {cause}")
        # In SciPy, repeated entries add up. The caller's matrix stays as it is.
        self.X = self.X.copy()
        self.X.has_canonical_format = self.X.has_sorted_indices = False
        self.X.sum_duplicates()
        self.columns = columns_of(self.X, None)
        return self.solve(entry, y, weights, *rest)


class LinearModel(BaseEstimator):
    """A score is `X @ coef_.T + intercept_`."""

    max_iter: int | None
    tol: float | None
    n_jobs: int | None
    coef_: Floats
    intercept_: Any
    report_: Report

    # A loaded model keeps its file, which also says how to encode a table's columns.
    _file: bytes | None = None
    _offset_column: str | None = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _run(self) -> Run:
        seed = getattr(self, "random_state", None)
        return run_for(self.n_jobs, self.tol, self.max_iter, random_state=seed)

    def _training_data(self, X: Any, y: Any, run: Run, **rules: bool) -> tuple[Design, Any]:
        X, y = validate_data(self, X, y, **MATRIX_RULES, **rules)
        if sparse.issparse(y):
            raise TypeError("y must be dense; convert it with y.toarray()")
        return Design(X, run), y

    def _start(self, rows: int, features: int) -> tuple[Floats, Floats] | None:
        """The last coefficients, if they are wanted and have this shape."""
        if not (check.flag("warm_start", self.warm_start) and hasattr(self, "coef_")):
            return None
        coef = np.atleast_2d(check.floats("coef_", self.coef_))
        if coef.shape != (rows, features):
            return None
        return coef, np.full(rows, getattr(self, "intercept_", 0.0), dtype=np.float64)

    def _solve(
        self,
        data: tuple[Design, Any, Floats | None],
        objective: Objective,
        run: Run,
        start: tuple[Floats, Floats] | None = None,
    ) -> tuple[Floats, Floats, Report]:
        """The coefficients, a row for each intercept; the intercepts; and the report."""
        design, y, weights = data
        flat = None if start is None else (start[0].ravel(), start[1])
        fit = None
        if run.tolerance is None and run.max_sweeps is None and design.is_small():
            strict = run._replace(tolerance=SMALL_TOLERANCE, max_sweeps=SMALL_SWEEPS)
            fit = design.solve(_native.fit, y, weights, objective, strict, flat)
        if fit is None or fit["report"]["status"] != "converged":
            fit = design.solve(_native.fit, y, weights, objective, run, flat)
        self._objective, self._file, self._offset_column = objective, None, None
        coef = fit["coef"].reshape(len(fit["intercept"]), -1)
        return coef, fit["intercept"], reported(type(self).__name__, fit["report"])

    def _keep(self, coef: Floats, intercept: Floats, report: Report) -> None:
        """Sets the attributes of a model with one target."""
        self.coef_, self.intercept_, self.report_ = coef[0], float(intercept[0]), report
        self.dual_gap_: Any = np.nan if report["duality_gap"] is None else report["duality_gap"]
        # scikit-learn counts the pass that finds nothing to do.
        self.n_iter_: Any = max(report.sweeps, 1)

    def _scores(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        if self._file is not None and isinstance(X, pd.DataFrame) and self._needs_encoding(X):
            return self._table_scores(self._file, X)
        if self._offset_column is not None:
            raise ValueError(f"X must be a data frame with the offsets {self._offset_column!r}")
        X = validate_data(self, X, reset=False, accept_sparse=["csr", "csc", "coo"])
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _needs_encoding(self, X: pd.DataFrame) -> bool:
        names = list(getattr(self, "feature_names_in_", []))
        is_plain = list(X.columns) == names and all(kind.kind in "fiub" for kind in X.dtypes)
        if self._offset_column is not None:
            return True
        return bool(names) and not (is_plain and X.notna().to_numpy().all())

    def _table_scores(self, file: bytes, X: pd.DataFrame) -> Floats:
        """The programs' own reader matches the columns, encodes categories and fills gaps."""
        with scratch_file(file) as model:
            _native.copy_regression(model, model, self._coefficients())
            table = model.with_name("X.csv")
            X.to_csv(table, index=False, na_rep="NA")
            try:
                scores, doubts = _native.score_table(model, table)
            except ValueError as error:
                raise ValueError(about_frame(str(error), table)) from None
        for doubt in doubts:
            warn(about_frame(doubt, table))
        return scores.reshape(-1, len(X)).T if self.coef_.ndim == 2 else scores

    def _coefficients(self) -> tuple[Floats, Floats]:
        intercepts = check.floats("intercept_", self.intercept_)
        return check.floats("coef_", self.coef_).ravel(), intercepts.ravel()

    def save(self, path: PathLike) -> None:
        """Write a model file (``.npz``), which `load` and ``dasyflexa predict`` read."""
        check_is_fitted(self, "coef_")
        path, coefficients = path_of(path), self._coefficients()
        if self._file is not None:
            with scratch_file(self._file) as model:
                return _native.copy_regression(model, path, coefficients)
        if self._objective.loss == "squared" and len(coefficients[1]) > 1:
            raise ValueError("a model file holds one target, but y had several")
        names = self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None
        classes = [str(label) for label in getattr(self, "classes_", [])]
        return _native.save_regression(path, coefficients, self._objective, names, classes)


def about_frame(message: str, table: Path) -> str:
    """A message of the table's reader, with the frame's name and rows, and no advice on flags."""

    def place(found: re.Match[str]) -> str:
        # The header is line 1, and what is said of whole columns points to the line below it.
        is_of_row = found[1] is not None and "the model needs" not in message
        return f"X, row {int(found[1]) - 2}" if is_of_row else "X"

    message = re.sub(re.escape(str(table)) + r"(?:, line (\d+))?", place, message)
    return re.sub(r"; [^;]* --[a-z][^;]*| \(see --[a-z]+\)", "", message)
