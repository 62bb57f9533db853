"""A sampled book, and one with late entry, must give the figures of the whole book."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from gbst_core import make_model, read_portfolio
from gbst_core.analysis.explain.gap import explain_gap
from gbst_core.analysis.fairness.ablation.findings import gap_between
from gbst_core.analysis.fairness.ablation.study import ablate
from gbst_core.analysis.fairness.alternatives.recipes import AlternativeRecipe, fit_recipe
from gbst_core.analysis.fairness.attributes import Attribute, Attributes
from gbst_core.analysis.fairness.by_group import group_accuracy
from gbst_core.analysis.fairness.disparity import RATES, disparity
from gbst_core.analysis.fairness.grid.design import GridPlan, make_target
from gbst_core.analysis.fairness.grid.training import run_grid
from gbst_core.analysis.fairness.proxies import find_proxies, furthest_apart, mean_auc
from gbst_core.analysis.scenarios import impact
from gbst_core.analysis.scenarios.definition import Condition, Multiplier, Scenario
from gbst_core.analysis.weighting import sample_rows
from gbst_core.analysis.what_if.borrower import BorrowerWhatIf
from gbst_core.analysis.what_if.cut_off import Ranking, SwapSets
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes, as_outcomes
from tests.simulated.live_tapes import live_tape

MONTHS = 12


def simulate(loans, seed=0):
    """Return features, true PD curves and outcomes. Group b is riskier, and the safe prepay."""
    random = np.random.default_rng(seed)
    b = random.random(loans) < 0.35
    score = random.normal(0.5 * b, 1)
    default, prepay = np.minimum(0.012 * np.exp(0.9 * score), 0.5), 0.015 * np.exp(-0.3 * score)
    leave = default + (1 - default) * prepay
    ends, last = random.geometric(leave), random.integers(8, 50, loans)
    event = np.where(ends > last, 0, np.where(random.random(loans) < default / leave, 1, 2))
    curves = (default / leave)[:, None] * (1 - (1 - leave[:, None]) ** np.arange(1, MONTHS + 1))
    features = pd.DataFrame({"score": score, "gender": np.where(b, "b", "a")})
    return features, curves, Outcomes(np.minimum(ends, last), event, np.full(loans, np.inf))


def distort(outcomes, how, seed=1):
    """Return the rows that a file would hold, and their outcomes."""
    random, loans = np.random.default_rng(seed), len(outcomes)
    kept = np.ones(loans, bool)
    if "late" in how:
        entry = random.integers(1, 20, loans) * (random.random(loans) < 0.7)
        kept &= (entry < outcomes.duration) | (outcomes.event == 0)
        outcomes = replace(outcomes, entry=np.minimum(entry, outcomes.duration))
    if "gaps" in how:
        first = random.integers(2, 20, loans)
        outcomes = replace(outcomes, gaps=np.c_[first, first + 3][:, None])
    outcomes = outcomes.until(np.inf)
    if "sampled" in how:
        outcomes = replace(outcomes, weight=np.where(outcomes.event == 1, 1.0, 5.0))
        kept &= random.random(loans) * outcomes.weight < 1
    return np.flatnonzero(kept), outcomes[kept]


@cache
def template():
    return read_portfolio("data_samples/simulated_durations.csv")


def book_of(features, outcomes):
    book = template().take(np.zeros(len(features), int))
    features = features.reset_index(drop=True)
    return replace(book, features=features, outcomes=outcomes.to_frame(), term=None)


def figures(features, curves, outcomes, resamples=0):
    measured = disparity(outcomes, curves, features["gender"], 0.7, resamples=resamples)
    ranking = Ranking(outcomes, curves[:, -1], MONTHS)
    return measured.groups, ranking.curve((0.3, 0.7, 1.0))


@pytest.mark.parametrize("how", ["sampled", "late", "gaps", "late gaps sampled"])
def test_approvals_and_cut_offs_are_those_of_the_whole_book(how):
    features, curves, whole = simulate(120_000)
    rows, seen = distort(whole, how)
    groups, curve = figures(features, curves, whole)
    found, found_curve = figures(features.iloc[rows], curves[rows], seen)
    np.testing.assert_allclose(found[list(RATES)], groups[list(RATES)], atol=0.015)
    rates = ["highest_pd", "expected", "observed"]
    np.testing.assert_allclose(found_curve[rates][1:], curve[rates][1:], rtol=0.05)
    plain = Outcomes(seen.duration, seen.event, seen.term)
    naive = figures(features.iloc[rows], curves[rows], plain)[1]
    assert abs(naive["observed"][2] / curve["observed"][2] - 1) > 0.1


@pytest.mark.parametrize("how", ["sampled", "late"])
def test_a_true_model_is_calibrated_in_each_group(how):
    features, curves, whole = simulate(30_000)
    rows, seen = distort(whole, how)
    summary = group_accuracy(seen, curves[rows], features["gender"].iloc[rows]).summary
    truth = pd.Series(curves[:, -1]).groupby(features["gender"]).mean()
    np.testing.assert_allclose(summary["predicted"], truth, rtol=0.04)
    np.testing.assert_allclose(summary["observed"], truth, rtol=0.08)
    np.testing.assert_allclose(summary["observed_by_band"], truth, rtol=0.08)


def test_a_group_that_nobody_saw_in_its_first_months_has_no_rates_by_outcome():
    features, curves, whole = simulate(4000)
    entry = np.where(features["gender"] == "b", 6, 0)
    rows = np.flatnonzero(entry < whole.duration)
    measured = disparity(replace(whole, entry=entry)[rows], curves[rows], features["gender"][rows])
    assert measured.groups["good_approved"].isna().tolist() == [False, True]
    assert any("in view" in note and note.endswith(": b.") for note in measured.notes)


def test_whole_weights_equal_repeated_rows():
    features, curves, outcomes = simulate(2000)
    weight = np.random.default_rng(2).integers(1, 5, 2000)
    order = np.argsort(curves[:, -1])
    rate = weight[order[:1400]].sum() / weight.sum()  # a cut-off that divides no row
    rows, weighted = np.repeat(np.arange(2000), weight), replace(outcomes, weight=1.0 * weight)
    groups = features["gender"].to_numpy()
    one = disparity(weighted, curves, groups, rate).groups
    other = disparity(outcomes[rows], curves[rows], groups[rows], rate).groups
    np.testing.assert_allclose(one[list(RATES)], other[list(RATES)])
    chances, truth = np.c_[1 - curves[:, -1], curves[:, -1]], (groups == "b").astype(int)
    repeated = mean_auc(chances[rows], truth[rows])[0]
    assert mean_auc(chances, truth, weighted.weight)[0] == pytest.approx(repeated)


def test_the_scale_of_weights_and_unobserved_loans_change_nothing():
    features, curves, whole = simulate(6000)
    rows, outcomes = distort(whole, "late gaps sampled")
    features, curves, seen = features.iloc[rows], curves[rows].round(2), outcomes.seen
    assert not seen.all()
    scaled = replace(outcomes, weight=outcomes.weight / 4096)[seen]
    one, other = (features, curves, outcomes), (features[seen], curves[seen], scaled)
    for table, same in zip(figures(*one, 100), figures(*other, 100), strict=True):
        pd.testing.assert_frame_equal(table, same)
    one, other = (group_accuracy(y, pds, X["gender"]).summary for X, pds, y in (one, other))
    pd.testing.assert_frame_equal(one, other)
    rankings = (Ranking(outcomes, curves[:, month - 1], MONTHS) for month in (1, MONTHS))
    assert sum(rates.loans for rates in SwapSets(*rankings, 0.5).groups.values()) == seen.sum()
    with pytest.raises(InputError, match="observed month"):
        disparity(outcomes[~seen], curves[~seen], features["gender"][~seen])


@pytest.mark.slow
@pytest.mark.parametrize("how", ["sampled", "late sampled"])
def test_intervals_are_as_wide_as_the_spread_between_samples(how):
    values, widths = [], []
    for seed in range(60):
        features, curves, whole = simulate(6000, seed)
        rows, seen = distort(whole, how, seed + 100)
        groups = features["gender"].iloc[rows]
        measured = disparity(seen, curves[rows], groups, 0.7, resamples=200)
        value, low, high = measured.measures["demographic_parity"]
        values.append(value)
        widths.append((high - low) / (2 * 1.96))
    assert np.mean(widths) == pytest.approx(np.std(values), rel=0.25)


@pytest.fixture(scope="module")
def books():
    features, _, whole = simulate(20_000)
    rows, seen = distort(whole, "sampled")
    model = make_model("gbst", MONTHS, n_estimators=20).fit(features, whole)
    return model, book_of(features, whole), book_of(features.iloc[rows], seen)


def test_scenarios_gaps_and_percentiles_follow_the_weights(books):
    model, whole, sampled = books
    risky = (Condition("score", low=1),)
    stress = Scenario(multipliers=(Multiplier("default", 2),), segment=risky)

    def measure(book):
        book = replace(book, features=book.features.assign(balance=np.exp(book.features["score"])))
        baseline = impact.Baseline(model, book)
        result = baseline.evaluate(stress)
        row = impact.summary(baseline, [result], "balance").iloc[1]
        b = (book.features["gender"] == "b").to_numpy()
        steps = explain_gap(model, book, ~b, b, 200).steps(MONTHS)
        column = BorrowerWhatIf(model, book, np.arange(len(book))).column("score")
        return [
            *row[["pd", "exposure_weighted_pd", "segment_share", "segment_pd"]],
            np.tril(impact.migration(baseline, result)).sum() / len(book),
            steps.start,
            steps.end,
            steps.parts["contribution"][0],
            column.rank(0.5),
            column.quantile(0.9),
        ]

    np.testing.assert_allclose(measure(sampled), measure(whole), rtol=0.06)


def test_a_weighted_sample_has_the_books_mix_and_no_loan_twice():
    weights = np.repeat([1.0, 5.0], 3000)
    rows = sample_rows(np.arange(6000), 10_000, 0, weights)
    assert len(set(rows)) == len(rows) == 3600
    assert np.mean(rows < 3000) == pytest.approx(1 / 6, abs=0.002)


def test_sampling_alone_makes_no_proxy_and_no_gap():
    random = np.random.default_rng(0)
    x, b = random.normal(size=12_000), random.random(12_000) < 0.5
    weights = np.where(b & (x > 0), 1.0, 5.0)
    kept = random.random(12_000) * weights < 1
    x, groups, weights = x[kept], pd.Categorical(np.where(b, "b", "a")[kept]), weights[kept]
    loans = pd.DataFrame({"x": x}), groups, *np.array_split(np.arange(len(x)), 2), "gender"
    assert find_proxies(*loans).proxies == ["x"]
    assert find_proxies(*loans, weights=weights).strength == "None"
    risk = x + 0.2 * (groups == "a")
    assert furthest_apart(groups, risk) == furthest_apart(groups, risk, weights)[::-1]


def test_reweighting_keeps_the_sampling_weights(books):
    _, whole, sampled = books
    plan, recipe = Plan(MONTHS, {"cox": {}}), AlternativeRecipe(["score"], 1.0)
    groups = pd.Categorical(sampled.features["gender"])
    model = fit_recipe(plan, "cox", recipe, sampled.features, sampled.outcomes, groups)
    rate = make_model("reference", MONTHS).fit(whole.features, whole.outcomes)
    pds = model.predict(pd.DataFrame({"gender": ["a", "b"]}))
    np.testing.assert_allclose(pds, rate.predict(whole.features[:2]), rtol=0.1)


def test_the_ablation_reads_weighted_approvals_on_their_effective_size(books):
    attributes = Attributes((Attribute("gender", "gender"),))
    step = ablate(books[2], Plan(MONTHS, {"cox": {}}), attributes).results[1]
    a, b = step.approvals["gender"]
    gap = gap_between(b, a, 1.96).size
    parity = step.disparity["gender"]["demographic_parity"]
    assert gap.value == pytest.approx(parity["value"])
    assert a["effective_loans"] < 0.8 * a["loans"]
    assert gap.high - gap.low == pytest.approx(parity["high"] - parity["low"], rel=0.25)


@pytest.mark.parametrize("how", ["sampled", "late gaps"])
def test_the_grid_measures_the_whole_book(how):
    features, _, whole = simulate(30_000)
    rows, seen = distort(whole, how)
    plan = GridPlan(MONTHS, learners=("logistic",), balancers=("smote",), splits=("random",))
    books = book_of(features, whole), book_of(features.iloc[rows], seen)
    truth, found = (run_grid(book, plan) for book in books)
    assert found.results[0].measures == pytest.approx(truth.results[0].measures, abs=0.035)
    assert sum(found.counts.values()) == 2 * len(rows)


def test_the_grid_counts_age_to_the_last_month_seen_in_full(tmp_path):
    live_tape(6000, charge_off=(5, 5)).to_csv(tmp_path / "tape.csv", index=False)
    book = read_portfolio(tmp_path / "tape.csv")
    assert not as_outcomes(book.outcomes).seen.all()
    assert make_target(book, MONTHS).counts["censored"] == 0
