"""Importance by month, against a simulated truth."""

import numpy as np
import pytest

from gbst_core.analysis.explain.shap import (
    describe_timing,
    early_and_late,
    explain_rows,
    monthly_shares,
)
from gbst_core.models.shapley.contributions import Contributions


def test_early_and_late_drivers_are_told_apart(book, model):
    shares = monthly_shares(explain_rows(model, book, np.arange(300)))
    assert shares.sum().to_numpy() == pytest.approx(1)
    assert list(early_and_late(shares).index[[0, -1]]) == ["early", "late"]
    assert shares.loc["early", 1] > shares.loc["late", 1]
    assert "'early' fades most" in describe_timing(shares)


def test_a_month_is_not_credited_with_earlier_ones():
    values = np.array([[3.0, 3, 3], [1, 2, 2]]).reshape(1, 2, 1, 3)
    shares = monthly_shares(Contributions(["a", "b"], np.arange(1, 4), values[:, 0], values))
    np.testing.assert_allclose(shares.loc["a"], [0.75, 0, np.nan])
