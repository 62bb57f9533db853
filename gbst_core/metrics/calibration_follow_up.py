"""For how long each loan's default could have been seen.

On a young book the date of issue decides both how long a loan is followed and how risky it is.
One censoring curve for all loans would let the old vintages speak for the young ones.
"""

import numpy as np

from gbst_core.metrics.life_table import life_table
from gbst_core.outcomes import Outcomes


def follow_up(
    outcomes: Outcomes, horizon: int, issued: np.ndarray | None, groups: np.ndarray
) -> np.ndarray:
    """(loans, months): the chance of not being censored before the month; 1 without censoring.

    It is the reverse Kaplan-Meier curve of the loan's month of issue, or for an undated loan that
    of its group (codes from 0). Where only the tape's date censors, it is 1 until then and 0 after.
    """
    in_view = np.ones((len(outcomes), horizon))
    if not outcomes.censored.any():
        return in_view
    dated = np.zeros(len(outcomes), bool) if issued is None else ~np.isnat(issued)
    strata = -1 - np.asarray(groups, dtype=np.int64)
    if issued is not None and dated.any():
        strata[dated] = (issued[dated] - issued[dated].min()).astype(np.int64)
    order = np.argsort(strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        in_view[rows] = life_table(outcomes[rows], horizon).followed
    if (dated & outcomes.censored).any():
        # A small vintage whose loans have all ended shows no censoring, yet the tape stops.
        tape_end = (strata + outcomes.last_month)[dated & ~outcomes.matured].max()
        in_view[dated] *= np.arange(1, horizon + 1) <= (tape_end - strata[dated])[:, None]
    return in_view
