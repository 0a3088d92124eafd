#!/usr/bin/env python3
"""Times dasyflexa's C interface against one process of PETSc's TAO, and prints a table.

Both run to within 1e-6 of the best objective, set-up included. dasyflexa has default options and
gradients alone. TAO has exact Hessians and the fastest of several methods. "warm" is one solve
after a small change of load. A case is a name, or NAME:N for another size. The drivers are left in
target/drivers, and print their usage when run with no arguments.
"""

import argparse
import math
import statistics
from pathlib import Path

import drivers
from drivers import Run, print_row, show, show_ratio, time_to_target
from environment import ROOT

CASES = [
    ("torsion", 316),
    ("bearing", 316),
    ("surface", 316),
    ("torsion", 1000),
    ("variation", 1000),
    ("huber", 1000),
    ("diffusion", 46),
    ("nonconvex", 316),
    ("warm", 5),
]
# From TAO, run until rounding stopped it.
BEST = {
    ("torsion", 316): -0.4184843483,
    ("bearing", 316): -0.1806022293,
    ("surface", 316): 2.4842202421,
    ("torsion", 1000): -0.4184938377,
}
METHODS = {
    "TRON": "-tao_type tron -ksp_rtol 1e-1 -tao_ksp_rtol 1e-1",
    "BLMVM": "-tao_type blmvm",
}
QUASI_NEWTON_FIRST = ("variation", "huber", "nonconvex")
NO_STOPPING_TEST = ["-tao_gatol", "0", "-tao_grtol", "0"]


def peer_commands(tao: Path | None, name: str, size: int) -> dict[str, list[object]]:
    """The likely winner comes first, so that the others can be cut short."""
    methods = sorted(METHODS, reverse=name not in QUASI_NEWTON_FIRST)
    return {method: [tao, name, size, *METHODS[method].split()] for method in methods if tao}


def compare(
    name: str, size: int, ours: Path, tao: Path | None, arguments: argparse.Namespace
) -> float:
    """Prints a row, and returns TAO's time over ours."""
    limit, repeats = arguments.limit, arguments.repeats
    command: list[object] = [ours, name, size]
    whole = Run([*command, arguments.threads, "--limit", limit])
    peers = peer_commands(tao, name, size)
    method, peer = "none", math.inf
    if name == "warm":
        # So small a problem is left to choose its own number of threads.
        times = [Run([*command, threads])["seconds"] for threads in (0, 1)]
        if peers:
            peer, method = min((Run(words)["seconds"], key) for key, words in peers.items())
    else:
        best = BEST.get((name, size), whole["objective"])
        if peers and (name, size) not in BEST:
            found = Run([*next(iter(peers.values())), "--limit", limit])["objective"]
            # Local minima differ, so there the race is to the higher one, which both can reach.
            best = max(best, found) if name == "nonconvex" else min(best, found)
        times = [
            time_to_target([*command, threads], best, limit, repeats)
            for threads in (arguments.threads, 1)
        ]
        if peers:
            endless = {key: [*words, *NO_STOPPING_TEST] for key, words in peers.items()}
            method, peer = drivers.fastest(endless, best, limit, repeats)
    print_row(
        [
            f"{name} {size}",
            method,
            show(peer),
            show(times[0]),
            show_ratio(peer, times[0]),
            show(times[1]),
            f"{show(whole['seconds'])}, {whole.status}",
            f"{whole['objective']:.10g}",
            f"{whole['sweeps']:.0f}",
            f"{whole['peak_bytes'] / 1e6:.0f} MB",
            f"{whole['bytes_per_variable']:.0f}",
        ]
    )
    return peer / times[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    drivers.add_arguments(parser)
    arguments = parser.parse_args()
    cases = [] if arguments.cases else CASES
    for word in arguments.cases:
        name, _, digits = word.partition(":")
        known = [case for case in CASES if case[0] == name]
        if not known or not (digits == "" or digits.isdigit()):
            parser.error(f"{word} is no case; the names are {', '.join(dict(CASES))}")
        cases += [(name, int(digits))] if digits else known

    sources = ROOT / "tools" / "tao"
    ours = drivers.compile_ours(sources / "ours.c", arguments.library)
    tao = None
    if not arguments.no_peer:
        flags = drivers.package_flags("PETSc", "libpetsc-real-dev")
        tao = drivers.compile_driver("mpicc", sources / "tao.c", flags)
    if arguments.build:
        return
    header = ["Case", "TAO's best", "Its time", "dasyflexa", "Faster by", "On 1 thread"]
    header += ["Whole solve", "Objective", "Sweeps", "Peak memory", "Bytes a variable"]
    print_row(header, is_header=True)
    ratios = {case: compare(*case, ours, tao, arguments) for case in cases}
    standard = [ratios.get(case, math.nan) for case in CASES[:3]]
    if all(0 < ratio < math.inf for ratio in standard):
        mean = statistics.geometric_mean(standard)
        print(f"\ntorsion, bearing and surface: faster by {mean:.2f} in geometric mean")


if __name__ == "__main__":
    main()
