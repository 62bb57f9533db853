"""Every measure of a trained model, and results stored without some of them."""

import json

import numpy as np
import pytest

from gbst_core import InputError, metrics
from gbst_core.comparison.compare import compare, complete_scores
from gbst_core.comparison.leaderboard import leaderboard, monthly_scores
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.results import MEASURES, ModelResult, columns_of
from tests.simulated.books import simulate_book

HORIZON = 12
BOOK = simulate_book(2000, as_of=50)


@pytest.fixture(scope="module")
def comparison():
    return compare(BOOK, Plan(HORIZON, {"reference": {}, "cox": {}}))


def test_every_figure_has_an_interval_and_agrees_with_the_monthly_table(comparison):
    for cause in comparison.causes:
        cox = leaderboard(comparison.results, cause).set_index("model").loc["cox"]
        for name in MEASURES:
            value, low, high = cox[columns_of(name)]
            assert low < value < high
        monthly = monthly_scores(comparison.results, cause).set_index(["model", "month"])
        for name in ("auc", "gini", "ks"):
            assert cox[name] == pytest.approx(monthly.loc[("cox", HORIZON), name])
        own, reference = (monthly.loc[name, "brier"].mean() for name in ("cox", "reference"))
        assert cox["integrated_brier"] == pytest.approx(own)
        assert cox["brier_skill"] == pytest.approx(1 - own / reference)


def test_brier_skill_needs_no_reference_in_the_run_and_the_c_index_is_measured_once(
    comparison, monkeypatch
):
    calls, measure = [], metrics.concordance_interval

    def counted(y, risk, horizon, method="harrell", cause="default"):
        calls.append((method, cause))
        return measure(y, risk, horizon, method, cause)

    monkeypatch.setattr(metrics, "concordance_interval", counted)
    monkeypatch.setattr("gbst_core.comparison.leakage.concordance_interval", counted)
    [alone] = compare(BOOK, Plan(HORIZON, {"cox": {}})).results
    assert alone.scores["default"].figures == comparison.results[1].scores["default"].figures
    assert len(calls) == len(set(calls)) == 6


def test_the_report_carries_tests_and_a_verdict_for_each_cause(comparison):
    report = json.loads(json.dumps(comparison.to_dict("reference"), allow_nan=False))
    assert [test["reading"] for test in report["tests"]] == ["Better"] * 3
    assert "The champion, No covariates, trails Cox" in report["verdict"]
    assert "for prepayment" in report["causes"]["prepayment"]["verdict"]
    deciles = report["results"][1]["scores"]["prepayment"]["calibration"]
    assert sum(row["loans"] for row in deciles) == len(comparison.split.test)
    with pytest.raises(InputError, match="Choose one of: reference, cox"):
        comparison.to_dict("gbst")


def test_a_result_stored_without_the_newer_figures_opens_and_can_be_completed(comparison):
    cox = comparison.results[1]
    stored = cox.to_dict()
    for scores in stored["scores"].values():
        del scores["figures"], scores["calibration"]
        for month in scores["by_month"]:
            del month["reference_brier"]
    old = ModelResult.from_dict(stored, cox.cif)
    assert leaderboard([old]).loc[0, "c_index"] == cox.scores["default"].c_index
    assert np.isnan(leaderboard([old]).loc[0, "h_measure"])
    assert "brier_skill" not in monthly_scores([old])
    assert complete_scores(BOOK, comparison.split, old).to_dict() == cox.to_dict()
