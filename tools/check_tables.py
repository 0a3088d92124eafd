#!/usr/bin/env python3
"""Checks `dasyflexa fit`, with no options, against scikit-learn on tables as people have them.

    tools/check_tables.py PROGRAM DATA_FOLDER
"""

import io
import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import LassoCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold
from sklearn.preprocessing import StandardScaler

# Each table's target, and the ids that a person would drop before using scikit-learn.
TABLES = {
    "Hitters.csv": ("Salary", []),
    "Carseats.csv": ("Sales", []),
    "ames.csv": ("SalePrice", ["Unnamed: 0", "Order", "PID"]),
    "penguins.csv": ("body_mass_g", []),
}
FOLDS = 5
SEEDED_TABLES = 100


def run(program: str, *arguments: object) -> str:
    command = [program, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def peer_predictions(train: Any, test: Any, target: str) -> Any:
    """`LassoCV` on one-hot, mean-filled and standardised columns."""
    known = pd.get_dummies(train.drop(columns=target), dummy_na=True, dtype=float)
    new = pd.get_dummies(test.drop(columns=target), dummy_na=True, dtype=float)
    new = new.reindex(columns=known.columns, fill_value=0.0).fillna(known.mean())
    known = known.fillna(known.mean())
    scaler = StandardScaler().fit(known)
    model = LassoCV(cv=KFold(5, shuffle=True, random_state=0), max_iter=10_000)
    return model.fit(scaler.transform(known), train[target]).predict(scaler.transform(new))


def check_table(program: str, path: Path, folder: Path) -> bool:
    """Both predict every row from the other four fifths. `fit` gets the file's own lines."""
    target, ids = TABLES[path.name]
    header, *lines = path.read_text().splitlines()
    table = pd.read_csv(path).drop(columns=ids)
    ours, theirs = np.zeros(len(table)), np.zeros(len(table))
    for train, test in KFold(FOLDS, shuffle=True, random_state=1).split(table):
        for name, rows in [("train.csv", train), ("test.csv", test)]:
            (folder / name).write_text("\n".join([header, *(lines[row] for row in rows)]))
        run(program, "fit", folder / "train.csv", "--target", target, "--model", folder / "m.npz")
        output = run(program, "predict", folder / "m.npz", folder / "test.csv")
        ours[test] = pd.read_csv(io.StringIO(output))["prediction"]
        known = table.iloc[train].dropna(subset=target)
        theirs[test] = peer_predictions(known, table.iloc[test], target)
    scored = table[target].notna()
    found, expected = (r2_score(table[target][scored], side[scored]) for side in (ours, theirs))
    print(f"{path.name:13} held-out R² {found:.4f}, LassoCV {expected:.4f}")
    return bool(found >= expected - 0.01)


def seeded_table(seed: int) -> tuple[Any, Any]:
    """Even seeds give columns of mixed scales, and odd ones a pair that nearly cancels."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(30, 150), rng.integers(5, 200 if seed % 4 > 1 else 40)
    x = rng.normal(size=(rows, columns))
    y = x[:, 2:5] @ rng.normal(size=3) * rng.choice([0, 1])
    if seed % 2 == 0:
        y += x[:, 0]
        x *= 10 ** rng.uniform(-3, 4, columns)
    else:
        gap = 10 ** rng.uniform(-2, -0.7)
        y += x[:, 1]
        x[:, 1] = x[:, 0] + gap * x[:, 1]
    return x, y + 10 ** rng.uniform(-1.5, 0) * rng.normal(size=rows)


def check_search(program: str, seed: int, folder: Path) -> float:
    """The chosen validation loss over the least of the whole path, on the same folds.

    A search that stops early is repeated with paths of 10 values, which always run to their end.
    """
    x, y = seeded_table(seed)
    table = pd.DataFrame(x).add_prefix("x").assign(y=y)
    table.to_csv(folder / "seeded.csv", index=False)
    fit = ["fit", folder / "seeded.csv", "--target", "y", "--json"]
    search = json.loads(run(program, *fit))["validation"]
    alphas, losses = search["alphas"], list(search["losses"])
    for index in range(len(alphas), 100):
        end = (alphas[1] / alphas[0]) ** index
        short = json.loads(run(program, *fit, "--path", 10, "--path-end", end))
        losses.append(short["validation"]["losses"][-1])
    return float(min(search["losses"]) / min(losses))


def main() -> int:
    warnings.simplefilter("ignore")
    program, data = sys.argv[1], Path(sys.argv[2])
    with tempfile.TemporaryDirectory() as name:
        passed = [check_table(program, data / "tables" / table, Path(name)) for table in TABLES]
        worst = max(check_search(program, seed, Path(name)) for seed in range(SEEDED_TABLES))
    print(f"On {SEEDED_TABLES} seeded tables, the chosen loss is at most {worst:.4f} of the least")
    return 0 if all(passed) and worst <= 1.01 else 1


if __name__ == "__main__":
    sys.exit(main())
