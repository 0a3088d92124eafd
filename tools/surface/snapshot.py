#!/usr/bin/env python3
"""Compares the public surface with snapshot.txt, and fails if any of it is gone or changed.

The surface is the Rust items that rustdoc shows, with their signatures; the C declarations; the
Python names with their parameters; the programs' commands, flags and named values; and the keys of
their JSON reports and of the C report.
Additions pass; --update records them, which makes them promises.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import python_names
import rustdoc
from header import HEADER, ROOT, read_header

SNAPSHOT = Path(__file__).with_name("snapshot.txt")
DATA = ROOT / "examples" / "data"
# Between them, these runs give every key that does not depend on the machine.
REPORTS = [
    ["dasyflexa", "complete", str(DATA / "fertility.csv"), "--rank=2", "--holdout=0.1"],
    ["dasyflexa", "fit", str(DATA / "diabetes.svm"), "--holdout=0.2"],
    ["dasyflexa", "fit", str(DATA / "diabetes.svm"), "--path=3"],
    ["mc-bench", "--rows=60", "--cols=50", "--entries=900", "--max-sweeps=2", "--threads=1"],
    ["mc-bench", "paper", "--only=lasso", "--realisations=1", "--max-sweeps=20"],
]


def output(*command: str | Path, cwd: Path = ROOT) -> str:
    done = subprocess.run(command, cwd=cwd, text=True, capture_output=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return done.stdout


def rust_items(docs: Path) -> Iterator[str]:
    yield from rustdoc.items(docs)
    # Documenting the feature `mpi` would need an MPI library.
    source = (ROOT / "src" / "network" / "mpi" / "mod.rs").read_text()
    for signature in re.findall(r"^pub (fn [^{]*) \{", source, re.MULTILINE):
        yield f"network::mpi: {' '.join(signature.split())}"


def c_items() -> Iterator[str]:
    # Fortran callers may pass arguments by name.
    for header in HEADER, HEADER.with_name("dasyflexa_mpi.h"):
        yield from read_header(header).lines(names=True)
    for path in (ROOT / "src" / "ffi").rglob("*.rs"):
        for key in re.findall(r'\(\s*[bc]"([a-z_.]+)",', path.read_text()):
            yield f"report key {key}"


def flags(program: Path, *command: str) -> Iterator[str]:
    name = " ".join([program.name, *command])
    yield name
    text = output(program, *command, "-h")
    for short, flag, about in re.findall(
        r"^ {2,6}(-\w, )?(--[\w-]+)(.*(?:\n {8,}.*)*)", text, re.MULTILINE
    ):
        yield from (f"{name} {spelling}" for spelling in (short[:2], flag) if spelling)
        for values in re.findall(r"\[possible values: ([^]]*)\]", " ".join(about.split())):
            yield from (f"{name} {flag} {value}" for value in values.split(", "))
    for listing in re.findall(r"^Commands:\n((?: .*\n)+)", text, re.MULTILINE):
        for subcommand in re.findall(r"^  (?!help\b)([\w-]+)", listing, re.MULTILINE):
            yield from flags(program, *command, subcommand)


def keys(value: object, path: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            # The keys within these come from the machine, and from the data.
            if key not in ("counters", "coefficients"):
                yield from keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]")


def surface(programs: Path | None) -> set[str]:
    output("cargo", "doc", "--locked", "--no-deps", "--lib")
    metadata = json.loads(output("cargo", "metadata", "--no-deps", "--format-version=1"))
    target = Path(metadata["target_directory"])
    if programs is None:
        # With the examples, the dependencies have the tests' features, so their build serves.
        output("cargo", "build", "--locked", "--bins", "--examples")
    programs = (programs or target / "debug").resolve()

    docs = target / "doc" / "dasyflexa"
    if frozen := list(rustdoc.frozen_types(docs)):
        sys.exit(f"make these #[non_exhaustive] or opaque: {', '.join(frozen)}")
    lines = {f"rust {item}" for item in rust_items(docs)}
    lines |= {f"c {item}" for item in c_items()}
    lines |= {f"python {item}" for item in python_names.items(ROOT / "python" / "dasyflexa")}
    for program in {run[0] for run in REPORTS}:
        lines |= {f"command {item}" for item in flags(programs / program)}
    with tempfile.TemporaryDirectory() as scratch:
        for program, *arguments in REPORTS:
            report = output(programs / program, *arguments, "--json", cwd=Path(scratch))
            name = program if arguments[0].startswith("-") else f"{program} {arguments[0]}"
            lines |= {f"report {name} {key}" for key in keys(json.loads(report), "")}
    return lines


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", action="store_true", help="record the surface as it is now")
    parser.add_argument("--programs", type=Path, help="a folder with the programs, already built")
    arguments = parser.parse_args()

    now, promised = surface(arguments.programs), set(SNAPSHOT.read_text().splitlines())
    for line in sorted(promised - now):
        print(f"removed or changed: {line}")
    print(f"{len(promised)} promised, {len(promised - now)} gone, {len(now - promised)} new")
    if arguments.update:
        SNAPSHOT.write_text("".join(f"{line}\n" for line in sorted(now)))
        return 0
    return 1 if promised - now else 0


if __name__ == "__main__":
    sys.exit(main())
