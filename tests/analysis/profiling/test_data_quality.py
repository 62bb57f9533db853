"""The table of features, against plain counts and simulated truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from gbst_core import metrics
from gbst_core.analysis.profiling.data_quality import (
    CHANCE,
    GiniEstimator,
    data_quality,
    sentinel_numbers,
)
from gbst_core.outcomes import as_outcomes

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("values", "suspected"),
    [
        ([-1, 1, 2, 3, 4, 5], [-1]),
        ([*range(300, 851), 9999], [9999]),
        ([*range(18, 76), *[99] * 5], [99]),
        ([*range(60), 998, 998, 999, 999], [998, 999]),
        ([*RANDOM.normal(size=99), -999, -999], [-999]),
        ([0, 1, 9] * 9, [9]),
        ([*RANDOM.lognormal(11, 1, 2000).round(), *[99999] * 60], [99999]),
        ([*range(-2, 9)] * 9, []),
        ([-1, 0, 1] * 9, []),
        ([-1, 1] * 9, []),
        ([*range(100)] * 9, []),
        ([*range(1000)] * 9, []),
        ([*np.linspace(-1, 3, 41), -1, -1], []),
        ([199, 249, 299, 999] * 9, []),
        ([0] * 500 + [1, 2, 3, 9, 9], []),
        ([*range(500, 20_000, 25), 999, 9999, 9999], []),
    ],
)
def test_sentinels_are_found_and_ordinary_values_are_not(values, suspected):
    distinct, counts = np.unique(np.array(values, dtype=float), return_counts=True)
    assert distinct[sentinel_numbers(distinct, counts)].tolist() == suspected


def test_strength_is_fooled_by_neither_many_values_nor_censoring():
    random, loans = np.random.default_rng(2), 12_000
    score, seen = random.normal(size=loans), random.integers(2, 40, loans)
    default = random.geometric(1 / (1 + np.exp(4.5 - 0.8 * score)))
    y = as_outcomes({"duration": np.minimum(default, seen), "event": 1 * (default <= seen)})
    estimator = GiniEstimator.of(y)
    true = 2 * metrics.concordance(y, score, estimator.horizon) - 1
    for column in (score, -score, pd.Categorical(score.round(1).astype(str))):
        assert estimator.gini(pd.Series(column)) == (pytest.approx(true, abs=0.03), "Strong")
    # Young loans have had fewer defaults, but are no safer.
    for column in (seen.astype(float), pd.Categorical(random.integers(0, 3000, loans).astype(str))):
        assert estimator.gini(pd.Series(column))[1] == CHANCE


def test_the_quality_table_counts_every_loan_and_says_what_is_sampled(book, monkeypatch):
    features = pd.DataFrame(
        {
            "n": np.tile([-1, 2, 2, 7, np.nan], 400),
            "t": pd.Categorical(np.tile(["NA", "NA", "Unknown", None], 500)),
            "empty": np.nan,
        }
    )
    monkeypatch.setattr("gbst_core.analysis.profiling.data_quality.SAMPLE_SIZE", 1500)
    quality = data_quality(replace(book, features=features))
    n, t, empty = (row[1:] for row in quality.table.to_numpy().tolist())
    assert n[:7] == ["Whole number", pytest.approx(0.2), 3, -1, 7, "2 (40.0%)", "-1 (20.0%)"]
    assert t[:3] + t[5:7] == ["Text", 0.25, 2, "NA (50.0%)", "Unknown (25.0%)"]
    assert (empty[1:3], empty[-2:]) == ([1, 0], [0, CHANCE])
    assert "sample of 1,500 of the 2,000" in quality.notes[-1]
    for outcomes, reason in ((None, "no outcomes"), (book.outcomes.assign(event=0), "25 defaults")):
        unmeasured = data_quality(replace(book, outcomes=outcomes))
        assert "gini" not in unmeasured.table
        assert reason in unmeasured.notes[0]


def test_the_commonest_number_is_short_enough_for_its_cell(book):
    features = book.features[[]].assign(share=1 / 3, amount=1234567.891)
    table = data_quality(replace(book, features=features, outcomes=None)).table
    assert list(table["commonest"]) == ["0.333333 (100.0%)", "1234567.89 (100.0%)"]


def test_strength_follows_the_weights_and_the_months_observed(book):
    random = np.random.default_rng(0)
    real, sampled = random.integers(0, 2, (2, 40_000))
    duration = random.geometric(0.01 * (1 + real))
    event = (duration <= 24).astype(int)
    # One column only marks the loans that entered late, and one those that were sampled thinly.
    entry = 12 * random.integers(0, 2, 40_000)
    weight = np.where((event == 0) & (sampled == 1), 4, 1)
    kept = (duration > entry) & (random.random(40_000) * weight < 1)
    features = pd.DataFrame({"real": real, "sampled": sampled, "late": entry}, dtype=float)
    outcomes = pd.DataFrame({"duration": np.minimum(duration, 24), "event": event})

    def strengths(outcomes):
        loans = replace(book, features=features[kept], outcomes=outcomes[kept])
        return data_quality(loans).table["strength"].tolist()

    assert CHANCE not in strengths(outcomes)
    assert strengths(outcomes.assign(entry=entry, weight=weight)) == ["Medium", CHANCE, CHANCE]
