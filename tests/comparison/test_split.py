import re

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, read_portfolio
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import HINDSIGHT, make_split, possible_first_test_months
from tests.simulated.books import simulate_book


def test_the_cut_off_is_a_year_start_near_the_test_share():
    book = simulate_book()
    split = make_split(book, Plan())
    assert (split.kind, split.first_test_month, split.notes) == ("out_of_time", "2013-01", ())
    assert book.origination[split.train].max() < book.origination[split.test].min()
    assert sorted([*split.train, *split.test]) == list(range(3000))


def test_without_a_year_start_nearby_it_is_the_nearest_whole_month():
    assert make_split(simulate_book(issue_months=10), Plan()).first_test_month == "2010-08"


def test_the_cut_off_moves_back_until_enough_held_out_loans_reach_the_horizon():
    book = simulate_book(as_of=56)
    split = make_split(book, Plan(horizon=24))
    assert (split.kind, split.notes) == ("out_of_time", ())
    assert split.first_test_month < "2012-08"
    assert (book.outcomes["duration"][split.test] >= 24).sum() > 50


def test_a_young_book_falls_back_to_a_random_split_and_says_so():
    book = simulate_book(as_of=48)
    split = make_split(book, Plan(horizon=30))
    assert split.kind == "random"
    assert "too few of the latest loans have been on book for 30 months" in split.notes[0]
    shorter = int(re.search(r"shorten the horizon to (\d+) months", split.notes[0])[1])
    assert [make_split(book, Plan(shorter + more)).kind for more in (0, 1)] == [
        "out_of_time",
        "random",
    ]
    with pytest.raises(InputError, match="No sound out-of-time split"):
        make_split(book, Plan(horizon=30, split="out_of_time"))
    with pytest.raises(InputError, match="no held-out loan was observed beyond month 12"):
        make_split(book, Plan(horizon=30, first_test_month="2013-01"))


def test_a_chosen_month_is_kept_even_when_it_is_thin_and_carries_a_note():
    split = make_split(simulate_book(as_of=48), Plan(horizon=24, first_test_month="2011-12"))
    assert split.first_test_month == "2011-12"
    assert "old enough to be seen in month 24" in split.notes[0]


def test_a_small_book_is_still_split_out_of_time_and_called_rough():
    split = make_split(simulate_book(100), Plan())
    assert split.kind == "out_of_time"
    assert "every figure is rough" in split.notes[-1]


def test_loans_of_one_month_are_split_at_random():
    assert "too close together" in make_split(simulate_book(issue_months=1), Plan()).notes[0]


def test_undated_loans_are_on_neither_side():
    book = simulate_book()
    book.origination[:10] = pd.NaT
    split = make_split(book, Plan())
    assert min(split.train.min(), split.test.min()) == 10
    assert "10 loans with no issue date" in split.notes[0]
    book.origination[:1500] = pd.NaT
    assert "50% of the loans have no origination date" in make_split(book, Plan()).notes[0]


def test_a_random_split_is_seeded_and_keeps_the_mix_of_outcomes():
    book = simulate_book()
    book.origination = None
    split = make_split(book, Plan(seed=1))
    assert (split.kind, split.notes) == ("random", ())
    defaulted = (book.outcomes["event"] == 1) & (book.outcomes["duration"] <= 24)
    assert defaulted[split.test].sum() == round(0.3 * defaulted.sum())
    assert np.array_equal(split.test, make_split(book, Plan(seed=1)).test)
    assert not np.array_equal(split.test, make_split(book, Plan(seed=2)).test)
    with pytest.raises(InputError, match="needs origination dates"):
        make_split(book, Plan(split="out_of_time"))


