"""Compares `dasyflexa complete --fill`, with no options, with scikit-learn's IterativeImputer.

    python3 tools/compare_imputation.py target/release/dasyflexa DATA [--seeds N] [--only NAME]

DATA is the benchmark data. Each table is rewritten as it was published, but with 15% of its known
cells hidden. The error is each column's root mean squared error over its standard deviation,
averaged over the columns and the seeds. IterativeImputer gets standardised columns. Its time is that
of `fit_transform` on an array; ours is that of the whole command, reading and writing included.
The exit status is 1 if an error is over 5% above the peer's, or the fills of GDP miss their goals.
"""

import argparse
import csv
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

HIDDEN_SHARE = 0.15
LARGEST_ERROR_RATIO = 1.05
LARGEST_GDP_ERROR = 0.2


@dataclass(frozen=True)
class Table:
    name: str
    file: str
    columns: tuple[int, ...]
    first_line: int = 1
    separator: str = ","
    missing: str | None = None


TABLES = [
    Table("penguins", "penguins.csv", (2, 3, 4, 5, 7)),
    Table("bfi", "bfi.csv", tuple(range(2, 30))),
    Table("Wisconsin", "breast-cancer-wisconsin.data", tuple(range(1, 11)), first_line=0),
    Table("air quality", "AirQualityUCI.csv", tuple(range(2, 15)), separator=";", missing="-200"),
]
GDP = Table("GDP", "worldbank-gdp.csv", tuple(range(4, 62)), first_line=5)


def read_lines(path: Path, table: Table) -> list[list[str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file, delimiter=table.separator))


def values_of(lines: list[list[str]], table: Table) -> Floats:
    def value(cell: str) -> float:
        try:
            number = float(cell.replace(",", "."))
        except ValueError:
            return np.nan
        return np.nan if table.missing and number == float(table.missing) else number

    return np.array([[value(line[at]) for at in table.columns] for line in lines[table.first_line :]])


def hide(truth: Floats, seed: int) -> Mask:
    """A row keeps at least one value, as there is otherwise nothing to go on."""
    known = ~np.isnan(truth)
    hidden: Mask = known & (np.random.default_rng(seed).random(truth.shape) < HIDDEN_SHARE)
    hidden[~(known & ~hidden).any(axis=1)] = False
    return hidden


def fill(program: Path, lines: list[list[str]], table: Table, hidden: Mask) -> tuple[Floats, float]:
    """Our filled values, and the seconds that the command took."""
    lines = [list(line) for line in lines]
    for row, column in np.argwhere(hidden):
        lines[table.first_line + row][table.columns[column]] = ""
    with tempfile.TemporaryDirectory() as folder:
        gaps, filled = Path(folder, "gaps.csv"), Path(folder, "filled.csv")
        with gaps.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=table.separator, lineterminator="\n").writerows(lines)
        command = [str(program), "complete", str(gaps), "--fill", str(filled)]
        command += ["--missing", table.missing] if table.missing else []
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        seconds = time.perf_counter() - started
        return values_of(read_lines(filled, table), table), seconds


def impute(truth: Floats, hidden: Mask) -> tuple[Floats, float]:
    """The peer's filled values, and its seconds. It is spared the rows that have no values."""
    rows = ~np.isnan(truth).all(axis=1)
    given, filled = np.where(hidden, np.nan, truth)[rows], truth.copy()
    started = time.perf_counter()
    means, deviations = np.nanmean(given, axis=0), np.nanstd(given, axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        standard = IterativeImputer(random_state=0).fit_transform((given - means) / deviations)
    filled[rows] = standard * deviations + means
    return filled, time.perf_counter() - started


def error(filled: Floats, truth: Floats, hidden: Mask) -> float:
    squares = np.where(hidden, (filled - truth) ** 2, 0).sum(axis=0) / hidden.sum(axis=0)
    return float(np.mean(np.sqrt(squares) / np.nanstd(truth, axis=0)))


def compare(program: Path, data: Path, table: Table, seeds: int) -> bool:
    lines = read_lines(data / "tables" / table.file, table)
    truth, runs = values_of(lines, table), []
    for seed in range(seeds):
        hidden = hide(truth, seed)
        (ours, our_time), (peer, peer_time) = fill(program, lines, table, hidden), impute(truth, hidden)
        means = np.nanmean(np.where(hidden, np.nan, truth), axis=0) + np.zeros_like(truth)
        runs.append([*(error(filled, truth, hidden) for filled in (ours, peer, means)), our_time, peer_time])
    our_error, peer_error, mean_error = (statistics.mean(run[at] for run in runs) for at in range(3))
    our_time, peer_time = (statistics.median(run[at] for run in runs) for at in (3, 4))
    print(
        f"{table.name:12} error {our_error:.3f}, IterativeImputer {peer_error:.3f}, column means {mean_error:.3f}; "
        f"{our_time:.3f} s against {peer_time:.3f} s ({our_time / peer_time:.2f})"
    )
    return bool(our_error <= LARGEST_ERROR_RATIO * peer_error)


def check_gdp(program: Path, data: Path, seeds: int) -> bool:
    lines = read_lines(data / "tables" / GDP.file, GDP)
    truth, errors, negatives = values_of(lines, GDP), [], 0
    for seed in range(seeds):
        hidden = hide(truth, seed)
        filled, _ = fill(program, lines, GDP, hidden)
        errors.append(np.abs(filled[hidden] / truth[hidden] - 1))
        negatives += int((filled < 0).sum())
    median, high, highest = np.percentile(np.concatenate(errors), [50, 90, 99])
    print(f"GDP          relative error: median {median:.1%}, 90% {high:.1%}, 99% {highest:.1%}; {negatives} negative")
    return bool(high < LARGEST_GDP_ERROR) and negatives == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("program", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=[table.name for table in [*TABLES, GDP]])
    args = parser.parse_args()
    tables = [table for table in TABLES if args.only in (None, table.name)]
    passed = [compare(args.program, args.data, table, args.seeds) for table in tables]
    if args.only in (None, GDP.name):
        passed.append(check_gdp(args.program, args.data, args.seeds))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
