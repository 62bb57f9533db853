"""Each baseline against its own library, or against a simulation's truth."""

import subprocess
import sys

import numpy as np
import pytest

from data_samples.generate import simulate, true_cif
from gbst_core import InputError, aalen_johansen, load_model, make_model, metrics, read_portfolio
from gbst_core.models import storage
from gbst_core.trees.binning import bin_features

X, Y = simulate(4000, seed=31)
NUMBERS = ["interest_rate", "age", "debt_to_income"]


def within(horizon, code):
    happened = (Y["event"] == code) & (Y["duration"] <= horizon)
    return Y["duration"].clip(upper=horizon), happened


@pytest.mark.parametrize("horizon", [12, 60])
def test_the_reference_is_aalen_johansen_also_past_some_terms(horizon):
    model = make_model("reference", horizon).fit(X, Y)
    observed = aalen_johansen(Y, horizon)
    np.testing.assert_allclose(model.predict_cif(X[:1])[0], observed, atol=1e-12)
    with_terms = model.predict_cif(X, term=Y["term"]).mean(axis=0)
    np.testing.assert_allclose(with_terms, observed, atol=0.005)
    alone = make_model("reference", horizon, competing=False).fit(X, Y)
    np.testing.assert_allclose(alone.predict_survival(X[:1])[0], metrics.kaplan_meier(Y, horizon))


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


def test_the_forest_predicts_what_scikit_survival_does():
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.util import Surv

    table = X[[*NUMBERS, "credit_score"]].astype(float)  # with blanks
    settings = {"n_estimators": 25, "min_samples_leaf": 40, "random_state": 5}
    model = make_model("rsf", 24, competing=False, max_bins=None, **settings).fit(table, Y)
    months, happened = within(24, 1)
    forest = RandomSurvivalForest(**settings)
    forest.fit(table, Surv.from_arrays(happened, months), sample_weight=np.ones(len(X)))
    new = table.assign(age=table["age"].mask(table.index % 3 == 0))
    expected = forest.predict_survival_function(new, return_array=True)
    np.testing.assert_allclose(model.predict_survival(new), expected, atol=1e-6)


def test_the_binned_forest_predicts_what_scikit_survival_does_on_the_bins():
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.util import Surv

    table = X[[*NUMBERS, "credit_score"]].astype(np.float32)  # with blanks
    settings = {"n_estimators": 5, "min_samples_leaf": 40, "random_state": 5}
    model = make_model("rsf", 24, competing=False, max_bins=16, **settings).fit(table, Y)
    codes = bin_features(table.to_numpy(), np.ones(len(X)), 16, 1).codes.T
    codes = np.where(table.isna(), np.nan, codes)
    months, happened = within(24, 1)
    forest = RandomSurvivalForest(**settings)
    forest.fit(codes, Surv.from_arrays(happened, months), sample_weight=np.ones(len(X)))
    expected = forest.predict_survival_function(codes, return_array=True)
    np.testing.assert_allclose(model.predict_survival(table), expected, atol=1e-6)


def test_a_damaged_forest_is_refused(tmp_path):
    path = tmp_path / "forest.gbst"
    make_model("rsf", 12, n_estimators=2).fit(X, Y).save(path)
    content = storage.read(path)
    content["state"]["forests"][0]["right"][0] = 10**9
    storage.write(path, content)
    with pytest.raises(InputError, match="damaged"):
        load_model(path)


@pytest.mark.parametrize("name", ["cox", "rsf"])
def test_training_on_a_sample_is_said(name):
    model = make_model(name, 12, max_loans=1000).fit(X, Y)
    assert "random sample of 1,000 of the 4,000 loans" in model.notes_[0]
    assert model.predict(X).mean() == pytest.approx(aalen_johansen(Y)[0, 11], rel=0.1)
    assert make_model("cox", 12).fit(X, Y).notes_ == []


def test_xgboost_pd_is_the_plain_classifier_probability():
    import xgboost

    seen = (Y["vintage"] < "2024-01").to_numpy()  # no loan is censored within 12 months
    table, label = X[NUMBERS][seen], within(12, 1)[1][seen]
    shared = {"n_estimators": 40, "learning_rate": 0.1, "max_depth": 3, "subsample": 1.0}
    model = make_model("xgboost", 12, early_stopping=False, colsample=1.0, **shared)
    plain = xgboost.XGBClassifier(
        reg_lambda=30, min_child_weight=5, base_score=label.mean(), n_jobs=1, **shared
    )
    expected = plain.fit(table, label).predict_proba(table)[:, 1]
    np.testing.assert_allclose(model.fit(table, Y[seen]).predict(table), expected, atol=1e-5)
    assert "calibrated on the training loans" in model.notes_[0]


@pytest.mark.parametrize("name", ["logistic", "xgboost"])
def test_a_classifier_with_nothing_to_go_on_gives_aalen_johansen(name):
    constant, y = np.ones((len(Y), 1)), Y[["duration", "event"]]
    cif = make_model(name, 36).fit(constant, y).predict_cif(constant[:1])
    np.testing.assert_allclose(cif[0], aalen_johansen(y, 36), atol=0.005)


@pytest.mark.parametrize("name", ["cox", "rsf", "xgboost"])
def test_curves_are_near_the_truth_with_heavy_censoring_and_short_terms(name):
    features, outcomes = simulate(12_000, seed=32)
    settings = {"n_estimators": 20} if name == "rsf" else {}
    model = make_model(name, 48, **settings).fit(features, outcomes)
    predicted, truth = model.predict(X, term=Y["term"]), true_cif(X, 48)[:, 0, -1]
    for term in (24, 60):
        loans = Y["term"] == term
        assert predicted[loans].mean() == pytest.approx(truth[loans].mean(), rel=0.15)
    assert np.mean((predicted - truth) ** 2) < 0.55 * truth.var()


@pytest.mark.parametrize(
    ("name", "setting"),
    [("cox", {"penalty": 0}), ("rsf", {"n_estimators": 0}), ("xgboost", {"subsample": 2})],
)
def test_a_bad_setting_is_named(name, setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        make_model(name, 12, **setting).fit(X, Y)


def test_saved_cox_and_forest_score_without_their_libraries(tmp_path):
    for name, settings in (("cox", {}), ("rsf", {"n_estimators": 2})):
        make_model(name, 12, **settings).fit(X[NUMBERS], Y).save(tmp_path / name)
    script = (
        "import sys, gbst_core\n"
        "for path in sys.argv[1:]: gbst_core.load_model(path).predict([[10, 40, 30]])\n"
        "print(sorted({'sksurv', 'lifelines', 'xgboost'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, tmp_path / "cox", tmp_path / "rsf"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


def test_cox_on_real_mortgages_matches_a_separate_lifelines_run(shared_data):
    book = read_portfolio(shared_data / "mortgages.parquet")
    columns = ["int.rate", "orig.upb", "fico.score", "dti.r", "ltv.r", "hpi.zip.o", "ppi.o.FRMA"]
    features, outcomes = book.features[columns], book.outcomes
    model = make_model("cox", 60).fit(features[:30_000], outcomes[:30_000])
    assert model.score(features[30_000:], outcomes[30_000:]) == pytest.approx(0.8102, abs=0.003)
