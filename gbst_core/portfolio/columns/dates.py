"""Dates as systems write them: 2007-12-31, Dec-07, 31.12.2007, 200712, or as day numbers."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.portfolio.columns.names import unaccented

NO_DATE = np.datetime64("NaT", "D")
EPOCHS = {"excel": np.datetime64("1899-12-30"), "sas": np.datetime64("1960-01-01")}
# The last day of the year 9999 stands for "no date": as a day, as a month and as Excel counts it.
PLACEHOLDER_NUMBERS = (99991231, 999912, 2958465)
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
MONTH_AND_YEAR = r"^(0[1-9]|1[0-2])(19[7-9]|20\d)\d$"  # 012019
_TIME = r"(?i)(T|,? +|:)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? *([ap]m)? *(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\b(de|of)\b|(?<=\d{4})m(?=\d)|[年月日]")
_NUMERIC = re.compile(r"\d\d?\W+\d\d?\W+\d{2,4}\.?")
_SHORT = re.compile(r"(\d\d)\W+(\d\d?)\W+(\d\d?)\.?")
_PLACEHOLDER = re.compile(
    r"[0./ -]+|(9999|2999|0001|1899|1753)\D?\d\d\D?\d\d|1900-01-0[01]|.*\D9999"
)


@dataclass(frozen=True)
class ParsedDates:
    """Texts read as dates in each order of day, month and year. NaT is no date in that order."""

    day_first: np.ndarray
    month_first: np.ndarray
    year_first: np.ndarray  # only of dates such as 15-03-21
    numeric: np.ndarray  # three numbers, of which the first is not a year with its century
    placeholder: np.ndarray  # stands for "no date", like 9999-12-31

    @property
    def readable(self) -> np.ndarray:
        return ~(np.isnat(self.day_first) & np.isnat(self.month_first) & np.isnat(self.year_first))

    @property
    def in_doubt(self) -> np.ndarray:
        """Which texts give one date when read day first and another when read month first."""
        both = ~np.isnat(self.day_first) & ~np.isnat(self.month_first)
        return both & (self.day_first != self.month_first)

    @property
    def orders(self) -> set[str]:
        """The orders that some text proves, by being a date in that order alone."""
        day, month = ~np.isnat(self.day_first), ~np.isnat(self.month_first)
        proofs = (("day_first", day & ~month), ("month_first", month & ~day))
        return {order for order, only in proofs if only.any()}

    def read(self, order: str) -> np.ndarray:
        if order == "year_first":
            return np.where(self.numeric, self.year_first, self.day_first)
        return self.day_first if order == "day_first" else self.month_first


def parse_dates(texts: pa.Array, years_ahead: int = 1) -> ParsedDates:
    """Read trimmed texts as days. A two-digit year is at most `years_ahead` after this year."""
    days = pc.replace_substring_regex(texts, _TIME, "").dictionary_encode()
    distinct = days.dictionary.to_pylist()
    last_year = datetime.date.today().year + years_ahead
    both = np.array([_parse(text, last_year) for text in distinct], "datetime64[D]").reshape(-1, 2)
    placeholder = np.array([bool(_PLACEHOLDER.fullmatch(text)) for text in distinct], dtype=bool)
    both[placeholder] = NO_DATE
    shorts = (_SHORT.fullmatch(text) for text in distinct)
    year_first = np.array([_year_first(short, last_year) for short in shorts], "datetime64[D]")
    year_first[placeholder] = NO_DATE
    numeric = np.array([bool(_NUMERIC.fullmatch(text)) for text in distinct], dtype=bool)
    codes = np.asarray(days.indices)
    day_first, month_first = both[codes, 0], both[codes, 1]
    return ParsedDates(
        day_first, month_first, year_first[codes], numeric[codes], placeholder[codes]
    )


def number_style(values: np.ndarray) -> str | None:
    """Return how numbers could be dates: "calendar", "months", "days" or "seconds".

    The first are 200712 and 20071231. "months" are 122007 and 12008, which has lost its zero.
    """
    known = values[(values > 0) & ~np.isin(values, PLACEHOLDER_NUMBERS)]
    if len(known) == 0:
        return None
    if np.mean(~np.isnat(_calendar_days(known))) >= 0.99:
        return "calendar"
    month, year = np.divmod(known, 10_000)
    # Within one such month they may as well be Excel's days: 42015 is in January 2015.
    if ((month >= 1) & (month <= 12) & (abs(year - 2025) <= 55)).all() and np.ptp(month) > 0:
        return "months"
    if np.median(known) >= 3_000 and np.quantile(known, 0.99) <= 80_000:
        return "days"
    return "seconds" if _ticks_per_second(known) else None


def dates_from_numbers(values: np.ndarray, style: str, epoch: str) -> np.ndarray:
    """Convert numbers of a `number_style` to days. `epoch`, a key of EPOCHS, is for day numbers."""
    if style == "calendar":
        return _calendar_days(values)
    if style == "months":
        return _calendar_days(values % 10_000 * 100 + values // 10_000)
    if style == "seconds":
        days = values / (_ticks_per_second(values) or 1) / 86_400
        # 0 and -1 stand for "no date"; a date of birth can be before 1970.
        valid = (abs(days) >= 1) & (days > -25_000) & (days < 80_000)
        start = np.datetime64("1970-01-01")
    else:
        earliest = 1 if epoch == "excel" else -22_000
        days, start = values, EPOCHS[epoch]
        valid = (values > earliest) & (values != 0) & (values < 100_000)
    whole = np.floor(np.where(valid, days, 0)).astype("timedelta64[D]")
    return np.where(valid, start + whole, NO_DATE)


def month_number(days: np.ndarray) -> np.ndarray:
    """Return each day's calendar month, counted from January 1970, and NaN for no date."""
    return np.where(np.isnat(days), np.nan, days.astype("datetime64[M]").astype(np.int64))


