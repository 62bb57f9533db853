import json
from dataclasses import replace

import numpy as np
import pytest

from gbst_core.analysis.fairness.alternatives.results import (
    CONFIRMED,
    Alternatives,
    AlternativesConfig,
)
from gbst_core.analysis.fairness.alternatives.search import search_alternatives
from gbst_core.analysis.fairness.attributes import suggest_attributes
from gbst_core.analysis.fairness.charts import confirmation_chart, frontier_chart
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.errors import InputError
from tests.simulated.planted_disparity import ATTRIBUTES, MONTHS, PROXY, planted_book

pytestmark = pytest.mark.slow

PLAN = Plan(MONTHS, {"cox": {"n_jobs": 1}})
CONFIG = AlternativesConfig("cox", "gender", max_loss=0.05)


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr("gbst_core.comparison.significance.resamples_for", lambda loans: 30)


def search(book, split=None, config=CONFIG, **options):
    split = split or make_split(book, PLAN)
    return search_alternatives(book, PLAN, split, suggest_attributes(book), config, **options)


def test_the_disparity_survives_dropping_gender_and_goes_with_the_proxy(tmp_path):
    book, models = planted_book(tmp_path, 8000), {}
    split = make_split(book, PLAN)
    result = search(book, split, on_model=models.__setitem__)
    ratios = {trial.label: trial.ratio for trial in result.trials}
    assert ratios["Only the attributes dropped"] < 0.85 < 0.93 < ratios[f"Without {PROXY}"]
    assert result.complete and result.reading(result.confirmations[0]) == CONFIRMED
    assert list(models) == result.tested
    assert not any(set(ATTRIBUTES) & set(model.schema_.names) for model in models.values())
    assert (
        Alternatives.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result
    )
    assert len(frontier_chart(result).data[1].x) == len(result.frontier)
    assert len(confirmation_chart(result).data) == len(result.shortlist)


def test_the_choice_rests_on_no_held_out_loan_and_can_be_resumed(tmp_path):
    book = planted_book(tmp_path, 1000)
    book = replace(book, features=book.features[["gender", "debt_ratio", PROXY]])
    split = make_split(book, PLAN)
    result = search(book, split)
    mixed = np.arange(len(book))
    mixed[split.test] = split.test[::-1]
    other = replace(book, outcomes=book.outcomes.iloc[mixed].reset_index(drop=True))
    assert search(other, split).trials == result.trials
    assert (
        search(book, earlier=replace(result, trials=result.trials[:-1], confirmations=[])) == result
    )


def test_without_an_effect_no_gain_is_confirmed(tmp_path):
    book = planted_book(tmp_path, 3000, planted=False)
    result = search(book)
    assert result.complete and not any(recipe.dropped for recipe in result.recipes)
    assert CONFIRMED not in map(result.reading, result.confirmations)
    with pytest.raises(InputError, match="No sensitive column holds 'religion'"):
        search(book, config=AlternativesConfig("cox", "religion"))
    with pytest.raises(InputError, match="no alternatives to 'gbst'"):
        search(book, config=AlternativesConfig("gbst", "gender"))
