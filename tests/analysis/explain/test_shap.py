"""Importance by month against a simulated truth, and one loan's steps against its prediction."""

import numpy as np
import pytest

from gbst_core.analysis.explain.charts import (
    waterfall_chart,
)
from gbst_core.analysis.explain.shap import (
    ExplainedLoans,
    describe_timing,
    early_and_late,
    explain_rows,
    find_loan,
    loan_over_time,
    loan_waterfall,
    monthly_shares,
)
from gbst_core.errors import InputError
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


def test_a_loans_waterfall_ends_at_its_prediction(book, model, cif):
    rows = np.array([find_loan(book, " L7 ")])
    loan = ExplainedLoans(rows, explain_rows(model, book, rows))
    steps = loan_waterfall(book, loan, 9, "prepayment")
    ends = waterfall_chart(steps, "Base", "Loan", 9, "prepayment").data[-1].x
    assert ends[1] == pytest.approx(100 * cif[7, 1, 8])
    over_time = loan_over_time(loan, "prepayment", most=2)
    assert over_time.loc[9].sum() == pytest.approx(steps.end - steps.start)
    with pytest.raises(InputError, match="'nobody' is not in this portfolio"):
        find_loan(book, "nobody")
