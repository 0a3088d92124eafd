"""Compares a fit from Python with the same call from Rust, and measures what a large fit copies.

    pip install ./python && python tools/compare_python.py [--repeats N]

The two take turns on the same generated arrays, with the default threads and tolerance. Python's
time is the whole of `fit`, and Rust's the whole of the library's call. The memory is the rise in the
process's peak, on Linux. The exit status is 1 if Python takes over 1.1 times as long, or a matrix of
1 GB is copied.
"""

import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dasyflexa as dfx
import numpy as np
from environment import ROOT
from scipy import sparse

LARGEST_RATIO = 1.1
LARGEST_SHARE_COPIED = 0.25


@dataclass
class Case:
    name: str
    parameters: tuple[float, ...]
    arrays: dict[str, Any]
    fit: Callable[[], dfx.Report]


def random_sparse(rng: np.random.Generator, rows: int, cols: int, per_col: int) -> Any:
    """A CSC matrix with one entry in each of `per_col` equal bands of every column."""
    band = rows // per_col
    indices = rng.integers(0, band, (cols, per_col), dtype=np.int32)
    indices += np.arange(per_col, dtype=np.int32) * band
    starts = np.arange(cols + 1, dtype=np.int32) * per_col
    return sparse.csc_array(
        (rng.standard_normal(indices.size), indices.ravel(), starts), (rows, cols)
    )


def planted(rng: np.random.Generator, X: Any, features: int) -> Any:
    return X[:, :features] @ rng.standard_normal(features) + 0.1 * rng.standard_normal(X.shape[0])


def triplets(matrix: Any) -> dict[str, Any]:
    return {"rows": matrix.row.astype("u4"), "cols": matrix.col.astype("u4"), "values": matrix.data}


def cases(rng: np.random.Generator) -> Iterator[Case]:
    X = rng.standard_normal((9000, 4000)).T
    y, lasso = planted(rng, X, 900), dfx.Lasso(0.2)
    yield Case(
        "lasso", (*X.shape, 0.2), {"values": X.T, "targets": y}, lambda: lasso.fit(X, y).report_
    )

    S = random_sparse(rng, 40_000, 50_000, 80)
    labels = (planted(rng, S, 5000) > 0).astype(float)
    logistic = dfx.LogisticRegression(C=0.2, l1_ratio=1.0)
    arrays = {"starts": S.indptr, "rows": S.indices, "values": S.data, "targets": labels}
    yield Case(
        "logistic", (*S.shape, 5 / len(labels)), arrays, lambda: logistic.fit(S, labels).report_
    )

    R = random_sparse(rng, 4000, 1500, 200).tocoo()
    R.data += (rng.standard_normal((4000, 5))[R.row] * rng.standard_normal((1500, 5))[R.col]).sum(1)
    ratings = dfx.MatrixCompletion(alpha=2.0)
    yield Case("completion", (*R.shape, 2.0), triplets(R), lambda: ratings.fit(R).report_)

    P = sparse.coo_array(R > 1.0, dtype=float)
    pairs = dfx.ImplicitFactorization(alpha=1.0)
    yield Case("implicit", (*P.shape, 1.0), triplets(P), lambda: pairs.fit(P).report_)

    side = 250
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    Q, c = sparse.kronsum(line, line, "coo"), np.full(side**2, -5 / side**2)
    yield Case(
        "quadratic",
        (*Q.shape, 0.1),
        triplets(Q) | {"targets": c},
        lambda: dfx.minimize_quadratic(Q, c, bounds=(0, 0.1))["report"],
    )


def build_driver() -> str:
    command = ["cargo", "build", "--release", "--example=from_rust", "--message-format=json"]
    lines = subprocess.check_output(command, cwd=ROOT / "python", text=True).splitlines()
    return str(next(filter(None, (json.loads(line).get("executable") for line in lines))))


def race(case: Case, driver: str, repeats: int) -> float:
    python, rust = [], []
    with tempfile.TemporaryDirectory() as folder:
        for name, array in case.arrays.items():
            array.tofile(Path(folder, name))
        command = [driver, case.name, folder, *map(str, case.parameters)]
        with subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1) as other:
            assert other.stdin is not None and other.stdout is not None
            for _ in range(repeats):
                other.stdin.write("\n")
                seconds, objective = map(float, other.stdout.readline().split())
                started = time.perf_counter()
                report = case.fit()
                python.append(time.perf_counter() - started)
                rust.append(seconds)
                if abs(report.objective / objective - 1) > 1e-3:
                    sys.exit(f"{case.name}: the objectives are {report.objective} and {objective}")
    ours, theirs = statistics.median(python), statistics.median(rust)
    print(
        f"{case.name:11} Python {ours * 1e3:5.0f} ms, Rust {theirs * 1e3:5.0f} ms: {ours / theirs:.2f}"
    )
    return ours / theirs


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def share_copied(name: str, X: Any, y: Any) -> float:
    size = X.data.nbytes + (X.indices.nbytes if sparse.issparse(X) else 0)
    alpha = 0.1 * np.abs(X.T @ y).max() / len(y)
    Path("/proc/self/clear_refs").write_text("5")
    before = peak_bytes()
    dfx.Lasso(alpha).fit(X, y)
    rise = peak_bytes() - before
    print(f"{name:11} {size / 1e6:.0f} MB: the peak rose by {rise / 1e6:.0f} MB")
    return float(rise / size)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=31)
    repeats, driver, rng = parser.parse_args().repeats, build_driver(), np.random.default_rng(0)
    dense = rng.standard_normal((12_500, 10_000)).T
    shares = [share_copied("Fortran", dense, planted(rng, dense, 100))]
    del dense
    compressed = random_sparse(rng, 100_000, 84_000, 1000)
    shares.append(share_copied("CSC", compressed, planted(rng, compressed, 100)))
    del compressed
    ratios = [race(case, driver, repeats) for case in cases(rng)]
    return int(max(ratios) > LARGEST_RATIO or max(shares) > LARGEST_SHARE_COPIED)


if __name__ == "__main__":
    sys.exit(main())
