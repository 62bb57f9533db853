"""A small history whose states are known, and ways to look at what was read."""

import numpy as np
import pandas as pd

from gbst_core.portfolio.history.rows import STATES

MONTHS = [f"2023-{month:02}" for month in range(1, 7)]
BEHIND = {
    "A1": [0, 0, 0, 0, 0, 0],
    "A2": [0, 1, 2, 3, 4, 5],
    "A3": [0, 0, 1, 2, 0, 0],
    "A4": [0, 1, 0, 0, 0, 1],
}
TRUTH = {
    loan: [("current", "30-59", "60-89", "default")[min(k, 3)] for k in behind]
    for loan, behind in BEHIND.items()
}


def long_table():
    return pd.DataFrame(
        [
            (loan, f"{MONTHS[age]}-28", age + 1, behind, 1000.5 * int(loan[1]) - 100 * age)
            for loan, months in BEHIND.items()
            for age, behind in enumerate(months)
        ],
        columns=["loan_id", "report_date", "mob", "behind", "balance"],
    )


def with_days():
    table = long_table()
    return table.assign(dpd=30 * table.pop("behind")).drop(columns="mob")


def states(history):
    """Each loan's states in order."""
    names = pd.Series(np.array(STATES)[history.rows["state"]])
    return names.groupby(history.ids[history.rows["loan"]].to_numpy()).agg(list).to_dict()


def assert_same_rows(one, other):
    assert one.ids.tolist() == other.ids.tolist()
    pd.testing.assert_frame_equal(*(h.rows.drop(columns="position") for h in (one, other)))
