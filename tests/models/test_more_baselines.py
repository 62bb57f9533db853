"""The logistic, penalised Cox, tree and boosted baselines against their libraries' own answers."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sksurv.ensemble import GradientBoostingSurvivalAnalysis
from sksurv.linear_model import CoxnetSurvivalAnalysis, CoxPHSurvivalAnalysis
from sksurv.tree import SurvivalTree
from sksurv.util import Surv

from data_samples.generate import simulate
from gbst_core import InputError, make_model
from gbst_core.models.holdout import folds
from gbst_core.models.linear.proportional import RiskSet

HORIZON = 12
RANDOM = np.random.default_rng(5)
X = pd.DataFrame(RANDOM.uniform(0, [1, 10, 100, 1], (1200, 4)), columns=list("abcd"))
STANDARD = (X - X.mean()) / X.std(ddof=0)
TIME = RANDOM.geometric(0.02 * np.exp(STANDARD @ [0.6, -0.4, 0.2, 0]))
Y = pd.DataFrame({"duration": np.minimum(TIME, HORIZON), "event": (TIME <= HORIZON) * 1})
TARGET = Surv.from_arrays(Y["event"] == 1, Y["duration"])


def log_risk(model, features):
    hazard = model.predict_hazard(features)[:, 0, 0]
    score = np.log(-np.log1p(-hazard))
    return score - score.mean()


def test_logistic_equals_scikit_learn():
    model = make_model("logistic", HORIZON, penalty=20).fit(X, Y)
    peer = LogisticRegression(C=1 / 20, tol=1e-10).fit(STANDARD, Y["event"])
    np.testing.assert_allclose(model.predict(X), peer.predict_proba(STANDARD)[:, 1], atol=1e-5)
    np.testing.assert_allclose(model.coef_["default"] * X.std(ddof=0), peer.coef_[0], atol=1e-4)
    assert "calibrated" in model.notes_[0]


def test_logistic_does_not_count_a_short_term_twice():
    random = np.random.default_rng(1)
    term, time = random.choice([4, 36], 6000), random.geometric(0.03, 6000)
    end = np.minimum(term, HORIZON)
    y = pd.DataFrame({"duration": np.minimum(time, end), "event": (time <= end) * 1, "term": term})
    model = make_model("logistic", HORIZON, penalty=1).fit(y[["term"]], y)
    predicted = model.predict(pd.DataFrame({"term": [4, 36]}), term=[4, 36])
    np.testing.assert_allclose(predicted, 1 - 0.97 ** np.array([4, HORIZON]), atol=0.015)


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("cox_ridge", CoxPHSurvivalAnalysis(alpha=60)),
        ("cox_lasso", CoxnetSurvivalAnalysis(alphas=[60 / len(X)], l1_ratio=1.0)),
        ("cox_net", CoxnetSurvivalAnalysis(alphas=[60 / len(X)], l1_ratio=0.5)),
    ],
)
def test_penalised_cox_equals_scikit_survival(name, peer):
    model = make_model(name, HORIZON, penalty=60).fit(X, Y)
    peer.fit(STANDARD, TARGET)
    np.testing.assert_allclose(log_risk(model, X), peer.predict(STANDARD), atol=2e-3)
    coefficients = model.coef_["default"] * X.std(ddof=0)
    np.testing.assert_allclose(coefficients, peer.coef_.ravel(), atol=1e-3)
    if name == "cox_lasso":
        assert coefficients["d"] == 0


def test_drawing_by_weight_comes_close_to_repeating_loans():
    weight = np.where((X["a"] > 0.5) & (Y["event"] == 1), 3, 1)
    rows = X.index.repeat(weight)
    drawn = make_model("cox_net", HORIZON, penalty=10).fit(X, Y, sample_weight=weight)
    repeated = make_model("cox_net", HORIZON, penalty=10).fit(X.loc[rows], Y.loc[rows])
    np.testing.assert_allclose(drawn.predict(X), repeated.predict(X), atol=0.03)
    assert "in proportion" in drawn.notes_[0]


@pytest.mark.parametrize("name", ["logistic", "cox_ridge", "cox_lasso"])
def test_noise_is_penalised_more_than_signal(name):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(X), 20)))
    chosen = [make_model(name, HORIZON).fit(each, Y).penalty_[0] for each in (X, noise)]
    assert chosen[1] > 3 * chosen[0]


def test_the_tree_equals_scikit_survival_also_with_blanks():
    coarse = (STANDARD * 4).round().mask(np.random.default_rng(2).random(X.shape) < 0.1)
    model = make_model("survival_tree", HORIZON, min_samples_leaf=60).fit(coarse, Y)
    peer = SurvivalTree(min_samples_leaf=60, random_state=0).fit(coarse, TARGET)
    survival = peer.predict_survival_function(coarse, return_array=True)
    assert len(np.unique(survival[:, -1])) > 8
    np.testing.assert_allclose(model.predict_survival(coarse), survival, atol=1e-6)


def test_gbsa_equals_the_library_with_its_own_loss():
    shared = {"n_estimators": 15, "max_depth": 3, "subsample": 0.5, "random_state": 0}
    model = make_model("gbsa", HORIZON, learning_rate=0.1, early_stopping=False, **shared).fit(X, Y)
    peer = GradientBoostingSurvivalAnalysis(
        learning_rate=0.1 / Y["event"].mean(), min_samples_leaf=len(X) // 50, **shared
    )
    expected = peer.fit(X, TARGET).predict(X)
    np.testing.assert_allclose(log_risk(model, X), expected - expected.mean(), atol=1e-8)


def test_a_weight_in_the_likelihood_is_a_repeated_loan():
    weight, score = np.arange(len(X)) % 3 + 1, X["a"].to_numpy()
    weighted = RiskSet(Y["duration"].to_numpy(), TARGET["event"], weight * 1.0)
    rows = np.repeat(np.arange(len(X)), weight)
    repeated = RiskSet(weighted.months[rows], weighted.happened[rows], np.ones(len(rows)))
    assert weighted.loss(score) == pytest.approx(repeated.loss(score[rows]))
    np.testing.assert_allclose(weighted.expected(score)[rows], repeated.expected(score[rows]))


def test_folds_share_out_every_loan_and_the_events():
    masks = np.array(folds(TARGET["event"], seed=0))
    assert (masks.sum(axis=0) == 1).all()
    assert np.ptp((masks & TARGET["event"]).sum(axis=1)) <= 1


@pytest.mark.parametrize(
    "name", ["logistic", "cox_lasso", "survival_tree", "gbsa", "cox_boost", "gbmci"]
)
@pytest.mark.parametrize("limit", [1, 200])
def test_a_sample_is_noted(name, limit):
    features, outcomes = simulate(600, seed=3)
    model = make_model(name, HORIZON, max_loans=limit).fit(features, outcomes)
    assert f"Trained on a random sample of {limit} of the 600 loans." in model.notes_
    assert np.isfinite(model.predict_cif(features)).all()


def test_heavy_ties_are_noted():
    model = make_model("cox_ridge", 1, penalty=1).fit(X, Y.assign(duration=1))
    assert "understates" in model.notes_[0]


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("logistic", "penalty", 0),
        ("cox_net", "penalty", -1),
        ("survival_tree", "min_samples_leaf", 0.5),
        ("gbsa", "max_depth", 50),
        ("gbmci", "subsample", 2),
        ("cox_boost", "n_estimators", 0),
    ],
)
def test_a_bad_setting_is_named(name, setting, value):
    with pytest.raises(InputError, match=setting):
        make_model(name, HORIZON, **{setting: value}).fit(X, Y)


@pytest.mark.parametrize("name", ["logistic", "xgboost"])
def test_a_classifier_does_not_take_young_loans_for_risky_ones(name):
    random = np.random.default_rng(0)
    young, default = random.random(3000) < 0.6, random.geometric(0.02, 3000)
    seen = np.where(young, 4, 12)
    y = {"duration": np.minimum(default, seen), "event": default <= seen}
    predicted = make_model(name, 12).fit(young[:, None], y).predict(np.array([[0], [1]]))
    np.testing.assert_allclose(predicted, 1 - 0.98**12, atol=0.04)
