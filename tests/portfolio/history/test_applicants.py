"""A second file with a row for each loan."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, read_history
from tests.portfolio.history.small import with_days
from tests.portfolio.tapes import said

APPLICANTS = """
    Loan ID;issue date;term;income;debt
    A2;03/12/2022;24;2.500;0,5
    A1;03/11/2022;36;1.250;1,25
    A9;25/12/2022;12;900;2,5
    A3;03/10/2022;48;3.750;3,5
"""


def test_applicants_keep_their_own_spelling_and_their_roles(write):
    table = with_days().assign(report_date=lambda t: t["report_date"].str[5:7] + "/28/2023")
    mapping = {"decimal": ".", "date_order": "month_first"}
    history = read_history(write(table), mapping, write(APPLICANTS, "applicants.csv"))
    latest = history.latest(["income", "months_on_book", "months_left"]).features
    np.testing.assert_array_equal(latest["income"], [1250, 2500, 3750, np.nan])
    np.testing.assert_array_equal(latest["months_on_book"], [7, 6, 8, 6])
    np.testing.assert_array_equal(latest["months_left"], [29, 18, 40, np.nan])
    assert said(history.notes, "3 loans matched, 1 did not, and 1 applicant had no history")
    assert said(history.warnings, "1 loan had no applicant (the first is 'A4' in row 20)")


def test_ids_match_without_their_leading_zeros(write):
    table = with_days().assign(loan_id=lambda t: "00" + t["loan_id"].str[1])
    applicants = pd.DataFrame({"loan_id": [4.0, 3, 2, 1, 1], "score": [40, 30, 20, 10, 99]})
    history = read_history(write(table), applicants=write(applicants, "applicants.csv"))
    assert history.latest(["score"]).features["score"].tolist() == [10, 20, 30, 40]
    assert said(history.warnings, "1 loan had several rows among the applicants")


@pytest.mark.parametrize(
    ("applicants", "message"),
    [
        ("loan_id,score\nB1,1\nB2,2\n", "No applicant matches a loan: 'loan_id' has 'A1'"),
        ("town,score\nLeeds,1\nYork,2\n", "no loan id in common"),
        ("loan_id;income\nA1;1.250\nA2;2.500\n", "Among the applicants: Column 'income'"),
        ("loan_id,score\n", "Among the applicants: The file has column names but no loans"),
        (with_days(), "Most loans have several rows among the applicants"),
    ],
)
def test_applicants_that_cannot_be_joined_are_refused(write, applicants, message):
    with pytest.raises(InputError, match=message):
        read_history(write(with_days()), applicants=write(applicants, "applicants.csv"))
