"""Which months a live tape has seen in full, against simulations and against what followed."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.live_tape import tape_at
from gbst_core import InputError, read_portfolio
from gbst_core.metrics import aalen_johansen
from gbst_core.outcomes import as_outcomes
from tests.portfolio.tapes import said
from tests.simulated.live_tapes import live_tape, true_pd

EFFECTS = {
    "clean": ({}, {}),
    "charge-off": ({"charge_off": (5, 5)}, {}),
    "uneven charge-off": ({"charge_off": (4, 9)}, {}),
    "entered late": ({"entered_late": (2, 5)}, {}),
    "part month": ({"as_of": "2021-06-09"}, {}),
    "migration": ({"migration": "2019-07"}, {"observed_from": "2019-07"}),
    "holiday": ({"holiday": ("2020-04", "2020-09")}, {"months_set_aside": ["2020-04 to 2020-09"]}),
    "sampled": ({"keep_good": 0.25}, {}),
}
EFFECTS["all"] = tuple(
    {key: value for name in list(EFFECTS)[4:] for key, value in EFFECTS[name][side].items()}
    | ({} if side else {"charge_off": (5, 5)})
    for side in (0, 1)
)
TRUE_PD = true_pd(np.random.default_rng(0).normal(680, 50, 200_000), 24).mean()


@pytest.mark.slow
@pytest.mark.parametrize("effect", EFFECTS)
def test_the_observed_pd_is_within_five_percent_of_the_truth(read, effect):
    simulation, mapping = EFFECTS[effect]
    book = read(live_tape(80_000, seed=1, **simulation), **mapping)
    assert aalen_johansen(book.outcomes, 24)[0, -1] == pytest.approx(TRUE_PD, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_a_clean_tape_loses_nothing(read, seed):
    book = read(live_tape(4000, seed))
    assert book.observation.reporting_lag == 0 and book.observation.suggested_start is None
    assert book.observation.summary == "No month was set aside."
    assert (book.outcomes["event"] == 1).sum() == book.counts["defaults"]


@pytest.mark.parametrize("month", [4, 6, 9])
def test_the_lag_follows_the_lenders_policy(read, month):
    book = read(live_tape(6000, charge_off=(month, month)))
    assert book.observation.reporting_lag == month - 1
    shaded = book.observation.by_month["set_aside"] == "Reporting lag"
    assert shaded.tolist()[-month:] == [False] + [True] * (month - 1)


def test_counts_describe_the_file_and_every_loan_keeps_its_row(read):
    tape = live_tape(4000, charge_off=(5, 5))
    book, whole = read(tape), read(tape, reporting_lag=0)
    assert book.counts == whole.counts and len(book.outcomes) == len(tape)
    counted = (book.outcomes["event"] == 2).sum()
    assert counted + book.observation.set_aside["prepayments"] == book.counts["prepayments"]
    assert counted < book.counts["prepayments"] and whole.observation.last_month == "2021-06"


def test_a_measured_lag_is_not_saved_for_the_next_tape_but_a_chosen_one_is(read):
    tape = live_tape(3000, charge_off=(5, 5))
    assert "reporting_lag" not in read(tape).mapping.to_dict()
    chosen = read(tape, reporting_lag=7)
    assert chosen.mapping.to_dict()["reporting_lag"] == 7
    assert chosen.observation.last_month == "2020-11"


def test_a_part_month_is_not_a_month_survived(read):
    seen = read(live_tape(3000, as_of="2021-06-09")).observation
    assert seen.last_month == "2021-05" and "stops on 9 June" in seen.summary


def test_dates_given_as_months_are_whole_months(read):
    tape = live_tape(3000)
    for name in ("issue_date", "last_payment_date"):
        tape[name] = tape[name].dt.strftime("%b-%Y")
    assert read(tape).observation.last_month == "2021-06"


def test_too_few_defaults_get_a_warning_that_says_which_way_pd_is_off(read):
    assert said(read(live_tape(60, charge_off=(5, 5))).warnings, "PD is too low")


def test_a_migration_is_noticed_and_its_month_proposed(read):
    tape = live_tape(6000, migration="2019-07")
    book = read(tape)
    assert book.observation.suggested_start == "2019-07" and said(book.warnings, "observed_from")
    assert not said(read(tape, observed_from="2019-07").warnings, "observed_from")


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"reporting_lag": -1}, "whole months"),
        ({"reporting_lag": "4"}, "without quotes"),
        ({"observed_from": "July"}, "like 2020-04"),
        ({"months_set_aside": ["2020-09 to 2020-04"]}, "runs backwards"),
        ({"reporting_lag": 100}, "No month"),
        ({"observed_from": "2030-01"}, "No month"),
    ],
)
def test_settings_that_cannot_hold_are_refused(read, mapping, message):
    with pytest.raises(InputError, match=message):
        read(live_tape(300), **mapping)


def test_calendar_settings_need_dates(read):
    with pytest.raises(InputError, match="origination date"):
        read("duration,event,x\n3,1,1\n4,0,2\n5,0,3", observed_from="2020-01")


@pytest.mark.slow
@pytest.mark.parametrize(("month", "charge_off"), [("2010-12", 5), ("2011-06", 9), ("2009-12", 4)])
def test_lending_clubs_past_tape_is_read_as_what_really_happened(
    shared_data, write, month, charge_off
):
    path = shared_data / "lending_club.csv.gz"
    final = read_portfolio(path)
    book = read_portfolio(write(tape_at(pd.read_csv(path, low_memory=False), month, charge_off)))
    assert book.observation.reporting_lag == charge_off - 1
    assert final.observation.summary == "No month was set aside."

    age = pd.Period(month).ordinal - final.origination.dt.to_period("M").astype(int).to_numpy()
    happened = as_outcomes(final.outcomes)[age >= 0].until(age[age >= 0] - charge_off + 1)
    # One loan stopped paying a year after its term, which hindsight dates back to the term.
    assert (book.outcomes["event"] != happened.event).sum() <= 1


def test_bondoras_nine_days_of_february_are_set_aside(shared_data):
    book = read_portfolio(shared_data / "bondora.xlsx")
    assert book.observation.last_month == "2019-01" and book.counts["defaults"] == 852
