"""What the low-rank models share: the solve, the fitted attributes and the model file."""

from typing import Any, NamedTuple

import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from . import _checks as check
from . import _native
from ._checks import Floats, Indices
from ._solving import Report, Run, reported, run_for
from ._storage import PathLike, path_of, scratch_file

MOST_RANK = 1024


class Triplets(NamedTuple):
    shape: tuple[int, int]
    rows: Indices
    cols: Indices
    values: NDArray[Any]
    weights: Floats | None = None


class Objective(NamedTuple):
    rank: int | None
    alpha: float | None
    penalty: str
    nonnegative: bool
    precision: str
    bias: bool = False
    bias_alpha: float | None = None
    scale: str = "none"
    implicit: bool = False
    confidence: float | None = None
    counts: str | None = None


class LowRankModel(BaseEstimator):
    """A prediction is the offset, plus the two biases, plus the dot product of the two factors."""

    max_iter: int | None
    tol: float | None
    n_jobs: int | None
    report_: Report
    row_ids_: pd.Index
    col_ids_: pd.Index

    _model: _native.Factorization
    _bounds: _native.Bounds | None = None
    _value_range: tuple[float, float] | None = None
    # The pairs that were fitted. They are sorted when they are first needed, which may be never.
    _seen: _native.Seen | Triplets | None = None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _run(self) -> Run:
        return run_for(self.n_jobs, self.tol, self.max_iter, self.time_limit, self.random_state)

    def _shared_objective(self) -> Objective:
        return Objective(
            None if self.rank is None else check.integer("rank", self.rank, 1, MOST_RANK),
            check.optional_number("alpha", self.alpha),
            check.choice("penalty", self.penalty, "plain", "count", "sqrt"),
            check.flag("nonnegative", self.nonnegative),
            check.choice("precision", self.precision, "f32", "f64"),
        )

    def _explicit_objective(self) -> Objective:
        bias_alpha = check.optional_number("bias_alpha", self.bias_alpha)
        # A given penalty keeps its meaning.
        usual = "auto" if self.alpha is None and bias_alpha is None else "none"
        scale = usual if self.scale is None else self.scale
        return self._shared_objective()._replace(
            bias=check.flag("bias", self.bias),
            bias_alpha=bias_alpha,
            scale=check.choice("scale", scale, "auto", "none", "columns", "both"),
        )

    def _solve(
        self,
        known: Triplets,
        objective: Objective,
        run: Run,
        start: _native.Factorization | None = None,
    ) -> tuple[_native.Factorization, dict[str, Any]]:
        try:
            return _native.complete(known, objective, run, start)
        except ValueError as cause:
            raise ValueError(f"cannot fit X: {cause}") from None

    def _keep(self, model: _native.Factorization, fields: dict[str, Any]) -> None:
        self.report_ = reported(type(self).__name__, fields)
        self.n_iter_ = max(self.report_.sweeps, 1)
        self._adopt(model)

    def _adopt(self, model: _native.Factorization) -> None:
        self._model, fitted = model, Objective(**model.objective())
        self.rank_, self.alpha_ = fitted.rank, fitted.alpha
        if fitted.implicit:
            self.confidence_, self.counts_ = fitted.confidence, fitted.counts
        else:
            self.bias_alpha_, self.scale_ = fitted.bias_alpha, fitted.scale

    def _restore(self, saved: dict[str, Any]) -> None:
        """Takes all but the ids from `_native.load_completion`."""
        self._adopt(saved["model"])
        self._seen, self._bounds = saved["seen"], saved["bounds"]
        self._value_range = saved["value_range"]

    def _fitted(self) -> _native.Factorization:
        check_is_fitted(self)
        return self._model

    def _seen_pairs(self) -> _native.Seen | None:
        if isinstance(self._seen, Triplets):
            self._seen = _native.Seen(self._seen)
        return self._seen

    @property
    def row_factors_(self) -> Floats:
        """A copy of the rows' factors, of shape (n_rows, rank_)."""
        return self._fitted().factors(of_rows=True).reshape(len(self.row_ids_), -1)

    @property
    def col_factors_(self) -> Floats:
        """A copy of the columns' factors, of shape (n_cols, rank_)."""
        return self._fitted().factors(of_rows=False).reshape(len(self.col_ids_), -1)

    @property
    def row_bias_(self) -> Floats:
        """A copy of the rows' biases."""
        return self._fitted().biases(of_rows=True)

    @property
    def col_bias_(self) -> Floats:
        """A copy of the columns' biases."""
        return self._fitted().biases(of_rows=False)

    @property
    def offset_(self) -> float:
        """The constant in every prediction."""
        return self._fitted().offset()

    def save(self, path: PathLike) -> None:
        """Write a model file (``.npz``), which `load` and the ``dasyflexa`` program read."""
        model = self._fitted()
        ids = [str(own) for own in self.row_ids_], [str(own) for own in self.col_ids_]
        model.save(path_of(path), ids, self._seen_pairs(), self._value_range, self._bounds)

    # A pickle holds the model's file, which every later release opens.
    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_model" in state:
            with scratch_file() as path:
                self._model.save(path, None, self._seen_pairs(), self._value_range, self._bounds)
                state.update(_model=path.read_bytes(), _seen=None, _bounds=None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_model" in state:
            with scratch_file(state["_model"]) as path:
                self._restore(_native.load_completion(path))
