from dataclasses import replace

import pytest

from gbst_core.analysis.fairness.attributes import suggest_attributes
from gbst_core.analysis.fairness.group_gap import describe_gap, explain_group_gap, furthest_apart
from gbst_core.analysis.fairness.groups import groups_of_kind
from gbst_core.comparison.compare import run_model
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from tests.simulated.planted_disparity import MONTHS, PROXY, planted_book

PLAN = Plan(MONTHS, {"gbst": {"n_estimators": 40, "early_stopping": False, "n_jobs": 1}})


@pytest.mark.slow
def test_the_proxy_makes_up_the_gap_of_a_model_without_gender(tmp_path):
    book = planted_book(tmp_path)
    split = make_split(book, PLAN)
    groups = groups_of_kind("gender", suggest_attributes(book), book, None)
    result = run_model(
        replace(book, features=book.features.drop(columns="gender")), PLAN, split, "gbst"
    )
    risk, held_out = result.cif[:, 0, -1], groups[split.test]
    pair = furthest_apart(held_out, risk)
    gap = explain_group_gap(result.model, book, split, groups, pair)
    steps = gap.steps(MONTHS)
    assert pair == ("female", "male") and steps.parts["column"][0] == PROXY
    assert steps.end == pytest.approx(risk[held_out == "male"].mean())
    assert "does not see the attribute" in describe_gap(gap, pair, ["gender"], [PROXY])
