"""The baselines' search spaces."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import make_model
from gbst_core.analysis.tuning.search import search_loans
from gbst_core.analysis.tuning.spaces import SPACES, draw_settings
from gbst_core.comparison.plan import Plan
from gbst_core.models.registry import missing_extra


def book(loans, seed=0):
    """Default doubles for renters and per 20,000 less income. Prepayment depends on the term."""
    random = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "income": random.normal(60_000, 20_000, loans),
            "home": random.choice(["Own", "Rent", "Zed"], loans, p=[0.2, 0.3, 0.5]),
            "months": random.choice([36, 60], loans),
            "noise": random.normal(size=loans),
        }
    )
    rate = 0.01 * 2 ** ((X["home"] == "Rent") - (X["income"] - 60_000) / 20_000)
    default = random.exponential(1 / rate)
    prepay = random.exponential(np.where(X["months"] == 60, 30, 90))
    first = np.minimum(default, prepay)
    event = np.where(first > 12, 0, np.where(default < prepay, 1, 2))
    return X, pd.DataFrame({"duration": np.ceil(first).clip(max=12).astype(int), "event": event})


pytestmark = pytest.mark.slow
X, Y = book(4000)
FEW_X, FEW_Y = X[:400], Y[:400]


@pytest.mark.parametrize("name", SPACES)
def test_drawn_settings_can_be_trained(name):
    model = make_model(name, 12, **draw_settings(name, 0, 2))
    if "n_estimators" in model.get_params():
        model.set_params(n_estimators=3)
    if not missing_extra(name):
        assert np.isfinite(model.fit(FEW_X, FEW_Y).predict(FEW_X)).all()


def test_a_search_on_given_loans_mends_a_baselines_poor_setting():
    plan = Plan(12, {"cox_lasso": {"penalty": 1e6}})
    search = search_loans(X[:1000], Y[:1000], plan, model="cox_lasso", max_trials=3)
    assert search.trials[0].c_index == [0.5] * 3
    assert search.gain > 0.1
    assert search.best_settings["penalty"] <= 200
