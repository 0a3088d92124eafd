"""The entries of a matrix whose rows and columns have ids."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from . import _checks as check
from ._arrays import float_type, narrowed
from ._checks import Indices
from ._lowrank import Triplets

# With more entries than this for each row and column, the empty ones cost less than finding them.
ENTRIES_PER_LINE = 10
MOST_EMPTY_LINES = 50_000_000


class Labelled(NamedTuple):
    """Entries, whose rows and columns are places among the ids."""

    entries: Triplets
    row_ids: pd.Index
    col_ids: pd.Index


def labelled(X: Any, y: Any, *, may_be_pairs: bool, reads_values: bool = True) -> Labelled:
    """The entries of a sparse matrix, a frame of ids and values, or pairs of ids and `y`."""
    if sparse.issparse(X):
        if y is not None:
            raise ValueError("y must be None, since the sparse matrix X holds the values")
        return of_sparse(X)
    columns, has_names = columns_in(X)
    if len(columns) == 3 and y is None and (has_names or not reads_values):
        name, y = "X's third column", columns[2] if reads_values else None
    elif len(columns) == 2 and (y is not None or not reads_values or (may_be_pairs and has_names)):
        name = "y"
    else:
        pairs = "two columns of ids, or " if may_be_pairs else ""
        raise ValueError(
            f"X has {len(columns)} columns, but must be a sparse matrix; a data frame of {pairs}"
            "row ids, column ids and values; or two columns of ids, with the values in y"
        )
    (rows, row_ids), (cols, col_ids) = (numbered("X", column) for column in columns[:2])
    values = np.ones(len(rows), np.float32) if y is None else check.vector(name, y, len(rows))
    return Labelled(Triplets((len(row_ids), len(col_ids)), rows, cols, values), row_ids, col_ids)


def columns_in(X: Any) -> tuple[list[Any], bool]:
    """And whether `X` is a data frame. Any other table might be the matrix itself."""
    if isinstance(X, pd.DataFrame):
        return [X.iloc[:, at] for at in range(X.shape[1])], True
    if hasattr(X, "columns"):
        return [np.asarray(X[name]) for name in X.columns], True
    # As objects, the integers of a list stay integers beside its strings.
    table = X if isinstance(X, np.ndarray) else np.array(X, dtype=object)
    if table.ndim != 2:
        raise ValueError(
            f"X must be a table with a line for each entry, but has shape {table.shape}"
        )
    return list(np.asarray(table).T), False


def of_sparse(X: Any) -> Labelled:
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, but has shape {X.shape}")
    if X.dtype.kind not in "fiub":
        raise ValueError(f"X must hold real numbers, not {X.dtype}")
    rows, cols = X.shape
    X = X.tocoo(copy=False)
    indices = narrowed("X", X.row, rows), narrowed("X", X.col, cols)
    entries = Triplets((rows, cols), *indices, check.borrowable(X.data, float_type(X)))
    return Labelled(entries, pd.RangeIndex(rows), pd.RangeIndex(cols))


def compacted(data: Labelled) -> Labelled:
    """Without the empty rows and columns of a sparse matrix, if they would slow a solve.

    One that is indexed by raw ids may have little else.
    """
    known, lines = data.entries, sum(data.entries.shape)
    if not isinstance(data.row_ids, pd.RangeIndex) or lines * ENTRIES_PER_LINE < len(known.rows):
        return data
    if lines > MOST_EMPTY_LINES + 2 * len(known.rows):
        raise ValueError(
            f"X has shape {known.shape} but only {len(known.rows)} entries, and a model has a "
            "factor for each row and column; pass a data frame of ids and values instead"
        )
    for indices, side in zip((known.rows, known.cols), known.shape, strict=True):
        if indices.max() >= side:
            raise ValueError("X has an index outside its shape")
    (rows, row_ids), (cols, col_ids) = numbered("X", known.rows), numbered("X", known.cols)
    if len(row_ids) + len(col_ids) == lines:
        return data
    entries = known._replace(shape=(len(row_ids), len(col_ids)), rows=rows, cols=cols)
    return Labelled(entries, row_ids, col_ids)


def numbered(name: str, column: Any) -> tuple[Indices, pd.Index]:
    """Each id's place among the distinct ones, and those: sorted, where they can be compared."""
    try:
        places, found = pd.factorize(column, sort=True)
    except TypeError as cause:
        raise TypeError(f"{name} must hold ids, such as integers or strings: {cause}") from None
    if len(places) and places.min() < 0:
        raise ValueError(f"{name} lacks an id at position {places.argmin()}")
    ids = pd.Index(np.asarray(found), tupleize_cols=False).infer_objects()
    # Beside values in one array, whole numbers have become floats.
    if ids.dtype.kind == "f":
        floats = ids.to_numpy()
        if len(odd := floats[(np.abs(floats) >= 2**53) | (np.floor(floats) != floats)]):
            raise ValueError(f"{name} must hold ids, such as integers or strings, but has {odd[0]}")
        ids = ids.astype(np.int64)
    return places.astype(np.uint32), ids


def places_of(ids: pd.Index, known: pd.Index) -> Indices:
    """Where each id is among the `known`. One that is not gets the place past the last."""
    places = known.get_indexer(ids)
    # A model file holds its ids as text, so 7 and "7" are the same id.
    if ids.inferred_type != known.inferred_type and (places < 0).any():
        spelled = known.astype(str)
        if spelled.is_unique:
            places = np.where(places < 0, spelled.get_indexer(ids.astype(str)), places)
    return np.where(places < 0, len(known), places).astype(np.uint32)
