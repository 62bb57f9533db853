"""The forests' kernels against naive versions, SciPy and simulation."""

import numpy as np
import pytest
from scipy import stats

from data_samples.generate import simulate
from gbst_core.metrics import gray_test
from gbst_core.models.ensembles.bagging import cause_histories, forest_risk_set
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.trees.binning import bin_features
from gbst_core.trees.forest.grower import grow_tree
from gbst_core.trees.forest.statistics import (
    BinnedColumns,
    SplitRule,
    log_p_of_chi_squared,
    log_p_of_maximum,
)

HORIZON = 30
X, Y = simulate(500, seed=3)
OUTCOMES = as_outcomes(Y)


def codes_of(table, bins=8):
    return bin_features(table.to_numpy(float), np.ones(len(table)), bins, 1).codes


def grow(codes, outcomes, weight, rule, cause=0, gray=False):
    columns = BinnedColumns(codes, codes[:0], np.full(len(codes), -1))
    risk = forest_risk_set(outcomes, np.ones(len(weight)), cause, HORIZON, gray)
    return grow_tree(columns, weight, risk, cause_histories(outcomes, 2, HORIZON), rule, 1)


def walk(tree, codes, inside, node=0):
    yield node, inside
    if tree.left[node] >= 0:
        code = codes[tree.feature[node]]
        left = np.where(code == 0, tree.missing_left[node], code <= tree.cut[node])
        yield from walk(tree, codes, inside & left, tree.left[node])
        yield from walk(tree, codes, inside & ~left, tree.left[node] + 1)


def naive_risk(cause, gray):
    """(loans, months) of each loan's share in the risk set, and of its events."""
    month = np.arange(1, HORIZON + 1)
    duration, event = OUTCOMES.duration[:, None], OUTCOMES.event[:, None]
    at_risk = (duration >= month) * 1.0
    if cause:
        no_chance = OUTCOMES.matured[:, None] | ((event == 1) & (not gray))
        at_risk[no_chance & (duration == month)] = 0
    if gray:
        lost = (duration == month) & (event == 0)
        stays = 1 - lost.sum(axis=0) / (lost | (duration > month)).sum(axis=0)
        for loan in np.flatnonzero(OUTCOMES.event == 2 - cause):
            for later in range(OUTCOMES.duration[loan], HORIZON):
                at_risk[loan, later] = at_risk[loan, later - 1] * stays[later - 1]
    return at_risk, (duration == month) & (event == cause + 1)


def naive_log_rank(at_risk, events, weight, left):
    n, d = weight @ at_risk, weight @ events
    used = d > 0
    share, n, d = ((weight * left) @ at_risk)[used] / n[used], n[used], d[used]
    variance = np.sum(d * share * (1 - share) * (n - d) / np.maximum(n - 1, 1e-9))
    score = ((weight * left) @ events).sum() - d @ share
    return score**2 / variance if variance > 1e-9 else 0


@pytest.mark.parametrize("gray", [False, True])
@pytest.mark.parametrize("cause", [0, 1])
def test_every_node_takes_the_best_split_of_a_naive_search(cause, gray):
    codes = codes_of(X[["interest_rate", "age", "debt_to_income"]])
    weight = np.random.default_rng(0).poisson(1.5, len(X)) * 1.0
    tree = grow(codes, OUTCOMES, weight, SplitRule(False, 3, 30), cause, gray)
    risk, nodes = naive_risk(cause, gray), dict(walk(tree, codes, weight > 0))
    assert len(nodes) > 10
    for node, inside in nodes.items():
        sides = [inside & (code <= cut) for code in codes for cut in range(1, 8)]
        allowed = [left for left in sides if 30 <= left.sum() <= inside.sum() - 30]
        best = max((naive_log_rank(*risk, weight * inside, left) for left in allowed), default=0)
        assert tree.cover[node] == inside.sum()
        assert tree.gain[node] == pytest.approx(best)
        if best:
            made = naive_log_rank(*risk, weight * inside, nodes[tree.left[node]])
            assert made == pytest.approx(best)


def test_splits_with_blanks_have_the_statistic_that_they_claim():
    codes, weight = codes_of(X[["age"]].mask(X["credit_enquiries"] > 1)), np.ones(len(X))
    tree = grow(codes, OUTCOMES, weight, SplitRule(False, 1, 10, n_cuts=2), gray=True)
    risk, nodes = naive_risk(0, True), dict(walk(tree, codes, weight > 0))
    splits = np.flatnonzero(tree.left >= 0)
    assert len(splits) > 3
    for node in splits:
        made = naive_log_rank(*risk, weight * nodes[node], nodes[tree.left[node]])
        assert tree.gain[node] == pytest.approx(made)


