"""The paths that compare_glmnet.py times, with an intercept and standardisation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from regression_cases import PATH_LENGTH, Design, Vector, compressed_columns
from scipy import sparse
from scipy.special import logsumexp
from sklearn.datasets import load_digits, load_svmlight_file

CLASSES = 4


def planted(matrix: Any, seed: int) -> Vector:
    """A signal of unit variance from 20 of the columns or, in text, 200 of the commonest."""
    rng, cols = np.random.default_rng(seed), matrix.shape[1]
    count, among = (200, min(cols, 2000)) if sparse.issparse(matrix) else (20, cols)
    signal = matrix[:, rng.choice(among, count, replace=False)] @ rng.standard_normal(count)
    return np.asarray((signal - signal.mean()) / signal.std())


def with_noise(matrix: Any) -> Design:
    noise = np.random.default_rng(1).standard_normal(matrix.shape[0])
    return matrix, planted(matrix, 2) + 0.5 * noise


def gaussian(rows: int, cols: int, correlation: float) -> Callable[[Path], Design]:
    """Columns k apart have the correlation to the power k."""

    def make(_data: Path) -> Design:
        matrix = np.random.default_rng(0).standard_normal((cols, rows)).T
        for j in range(1, cols):
            matrix[:, j] *= np.sqrt(1 - correlation**2)
            matrix[:, j] += correlation * matrix[:, j - 1]
        return with_noise(matrix)

    return make


def words(rows: int, cols: int, length: int) -> Callable[[Path], Design]:
    """Counts of words that follow Zipf's law, so many to a document."""

    def make(_data: Path) -> Design:
        chances = 1 / (np.arange(cols) + 10)
        drawn = np.random.default_rng(0).choice(cols, rows * length, p=chances / chances.sum())
        places = (np.repeat(np.arange(rows), length), drawn)
        counts = sparse.coo_matrix((np.ones(len(drawn)), places), shape=(rows, cols))
        return with_noise(compressed_columns(counts))

    return make


def libsvm(name: str, commonest: int | None = None) -> Callable[[Path], Design]:
    def make(data: Path) -> Design:
        matrix, labels = load_svmlight_file(str(data / "regression" / name))
        order = np.argsort(-matrix.getnnz(axis=0), kind="stable")
        return compressed_columns(matrix[:, np.sort(order[:commonest])]), labels

    return make


def meats(data: Path) -> Design:
    """Fat content from 100 absorbances."""
    table = np.genfromtxt(data / "tables/meats.csv", delimiter=",", names=True)
    names = [name for name in table.dtype.names or () if name.startswith("x_")]
    return np.array([table[name] for name in names]).T, table["fat"]


def digits(_data: Path) -> Design:
    matrix, labels = load_digits(return_X_y=True)
    return np.asfortranarray(matrix), labels.astype(float)


GENERATED = {
    "tall": gaussian(100_000, 100, 0.5),
    "wide": gaussian(500, 20_000, 0.5),
    "collinear": gaussian(2_000, 300, 0.99),
    "text": words(5_000, 30_000, 100),
    "short": words(6_000, 2_500, 12),
}
REAL = {
    "imdb": libsvm("imdb-bigram.svm.gz", 30_000),
    "we8there": libsvm("we8there.svm"),
    "meats": meats,
    "a9a": libsvm("a9a.svm.gz"),
}
DESIGNS = GENERATED | REAL | {"digits": digits}
NAMES = {
    "squared": [*GENERATED, *REAL],
    "logistic": [*GENERATED, *REAL],
    "poisson": list(GENERATED),
    "multinomial": ["digits", "wide", "collinear", "text", "we8there"],
}


