"""Values that look like a code for "not known", such as -1 or 999.

A value is suspected only if it is a usual code and also does not belong among the column's other
values: 99 is ordinary in a percentage, and -1 in a column that has -2.
"""

import re

import numpy as np

_NINES = [10**digits - 1 for digits in range(2, 13)]
_HIGH = [9, 99.99, 999.9, 999.99, 9999.99, 888, 8888, 2**15 - 1, 2**16 - 1, 2**31 - 1]
_HIGH += [nines - less for nines in _NINES for less in (0, 1, 2)]
_CODES = np.array([-1, *_HIGH, *(-code for code in _HIGH), -(2**15), -(2**31)], dtype=float)
_WORDS = re.compile(r"unknown|missing|null|n/a|xna|not (available|given|known)|[-?.]+|-1|-9+")
_NEIGHBOURS = 5


def sentinel_numbers(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Which of a column's sorted distinct values are suspected, given how often each occurs."""
    is_code = np.isin(values, _CODES)
    suspected = np.zeros(len(values), dtype=bool)
    ordinary = values[~is_code]
    if not len(ordinary):
        return suspected
    for at in np.flatnonzero(is_code):
        value, share = values[at], counts[at] / counts.sum()
        if value < 0 <= ordinary[0] and (value < -1 or ordinary[-1] > 1):
            suspected[at] = True  # nothing else is negative, and this is no scale of -1, 0, 1
        elif value > ordinary[-1] and value > 0:
            suspected[at] = _stands_apart(value, counts[at], share, ordinary)
        elif value < ordinary[0] and value < -1:
            suspected[at] = _stands_apart(-value, counts[at], share, -ordinary[::-1])
        if abs(value) in _NINES[1:] and len(ordinary) > 50 and share >= 0.005:
            around = np.r_[counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 :][:_NEIGHBOURS]]
            suspected[at] |= counts[at] >= 20 * around.max()  # a spike inside the range
    return suspected


def is_sentinel_text(text: str) -> bool:
    return bool(_WORDS.fullmatch(text.strip().lower()))


def _stands_apart(value: float, count: int, share: float, below: np.ndarray) -> bool:
    """Whether `value` lies much further above the sorted values than they lie from each other."""
    if value == 9 and (share < 0.02 or (below % 1).any()):
        return False  # the tail of a count
    if np.mean(below % 10 == 9) > 0.5:
        return False  # prices
    gap = value - below[-1]
    if count == 1:
        return bool(value in _NINES[1:] and gap > 2 * (below[-1] - below[0]))
    return bool(gap > 3 * np.diff(below[-_NEIGHBOURS:]).max(initial=1))
