"""The dates of a macro file, and the periods that they stand for."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.dates import (
    NO_DATE,
    dates_from_numbers,
    number_style,
    parse_dates,
)
from gbst_core.portfolio.macro.series import STEPS

_YEARS_AHEAD = 20  # a forecast's Mar-35 is in 2035
_YEAR, _MARK = r"(?P<year>(19|20|21)\d\d)", r"(?P<mark>q|qtr|quarter|quartal|t|k|h|s)"
_ANY_YEAR = r"(?P<year>(19|20|21)?\d\d)"
_NAMED_PERIODS = [
    re.compile(pattern + r" ?(\(?[aefp]\)?|\*)?")  # marked as actual, estimated or forecast
    for pattern in (
        rf"{_ANY_YEAR}\W*{_MARK}\W*0?(?P<part>[1-4])",
        rf"{_MARK}\W*(?P<part>[1-4])\W*{_ANY_YEAR}",
        rf"(?P<part>[1-4])(st|nd|rd|th)?\W*{_MARK}\W*{_ANY_YEAR}",
        rf"{_YEAR}([.,]0)?",
    )
]
_FIRST_EXCEL_DAY = 10_000  # in 1927; a smaller number is no date


def read_periods(texts: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each text's day, or NaT, and the months in its period if the text says, or else 0."""
    codes, distinct = pd.factorize(np.array(texts, object))
    days, steps = np.full(len(distinct), NO_DATE), np.zeros(len(distinct), int)
    for place, text in enumerate(distinct):
        if named := _named_period(text):
            days[place], steps[place] = np.datetime64(named[0], "M"), named[1]
    days[steps == 0] = _read_days(distinct[steps == 0])
    return days[codes], steps[codes]


def to_periods(days: np.ndarray, named_step: int) -> tuple[np.ndarray, int, bool]:
    """Return the first month of each day's period, its length, and whether to average within it.

    The dates are those of one series. `named_step` is the length that they state, or else 0.
    """
    months = days.astype("datetime64[M]").astype(np.int64)
    if named_step:
        return months, named_step, False
    gaps = np.diff(np.unique(days)).astype(int)
    if len(gaps) and np.median(gaps) < 20:
        return months, 1, True
    spacing = int(np.gcd.reduce(months - months.min())) or 1
    step = max(step for step in STEPS if spacing % step == 0)
    if step <= 3 or months[0] % step in (0, step - 1):
        return months - months % step, step, False
    # A financial year is dated by its first day or by its last.
    is_last_day = (days - days.astype("datetime64[M]")).astype(int).min() >= 27
    return months - (step - 1) * is_last_day, step, False


def is_month_finished(days: np.ndarray) -> bool:
    """Tell whether a daily or weekly series has no more values to come in its last month."""
    days = np.unique(days)
    due = days[-1] + int(np.median(np.diff(days).astype(int)))
    if np.is_busday(days).all():  # the month's last weekday may be a holiday
        due = max(due, np.busday_offset(days[-1], 2))
    return bool(due.astype("datetime64[M]") > days[-1].astype("datetime64[M]"))


def _named_period(text: str) -> tuple[int, int] | None:
    """Return the first month and the length of a year, a half or a quarter, such as 2022 Q1."""
    for pattern in _NAMED_PERIODS:
        if match := pattern.fullmatch(text.lower()):
            parts = match.groupdict()
            year, part = int(parts["year"]), int(parts.get("part", 1))
            year += 0 if year > 99 else 2000 if year < 47 else 1900
            step = {"": 12, "h": 6, "s": 6}.get(parts.get("mark", ""), 3)
            return ((year - 1970) * 12 + (part - 1) * step, step) if part * step <= 12 else None
    return None


def _read_days(texts: np.ndarray) -> np.ndarray:
    """Read distinct texts as days, in the order of day, month and year that makes a series."""
    numbers = pd.to_numeric(pd.Series(texts, dtype=object), errors="coerce").to_numpy(float)
    numbers = np.where(np.isfinite(numbers) & (numbers >= _FIRST_EXCEL_DAY), numbers, 0)
    if 2 * np.count_nonzero(numbers) > len(texts) and (style := number_style(numbers)):
        return dates_from_numbers(numbers, style, "excel")
    if not len(texts):
        return np.full(0, NO_DATE)
    plain = [re.sub(r"(?<=\d{4})\W+[mM](?=\d)", "-", text) for text in texts]
    # 2022.1 may be a quarter, January, or an October that has lost its zero.
    plain = ["" if re.fullmatch(r"\d{4}\.\d", text) else text for text in plain]
    parsed = parse_dates(pa.array(plain, pa.string()), _YEARS_AHEAD)

    def merit(days: np.ndarray) -> tuple[int, int, int]:
        months = np.unique(days[~np.isnat(days)].astype("datetime64[M]")).astype(np.int64)
        return int((~np.isnat(days)).sum()), len(months), -int(np.diff(months).sum())

    orders = (parsed.read(order) for order in ("day_first", "month_first", "year_first"))
    best, second, _ = sorted(orders, key=merit, reverse=True)
    differs = (best != second) & ~np.isnat(best)
    if merit(best) == merit(second) and differs.any():
        raise InputError(
            f"No date shows which part of '{texts[differs][0]}' is the month. Write the dates "
            "like 2024-12-31."
        )
    return best
