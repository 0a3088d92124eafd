"""Compares implicit feedback with `implicit` and `irspack`.

    DASYFLEXA_DATA=FOLDER python tools/compare_implicit.py speed|accuracy

`speed` gives the time to the objective that `implicit` has after 15 iterations. `accuracy` gives
NDCG at 10 of a run with no options, beside `implicit`'s at the best settings of a grid.
FOLDER holds completion/movielens-small.csv and completion/lastfm.dat.
"""

import argparse
import contextlib
import functools
import io
import itertools
import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from environment import release_programs, require

# Both peers use their own threads, which a threaded BLAS would fight.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
require("implicit-peers", {name: name for name in ("pandas", "implicit", "irspack")})

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
from implicit.cpu.als import AlternatingLeastSquares
from irspack import IALSRecommender
from numpy.typing import NDArray

ITERATIONS = 15
MOST_SWEEPS = 200
TOP = 10
HELD_OUT = 0.2
GENERATOR = (
    "--implicit --rows 70000 --cols 10700 --entries 10M --planted-rank 20 --degrees heavy-tailed"
)

Factors = tuple[NDArray[Any], NDArray[Any]]


@dataclass
class Setting:
    rank: int
    confidence: float
    penalty: float
    threads: int


def read(name: str, data: Path, programs: Path, folder: Path) -> Any:
    """A data set's counts. MovieLens has a count of 1 for each rating."""
    if name == "generated":
        path = folder / "generated.mtx"
        command = [str(programs / "mc-bench"), *GENERATOR.split(), "--write-matrix", str(path)]
        subprocess.run(command, check=True, capture_output=True)
        return scipy.io.mmread(path).tocsr().astype("f4")
    if name == "lastfm":
        table = pd.read_csv(data / "completion/lastfm.dat", sep="\t", skiprows=2, header=None)
        counts = table.iloc[:, 2].to_numpy("f4")
    else:
        table = pd.read_csv(data / "completion/movielens-small.csv")
        counts = np.ones(len(table), "f4")
    places = [np.unique(table.iloc[:, side], return_inverse=True)[1] for side in (0, 1)]
    return scipy.sparse.csr_matrix((counts, tuple(places)))


def objective(pairs: Any, factors: Factors, setting: Setting) -> float:
    """V for bare pairs, in double precision."""
    x, y = (side.astype("f8") for side in factors)
    total = ((x.T @ x) * (y.T @ y)).sum() + setting.penalty * ((x * x).sum() + (y * y).sum())
    for row in range(pairs.shape[0]):
        scores = y[pairs.indices[pairs.indptr[row] : pairs.indptr[row + 1]]] @ x[row]
        total += ((1 + setting.confidence) * (scores - 1) ** 2 - scores**2).sum()
    return float(total) / 2


def fit_implicit(weights: Any, setting: Setting, alpha: float) -> Factors:
    model = AlternatingLeastSquares(
        factors=setting.rank,
        regularization=setting.penalty,
        alpha=alpha,
        iterations=ITERATIONS,
        num_threads=setting.threads,
        random_state=0,
    )
    model.fit(weights, show_progress=False)
    return model.user_factors, model.item_factors


def fit_irspack(pairs: Any, setting: Setting, epochs: int) -> Factors:
    model = IALSRecommender(
        pairs,
        n_components=setting.rank,
        alpha0=1 / setting.confidence,
        reg=setting.penalty / setting.confidence,
        nu=0,
        loss_type="ORIGINAL",
        train_epochs=epochs,
        n_threads=setting.threads,
    )
    with contextlib.redirect_stdout(io.StringIO()):
        model.learn()
    return model.get_user_embedding(), model.get_item_embedding()


def timed(fit: Callable[[], Factors]) -> tuple[float, Factors]:
    started = time.perf_counter()
    factors = fit()
    return time.perf_counter() - started, factors


def complete(programs: Path, path: Path, *flags: object) -> dict[str, Any]:
    """The report, with the time from pairs in memory to the certified model as `time`."""
    command = [programs / "dasyflexa", "complete", path, "--implicit", "--json", "--quiet", *flags]
    report: dict[str, Any] = json.loads(subprocess.check_output(list(map(str, command))))
    return report | {"time": report["seconds"]["setup"] + report["seconds"]["solve"]}


