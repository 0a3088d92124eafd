from pathlib import Path
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from . import _linear, _lowrank
from ._checks import Floats, Indices
from ._linear import Samples
from ._lowrank import Triplets
from ._paths import Grid
from ._solving import Run

__all__ = [
    "VERSION",
    "Bounds",
    "Factorization",
    "Seen",
    "complete",
    "copy_regression",
    "cross_validate",
    "fit",
    "is_regression",
    "load_completion",
    "load_regression",
    "minimize_quadratic",
    "path",
    "save_regression",
    "score_table",
]

VERSION: str
_Coefficients: TypeAlias = tuple[Floats, Floats]
_Lists: TypeAlias = tuple[NDArray[np.uintp], NDArray[np.uintp], Floats]

def fit(
    samples: Samples, objective: _linear.Objective, run: Run, start: _Coefficients | None
) -> dict[str, Any]: ...
def path(
    samples: Samples,
    objective: _linear.Objective,
    run: Run,
    grid: Grid,
    start: _Coefficients | None,
) -> list[dict[str, Any]]: ...
def cross_validate(
    samples: Samples,
    objective: _linear.Objective,
    run: Run,
    grid: Grid,
    l1_ratios: list[float],
    fold_ids: Indices,
) -> list[tuple[list[float], list[list[float]]]]: ...
def is_regression(path: Path) -> bool: ...
def save_regression(
    path: Path,
    coefficients: _Coefficients,
    objective: _linear.Objective,
    names: list[str] | None,
    classes: list[str],
) -> None: ...
def copy_regression(source: Path, path: Path, coefficients: _Coefficients) -> None: ...
def load_regression(path: Path) -> dict[str, Any]: ...
def score_table(model: Path, table: Path) -> tuple[Floats, list[str]]: ...

@final
class Seen:
    def __new__(cls, pairs: Triplets) -> Seen: ...

@final
class Bounds:
    def __new__(cls, known: Triplets, model: Factorization) -> Bounds: ...
    def apply(self, known: Triplets, rows: Indices, cols: Indices, predictions: Floats) -> None: ...

@final
class Factorization:
    def objective(self) -> dict[str, Any]: ...
    def offset(self) -> float: ...
    def factors(self, of_rows: bool) -> Floats: ...
    def biases(self, of_rows: bool) -> Floats: ...
    def select(self, rows: Indices, cols: Indices) -> Factorization: ...
    def predict(self, rows: Indices, cols: Indices) -> Floats: ...
    def fold_in(self, known: Triplets, run: Run) -> Factorization: ...
    def recommend(self, rows: Indices, top: int, seen: Seen | None, run: Run) -> _Lists: ...
    def similar(self, cols: Indices, top: int, run: Run) -> _Lists: ...
    def ndcg(self, seen: Seen, test: Triplets, run: Run) -> float: ...
    def save(
        self,
        path: Path,
        ids: tuple[list[str], list[str]] | None,
        seen: Seen | None,
        value_range: tuple[float, float] | None,
        bounds: Bounds | None,
    ) -> None: ...

def load_completion(path: Path) -> dict[str, Any]: ...
def complete(
    known: Triplets, objective: _lowrank.Objective, run: Run, start: Factorization | None
) -> tuple[Factorization, dict[str, Any]]: ...
def minimize_quadratic(
    q: tuple[Indices, Indices, Floats],
    c: Floats,
    penalties: tuple[Floats, ...],
    start: Floats | None,
    run: Run,
) -> tuple[Floats, dict[str, Any]]: ...