def test_the_root_agrees_with_scipys_log_rank_test_and_with_grays_test():
    features, outcomes = simulate(4000, seed=4)
    outcomes = as_outcomes(outcomes.drop(columns="term"))
    group = (features["interest_rate"] > 12).to_numpy()
    codes, weight = (group[None] + 1).astype(np.uint8), np.ones(len(group))
    time = np.minimum(outcomes.duration, HORIZON)
    unseen = (outcomes.event != 1) | (outcomes.duration > HORIZON)
    sides = [stats.CensoredData.right_censored(time[g], unseen[g]) for g in (group, ~group)]
    log_rank, gray = (
        grow(codes, outcomes, weight, SplitRule(False, 1, 10), gray=gray).gain[0]
        for gray in (False, True)
    )
    assert log_rank == pytest.approx(stats.logrank(*sides).statistic ** 2)
    # The weighted log-rank form is Gray's statistic only in large samples.
    assert gray == pytest.approx(gray_test(outcomes, group, HORIZON).statistic, rel=0.02)
    assert gray != pytest.approx(log_rank, rel=0.04)


def test_leaves_hold_the_aalen_johansen_curves_of_their_loans():
    outcomes = as_outcomes(Y.drop(columns="term"))
    codes = codes_of(X[["interest_rate", "credit_score"]])
    weight = np.random.default_rng(1).poisson(1.0, len(X)) * 0.7
    tree = grow(codes, outcomes, weight, SplitRule(False, 2, 40))
    leaves = [(n, inside) for n, inside in walk(tree, codes, weight > 0) if tree.left[n] < 0]
    assert len(leaves) > 3
    for node, inside in leaves:
        on_book, steps = 1.0, []
        for month in range(1, HORIZON + 1):
            at_risk = weight * inside * (outcomes.duration >= month)
            now = outcomes.event * (outcomes.duration == month)
            steps.append([on_book * (at_risk @ (now == code)) / at_risk.sum() for code in (1, 2)])
            on_book -= sum(steps[-1])
        np.testing.assert_allclose(tree.value[node], np.cumsum(steps, 0).T.ravel(), atol=1e-12)


def test_a_leaf_of_young_loans_goes_on_with_its_parents_hazard():
    young = np.arange(40) < 20
    event = np.array([1] * 10 + [0] * 10 + [1] * 5 + [0] * 15)
    outcomes = Outcomes(np.where(young, 1, 2), event, np.full(40, np.inf))
    tree = grow((2 - young[None]).astype(np.uint8), outcomes, np.ones(40), SplitRule(False, 1, 5))
    np.testing.assert_allclose(tree.value[1:, :2], [[0.5, 0.5 + 0.5 * 0.25], [0, 0.25]])


def test_the_maximally_selected_statistic_is_that_of_a_naive_search():
    codes, (at_risk, events) = codes_of(X[["interest_rate"]], 32), naive_risk(0, False)
    scores = events.sum(axis=1) - at_risk @ (events.sum(axis=0) / at_risk.sum(axis=0))
    sides = np.array([codes[0] <= cut for cut in range(1, 33)])
    cuts = np.flatnonzero((sides.sum(axis=1) >= 100) & (sides.sum(axis=1) <= 400))
    counts = sides[cuts].sum(axis=1)
    z = np.abs(sides[cuts] @ scores) / np.sqrt(counts * (1 - counts / 500) * scores.var(ddof=1))
    log_p = log_p_of_maximum(z.max(), counts, 500)

    def root(alpha):
        return grow(
            codes, OUTCOMES, np.ones(500), SplitRule(True, 1, 5, alpha=alpha, min_share=0.2)
        )

    tree = root(np.exp(log_p) * 1.01)
    assert (tree.cut[0], tree.gain[0]) == (cuts[z.argmax()] + 1, pytest.approx(-log_p))
    assert len(root(np.exp(log_p) * 0.99).left) == 1


@pytest.mark.parametrize("bins", [2, 4, 10, 64])
def test_p_values_of_the_maximum_are_those_of_simulated_noise(bins):
    sums = np.random.default_rng(bins).normal(size=(20_000, bins)).cumsum(axis=1)
    counts = np.arange(1, bins)
    counts = counts[(counts >= 0.1 * bins) & (counts <= 0.9 * bins)]
    bridge = sums[:, counts - 1] - sums[:, -1:] * counts / bins
    maxima = (np.abs(bridge) / np.sqrt(counts * (1 - counts / bins))).max(axis=1)
    for p in (0.5, 0.2, 0.05, 0.01):
        computed = np.exp(log_p_of_maximum(np.quantile(maxima, 1 - p), counts, bins))
        assert computed == pytest.approx(p, rel=0.2)
    assert (np.diff([log_p_of_maximum(z, counts, bins) for z in np.arange(1, 60, 0.1)]) < 0).all()


@pytest.mark.parametrize("df", [1, 2, 3, 8, 51, 250])
def test_chi_squared_p_values_are_scipys(df):
    for statistic in (0.0, 0.3, 7.0, 300.0, 1000.0):
        expected = stats.chi2.logsf(statistic, df)
        assert log_p_of_chi_squared(statistic, df) == pytest.approx(expected, abs=1e-4)
