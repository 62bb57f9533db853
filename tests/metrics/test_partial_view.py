"""Late entry, gaps and sampling weights: against definitions, invariances and simulated truth."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gbst_core import InputError, metrics
from gbst_core.comparison import curves as tables
from gbst_core.comparison.results import estimate_measures
from gbst_core.metrics.kernels import bootstrap_concordance, resample_counts
from gbst_core.outcomes import as_outcomes
from tests.metrics.naive import agreement, auc_and_ks, fate

MONTHS, HORIZON = 6, 18
RATES = ["auc", "ks", "brier", "auc_at_risk", "ks_at_risk"]
seeded = settings(max_examples=40, deadline=None, derandomize=True)


@st.composite
def small_books(draw):
    """Tiny books, in which ties, empty months and loans never seen are common."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    loans = draw(st.integers(1, 40))
    term, first = random.choice([4, np.inf], loans), random.integers(0, 2, loans)
    duration = np.minimum(random.integers(1, MONTHS + 3, loans), term).astype(int)
    y = {
        "duration": duration,
        "event": random.integers(0, 3, loans),
        "term": term,
        "entry": np.clip(random.integers(draw(st.integers(-5, 1)), 4, loans), 0, duration),
        "weight": random.integers(0, 4, loans),
        "gap_1_from": first * (start := random.integers(2, 5, loans)),
        "gap_1_to": first * (start + random.integers(0, 2, loans)),
    }
    return as_outcomes(y), random.integers(0, 4, (loans, MONTHS)) / 8


def figures(y, curves, uncertainty=True):
    found = {"by_month": metrics.by_month(y, curves)[RATES]}
    for name, estimate in estimate_measures(y, curves, "default").items():
        found[name] = [estimate.value, estimate.se * uncertainty]
    columns = ["rate", "low", "high", "at_risk"] if uncertainty else ["rate"]
    found["curve"] = metrics.observed_incidence(y, MONTHS)[columns]
    found["bias"] = tables.prepayment_bias(y, np.stack([curves, curves], axis=1))
    columns = ["decile", "predicted", "observed", *["loans", "low"] * uncertainty]
    found["deciles"] = tables.decile_table(y, curves[:, -1], MONTHS)[columns].astype(float)
    if uncertainty:
        with suppress(InputError):
            found["gray"] = metrics.gray_test(y, curves[:, 0] > 0.2, MONTHS).statistic
        found["bootstrap"] = bootstrap_concordance(y, [curves[:, -1]], MONTHS, "default", 5, 0)[1]
    return found


