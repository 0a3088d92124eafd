"""Fills the gaps of a table from a low-rank model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from . import _checks as check
from . import _native
from ._lowrank import LowRankModel, Triplets
from ._solving import run_for, warn
from ._storage import PathLike, existing, labels_from

if TYPE_CHECKING:
    from typing_extensions import Self

# Rows are filled about this many cells at a time, which bounds the memory and lets Ctrl-C in.
BATCH_CELLS = 1 << 21


def cells(chosen: NDArray[np.bool_]) -> tuple[check.Indices, check.Indices]:
    """The row and the column of each true cell, row by row."""
    rows, cols = (np.arange(side, dtype=np.uint32) for side in chosen.shape)
    return np.repeat(rows, chosen.sum(axis=1)), np.broadcast_to(cols, chosen.shape)[chosen]


def known_in(X: NDArray[Any], gaps: NDArray[np.bool_]) -> Triplets:
    is_known = ~gaps
    return Triplets((X.shape[0], X.shape[1]), *cells(is_known), X[is_known])


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, LowRankModel):
    """Fills the gaps in a table of numbers with the predictions of a low-rank model.

    `fit` learns a factor for each column. `transform` fits each row to those factors, so it takes
    new rows too. Known values stay as they are. A fill keeps to the bounds that the training table
    shows, such as its sign or the ends of a scale of answers.

    Parameters
    ----------
    missing_values : float
        A code for a gap, such as -999. NaN, pandas' NA and masked cells are always gaps.
    rank, alpha, penalty, bias, bias_alpha, scale, nonnegative, precision
        As for `MatrixCompletion`. By default the penalty and the scaling are chosen on held-out
        cells, so columns in different units need no preparation. With a given `alpha`, ``"auto"``
        scales only if the values leave no doubt.
    max_iter, tol, time_limit, random_state, n_jobs
        As for `MatrixCompletion`.

    Attributes
    ----------
    rank_, alpha_, bias_alpha_, scale_, col_factors_, col_bias_, offset_, n_iter_, report_
        As for `MatrixCompletion`.
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        alpha: float | None = None,
        missing_values: float = np.nan,
        penalty: str = "sqrt",
        bias: bool = True,
        bias_alpha: float | None = None,
        scale: str = "auto",
        nonnegative: bool = False,
        precision: str = "f32",
        max_iter: int | None = None,
        tol: float | None = None,
        time_limit: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.rank, self.alpha, self.missing_values = rank, alpha, missing_values
        self.penalty, self.bias, self.bias_alpha, self.scale = penalty, bias, bias_alpha, scale
        self.nonnegative, self.precision = nonnegative, precision
        self.max_iter, self.tol, self.time_limit = max_iter, tol, time_limit
        self.random_state, self.n_jobs = random_state, n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _table(self, X: Any, *, is_training: bool) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """The values, in a copy unless they are only to be read, and the gaps."""
        code: Any = self.missing_values
        has_code = not (
            code is None
            or code is pd.NA
            or (isinstance(code, float | np.floating) and np.isnan(code))
        )
        code = check.number("missing_values", code, least=-np.inf) if has_code else np.nan
        if isinstance(X, pd.DataFrame):
            X = numeric_frame(X)
        elif isinstance(X, np.ma.MaskedArray):
            X = np.where(np.ma.getmaskarray(X), np.nan, X.data)
        rules = {"dtype": [np.float64, np.float32], "ensure_all_finite": "allow-nan"}
        X = validate_data(self, X, reset=is_training, copy=not is_training, **rules)
        return X, np.isnan(X) | (X == code)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to an array or a data frame of numbers. `y` is ignored."""
        objective, run = self._explicit_objective(), self._run()
        X, gaps = self._table(X, is_training=True)
        if gaps.all():
            raise ValueError("X has only gaps")
        known = known_in(X, gaps)
        self._keep(*self._solve(known, objective, run))
        self.row_ids_ = pd.RangeIndex(len(X))
        self.col_ids_ = pd.Index(getattr(self, "feature_names_in_", range(X.shape[1])))
        self._bounds, self._seen = _native.Bounds(known, self._model), None
        self._value_range = float(known.values.min()), float(known.values.max())
        if len(empty := self.col_ids_[np.flatnonzero(gaps.all(axis=0))]):
            warn(f"X has no values in the columns {empty.tolist()}, so their fills mean nothing")
        return self

    def transform(self, X: Any) -> NDArray[Any]:
        """A copy of `X` with its gaps filled. For a data frame, see `set_output`."""
        model, run = self._fitted(), run_for(self.n_jobs)
        table, gaps = self._table(X, is_training=False)
        incomplete, step = np.flatnonzero(gaps.any(axis=1)), max(1, BATCH_CELLS // table.shape[1])
        for first in range(0, len(incomplete), step):
            batch = incomplete[first : first + step]
            known, (rows, cols) = known_in(table[batch], gaps[batch]), cells(gaps[batch])
            fills = model.fold_in(known, run).predict(rows, cols)
            if self._bounds is not None:
                self._bounds.apply(known, rows, cols, fills)
            table[batch[rows], cols] = fills
        return table

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """An imputer from the file of any model of ratings, such as ``dasyflexa complete`` saves.

        Its features are the model's columns, in their order. Only a file that an imputer saved has
        the bounds on its fills.
        """
        return cls._from_saved(_native.load_completion(existing(path)))

    @classmethod
    def _from_saved(cls, saved: dict[str, Any]) -> Self:
        parameters = saved["model"].objective()
        if parameters.pop("implicit"):
            raise ValueError("path holds a model of implicit feedback, which cannot fill gaps")
        del parameters["confidence"], parameters["counts"]
        imputer, names = cls(**parameters), saved["col_ids"]
        imputer._restore(saved)
        imputer.row_ids_, imputer.col_ids_ = (
            pd.Index(labels_from(saved["row_ids"])),
            pd.Index(names),
        )
        imputer.n_features_in_ = len(names)
        if names != [str(col) for col in range(len(names))]:
            imputer.feature_names_in_ = np.array(names, dtype=object)
        return imputer


def numeric_frame(X: pd.DataFrame) -> pd.DataFrame:
    """Refuses, by name, the columns that do not hold numbers."""
    others = [at for at, kind in enumerate(X.dtypes) if kind.kind not in "fiubc"]
    if not others:
        return X
    X, refused = X.copy(deep=False), []
    for at in others:
        column = X.iloc[:, at]
        found = pd.to_numeric(column.astype(object), errors="coerce").astype(np.float64)
        if column.dtype.kind in "mM" or (found.isna() & column.notna()).any():
            refused.append(X.columns[at])
        X.isetitem(at, found.to_numpy())
    if refused:
        raise ValueError(
            f"X must hold numbers, but its columns {refused} do not; "
            "leave them out, or pass them through a ColumnTransformer"
        )
    return X
