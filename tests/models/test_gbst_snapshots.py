"""GBST on the snapshots of a simulated history with cures and late entry, against the truth."""

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate_history, true_next_pd
from gbst_core import GBST, load_model, read_history
from gbst_core.portfolio.history.summaries import miss_payments


def history_of(rows, path):
    rows.drop(columns=["state", "age"]).to_csv(path, index=False)
    return read_history(path)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A model of a sampled book, and another book's open loans with their true state."""
    path = tmp_path_factory.mktemp("histories") / "history.csv"
    book = history_of(simulate_history(15_000, seed=1), path).snapshots(limit=30_000)
    model = GBST(12, learning_rate=0.15).fit(book.features, book.outcomes)
    history = history_of(rows := simulate_history(1500, seed=2), path)
    chosen = np.flatnonzero(history.rows["at_risk"])[::3]
    truth = rows.iloc[history.rows["position"].iloc[chosen]]
    return model, history.at(chosen, book.features.columns), truth


@pytest.mark.slow
def test_pd_by_bucket_is_within_10_percent_of_the_truth(fitted):
    model, loans, truth = fitted
    curves, state, age = (
        model.predict_cif(loans.features, loans.term)[:, 0],
        truth["state"],
        truth["age"],
    )
    for month, buckets in ((12, [0, 1, 2, 3]), (3, [1, 2, 3]), (1, [3])):
        true_pd = true_next_pd(truth, state.to_numpy(), age.to_numpy(), month)
        table = pd.DataFrame({"ours": curves[:, month - 1], "true": true_pd})
        means = table.groupby(state.clip(lower=0).to_numpy()).mean().loc[buckets]
        np.testing.assert_allclose(means["ours"], means["true"], rtol=0.1)
    assert curves[state <= 1, 0].max() < 0.02  # they are three payments from default


@pytest.mark.slow
def test_no_loans_pd_falls_as_it_misses_payments(fitted):
    model, loans, _ = fitted
    current = loans.features[loans.features["arrears_days"] == 0]
    pds = [model.predict(miss_payments(current, missed)) for missed in (0, 0.5, 1, 2)]
    assert (np.diff(pds, axis=0) > 0).all()


@pytest.mark.slow
def test_it_is_saved_and_explained_with_its_buckets(fitted, tmp_path):
    model, loans, _ = fitted
    late = loans.features[loans.features["arrears_days"] >= 30][:20]
    model.save(tmp_path / "model.gbst")
    np.testing.assert_array_equal(
        load_model(tmp_path / "model.gbst").predict(late), model.predict(late)
    )
    explained = model.contributions(late, [12])
    total = explained.base[:, 0, 0] + explained.values[:, :, 0, 0].sum(axis=1)
    np.testing.assert_allclose(total, model.predict(late))


def test_folds_by_borrower_do_not_reward_memorising_one():
    random, copies = np.random.default_rng(0), 10
    X = pd.DataFrame(random.normal(size=(400, 5)).repeat(copies, axis=0))
    X["branch"] = random.integers(0, 100, 400).astype(str).repeat(copies)
    y = pd.DataFrame({"duration": 1, "event": (random.random(400) < 0.2).repeat(copies) * 1})
    spread = [
        GBST(1, n_estimators=100).fit(X, outcomes).predict(X).std()
        for outcomes in (y.assign(borrower=np.arange(400).repeat(copies)), y)
    ]
    assert spread[0] < 0.05 < 0.2 < spread[1]
