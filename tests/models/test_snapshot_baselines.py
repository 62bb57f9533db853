"""The arrears bucket alone, and origination features alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, aalen_johansen, load_model, make_model
from gbst_core.comparison.defaults import default_plan, offered_models
from gbst_core.comparison.plan import BEHAVIOURAL_MODELS, DEFAULT_MODELS
from tests.simulated.books import simulate_book
from tests.simulated.snapshots import sample_snapshots

QUICK = {"arrears_bucket": {}, "origination": {"n_estimators": 10, "early_stopping": False}}


@pytest.fixture(scope="module")
def book():
    return sample_snapshots()


def test_the_buckets_curves_are_those_observed_in_each_bucket(book):
    X, y = book.features, book.outcomes.drop(columns="term")
    assert y["weight"].nunique() > 1
    model = make_model("arrears_bucket", 12).fit(X, y)
    for low, high in ((0, 0), (30, 59), (60, 89)):
        rows = X["arrears_days"].between(low, high)
        observed = aalen_johansen(y[rows], 12)
        np.testing.assert_allclose(model.predict_cif(X[rows]).mean(axis=0), observed, atol=1e-9)


def test_an_empty_bucket_takes_the_curve_before_it_and_says_so():
    X = pd.DataFrame({"arrears_days": [0, 0, 0, 0, 30, 59]})
    model = make_model("arrears_bucket", 1).fit(X, {"duration": 1, "event": [1, 0, 0, 0, 1, 0]})
    predicted = model.predict(pd.DataFrame({"arrears_days": [np.nan, 29, 30, 75]}))
    assert predicted.tolist() == [0.25, 0.25, 0.5, 0.5]
    assert "60 days or more" in model.notes_[-1]


def test_origination_uses_the_application_and_the_age_and_nothing_else(book):
    X = book.features
    model = make_model("origination", 12, **QUICK["origination"]).fit(X, book.outcomes)
    fixed = X.columns[X.groupby(book.ids).nunique().max() == 1]
    used = X.columns[model.inputs_.source]
    assert {"loan_amount", "credit_score"} <= set(used) == {*fixed, "months_on_book"}
    late = X.assign(arrears_days=60, balance=0)
    np.testing.assert_array_equal(model.predict(late), model.predict(X))


@pytest.mark.parametrize("name", QUICK)
def test_they_save_and_load_and_refuse_plain_loans(name, book, tmp_path):
    model, X = make_model(name, 12, **QUICK[name]).fit(book.features, book.outcomes), book.features
    model.save(tmp_path / "model.gbst")
    loaded = load_model(tmp_path / "model.gbst")
    assert loaded.kind == name
    np.testing.assert_array_equal(loaded.predict_cif(X), model.predict_cif(X))
    loans = simulate_book()
    with pytest.raises(InputError, match="as behavioural"):
        model.fit(loans.features, loans.outcomes)


def test_each_portfolio_is_offered_the_models_that_it_can_train(book):
    loans = simulate_book()
    assert tuple(default_plan(loans).models) == DEFAULT_MODELS
    assert not set(QUICK) & set(offered_models(loans))
    assert tuple(default_plan(book).models) == BEHAVIOURAL_MODELS
    no_arrears = replace(book, features=book.features.drop(columns="arrears_days"))
    assert set(BEHAVIOURAL_MODELS) - set(default_plan(no_arrears).models) == {"arrears_bucket"}
