"""What every model promises under late entry, months set aside and sampling weights."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gbst_core import MODELS, InputError, load_model, make_model
from gbst_core.outcomes import as_outcomes
from tests.simulated.live_tapes import AGES, TERM, hazards, true_pd

HORIZON = 12
FROM_ORIGINATION = {"pseudo_gee", "cox_ridge", "cox_lasso", "cox_net", "gbmci"}
QUICK = ("cox", "fine_gray", "logistic")
NAMES = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in MODELS]


def book(loans, seed=0, late=False, gap=False, one_in=1):
    """Simulated loans. Late entry and gaps hide exits, and sound loans are sampled."""
    random = np.random.default_rng(seed)
    score = random.normal(620, 50, loans).round()
    default, prepayment = hazards(score)
    draw = random.random(default.shape)
    ends = (draw < default + (1 - default) * prepayment) | (AGES == TERM)
    month = ends.argmax(axis=1) + 1
    event = np.where((draw < default)[np.arange(loans), month - 1], 1, 2 * (month < TERM))
    last = random.integers(6, 48, loans)
    y = pd.DataFrame({"duration": np.minimum(month, last), "event": event * (month <= last)})
    y["term"], kept = TERM, np.full(loans, True)
    if late:
        y["entry"] = random.integers(-4, 12, loans).clip(0)
        kept &= y["entry"] < y["duration"]
    if gap:
        y["gap_1_from"] = random.integers(2, 16, loans)
        y["gap_1_to"] = y["gap_1_from"] + 3
    if one_in > 1:
        y["weight"] = np.where(y["event"] == 1, 1, one_in)
        kept &= random.random(loans) < 1 / y["weight"]
    region = random.choice(["north", "south", "west", None], loans)
    return pd.DataFrame({"score": score, "region": region})[kept], y[kept]


def quick(name):
    if name == "deephit":
        pytest.importorskip("torch")
    model = make_model(name, HORIZON, n_jobs=1)
    if name in ("rsf", "competing_forest", "conditional_forest"):
        model.set_params(n_estimators=30)
    return model
