import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from data_samples.generate import simulate, true_cif
from gbst_core import GBST, InputError, aalen_johansen, load_model
from gbst_core.models import storage
from gbst_core.models.gbst.cause import time_bands

FORMS = [GBST, GBST.published]


@pytest.fixture(scope="module")
def book():
    return simulate(3000, seed=5)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_curves_approach_the_true_ones(form):
    fresh, _ = simulate(3000, seed=1)
    truth, errors = true_cif(fresh, 12), []
    for loans in (2000, 40_000):
        X, y = simulate(loans, seed=2)
        model = form(12, n_estimators=100, learning_rate=0.15, max_depth=3).fit(X, y)
        errors.append(np.abs(model.predict_cif(fresh, fresh["term_months"]) - truth).mean((0, 2)))
    of_the_average = np.abs(truth.mean(0) - truth).mean((0, 2))
    assert (errors[1] < 0.8 * errors[0]).all()
    assert (errors[1] < 0.55 * of_the_average).all()


@pytest.mark.slow
def test_censored_loans_are_not_taken_for_good_ones():
    random = np.random.default_rng(0)
    risky = random.random(20_000) < 0.5
    default = random.geometric(np.where(risky, 0.06, 0.02))
    seen = random.integers(1, np.where(risky, 14, 40))
    y = {"duration": np.minimum(default, seen), "event": default <= seen}
    model = GBST(12).fit(risky[:, None], y)
    np.testing.assert_allclose(
        model.predict([[0], [1]]), 1 - np.array([0.98, 0.94]) ** 12, rtol=0.06
    )


def test_without_signal_the_curves_are_aalen_johansen(book):
    _, y = book
    model = GBST.published(10).fit(np.ones((len(y), 1)), y)
    np.testing.assert_allclose(model.predict_cif([[1.0]])[0], aalen_johansen(y)[:, :10], atol=1e-6)
    assert "No feature helped" in model.notes_[0]


def test_ignoring_prepayment_overstates_pd(book):
    alone = GBST(24, competing=False, n_estimators=50).fit(*book)
    both = GBST(24, n_estimators=50).fit(*book)
    assert (alone.predict(book[0]) > both.predict(book[0])).all()


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_any_number_of_threads_gives_the_same_model(form):
    X, y = simulate(20_000, seed=3)
    fits = [
        form(6, n_estimators=30, subsample=0.6, colsample=0.3, early_stopping=False, n_jobs=threads)
        .fit(X, y)
        .predict_cif(X)
        for threads in (1, 2, 5)
    ]
    np.testing.assert_array_equal(fits[0], fits[1])
    np.testing.assert_array_equal(fits[0], fits[2])


@pytest.mark.slow
def test_concurrent_fits_equal_a_lone_one_on_the_workqueue_layer():
    script = """
from concurrent.futures import ThreadPoolExecutor
from data_samples.generate import simulate
from gbst_core import GBST
X, y = simulate(10_000, seed=3)
fit = lambda _: GBST(6, n_estimators=20, early_stopping=False).fit(X, y).predict(X).tobytes()
assert set(ThreadPoolExecutor(4).map(fit, range(4))) == {fit(0)}
"""
    environment = {**os.environ, "NUMBA_THREADING_LAYER": "workqueue"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_weight_of_two_counts_a_loan_twice(book):
    X, y = book[0].select_dtypes("number"), book[1]
    weight = np.random.default_rng(0).integers(0, 3, len(X))
    rows = np.arange(len(X)).repeat(weight)
    model = GBST.published(6, n_estimators=5, max_depth=2)
    np.testing.assert_allclose(
        model.fit(X, y, weight).predict(X), model.fit(X.iloc[rows], y.iloc[rows]).predict(X), 1e-4
    )


def test_early_stopping_keeps_the_round_with_the_least_held_out_loss(book):
    reports = []
    model = GBST(12, competing=False, learning_rate=0.3).fit(*book, progress=reports.append)
    held_out = [point.validation for report in reports for point in report.losses]
    assert 0 < np.argmin(held_out) < len(held_out) - 50 < 500
    assert len(model.causes_[0].trees) == 4 * np.argmin(held_out)
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)


