"""Python and the program read each other's model files."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dasyflexa as dfx


def frame(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize(
    ("model", "labels"),
    [
        (dfx.Lasso(0.01), None),
        (dfx.ElasticNet(0.01, positive=True), None),
        (dfx.GroupLasso([0, 0, 1, 1, 2], 0.01), None),
        (dfx.PoissonRegressor(alpha=0.1), None),
        (dfx.LogisticRegression(), ["no", "yes", "no"]),
        (dfx.LogisticRegression(), [10, 9, -1]),
    ],
    ids=repr,
)
def test_a_linear_model_goes_to_the_program_and_back(model, labels, linear, program, tmp_path):
    X, y = pd.DataFrame(linear[0][:, :5], columns=list("abcde")), np.digitize(linear[1], [3, 7])
    model.fit(X, y if labels is None else np.take(labels, y)).save(tmp_path / "model.npz")
    X[list("edcba")].to_csv(tmp_path / "X.csv", index=False)
    loaded = dfx.load(tmp_path / "model.npz")
    assert type(loaded) is type(model)
    assert labels or loaded.get_params() == model.get_params()
    assert_array_equal(loaded.predict(X), model.predict(X))
    found = frame(program("predict", "model.npz", "X.csv")).prediction
    (assert_array_equal if labels else assert_allclose)(found, model.predict(X))


@pytest.mark.parametrize(
    "flags", ["--loss=squared", "--loss=poisson --offset=years", "--loss=multinomial"]
)
def test_the_programs_model_of_a_table_predicts_from_a_frame(flags, rng, program, tmp_path):
    table = pd.DataFrame({"zone": rng.choice(list("NES"), 200), "age": rng.normal(size=200)})
    table["years"], table["n"] = rng.random(200), (table.zone == "N") * 1 + (table.age > 0)
    table.loc[::9, "age"] = np.nan
    table.to_csv(tmp_path / "t.csv", index=False)
    program("fit", "t.csv", "--target=n", "--alpha=0.01", "--model=model.npz", *flags.split())
    model = pickle.loads(pickle.dumps(dfx.load(tmp_path / "model.npz")))
    with pytest.warns(UserWarning, match="^X: gaps are filled with the training mean"):
        found = model.predict(table)
    expected = program("predict", "model.npz", "t.csv")
    assert_allclose(found, frame(expected).prediction)
    model.save(tmp_path / "again.npz")
    assert program("predict", "again.npz", "t.csv") == expected
    with pytest.raises(ValueError, match=r"^X, row 0: in 'age', 'old' is not a number$"):
        model.predict(table.assign(age="old"))
    with pytest.raises(ValueError, match=r"^X: the model needs 'zone'"):
        model.predict(table.drop(columns="zone"))


@pytest.mark.parametrize("kind", [dfx.MatrixCompletion, dfx.ImplicitFactorization])
def test_a_recommender_goes_both_ways(kind, rng, program, tmp_path):
    ratings = pd.DataFrame(
        {
            "user": rng.integers(0, 50, 900),
            "film": rng.choice(list("ABCDEFGH" * 2 + "IJKLMNOPQ"), 900),
        }
    )
    ratings = ratings.drop_duplicates().assign(stars=lambda own: rng.integers(1, 6, len(own)))
    ratings.to_csv(tmp_path / "r.csv", index=False)
    flags = ["--implicit"] if kind is dfx.ImplicitFactorization else []
    program("complete", "r.csv", "--lambda=0.1", "--rank=3", "--model=theirs.npz", *flags)
    ours, theirs = kind(3, alpha=0.1).fit(ratings), dfx.load(tmp_path / "theirs.npz")
    ours.save(tmp_path / "ours.npz")
    assert type(theirs) is kind
    assert (theirs.rank, theirs.alpha) == (3, 0.1)
    for model, name in (ours, "ours.npz"), (theirs, "theirs.npz"):
        expected = frame(program("recommend", name, "--top=2"))
        pd.testing.assert_frame_equal(model.recommend(n=2), expected)


def test_an_imputer_from_the_programs_model_fills_as_the_program_does(checkout, program, tmp_path):
    source = checkout / "examples/data/fertility.csv"
    program("complete", source, "--model=model.npz", "--fill=filled.csv")
    imputer = dfx.LowRankImputer.load(tmp_path / "model.npz")
    table, filled = (
        pd.read_csv(path)[imputer.feature_names_in_] for path in (source, tmp_path / "filled.csv")
    )
    is_mostly_known = table.isna().mean(axis=1).between(0.01, 0.5)
    assert is_mostly_known.any()
    assert_allclose(imputer.transform(table[is_mostly_known]), filled[is_mostly_known], atol=0.1)


def test_every_format_version_opens(checkout):
    paths = sorted((checkout / "tests").rglob("*v[0-9]*.npz"))
    assert len(paths) >= 6
    for path in paths:
        model, arrays = dfx.load(path), np.load(path)
        name = "coef" if "coef" in arrays else "row_factors"
        assert_array_equal(np.ravel(getattr(model, f"{name}_")), arrays[name].ravel())
