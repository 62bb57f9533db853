import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gbst_core.analysis.fairness.alternatives.recipes import Recipe, group_weights, make_recipes
from gbst_core.analysis.fairness.alternatives.results import (
    CONFIRMED,
    Alternatives,
    Confirmation,
    Question,
    Trial,
)
from gbst_core.analysis.fairness.alternatives.search import search_alternatives
from gbst_core.analysis.fairness.attributes import suggest_attributes
from gbst_core.analysis.fairness.charts import confirmation_chart, frontier_chart
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from tests.simulated.planted_disparity import ATTRIBUTES, MONTHS, PROXY, planted_book

PLAN = Plan(MONTHS, {"cox": {"n_jobs": 1}})
QUESTION = Question("cox", "gender", max_loss=0.05)


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr("gbst_core.comparison.significance.resamples_for", lambda loans: 30)


def search(book, split=None, question=QUESTION, **options):
    split = split or make_split(book, PLAN)
    return search_alternatives(book, PLAN, split, suggest_attributes(book), question, **options)


def test_the_disparity_survives_dropping_gender_and_goes_with_the_proxy(tmp_path):
    book, models = planted_book(tmp_path, 8000), {}
    split = make_split(book, PLAN)
    found = search(book, split, on_model=models.__setitem__)
    ratios = {trial.label: trial.ratio for trial in found.trials}
    assert ratios["Only the attributes dropped"] < 0.85 < 0.93 < ratios[f"Without {PROXY}"]
    assert found.complete and found.reading(found.confirmations[0]) == CONFIRMED
    assert list(models) == found.tested
    assert not any(set(ATTRIBUTES) & set(each.schema_.names) for each in models.values())
    assert Alternatives.from_dict(json.loads(json.dumps(found.to_dict(), allow_nan=False))) == found
    assert len(frontier_chart(found).data[1].x) == len(found.frontier)
    assert len(confirmation_chart(found).data) == len(found.shortlist)


def test_the_choice_rests_on_no_held_out_loan_and_can_be_resumed(tmp_path):
    book = planted_book(tmp_path, 1000)
    book = replace(book, features=book.features[["gender", "debt_ratio", PROXY]])
    split = make_split(book, PLAN)
    found = search(book, split)
    mixed = np.arange(len(book))
    mixed[split.test] = split.test[::-1]
    other = replace(book, outcomes=book.outcomes.iloc[mixed].reset_index(drop=True))
    assert search(other, split).trials == found.trials
    assert search(book, earlier=replace(found, trials=found.trials[:-1], confirmations=[])) == found


def test_without_an_effect_no_gain_is_confirmed(tmp_path):
    book = planted_book(tmp_path, 3000, planted=False)
    found = search(book)
    assert found.complete and not any(recipe.dropped for recipe in found.recipes)
    assert CONFIRMED not in map(found.reading, found.confirmations)
    with pytest.raises(InputError, match="No sensitive column holds 'religion'"):
        search(book, question=Question("cox", "religion"))
    with pytest.raises(InputError, match="no alternatives to 'gbst'"):
        search(book, question=Question("gbst", "gender"))


def test_the_frontier_the_bound_and_the_words():
    points = [(0.70, 0.70), (0.70, 0.72), (0.695, 0.80), (0.69, 0.75), (0.60, 0.99)]
    trials = [Trial(Recipe([f"c{at}"]) if at else None, *each) for at, each in enumerate(points)]
    found = Alternatives(Question("cox", "gender"), [Recipe()] * 4, [], trials)
    assert (found.frontier, found.shortlist, found.tested) == ([4, 2, 1], [2, 1], [2, 1, 4])

    def verdict(ratio_low, c_change):
        ratio = {"before": 0.7, "after": 0.75, "change": 0.05, "low": ratio_low, "high": 0.1}
        c_index = ratio | {"change": c_change, "low": c_change}
        return found.verdict(Confirmation(2, {"ratio": ratio, "c_index": c_index}))

    assert "The gain is confirmed." in verdict(0.01, 0.0)
    assert "is not confirmed" in verdict(-0.01, 0.0) and "is not confirmed" in verdict(None, 0.0)
    assert "costs more C-index" in verdict(0.01, -0.02)


def test_recipes_use_only_the_constraints_that_a_model_has_and_leave_a_column():
    assert not any(each.settings for each in make_recipes([["a"]], 3, {}, {"a": 1}))
    recipes = make_recipes(
        [["a", "b"]], 2, {"max_depth": 5, "monotone_constraints": None}, {"a": 1}
    )
    labels = {each.label for each in recipes}
    assert {"Without a", "Depth 2", "Reweighted, monotone"} <= labels
    assert "Without a and b" not in labels


def test_weights_are_kamiran_and_calderss_and_allow_for_censoring():
    random = np.random.default_rng(0)
    groups = pd.Categorical(random.choice(["x", "y"], 40_000))
    month = random.geometric(np.where(groups == "x", 0.01, 0.04))
    bad, no_term = month <= 12, np.full(len(month), np.inf)

    def weights(seen):
        outcomes = Outcomes(np.minimum(month, seen), (month <= seen).astype(np.int8), no_term)
        return group_weights(outcomes, groups, 12)

    own = pd.Series(bad).groupby(groups, observed=True).transform("mean").to_numpy()
    exact = np.where(bad, bad.mean() / own, (1 - bad.mean()) / (1 - own))
    assert weights(24) == pytest.approx(exact)
    seen = random.integers(1, 25, len(month))
    for name in groups.categories:
        lost = (seen < np.minimum(month, 12)) & (groups == name)
        assert weights(seen)[lost].mean() == pytest.approx(exact[lost].mean(), abs=0.01)
