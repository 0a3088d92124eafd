#!/usr/bin/env python3
"""Times dasyflexa against glmnet on whole paths or cross-validations, and prints a table.

Both start with the data in memory, fit an intercept, standardise, and solve the same 100 values.
glmnet runs at its default threshold. dasyflexa runs at the loosest tolerance at which its objective
is nowhere further above the minimum than glmnet's is at its worst, and then at its default. A
cross-validation uses the same five folds on both sides, and each side's defaults.

It needs Rscript with glmnet (Debian's r-cran-glmnet).
"""

from __future__ import annotations

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compare_regression import EXAMPLE, build
from environment import ROOT, require

FAMILIES = {"squared": "gaussian", "logistic": "binomial"}
FOLDS = 5
THRESHOLD = 1e-7
DEFAULT_TOLERANCE = 1e-6
TOLERANCES = [1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5]
# A run that takes more seconds than this is not repeated.
SLOW = 0.7


@dataclass
class Bench:
    """One case, written to a folder."""

    problem: Any
    folder: Path
    arguments: argparse.Namespace

    def glmnet(self) -> tuple[float, Any]:
        """The median seconds and the output, or the patience and None if it was stopped."""
        import numpy as np

        family = FAMILIES.get(self.problem.loss, self.problem.loss)
        task = "validate" if self.arguments.validate else "path"
        words = [ROOT / "tools/glmnet.R", self.folder, family, task, THRESHOLD]
        command = ["Rscript", *map(str, words), str(self.arguments.repeats)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            assert process.stdout
            process.stdout.readline()  # the data are in memory
            try:
                process.wait(self.arguments.patience)
            except subprocess.TimeoutExpired:
                process.kill()
            times = [float(line) for line in process.stdout]
        if process.returncode > 0:
            raise RuntimeError("glmnet failed")
        seconds = statistics.median(times or [self.arguments.patience])
        return seconds, None if process.returncode else np.fromfile(self.folder / "glmnet")

    def ours(self, tolerance: float, repeats: int) -> tuple[float, Any]:
        """The median seconds, and the last answer."""
        words = ["standardize", *["validate"] * self.arguments.validate]
        command = [self.arguments.program, self.folder, self.problem.loss, *words]
        times: list[float] = []
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
            assert process.stdin and process.stdout
            while len(times) < repeats and max(times, default=0) < SLOW:
                print(self.arguments.threads, tolerance, file=process.stdin, flush=True)
                answer = json.loads(process.stdout.readline())
                times.append(answer["seconds"])
        if not answer["converged"]:
            raise RuntimeError(f"a solve did not converge at a tolerance of {tolerance}")
        return statistics.median(times), answer

    def objectives(self, answer: Any) -> Any:
        import numpy as np

        parts = []
        for place, pairs in enumerate(answer["nonzeros"]):
            indices, values = np.reshape(pairs, (-1, 2)).T
            classes, features = np.divmod(indices, self.problem.matrix.shape[1])
            parts.append(np.column_stack([np.full(len(values), place), classes, features, values]))
            parts.append(np.array([[place, k, -1, b] for k, b in enumerate(answer["intercepts"][place])]))
        return self.problem.objectives(self.problem.alphas(), np.concatenate(parts))

    def path(self) -> tuple[list[str], list[float]]:
        """A row's cells, and by how much dasyflexa is faster: at equal accuracy and by default."""
        import numpy as np

        theirs, entries = self.glmnet()
        default, answer = self.ours(DEFAULT_TOLERANCE, self.arguments.repeats)
        excess, tolerance, ours = "", DEFAULT_TOLERANCE, default
        if entries is not None:
            least = self.objectives(answer)
            found = self.problem.objectives(self.problem.alphas(), entries.reshape(-1, 4))
            worst = np.max(found[np.isfinite(found)] / least[np.isfinite(found)]) - 1
            if np.any(found < least * (1 - DEFAULT_TOLERANCE)):
                raise RuntimeError("glmnet's objective is below the certified bound")
            for tolerance in (t for t in TOLERANCES if t * t < 1e3 * worst):
                if np.max(self.objectives(self.ours(tolerance, 1)[1]) / least) - 1 <= worst:
                    ours = self.ours(tolerance, self.arguments.repeats)[0]
                    break
            else:
                tolerance = DEFAULT_TOLERANCE
            excess = f"{worst:.0e}"
        over = "over " if entries is None else ""
        cells = [f"{over}{theirs:.3g} s", excess, f"{tolerance:.0e}"]
        for seconds in (ours, default):
            cells += [f"{seconds:.3g} s", f"{over}{theirs / seconds:.1f}"]
        return cells, [theirs / ours, theirs / default]

    def validation(self) -> tuple[list[str], list[float]]:
        """A row's cells, and by how much dasyflexa is faster."""
        theirs, deviances = self.glmnet()
        ours, answer = self.ours(DEFAULT_TOLERANCE, self.arguments.repeats)
        over = "over " if deviances is None else ""
        cells = [f"{over}{theirs:.3g} s", f"{ours:.3g} s", f"{over}{theirs / ours:.1f}"]
        cells.append("" if deviances is None else f"{deviances.min() / 2:.5g}")
        cells += [f"{min(answer['losses']):.5g}", str(len(answer["losses"]))]
        return cells, [theirs / ours]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="run the cases whose names start like this")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("DASYFLEXA_DATA"),
        help="the benchmark data (default: $DASYFLEXA_DATA); without it, only generated cases run",
    )
    parser.add_argument("--validate", action="store_true", help="time cross-validations")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--patience", type=float, default=60, help="seconds to wait for glmnet")
    parser.add_argument("--program", type=Path, help=f"an already built {EXAMPLE}")
    arguments = parser.parse_args()
    # BLAS threads spin for a while after their work, and would slow the next solve.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    require("glmnet-peers", {"sklearn": "scikit-learn"})
    arguments.program = (arguments.program or build()).resolve()

    from glmnet_cases import NAMES, REAL, Problem

    head = "Its excess | Equal tolerance | dasyflexa | Faster by | At the default | Faster by"
    if arguments.validate:
        head = "dasyflexa | Faster by | Its least loss | Ours | Values"
    print(f"| Case | glmnet | {head} |\n|---|{'--:|' * (head.count('|') + 2)}")
    ratios: dict[str, list[list[float]]] = {}
    for loss, name in ((loss, name) for loss, names in NAMES.items() for name in names):
        is_wanted = f"{loss}-{name}".startswith(tuple(arguments.cases or [""]))
        if not is_wanted or (name in REAL and not arguments.data):
            continue
        with tempfile.TemporaryDirectory() as folder:
            bench = Bench(Problem.named(loss, name, arguments.data), Path(folder), arguments)
            bench.problem.write(bench.folder, FOLDS)
            cells, faster = bench.validation() if arguments.validate else bench.path()
        ratios.setdefault(loss, []).append(faster)
        print(f"| {loss}-{name} | {' | '.join(cells)} |", flush=True)
    print()
    for loss, rows in ratios.items():
        means = (f"{statistics.geometric_mean(column):.1f}" for column in zip(*rows, strict=True))
        print(f"{loss}: faster by {', and at the default by '.join(means)}, in geometric mean")


if __name__ == "__main__":
    main()
