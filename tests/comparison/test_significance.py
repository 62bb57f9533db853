"""The paired tests and the verdict, on simulated loans."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError
from gbst_core.comparison.leaderboard import leaderboard
from gbst_core.comparison.results import ModelResult, score
from gbst_core.comparison.significance import all_pairs, paired_change, paired_tests, verdict
from tests.simulated.books import simulate_book, true_cif

HORIZON = 12
BOOK = simulate_book(2000, as_of=50)
Y, TRUTH = BOOK.outcomes, true_cif(BOOK, HORIZON)


def blurred(cif, noise, seed):
    return np.minimum(cif * np.random.default_rng(seed).lognormal(0, noise, (len(cif), 1, 1)), 1)


def result(name, cif, y=Y):
    return ModelResult(name, name.title(), notes=(f"On {name}.",), scores=score(y, cif), cif=cif)


GOOD, CLOSE = result("good", TRUTH), result("close", blurred(TRUTH, 0.03, 3))
POOR, TWIN = result("poor", blurred(TRUTH, 1.5, 2)[:, :1]), result("twin", TRUTH)


def test_the_tests_are_seeded_corrected_within_each_measure_and_carry_notes():
    results = [GOOD, CLOSE, POOR, TWIN]
    tests = paired_tests(Y, results, "good")
    pd.testing.assert_frame_equal(tests, paired_tests(Y, results, "good"))
    assert tests["se"][0] != paired_tests(Y, results, "good", seed=1)["se"][0]
    for _, rows in tests.groupby("measure"):
        assert list(rows["reading"]) == ["Within noise", "Worse", "Same"]
        assert list(rows["notes"]) == ["On close.", "On poor.", "On twin."]
        assert rows["p_holm"].iloc[1] == pytest.approx(3 * rows["p_value"].iloc[1], abs=0)
    assert paired_tests(Y, [GOOD], "good").empty
    with pytest.raises(InputError, match="'poor' has no score"):
        paired_tests(Y, results, "poor", "prepayment")


@pytest.mark.parametrize(
    ("results", "champion", "cause", "phrases"),
    [
        ([GOOD, POOR], "good", "default", ["over Poor is more than noise", "Good is the champion"]),
        ([POOR, GOOD], "poor", "default", ["Good has the highest", "Poor, trails Good by"]),
        ([GOOD, CLOSE, POOR], None, "default", ["could be noise", "The lead over Poor is more"]),
        ([GOOD], "good", "default", ["only model", "no lead to test"]),
        ([GOOD, TWIN], "twin", "default", ["Good and Twin give identical predictions"]),
        ([GOOD, TWIN, POOR], "twin", "default", ["rank the loans alike", "shares that first"]),
        ([GOOD, POOR], "poor", "prepayment", ["Good is the only", "champion has no score"]),
        ([POOR], "poor", "prepayment", ["No model was scored for prepayment"]),
    ],
)
def test_the_verdict(results, champion, cause, phrases):
    text = verdict(all_pairs(Y, results, cause), champion, cause)
    assert [phrase for phrase in phrases if phrase not in text] == [], text


def test_the_verdict_says_when_the_winner_has_the_worse_probabilities():
    text = verdict(
        all_pairs(Y, [result("shrunk", TRUTH / 8), POOR, result("b", blurred(TRUTH, 0.3, 1))])
    )
    assert text.startswith("Shrunk has the highest")
    assert "B has a lower integrated Brier score than Shrunk" in text


def test_a_handful_of_defaults_gets_no_p_value():
    few = [result(each.name, each.cif[:20], Y[:20]) for each in (GOOD, POOR)]
    assert set(paired_tests(Y[:20], few, "good")["reading"]) == {"Too few events"}
    assert verdict(all_pairs(Y[:20], few)).startswith("No winner can be named")


def test_a_change_between_two_models_is_the_gap_between_their_figures():
    change = paired_change(Y, TRUTH[:, 0], POOR.cif[:, 0])
    for name, row in change.iterrows():
        before, after = (each.scores["default"].figure(name).value for each in (GOOD, POOR))
        assert row["change"] == pytest.approx(after - before)
        assert row["low"] * row["high"] > 0
    assert (paired_change(Y, TRUTH[:, 0], TRUTH[:, 0])["p_value"] == 1).all()
    with pytest.raises(InputError, match="same months"):
        paired_change(Y, TRUTH[:, 0], TRUTH[:, 0, :3])


@pytest.mark.slow
def test_two_equally_good_models_differ_about_one_time_in_twenty(monkeypatch):
    monkeypatch.setattr("gbst_core.comparison.significance.resamples_for", lambda loans: 100)
    p_values = []
    for seed in range(300):
        book = simulate_book(400, issue_months=12, as_of=14, seed=seed)
        first, second = (blurred(true_cif(book, 6), 0.5, [seed, at])[:, 0] for at in (1, 2))
        p_values.append(paired_change(book.outcomes, first, second, seed=seed)["p_value"])
    rejected = (pd.DataFrame(p_values) < 0.05).mean()
    assert rejected.between(0.015, 0.085).all(), rejected


def test_a_gap_on_both_sides_of_the_level_is_called_borderline():
    pairs = all_pairs(Y, [GOOD, CLOSE, POOR])
    ranking = pairs["measure"] == "c_index"
    for one, other, z in (("good", "close", 2.1), ("good", "poor", 9), ("close", "poor", 1)):
        both = ranking & pairs["model"].isin([one, other]) & pairs["champion"].isin([one, other])
        pairs.loc[both, "se"] = pairs["difference"].abs() / z
    loser = leaderboard([GOOD, CLOSE])["model"][1]
    assert "is borderline" in verdict(pairs, loser)