@pytest.mark.parametrize(
    ("spoil", "plan", "message"),
    [
        (lambda y: None, Plan(), "nothing to learn"),
        (lambda y: y[:1], Plan(), "only 1 loan:"),
        (lambda y: y.assign(event=0), Plan(), "No loan in this portfolio defaulted"),
        (lambda y: y.assign(event=1, duration=3), Plan(horizon=3), "Every held-out loan"),
        (lambda y: y.assign(duration=9), Plan(horizon=3), "0 defaults by month 3"),
        (lambda y: y, Plan(horizon=200), "no loan was observed beyond month 8"),
        (lambda y: y, Plan(first_test_month="2020-01"), "no loans to test on"),
        (lambda y: y, Plan(first_test_month="2010-01"), "no loans to train on"),
    ],
)
def test_what_would_stop_every_model_is_one_message(spoil, plan, message):
    book = simulate_book()
    book.outcomes = spoil(book.outcomes)
    with pytest.raises(InputError, match=message):
        make_split(book, plan)


@pytest.mark.parametrize("kind", ["out_of_time", "random"])
def test_loans_that_were_never_observed_change_nothing_but_the_description(kind):
    book, padded = simulate_book(), simulate_book()
    unseen = pd.DataFrame({"duration": [1, 99] * 1000, "event": [0, 1] * 1000})
    unseen = unseen.assign(entry=[1, 0] * 1000, weight=[1, 0] * 1000)
    padded.outcomes = pd.concat([book.outcomes.assign(entry=0, weight=1), unseen])
    padded.origination = pd.concat([book.origination, pd.Series([pd.Timestamp("2016-01")] * 2000)])
    plain, split = (make_split(loans, Plan(split=kind)) for loans in (book, padded))
    assert (split.train.tolist(), split.test.tolist()) == (
        plain.train.tolist(),
        plain.test.tolist(),
    )
    left_out = "Left out: 2,000 loans with no observed month or no weight."
    assert (split.description, split.notes) == (f"{plain.description} {left_out}", ())
    assert possible_first_test_months(padded) == possible_first_test_months(book)
    with pytest.raises(InputError, match=f"beyond month {book.outcomes['duration'].max()}"):
        make_split(padded, Plan(90))


def test_a_cut_off_must_leave_the_first_months_on_book_to_learn_from():
    book = simulate_book()
    entry = (2013 - book.origination.dt.year) * 12 + 7 - book.origination.dt.month
    book.outcomes["entry"] = entry.clip(0, book.outcomes["duration"])  # seen from August 2013
    chosen = make_split(book, Plan(first_test_month="2013-06"))
    assert "No training loan was observed in month 1 or 2 on book" in chosen.notes[0]
    assert make_split(book, Plan()).first_test_month == "2013-08"


def test_a_horizon_that_is_set_aside_for_every_held_out_loan_is_refused():
    book = simulate_book()
    late = book.origination >= "2013-01"
    book.outcomes = book.outcomes.assign(gap_1_from=11 * late, gap_1_to=13 * late)
    with pytest.raises(InputError, match="no held-out loan was observed in that month"):
        make_split(book, Plan(12, first_test_month="2013-01"))


def test_the_description_owns_up_to_hindsight_only_when_there_is_some():
    book, plan = simulate_book(), Plan(6, first_test_month="2013-01")
    assert HINDSIGHT in make_split(book, plan).description
    assert HINDSIGHT in make_split(book, Plan(split="random")).description
    backtest = Plan(6, first_test_month="2013-01", backtest=True)
    assert HINDSIGHT not in make_split(book, backtest).description
    book.origination[book.origination < "2013-01"] -= pd.DateOffset(years=10)
    assert HINDSIGHT not in make_split(book, plan).description
    book.origination = None
    assert HINDSIGHT not in make_split(book, Plan()).description


@pytest.mark.slow
def test_lending_club_is_tested_on_2011(shared_data):
    split = make_split(read_portfolio(shared_data / "lending_club.csv.gz"), Plan())
    assert (split.first_test_month, split.notes) == ("2011-01", ())


def test_any_month_of_issue_but_the_first_can_start_the_test():
    book = simulate_book(200, issue_months=3)
    book.origination[0] = pd.NaT
    assert possible_first_test_months(book) == ["2010-02", "2010-03"]
    book.origination = None
    assert possible_first_test_months(book) == []
