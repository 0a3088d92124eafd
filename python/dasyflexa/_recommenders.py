"""Low-rank models of ratings, and of who used what."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from . import _checks as check
from . import _native
from ._checks import Floats, Indices
from ._ids import Labelled, compacted, labelled, numbered, places_of
from ._lowrank import LowRankModel, Objective, Triplets
from ._solving import run_for, warn
from ._storage import labels_from

if TYPE_CHECKING:
    from typing_extensions import Self

# Lists are made for this many rows at a time, which lets Ctrl-C in.
BATCH_ROWS = 1 << 14


class Recommender(LowRankModel):
    _is_implicit = False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.string = tags.input_tags.categorical = True
        tags.target_tags.required = False
        return tags

    def _entries(self, X: Any, y: Any = None) -> Labelled:
        data = labelled(X, y, may_be_pairs=self._is_implicit)
        values = data.entries.values
        if self._is_implicit and len(values) and values.min() < 0:
            raise ValueError(f"{'X' if y is None else 'y'} has a negative count, {values.min()}")
        return data

    def _used(self, entries: Triplets) -> Triplets:
        """The pairs that count as seen, which a count of zero does not."""
        if not self._is_implicit or entries.values.all():
            return entries
        is_used = entries.values > 0
        rows, cols, values = (part[is_used] for part in entries[1:4])
        return Triplets(entries.shape, rows, cols, values)

    def _fit(self, objective: Objective, X: Any, y: Any, sample_weight: Any = None) -> Self:
        run, is_warm = self._run(), check.flag("warm_start", self.warm_start)
        data = self._entries(X, y)
        if len(data.entries.values) == 0:
            raise ValueError("X has no entries")
        known, row_ids, col_ids = compacted(data)
        known = known._replace(weights=check.weights(sample_weight, len(known.values)))
        start = None
        if is_warm and self.__sklearn_is_fitted__() and objective.rank in (None, self.rank_):
            places = places_of(row_ids, self.row_ids_), places_of(col_ids, self.col_ids_)
            start = self._model.select(*places)
        model, fields = self._solve(known, objective, run, start)
        if known.shape != data.entries.shape:
            model = model.select(places_of(data.row_ids, row_ids), places_of(data.col_ids, col_ids))
        self._keep(model, fields)
        self.row_ids_, self.col_ids_ = data.row_ids, data.col_ids
        self._seen, self._bounds = pattern_of(self._used(data.entries)), None
        ends = (0, 1) if self._is_implicit else (known.values.min(), known.values.max())
        self._value_range = float(ends[0]), float(ends[1])
        return self

    def _renumbered(self, data: Labelled) -> tuple[Indices, Indices]:
        """The entries' rows and columns in the model, or past its last."""
        rows = places_of(data.row_ids, self.row_ids_)[data.entries.rows]
        return rows, places_of(data.col_ids, self.col_ids_)[data.entries.cols]

    def _predictions(self, data: Labelled) -> Floats:
        model, (rows, cols) = self._fitted(), self._renumbered(data)
        if len(rows) and ((rows == len(self.row_ids_)) | (cols == len(self.col_ids_))).all():
            warn("every pair of X has an id that the model has not seen")
        return model.predict(rows, cols)

    def predict(self, X: Any) -> Floats:
        """The prediction for each pair of a row id and a column id.

        `X` has the ids in its first two columns. Of a sparse matrix, the stored entries are
        predicted, in the order of ``X.tocoo()``. An id that the model has not seen adds no factor
        and no bias.
        """
        self._fitted()
        return self._predictions(labelled(X, None, may_be_pairs=True, reads_values=False))

    def recommend(
        self, rows: Any = None, n: int = 10, *, X: Any = None, exclude_seen: bool = True
    ) -> pd.DataFrame:
        """The columns with the highest predictions, for each row.

        Parameters
        ----------
        rows : id or list of ids, optional
            By default all rows. `ImplicitFactorization` gives the most popular columns to an id
            that it has not seen.
        n : int
            The length of each list. It is shorter if fewer columns are left.
        X : sparse matrix or data frame, optional
            All the entries of some new rows, in a form that `fit` takes. These rows are fitted to
            the model's columns, and are ranked in place of its own. The model does not change.
        exclude_seen : bool
            Leave out the columns that a row already has.

        Returns
        -------
        DataFrame
            With the columns ``row``, ``rank`` (from 1), ``col`` and ``prediction``.
        """
        model, row_ids, run = self._fitted(), self.row_ids_, run_for(self.n_jobs)
        top, excludes = check.integer("n", n, 1), check.flag("exclude_seen", exclude_seen)
        if X is None:
            seen = self._seen_pairs() if excludes else None
        else:
            data = self._entries(X)
            cols = places_of(data.col_ids, self.col_ids_)[data.entries.cols]
            if not (cols < len(self.col_ids_)).any():
                raise ValueError("X has no entry in any of the model's columns")
            new = data.entries._replace(
                shape=(len(data.row_ids), len(self.col_ids_) + 1), cols=cols
            )
            model, row_ids = model.fold_in(new, run), data.row_ids
            seen = _native.Seen(self._used(new)) if excludes else None
        ids, places = look_up("rows", rows, row_ids, may_be_new=self._is_implicit)
        batches = np.split(places, range(BATCH_ROWS, len(places), BATCH_ROWS))
        lists = [model.recommend(batch, top, seen, run) for batch in batches]
        parts = [np.concatenate(part) for part in zip(*lists, strict=True)]
        return self._ranked(("row", "prediction"), ids, *parts)

    def similar(self, cols: Any = None, n: int = 10) -> pd.DataFrame:
        """The `n` columns most like each of `cols`, by the cosine between their factors.

        The frame has the columns ``like``, ``rank`` (from 1), ``col`` and ``similarity``.
        """
        model, top = self._fitted(), check.integer("n", n, 1)
        ids, places = look_up("cols", cols, self.col_ids_, may_be_new=False)
        lists = model.similar(places, top, run_for(self.n_jobs))
        return self._ranked(("like", "similarity"), ids, *lists)

    def _ranked(self, names: tuple[str, str], ids: pd.Index, *lists: Any) -> pd.DataFrame:
        lengths, cols, values = lists[0].astype(np.intp), lists[1].astype(np.intp), lists[2]
        ranks = np.arange(1, len(cols) + 1) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        owners = ids.repeat(lengths)
        return pd.DataFrame(
            {names[0]: owners, "rank": ranks, "col": self.col_ids_[cols], names[1]: values}
        )

    @classmethod
    def _from_saved(cls, saved: dict[str, Any]) -> Self:
        own, fitted = cls().get_params(), saved["model"].objective()
        model = cls(**{name: value for name, value in fitted.items() if name in own})
        model._restore(saved)
        model.row_ids_ = pd.Index(labels_from(saved["row_ids"]))
        model.col_ids_ = pd.Index(labels_from(saved["col_ids"]))
        return model


