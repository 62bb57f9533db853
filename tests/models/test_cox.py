"""Cox regression against lifelines, and its partial likelihood."""

import numpy as np
import pytest

from gbst_core import make_model, read_portfolio
from gbst_core.models.linear.proportional import CoxRiskSet
from tests.models.books import (
    NUMBERS,
    TARGET,
    UNIFORM_X,
    UNIFORM_Y,
    X,
    Y,
    within,
)


def test_a_weight_in_the_likelihood_is_a_repeated_loan():
    weight, score = np.arange(len(UNIFORM_X)) % 3 + 1, UNIFORM_X["a"].to_numpy()
    weighted = CoxRiskSet(UNIFORM_Y["duration"].to_numpy(), TARGET["event"], weight * 1.0)
    rows = np.repeat(np.arange(len(UNIFORM_X)), weight)
    repeated = CoxRiskSet(weighted.months[rows], weighted.happened[rows], np.ones(len(rows)))
    assert weighted.loss(score) == pytest.approx(repeated.loss(score[rows]))
    np.testing.assert_allclose(weighted.expected(score)[rows], repeated.expected(score[rows]))


def test_cox_equals_lifelines_on_clean_columns():
    from lifelines import CoxPHFitter

    model = make_model("cox", 24, penalty=1e-6).fit(X[[*NUMBERS, "gender"]], Y)
    table = X[NUMBERS].assign(**{"gender = Female": (X["gender"] == "Female") * 1.0})
    for cause, code in (("default", 1), ("prepayment", 2)):
        months, happened = within(24, code)
        if cause == "prepayment":
            no_chance = (Y["event"] == 1) | (Y["duration"] == Y["term"])
            months = (Y["duration"] - no_chance).clip(upper=24)
        fitter = CoxPHFitter().fit(table.assign(t=months, e=happened), "t", "e")
        assert list(model.coef_.index) == list(fitter.params_.index)
        np.testing.assert_allclose(model.coef_[cause], fitter.params_, rtol=1e-3, atol=1e-5)
        np.testing.assert_allclose(model.se_[cause], fitter.standard_errors_, rtol=1e-3)

    alone = make_model("cox", 24, penalty=1e-6, competing=False).fit(table, Y)
    months, happened = within(24, 1)
    fitter = CoxPHFitter().fit(table.assign(t=months, e=happened), "t", "e")
    survival = fitter.predict_survival_function(table, times=range(1, 25)).to_numpy().T
    # lifelines' Breslow baseline is a little low on monthly ties.
    np.testing.assert_allclose(1 - alone.predict_survival(table), 1 - survival, rtol=0.01)


def test_one_wild_value_does_not_flatten_a_cox_coefficient():
    wild = X[NUMBERS].astype(float)
    wild.loc[0, "debt_to_income"] = 99_999_999
    clean, dirty = (make_model("cox", 24).fit(table, Y).coef_ for table in (X[NUMBERS], wild))
    np.testing.assert_allclose(dirty["default"], clean["default"], rtol=0.05)


def test_cox_on_real_mortgages_matches_a_separate_lifelines_run(shared_data):
    book = read_portfolio(shared_data / "mortgages.parquet")
    columns = ["int.rate", "orig.upb", "fico.score", "dti.r", "ltv.r", "hpi.zip.o", "ppi.o.FRMA"]
    features, outcomes = book.features[columns], book.outcomes
    model = make_model("cox", 60).fit(features[:30_000], outcomes[:30_000])
    assert model.score(features[30_000:], outcomes[30_000:]) == pytest.approx(0.8102, abs=0.003)
