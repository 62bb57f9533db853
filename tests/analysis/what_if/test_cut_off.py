"""Cut-offs and swap sets, against a simulated truth."""

import numpy as np
import pytest

from gbst_core.analysis.what_if.cut_off import Ranking, SwapSets
from gbst_core.outcomes import Outcomes, as_outcomes
from tests.simulated.books import simulate_book, true_cif


@pytest.fixture(scope="module")
def truth():
    book = simulate_book(20_000, issue_months=36, as_of=38)
    return Ranking(as_outcomes(book.outcomes), true_cif(book, 24)[:, 0, -1], 24)


def test_observed_meets_the_truth_where_counting_running_loans_as_good_does_not(truth):
    curve = truth.curve((0.3, 0.8, 1.0))
    assert curve["loans"].tolist() == [6000, 16_000, 20_000]
    assert (abs(curve["observed"] - curve["expected"]) < curve["high"] - curve["low"]).all()
    naive = ((truth.outcomes.event == 1) & (truth.outcomes.duration <= 24)).mean()
    assert naive < curve["low"].iloc[-1] - 0.03


def test_ties_are_not_broken_in_file_order_and_swap_nothing():
    defaults_last = Outcomes(np.ones(1000, int), np.repeat([0, 1], 500), np.full(1000, np.inf))
    flat = Ranking(defaults_last, np.full(1000, 0.5), 1)
    decision = flat.decide(0.5)
    assert (decision.tied, decision.tied_approved) == (1000, 500)
    assert flat.default_rates(decision.approved).observed == pytest.approx(0.5, abs=0.05)
    assert flat.decide(1.0).tied == 0
    swap = SwapSets(flat, Ranking(defaults_last, np.full(1000, 0.2), 1), 0.5)
    assert swap.finding("A", "B") == "A and B approve the same loans."
    assert swap.loans(np.arange(1000)).empty


def test_the_better_model_swaps_in_better_loans(truth):
    noise = Ranking(truth.outcomes, np.random.default_rng(1).random(20_000), 24)
    swap = SwapSets(truth, noise, 0.7)
    assert swap.groups["Swapped in"].loans == swap.groups["Swapped out"].loans
    assert "Truth chooses better" in swap.finding("Truth", "Noise")
    loans = swap.loans(np.arange(20_000))
    unknown = truth.outcomes.censored & (truth.outcomes.duration < 24)
    assert ((loans["outcome"] == "not observed so long") == unknown[loans["id"]]).all()
