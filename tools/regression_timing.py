"""Times dasyflexa and its peers on one case, each to the same objective."""

from __future__ import annotations

import json
import multiprocessing
import os
import platform
import statistics
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
from regression_cases import GROUP_SIZE, Case, Design, Vector
from regression_peers import PEERS
from scipy import sparse
from threadpoolctl import threadpool_limits

ACCURACY = 1e-6
DEFAULT_TOLERANCE = 1e-6
TOLERANCES = [10 ** (-step / 2) for step in range(2, 25)]
# In seconds: an allowance for a first run's page faults, and the time above which a run is not
# repeated.
GRACE = 0.05
SLOW = 1.0
# A peer's run may take this many seconds, or LEAST_PATIENCE times ours if that is longer.
LONGEST_RUN = 5.0
LEAST_PATIENCE = 4

# From a tolerance to the seconds taken and the objective at each alpha.
Run = Callable[[float], tuple[float, Vector]]


@dataclass
class Result:
    ours: float
    ours_avx2: float
    ours_default: float
    ours_default_alone: float
    memory: float
    limit: float
    peers: dict[str, float]


def objectives(case: Case, design: Design, alphas: Vector, coefs: Any) -> Vector:
    if coefs.shape[0] != len(alphas):
        return np.full(len(alphas), np.inf)
    # BLAS threads spin for a while after their work, and would slow the next solver's.
    with threadpool_limits(1):
        return case.objectives(design, alphas, coefs)


class Ours:
    """The example program, kept running so that it holds the data as the peers do."""

    def __init__(
        self, program: Path, case: Case, design: Design, alphas: Vector, folder: Path
    ):
        matrix, targets = design
        arrays = {"alphas": alphas, "targets": targets}
        if sparse.issparse(matrix):
            arrays |= {
                "values": matrix.data,
                "rows": matrix.indices,
                "starts": matrix.indptr,
            }
        else:
            arrays["values"] = matrix.T
        for name, array in arrays.items():
            array.tofile(folder / name)
        self.matrix_bytes = sum(array.nbytes for array in list(arrays.values())[2:])
        self.peak_bytes = 0
        self.problem = (case, design, alphas)
        loss = "logistic" if case.kind == "logistic" else "squared"
        groups = [f"group={GROUP_SIZE}"] if case.kind == "group" else []
        self.command = [str(program), str(folder), loss, *groups]

    def start(self, **variables: str) -> subprocess.Popen[str]:
        pipe, environment = subprocess.PIPE, os.environ | variables
        self.process = subprocess.Popen(
            self.command, stdin=pipe, stdout=pipe, text=True, env=environment
        )
        return self.process

    def run(self, threads: int, tolerance: float) -> tuple[float, Vector]:
        assert self.process.stdin and self.process.stdout
        print(threads, tolerance, file=self.process.stdin, flush=True)
        answer = json.loads(self.process.stdout.readline())
        self.peak_bytes = self.peak_bytes or answer["peak_bytes"] or 0
        coefs = sparse.lil_matrix(
            (len(answer["nonzeros"]), self.problem[1][0].shape[1])
        )
        for row, pairs in enumerate(answer["nonzeros"]):
            coefs.rows[row] = [feature for feature, _ in pairs]
            coefs.data[row] = [value for _, value in pairs]
        return answer["seconds"], objectives(*self.problem, coefs.tocsr())


def tighten(run: Run, minima: Vector, repeats: int) -> float:
    """The median time at the loosest tolerance that reaches every minimum."""
    step = 0
    while step < len(TOLERANCES):
        seconds, found = run(TOLERANCES[step])
        excess = float(np.max(found / minima - 1))
        if excess <= ACCURACY:
            more = [
                run(TOLERANCES[step])
                for _ in range(repeats - 1 if seconds < SLOW else 0)
            ]
            return statistics.median([seconds] + [seconds for seconds, _ in more])
        # No solver's excess falls faster than its tolerance squared, so those steps would fail.
        step += max(1, int(np.log10(min(excess, 1) / ACCURACY)) - 1)
    return np.inf


def serve_peer(
    name: str, problem: tuple[Case, Design, Vector], threads: int, line: Connection
) -> None:
    """Answers each tolerance twice: when the peer has finished, and with its objectives."""
    warnings.simplefilter("ignore")
    solve = PEERS[name](*problem, threads)
    line.send(solve is not None)
    while solve:
        tolerance = line.recv()
        started = time.perf_counter()
        coefs = solve(tolerance)
        line.send(time.perf_counter() - started)
        line.send(objectives(*problem, coefs))


def time_peer(
    name: str,
    problem: tuple[Case, Design, Vector],
    minima: Vector,
    limit: float,
    threads: int,
    repeats: int,
) -> float | None:
    """Infinite if a run overruns `limit` or the peer fails, and None if it lacks the model.

    The peer has a process of its own, as that is the only way to stop it.
    """
    line, far_end = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=serve_peer, args=(name, problem, threads, far_end)
    )
    process.start()
    far_end.close()

    def run(tolerance: float) -> tuple[float, Vector]:
        line.send(tolerance)
        if not line.poll(limit + GRACE):
            raise TimeoutError
        return line.recv(), line.recv()

    try:
        return tighten(run, minima, repeats) if line.recv() else None
    except (TimeoutError, EOFError):
        return np.inf
    finally:
        process.kill()
        process.join()


def warm_up(case: Case, design: Design) -> None:
    """Makes skglm compile its kernels, which the peers' processes then inherit."""
    matrix, targets = design
    small = (matrix[:, :100], targets)
    solve = PEERS["skglm"](case, small, case.alphas(*small)[:3], 1)
    with warnings.catch_warnings(action="ignore"):
        assert solve and solve(1e-3) is not None


def measure(
    case: Case, data: Path, program: Path, threads: int, repeats: int, patience: float
) -> Result:
    """A peer is cut short at the best peer's time, or at the result's limit."""
    design = case.design(data)
    with threadpool_limits(1):
        alphas = case.alphas(*design)
    with tempfile.TemporaryDirectory() as folder:
        ours = Ours(program, case, design, alphas, Path(folder))
        with ours.start():
            seconds, _ = ours.run(threads, DEFAULT_TOLERANCE)
            count = repeats if seconds < SLOW else 1
            # The gap proves that this is the minimum to well within the accuracy.
            _, minima = ours.run(threads, ACCURACY / 100)
            tightened = tighten(partial(ours.run, threads), minima, repeats)
            pairs = [
                [ours.run(workers, DEFAULT_TOLERANCE)[0] for workers in (threads, 1)]
                for _ in range(count)
            ]
        avx2 = np.nan
        if platform.machine() == "x86_64":
            with ours.start(DASYFLEXA_SIMD="avx2"):
                avx2 = tighten(partial(ours.run, threads), minima, repeats)
    default, alone = np.median(pairs, axis=0)
    memory = ours.peak_bytes / ours.matrix_bytes
    longest = min(patience * tightened, max(LONGEST_RUN, LEAST_PATIENCE * tightened))
    result = Result(tightened, avx2, default, alone, memory, longest, {})
    warm_up(case, design)
    for name in sorted(PEERS, key=lambda name: name != case.favourite):
        limit = min([longest, *result.peers.values()])
        peer = time_peer(name, (case, design, alphas), minima, limit, threads, repeats)
        if peer is not None:
            result.peers[name] = peer
    return result
