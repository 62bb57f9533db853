"""An ablation's figures and verdicts, on simulated loans whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness.ablation.study import ablate
from gbst_core.analysis.fairness.attributes import DEFAULT_KINDS
from gbst_core.comparison.compare import run_model
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from tests.simulated.planted_disparity import MONTHS, PROXY, planted_book

PLAN = Plan(MONTHS, {"cox": {}})
ALL = [DEFAULT_KINDS]


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    """Only the tables' intervals rest on them, and no verdict."""
    monkeypatch.setattr("gbst_core.analysis.fairness.ablation.results.RESAMPLES", 20)


def verdicts(ablation):
    return {kind: reading.verdict for kind, reading in ablation.finding().disparity.items()}


@pytest.mark.slow
def test_a_disparity_survives_by_its_proxy_and_goes_without_one(tmp_path):
    book = planted_book(tmp_path, 6000)
    ablation = ablate(book, PLAN, sets=ALL)
    assert verdicts(ablation) == {"gender": "survives", "education": "none", "age": "none"}
    bare = replace(book, features=book.features.drop(columns=PROXY))
    without_proxy = ablate(bare, PLAN, sets=ALL)
    assert verdicts(without_proxy)["gender"] == "gone"
    assert "costs accuracy" in without_proxy.finding().accuracy

    split = make_split(book, PLAN)
    rest = replace(book, features=book.features.drop(columns=list(DEFAULT_KINDS)))
    direct = run_model(rest, PLAN, split, "cox")
    full, last = (result.accuracy["c_index"] for result in ablation.results)
    assert last["value"] == direct.scores["default"].c_index
    assert last["change"] == pytest.approx(last["value"] - full["value"])
    approved = direct.cif[:, 0, -1] <= np.quantile(direct.cif[:, 0, -1], 0.8)
    male = (book.features["gender"] == "male").to_numpy()[split.test]
    ratio = ablation.results[1].disparity["gender"]["adverse_impact_ratio"]["value"]
    assert ratio == pytest.approx(approved[male].mean() / approved[~male].mean())
    points = charts.trade_off_chart(ablation.results, "gender").data
    assert (points[1].x[0], points[1].y[0]) == (ratio, last["value"])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_no_planted_effect_reports_none(tmp_path, seed):
    ablation = ablate(planted_book(tmp_path, 2000, planted=False, seed=seed), PLAN, sets=ALL)
    assert set(verdicts(ablation).values()) == {"none"}
