"""How the metrics treat running, prepaid and matured loans: worked examples and a simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import brier_score_loss, roc_auc_score

from gbst_core import InputError, aalen_johansen, metrics


def loans(*rows):
    return pd.DataFrame(rows, columns=["duration", "event", "term"][: len(rows[0])])


def simulate(n, random, censored=True):
    risk = random.normal(size=n)
    term = random.choice([6, 36], n)
    default = random.geometric(1 / (1 + np.exp(3.2 - 0.8 * risk)))
    prepay = random.geometric(0.03, n)
    seen = random.integers(2, 30, n) if censored else np.full(n, 99)
    duration = np.minimum.reduce([default, prepay, term, seen])
    event = np.select([default == duration, (prepay == duration) & (prepay < term)], [1, 2], 0)
    return pd.DataFrame({"duration": duration, "event": event, "term": term}), risk


def test_prepaid_and_matured_loans_never_default_but_a_running_one_may():
    risk = [0.5, 0.9, 0.1]
    assert metrics.concordance(loans((5, 1, 36), (2, 2, 36), (9, 0, 36)), risk, 6) == 0.5
    assert metrics.concordance(loans((5, 1, 36), (2, 0, 2), (9, 0, 36)), risk, 6) == 0.5
    assert metrics.concordance(loans((5, 1, 36), (2, 0, 36), (9, 0, 36)), risk, 6) == 1
    assert metrics.concordance(loans((5, 1, 36), (5, 0, 36), (9, 0, 36)), risk, 6) == 0.5


def test_without_censoring_the_observed_rate_is_a_share_of_all_loans():
    y = loans((2, 0, 2), (2, 0, 2), (1, 2, 4), (3, 1, 4), (4, 0, 4))
    assert_allclose(aalen_johansen(y, 6), [[0, 0, 0.2, 0.2, 0.2, 0.2], [0.2] * 6])
    assert aalen_johansen(y).shape == (2, 4)


def test_no_figure_is_given_for_months_that_nobody_was_seen_in():
    y = loans((1, 1), (1, 0), (2, 2))
    assert_allclose(aalen_johansen(y, 3)[0], [1 / 3, 1 / 3, np.nan])
    table = metrics.by_month(y, np.full((3, 3), 0.2))
    assert table.loc[3, ["auc", "ks", "brier"]].isna().all()
    assert table.loc[3, "gap"] == "No loan was observed."
    with pytest.raises(InputError, match="beyond month 2"):
        metrics.integrated_brier(y, np.full((3, 3), 0.2))


def test_a_month_without_defaults_is_a_gap_and_the_last_month_is_scorable():
    table = metrics.by_month(loans((2, 1), (3, 0), (3, 0)), np.tile([[0.3], [0.2], [0.1]], 3))
    assert_allclose(table["auc"], [np.nan, 1, 1])
    assert_allclose(table["auc_at_risk"], [np.nan, 1, np.nan])
    assert table.loc[1, "gap"] == "No loan had defaulted yet."
    assert table.loc[3, "gap_at_risk"] == "No loan defaulted."


def test_one_period_figures_are_those_of_a_classifier():
    random = np.random.default_rng(0)
    risk = random.random(500).round(1)
    bad = random.random(500) < risk
    y = pd.DataFrame({"duration": 1, "event": bad.astype(int)})
    row = metrics.by_month(y, risk[:, None]).loc[1]
    assert_allclose([row.auc, metrics.concordance(y, risk, 1)], roc_auc_score(bad, risk))
    assert_allclose(row.ks, stats.ks_2samp(risk[bad], risk[~bad], method="asymp").statistic)
    assert_allclose(row.brier, brier_score_loss(bad, risk))
    wilson = stats.binomtest(bad.sum(), 500).proportion_ci(method="wilson")
    assert_allclose(metrics.observed_incidence(y).loc[1, ["low", "high"]], wilson)


@pytest.mark.slow
def test_censoring_does_not_bias_the_weighted_figures_when_short_loans_mature():
    """The same loans, with and without censoring. Half of them mature in month 6."""
    figures = []
    for censored in (True, False):
        y, risk = simulate(100_000, np.random.default_rng(1), censored)
        month = metrics.by_month(y, np.tile(stats.norm.cdf(risk)[:, None], 20)).loc[20]
        uno = metrics.concordance(y, risk, 20, "uno")
        figures.append([*aalen_johansen(y)[:, 19], month.auc, month.brier, uno])
    assert_allclose(*figures, atol=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["harrell", "uno"])
def test_the_95_percent_intervals_cover_the_truth_about_that_often(method):
    random = np.random.default_rng(2)
    y, risk = simulate(200_000, random)
    true_c, true_rate = metrics.concordance(y, risk, 18, method), aalen_johansen(y)[0, 17]
    covered = []
    for _ in range(400):
        y, risk = simulate(400, random)
        c = metrics.concordance_interval(y, risk, 18, method)
        rate = metrics.observed_incidence(y, 18).loc[18]
        covered.append([c.low <= true_c <= c.high, rate.low <= true_rate <= rate.high])
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.03)
