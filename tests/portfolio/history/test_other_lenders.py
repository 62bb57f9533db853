"""Histories as other lenders spell them, against the states that they were made from."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import read_history
from tests.portfolio.history.small import TRUTH, long_table, states, with_days
from tests.portfolio.tapes import said

BEHIND = long_table()["behind"]


@pytest.mark.parametrize("nothing", ["", "-"])
def test_blank_arrears_are_none_where_the_file_never_writes_a_zero(write, nothing):
    history = read_history(write(with_days().replace({"dpd": {0: nothing}})))
    assert states(history) == TRUTH
    assert said(history.warnings, "a blank was taken as not late")


def test_arrears_that_are_missing_from_the_last_month_get_a_warning(write):
    table = with_days()
    table["dpd"] = table["dpd"].mask(table["report_date"] > "2023-06")
    assert said(read_history(write(table)).warnings, "4 loans have no 'dpd' in their latest row")
