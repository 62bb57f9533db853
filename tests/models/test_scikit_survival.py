"""The models that scikit-survival fits, against its own predictions."""

import numpy as np
import pytest
from sksurv.ensemble import GradientBoostingSurvivalAnalysis
from sksurv.linear_model import CoxnetSurvivalAnalysis, CoxPHSurvivalAnalysis
from sksurv.tree import SurvivalTree
from sksurv.util import Surv

from gbst_core import InputError, load_model, make_model
from gbst_core.models import storage
from gbst_core.trees.binning import bin_features
from tests.models.books import (
    HORIZON,
    NUMBERS,
    STANDARD,
    TARGET,
    UNIFORM_X,
    UNIFORM_Y,
    X,
    Y,
    within,
)


def log_risk(model, features):
    hazard = model.predict_hazard(features)[:, 0, 0]
    score = np.log(-np.log1p(-hazard))
    return score - score.mean()


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("cox_ridge", CoxPHSurvivalAnalysis(alpha=60)),
        ("cox_lasso", CoxnetSurvivalAnalysis(alphas=[60 / len(UNIFORM_X)], l1_ratio=1.0)),
        ("cox_net", CoxnetSurvivalAnalysis(alphas=[60 / len(UNIFORM_X)], l1_ratio=0.5)),
    ],
)
def test_penalised_cox_equals_scikit_survival(name, peer):
    model = make_model(name, HORIZON, penalty=60).fit(UNIFORM_X, UNIFORM_Y)
    peer.fit(STANDARD, TARGET)
    np.testing.assert_allclose(log_risk(model, UNIFORM_X), peer.predict(STANDARD), atol=2e-3)
    coefficients = model.coef_["default"] * UNIFORM_X.std(ddof=0)
    np.testing.assert_allclose(coefficients, peer.coef_.ravel(), atol=1e-3)
    if name == "cox_lasso":
        assert coefficients["d"] == 0


def test_drawing_by_weight_comes_close_to_repeating_loans():
    weight = np.where((UNIFORM_X["a"] > 0.5) & (UNIFORM_Y["event"] == 1), 3, 1)
    rows = UNIFORM_X.index.repeat(weight)
    drawn = make_model("cox_net", HORIZON, penalty=10).fit(
        UNIFORM_X, UNIFORM_Y, sample_weight=weight
    )
    repeated = make_model("cox_net", HORIZON, penalty=10).fit(
        UNIFORM_X.loc[rows], UNIFORM_Y.loc[rows]
    )
    np.testing.assert_allclose(drawn.predict(UNIFORM_X), repeated.predict(UNIFORM_X), atol=0.03)
    assert "in proportion" in drawn.notes_[0]


def test_the_tree_equals_scikit_survival_also_with_blanks():
    coarse = (STANDARD * 4).round().mask(np.random.default_rng(2).random(UNIFORM_X.shape) < 0.1)
    model = make_model("survival_tree", HORIZON, min_samples_leaf=60).fit(coarse, UNIFORM_Y)
    peer = SurvivalTree(min_samples_leaf=60, random_state=0).fit(coarse, TARGET)
    survival = peer.predict_survival_function(coarse, return_array=True)
    assert len(np.unique(survival[:, -1])) > 8
    np.testing.assert_allclose(model.predict_survival(coarse), survival, atol=1e-6)


def test_gbsa_equals_the_library_with_its_own_loss():
    shared = {"n_estimators": 15, "max_depth": 3, "subsample": 0.5, "random_state": 0}
    model = make_model("gbsa", HORIZON, learning_rate=0.1, early_stopping=False, **shared).fit(
        UNIFORM_X, UNIFORM_Y
    )
    peer = GradientBoostingSurvivalAnalysis(
        learning_rate=0.1 / UNIFORM_Y["event"].mean(),
        min_samples_leaf=len(UNIFORM_X) // 50,
        **shared,
    )
    expected = peer.fit(UNIFORM_X, TARGET).predict(UNIFORM_X)
    np.testing.assert_allclose(log_risk(model, UNIFORM_X), expected - expected.mean(), atol=1e-8)


def test_heavy_ties_are_noted():
    model = make_model("cox_ridge", 1, penalty=1).fit(UNIFORM_X, UNIFORM_Y.assign(duration=1))
    assert "understates" in model.notes_[0]


def test_the_forest_predicts_what_scikit_survival_does():
    from sksurv.ensemble import RandomSurvivalForest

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
