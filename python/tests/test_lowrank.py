"""The imputer and the recommenders, on matrices whose hidden entries are known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import dasyflexa as dfx


@pytest.fixture
def matrix(rng):
    """A matrix of rank 3, and which cells are known."""
    full = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 40))
    return full, rng.random(full.shape) < 0.6


@pytest.fixture
def ratings(matrix):
    full, is_known = matrix
    rows, cols = np.nonzero(is_known)
    films = [f"film {col:02}" for col in cols]
    return pd.DataFrame({"user": 10 * rows, "film": films, "stars": full[is_known]})


def test_the_imputer_fills_new_rows_of_columns_in_different_units(matrix):
    full, is_known = matrix
    units = 10.0 ** (np.arange(40) % 9 - 4)
    table = pd.DataFrame(np.where(is_known, full * units, np.nan)).add_prefix("x")
    imputer = dfx.LowRankImputer().set_output(transform="pandas").fit(table[:200])
    filled = imputer.transform(table[200:])
    pd.testing.assert_frame_equal(filled.where(is_known[200:]), table[200:], check_exact=True)
    assert np.median(np.abs(filled / units - full[200:]).to_numpy()[~is_known[200:]]) < 0.05
    assert table.isna().to_numpy().sum() == (~is_known).sum()
    copy = pickle.loads(pickle.dumps(imputer))
    pd.testing.assert_frame_equal(copy.transform(table[200:]), filled, check_exact=True)


def test_fills_keep_to_the_scale_of_the_answers(matrix, tmp_path):
    full, is_known = matrix
    answers = np.where(is_known, np.clip(np.round(3 + 2 * full), 1, 5), -999)
    imputer = dfx.LowRankImputer(missing_values=-999).fit(answers)
    filled = imputer.transform(answers)
    assert (filled[~is_known].min(), filled[~is_known].max()) == (1, 5)
    imputer.save(tmp_path / "imputer.npz")
    loaded = dfx.load(tmp_path / "imputer.npz")
    assert_array_equal(loaded.transform(np.ma.masked_equal(answers, -999)), filled)


def test_an_empty_row_gets_typical_values_and_an_empty_column_a_warning(matrix):
    table = matrix[0][:, :6] + 100 * np.arange(6)
    table[0], table[:, 2] = np.nan, np.nan
    with pytest.warns(UserWarning, match=r"no values in the columns \[2\]"):
        filled = dfx.LowRankImputer().fit_transform(table)
    assert np.isfinite(filled).all()
    assert_allclose(np.delete(filled[0], 2), [0, 100, 300, 400, 500], atol=1)


def test_every_form_of_entries_gives_the_hidden_ones(matrix, ratings):
    full, is_known = matrix
    (rows, cols), hidden = np.nonzero(is_known), np.argwhere(~is_known)
    by_id = [[10 * row, f"film {col:02}"] for row, col in hidden]
    spread = sparse.csr_array((ratings.stars, (100 * rows, cols)))
    for data, pairs in [
        ((ratings,), by_id),
        ((ratings[["user", "film"]], ratings.stars), by_id),
        ((np.c_[rows, cols].astype(float), ratings.stars), hidden),
        ((sparse.coo_array((ratings.stars, (rows, cols))),), sparse.coo_array(~is_known)),
        ((spread,), hidden * [100, 1]),
    ]:
        model = dfx.MatrixCompletion(3, alpha=1e-3).fit(*data)
        assert_allclose(model.predict(pairs), full[~is_known], atol=0.05)
    products = model.row_factors_ @ model.col_factors_.T
    predictions = products + model.offset_ + model.row_bias_[:, None] + model.col_bias_
    assert_allclose(predictions[::100], full, atol=0.05)


def test_recommendations_are_the_best_unseen_columns(matrix, ratings):
    full, is_known = matrix
    model = dfx.MatrixCompletion(3, alpha=1e-4, tol=1e-5).fit(ratings[ratings.user > 0])
    best = [f"film {col:02}" for col in np.where(is_known, -np.inf, full).argmax(axis=1)]
    lists = model.recommend([50, 10], 2)
    assert lists[["row", "rank"]].to_numpy().tolist() == [[50, 1], [50, 2], [10, 1], [10, 2]]
    assert lists.col[::2].tolist() == [best[5], best[1]]
    assert_allclose(lists.prediction, model.predict(lists[["row", "col"]]))
    assert model.recommend(X=ratings[ratings.user == 0], n=1).col.tolist() == [best[0]]
    assert len(model.recommend(10, 99)) == (~is_known[1]).sum()
    assert len(model.recommend(n=99, exclude_seen=False)) == 299 * 40
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).recommend([50, 10], 2), lists)


def test_a_weight_of_two_is_a_repeated_entry(ratings):
    weights = 1 + np.arange(len(ratings)) % 2
    ratings = ratings.assign(stars=ratings.stars + weights)
    model = dfx.MatrixCompletion(3, alpha=1.0, tol=1e-5)
    weighted = model.fit(ratings, sample_weight=weights).report_.objective
    repeated = model.fit(ratings.loc[ratings.index.repeat(weights)]).report_.objective
    assert weighted == pytest.approx(repeated, rel=1e-4)


def test_a_warm_start_matches_rows_by_id(ratings):
    model = dfx.MatrixCompletion(3, alpha=0.01, warm_start=True, random_state=0)
    cold = model.fit(ratings).n_iter_
    assert model.fit(ratings[ratings.user > 0]).n_iter_ < cold / 2


def test_a_seed_repeats_a_fit_on_several_threads(ratings):
    fits = [dfx.MatrixCompletion(n_jobs=2, random_state=seed).fit(ratings) for seed in (1, 1, 2)]
    assert fits[0].report_.threads == 2
    assert_array_equal(fits[0].row_factors_, fits[1].row_factors_)
    assert not np.array_equal(fits[0].row_factors_, fits[2].row_factors_)


def test_the_implicit_objective_is_as_documented(rng):
    counts = rng.poisson(0.2, size=(50, 30))
    model = dfx.ImplicitFactorization(4, alpha=0.5, confidence=3.0, penalty="plain")
    rows, cols = model.fit(sparse.csr_array(counts)).row_factors_, model.col_factors_
    loss = ((1 + 3 * counts) * (rows @ cols.T - (counts > 0)) ** 2).sum()
    expected = (loss + 0.5 * ((rows**2).sum() + (cols**2).sum())) / 2
    assert model.report_.objective == pytest.approx(expected, rel=1e-4)


def test_implicit_lists_and_their_score():
    pairs = pd.DataFrame(
        [(user, f"{'ab'[user % 2]}{item}") for user in range(30) for item in range(5 + user % 2)]
    )
    model = dfx.ImplicitFactorization(2, alpha=0.1).fit(pairs[1:])
    assert model.recommend(0, 1).col.tolist() == ["a0"]
    assert model.similar("b1", 5).col.str.startswith("b").all()
    assert model.score(pairs[:1]) == 1.0
    assert model.score(pd.DataFrame([(0, "a0"), (0, "new")])) == pytest.approx(
        1 / (1 + 1 / np.log2(3))
    )
    with pytest.warns(UserWarning, match="most popular"):
        assert model.recommend("nobody", 1).prediction.tolist() == [0.5]
    with pytest.warns(UserWarning, match="every pair"):
        assert model.predict([["a0", 0]]).tolist() == [0.0]
