"""Threads, signals and bad input."""

import multiprocessing
import os
import signal
import threading

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import dasyflexa as dfx

X, Y = np.arange(24.0).reshape(8, 3) ** 2, np.arange(8) % 2
RATINGS = pd.DataFrame({"user": list("aabb"), "film": list("xyxz"), "stars": [1.0, 2.0, 3.0, 4.0]})
ENDLESS = {"tol": 0.0, "max_iter": 10**15}


def large(rng):
    matrix = rng.normal(size=(2000, 1000))
    return matrix, matrix[:, :300].sum(axis=1)


@pytest.mark.parametrize(
    "solve",
    [
        lambda X, y: dfx.Lasso(1e-3, **ENDLESS).fit(X, y),
        lambda X, y: dfx.LassoCV(**ENDLESS).fit(X, y),
        lambda X, y: dfx.LogisticRegression(**ENDLESS).fit(X, y > 0),
        lambda X, y: dfx.LowRankImputer(**ENDLESS).fit(X[:200]),
        lambda X, y: dfx.ImplicitFactorization(**ENDLESS).fit(sparse.csr_array(X > 2)),
        lambda X, y: dfx.minimize_quadratic(X[:90] @ X[:90].T, y[:90], **ENDLESS),
    ],
)
def test_ctrl_c_stops_a_solve_that_would_never_end(solve, rng):
    """The signal comes from a Python thread, which can run only if the solve has let go of the lock."""
    data, timer = large(rng), threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    # A shell starts its background jobs with this signal ignored.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(*data)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, earlier)


def threads_of_a_fit(n_jobs=None):
    return dfx.Lasso(n_jobs=n_jobs).fit(*large(np.random.default_rng(0))).report_.threads


def test_n_jobs_sets_the_threads(monkeypatch):
    assert [threads_of_a_fit(n_jobs) for n_jobs in (1, 3, -4096)] == [1, 3, 1]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert [threads_of_a_fit(n_jobs) for n_jobs in (None, 2)] == [1, 2]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_fits_run_side_by_side_in_threads_and_after_a_fork():
    fits = [joblib.delayed(threads_of_a_fit)(2)] * 4
    assert joblib.Parallel(4, backend="threading")(fits) == [2] * 4
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map(threads_of_a_fit, [2, 2]) == [2, 2]


def estimators():
    for name in dfx.__all__:
        if hasattr(kind := getattr(dfx, name), "fit"):
            yield kind, (RATINGS,) if hasattr(kind, "recommend") else (X, Y)


WITHOUT_EFFECT = {
    "precompute",
    "copy_X",
    "selection",
    "verbose",
    "solver",
    "dual",
    "intercept_scaling",
}


@pytest.mark.parametrize(
    "value", ["nonsense", -(10**30), 10**400, np.nan, [[-1.5]], 1j], ids=lambda v: str(v)[:9]
)
def test_a_bad_value_of_any_parameter_is_refused_by_name(value):
    for kind, data in estimators():
        for name in kind().get_params().keys() - WITHOUT_EFFECT:
            if name == "missing_values" and value in (-(10**30), np.nan):
                continue
            with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b") as caught:
                kind(**{name: value}).fit(*data)
            assert "--" not in str(caught.value)


def corrupt(matrix):
    matrix.indices[0] = 10**6
    return matrix


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dfx.Lasso().fit(np.where(X == 4, np.nan, X), Y), "Input X contains NaN"),
        (lambda: dfx.Lasso().fit(X * 1e200, Y), "X and y: column 0 holds 9e200 in row 1"),
        (lambda: dfx.Lasso().fit(corrupt(sparse.csc_array(X)), Y), "X and y: column 0 names row"),
        (lambda: dfx.Lasso().fit(X, Y, -np.ones(8)), r"sample_weight\[0\] is -1"),
        (lambda: dfx.Lasso().fit(X, list("abcdefgh")), "y must hold numbers"),
        (lambda: dfx.Lasso().fit(X, X).save("unused.npz"), "one target"),
        (lambda: dfx.GroupLasso([[0, 1], [1, 2]]).fit(X, Y), "groups must list each index"),
        (lambda: dfx.LassoCV(cv=9).fit(X, Y), "cv cannot split"),
        (lambda: dfx.PoissonRegressor().fit(X, -Y), r"y\[1\] is -1"),
        (lambda: dfx.LogisticRegression().fit(X, Y, Y), "sample_weight and class_weight leave"),
        (lambda: dfx.LowRankImputer().fit(RATINGS), r"columns \['user', 'film'\] do not"),
        (lambda: dfx.LowRankImputer().fit(X * np.nan), "X has only gaps"),
        (lambda: dfx.MatrixCompletion().fit(X), "X has 3 columns, but must be"),
        (lambda: dfx.MatrixCompletion().fit(pd.DataFrame(X / 2)), "X must hold ids.* has 4.5"),
        (lambda: dfx.MatrixCompletion().fit(RATINGS[:0]), "X has no entries"),
        (
            lambda: dfx.MatrixCompletion().fit(RATINGS.assign(film=None)),
            "X lacks an id at position 0",
        ),
        (lambda: dfx.MatrixCompletion().fit(RATINGS.assign(stars="a")), "X's third column must"),
        (lambda: dfx.MatrixCompletion().fit(sparse.coo_array(X + np.inf)), "cannot fit X: .* inf"),
        (
            lambda: dfx.MatrixCompletion().fit(sparse.coo_array(([1], ([0], [0])), (10**9, 10**9))),
            "X has shape",
        ),
        (lambda: dfx.MatrixCompletion().fit(RATINGS).recommend("c"), r"rows has 1 .* \['c'\]"),
        (lambda: dfx.ImplicitFactorization().fit(sparse.coo_array(-X)), "X has a negative count"),
        (lambda: dfx.minimize_quadratic(X, Y), "Q must be a square matrix"),
        (lambda: dfx.minimize_quadratic(np.eye(3), Y), r"c must have shape \(3,\)"),
        (lambda: dfx.minimize_quadratic(np.eye(8), Y, bounds=(Y, 0.5)), r"no room for x\[1\]"),
        (lambda: dfx.minimize_quadratic(np.eye(8), Y, l1=-1), r"l1\[0\] is -1"),
        (lambda: dfx.load(__file__), "is not a model file"),
    ],
)
def test_bad_data_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_files_fail_as_they_do_in_python(tmp_path):
    with pytest.raises(FileNotFoundError):
        dfx.load(tmp_path / "absent.npz")
    with pytest.raises(OSError, match="absent"):
        dfx.Lasso().fit(X, Y).save(tmp_path / "absent" / "model.npz")
