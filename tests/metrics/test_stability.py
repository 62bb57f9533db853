"""The population stability index, against SciPy and worked examples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gbst_core.metrics import stability


def test_psi_is_the_symmetric_divergence():
    before, now = np.array([50, 30, 20]), np.array([80, 60, 60])
    expected = stats.entropy(before, now) + stats.entropy(now, before)
    assert stability.psi_terms(before, now).sum() == pytest.approx(expected)


def test_blanks_and_unseen_values_are_bins():
    before = pd.Series(["Rent"] * 6 + ["Own"] * 4, dtype="category")
    table = stability.count_in_bins(before, pd.Series(["RENT"] * 5 + ["Boat"] * 3 + [None] * 2))
    assert table.to_numpy().tolist() == [
        ["Rent", 6, 5],
        ["Own", 4, 0],
        ["(unseen)", 0, 3],
        ["(blank)", 0, 2],
    ]
    worked = 0.1 * np.log(1.2) + 0.35 * np.log(8) + 0.25 * np.log(6) + 0.15 * np.log(4)
    assert stability.psi_terms(table["before"].values, table["now"].values).sum() == pytest.approx(
        worked
    )


@pytest.mark.parametrize(
    ("before", "now"),
    [
        ([1.0] * 50, [0.0] * 50),
        ([np.nan] * 50, [1.0] * 50),
        (["a"] * 50, [None] * 50),
        (["a"] * 50, ["b"] * 50),
        ([*range(20), *[99] * 480], range(20)),
    ],
)
def test_a_whole_shift_is_large_and_finite(before, now):
    table = stability.count_in_bins(pd.Series(before), pd.Series(now))
    assert table[["before", "now"]].sum().tolist() == [len(before), len(now)]
    assert 1 < stability.psi_terms(table["before"].values, table["now"].values).sum() < 20