def month_of(day: np.datetime64 | datetime.date | str) -> float:
    """Return the `month_number` of one day."""
    return float(month_number(np.array([day], "datetime64[D]"))[0])


def format_months(first: float, last: float | None = None) -> str:
    """Write a `month_number` as "March 2020", or two as "March 2020 to June 2020"."""
    months = dict.fromkeys(int(month) for month in (first, first if last is None else last))
    return " to ".join(f"{np.datetime64(month, 'M').item():%B %Y}" for month in months)


def _year_first(short: re.Match[str] | None, last_year: int) -> np.datetime64:
    return _parse("-".join(short.groups()[::-1]), last_year)[0] if short else NO_DATE


def _parse(text: str, last_year: int) -> tuple[np.datetime64, np.datetime64]:
    """Return the day that a text gives when read day first, and when read month first."""

    def day(year: str, month: str | int, day: str = "1") -> np.datetime64:
        if len(year) not in (2, 4):
            return NO_DATE
        full = int(year) if len(year) == 4 else last_year - (last_year - int(year)) % 100
        try:
            date = datetime.date(full, int(month), int(day))
        except ValueError:
            return NO_DATE
        return np.datetime64(date) if 1900 <= full <= 2200 else NO_DATE

    if len(text) > 40:
        return NO_DATE, NO_DATE
    if chinese := re.fullmatch(r"(\d\d)年(\d\d?)月(?:(\d\d?)日)?", text):
        return (day(*chinese.groups("1")),) * 2
    plain = _FILLERS.sub(" ", _WEEKDAY.sub("", unaccented(text).lower()))
    if not re.fullmatch(r"[a-z0-9 .,/'-]+", plain):
        return NO_DATE, NO_DATE
    parts = re.findall(r"[a-z]+|\d+", plain)
    words = [part for part in parts if part.isalpha()]
    digits = [part for part in parts if part.isdigit()]
    parsed: np.datetime64 = NO_DATE
    if len(words) == 1 and words[0] in MONTHS:
        month = MONTHS[words[0]]
        if len(digits) == 1:
            # A spreadsheet turns Dec-07 into 7-Dec.
            parsed = day(digits[0].zfill(2), month)
        elif len(digits) == 2:
            year, day_of_month = digits if len(digits[0]) == 4 else digits[::-1]
            parsed = day(year, month, day_of_month)
    elif words:
        pass
    elif len(digits) == 3 and len(digits[0]) == 4:
        parsed = day(*digits)
    elif len(digits) == 3:
        first, second, year = digits
        return day(year, second, first), day(year, first, second)
    elif len(digits) == 2 and max(map(len, digits)) == 4 and min(map(len, digits)) <= 2:
        parsed = day(*sorted(digits, key=len, reverse=True))
    elif len(digits) == 1 and len(plain) == 8 and plain.isdigit():
        parsed = day(plain[:4], plain[4:6], plain[6:])
    elif re.match(MONTH_AND_YEAR, plain):
        parsed = day(plain[2:], plain[:2])
    return parsed, parsed


def _ticks_per_second(values: np.ndarray) -> int | None:
    """Return the unit of Unix times: seconds, or thousandths, millionths or billionths of one."""
    middle, high = np.quantile(values[values > 0], [0.5, 0.99])
    fits = (ticks for ticks in (1, 10**3, 10**6, 10**9) if high <= 5e9 * ticks)
    ticks = next(fits, None)
    return ticks if ticks and middle >= 1e8 * ticks else None


def _calendar_days(values: np.ndarray) -> np.ndarray:
    """Read numbers such as 200712 and 20071231 as days."""
    values = np.where((values > 1.9e13) & (values < 2.2e13), values // 1e6, values)  # with a time
    whole = np.where((values == np.floor(values)) & (abs(values) < 1e8), values, 0).astype(np.int64)
    whole = np.where(whole < 1_000_000, whole * 100 + 1, whole)
    year, month, day = whole // 10_000, whole // 100 % 100, whole % 100
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (year > 1900) & (year <= 2100) & (month >= 1) & (month <= 12)
    return np.where(valid & (days.astype("datetime64[M]") == months), days, NO_DATE)
