"""One borrower's what-if, against the model itself and against brute force."""

from itertools import permutations

import numpy as np
import plotly.graph_objects as go
import pytest

from gbst_core.analysis.what_if import borrower, charts
from gbst_core.analysis.what_if.borrower import TERM, explain_change
from gbst_core.analysis.what_if.counterfactual import smallest_change
from gbst_core.errors import InputError
from tests.analysis.what_if.books import make_what_if, predicted


def test_no_change_is_the_baseline_exactly(what_if):
    for row in range(25):
        borrower = what_if.loan(f"L{row}")
        change = explain_change(what_if, borrower, borrower.values)
        assert not change.changes
        np.testing.assert_array_equal(change.before, predicted(what_if, row))
        np.testing.assert_array_equal(change.after, change.before)


def test_shares_are_the_mean_over_every_order(what_if, monkeypatch):
    changes = {"score": 560.0, "term": 12.0, "income": None, "grade": "Z"}
    row = int(
        np.flatnonzero((what_if.book.term == 24) & what_if.book.features["income"].notna())[0]
    )
    expected = dict.fromkeys(changes, 0)
    for order in permutations(changes):
        steps = [predicted(what_if, row, **{n: changes[n] for n in order[:k]}) for k in range(5)]
        for name, step in zip(order, np.diff(steps, axis=0), strict=True):
            expected[name] += step / 24
    change = explain_change(what_if, what_if.borrower_at(row), changes)
    np.testing.assert_allclose(change.shares, list(expected.values()), atol=1e-12)
    assert change.after[0, 11] == change.after[0, -1]
    for figure in (charts.curves_chart(change), charts.shares_chart(change, 18)):
        assert go.Figure(figure.to_dict()).data  # the checks that the page skips

    monkeypatch.setattr(borrower, "MAX_EXACT", 2)
    sampled = explain_change(what_if, what_if.borrower_at(row), changes)
    assert not sampled.exact
    np.testing.assert_allclose(sampled.shares.sum(axis=0), change.after - change.before, atol=1e-12)
    np.testing.assert_allclose(sampled.shares, change.shares, atol=0.005)


def test_a_term_that_is_no_feature_has_its_own_control(tape, tmp_path):
    what_if = make_what_if(tape, tmp_path, without=["term"])
    change = explain_change(what_if, what_if.typical, {TERM: 6})
    np.testing.assert_allclose(change.after[0, 5:], change.before[0, 5])


def test_a_portfolio_of_flags(tape, tmp_path):
    flags = tape[["loan_id", "score", "rate"]].assign(default=(tape["event"] == 1).astype(int))
    what_if = make_what_if(flags, tmp_path, horizon=1)
    change = explain_change(what_if, what_if.typical, {"score": 790})
    assert list(change.curves()) == ["default", "survival"]
    assert change.after[0, 0] < change.before[0, 0]


def test_the_true_drivers_come_first(what_if):
    assert next(iter(what_if.importance)) == "score"


def test_doubts(what_if):
    assert what_if.doubts(what_if.typical, {"score": 700, "income": None}) == []
    doubts = what_if.doubts(what_if.typical, {"rate": None, "grade": "Z", "score": 900})
    for doubt, words in zip(doubts, ["never", "absent", "550 to 799"], strict=True):
        assert words in doubt


def test_bad_input(what_if):
    for words, call in {
        "not in this portfolio": lambda: what_if.loan("nobody"),
        "no column 'age'": lambda: explain_change(what_if, what_if.typical, {"age": 1}),
        "Give a number": lambda: explain_change(what_if, what_if.typical, {"score": "high"}),
        "above 0": lambda: explain_change(what_if, what_if.typical, {"term": 0}),
        "below 100%": lambda: smallest_change(what_if, what_if.typical, ["score"], 5),
        "from 1 to 18": lambda: smallest_change(what_if, what_if.typical, ["score"], 0.1, month=0),
        "from 1 to 5": lambda: smallest_change(what_if, what_if.typical, [], 0.1),
    }.items():
        with pytest.raises(InputError, match=words):
            call()
