import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from gbst_core.analysis.fairness.attributes import suggest_attributes
from gbst_core.analysis.fairness.charts import columns_chart, strength_chart
from gbst_core.analysis.fairness.groups import groups_of_kind
from gbst_core.analysis.fairness.proxies import (
    Proxies,
    describe_gap,
    explain_group_gap,
    find_proxies,
    furthest_apart,
    mean_auc,
    report_proxies,
)
from gbst_core.comparison.compare import run_model
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from tests.simulated.planted_disparity import MONTHS, PROXY, planted_book

PLAN = Plan(MONTHS)


@pytest.mark.slow
def test_the_planted_proxy_is_found_and_no_other(tmp_path):
    book = planted_book(tmp_path, 2000)
    report = report_proxies(book, make_split(book, PLAN), suggest_attributes(book))
    gender, *others = report.found
    assert (gender.proxies, gender.strength) == ([PROXY], "Strong")
    assert gender.low < 0.983 < gender.high  # Phi(3 / sqrt 2)
    assert [(other.proxies, other.strength) for other in others] == [([], "None")] * 2
    assert Proxies.from_dict(json.loads(json.dumps(gender.to_dict(), allow_nan=False))) == gender
    assert len(strength_chart(report.found).data) == 3
    assert columns_chart(gender).layout.yaxis.ticktext[0] == PROXY


def test_without_an_effect_none_is_reported(tmp_path):
    book = planted_book(tmp_path, 2000, planted=False)
    split, attributes = make_split(book, PLAN), suggest_attributes(book)
    [line] = report_proxies(book, split, attributes, kinds=["gender"]).summary()
    assert line.startswith("No proxy for gender")


def test_columns_that_tell_only_together_are_found():
    features = pd.DataFrame(np.random.default_rng(0).normal(size=(1500, 3)), columns=list("abc"))
    groups = pd.Categorical(np.where(features["a"] * features["b"] > 0, "x", "y"))
    result = find_proxies(features.assign(blank=np.nan), groups, *np.split(np.arange(1500), 2), "x")
    assert sorted(result.proxies) == ["a", "b"]


def test_one_group_is_not_measured():
    groups, features = pd.Categorical(["x"] * 195 + ["y"] * 5), pd.DataFrame({"a": range(200)})
    result = find_proxies(features, groups, *np.split(np.arange(200), 2), "gender")
    assert result.strength == "Not measured" and "two groups" in result.finding


def test_the_auc_is_scikit_learns_and_its_error_the_bootstraps():
    random = np.random.default_rng(0)
    truth = random.choice(3, 600, p=[0.6, 0.3, 0.1])
    chances = random.integers(1, 5, (600, 3)) + np.eye(3)[truth]
    chances /= chances.sum(axis=1, keepdims=True)
    auc, influence = mean_auc(chances, truth)
    assert auc == pytest.approx(
        roc_auc_score(truth, chances, multi_class="ovr", average="weighted")
    )
    draws = [
        mean_auc(chances[rows], truth[rows])[0] for rows in random.integers(0, 600, (400, 600))
    ]
    assert np.linalg.norm(influence) == pytest.approx(np.std(draws), rel=0.12)


GBST_PLAN = Plan(MONTHS, {"gbst": {"n_estimators": 40, "early_stopping": False, "n_jobs": 1}})


@pytest.mark.slow
def test_the_proxy_makes_up_the_gap_of_a_model_without_gender(tmp_path):
    book = planted_book(tmp_path)
    split = make_split(book, GBST_PLAN)
    groups = groups_of_kind("gender", suggest_attributes(book), book, None)
    result = run_model(
        replace(book, features=book.features.drop(columns="gender")), GBST_PLAN, split, "gbst"
    )
    risk, held_out = result.cif[:, 0, -1], groups[split.test]
    pair = furthest_apart(held_out, risk)
    gap = explain_group_gap(result.model, book, split, groups, pair)
    steps = gap.steps(MONTHS)
    assert pair == ("female", "male") and steps.parts["column"][0] == PROXY
    assert steps.end == pytest.approx(risk[held_out == "male"].mean())
    assert "does not see the attribute" in describe_gap(gap, pair, ["gender"], [PROXY])
