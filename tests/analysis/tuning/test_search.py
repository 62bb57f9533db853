import itertools

import numpy as np
import pytest

from gbst_core import Cancelled, InputError, make_model, metrics, random_search
from gbst_core.analysis.tuning import search as tuning_search
from gbst_core.analysis.tuning.search import Search, Trial
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from tests.simulated.books import simulate_book

QUICK = {"n_estimators": 15, "early_stopping": False}
PLAN = Plan(12, {"gbst": QUICK})


def test_first_trial_is_the_current_settings_cross_validated():
    book = simulate_book()
    X, y = tuning_search.training_loans(book, PLAN)
    held = tuning_search.deal_folds(y, 12, 3, 0) == 1
    model = make_model("gbst", 12, **QUICK).fit(X[~held], y[~held])
    search = random_search(book, PLAN, max_trials=3)
    first = search.trials[0]
    assert first.changes == {}
    assert first.c_index[1] == model.score(X[held], y[held])
    brier = metrics.integrated_brier(y[held], model.predict_cif(X[held])[:, 0])
    assert first.integrated_brier[1] == brier
    assert search.best_settings == QUICK | search.table()["changes"][0]


def test_held_out_loans_and_resuming_change_nothing():
    book = simulate_book()
    whole = random_search(book, PLAN, max_trials=3)
    test = make_split(book, PLAN).test
    book.features.loc[test, "score"] *= -1
    book.outcomes.iloc[test] = book.outcomes.iloc[test[::-1]].to_numpy()
    again = random_search(book, PLAN, max_trials=3, earlier=whole.trials[:1])
    assert [t.c_index for t in again.trials] == [t.c_index for t in whole.trials]


def test_budget_and_cancelling_stop_a_fit_midway(monkeypatch):
    monkeypatch.setattr(tuning_search, "monotonic", itertools.count().__next__)
    endless = Plan(12, {"gbst": {"n_estimators": 10**7, "early_stopping": False}})
    search = random_search(simulate_book(), endless, budget=6)
    assert search.trials == [] and search.table().empty and "ran out" in search.verdict

    def cancel(step):
        if step.fraction > 0.05:
            raise Cancelled

    with pytest.raises(Cancelled):
        random_search(simulate_book(), endless, budget=100, progress=cancel)


def test_verdict_tells_luck_from_a_real_lead():
    random = np.random.default_rng(0)

    def search(lead):
        scores = random.normal(0.7, 0.02, 3) + random.normal(0, 0.002, (20, 3))
        scores[7] += lead
        trials = [Trial(n, {}, list(row), [0.1] * 3, 1.0) for n, row in enumerate(scores, 1)]
        return Search(PLAN, "gbst", trials)

    assert np.mean([search(0).beats_current for _ in range(300)]) <= 0.05
    assert all("more than noise" in search(0.02).verdict for _ in range(20))


@pytest.mark.parametrize(
    "bad", [{"budget": 0}, {"budget": np.nan}, {"folds": 1}, {"folds": 900}, {"model": "none"}]
)
def test_bad_searches_are_refused(bad):
    with pytest.raises(InputError):
        random_search(simulate_book(), PLAN, **bad)


def test_loans_that_were_never_observed_play_no_part_in_a_search():
    book = simulate_book(1500)
    X, y = book.features, book.outcomes.assign(weight=np.arange(1500) % 3)
    with_them, without = (
        tuning_search.search_loans(X[rows], y[rows], PLAN, model="logistic", max_trials=1).best
        for rows in (y["weight"] >= 0, y["weight"] > 0)
    )
    assert with_them.c_index == without.c_index
