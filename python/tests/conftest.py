"""The tests run on an installed package. Some also need the checkout, and its `dasyflexa` program."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def checkout():
    return Path(__file__).parents[2]


@pytest.fixture
def program(checkout, tmp_path):
    """Runs the program that DASYFLEXA_PROGRAM names, in the test's folder, and gives its output."""
    path = Path(os.environ.get("DASYFLEXA_PROGRAM", checkout / "target/debug/dasyflexa")).resolve()

    def run(*arguments):
        command = [path, *map(str, arguments)]
        done = subprocess.run(command, cwd=tmp_path, text=True, capture_output=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture
def linear(rng):
    """Correlated features, a few of which matter, and uneven weights."""
    X = rng.normal(size=(203, 60)) + 0.5 * rng.normal(size=(203, 1)) + 1.0
    y = X[:, :5] @ [3.0, -2.0, 1.0, -1.0, 0.5] + rng.normal(size=203) + 4.0
    return X, y, rng.integers(0, 4, size=203).astype(float)
