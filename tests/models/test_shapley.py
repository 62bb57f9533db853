"""Shapley values against shap's TreeExplainer, brute force, and the predictions they add up to."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.shapley_oracles import brute_force, shapley_of, tree_explainer
from data_samples.generate import simulate
from gbst_core import GBST, Cancelled, InputError, make_model
from gbst_core.analysis.scoring.reasons import needs_background
from gbst_core.models.recalibrated import Recalibrated

X, Y = simulate(4000, seed=5)
SMALL = {"n_estimators": 30, "learning_rate": 0.2, "early_stopping": False, "n_jobs": 1}


@pytest.fixture(scope="module")
def model():
    return GBST(30, **SMALL).fit(X, Y)


@pytest.mark.slow
@pytest.mark.parametrize(
    "unfitted",
    [
        GBST(12, **SMALL),
        GBST(12, max_depth=10, min_child_weight=0, **{**SMALL, "n_estimators": 4}),
        GBST.published(7, n_estimators=5),
    ],
    ids=["default", "more patterns than are remembered", "published"],
)
def test_log_odds_values_are_those_of_shaps_tree_explainer(unfitted):
    fitted = unfitted.fit(X, Y)
    explained = fitted.contributions(X[:300], scale="log_odds")
    for index, cause in enumerate(fitted.causes_):
        oracle = tree_explainer(cause.trees)
        inputs = cause.encode(fitted.schema_.transform(X[:300])).T
        expected = oracle.shap_values(inputs, check_additivity=False)[:, :, cause.band]
        np.testing.assert_allclose(explained.values[:, :, index], expected, atol=1e-9)
    hazard = fitted.predict_hazard(X[:300])[:, 0]
    total = (explained.base + explained.values.sum(axis=1))[:, 0]
    np.testing.assert_allclose(1 / (1 + np.exp(-total)), hazard, atol=1e-12)


@pytest.mark.parametrize("term", [None, 9, Y["term"][:600]])
def test_values_add_up_to_both_curves_in_every_month(model, term):
    explained = model.contributions(X[:600], term=term)
    total = explained.base + explained.values.sum(axis=1)
    np.testing.assert_allclose(total, model.predict_cif(X[:600], term), atol=1e-12)


def test_a_loans_values_depend_on_neither_other_loans_nor_other_months(model):
    together = model.contributions(X[:600]).at(12, "prepayment")[1]
    alone = model.shap_values(X[599:600], month=12, cause="prepayment")
    np.testing.assert_array_equal(alone.values[0], together[599])


@pytest.mark.parametrize("preprocessing", ["native", "paper"])
def test_values_are_near_the_brute_force_ones_with_one_for_each_column(preprocessing):
    used = GBST(12, **SMALL).fit(X, Y).feature_importances_
    few = X[list(dict.fromkeys([*X.columns[np.argsort(-used)[:5]], "education"]))]
    fitted = GBST(24, preprocessing=preprocessing, max_depth=3, **SMALL).fit(few, Y)
    explained, exact = fitted.contributions(few[:40]).values, brute_force(fitted, few[:40])
    assert explained.shape == (40, few.shape[1], 2, 24)
    assert np.abs(explained - exact).sum() < 0.07 * np.abs(exact).sum()


def test_a_column_that_acts_only_through_prepayment_moves_pd():
    random = np.random.default_rng(0)
    features = pd.DataFrame({"leaves": random.integers(2, size=6000), "constant": 1.0})
    default, prepay = (
        random.geometric(0.02, 6000),
        random.geometric(0.01 + 0.2 * features["leaves"]),
    )
    outcomes = {"duration": np.minimum(default, prepay), "event": 1 + (prepay < default)}
    fitted = GBST(24, **SMALL).fit(features, outcomes)
    assert np.abs(fitted.shap_values(features[:50], scale="log_odds").values).max() < 0.2
    values = fitted.shap_values(features[:50]).values
    leaves = features["leaves"][:50] == 1
    assert (values[leaves, 0] < -0.05).all()
    assert (values[~leaves, 0] > 0.05).all()
    assert not values[:, 1].any()


@pytest.mark.slow
def test_other_models_are_explained_against_a_background():
    few = X.select_dtypes("number").iloc[:, :3].join(X["education"])
    fitted = make_model("fine_gray", horizon=12).fit(few, Y)
    loan, background = few[100:101], few[:30]
    explained = fitted.contributions(loan, background=background)
    worth = [
        fitted.predict_cif(
            background.assign(
                **{
                    name: loan[name].iloc[0]
                    for index, name in enumerate(few)
                    if coalition >> index & 1
                }
            )
        ).mean(axis=0, keepdims=True)
        for coalition in range(16)
    ]
    exact = shapley_of(np.array(worth))
    assert np.abs(explained.values - exact).sum() < 0.03 * np.abs(exact).sum()
    np.testing.assert_allclose(explained.base, worth[0])
    several = fitted.shap_values(few[:3], month=8, term=[3, 8, 60], background=background)
    total = several.base_values + several.values.sum(axis=1)
    np.testing.assert_allclose(total, fitted.predict_cif(few[:3], [3, 8, 60])[:, 0, 7])
    with pytest.raises(InputError, match="background"):
        fitted.shap_values(loan)


@pytest.mark.filterwarnings("ignore:::shap", "ignore:::matplotlib")
def test_shaps_own_plots_draw_the_explanation(model):
    import matplotlib
    import shap

    matplotlib.use("agg")
    explained = model.shap_values(X[:80], month=12)
    assert isinstance(explained, shap.Explanation)
    assert explained.feature_names == list(X.columns)
    for plot, shown in [
        (shap.plots.beeswarm, explained),
        (shap.plots.bar, explained),
        (shap.plots.waterfall, explained[0]),
        (shap.plots.scatter, explained[:, "age"]),
    ]:
        assert plot(shown, show=False).figure.axes
        matplotlib.pyplot.close("all")


def test_bad_requests_are_named_and_the_work_can_be_cancelled(model):
    for asked, named in [
        ({"month": 31}, "horizon, 30"),
        ({"month": 1.5}, "whole number"),
        ({"cause": "loss"}, "prepayment"),
        ({"scale": "odds"}, "log_odds"),
    ]:
        with pytest.raises(InputError, match=named):
            model.shap_values(X[:2], **asked)

    def cancel(_):
        raise Cancelled

    with pytest.raises(Cancelled):
        model.shap_values(X, progress=cancel)
    assert model.contributions(X[:0]).values.shape == (0, X.shape[1], 2, 30)


def test_a_recalibrated_gbst_explains_one_loan_from_its_trees(model):
    raised, loan = Recalibrated.of(model, 0.7), X[:1]
    assert not needs_background(raised)
    explained = raised.contributions(loan, term=18)
    np.testing.assert_allclose(
        explained.base + explained.values.sum(axis=1), raised.predict_cif(loan, 18), atol=1e-9
    )
    old, new = (each.contributions(loan, scale="log_odds") for each in (model, raised))
    np.testing.assert_array_equal(new.values, old.values)
    np.testing.assert_allclose(new.base[:, 0], old.base[:, 0] + 0.7)
    np.testing.assert_array_equal(new.base[:, 1], old.base[:, 1])
