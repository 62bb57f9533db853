"""Entry and weight columns: which are taken, which are left, and when the reader asks."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import read_portfolio
from gbst_core.metrics import aalen_johansen
from gbst_core.portfolio.mapping import MappingError
from tests.simulated.live_tapes import live_tape

LOANS = 200


@pytest.fixture
def tape():
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "duration": random.integers(8, 30, LOANS),
            "event": random.choice(3, LOANS),
            "income": random.normal(50, 9, LOANS).round(1),
        }
    )


@pytest.mark.parametrize("name", ["entry", "entry_month", "AgeAtAcquisition", "mob_first_seen"])
def test_an_entry_column_is_taken_and_is_no_feature(read, tape, name):
    tape[name] = np.arange(LOANS) % 7
    book = read(tape)
    assert book.outcomes["entry"].tolist() == tape[name].tolist()
    assert list(book.features) == ["income"]


def test_an_entry_can_be_a_date(read):
    tape = live_tape(400).query("loan_status == 'Current' or last_payment_date > '2020-06'")
    tape = tape[tape["issue_date"] < "2020-01"].assign(acquisition_date="2020-01-15")
    months = 2020 * 12 + 1 - tape["issue_date"].dt.year * 12 - tape["issue_date"].dt.month
    assert read(tape, reporting_lag=0).outcomes["entry"].tolist() == months.tolist()


@pytest.mark.parametrize("name", ["entry_channel", "age_at_entry"])
def test_other_columns_that_speak_of_entry_stay_features(read, tape, name):
    tape[name] = np.random.default_rng(1).integers(20, 60, LOANS)
    assert name in read(tape).features


@pytest.mark.parametrize("name", ["sample_weight", "SamplingWeight", "survey_wt"])
def test_a_sampling_weight_is_taken_and_is_no_feature(read, tape, name):
    tape[name] = np.linspace(0.5, 3, LOANS).round(3)
    book = read(tape)
    assert book.outcomes["weight"].tolist() == tape[name].tolist()
    assert list(book.features) == ["income"]


@pytest.mark.parametrize("name", ["vehicle_weight", "RiskWeight", "weight_kg", "weighted_rate"])
def test_other_weights_are_not_taken(read, tape, name):
    assert "weight" not in read(tape.assign(**{name: np.arange(LOANS) % 9 + 1})).outcomes


def test_a_bare_weight_is_asked_about_once(read, tape):
    tape["weight"] = np.arange(LOANS) % 9 + 1
    with pytest.raises(MappingError, match="Is 'weight' a sampling weight") as question:
        read(tape)
    assert question.value.setting == "weight"
    assert "weight" in read(tape, weight="").features
    assert "weight" in read(tape, weight="weight").outcomes


@pytest.mark.parametrize(
    ("name", "value", "problem"),
    [
        ("entry", 99, "after that loan's exit"),
        ("entry", -2, "negative"),
        ("sample_weight", -1, "negative"),
        ("sample_weight", np.nan, "blank"),
    ],
)
def test_a_bad_value_is_refused_with_its_column_row_and_remedy(read, tape, name, value, problem):
    tape[name] = np.arange(LOANS) % 5 + 1.0
    tape.loc[10, name] = value
    with pytest.raises(MappingError, match=f"'{name}'.*row 12.*{problem}.*in the mapping"):
        read(tape)


@pytest.mark.parametrize(
    ("case", "truth"), [("delayed-entry.csv", 0.215), ("weight-column.csv", 0.022)]
)
def test_the_small_cases_get_their_true_pd(shared_data, case, truth):
    outcomes = read_portfolio(shared_data.parent / "cases" / case).outcomes
    assert aalen_johansen(outcomes, 12)[0, -1] == pytest.approx(truth, rel=0.15)
