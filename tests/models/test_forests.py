"""The forests against a simulation's truth, and what they report about themselves."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

from data_samples.generate import simulate, true_cif
from gbst_core import InputError, load_model, make_model, metrics
from gbst_core.models import storage
from gbst_core.models.hazards import accumulate

HORIZON = 24
X, Y = simulate(8000, seed=31)
NEW_X, NEW_Y = simulate(4000, seed=32)
FORESTS = ("competing_forest", "conditional_forest")


def forest(name="competing_forest", horizon=HORIZON, **params):
    return make_model(name, horizon, **{"n_estimators": 60, "n_jobs": 1, **params})


@pytest.fixture(
    scope="module",
    params=[{}, {"split_rule": "logrank"}, {"name": "conditional_forest"}],
    ids=["gray", "logrank", "conditional"],
)
def model(request):
    return forest(**request.param).fit(X, Y)


def test_curves_approach_the_true_ones_as_the_book_grows(model):
    truth = true_cif(NEW_X, HORIZON)
    small, large = (
        each.predict_cif(NEW_X, term=NEW_Y["term"])
        for each in (clone(model).fit(X[::8], Y[::8]), model)
    )
    np.testing.assert_allclose(large.mean(axis=0), truth.mean(axis=0), atol=0.015)
    small_error, error = (((cif - truth) ** 2).mean(axis=(0, 2)) for cif in (small, large))
    assert (error < small_error).all()
    # scikit-survival's forest leaves 45% and 41% of this variance unexplained.
    assert (error < 0.5 * truth.var(axis=0).mean(axis=1)).all()


def test_curves_are_the_true_ones_where_the_trees_can_find_every_group(model):
    random, loans = np.random.default_rng(1), 40_000
    group = random.integers(4, size=loans)
    default, prepay = np.array([[0.01, 0.05, 0.01, 0.1], [0.01, 0.02, 0.15, 0.1]])
    months = random.geometric([default[group], prepay[group]])
    seen = random.integers(1, 48, loans)
    duration = np.minimum(months.min(axis=0), seen)
    y = {"duration": duration, "event": np.select(list(months == duration), [1, 2], 0)}
    table = pd.DataFrame({"word": list("abab"), "number": [1, 1, np.nan, np.nan]})
    fitted = clone(model).set_params(n_estimators=20, max_features=2).fit(table.iloc[group], y)
    hazards = np.column_stack([default, (1 - default) * prepay])[:, :, None]
    leaving = hazards.sum(axis=1, keepdims=True)
    truth = hazards / leaving * (1 - (1 - leaving) ** np.arange(1, HORIZON + 1))
    np.testing.assert_allclose(fitted.predict_cif(table), truth, atol=0.02)  # 3.5 standard errors


def test_out_of_bag_error_is_that_of_new_loans_and_not_of_training_loans(model):
    new_pd, own_pd = (
        model.predict_cif(x, term=y["term"])[:, :, -1] for x, y in ((NEW_X, NEW_Y), (X, Y))
    )
    for row, (cause, error) in enumerate(model.oob_error_["error"].items()):
        new = metrics.concordance_interval(NEW_Y, new_pd[:, row], HORIZON, cause=cause)
        own = metrics.concordance_interval(Y, own_pd[:, row], HORIZON, cause=cause)
        assert 1 - error == pytest.approx(new.value, abs=3 * np.hypot(new.se, own.se))
        assert 1 - error < own.low


@pytest.mark.parametrize("name", FORESTS)
def test_out_of_bag_error_of_one_tree_is_its_error_on_the_loans_left_out(name, monkeypatch):
    model, samples = forest(name, n_estimators=1), []
    sample = model._sample
    monkeypatch.setattr(model, "_sample", lambda *a: samples.append(sample(*a)) or samples[-1])
    model.fit(X, Y)
    unseen = samples[0] == 0
    assert unseen.mean() == pytest.approx(0.368, abs=0.02)
    cif = model.predict_cif(X[unseen], term=Y["term"][unseen])
    for row, (cause, brier) in enumerate(model.oob_error_["integrated_brier"].items()):
        assert brier == pytest.approx(metrics.integrated_brier(Y[unseen], cif[:, row], cause))


def test_each_cause_has_its_own_important_columns():
    columns = ["credit_enquiries", "annual_income", "credit_score", "region"]
    model = forest(max_features=2).fit(X[columns], Y)
    features = NEW_X[columns].copy()
    importance, depth = model.permutation_importance(features, NEW_Y), model.minimal_depth()
    pd.testing.assert_frame_equal(features, NEW_X[columns])
    assert list(importance["default"].nlargest(2).index.sort_values()) == columns[::2]
    assert importance.loc["annual_income", "prepayment"] > importance.loc["region", "prepayment"]
    assert (importance.loc["region"].abs() < 0.2 * importance.max()).all()
    assert (depth.loc["credit_score"] < depth.loc["region"]).all()
    assert depth.loc["credit_enquiries", "default"] < depth.loc["credit_enquiries", "prepayment"]
    with pytest.raises(InputError, match="one outcome per loan"):
        model.permutation_importance(features, NEW_Y[:5])


def test_minimal_depth_is_that_of_a_walk_through_each_tree(model):
    trees, depths = model.forests_[1], []
    for root in trees.roots:
        first, queue = {}, [(root, 0)]
        for node, depth in queue:
            if trees.left[node] >= 0:
                first.setdefault(trees.feature[node], depth)
                queue += [(root + trees.left[node] + side, depth + 1) for side in (0, 1)]
        depths.append([first.get(column, queue[-1][1]) for column in range(X.shape[1])])
    np.testing.assert_allclose(model.minimal_depth()["prepayment"], np.mean(depths, axis=0))


def test_only_grays_rule_sees_a_column_that_lowers_pd_through_prepayment():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(2, size=(6000, 2)), columns=["refinances", "risky"])
    default = random.geometric(0.02 + 0.01 * table["risky"])
    prepay = random.geometric(0.005 + 0.15 * table["refinances"])
    y = {"duration": np.minimum(default, prepay), "event": np.where(default <= prepay, 1, 2)}
    for rule, first in (("gray", "refinances"), ("logrank", "risky")):
        depth = (
            forest(split_rule=rule, n_estimators=5, max_features=2).fit(table, y).minimal_depth()
        )
        assert depth.loc[first, "default"] == 0


@pytest.mark.slow
def test_the_conditional_forest_has_no_preference_for_many_valued_noise():
    random, loans, copies = np.random.default_rng(0), 600, 150
    kinds = [(2, float), (8, float), (1000, float), (2, str), (10, str), (30, str)]
    columns = [random.integers(n, size=loans).astype(kind) for n, kind in kinds * copies]
    table = pd.DataFrame(dict(enumerate(columns)))
    y = {"duration": random.integers(1, 7, loans), "event": random.random(loans) < 0.3}

    def shares_of_roots(name, **params):
        model = forest(name, 6, max_features=6, min_samples_leaf=60, **params)
        trees = model.fit(table, y).forests_[0]
        return np.bincount(trees.feature[trees.roots] % len(kinds), minlength=6) / len(trees)

    conditional = shares_of_roots("conditional_forest", alpha=1, n_estimators=2000)
    np.testing.assert_allclose(conditional, 1 / 6, atol=0.045)
    greedy = shares_of_roots("competing_forest", n_cuts=None, n_estimators=300)
    assert greedy[2] > 3 * greedy[0], "the same test shows the usual forest's preference"


def test_forests_that_disagree_leave_pd_alone_and_hazards_within_bounds():
    model = forest(horizon=3, n_estimators=1).fit(X, Y)
    of_default, of_prepayment = [0.1, 0.2, 0.3, 0.1, 0.2, 0.3], [0, 0, 0, 0.05, 0.9, 1]
    cif = model._join([np.array([of_default]), np.array([of_prepayment])])
    accumulate(cif, np.array([np.inf]), True)
    np.testing.assert_allclose(cif[0], [[0.1, 0.2, 0.3], [0.05, 0.5, 0.5]])


@pytest.mark.parametrize("name", FORESTS)
def test_threads_change_nothing_and_a_sample_is_noted(name):
    one, three = (forest(name, n_jobs=n, n_estimators=15, max_loans=500).fit(X, Y) for n in (1, 3))
    np.testing.assert_array_equal(one.predict_cif(X), three.predict_cif(X))
    pd.testing.assert_frame_equal(one.oob_error_, three.oob_error_, check_exact=True)
    assert one.notes_ == ["Each tree is grown on a random sample of 500 of the 8,000 loans."]


def test_a_saved_forest_keeps_its_reports_and_a_damaged_one_is_refused(tmp_path):
    model, path = forest(n_estimators=3).fit(X, Y), tmp_path / "forest.gbst"
    model.save(path)
    pd.testing.assert_frame_equal(load_model(path).oob_error_, model.oob_error_)
    pd.testing.assert_frame_equal(load_model(path).minimal_depth(), model.minimal_depth())
    content = storage.read(path)
    content["state"]["forests"][0]["left"][0] = 10**6
    storage.write(path, content)
    with pytest.raises(InputError, match="damaged"):
        load_model(path)
