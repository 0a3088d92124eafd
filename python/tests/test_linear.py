"""The linear models against scikit-learn's, solved tightly, and against optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import linear_model as peer
from sklearn.datasets import load_iris
from sklearn.model_selection import GroupKFold, RepeatedKFold, TimeSeriesSplit

import dasyflexa as dfx

TIGHT = {"tol": 1e-12, "max_iter": 100_000}


def assert_same_model(ours, theirs, atol=1e-4):
    for name in "coef_", "intercept_":
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name))
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=atol)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Lasso", {"alpha": 0.05}),
        ("Lasso", {"alpha": 0.05, "positive": True, "fit_intercept": False}),
        ("ElasticNet", {"alpha": 0.1, "l1_ratio": 0.3}),
    ],
)
def test_least_squares(name, options, form, linear):
    X, y, weights = linear
    for targets in y, y[:, None], np.c_[y, -2 * y]:
        ours = getattr(dfx, name)(**options).fit(form(X), targets, weights)
        theirs = getattr(peer, name)(**options, **TIGHT).fit(X, targets, weights)
        if options.get("fit_intercept", True):
            assert_same_model(ours, theirs)
        assert_allclose(ours.predict(form(X)), theirs.predict(X), atol=1e-3)


@pytest.mark.parametrize(
    "cv",
    [None, RepeatedKFold(n_splits=2, n_repeats=2, random_state=0), TimeSeriesSplit(2)],
    ids=str,
)
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("LassoCV", {}),
        ("LassoCV", {"alphas": [0.01, 1.0, 0.1], "positive": True}),
        ("ElasticNetCV", {"l1_ratio": [0.2, 1.0], "alphas": 12, "eps": 0.01}),
    ],
)
def test_cross_validation(name, options, cv, linear):
    X, y, weights = linear
    X = X[:, :25]
    ours = getattr(dfx, name)(cv=cv, tol=1e-10, **options).fit(X, y, weights)
    theirs = getattr(peer, name)(cv=cv, **options, **TIGHT).fit(X, y, weights)
    assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-10)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    assert_same_model(ours, theirs)


def test_cross_validation_of_wide_data_goes_down_the_whole_path(rng):
    X, groups = rng.normal(size=(45, 300)), np.arange(45) % 9
    y = X[:, 0] + rng.normal(size=45)
    ours = dfx.LassoCV(cv=GroupKFold(3), eps=0.01).fit(X, y, groups=groups)
    splits = list(GroupKFold(3).split(X, y, groups))
    theirs = peer.LassoCV(cv=splits, eps=0.01, tol=1e-9, max_iter=100_000).fit(X, y)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=0.01)


def test_paths(linear):
    X, y, _ = linear
    for name, options in ("lasso_path", {}), ("enet_path", {"l1_ratio": 0.4}):
        alphas, coefs, gaps = getattr(dfx, name)(X, y, alphas=20, tol=1e-10, **options)
        expected = getattr(peer, name)(X, y, alphas=20, **options, **TIGHT)
        assert_allclose(alphas, expected[0])
        assert_allclose(coefs, expected[1], atol=1e-4)
        assert gaps.shape == (20,)
    assert_array_equal(dfx.Lasso.path(X, y, alphas=[0.1, 1.0])[0], [1.0, 0.1])


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"C": 0.2, "class_weight": "balanced"},
        {"fit_intercept": False, "class_weight": {"setosa": 3.0}},
        {"l1_ratio": 0.5, "solver": "saga", "C": 0.1},
    ],
    ids=str,
)
def test_logistic_regression(options, classes, rng):
    iris = load_iris()
    X, y = iris.data - iris.data.mean(axis=0), iris.target_names[iris.target % classes]
    weights = rng.random(len(y)) * 3
    ours = dfx.LogisticRegression(**options).fit(X, y, weights)
    theirs = peer.LogisticRegression(**options, **TIGHT).fit(X, y, weights)
    assert_array_equal(ours.classes_, theirs.classes_)
    assert_same_model(ours, theirs)
    for method in "predict_proba", "predict_log_proba", "decision_function":
        assert_allclose(getattr(ours, method)(X), getattr(theirs, method)(X), atol=1e-3)
    assert_array_equal(ours.predict(X), theirs.predict(X))


@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.parametrize("density", [0.02, 1.0])
def test_the_default_logistic_regression_on_many_features(density, classes, rng):
    X = sparse.random_array((300, 1500 if density == 1.0 else 12_000), density=density, rng=rng)
    X = X.toarray() if density == 1.0 else X.tocsr()
    y = rng.integers(0, classes, 300)
    theirs = peer.LogisticRegression(solver="newton-cg", tol=1e-10).fit(X, y)
    assert_same_model(dfx.LogisticRegression(tol=1e-12).fit(X, y), theirs)


def test_the_earlier_names_of_penalties(linear):
    X, y = linear[0][:, :8], linear[1] > 5
    for earlier, now in [
        ({"penalty": "l1"}, {"l1_ratio": 1.0}),
        ({"penalty": "l2", "l1_ratio": None}, {}),
        ({"penalty": "elasticnet", "l1_ratio": 0.3}, {"l1_ratio": 0.3}),
        ({"penalty": None}, {"C": np.inf}),
    ]:
        models = (dfx.LogisticRegression(**options).fit(X, y) for options in (earlier, now))
        assert_same_model(*models, atol=1e-9)


def test_poisson_regression(linear, rng):
    X, y, weights = linear
    counts = rng.poisson(np.exp(y / 5))
    ours = dfx.PoissonRegressor(alpha=0.3).fit(X, counts, weights)
    theirs = peer.PoissonRegressor(alpha=0.3, solver="newton-cholesky", tol=1e-10)
    assert_same_model(ours, theirs.fit(X, counts, weights))
    assert ours.score(X, counts, weights) == pytest.approx(theirs.score(X, counts, weights), 1e-5)


def test_the_group_lasso_meets_its_conditions_however_groups_are_given(linear):
    X, y, _ = linear
    members = np.arange(60).reshape(20, 3)
    for groups in 3, members.tolist()[::-1], [f"group {j // 3}" for j in range(60)]:
        model = dfx.GroupLasso(groups, 0.2, tol=1e-12).fit(X, y)
        slopes = (X.T @ (y - model.predict(X)) / len(y))[members] / (0.2 * np.sqrt(3))
        sizes = np.linalg.norm(model.coef_[members], axis=1)
        is_kept = sizes > 0
        assert 2 <= is_kept.sum() < 10
        directions = model.coef_[members][is_kept] / sizes[is_kept, None]
        assert_allclose(slopes[is_kept], directions, atol=1e-4)
        assert np.linalg.norm(slopes[~is_kept], axis=1).max() <= 1


@pytest.mark.parametrize(
    "model", [dfx.Lasso(0.01), dfx.LogisticRegression(), dfx.PoissonRegressor(alpha=0.01)], ids=repr
)
def test_a_warm_start_at_the_answer_has_nothing_to_do(model, linear):
    X, y = linear[0], np.digitize(linear[1], [3, 7])
    assert model.set_params(warm_start=True).fit(X, y).report_.sweeps > 1
    assert model.fit(X, y).report_.sweeps <= 1
    assert model.fit(X[:, :9], y).coef_.shape[-1] == 9
