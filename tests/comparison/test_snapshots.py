"""A comparison of snapshots: those not yet late, PD by arrears bucket, and the alarm for leaks."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gbst_core import aalen_johansen, read_history
from gbst_core.comparison.compare import Plan, compare
from gbst_core.comparison.curves import describe_outcome
from gbst_core.comparison.leakage import Leakage, find_leaks
from gbst_core.metrics import concordance
from tests.simulated.books import simulate_book
from tests.simulated.snapshots import HISTORY, sample_snapshots

GBST = {"gbst": {"n_estimators": 30, "learning_rate": 0.2, "early_stopping": False}}


@pytest.fixture(scope="module")
def comparison():
    return compare(sample_snapshots(), Plan(12, {**GBST, "arrears_bucket": {}}, split="random"))


def test_those_not_yet_late_and_each_bucket_are_scored_on_their_own_rows(comparison):
    days = sample_snapshots().features["arrears_days"].to_numpy()[comparison.split.test]
    y, risk = comparison.outcomes, comparison.results[0].cif[:, 0, -1]
    report = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    best, bucket = report["not_yet_late"]["leaderboard"]
    assert (best["model"], best["snapshots"]) == ("gbst", np.sum(days < 30))
    assert best["c_index"] == pytest.approx(concordance(y[days < 30], risk[days < 30], 12))
    assert bucket["c_index"] < best["c_index"] < report["leaderboard"][0]["c_index"]
    assert f"{best['c_index']:.4f}, and its lead" in report["not_yet_late"]["verdict"]

    late = (days >= 30) & (days < 60)
    row = next(row for row in report["by_arrears"] if row["bucket"] == "30-59 days")
    assert row["observed"] == pytest.approx(aalen_johansen(y[late], 12)[0, -1])
    assert row["predicted"] == pytest.approx(np.average(risk[late], weights=y["weight"][late]))
    assert comparison.by_arrears.format_buckets()["30-59 days"][3] == f"{row['predicted']:.2%}"


def test_loans_and_histories_without_arrears_have_no_such_scores():
    book = sample_snapshots()
    for other in (simulate_book(), replace(book, features=book.features[["months_on_book"]])):
        assert "by_arrears" not in compare(other, Plan(6, {"reference": {}})).to_dict()


def test_a_loan_is_found_at_its_latest_held_out_snapshot(comparison):
    loans, book = comparison.held_out, sample_snapshots()
    loan_id = book.ids[loans.rows].value_counts().index[0]
    latest = book.origination[loans.rows][book.ids == loan_id].max()
    assert loans.name_of(loans.find(loan_id)) == f"{loan_id} in {latest:%b %Y}"
    assert list(loans.columns)[:2] == ["Arrears bucket", "Year of report date"]
    y = {"duration": [3, 1], "event": [1, 0]}
    assert describe_outcome(y, 0, "snapshot") == "Defaulted 3 months later"


@pytest.mark.parametrize("horizon", [3, 12, 24])
def test_arrears_are_no_leak(horizon, comparison):
    book = sample_snapshots()
    assert find_leaks(book.features, book.outcomes, horizon) is None
    assert comparison.suspicion is None


def next_quarters_arrears(book):
    history = read_history(HISTORY)
    rows = history.rows
    days = rows.set_index([history.ids.to_numpy()[rows["loan"]], "age"])["days_past_due"]
    return days.reindex(zip(book.ids, book.features["months_on_book"] + 3, strict=True)).to_numpy()


def months_to_default(book):
    return book.outcomes["duration"].where(book.outcomes["event"] == 1, 99)


@pytest.mark.parametrize("leak", [months_to_default, next_quarters_arrears])
def test_a_column_that_looks_ahead_is_named_alone(leak):
    book = sample_snapshots()
    book = replace(book, features=book.features.assign(v7=leak(book)))
    found = compare(book, Plan(12, GBST, split="random")).suspicion
    assert found.columns == find_leaks(book.features, book.outcomes, 24).columns == ["v7"]
    assert "among snapshots not yet late" in found.message
    assert "origination" not in found.message
    assert Leakage(**found.to_dict()) == found
