"""scikit-learn's own checks, and its tools for choosing models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

import dasyflexa as dfx

LINEAR = [
    dfx.Lasso(),
    dfx.ElasticNet(),
    dfx.GroupLasso(),
    dfx.LassoCV(),
    dfx.ElasticNetCV(),
    dfx.LogisticRegression(),
    dfx.PoissonRegressor(),
]
SPARSE = [dfx.Lasso(0.01), dfx.LogisticRegression(l1_ratio=1.0, C=10.0, class_weight="balanced")]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("estimator", [*LINEAR, *SPARSE, dfx.LowRankImputer()], ids=repr)
def test_check_estimator(estimator):
    assert len(check_estimator(estimator)) > 40
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize("estimator", LINEAR, ids=repr)
def test_a_pipeline_under_a_search_in_processes(estimator, linear, rng):
    X, y, _ = linear
    X = np.where(rng.random(X.shape) < 0.05, np.nan, X)[:, :12]
    name = type(estimator).__name__.lower()
    y = {"logisticregression": y > 5, "poissonregressor": np.exp(y / 4)}.get(name, y)
    key, useless, useful = ("eps", 1.0, 1e-3) if name.endswith("cv") else ("alpha", 1e4, 0.01)
    key, useless, useful = ("C", 1e-6, 1.0) if y.dtype == bool else (key, useless, useful)
    steps = make_pipeline(dfx.LowRankImputer(), StandardScaler(), estimator)
    search = GridSearchCV(
        steps, {f"{name}__{key}": [useless, useful]}, n_jobs=2, error_score="raise"
    )
    assert search.fit(X, y).best_params_ == {f"{name}__{key}": useful}
    assert search.best_score_ > 0.6
    copy = pickle.loads(pickle.dumps(search.best_estimator_))
    np.testing.assert_array_equal(copy.predict(X), search.predict(X))
    assert copy[-1].report_.status == copy[-1].report_["status"] == "converged"


@pytest.mark.parametrize(
    "estimator", [dfx.MatrixCompletion(4), dfx.ImplicitFactorization(2)], ids=repr
)
def test_recommenders_under_a_search_in_processes(estimator, rng):
    users, items = rng.integers(0, 100, 4000), rng.integers(0, 40, 4000)
    is_alike = users % 2 == items % 2
    pairs = pd.DataFrame({"user": users, "item": [f"item {item}" for item in items]})
    pairs = pairs.assign(value=is_alike * 4.0).drop_duplicates()
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(estimator, {"alpha": [1e5, 0.1]}, cv=folds, n_jobs=2, error_score="raise")
    assert search.fit(pairs[["user", "item"]], pairs["value"]).best_params_ == {"alpha": 0.1}
    assert search.best_score_ > 0.55


@pytest.mark.parametrize("estimator", [*LINEAR, dfx.LowRankImputer()], ids=repr)
def test_a_fit_that_is_cut_short_warns_at_the_callers_line(estimator, linear):
    X, y, _ = linear
    estimator = clone(estimator).set_params(max_iter=1, tol=1e-16)
    if isinstance(estimator, dfx.ElasticNetCV | dfx.LassoCV):
        estimator.set_params(alphas=[0.001], cv=2)
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        estimator.fit(X, (y > 5) * 50)
    assert caught[0].filename == __file__
    assert estimator.report_.status == "sweep_limit"
