"""Cox boosting against scikit-survival's, and concordance boosting against naive versions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.tree import DecisionTreeRegressor
from sksurv.ensemble import ComponentwiseGradientBoostingSurvivalAnalysis
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import concordance_index_censored
from sksurv.util import Surv

from gbst_core import make_model
from gbst_core.models.ensembles.gbmci import ComparablePairs, cox_slope, grow_tree
from gbst_core.models.linear.proportional import CoxRiskSet
from gbst_core.trees.binning import bin_features

HORIZON = 12


def book(loans):
    """Features, outcomes and the true PD."""
    random = np.random.default_rng(8)
    features = pd.DataFrame(random.uniform(-1, 1, (loans, 4)), columns=list("abcd"))
    chance = 0.02 * np.exp(features.to_numpy() @ [1.0, -0.7, 0.3, 0])
    time, end = random.geometric(chance), np.minimum(random.integers(4, 30, loans), HORIZON)
    outcomes = pd.DataFrame({"duration": np.minimum(time, end), "event": (time <= end) * 1})
    return features, outcomes, 1 - (1 - chance) ** HORIZON


X, Y, _ = book(400)
TARGET = Surv.from_arrays(Y["event"] == 1, Y["duration"])
RISK = CoxRiskSet(Y["duration"].to_numpy(), TARGET["event"], np.ones(len(Y)))
SCORE = 2 * X["a"].to_numpy() - X["b"].to_numpy()


def test_cox_boost_takes_the_steps_of_scikit_survival():
    model = make_model("cox_boost", HORIZON, n_estimators=25, early_stopping=False).fit(X, Y)
    peer = ComponentwiseGradientBoostingSurvivalAnalysis(
        n_estimators=25, learning_rate=model.learning_rate / Y["event"].mean()
    ).fit(X - X.mean(), TARGET)
    np.testing.assert_allclose(model.coef_["default"], peer.coef_[1:], atol=1e-9)


def test_cox_boost_converges_to_cox_even_at_the_full_rate():
    model = make_model("cox_boost", HORIZON, learning_rate=1, early_stopping=False).fit(X, Y)
    peer = CoxPHSurvivalAnalysis().fit(X, TARGET)
    np.testing.assert_allclose(model.coef_["default"], peer.coef_, atol=1e-5)


def test_the_gradient_is_that_of_the_sum_over_all_pairs():
    months, happened, weight = RISK.months, RISK.happened, np.arange(len(Y)) % 3 + 0.5
    outlasts = (months > months[:, None]) | ((months == months[:, None]) & ~happened)
    pairs = (happened[:, None] & outlasts) * np.outer(weight, weight)
    for score in (SCORE, SCORE * 0):
        right = expit(score[:, None] - score)
        slopes = pairs * right * (1 - right) / pairs.sum()
        naive = slopes.sum(axis=1) - slopes.sum(axis=0)
        fast = ComparablePairs(CoxRiskSet(months, happened, weight), score).gradient()
        np.testing.assert_allclose(fast, naive, atol=5e-4 * np.abs(naive).max())


def test_a_late_entrant_is_paired_only_with_events_after_its_entry():
    random = np.random.default_rng(3)
    months, score, weight = random.integers(1, 9, 400), random.normal(size=400), random.random(400)
    entry = random.integers(0, 9, 400) % (months + 1)
    happened = (random.random(400) < 0.4) & (entry < months)
    outlasts = (months > months[:, None]) | ((months == months[:, None]) & ~happened)
    pairs = np.outer(weight * happened, weight) * (outlasts & (entry < months[:, None]))
    right = expit(score[:, None] - score)
    slopes = pairs * right * (1 - right) / pairs.sum()
    naive = slopes.sum(axis=1) - slopes.sum(axis=0)
    fast = ComparablePairs(CoxRiskSet(months, happened, weight, entry), score)
    np.testing.assert_allclose(fast.gradient(), naive, atol=5e-4 * np.abs(naive).max())
    assert fast.concordance() == pytest.approx(np.average(right > 0.5, weights=pairs), abs=2e-3)


def test_the_stopping_rule_sees_harrells_index():
    expected = concordance_index_censored(RISK.happened, RISK.months, SCORE)[0]
    assert ComparablePairs(RISK, SCORE).concordance() == pytest.approx(expected, abs=1e-3)
    assert ComparablePairs(RISK, SCORE * 0).concordance() == pytest.approx(0.5)


def test_the_tree_is_scikit_learns_also_with_blanks():
    random = np.random.default_rng(0)
    matrix = np.where(random.random(X.shape) < 0.1, np.nan, (X * 8).round())
    target, weight = SCORE + random.normal(size=len(X)), random.uniform(0.5, 2, len(X))
    binned, rows = bin_features(matrix, weight, 64, 1), np.arange(len(X))
    tree = grow_tree(binned, target * weight, weight, rows, np.arange(4), 3, 1e-9)
    peer = DecisionTreeRegressor(max_depth=3).fit(matrix, target, sample_weight=weight)
    fitted = tree.sum_leaves(np.ascontiguousarray(matrix.T))[:, 0]
    np.testing.assert_allclose(fitted, peer.predict(matrix), atol=1e-6)


def test_the_calibration_is_a_cox_regression_on_the_score():
    peer = CoxPHSurvivalAnalysis().fit(SCORE[:, None], TARGET)
    assert cox_slope(RISK, SCORE) == pytest.approx(peer.coef_[0], abs=1e-4)


@pytest.mark.parametrize("name", ["cox_boost", "gbmci", "gbsa"])
def test_boosting_stops_early_near_the_true_pd(name):
    features, outcomes, truth = book(5000)
    model = make_model(name, HORIZON).fit(features, outcomes)
    assert np.abs(model.predict(features) - truth).mean() < 0.3 * truth.std()
    assert all(len(trees) < model.n_estimators for trees in getattr(model, "ensembles_", []))
    assert any("only ranks" in note for note in model.notes_) == (name == "gbmci")
