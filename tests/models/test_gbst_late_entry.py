"""GBST on loans that were first seen late, or that were sampled."""

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate
from gbst_core import GBST, aalen_johansen
from gbst_core.models.gbst.cause import make_target
from gbst_core.outcomes import as_outcomes
from gbst_core.trees.binning import bin_features
from gbst_core.trees.booster import Booster
from tests.models.books import X, Y

RATE = 0.02


def seasoned_pool(entry, seed=0):
    """Every loan has the same hazard, and is kept only if it is still open at its entry."""
    random = np.random.default_rng(seed)
    time = random.geometric(RATE, len(entry))
    y = pd.DataFrame({"duration": np.minimum(time, 48), "event": (time <= 48) * 1, "entry": entry})
    features = pd.DataFrame({"noise": random.normal(size=len(entry))})
    return features[time > entry], y[time > entry]


@pytest.mark.parametrize("cause", [0, 1])
@pytest.mark.parametrize("bands", [4, None])
def test_two_spells_have_the_gradients_and_loss_of_their_loan(cause, bands):
    whole = as_outcomes(Y)
    long = np.flatnonzero(whole.last_month > 1)
    cut = np.random.default_rng(0).integers(1, whole.last_month[long])
    late = Y.assign(entry=0)
    late.iloc[long, -1] = cut
    spells = as_outcomes(pd.concat([late, Y.iloc[long].assign(duration=cut, event=0, entry=0)]))
    model = GBST(6, n_estimators=1, subsample=1.0, split_search="histogram").fit(X[["age"]], Y)

    def after_three_trees(outcomes, loans):
        weight = np.ones(len(loans))
        target = make_target(outcomes, weight, cause, 6, bands, past_horizon=True)
        binned = bin_features(X[["age"]].to_numpy(float)[loans], weight, 255, 1)
        booster = Booster(binned, binned.pack(1), target, loans % 5 == 0, model._tree_params(0), 0)
        booster.advance(3, 1)
        by_loan = np.zeros((len(Y), *booster._loans.cells.shape[::2]))
        np.add.at(by_loan, loans, booster._loans.cells.transpose(1, 0, 2))
        return by_loan, booster.losses

    loans = np.arange(len(Y))
    split, unsplit = (
        after_three_trees(spells, np.append(loans, long)),
        after_three_trees(whole, loans),
    )
    np.testing.assert_allclose(split[0], unsplit[0], atol=1e-6)
    np.testing.assert_allclose(split[1], unsplit[1], rtol=1e-7)


def test_loans_that_enter_past_the_months_learned_teach_nothing():
    features = X[["age"]]
    old = Y.iloc[:500].assign(duration=30, event=1, term=36, entry=np.resize([6, 7, 29], 500))
    model = GBST.published(6, n_estimators=5, max_bins=255)
    alone = model.fit(features, Y).predict_cif(features)
    model.fit(pd.concat([features, features[:500]]), pd.concat([Y.assign(entry=0), old]))
    np.testing.assert_allclose(model.predict_cif(features), alone, rtol=1e-5)


@pytest.mark.parametrize("form", [GBST, GBST.published])
def test_months_with_nobody_at_risk_borrow_a_hazard_and_are_named(form):
    features, y = seasoned_pool(np.full(8000, 4))
    y = y.assign(gap_1_from=9, gap_1_to=9)
    model = form(12, n_estimators=5, max_depth=1).fit(features, y)
    assert model.predict(features).mean() == pytest.approx(1 - (1 - RATE) ** 12, rel=0.08)
    assert model.notes_[0].startswith("No loan was observed in months 1 to 4, 9 on book.")


def test_one_default_among_two_early_loans_does_not_halve_every_survival():
    features, y = seasoned_pool(np.full(8000, 1))
    y.iloc[:2] = [[1, 1, 0], [48, 0, 0]]
    assert aalen_johansen(y, 12)[0, -1] > 0.5
    predicted = GBST(12, n_estimators=5).fit(features, y).predict(features)
    assert predicted.mean() == pytest.approx(1 - (1 - RATE) ** 12, rel=0.1)


def test_a_category_that_entered_late_does_not_look_safe():
    features, y = seasoned_pool(np.resize([0, 24], 8000))
    features = features.assign(source=np.where(y["entry"] > 0, "bought", "own"))
    model = GBST(24, n_estimators=5).fit(features, y)
    assert np.abs(model.causes_[0].category_values[1]).max() < 0.06


def test_a_constraint_holds_with_late_entry_and_weights():
    features, y = seasoned_pool(np.resize([0, 3, 9], 2000))
    weight = np.where(y["event"] == 1, 1, 7.5)
    model = GBST(12, n_estimators=20, early_stopping=False, monotone_constraints={"noise": 1})
    model.fit(features, y, weight)
    curves = model.predict_cif(features.sort_values("noise"))[:, 0]
    assert np.ptp(curves[:, -1]) > 0
    assert (np.diff(curves, axis=0) >= -1e-12).all()
    assert any("sampling weights" in note for note in model.notes_)


def test_explanations_start_from_the_weighted_mean_loan():
    weight = np.where(Y["event"] == 1, 1, 10)
    features = X.select_dtypes("number")
    model = GBST(12, n_estimators=20, subsample=1.0, early_stopping=False).fit(features, Y, weight)
    values = model.shap_values(features, scale="log_odds").values.sum(axis=1)
    assert np.average(values, weights=weight) == pytest.approx(0, abs=1e-6)
    assert values.mean() > 0.01


def test_the_scale_of_the_weights_does_not_matter():
    weight = np.random.default_rng(0).lognormal(size=len(X))
    model = GBST(12, n_estimators=10)
    large, small = (model.fit(X, Y, weight * scale).predict(X) for scale in (1e6, 1 / weight.sum()))
    np.testing.assert_allclose(large, small, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 6])
def test_sampled_goods_leave_new_loans_calibrated_and_well_ranked(spread):
    new, new_outcomes = simulate(15_000, seed=99)
    ratios = []
    for seed in range(4):
        features, y = simulate(15_000, seed=seed)
        random = np.random.default_rng(seed)
        weight = np.where(y["event"] == 1, 1, 10 + spread * random.uniform(-1, 1, len(y)))
        kept = random.random(len(y)) * weight < 1
        model = GBST(12).fit(features[kept], y[kept], weight[kept])
        ratios.append(model.predict(new, new_outcomes["term"]).mean() / aalen_johansen(y)[0, 11])
        # All 15,000 loans give about 0.74.
        assert model.score(new, new_outcomes) > 0.72
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)


def test_a_lone_loan_at_risk_is_enough_to_fit():
    y = {"duration": [3, 8], "event": [1, 1], "entry": [0, 3], "weight": [1.3, 6.5]}
    model = GBST.published(3, n_estimators=2).fit([[0], [1]], y)
    # The unseen loan borrows a hazard of 1/3, and the other has hazards of 0, 0 and 1.
    np.testing.assert_allclose(model.causes_[0].base_odds, [1 / 5, 1 / 5, 2])
