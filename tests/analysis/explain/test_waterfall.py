"""One loan's steps, against the model's own prediction."""

import numpy as np
import pytest

from gbst_core.analysis.explain.charts import (
    waterfall_chart,
)
from gbst_core.analysis.explain.shap import ExplainedLoans, explain_rows
from gbst_core.analysis.explain.waterfall import find_loan, loan_over_time, loan_waterfall
from gbst_core.errors import InputError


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
