"""A backtest knows what a tape of its day would have shown, and no more."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, read_portfolio
from gbst_core.comparison.backtest import backtest_lag
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import Split, make_split
from gbst_core.outcomes import as_outcomes
from tests.simulated.live_tapes import live_tape

PLAN = Plan(6, first_test_month="2020-01", backtest=True)


def read(tape, folder, mapping=None):
    tape.to_csv(folder / "tape.csv", index=False)
    return read_portfolio(folder / "tape.csv", mapping)


@pytest.fixture(scope="module")
def tape():
    return live_tape(6000, charge_off=(6, 6), as_of="2021-06-30")


@pytest.fixture(scope="module")
def book(tape, tmp_path_factory):
    return read(tape, tmp_path_factory.mktemp("backtest"))


def test_it_trains_on_the_outcomes_of_the_tape_of_that_day(tape, book, tmp_path):
    today = pd.Timestamp("2019-12-31")
    then = tape[tape["issue_date"] <= today].copy()
    paid = then["last_payment_date"].fillna(then["issue_date"])
    wait = 6 * (then["loan_status"] == "Charged Off")
    then.loc[paid.dt.to_period("M") + wait > today.to_period("M"), "loan_status"] = "Current"
    then["last_payment_date"] = then["last_payment_date"].clip(upper=today)
    rewound = read(then, tmp_path)
    seen = as_outcomes(rewound.outcomes).seen

    split = Split.from_dict(json.loads(json.dumps(make_split(book, PLAN).to_dict())))
    assert "end of Dec 2019 with a reporting lag of 5 months" in split.description
    assert book.ids[split.train].tolist() == rewound.ids[seen].tolist()
    columns = ["duration", "event"]
    np.testing.assert_array_equal(
        split.training_outcomes(book)[columns], rewound.outcomes[columns][seen]
    )


def test_a_split_stored_without_a_lag_gives_the_outcomes_that_it_was_trained_on(book):
    stored = make_split(book, PLAN).to_dict()
    del stored["reporting_lag"]
    split = Split.from_dict(stored)
    issued = book.origination[split.train].dt.to_period("M")
    assert str((issued + split.training_outcomes(book)["duration"]).max()) == "2019-12"


@pytest.mark.parametrize(
    ("measured", "assumed", "mapped", "running", "expected"),
    [
        (None, 4, None, False, (4, "an assumed reporting lag of 4 months")),
        (None, 0, None, True, (0, "no reporting lag")),
        (0, 4, None, False, (4, "an assumed reporting lag of 4 months")),
        (0, 4, None, True, (0, "no reporting lag")),
        (0, 4, 0, False, (0, "no reporting lag")),
        (7, 4, None, False, (7, "a reporting lag of 7 months")),
    ],
)
def test_which_lag_is_used(book, measured, assumed, mapped, running, expected):
    other = replace(
        book,
        observation=replace(book.observation, reporting_lag=measured, assumed_lag=assumed),
        mapping=book.mapping.replace(reporting_lag=mapped),
        outcomes=book.outcomes if running else book.outcomes[book.outcomes["event"] > 0],
    )
    assert backtest_lag(other) == expected


def test_an_old_stored_portfolio_takes_its_lag_from_how_defaults_are_dated(book):
    old = replace(book, observation=None)
    assert backtest_lag(old)[0] == 4
    assert backtest_lag(replace(old, mapping=old.mapping.replace(default_date="when")))[0] == 0


def test_a_cut_off_inside_the_first_lag_is_refused(book):
    month = str(book.origination.min().to_period("M") + 4)
    with pytest.raises(InputError, match="lag of 5 months, no loan had been observed"):
        make_split(book, replace(PLAN, first_test_month=month))


def test_a_default_flag_cannot_be_rewound_and_the_split_says_so(tape, tmp_path):
    flags = tape[["issue_date", "credit_score"]].assign(
        default=(tape["loan_status"] == "Charged Off").astype(int)
    )
    split = make_split(read(flags, tmp_path), replace(PLAN, horizon=1))
    assert "does not say when loans defaulted" in split.notes[0]
