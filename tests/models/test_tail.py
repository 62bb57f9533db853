"""Hazards past the horizon, against the truth of simulations and against a naive count."""

import numpy as np
import pytest

from gbst_core.models.hazards import shift_to_age
from gbst_core.models.tail import Tail, poisson_regression
from gbst_core.outcomes import as_outcomes

HORIZON, LOANS = 12, 30_000
MONTH = np.arange(1, 61)


def simulate(hazards, term, seen, seed=0):
    """Draw outcomes from conditional hazards (loans, 2, 60), each loan seen for `seen` months."""
    draws = np.random.default_rng(seed).random(hazards.shape) < hazards
    last = np.minimum(term, seen)
    draws &= (last[:, None] >= MONTH)[:, None]
    draws[:, 1] &= term[:, None] > MONTH
    events = np.where(draws[:, 0], 1, 2 * draws[:, 1])
    first = (events > 0).argmax(axis=1)
    event = events[np.arange(len(term)), first]
    return {"duration": np.where(event, first + 1, last), "event": event, "term": term}


def book(default_by_month, terms=(60,)):
    random = np.random.default_rng(1)
    risk, term = random.lognormal(0, 0.5, LOANS), random.choice(terms, LOANS).astype(float)
    prepayment = 0.005 * np.exp(1.5 * np.minimum(MONTH / term[:, None], 1))
    return np.stack([0.004 * risk[:, None] * default_by_month, prepayment], axis=1), term


def learned(hazards, term, outcomes):
    tail = Tail.learn(hazards[:, :, :HORIZON], as_outcomes(outcomes))
    return tail, tail.ahead(hazards[:, :, :HORIZON].copy(), term, np.zeros(LOANS, int), 60)


def test_a_rate_reset_past_the_horizon_is_learned_and_held_past_the_last_month_seen():
    hazards, term = book(np.where(MONTH > 24, 2.5, 1))
    seen = np.random.default_rng(2).integers(1, 49, LOANS)
    tail, ahead = learned(hazards, term, simulate(hazards, term, seen))
    assert tail.last_month == 48
    assert np.array_equal(ahead[:, :, :HORIZON], hazards[:, :, :HORIZON])
    for months in (slice(12, 21), slice(27, 48), slice(48, 60)):
        assert ahead[:, 0, months].mean() == pytest.approx(hazards[:, 0, months].mean(), rel=0.17)


def test_short_loans_teach_how_prepayment_rises_towards_the_term_of_young_long_ones():
    hazards, term = book(1.0 + 0 * MONTH, terms=(36, 60))
    _, ahead = learned(hazards, term, simulate(hazards, term, np.where(term == 60, 12, 36)))
    true, level = (
        hazards[term == 60, 1, 48:].mean(),
        shift_to_age(hazards[..., :HORIZON], 0 * term.astype(int), 60),
    )
    assert level[term == 60, 1, 48:].mean() < 0.35 * true
    assert ahead[term == 60, 1, 48:].mean() == pytest.approx(true, rel=0.3)


def test_late_entry_and_sampling_weights_leave_the_level_right():
    hazards, term = book(np.where(MONTH > HORIZON, 0.5, 1))
    outcomes, random = simulate(hazards, term, term), np.random.default_rng(3)
    outcomes["entry"] = np.minimum(random.integers(0, 40, LOANS), outcomes["duration"])
    outcomes["weight"] = np.where(outcomes["event"] == 1, 1, 4 * (random.random(LOANS) < 0.25))
    _, ahead = learned(hazards, term, outcomes)
    assert ahead[:, 0, 18:].mean() == pytest.approx(hazards[:, 0, 18:].mean(), rel=0.1)


def test_nothing_is_learned_from_a_handful_and_a_record_is_checked():
    hazards, term = book(1.0 + 0 * MONTH)
    outcomes = simulate(hazards, term, np.where(np.arange(LOANS) < 20, 60, HORIZON))
    assert Tail.learn(hazards[:, :, :HORIZON], as_outcomes(outcomes)) is None
    saved = learned(hazards, term, simulate(hazards, term, term))[0].to_dict()
    assert Tail.from_dict(saved, 2).to_dict() == saved
    with pytest.raises(ValueError, match="impossible"):
        Tail.from_dict(saved | {"slope": [0, float("nan")]}, 2)


def test_the_regression_equals_scikit_learns():
    from sklearn.linear_model import PoissonRegressor

    random = np.random.default_rng(0)
    design, expected = random.normal(size=(200, 3)), random.uniform(1, 9, 200)
    events = random.poisson(expected * np.exp(design @ [0.5, -0.2, 0]))
    peer = PoissonRegressor(alpha=25 / expected.sum(), fit_intercept=False, tol=1e-10)
    peer.fit(design, events / expected, sample_weight=expected)
    assert poisson_regression(design, events, expected, np.full(3, 0.2)) == pytest.approx(
        peer.coef_, abs=1e-6
    )
