"""Which pairs of loans a C-index compares, and with what weight."""

from typing import NamedTuple

import numpy as np

from gbst_core.metrics.censoring import entered, life_table, sampling_weights
from gbst_core.outcomes import Outcomes


class Pairs(NamedTuple):
    """Rows that are each compared with every row of a later `time`.

    A pair weighs the earlier row's `as_case` times the later one's `as_control`. An event in month
    t has the time 2t, and a loan that came through that month 2t + 1.
    """

    loan: np.ndarray
    time: np.ndarray
    as_case: np.ndarray
    as_control: np.ndarray

    @property
    def rounding(self) -> float:
        """The total weight that may be left over where all the pairs cancel."""
        return float(1e-12 * self.as_case.sum() * -self.as_control[self.as_control < 0].sum())


def comparable_pairs(outcomes: Outcomes, horizon: int, method: str, code: int) -> list[Pairs]:
    """Return each event's pairs with the loans in view, and with those that had left otherwise."""
    spells, loan = outcomes.spells()
    last, is_event, weight = (
        spells.last_month,
        spells.event == code,
        sampling_weights(outcomes)[loan],
    )
    month, is_case = np.minimum(last, horizon) - 1, is_event & (last <= horizon)
    time, as_case = 2 * last + ~is_event, is_case * weight
    left = ~is_event & ~spells.censored & (last < horizon)
    if method == "harrell" and not spells.has_late_entry:
        return [Pairs(loan, np.where(left, 2 * horizon + 1, time), as_case, weight)]
    if method == "uno":
        # One factor for seeing the case, and one for knowing the other loan's fate.
        stands_for = life_table(outcomes, horizon).weight[month]
        as_case = as_case * stands_for**2

    # A row of negative weight takes a spell out again for the events up to its entry.
    late = np.flatnonzero(spells.entry)
    in_view = Pairs(
        np.append(loan, loan[late]),
        np.append(time, 2 * spells.entry[late] + 1),
        np.append(as_case, np.zeros(len(late))),
        np.append(weight, -weight[late]),
    )
    if method == "cause_specific":
        return [in_view]

    if method == "uno":
        as_case, as_control = is_case * weight * stands_for, left * weight * stands_for
    else:
        # A loan that left also stands for those that left unseen, as others have entered since.
        share = entered(outcomes, horizon)[month]
        as_case, as_control = as_case * share, left * weight / share
    backwards, rows = 2 * (horizon - last) + 1 + is_case, is_case | left
    return [in_view, Pairs(loan[rows], backwards[rows], as_case[rows], as_control[rows])]