def test_text_and_blanks_are_learned():
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {"region": random.choice(list("abcdef"), 12_000), "score": random.random(12_000)}
    )
    X.loc[random.random(len(X)) < 0.3, "score"] = np.nan
    truth = 0.05 + 0.3 * X["region"].isin(list("be")) + 0.2 * X["score"].isna()
    y = pd.DataFrame({"duration": 1, "event": random.random(len(X)) < truth})
    assert np.abs(GBST().fit(X, y).predict(X) - truth).mean() < 0.015


def test_a_noise_column_with_many_values_does_little_harm(book):
    fresh, outcomes = simulate(8000, seed=6)

    def with_postcodes(X):
        return X.assign(postcode=np.random.default_rng(len(X)).integers(0, 200, len(X)).astype(str))

    clean = GBST(12, competing=False).fit(*book).score(fresh, outcomes)
    noisy = GBST(12, competing=False).fit(with_postcodes(book[0]), book[1])
    assert noisy.score(with_postcodes(fresh), outcomes) > clean - 0.015


def test_a_change_of_unit_is_noticed(book):
    X = book[0].assign(never_given=None)
    model = GBST(6, n_estimators=2).fit(X, book[1])
    assert model.input_notes(X) == []
    (note,) = model.input_notes(X.assign(debt_to_income=X["debt_to_income"] / 100))
    assert "'debt_to_income' is outside its usual range" in note
    assert np.isfinite(model.predict(X.assign(never_given="now it is"))).all()


def test_bands_hold_about_equal_events():
    assert time_bands(np.array([0, 4, 2, 2, 0, 1, 3, 4.0]), 8, 4).tolist() == [
        0,
        0,
        1,
        1,
        1,
        2,
        2,
        3,
    ]
    assert time_bands(np.ones(9), 6, 4).tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 3]


@pytest.mark.slow
@settings(max_examples=60)
@given(st.data())
def test_curves_are_valid_for_any_input(data):
    loans = data.draw(st.integers(2, 25))

    def column(values):
        return data.draw(st.lists(values, min_size=loans, max_size=loans))

    X = pd.DataFrame({"x": column(st.floats()), "t": column(st.sampled_from(["a", "b", None]))})
    y = pd.DataFrame({"duration": column(st.integers(1, 7)), "event": column(st.integers(0, 2))})
    y.loc[0] = 1, 1
    model = data.draw(st.sampled_from(FORMS))(
        int(y["duration"].max()),
        n_estimators=30,
        learning_rate=data.draw(st.sampled_from([0.1, 1.0])),
        band_penalty=data.draw(st.sampled_from([0.0, 1e-3, 10.0])),
        min_child_weight=0.0,
        split_search=data.draw(st.sampled_from(["random", "histogram", "exact", "quantile"])),
        preprocessing=data.draw(st.sampled_from(["native", "paper"])),
    )
    X["one"] = 1.0
    model.fit(X, y, column(st.sampled_from([1e-6, 1.0, 1e6])))
    X["x"] = column(st.floats())
    cif = model.predict_cif(X)
    assert np.isfinite(cif).all()
    assert (np.diff(cif, prepend=0) >= 0).all()
    survival = np.cumprod(1 - model.predict_hazard(X).sum(axis=1), axis=1)
    np.testing.assert_allclose(cif.sum(axis=1) + survival, 1, atol=1e-12)


def test_it_works_in_a_pipeline_under_grid_search(book):
    pipeline = make_pipeline(FunctionTransformer(), GBST(12, n_estimators=30))
    search = GridSearchCV(pipeline, {"gbst__max_depth": [1, 3]}, cv=2).fit(*book)
    assert 0.6 < search.best_score_ < 0.9


def test_the_saved_model_holds_no_ids(book, tmp_path):
    X = book[0].assign(name=[f"borrower-{row}" for row in range(len(book[0]))])
    GBST(6, n_estimators=5).fit(X, book[1]).save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as archive:
        document = archive.read("model.json")
    assert json.loads(document)["version"] == 1
    assert b"borrower-" not in document


@pytest.mark.parametrize(("array", "value"), [("left", 10**6), ("left", 0), ("feature", 999)])
def test_trees_that_point_outside_are_refused(book, tmp_path, array, value):
    GBST.published(6, n_estimators=2).fit(*book).save(tmp_path / "model")
    content = storage.read(tmp_path / "model")
    content["state"]["causes"][0]["trees"][array][0] = value
    storage.write(tmp_path / "model", content)
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "model")
