"""The check of defaults by calendar month, on simulated tapes with and without a missed lag."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gbst_core import read_portfolio
from gbst_core.analysis.validation import charts
from gbst_core.analysis.validation.recent_months import recent_months
from gbst_core.analysis.validation.settings import ValidationSettings
from gbst_core.analysis.validation.validate import Validation, validate_sample
from tests.analysis.validation.test_validate import SCALE, young_book
from tests.simulated.live_tapes import live_tape

SETTINGS = ValidationSettings()


@pytest.fixture
def read(tmp_path):
    def read(tape, **mapping):
        tape.to_parquet(tmp_path / "tape.parquet")
        return read_portfolio(tmp_path / "tape.parquet", mapping)

    return read


def light(book):
    return SETTINGS.light("calendar", recent_months(book).p_value)


@pytest.mark.parametrize(
    "effects",
    [
        {"charge_off": (4, 9)},
        {"entered_late": (2, 3)},
        {"charge_off": (5, 5), "keep_good": 0.3},
    ],
)
def test_a_missed_lag_is_red_until_it_is_set_aside(read, effects):
    tape = live_tape(8000, **effects)
    assert light(read(tape, reporting_lag=0)) == "Red"
    assert light(read(tape)) == "Green"


def test_a_red_light_gives_the_direction_and_the_remedy_and_is_stored(read):
    recent = recent_months(read(live_tape(8000, charge_off=(5, 5)), reporting_lag=0))
    made = validate_sample(young_book(0), young_book(1), SCALE, SETTINGS, "", calendar=recent)
    validation = Validation.from_dict(json.loads(json.dumps(made.to_dict())), SETTINGS)
    for words in ("0 defaults in March 2021 to June 2021", "too low", "'reporting_lag' 4 months"):
        assert words in validation.cautions[0]
    assert list(charts.recent_months_chart(validation).data[0].y[-4:]) == [0] * 4


@pytest.mark.slow
def test_clean_tapes_seldom_raise_an_alarm(read):
    lights = [light(read(live_tape(3000, seed), reporting_lag=0)) for seed in range(20)]
    assert lights.count("Green") >= 19


def test_tapes_that_need_or_allow_no_test(read):
    tape = live_tape(3000)
    assert light(read(tape[tape["loan_status"].isin(["Fully Paid", "Charged Off"])])) == "Green"
    assert "origination dates" in recent_months(replace(read(tape), origination=None)).remark
    small = recent_months(read(live_tape(150, charge_off=(5, 5)), reporting_lag=0))
    assert np.isnan(small.p_value)
    assert "PD is too low" in small.remark
