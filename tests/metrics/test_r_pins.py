"""The metrics equal R's on tied, censored, simulated loans. pins/make_pins.R remakes the pins."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gbst_core import metrics

FOLDER = Path(__file__).parent / "pins"
LOANS = pd.read_csv(FOLDER / "loans.csv")
PINS = json.loads((FOLDER / "pins.json").read_text())
HORIZON = PINS["horizon"]

every_case = pytest.mark.parametrize(
    ("terms", "cause"),
    [(t, c) for t in ("with_term", "without_term") for c in ("default", "prepayment")],
)


def outcomes(terms):
    return LOANS if terms == "with_term" else LOANS[["duration", "event"]]


def curves(cause):
    main, other = LOANS[["x", "z"] if cause == "default" else ["z", "x"]].to_numpy().T[..., None]
    month = np.arange(1, HORIZON + 1)
    exact = month / 40 / (1 + np.exp(-(main + other * month / 20)))
    return np.floor(exact * 1000 + 0.501) / 1000


def assert_same(ours, pinned):
    assert_allclose(ours, np.array(pinned, dtype=float), rtol=0, atol=1e-10)


@every_case
def test_monthly_figures(terms, cause):
    pins = PINS[terms][cause]
    table = metrics.by_month(outcomes(terms), curves(cause), cause)
    for column in ("auc", "ks", "brier", "auc_at_risk", "ks_at_risk"):
        assert_same(table[column], pins[column])
    brier = metrics.integrated_brier(outcomes(terms), curves(cause), cause)
    assert_same(brier, np.mean(pins["brier"]))


@every_case
@pytest.mark.parametrize("method", ["harrell", "cause_specific"])
def test_c_index_and_its_standard_error(terms, cause, method):
    pins = PINS[terms][cause][method]
    ours = metrics.concordance_interval(
        outcomes(terms), curves(cause)[:, -1], HORIZON, method, cause
    )
    assert_same([ours.value, ours.se], [pins["value"], pins["se"]])


def test_unos_c_index():
    y = pd.DataFrame({"duration": LOANS["duration"], "event": (LOANS["event"] == 1).astype(int)})
    ours = metrics.concordance(y, curves("default")[:, -1], HORIZON, "uno")
    assert_same(ours, PINS["uno_default_alone"])


@every_case
def test_observed_curves(terms, cause):
    pins, y = PINS[terms][cause], outcomes(terms)
    assert_same(metrics.aalen_johansen(y)[int(cause != "default"), :HORIZON], pins["incidence"])
    variance = metrics.observed_incidence(y, HORIZON, cause)["variance"]
    assert_same(np.sqrt(variance), pins["incidence_se"])
    assert_same(metrics.kaplan_meier(y, HORIZON, cause), pins["kaplan_meier"])


@every_case
@pytest.mark.parametrize("months", ["all", "horizon"])
def test_grays_test(terms, cause, months):
    groupings = {
        "two": LOANS["x"] > 0,
        "four": np.digitize(LOANS["z"], [-1, 0, 0.5]),
        "by_term": LOANS["term"],
        "unrelated": (LOANS.index + 1) % 7,
    }
    horizon = HORIZON if months == "horizon" else None
    for name, groups in groupings.items():
        ours = metrics.gray_test(outcomes(terms), groups, horizon, cause)
        pinned = PINS["gray"][terms][months][name][cause]
        assert_same([ours.statistic, ours.p_value, ours.df], pinned)


@pytest.mark.parametrize("effects", ["entry", "weight", "entry_weight", "entry_weight_gap"])
@pytest.mark.parametrize("cause", ["default", "prepayment"])
def test_late_entry_gaps_and_weights(effects, cause):
    pins = pd.read_csv(FOLDER / "late_entry.csv").query("effects == @effects and cause == @cause")
    y, number, code = LOANS.copy(), LOANS.index.to_numpy() + 1, 1 + (cause != "default")
    if "entry" in effects:
        y["entry"] = np.clip(number % 11 - 4, 0, y["duration"])
    if "weight" in effects:
        y["weight"] = np.where(y["event"] == 1, 1, 2.5) + number % 5 / 4
    if "gap" in effects:
        y["gap_1_from"] = (number % 3 == 0) * (8 + number % 4)
        y["gap_1_to"] = (number % 3 == 0) * (10 + number % 4)
    curve = metrics.observed_incidence(y, HORIZON, cause)
    assert_same(curve["rate"], pins["incidence"])
    assert_same(np.sqrt(curve["variance"]), pins["incidence_se"])
    survival = metrics.kaplan_meier(y.drop(columns="term"), HORIZON, cause)
    assert_same(survival, pins["kaplan_meier_without_term"])
    alone = y.drop(columns="term").assign(event=y["event"].where(y["event"] == code, 0))
    for loans, method in ((y, "cause_specific"), (alone, "harrell")):
        ours = metrics.concordance_interval(loans, y["x"], HORIZON, method, cause)
        assert_same([ours.value, ours.se], pins[["c_index", "c_index_se"]].iloc[0])
