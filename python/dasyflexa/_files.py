"""Opens a model file as an estimator."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._glm import LogisticRegression, PoissonRegressor
from ._imputer import LowRankImputer
from ._lasso import ElasticNet, GroupLasso, Lasso
from ._linear import LinearModel
from ._recommenders import ImplicitFactorization, MatrixCompletion
from ._storage import PathLike, existing, labels_from


def load(path: PathLike) -> Any:
    """Open a model file that an estimator's ``save`` or the ``dasyflexa`` program wrote.

    Returns
    -------
    estimator
        A fitted one of the model's kind, without a ``report_``. Ids and classes are integers if all
        of them are spelled as such. A linear model of a table predicts from a data frame with that
        table's columns, and encodes them as the program does.
    """
    path = existing(path)
    if _native.is_regression(path):
        return load_linear(path)
    saved = _native.load_completion(path)
    if saved["bounds"] is not None:
        return LowRankImputer._from_saved(saved)
    is_implicit = saved["model"].objective()["implicit"]
    return (ImplicitFactorization if is_implicit else MatrixCompletion)._from_saved(saved)


def load_linear(path: Path) -> LinearModel:
    saved = _native.load_regression(path)
    coef = saved["coef"].reshape(len(saved["intercept"]), -1)
    model: LinearModel
    if saved["classes"]:
        model = LogisticRegression()
        model.classes_ = classes_from(saved["classes"])
        model.coef_, model.intercept_ = coef, saved["intercept"]
        # C also depends on the number of samples, which the file does not hold.
        saved["C"] = math.inf if saved["alpha"] == 0 else None
    else:
        if saved["loss"] == "poisson":
            model = PoissonRegressor()
        elif saved["groups"] is not None:
            model = GroupLasso()
        else:
            model = Lasso() if saved["l1_ratio"] == 1 else ElasticNet()
        model.coef_, model.intercept_ = coef[0], float(saved["intercept"][0])
    model.set_params(
        **{key: saved[key] for key in model.get_params() if saved.get(key) is not None}
    )
    model.n_features_in_ = coef.shape[1]
    if saved["names"]:
        model.feature_names_in_ = np.array(saved["names"], dtype=object)
    model._file, model._offset_column = path.read_bytes(), saved["offset_column"]
    return model


def classes_from(texts: list[str]) -> NDArray[Any]:
    if texts == ["False", "True"]:
        return np.array([False, True])
    # As LIBSVM's +1, and the floats that NumPy's readers make of labels.
    whole = labels_from([text.removeprefix("+").removesuffix(".0") for text in texts])
    is_whole = whole.dtype == np.int64 and len(set(whole)) == len(texts)
    return whole if is_whole else np.array(texts, dtype=object)
