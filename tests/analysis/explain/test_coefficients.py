"""Hazard ratios in readable units, a forest's importances, and the baselines' search spaces."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import MODELS, make_model
from gbst_core.analysis.explain.coefficients import (
    REGRESSIONS,
    clearest_terms,
    hazard_ratios,
    side_by_side,
)
from gbst_core.analysis.explain.forest_importance import forest_importance
from gbst_core.analysis.tuning.search import search_loans
from gbst_core.analysis.tuning.spaces import SPACES, draw_settings
from gbst_core.comparison.plan import Plan
from gbst_core.models.registry import missing_extra
from pages.views.train.settings import CHOICES, SETTINGS, SWITCHES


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


X, Y = book(4000)
FEW_X, FEW_Y = X[:400], Y[:400]


def test_ratios_are_in_named_units_and_their_intervals_hold_the_truth():
    model = make_model("cox", 12, penalty=1e-6).fit(X, Y)
    table = hazard_ratios(model, X, Y).table.set_index(["cause", "term"])
    for key, contrast, truth in [
        (("default", "income"), "per 20,000 more", 0.5),
        (("default", "home = Rent"), "against Zed", 2),
        (("prepayment", "months"), "60 against 36", 3),
    ]:
        row = table.loc[key]
        assert row["contrast"] == contrast
        assert row["low"] < truth < row["high"] < 1.5 * row["low"]
        assert row["p_value"] < 1e-6
    rent, error = table.loc[("default", "home = Rent")], model.se_.loc["home = Rent", "default"]
    assert rent["high"] / rent["ratio"] == pytest.approx(np.exp(1.96 * error), rel=1e-4)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_regression_has_intervals_or_says_why_not(name):
    ratios = hazard_ratios(make_model(name, 12).fit(FEW_X, FEW_Y), FEW_X, FEW_Y)
    assert len(ratios.table) == 10
    assert ratios.table["low"].isna().all() == ("No intervals" in " ".join(ratios.notes))


def test_repeated_terms_and_trees_are_explained():
    twice = FEW_X.assign(
        kind=FEW_X["home"].where(FEW_X["home"] == "Rent", FEW_X["months"].map(str))
    )
    twice = twice.drop(columns="months")
    ratios = hazard_ratios(make_model("fine_gray", 12).fit(twice, FEW_Y), twice, FEW_Y)
    assert "terms of kind repeat" in ratios.notes[0]
    wide = side_by_side(ratios.table.query("cause == 'default'"), ["fine_gray"]).set_index("term")
    assert wide.loc["kind = Rent", "fine_gray"] == "Left out"
    trees = make_model("fine_gray_boost", 12, learner="tree").fit(FEW_X, FEW_Y)
    assert "no ratios" in hazard_ratios(trees, FEW_X, FEW_Y).notes[0]


def test_a_term_without_events_gets_no_interval_and_is_not_called_clear():
    rare = X.assign(lien=((Y["event"] == 0) & (X.index < 12)).astype(int))
    table = hazard_ratios(make_model("fine_gray", 12).fit(rare, Y), rare, Y).table
    assert set(table.loc[table["low"].isna(), "term"]) == {"lien"}
    assert "lien" not in clearest_terms(table, 5)
    assert "few events" in side_by_side(table, ["fine_gray"])["fine_gray"].iloc[-1]


def test_both_measures_find_each_causes_own_column():
    forest = make_model("competing_forest", 12, n_estimators=30).fit(X, Y)
    importance = forest_importance(forest, *book(2000, seed=1))
    for cause, column in (("default", "income"), ("prepayment", "months")):
        first = importance.table(cause).iloc[0]
        assert first["column"] == column
        assert column in importance.agreement(cause)
        assert "noise" not in importance.agreement(cause)


def test_every_model_with_settings_has_a_search_space():
    assert set(MODELS) - set(SPACES) == {"reference"}


@pytest.mark.parametrize("name", SPACES)
def test_drawn_settings_train_and_fit_the_train_pages_form(name):
    for trial in range(50):
        for setting, value in draw_settings(name, 0, trial).items():
            if setting in SETTINGS:
                low, high = SETTINGS[setting][1:3]
                assert low <= value <= high
                assert isinstance(value, type(low))
            else:
                assert setting in SWITCHES or value in CHOICES[setting].options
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