def assert_same(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name in ours:
        assert_allclose(ours[name], theirs[name], atol=1e-7, err_msg=name)


@pytest.mark.slow
@seeded
@given(small_books(), st.sampled_from([1e-9, 0.37, 1e9]))
def test_the_scale_of_weights_changes_nothing(book, scale):
    y, curves = book
    assert_same(figures(replace(y, weight=y.weight * scale), curves), figures(y, curves))


@pytest.mark.slow
@seeded
@given(small_books())
def test_whole_weights_equal_repeated_rows(book):
    y, curves = book
    if len(rows := np.repeat(np.arange(len(y)), y.weight.astype(int))):
        repeated = replace(y[rows], weight=np.ones(len(rows)))
        assert_same(figures(y, curves, False), figures(repeated, curves[rows], False))


@pytest.mark.slow
@seeded
@given(small_books())
def test_loans_never_seen_change_nothing(book):
    y, curves = book
    if y.seen.any():
        assert_same(figures(y, curves), figures(y[y.seen], curves[y.seen]))


def in_view(loan, month):
    in_gap = getattr(loan, "gap_1_from", 0) <= month <= getattr(loan, "gap_1_to", 0)
    return loan.entry < month <= loan.duration and not in_gap


def total(loans, month, ending=None):
    """The weight in view in the month, or only that which ended in it in one of these ways."""
    return sum(
        loan.weight
        for loan in loans
        if in_view(loan, month)
        and (not ending or (loan.duration == month and fate(loan) in ending))
    )


@seeded
@given(small_books())
def test_figures_equal_their_definitions(book):
    y, curves = book
    y, curves = y[y.seen], curves[y.seen]
    loans = list(y.to_frame().assign(entry=y.entry, weight=y.weight, term=y.term).itertuples())
    exits = ("default", "prepayment", "matured")
    stands_for, entered, on_book = {}, {1: 1.0}, 1.0
    for month in range(1, MONTHS + 1):
        carried = total(loans, month) - total(loans, month, (*exits, "running"))
        if not carried or not total(loans, month + 1):
            return
        stands_for[month] = on_book / total(loans, month)
        on_book *= 1 - total(loans, month, exits) / total(loans, month)
        entered[month + 1] = entered[month] * total(loans, month + 1) / carried

    def weight(loan, month, by_month):
        if loan.duration < month and fate(loan) != "running":
            return loan.weight * by_month[loan.duration]
        return loan.weight * by_month[month] * in_view(loan, month)

    for month, row in metrics.by_month(y, curves)[RATES].iterrows():
        sides = [[], [], [], []]
        for loan, risk in zip(loans, curves[:, month - 1], strict=True):
            is_control = fate(loan) != "default" or loan.duration > month
            sides[is_control].append((risk, weight(loan, month, stands_for)))
            sides[2 + is_control].append((risk, loan.weight * in_view(loan, month)))
        brier = sum(w * (1 - p) ** 2 for p, w in sides[0]) + sum(w * p**2 for p, w in sides[1])
        assert_allclose(row, [*auc_and_ks(*sides[:2]), brier, *auc_and_ks(*sides[2:])], atol=1e-12)

    some_left = any(fate(loan) in exits[1:] and loan.duration < MONTHS for loan in loans)
    for_entry = {month: 1 / share if some_left else 1 for month, share in entered.items()}
    sums = {"harrell": 0, "uno": 0, "cause_specific": 0}
    for (case, risk), (other, other_risk) in product(
        zip(loans, curves[:, 0], strict=True), repeat=2
    ):
        month = case.duration
        if fate(case) != "default" or month > MONTHS:
            continue
        if fate(other) != "default" or other.duration > month:
            pair = np.array([agreement(risk, other_risk), 1])
            sums["harrell"] += (
                pair * weight(case, month, for_entry) * weight(other, month, for_entry)
            )
            sums["uno"] += pair * weight(case, month, stands_for) * weight(other, month, stands_for)
            sums["cause_specific"] += pair * case.weight * other.weight * in_view(other, month)
    for method, pairs in sums.items():
        if np.any(pairs):
            ours = metrics.concordance(y, curves[:, 0], MONTHS, method)
            assert ours == pytest.approx(pairs[0] / pairs[1])


def whole_book(loans, random):
    """Safe loans prepay sooner, so those that left unseen are unlike those that were seen."""
    x, months = random.normal(size=loans), np.arange(1, HORIZON + 1)
    hazards = 0.012 * np.exp(0.8 * x.clip(-3, 3)), 0.04 * np.exp(-0.7 * x.clip(-3, 3))
    default, prepayment = (random.geometric(hazard) for hazard in hazards)
    term = random.choice([12, 36], loans, p=[0.2, 0.8])
    duration = np.minimum.reduce([default, prepayment, term, random.integers(10, 45, loans)])
    event = np.select([default == duration, prepayment == duration], [1, 2])
    stays = ((1 - hazards[0]) * (1 - hazards[1]))[:, None]
    ended = (1 - stays ** np.minimum(months, term[:, None])) / (1 - stays)
    cif = np.stack([hazards[0][:, None] * ended, (1 - hazards[0][:, None] - stays) * ended], axis=1)
    return pd.DataFrame({"duration": duration, "event": event, "term": term}), cif


def partial_view(y, cif, random, effects=("entry", "gap", "weight")):
    y, kept = y.copy(), np.full(len(y), True)
    if "entry" in effects:
        y["entry"] = np.clip(random.integers(-3, 10, len(y)), 0, None)
        kept &= y["entry"] < y["duration"]
    if "gap" in effects:
        y["gap_1_from"] = random.integers(2, 25, len(y))
        y["gap_1_to"] = y["gap_1_from"] + 3
    if "weight" in effects:
        y["weight"] = np.where(y["event"] == 1, 1, random.choice([2, 5], len(y)))
        kept &= random.random(len(y)) * y["weight"] < 1
    return as_outcomes(y[kept]), cif[kept]


def estimates(y, cif):
    found = estimate_measures(y, cif[:, 0], "default")
    found["rate"] = metrics.observed_incidence(y, HORIZON).iloc[-1].rename({"rate": "value"})
    return found


@pytest.fixture(scope="module")
def truth():
    y, cif = whole_book(150_000, np.random.default_rng(0))
    return y, cif, {name: estimate.value for name, estimate in estimates(y, cif).items()}


@pytest.mark.slow
@pytest.mark.parametrize("effects", [["entry"], ["gap"], ["weight"], ["entry", "gap", "weight"]])
def test_a_partial_view_gives_the_figures_of_the_whole_book(truth, effects):
    *whole, values = truth
    y, cif = partial_view(*whole, np.random.default_rng(1), effects)
    found = estimates(y, cif)
    # This one is R's, in which a month counts by its pairs in view, so late entry shifts it.
    assert abs(found.pop("c_index_cause_specific").value - values["c_index_cause_specific"]) < 0.015
    for name, estimate in found.items():
        assert abs(estimate.value - values[name]) < 0.75 * (estimate.high - estimate.low), name
    assert metrics.concordance(y, cif[:, 0, -1], HORIZON) == pytest.approx(
        values["c_index"], abs=0.005
    )
    table = tables.predicted_and_observed(y, cif).query("month == @HORIZON")
    assert_allclose(table["predicted"], whole[1][..., -1].mean(axis=0), rtol=0.01)
    assert_allclose(table["observed"], table["predicted"], rtol=0.03)


@pytest.mark.slow
def test_intervals_cover_and_tests_keep_their_level(truth):
    random, covered, alarms = np.random.default_rng(2), [], []
    for _ in range(200):
        y, cif = partial_view(*whole_book(5000, random), random)
        covered.append({n: e.low <= truth[2][n] <= e.high for n, e in estimates(y, cif).items()})
        groups = random.choice(3, len(y), p=[0.2, 0.3, 0.5])
        noisy = np.log(cif[:, 0, -1]) + random.normal(0, 0.5, (2, len(y)))
        tests = metrics.gray_test(y, groups, HORIZON), metrics.delong_test(y, *noisy, HORIZON)
        alarms.append([test.p_value < 0.05 for test in tests])
    coverage = pd.DataFrame(covered).mean()
    assert coverage.between(0.91, 0.99).all(), coverage
    assert_allclose(np.mean(alarms, axis=0), 0.05, atol=0.03)


@pytest.fixture(scope="module")
def sample():
    random = np.random.default_rng(3)
    return partial_view(*whole_book(3000, random), random)


def test_influence_is_the_change_from_a_little_more_weight(sample):
    y, cif = sample
    names = ["c_index_cause_specific", "auc", "integrated_brier"]
    before = estimate_measures(y, cif[:, 0], "default", names)
    for loan in range(25):
        heavier = replace(y, weight=y.weight * (1 + 1e-5 * (np.arange(len(y)) == loan)))
        for name, after in estimate_measures(heavier, cif[:, 0], "default", names).items():
            change = (after.value - before[name].value) / 1e-5
            assert abs(change - before[name].influence[loan]) < 0.001 * before[name].se


def test_the_bootstrap_agrees_with_the_c_index_and_its_error(sample):
    y, cif = sample
    risk = cif[:, 0, -1].round(2)
    c_index = metrics.concordance_interval(y, risk, HORIZON)
    values, replicates = bootstrap_concordance(y, [risk, -risk], HORIZON, "default", 600, 0)
    assert_allclose(values, [c_index.value, 1 - c_index.value])
    assert replicates[0].std() == pytest.approx(c_index.se, rel=0.1)


def test_a_replicate_is_the_c_index_of_the_loans_drawn_with_their_weights():
    random = np.random.default_rng(4)
    y, cif = partial_view(*whole_book(600, random), random, ["weight"])
    replicates = bootstrap_concordance(y, [cif[:, 0, -1]], HORIZON, "default", 3, 0)[1][0]
    for replicate, counts in zip(replicates, next(resample_counts(len(y), 3, 0)).T, strict=True):
        drawn = replace(y, weight=y.weight * counts)
        assert replicate == pytest.approx(metrics.concordance(drawn, cif[:, 0, -1], HORIZON))


def test_grays_test_with_nearly_equal_weights_is_close_to_the_usual_one():
    random = np.random.default_rng(5)
    y, cif = whole_book(6000, random)
    groups = np.digitize(np.log(cif[:, 0, -1]) + random.normal(0, 8, len(y)), [-6, 2])
    usual = metrics.gray_test(y, groups)
    robust = metrics.gray_test(y.assign(weight=random.uniform(1, 1.001, len(y))), groups)
    assert usual.p_value < 0.05
    assert (robust.statistic, robust.df) == (pytest.approx(usual.statistic, rel=0.05), 2)


def test_a_month_with_no_loan_in_view_is_not_taken_for_one_without_defaults():
    y = {"duration": [1, 3, 3, 3], "event": [1, 1, 0, 0], "gap_1_from": 2, "gap_1_to": 2}
    curves = np.full((4, 3), 0.5)
    assert_allclose(metrics.aalen_johansen(y)[0], [0.25, np.nan, np.nan])
    table = metrics.by_month(y, curves)
    assert_allclose(table["brier"], [0.25, np.nan, 0.25])
    assert table["gap"].tolist() == ["", "No loan was observed.", ""]
    assert metrics.integrated_brier(y, curves) == pytest.approx(0.25)
    assert metrics.integrated_brier_interval(y, curves).value == pytest.approx(0.25)
    with pytest.raises(InputError, match="No loan was in view in months 1 to 2"):
        metrics.integrated_brier({"duration": [3, 4], "event": 1, "entry": 2}, curves[:2, :2])
