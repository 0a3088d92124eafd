"""Every layout gives the same fit, and those that the solver can read in place are not copied."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import dasyflexa as dfx


def read_only(X):
    X = np.asfortranarray(X)
    X.flags.writeable = False
    return X


def unaligned(X):
    room = np.zeros(X.size * 8 + 1, dtype=np.uint8)[1:].view(np.float64).reshape(X.shape, order="F")
    room[:] = X
    return room


def with_wide_indices(X):
    X = sparse.csc_array(X)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def with_repeats(X):
    """Each column backwards, and each entry as two halves."""
    X = sparse.csc_array(X[::-1])
    parts = np.repeat(X.data / 2, 2), np.repeat(X.shape[0] - 1 - X.indices, 2), 2 * X.indptr
    return sparse.csc_array(parts, shape=X.shape)


BORROWED = {
    "Fortran": np.asfortranarray,
    "single": lambda X: np.asfortranarray(X, dtype=np.float32),
    "read-only": read_only,
    "some rows": lambda X: np.asfortranarray(np.r_[X, X])[: len(X)],
    "frame": lambda X: pd.DataFrame(np.asfortranarray(X)),
    "CSC array": sparse.csc_array,
    "CSC matrix": lambda X: sparse.csc_matrix(X, dtype=np.float32),
}
COPIED = {
    "C": np.ascontiguousarray,
    "list": np.ndarray.tolist,
    "integers": lambda X: X.astype(np.int8),
    "objects": lambda X: X.astype(object),
    "big-endian": lambda X: np.asfortranarray(X, dtype=">f8"),
    "backwards": lambda X: np.asfortranarray(X[::-1, ::-1])[::-1, ::-1],
    "unaligned": unaligned,
    "nullable frame": lambda X: pd.DataFrame(X).astype("Int64"),
    "CSR": sparse.csr_array,
    "sparse integers": lambda X: sparse.coo_array(X.astype(int)),
    "wide indices": with_wide_indices,
    "repeats": with_repeats,
}


@pytest.mark.parametrize("name", [*BORROWED, *COPIED])
def test_every_layout_gives_the_same_fit(name, rng):
    X = rng.integers(-3, 4, size=(300, 270)).astype(float)
    y, given = X[:, 0] - X[:, -1], (BORROWED | COPIED)[name](X)
    entries = getattr(given, "nnz", None)
    expected = np.zeros(270)
    expected[[0, -1]] = 1, -1
    assert_allclose(dfx.Lasso(1e-4).fit(given, y).coef_, expected, atol=1e-4)
    assert_array_equal(given.toarray() if sparse.issparse(given) else np.asarray(given, float), X)
    assert getattr(given, "nnz", None) == entries


@pytest.mark.parametrize("name", [*BORROWED, "C"])
def test_no_copy_is_made_where_the_layout_allows(name, rng):
    X = rng.normal(size=(3000, 700))
    y, given = X[:, 0].copy(), (BORROWED | COPIED)[name](X)
    tracemalloc.start()
    try:
        model = dfx.Lasso(0.1).fit(given, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.flatnonzero(model.coef_).tolist() == [0]
    assert (peak < X.nbytes / 20) == (name in BORROWED)
