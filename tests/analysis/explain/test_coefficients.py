"""Hazard ratios in readable units, against a simulated truth."""

import numpy as np
import pytest

from gbst_core import MODELS, make_model
from gbst_core.analysis.explain.coefficients import (
    RATIO_MEANINGS,
    clearest_terms,
    hazard_ratios,
    side_by_side,
)
from gbst_core.errors import InputError
from tests.analysis.explain.books import known_ratios

X, Y = known_ratios(4000)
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


@pytest.mark.parametrize("name", [name for name, info in MODELS.items() if info.ratio])
def test_a_regression_has_intervals_or_says_why_not(name):
    ratios = hazard_ratios(make_model(name, 12).fit(FEW_X, FEW_Y), FEW_X, FEW_Y)
    assert len(ratios.table) == 10
    assert set(ratios.table["measure"]) <= set(RATIO_MEANINGS)
    assert ratios.table["low"].isna().all() == ("No intervals" in " ".join(ratios.notes))


def test_a_model_that_is_no_regression_is_refused():
    with pytest.raises(InputError, match="No covariates has no ratios"):
        hazard_ratios(make_model("reference", 12).fit(FEW_X, FEW_Y), FEW_X, FEW_Y)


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
