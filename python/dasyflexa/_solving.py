"""How a solve is run, and what it reports."""

import inspect
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch

from . import _checks as check

MOST_THREADS = 4096
ENDINGS = {
    "converged": "converged",
    "sweep_limit": "reached its limit of sweeps; raise max_iter or tol",
    "time_limit": "reached time_limit",
    "interrupted": "was interrupted",
    "diverged": "diverged: the objective has no lower bound, or overflows",
    "stalled": "stalled at the limit of rounding; raise tol",
}


class Report(Bunch):
    """How a solve went, under the keys of the programs' JSON report. Each is also an attribute.

    Attributes
    ----------
    status : str
        ``"converged"`` only if the returned point passed the stopping test. Otherwise
        ``"sweep_limit"``, ``"time_limit"``, ``"stalled"`` or ``"diverged"``.
    objective : float
        At the returned point.
    optimality, tolerance : float
        The relative measure that the test looks at, and the most that it allows.
    sweeps, threads : int
        The passes over the variables, and the workers that made them.
    seconds : dict
        ``setup`` and ``solve``, and some parts of the latter.
    """

    status: str
    objective: float
    optimality: float
    tolerance: float
    sweeps: int
    threads: int
    seconds: dict[str, float]

    def __reduce__(self) -> tuple[Any, ...]:
        return Report, (), None, None, iter(self.items())


class Run(NamedTuple):
    threads: int | None
    tolerance: float | None = None
    max_sweeps: int | None = None
    time_limit: float | None = None
    # A seed also asks for the deterministic schedule.
    seed: int | None = None


def run_for(
    n_jobs: object,
    tol: object = None,
    max_iter: object = None,
    time_limit: object = None,
    random_state: object = None,
) -> Run:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    elif isinstance(random_state, np.random.Generator):
        random_state = random_state.integers(2**31 - 1)
    return Run(
        threads_for(n_jobs),
        check.optional_number("tol", tol),
        None if max_iter is None else check.integer("max_iter", max_iter, 1),
        check.optional_number("time_limit", time_limit),
        None if random_state is None else check.integer("random_state", random_state, 0),
    )


def threads_for(n_jobs: object) -> int | None:
    """`None` leaves it to the solver, which takes fewer than all CPUs for a small problem."""
    if n_jobs is None:
        # joblib shares the CPUs among its processes by this variable.
        limit = os.environ.get("OMP_NUM_THREADS", "")
        return int(limit) if limit.isdecimal() and 0 < int(limit) < joblib.cpu_count() else None
    count = check.integer("n_jobs", n_jobs, -MOST_THREADS, MOST_THREADS)
    if count == 0:
        raise ValueError("n_jobs must not be 0")
    if count == -1:
        return None
    return count if count > 0 else max(1, int(joblib.cpu_count()) + 1 + count)


def reported(who: str, fields: dict[str, Any]) -> Report:
    """The report, after a warning if the solve did not converge."""
    report = Report(**fields)
    if report.status != "converged":
        warn(
            f"{who} did not converge. It {ENDINGS[report.status]}. After {report.sweeps} sweeps "
            f"its optimality is {report.optimality:.2g}, against tol={report.tolerance:g}.",
            ConvergenceWarning,
        )
    return report


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warns at the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
