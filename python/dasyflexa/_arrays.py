"""A design matrix as the solver reads it: by columns, and borrowed where the layout allows."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import joblib
import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ._checks import Indices, borrowable

LONGEST_SIDE = 2**31 - 1
# A tile of this side stays in a core's cache while it is transposed.
TILE = 256
# Fewer values are copied before a thread could help.
VALUES_PER_THREAD = 1 << 20


class Columns(NamedTuple):
    shape: tuple[int, int]
    values: NDArray[Any]
    # How far apart the columns of a dense matrix start.
    stride: int = 0
    # Where each column of a sparse matrix starts, and each value's row.
    pattern: tuple[NDArray[np.int64], Indices] | None = None


def float_type(array: Any) -> Any:
    return np.float32 if array.dtype == np.float32 else np.float64


def narrowed(name: str, indices: NDArray[Any], side: int) -> Indices:
    """Indices into one side of a sparse matrix. The solver checks those that already fit."""
    if side > LONGEST_SIDE:
        raise ValueError(f"{name} has a side of {side}, but none may exceed {LONGEST_SIDE}")
    if indices.dtype == np.int32:
        return borrowable(indices, np.int32).view(np.uint32)
    if indices.size and not 0 <= indices.min() <= indices.max() < side:
        raise ValueError(f"{name} has an index outside its shape")
    return indices.astype(np.uint32)


def columns_of(X: Any, threads: int | None) -> Columns:
    """`X` is a numeric array or a CSC matrix."""
    (rows, cols), dtype = X.shape, float_type(X)
    if not isinstance(X, np.ndarray):
        end = X.indptr[-1]
        pattern = borrowable(X.indptr, np.int64), narrowed("X", X.indices[:end], rows)
        return Columns(X.shape, borrowable(X.data[:end], dtype), pattern=pattern)
    stride, rest = divmod(X.strides[1], X.itemsize) if cols > 1 else (rows, 0)
    is_by_columns = (rows == 1 or X.strides[0] == X.itemsize) and stride >= rows and rest == 0
    if not (is_by_columns and X.dtype == dtype and X.flags.aligned):
        X, stride = fortran_copy(X, dtype, threads), rows
    # The gaps between the columns, if any, belong to the array that `X` is a view of.
    values = as_strided(X, ((cols - 1) * stride + rows,), (X.itemsize,), writeable=False)
    return Columns((rows, cols), values, stride)


def fortran_copy(X: NDArray[Any], dtype: Any, threads: int | None) -> NDArray[Any]:
    """As `np.asfortranarray`, which misses the cache on nearly every value of a large array."""
    copy = np.empty(X.shape, dtype, order="F")
    width = min(X.shape[1], TILE)
    height = TILE * TILE // width
    tiles = [
        (slice(row, row + height), slice(col, col + width))
        for col in range(0, X.shape[1], width)
        for row in range(0, X.shape[0], height)
    ]
    useful = X.size // VALUES_PER_THREAD
    parts = min(useful, threads or joblib.cpu_count()) if useful > 1 else 1

    def copy_part(part: int) -> None:
        for tile in tiles[part * len(tiles) // parts : (part + 1) * len(tiles) // parts]:
            copy[tile] = X[tile]

    if parts == 1:
        copy_part(0)
    else:
        with ThreadPoolExecutor(parts) as pool:
            list(pool.map(copy_part, range(parts)))
    return copy