def race(pairs: Any, path: Path, programs: Path, setting: Setting, repeats: int) -> float:
    """Prints a line of the table, and returns how much sooner we are than the faster peer."""

    def ours(sweeps: int) -> dict[str, Any]:
        flags = (
            f"--rank {setting.rank} --confidence {setting.confidence} --lambda {setting.penalty}"
        )
        limits = f"--threads {setting.threads} --tol 0 --max-sweeps {sweeps}"
        return complete(programs, path, "--penalty", "plain", *flags.split(), *limits.split())

    def implicit() -> Factors:
        return fit_implicit(pairs, setting, 1 + setting.confidence)

    seconds, factors = timed(implicit)
    target, times = objective(pairs, factors, setting), {"implicit": [seconds]}
    # irspack runs its 15 epochs, or fewer if they are enough. It is timed even if it falls short.
    for epochs in range(1, ITERATIONS + 1):
        seconds, factors = timed(functools.partial(fit_irspack, pairs, setting, epochs))
        times["irspack"], is_short = [seconds], objective(pairs, factors, setting) > target
        if not is_short:
            break
    sweeps = next(k for k in range(2, MOST_SWEEPS) if ours(k)["objective"] <= target)
    times["ours"] = [ours(sweeps)["time"]]
    for _ in range(1, repeats):
        times["implicit"].append(timed(implicit)[0])
        times["irspack"].append(timed(lambda: fit_irspack(pairs, setting, epochs))[0])
        times["ours"].append(ours(sweeps)["time"])
    implicits, irspacks, own = map(statistics.median, times.values())
    sooner = min(implicits, irspacks) / own
    print(
        f"| {path.stem} | {setting.rank} | {implicits:.3g} s "
        f"| {irspacks:.3g} s ({epochs} epochs{', short' * is_short}) "
        f"| {own:.3g} s ({sweeps} sweeps) | {sooner:.1f}× |",
        flush=True,
    )
    return float(sooner)


def ndcg(factors: Factors, train: Any, test: Any) -> float:
    """Averaged over the rows that have test pairs, leaving out training pairs."""
    scores = factors[0] @ factors[1].T
    scores[train.nonzero()] = -np.inf
    best = np.argpartition(-scores, TOP, axis=1)[:, :TOP]
    best = np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1), 1), 1)
    worth, wanted = 1 / np.log2(np.arange(TOP) + 2), np.diff(test.indptr)
    gains = (np.take_along_axis(test.toarray(), best, 1) > 0) @ worth
    ideals = np.cumsum(worth)[np.minimum(wanted, TOP) - 1]
    return float((gains / ideals)[wanted > 0].mean())


def accuracy(counts: Any, path: Path, programs: Path, threads: int) -> None:
    cells = counts.tocoo()
    is_test = np.random.default_rng(0).random(cells.nnz) < HELD_OUT
    train, test = (
        scipy.sparse.csr_matrix((cells.data[part], (cells.row[part], cells.col[part])), cells.shape)
        for part in (~is_test, is_test)
    )
    scipy.io.mmwrite(path, train)
    report = complete(programs, path, "--threads", threads, "--model", path.with_suffix(".npz"))
    model = np.load(path.with_suffix(".npz"))
    x, y = (np.zeros((size, report["rank"])) for size in cells.shape)
    x[model["row_ids"].astype(int) - 1] = model["row_factors"]
    y[model["col_ids"].astype(int) - 1] = model["col_factors"]
    popular = (np.ones((cells.shape[0], 1)), train.getnnz(axis=0)[:, None].astype("f8"))

    values = {"binary": np.ones(train.nnz, "f4")}
    if train.data.max() > 1:
        values |= {"log": np.log2(1 + train.data), "linear": train.data}
    trials = []
    for name, boost, penalty in itertools.product(values, (1, 3, 10, 30), (3, 10, 20, 40, 80)):
        weights = train.copy()
        weights.data = 1 + boost * values[name] / values[name].mean()
        factors = fit_implicit(weights, Setting(64, boost, penalty, threads), 1)
        trials.append((ndcg(factors, train, test), f"{name}, {boost}, {penalty}"))
    print(
        f"| {path.stem} | {ndcg((x, y), train, test):.4f} | {max(trials)[0]:.4f} ({max(trials)[1]}) "
        f"| {ndcg(popular, train, test):.4f} | {report['time']:.2g} s | {report['flags']} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=["speed", "accuracy"])
    parser.add_argument("--sets", nargs="+", default=["movielens-small", "lastfm", "generated"])
    parser.add_argument("--ranks", nargs="+", type=int, default=[64, 128])
    parser.add_argument("--confidence", type=float, default=10)
    parser.add_argument("--lambda", type=float, default=10, dest="penalty")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--programs", type=Path, help="a folder of programs that are built already")
    args = parser.parse_args()
    programs, data = args.programs or release_programs(), Path(os.environ["DASYFLEXA_DATA"])
    is_race, ratios = args.task == "speed", []
    print(
        "| Data | Rank | implicit | irspack | dasyflexa | Sooner by |"
        if is_race
        else "| Data | dasyflexa | implicit (counts, mean A·v, λ) | Most popular | Time | Choice |"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in (name for name in args.sets if is_race or name != "generated"):
            counts, path = read(name, data, programs, Path(folder)), Path(folder, f"{name}.mtx")
            if not is_race:
                accuracy(counts, path, programs, args.threads)
                continue
            counts.data[:] = 1
            if not path.exists():
                scipy.io.mmwrite(path, counts)
            for rank in args.ranks:
                setting = Setting(rank, args.confidence, args.penalty, args.threads)
                ratios.append(race(counts, path, programs, setting, args.repeats))
    if ratios:
        print(f"Geometric mean: {statistics.geometric_mean(ratios):.1f}×")


if __name__ == "__main__":
    main()