@dataclass
class Problem:
    loss: str
    matrix: Any
    targets: Vector
    offsets: Vector | None = None

    @staticmethod
    def named(loss: str, name: str, data: Path) -> Problem:
        matrix, targets = DESIGNS[name](data)
        rng, offsets = np.random.default_rng(3), None
        if loss == "logistic":
            targets = (targets > targets.mean()).astype(float)
        elif loss == "poisson":
            offsets = np.log(rng.uniform(0.5, 2, len(targets)))
            targets = rng.poisson(np.exp(offsets + 0.5 + 0.5 * planted(matrix, 2))).astype(float)
        elif loss == "multinomial":
            if name in GENERATED:
                scores = np.array([2 * planted(matrix, 4 + k) for k in range(CLASSES)])
                targets = (scores + rng.gumbel(size=scores.shape)).argmax(axis=0)
            targets = np.unique(targets, return_inverse=True)[1].astype(float)
        return Problem(loss, matrix, targets, offsets)

    def spreads(self) -> Vector:
        if not sparse.issparse(self.matrix):
            return np.asarray(self.matrix.std(axis=0))
        variances = self.matrix.power(2).mean(axis=0) - np.square(self.matrix.mean(axis=0))
        return np.asarray(np.sqrt(np.asarray(variances).ravel()))

    def classes(self) -> int:
        return int(self.targets.max()) + 1 if self.loss == "multinomial" else 1

    def alphas(self) -> Vector:
        """The default path of both solvers."""
        rows, cols = self.matrix.shape
        wanted = self.targets[:, None]
        if self.loss == "multinomial":
            wanted = wanted == np.arange(self.classes())
        exposure = np.exp(np.zeros(rows) if self.offsets is None else self.offsets)
        residuals = wanted - np.outer(exposure / exposure.sum(), wanted.sum(axis=0))
        slopes = np.abs(self.matrix.T @ residuals).max(axis=1) / rows
        largest = (slopes / np.maximum(self.spreads(), 1e-9)).max()
        return np.asarray(largest * np.geomspace(1, 1e-2 if cols > rows else 1e-4, PATH_LENGTH))

    def objectives(self, alphas: Vector, entries: Vector) -> Vector:
        """Each row of `entries` is a value's place, a class, a feature or -1, and a coefficient.

        The Poisson loss counts from that of a perfect fit. A value with no entries gets infinity.
        """
        spreads, y, found = self.spreads(), self.targets, np.full(len(alphas), np.inf)
        entries = entries[np.argsort(entries[:, 0], kind="stable")]
        for own in np.split(entries, np.flatnonzero(np.diff(entries[:, 0])) + 1):
            place, (_, classes, features, values) = int(own[0, 0]), own.T
            coefs = np.zeros((len(spreads) + 1, self.classes()))
            coefs[features.astype(int), classes.astype(int)] = values
            used: Any = np.flatnonzero(coefs[:-1].any(axis=1))
            used = used if 4 * len(used) < len(spreads) else slice(len(spreads))
            scores = self.matrix[:, used] @ coefs[used] + coefs[-1]
            s = scores[:, 0] + (0 if self.offsets is None else self.offsets)
            if self.loss == "squared":
                losses = 0.5 * (y - s) ** 2
            elif self.loss == "logistic":
                losses = np.logaddexp(0, s) - y * s
            elif self.loss == "poisson":
                losses = np.exp(s) - y - y * (s - np.log(np.maximum(y, 1e-300)))
            else:
                losses = logsumexp(scores, axis=1) - scores[np.arange(len(y)), y.astype(int)]
            found[place] = losses.mean() + alphas[place] * (spreads @ np.abs(coefs[:-1])).sum()
        return found

    def write(self, folder: Path, folds: int) -> None:
        """As examples/regression_from_arrays.rs and glmnet.R read it."""
        arrays = {"alphas": self.alphas(), "targets": self.targets, "offsets": self.offsets}
        arrays["folds"] = np.random.default_rng(4).permutation(len(self.targets)).astype("i4") % folds
        if sparse.issparse(self.matrix):
            arrays |= {"starts": self.matrix.indptr, "rows": self.matrix.indices}
        arrays["values"] = self.matrix.data if sparse.issparse(self.matrix) else self.matrix.T
        for name, array in arrays.items():
            if array is not None:
                array.tofile(folder / name)
