"""The dates of a backtest: those that the analyst gave, or a few that suit the file."""

import re
from collections.abc import Sequence

import numpy as np

from gbst_core.analysis.backtest.past import Past
from gbst_core.errors import InputError
from gbst_core.outcomes import DEFAULT

_DATES = 3
# A date needs this share of the file's defaults to learn from, within these two counts.
_LEARNING_SHARE, _MIN_DEFAULTS, _PLENTY = 0.2, 10, 500
_MIN_LATER_DEFAULTS = 10
_MIN_OPEN_SHARE = 0.4  # of the book at its largest
_SPANS = (12, 6, 3)  # the months wanted on each side of a date, best first


def parse_dates(past: Past, texts: Sequence[str]) -> list[int]:
    """Return the months that `texts` name, in order. Between two reports, it is the earlier."""
    months, label = past.months, past.clock.label
    if not len(months):
        raise InputError("The file covers too few months to be rewound. Give a longer history.")
    chosen = set()
    for text in texts:
        month = _parse(past, text)
        if not months[0] <= month < past.last:
            raise InputError(
                f"The file cannot be rewound to {text}. Choose a date from {label(months[0])} to "
                f"{label(months[-1])}: the last month that it has seen in full is "
                f"{label(past.last)}."
            )
        chosen.add(int(months[months <= month][-1]))
    return sorted(chosen)


def choose_dates(past: Past) -> list[int]:
    """Return a few dates with enough defaults before them to learn from, and after to compare."""
    months, loans = past.months, past.loans
    first, end = (np.sort(loans[name]) for name in ("first", "month"))
    defaults = np.sort(loans["month"][(loans["event"] == DEFAULT) & (loans["month"] <= past.last)])
    known = np.searchsorted(defaults, months - past.lag, "right")
    on_book = np.searchsorted(first, months, "right") - np.searchsorted(end, months, "right")
    suits = known >= np.clip(_LEARNING_SHARE * len(defaults), _MIN_DEFAULTS, _PLENTY)
    suits &= len(defaults) - known >= _MIN_LATER_DEFAULTS
    suits &= on_book >= _MIN_OPEN_SHARE * on_book.max(initial=0)
    for span in _SPANS:
        roomy = (months - past.lag - span >= months[:1]) & (months + span <= past.last)
        if len(choices := months[suits & roomy]):
            return _spread(choices, past)
    raise InputError(
        f"No date leaves {_MIN_DEFAULTS} defaults to learn from and {_MIN_LATER_DEFAULTS} to "
        f"compare with: the file shows {len(defaults):,}. Give a longer history, or name a date."
    )


def _spread(months: np.ndarray, past: Past) -> list[int]:
    """Return the first, the last and some between, at the ends of half-years or quarters."""
    position = months + (past.clock.kind == "date")
    for period in (6, 3):
        if len(ends := months[position % period == 0]) >= _DATES:
            break
    if not len(ends):
        ends = months[-1:]
    return sorted({int(ends[round(i)]) for i in np.linspace(0, len(ends) - 1, _DATES)})


def _parse(past: Past, text: str) -> int:
    text = text.strip()
    if past.clock.kind != "date":
        if number := re.fullmatch(r"(?:[Mm]onth )?(-?\d{1,4})", text):
            return int(number[1])
        raise InputError(
            f"This history has no dates, so '{text}' names none of its months. Give a month as "
            f"the file counts them, such as {past.months[len(past.months) // 2]}."
        )
    if month := re.fullmatch(r"([12]\d{3}-(0[1-9]|1[0-2]))(-[0-3]\d)?", text):
        return int(np.datetime64(month[1], "M").astype(int))
    raise InputError(f"The date '{text}' cannot be read. Write a month like 2023-06.")
