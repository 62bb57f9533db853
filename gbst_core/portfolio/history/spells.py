"""Rows that run from a start to a stop, as a row for each of their months."""

import numpy as np

from gbst_core.portfolio.files import limits


def months_of_spells(
    loan: np.ndarray, start: np.ndarray, stop: np.ndarray, has_event: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the spell and the month of each row, for spells in order that do not overlap.

    Where one spell stops and the next starts, the month is the next one's, unless it has an event.
    """
    meets_next = np.append((np.diff(loan) == 0) & (start[1:] == stop[:-1]), False)
    first = start + np.roll(meets_next & has_event, 1)
    lengths = np.maximum(stop - first + (~meets_next | has_event), 0)
    limits.require_shape(int(lengths.sum()), 1, "Check the unit of the start and stop times.")
    spell = np.repeat(np.arange(len(loan), dtype=np.int32), lengths)
    offset = np.arange(len(spell)) - (np.cumsum(lengths) - lengths)[spell]
    return spell, (first[spell] + offset).astype(np.int32)
