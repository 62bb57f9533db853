"""Gray's test beyond R's pins: its size, a special case, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from gbst_core.errors import InputError
from gbst_core.metrics import gray_test


@pytest.mark.slow
def test_equal_default_curves_are_rejected_one_time_in_twenty_whatever_the_prepayment():
    random, group, rejected = np.random.default_rng(0), np.arange(600) % 3, []
    for _ in range(600):
        event = np.where(random.random(600) < 0.25, 1, 2)
        month = random.geometric(np.where(event == 1, 0.1, 0.03 + 0.03 * group))
        seen = random.integers(3, 30 - 5 * group)
        y = {"duration": np.minimum(month, seen), "event": event * (month <= seen)}
        rejected.append(gray_test(y, group).p_value < 0.05)
    assert 0.03 <= np.mean(rejected) <= 0.07


def test_one_period_gives_the_chi_squared_test_of_a_table():
    random = np.random.default_rng(1)
    group, event = random.integers(0, 4, 500), (random.random(500) < 0.3).astype(int)
    ours = gray_test({"duration": 1, "event": event}, group)
    pearson = chi2_contingency(pd.crosstab(group, event))
    assert (ours.statistic, ours.df) == (pytest.approx(pearson.statistic * 499 / 500), 3)


def test_a_group_that_is_gone_before_the_first_default_adds_nothing():
    y = pd.DataFrame({"duration": [2, 3, 5, 4, 6, 6, 1], "event": [1, 1, 0, 1, 0, 0, 0]})
    ours, without = gray_test(y, list("aaabbbc")), gray_test(y[:6], list("aaabbb"))
    assert (ours.statistic, ours.df) == (pytest.approx(without.statistic), 1)


@pytest.mark.parametrize(
    ("event", "groups", "message"),
    [
        ([0, 0, 2], list("aab"), "there is none"),
        ([0, 0, 1], list("aab"), "on book together"),
        ([1, 0, 1], list("aaa"), "2 to 100 groups"),
        ([1, 0, 1], ["a", None, "b"], "row 2"),
        ([1, 0, 1], list("ab"), "each of the 3 loans"),
    ],
)
def test_what_cannot_be_tested_says_why(event, groups, message):
    with pytest.raises(InputError, match=message):
        gray_test({"duration": [1, 2, 3], "event": event}, groups)
