"""Builds and runs the C and C++ drivers of the comparisons with TAO and Ceres."""

import argparse
import math
import os
import shlex
import statistics
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from environment import ROOT

BUILT = ROOT / "target" / "drivers"
ACCURACY = 1e-6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--limit", type=float, default=15, help="seconds for one solve")
    parser.add_argument("--library", type=Path, help="an already built libdasyflexa.so")
    parser.add_argument("--no-peer", action="store_true", help="time dasyflexa alone")
    parser.add_argument(
        "--build", action="store_true", help="only build the drivers, to run them by hand"
    )


def package_flags(package: str, advice: str) -> list[str]:
    found = subprocess.run(
        ["pkg-config", "--cflags", "--libs", package], capture_output=True, text=True, check=False
    )
    if found.returncode:
        sys.exit(f"pkg-config does not know {package}; on Debian, install {advice}")
    return shlex.split(found.stdout)


def compile_driver(compiler: str, source: Path, flags: Sequence[str]) -> Path:
    """Compiles `source` unless its program is newer than it and the headers."""
    program = BUILT / f"{source.parent.name}-{source.stem}"
    inputs = [source, *source.parent.glob("*.h"), *(ROOT / "tools").glob("*.h")]
    if not program.exists() or any(i.stat().st_mtime > program.stat().st_mtime for i in inputs):
        BUILT.mkdir(parents=True, exist_ok=True)
        tuning = ["-O3", "-march=native", "-fno-math-errno", "-DNDEBUG", "-Wall"]
        subprocess.run([compiler, *tuning, source, "-o", program, *flags, "-lm"], check=True)
    return program


def compile_ours(source: Path, library: Path | None) -> Path:
    """Links `source` to a symbolic link, which leads to `library` or else to a release build."""
    if library is None:
        build = "cargo rustc --release --quiet --lib --no-default-features --crate-type cdylib"
        subprocess.run(build.split(), cwd=ROOT, check=True)
        library = ROOT / "target" / "release" / "libdasyflexa.so"
    library = library.resolve(strict=True)
    BUILT.mkdir(parents=True, exist_ok=True)
    # An installed library asks for the second name.
    for link in (BUILT / "libdasyflexa.so", BUILT / "libdasyflexa.so.0"):
        link.unlink(missing_ok=True)
        link.symlink_to(library)
    flags = [f"-I{ROOT / 'include'}", f"-L{BUILT}", f"-Wl,-rpath,{BUILT}", "-ldasyflexa"]
    return compile_driver("cc", source, flags)


class Run:
    """One run of a driver, and the key=value pairs that it printed."""

    def __init__(self, command: Sequence[object]) -> None:
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        words = [str(word) for word in command]
        output = subprocess.check_output(words, env=environment, text=True)
        self.pairs = dict(pair.split("=") for pair in output.splitlines()[-1].split())
        self.status = self.pairs["status"]

    def __getitem__(self, key: str) -> float:
        return float(self.pairs[key])


def time_to_target(
    command: Sequence[object], best: float, limit: float, repeats: int, key: str = "seconds"
) -> float:
    """The median time of runs that stop within ACCURACY of `best`; infinite if one does not."""
    times = []
    for _ in range(repeats):
        run = Run([*command, "--best", repr(best), "--stop", "--limit", limit])
        if not run["objective"] <= best + ACCURACY * abs(best):
            return math.inf
        times.append(run[key])
    return statistics.median(times)


def fastest(
    commands: dict[str, list[object]], best: float, limit: float, repeats: int
) -> tuple[str, float]:
    """Tries each of a peer's configurations once, and times the fastest to its first good iterate."""
    trials: dict[str, float] = {}
    for name, command in commands.items():
        patience = min([limit, *(1.5 * seconds for seconds in trials.values())])
        trials[name] = time_to_target(command, best, patience, 1, "reached")
    print(", ".join(f"{name} {time:.3g}" for name, time in trials.items()), file=sys.stderr)
    name = min(trials, key=trials.__getitem__)
    if math.isinf(trials[name]):
        return "none", math.inf
    return name, time_to_target(commands[name], best, limit, repeats, "reached")


def show(seconds: float) -> str:
    return f"{seconds:.3g} s" if math.isfinite(seconds) else "-"


def show_ratio(peer: float, ours: float) -> str:
    return f"{peer / ours:.2f}" if math.isfinite(peer) and math.isfinite(ours) else "-"


def print_row(cells: Sequence[str], is_header: bool = False) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
    if is_header:
        print("|---" * len(cells) + "|")
