"""Fine-Gray, the pseudo-observation GEE and Fine-Gray boosting, against R and naive versions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

from gbst_core import aalen_johansen, load_model, make_model
from gbst_core.metrics import concordance
from gbst_core.models.linear.fine_gray import TreeLearner
from gbst_core.models.linear.fine_gray_likelihood import Exits, FineGrayRiskSet
from gbst_core.models.linear.pseudo_gee import pseudo_values
from gbst_core.models.params import PARAMETERS
from gbst_core.outcomes import CAUSES, as_outcomes

FOLDER = Path(__file__).parent / "pins"
PINS = json.loads((FOLDER / "regressions.json").read_text())
LATE_PINS = pd.read_csv(FOLDER / "late_entry_pins.csv")
LOANS = pd.read_csv(FOLDER / "regression_loans.csv")
X, Y = LOANS[["x", "flag", "skewed", "noise"]], LOANS[["duration", "event", "term"]]
HORIZON = PINS["horizon"]
REGRESSIONS = ["fine_gray", "pseudo_gee"]


def fit(name, features=X, outcomes=Y, weight=None, **params):
    return make_model(name, horizon=HORIZON, **params).fit(features, outcomes, weight)


def exits_of(outcomes, causes=2):
    return Exits.of(as_outcomes(outcomes), np.ones(len(outcomes)), causes, HORIZON)


def assert_pinned(model, cause, pin):
    np.testing.assert_allclose(model.coef_[cause], pin["coef"], atol=1e-6, rtol=0)
    np.testing.assert_allclose(model.se_[cause], pin["se"], atol=1e-6, rtol=0)


@pytest.mark.parametrize("case", ["with_term", "no_term"])
def test_fine_gray_equals_crr(case):
    model = fit("fine_gray", X, Y if case == "with_term" else Y.drop(columns="term"))
    for cause in CAUSES:
        assert_pinned(model, cause, PINS[case][cause])


@pytest.mark.parametrize(("name", "case"), LATE_PINS.groupby(["model", "case"]).groups)
def test_late_entry_and_weights_equal_r_survival(name, case):
    row = np.arange(len(Y))
    y = Y.assign(
        entry=0 if case == "weight" else np.maximum(row % 13 - 4, 0),
        weight=1 if case == "entry" else 1 + row % 2 + 3 * (Y["event"] != 1),
    )
    seen = y["entry"] < y["duration"]
    model = fit(name, X[seen], y[seen], penalty=1e-6 if name == "cox" else 0)
    for cause in CAUSES:
        pin = LATE_PINS.query("model == @name and case == @case and cause == @cause")
        assert list(pin["term"]) == list(model.coef_.index)
        assert_pinned(model, cause, pin)


@pytest.mark.parametrize("correlation", PARAMETERS["correlation"].options)
def test_the_gee_equals_geepack(correlation):
    model = fit("pseudo_gee", correlation=correlation)
    for cause in CAUSES:
        assert model.months_[cause] == PINS["gee"][cause]["months"]
        assert_pinned(model, cause, PINS["gee"][cause][correlation])


@pytest.mark.parametrize("name", REGRESSIONS)
def test_stepwise_finds_the_subset_with_the_least_aic_in_r(name):
    model = fit(name, stepwise=True)
    for cause, columns in PINS["best_subset"].items():
        assert list(model.se_[cause].dropna().index) == columns
        alone = fit(name, X[columns]).coef_[cause].reindex(X.columns, fill_value=0)
        np.testing.assert_allclose(model.coef_[cause], alone, atol=1e-6)


@pytest.mark.parametrize("causes", [1, 2])
def test_pseudo_values_equal_leaving_each_loan_out(causes):
    few = Y[:60]
    seen = few if causes == 2 else few.assign(event=few["event"] % 2)

    def curves(outcomes):
        cif = aalen_johansen(outcomes, HORIZON)
        return np.vstack([cif, 1 - cif.sum(axis=0)])

    expected = [60 * curves(seen) - 59 * curves(seen.drop(index=row)) for row in range(60)]
    values = pseudo_values(exits_of(few, causes), np.arange(1, HORIZON + 1))
    np.testing.assert_allclose(values, expected, atol=1e-10)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_weight_repeats_a_loan_and_results_are_saved(name, tmp_path):
    weight = np.arange(len(X)) % 3 + 1
    rows = X.index.repeat(weight)
    fit(name, weight=weight).save(tmp_path / "model")
    weighted, repeated = load_model(tmp_path / "model"), fit(name, X.loc[rows], Y.loc[rows])
    pd.testing.assert_frame_equal(weighted.coef_, repeated.coef_, atol=1e-6)
    # A weighted row is still one observation, so it tells less than its copies would.
    assert (weighted.se_ > 1.2 * repeated.se_).all(axis=None)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_repeated_and_eventless_terms_are_handled_and_reported(name):
    model = fit(name, X.assign(twice=2 * X["x"]))
    pd.testing.assert_frame_equal(model.coef_.drop(index="twice"), fit(name).coef_)
    assert model.se_.loc["twice"].isna().all()
    assert "repeat earlier ones: 1" in " ".join(model.notes_)

    safe = (Y["event"] != 1) & (X.index % 20 == 0)
    model = fit(name, X.assign(region=np.where(safe, "safe", "usual")))
    assert -2 < model.coef_.loc["region = safe", "default"] < 0
    assert "few events" in " ".join(model.notes_)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_column_that_gives_the_outcome_away_is_penalised_and_reported(name):
    model = fit(name, X.assign(leak=X["noise"] + 10 * (Y["event"] == 1) * (Y["duration"] < 19)))
    assert np.isfinite(model.se_.to_numpy()).all()
    assert "converged only with a penalty" in " ".join(model.notes_)


def test_without_columns_the_curves_are_aalen_johansen():
    outcomes = Y.drop(columns="term")
    cif = fit("fine_gray", X[[]], outcomes).predict_cif(X[:1])
    np.testing.assert_allclose(cif[0], aalen_johansen(outcomes, HORIZON), atol=1e-9)


def test_prepayment_gives_way_where_the_curves_would_pass_one():
    model = fit("fine_gray")
    model.baseline_[1] *= 20
    cif = model.predict_cif(X)
    np.testing.assert_allclose(cif[:, 0], fit("fine_gray").predict_cif(X)[:, 0], atol=1e-12)
    assert 0.99 < cif.sum(axis=1).max() < 1


def test_the_gradient_is_that_of_the_loss():
    sets, log_risk = FineGrayRiskSet(exits_of(Y[:80]), 0), X["x"].to_numpy()[:80]
    slopes = [sets.loss(log_risk - h) - sets.loss(log_risk + h) for h in 1e-5 * np.eye(80)]
    np.testing.assert_allclose(sets.residuals(log_risk), np.array(slopes) / 2e-5, atol=1e-7)


def test_componentwise_boosting_converges_to_crr():
    model = fit("fine_gray_boost", early_stopping=False)
    for cause in CAUSES:
        np.testing.assert_allclose(model.coef_[cause], PINS["with_term"][cause]["coef"], atol=1e-5)


def test_the_tree_learner_equals_scikit_learns():
    random = np.random.default_rng(0)
    design, target = random.integers(0, 8, (400, 4)).astype(float), random.normal(size=400)
    step, fitted = TreeLearner(design, np.ones(400), 3, 30).fit(target)
    peer = DecisionTreeRegressor(max_depth=3, min_samples_leaf=30).fit(design, target)
    np.testing.assert_allclose(fitted, peer.predict(design))
    np.testing.assert_array_equal(step.predict(design.T.__getitem__, 400), fitted)


def test_boosted_trees_find_a_bend_stop_early_and_are_saved(tmp_path):
    random = np.random.default_rng(1)
    features = pd.DataFrame(random.normal(size=(3000, 2)), columns=["bent", "noise"])
    default = random.geometric(np.where(features["bent"].abs() > 1, 0.08, 0.01))
    prepay = random.geometric(0.03, 3000)
    outcomes = pd.DataFrame(
        {"duration": np.minimum(default, prepay), "event": np.where(default <= prepay, 1, 2)}
    )
    trees = fit("fine_gray_boost", features[:2000], outcomes[:2000], learner="tree")
    assert concordance(outcomes[2000:], trees.predict(features[2000:]), HORIZON) > 0.68
    assert 0 < trees.rounds_[0] < 200
    assert not hasattr(trees, "coef_")
    trees.save(tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict_cif(features), trees.predict_cif(features))
