#!/usr/bin/env python3
"""Times dasyflexa's C interface against Ceres on planar pose graphs, and prints a table.

Both have analytic derivatives, and run to within 1e-6 of Ceres's objective, set-up included.
dasyflexa has default options, and Ceres the fastest of its strategies, factorisations and thread
counts. A case is a .g2o file, a name in the data's poses folder, or a number of poses to generate.
The drivers are left in target/drivers, and print their usage when run with no arguments.
"""

import argparse
import itertools
import math
import os
import random
import statistics
from pathlib import Path

import drivers
from drivers import Run, print_row, show, show_ratio, time_to_target
from environment import ROOT

CASES = ["intel", "MIT", "manhattan", "100000"]
# From Ceres, run until rounding stopped it.
BEST = {"intel": 22.5023479, "MIT": 385.331751, "manhattan": 1774.518398}
# The likely winners come first, so that the others can be cut short.
STRATEGIES = [
    "--radius 1e16",
    "--dogleg --radius 1e16",
    "--dogleg",
    "--dogleg --nonmonotonic",
    "--nonmonotonic",
    "",
]
NOISE = (0.05, 0.05, 0.002)

Pose = tuple[int, int, int]


def generate(poses: int) -> Path:
    """A robot's walk along a grid of streets. It closes a loop wherever it has been before."""
    path = drivers.BUILT / f"{poses}.g2o"
    rng, reach = random.Random(1), math.isqrt(poses) // 2 + 1
    compass = [(1, 0), (0, 1), (-1, 0), (0, -1)]
    track: list[Pose] = [(0, 0, 0)]
    last_visit, lines = {(0, 0): 0}, []
    while len(track) < poses:
        x, y, heading = track[-1]
        heading = (heading + rng.choice([-1, 0, 0, 0, 0, 0, 0, 1])) % 4
        x, y = x + compass[heading][0], y + compass[heading][1]
        if max(abs(x), abs(y)) > reach:
            continue
        for seen in sorted({len(track) - 1, last_visit.get((x, y), len(track) - 1)}):
            dx, dy, (cos, sin) = x - track[seen][0], y - track[seen][1], compass[track[seen][2]]
            turn = math.remainder((heading - track[seen][2]) * math.pi / 2, math.tau)
            exact = (cos * dx + sin * dy, cos * dy - sin * dx, turn)
            measured = " ".join(
                f"{rng.gauss(*pair):.6f}" for pair in zip(exact, NOISE, strict=True)
            )
            a, b, c = (round(noise**-2) for noise in NOISE)
            lines.append(f"EDGE_SE2 {seen} {len(track)} {measured} {a} 0 0 {b} 0 {c}\n")
        last_visit[x, y] = len(track)
        track.append((x, y, heading))
    path.write_text("".join(lines))
    return path


def tune_peer(
    ceres: Path, path: Path, best: float, arguments: argparse.Namespace
) -> tuple[str, float]:
    """Finds the fastest strategy, and then its fastest factorisation and thread count."""

    def race(choices: list[str], repeats: int) -> tuple[str, float]:
        commands: dict[str, list[object]] = {c: [ceres, path, *c.split()] for c in choices}
        return drivers.fastest(commands, best, arguments.limit, repeats)

    name, seconds = race([f"1 {strategy}".strip() for strategy in STRATEGIES], 1)
    if math.isinf(seconds):
        return name, seconds
    variants = itertools.product(sorted({1, arguments.threads}), ["", " --eigen"])
    return race([f"{threads}{name[1:]}{flag}" for threads, flag in variants], arguments.repeats)


def compare(
    path: Path, ours: Path, ceres: Path | None, arguments: argparse.Namespace
) -> list[float]:
    """Prints a row, and returns Ceres's time over ours, through the builder and through agents."""
    limit, repeats, threads = arguments.limit, arguments.repeats, arguments.threads
    whole = Run([ours, path, threads, "--limit", limit])
    best = BEST.get(path.stem)
    if best is None:
        reference = Run([ceres, path, 1, "--dogleg", "--limit", limit]) if ceres else whole
        best = reference["objective"]
    options, peer = tune_peer(ceres, path, best, arguments) if ceres else ("none", math.inf)
    ways: list[list[object]] = [[threads], [threads, "--agents"], [1]]
    built, agents, alone = (
        time_to_target([ours, path, *way], best, limit, repeats) for way in ways
    )
    cells = [path.stem, f"`{options}`", show(peer), show(built), show_ratio(peer, built)]
    cells += [show(agents), show_ratio(peer, agents), show(alone)]
    cells += [
        f"{show(whole['seconds'])}, {whole.status}",
        f"{whole['objective']:.10g}",
        f"{best:.10g}",
    ]
    print_row(cells)
    return [peer / built, peer / agents]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("DASYFLEXA_DATA", "."),
        help="a folder with poses/intel.g2o and the others (default: $DASYFLEXA_DATA)",
    )
    drivers.add_arguments(parser)
    arguments = parser.parse_args()

    sources = ROOT / "tools" / "ceres"
    ours = drivers.compile_ours(sources / "ours.c", arguments.library)
    ceres = None
    if not arguments.no_peer:
        flags = drivers.package_flags("eigen3", "libceres-dev")
        ceres = drivers.compile_driver("c++", sources / "ceres.cpp", [*flags, "-lceres", "-lglog"])
    paths = []
    for case in arguments.cases:
        named = Path(case) if case.endswith(".g2o") else arguments.data / "poses" / f"{case}.g2o"
        paths.append(generate(int(case)) if case.isdigit() else named)
        if not (arguments.build or paths[-1].exists()):
            parser.error(f"there is no file {named}")
    if arguments.build:
        return
    header = ["Graph", "Ceres's threads and options", "Its time", "Builder", "Faster by", "Agents"]
    header += ["Faster by", "Builder, 1 thread", "Whole solve", "Objective", "Ceres's"]
    print_row(header, is_header=True)
    rows = [compare(path, ours, ceres, arguments) for path in paths]
    if all(0 < ratio < math.inf for row in rows for ratio in row):
        built, agents = map(statistics.geometric_mean, zip(*rows, strict=True))
        print(
            f"\nfaster by {built:.2f} in geometric mean through the builder, {agents:.2f} through agents"
        )


if __name__ == "__main__":
    main()
