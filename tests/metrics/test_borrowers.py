"""Intervals and tests where rows share borrowers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gbst_core import metrics
from gbst_core.metrics.kernels import bootstrap_concordance
from gbst_core.outcomes import as_outcomes
from tests.simulated.histories import snapshots_of


def test_copies_of_a_borrowers_row_add_no_precision():
    random = np.random.default_rng(0)
    risk = random.random(400)
    y = pd.DataFrame({"duration": random.integers(1, 9, 400), "event": random.random(400) < risk})
    y["borrower"], curves = np.arange(400), risk[:, None] * np.linspace(0.1, 0.6, 6)

    def errors(rows):
        loans, arm = y.iloc[rows], rows % 3
        return [
            metrics.auc_interval(loans, risk[rows], 6).se,
            metrics.ks_interval(loans, risk[rows], 6).se,
            metrics.h_measure_interval(loans, risk[rows], 6).se,
            metrics.concordance_interval(loans, risk[rows], 6).se,
            metrics.integrated_brier_interval(loans, curves[rows]).se,
            metrics.observed_incidence(loans, 6)["variance"].iloc[-1],
            metrics.gray_test(loans, arm, 6).statistic,
            bootstrap_concordance(loans, [risk[rows]], 6, "default", 50, 0)[1].std(),
        ]

    # DeLong's n - 1 counts rows.
    assert errors(random.permutation(2000) % 400) == pytest.approx(
        errors(np.arange(400)), rel=0.005
    )


def test_the_variance_of_a_rate_is_that_of_its_borrowers_totals():
    random = np.random.default_rng(1)
    y = pd.DataFrame({"duration": 1, "borrower": random.integers(60, size=300)})
    y["event"] = random.random(300) < y["borrower"] / 60
    totals = (y["event"] - y["event"].mean()).groupby(y["borrower"]).sum()
    variance = metrics.observed_incidence(y)["variance"].item()
    assert variance == pytest.approx((totals**2).sum() / 300**2)


@pytest.mark.slow
def test_intervals_of_snapshots_cover_by_borrower_and_not_by_row():
    book = snapshots_of()
    whole = as_outcomes(book.outcomes)
    risk = (
        book.features["arrears_days"] - book.features["credit_score"].fillna(680) / 5
    ).to_numpy()
    auc, rate = (
        metrics.auc_interval(whole, risk, 12).value,
        metrics.aalen_johansen(whole, 12)[0, -1],
    )
    rows_of = list(pd.Series(whole.groups).groupby(whole.groups).indices.values())
    random, covered = np.random.default_rng(0), []
    for _ in range(100):
        drawn = [rows_of[borrower] for borrower in random.integers(len(rows_of), size=600)]
        rows, borrower = np.concatenate(drawn), np.repeat(np.arange(600), [*map(len, drawn)])
        for ids in (borrower, np.full(len(rows), -1)):
            y = replace(whole[rows], borrower=ids)
            found = metrics.auc_interval(y, risk[rows], 12)
            low, high = metrics.observed_incidence(y, 12)[["low", "high"]].iloc[-1]
            covered.append((found.low <= auc <= found.high, low <= rate <= high))
    by_borrower, by_row = np.reshape(covered, (100, 2, 2)).mean(axis=0)
    assert (by_borrower >= 0.89).all()
    assert (by_row < 0.7).all()
