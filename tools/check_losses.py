#!/usr/bin/env python3
"""Checks Poisson and multinomial fits against scikit-learn and skglm, on 1, 2 and 16 threads.

Usage: check_losses.py PROGRAM

Both sides' objectives are computed here, ours from the saved model file.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logsumexp
from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers
from sklearn.datasets import dump_svmlight_file, load_diabetes, load_iris, load_wine
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.preprocessing import scale

AGREEMENT = 1e-8
# The data, the loss, alpha and the l1 ratio.
CHECKS = [
    (load_diabetes, "poisson", 2.0, 1.0),
    (load_diabetes, "poisson", 0.5, 0.0),
    (load_wine, "multinomial", 0.02, 1.0),
    (load_iris, "multinomial", 0.01, 0.5),
    (load_wine, "multinomial", 0.01, 0.0),
]


def peer(loss: str, alpha: float, share: float, rows: int) -> Any:
    if loss == "multinomial":
        cost = 1 / (rows * alpha)
        return LogisticRegression(C=cost, l1_ratio=share, solver="saga", tol=1e-11, max_iter=10**6)
    if share == 0:
        return PoissonRegressor(alpha=alpha, solver="newton-cholesky", tol=1e-12)
    solver = solvers.ProxNewton(tol=1e-10, fit_intercept=True)
    return GeneralizedLinearEstimator(datafits.Poisson(), penalties.L1(alpha), solver)


def agrees(check: tuple[Any, str, float, float], program: str, folder: Path) -> bool:
    load, loss, alpha, share = check
    matrix, y = load(return_X_y=True)
    matrix = scale(matrix)

    def objective(coef: Any, intercept: Any) -> float:
        s = matrix @ coef.T + intercept
        if loss == "poisson":
            losses = np.exp(s) - y * s
        else:
            losses = logsumexp(s, axis=1) - s[np.arange(len(y)), y]
        penalty = share * np.abs(coef).sum() + (1 - share) / 2 * np.square(coef).sum()
        return float(losses.mean() + alpha * penalty)

    data, saved = folder / "data.svm", folder / "model.npz"
    dump_svmlight_file(matrix, y, str(data))
    command = [program, "fit", str(data), "--json", "--tol=1e-9", f"--model={saved}"]
    command += [f"--loss={loss}", f"--alpha={alpha}", f"--l1-ratio={share}"]
    fitted = peer(loss, alpha, share, len(y)).fit(matrix, y)
    expected, worst = objective(fitted.coef_, fitted.intercept_), 0.0
    for threads in (1, 2, 16):
        report = json.loads(subprocess.check_output([*command, f"--threads={threads}"]))
        with np.load(saved) as model:
            found = [report["objective"], objective(model["coef"], model["intercept"])]
        worst = max(worst, *(abs(value / expected - 1) for value in found))
        worst = worst if report["status"] == "converged" else np.inf
    verdict = "ok" if worst <= AGREEMENT else "FAILED"
    print(f"{verdict}: differs by {worst:.1e} on {load.__name__}, {check[1:]}", flush=True)
    return worst <= AGREEMENT


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        outcomes = [agrees(check, sys.argv[1], Path(scratch)) for check in CHECKS]
    sys.exit(not all(outcomes))
