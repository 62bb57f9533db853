"""Models whose rows share borrowers."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import make_model
from gbst_core.models.holdout import folds


def _clustered():
    random, borrower = np.random.default_rng(0), np.arange(240) // 4
    x = random.normal(size=60)[borrower] + random.normal(size=240) / 3
    months = random.exponential(8 * np.exp(-x / 2 - random.normal(size=60)[borrower]))
    y = pd.DataFrame({"duration": np.ceil(months).clip(1, 12), "borrower": borrower})
    return pd.DataFrame({"x": x}), y.assign(event=y["duration"] < 12)


def test_folds_take_whole_borrowers_and_count_events_by_them():
    borrower = 7 * (np.arange(900) // 3)
    happened = borrower < 7 * 60
    masks = folds(happened, 0, groups=borrower)
    assert [len(set(borrower[held & happened])) for held in masks] == [20, 20, 20]
    assert not any(set(borrower[held]) & set(borrower[~held]) for held in masks)
    assert folds(borrower < 7 * 20, 0, groups=borrower) == []


def test_cox_errors_are_those_of_r_with_clusters():
    """R: coxph(Surv(duration, event) ~ x, cluster = borrower)."""
    model = make_model("cox", 12, penalty=1e-6).fit(*_clustered())
    fitted = model.coef_.iloc[0, 0], model.se_.iloc[0, 0]
    assert fitted == pytest.approx((0.41271154, 0.13707736), rel=1e-4)


@pytest.mark.parametrize("name", ["fine_gray", "pseudo_gee"])
def test_copies_of_a_borrowers_rows_leave_the_errors_as_they_are(name):
    X, y = _clustered()
    once, thrice = (
        make_model(name, 12).fit(pd.concat([X] * n), pd.concat([y] * n)).se_.iloc[0, 0]
        for n in (1, 3)
    )
    assert thrice == pytest.approx(once, rel=0.02)


@pytest.mark.slow
def test_a_forest_cannot_recognise_a_borrower_out_of_bag():
    random, borrower = np.random.default_rng(0), np.arange(2000) // 10
    X = pd.DataFrame(random.random((200, 3))[borrower]).add_prefix("noise")
    y = pd.DataFrame({"duration": 1, "event": (random.random(200) < 0.4)[borrower]})
    by_row, by_borrower = (
        make_model("competing_forest", 1, n_estimators=30).fit(X, outcomes).oob_error_.iloc[0, 0]
        for outcomes in (y, y.assign(borrower=borrower))
    )
    assert by_row < 0.2 < 0.4 < by_borrower