def pattern_of(known: Triplets) -> Triplets:
    """The pairs alone, in arrays that the caller cannot change."""
    rows, cols = (own if own.flags.owndata else own.copy() for own in (known.rows, known.cols))
    # Zeros that are never written take no memory.
    return Triplets(known.shape, rows, cols, np.zeros(len(rows), dtype=np.float32))


def look_up(
    name: str, wanted: Any, known: pd.Index, *, may_be_new: bool
) -> tuple[pd.Index, Indices]:
    """One id, a list of them or else all the `known`; and their places."""
    if wanted is None:
        return known, np.arange(len(known), dtype=np.uint32)
    order, distinct = numbered(
        name, pd.Series(list(wanted) if pd.api.types.is_list_like(wanted) else [wanted])
    )
    ids, places = distinct[order], places_of(distinct, known)[order]
    if len(new := ids[places == len(known)]):
        message = f"{name} has {len(new)} that the model has not seen, such as {new[:1].tolist()}"
        if not may_be_new:
            raise ValueError(message)
        warn(f"{message}; they get the most popular columns")
    return ids, places


class MatrixCompletion(RegressorMixin, Recommender):
    """Predicts the missing entries of a matrix, such as of ratings, from a low-rank model.

    Each row gets a factor x and a bias b, and each column y and c. Over the known entries z it
    minimises ``Σ (x·y + offset + b + c − z)² / 2 + alpha·Σ w·(‖x‖² + ‖y‖²) / 2
    + bias_alpha·(‖b‖² + ‖c‖²) / 2``. That is not convex, so the answer is a stationary point.

    Parameters
    ----------
    rank : int, optional
        The length of each factor, at most 1,024. By default it suits the matrix's size.
    alpha : float, optional
        The penalty on factors, which the programs call lambda. By default it is chosen on
        held-out entries.
    penalty : {"sqrt", "count", "plain"}
        The weight w of a row or column: the square root of its number of entries, that number,
        or 1.
    bias : bool
        Fit the offset and the biases.
    bias_alpha : float, optional
        By default it is chosen with `alpha`, or is 0 if that is given.
    scale : {"auto", "none", "columns", "both"}, optional
        Standardise the columns, or divide both rows and columns by their sizes, before the fit.
        Predictions stay in the data's units. By default ``"auto"``, which tries them, or
        ``"none"`` if a penalty is given.
    nonnegative : bool
        Keep the factors at or above zero.
    precision : {"f32", "f64"}
        Single precision is faster, and good for a `tol` down to about 1e-5.
    max_iter : int, optional
        The most sweeps: 10,000 by default.
    tol : float, optional
        The relative size of the gradient at which to stop: 1e-3 by default.
    time_limit : float, optional
        In seconds.
    warm_start : bool
        Start from the last fit, whose rows and columns are matched by id.
    random_state : int, optional
        With a seed, the workers keep a fixed order, so that a fit repeats to the last bit.
    n_jobs : int, optional
        The threads. By default, as many of the CPUs as the problem can use.

    Attributes
    ----------
    row_ids_, col_ids_ : pandas.Index
        The ids, in the order of the factors. Those of a sparse matrix are its indices.
    row_factors_, col_factors_, row_bias_, col_bias_, offset_
        The model, in the data's units.
    rank_, alpha_, bias_alpha_, scale_
        As given or chosen.
    n_iter_ : int
        The sweeps of the last solve.
    report_ : Report
        How it went, with ``train_rmse``, and ``held_out_rmse`` if `alpha` was chosen.
    """

    def __init__(
        self,
        rank: int | None = None,
        *,
        alpha: float | None = None,
        penalty: str = "sqrt",
        bias: bool = True,
        bias_alpha: float | None = None,
        scale: str | None = None,
        nonnegative: bool = False,
        precision: str = "f32",
        max_iter: int | None = None,
        tol: float | None = None,
        time_limit: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.rank, self.alpha, self.penalty, self.scale = rank, alpha, penalty, scale
        self.bias, self.bias_alpha, self.nonnegative = bias, bias_alpha, nonnegative
        self.max_iter, self.tol, self.time_limit = max_iter, tol, time_limit
        self.precision, self.warm_start = precision, warm_start
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : sparse matrix, data frame or array
            A sparse matrix, whose stored entries are the known ones, zeros too; a frame of row
            ids, column ids and values; or two columns of ids. A pair that occurs twice is two
            observations. For a dense table with gaps, see `LowRankImputer`.
        y : array of shape (n_entries,), optional
            The values, if `X` has only ids.
        sample_weight : array of shape (n_entries,), optional
            A weight of 2 counts as the entry twice.
        """
        return self._fit(self._explicit_objective(), X, y, sample_weight)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """R² on these entries, which are given as to `fit`."""
        data = self._entries(X, y)
        found = self._predictions(data)
        return float(r2_score(data.entries.values, found, sample_weight=sample_weight))


class ImplicitFactorization(Recommender):
    """Recommends from clicks, plays or purchases: a pair is a yes, and any other cell a weak no.

    Over all cells it minimises ``Σ c·(x·y − p)² / 2 + alpha·Σ w·(‖x‖² + ‖y‖²) / 2``. A cell with a
    count above zero has ``p = 1`` and ``c = 1 + confidence·v``, and any other has ``p = 0`` and
    ``c = 1``. This model is often called iALS.

    Parameters
    ----------
    confidence : float, optional
        By default it is chosen with `alpha`, or is 1 if that is given.
    counts : {"linear", "log", "binary"}, optional
        v is the count, log₂(1 + count), or 1. By default it is chosen too, or is ``"linear"`` if
        `alpha` or `confidence` is given.
    rank, alpha, penalty, nonnegative, precision
        As for `MatrixCompletion`.
    max_iter, tol, time_limit, warm_start, random_state, n_jobs
        As for `MatrixCompletion`.

    Attributes
    ----------
    rank_, alpha_, confidence_, counts_
        As given or chosen.
    row_ids_, col_ids_, row_factors_, col_factors_, n_iter_
        As for `MatrixCompletion`.
    report_ : Report
        How the solve went, with ``held_out_ndcg`` and ``held_out_popular_ndcg`` if `alpha` was
        chosen.
    """

    _is_implicit = True

    def __init__(
        self,
        rank: int | None = None,
        *,
        alpha: float | None = None,
        confidence: float | None = None,
        counts: str | None = None,
        penalty: str = "sqrt",
        nonnegative: bool = False,
        precision: str = "f32",
        max_iter: int | None = None,
        tol: float | None = None,
        time_limit: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.rank, self.alpha, self.confidence, self.counts = rank, alpha, confidence, counts
        self.penalty, self.nonnegative, self.precision = penalty, nonnegative, precision
        self.max_iter, self.tol, self.time_limit = max_iter, tol, time_limit
        self.warm_start, self.random_state, self.n_jobs = warm_start, random_state, n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : sparse matrix, data frame or array
            A sparse matrix of counts, or a frame of row ids, column ids and perhaps counts. A bare
            pair counts 1, and repeats add up.
        y : array of shape (n_entries,), optional
            The counts, if `X` has only ids. An array of ids needs them.
        """
        if self.counts is not None:
            check.choice("counts", self.counts, "linear", "log", "binary")
        confidence = check.optional_number("confidence", self.confidence)
        objective = self._shared_objective()
        return self._fit(
            objective._replace(implicit=True, confidence=confidence, counts=self.counts), X, y
        )

    def score(self, X: Any, y: Any = None) -> float:
        """The NDCG of lists of 10 on these held-out pairs, which are given as to `fit`.

        It is 1 if each row's pairs head its list, and 0 if none is listed. The training pairs are
        left out of the lists and of `X`.
        """
        model, data = self._fitted(), self._entries(X, y)
        # Unseen ids get places of their own, since each is another row or column.
        rows, cols = (
            np.where(places < len(known), places, len(known) + np.arange(len(places)))
            for known, ids in [(self.row_ids_, data.row_ids), (self.col_ids_, data.col_ids)]
            for places in [places_of(ids, known)]
        )
        shape = len(self.row_ids_) + len(rows), len(self.col_ids_) + len(cols)
        rows, cols = rows[data.entries.rows], cols[data.entries.cols]
        test = Triplets(shape, rows.astype(np.uint32), cols.astype(np.uint32), data.entries.values)
        seen = self._seen_pairs()
        assert seen is not None
        return model.ndcg(seen, test, run_for(self.n_jobs))
