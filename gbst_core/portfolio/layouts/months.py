"""The month in the name of a file or a column: tape_2024-03.csv, dpd_Mar24, 2024Q1."""

import re

from gbst_core.portfolio.columns.dates import MONTHS
from gbst_core.portfolio.columns.names import unaccented

_YEAR, _MONTH, _DAY = r"(?:19[7-9]|20\d)\d", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_GAP, _WORD = r"[-_./ ]", "|".join(sorted(MONTHS, key=len, reverse=True))
_NAMED = rf"(?<![a-z])(?P<word>{_WORD})(?![a-z])"
_FORMS = [
    re.compile(rf"(?<!\d){form}(?!\d)")
    for form in (
        rf"(?P<year>{_YEAR}){_GAP}?(?P<month>{_MONTH}){_GAP}?(?P<day>{_DAY})(?:[ t]?[\d:]{{6,8}})?",
        rf"(?P<one>\d\d?){_GAP}(?P<other>\d\d?){_GAP}(?P<year>{_YEAR})",
        rf"(?P<one>{_DAY})(?P<other>{_DAY})(?P<year>{_YEAR})",
        rf"(?P<year>{_YEAR}){_GAP}?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4]){_GAP}?(?P<year>{_YEAR})",
        rf"(?P<year>{_YEAR}){_GAP}?m?(?P<month>{_MONTH})",
        rf"(?P<year>{_YEAR})(?:{_GAP}|m)(?P<month>[1-9])",
        rf"(?P<month>{_MONTH}){_GAP}?(?P<year>{_YEAR})",
        rf"(?P<month>[1-9]){_GAP}(?P<year>{_YEAR})",
        rf"(?:(?P<day>{_DAY}){_GAP}?)?{_NAMED}[-_./ ']?(?P<year>{_YEAR}|\d\d)",
        rf"(?P<year>{_YEAR}|\d\d){_GAP}?{_NAMED}",
        rf"(?P<year>2[1-9])(?P<month>{_MONTH})",
    )
]


def date_in(name: str) -> tuple[str, str] | None:
    """Return the date in a name, as a cell would have it, and the rest of the name.

    A day and a month whose order is open stay in their order, for the tape to settle.
    """
    name = _spaced(name)
    if not (found := next(filter(None, (form.search(name.lower()) for form in _FORMS)), None)):
        return None
    parts, rest = found.groupdict(), f"{name[: found.start()]}_{name[found.end() :]}"
    year = parts["year"]
    if len(year) == 2:
        year = ("19" if year >= "70" else "20") + year
    if "one" in parts:
        return f"{parts['one']}/{parts['other']}/{year}", rest
    month = MONTHS.get(parts.get("word", "")) or int(
        parts.get("month") or 3 * int(parts["quarter"])
    )
    return "-".join(filter(None, (year, f"{month:02}", parts.get("day")))), rest


def month_word_in(name: str) -> tuple[int, str] | None:
    """Return the number of a month that is named without its year, and the rest of the name."""
    name = _spaced(name)
    found = re.search(_NAMED, name.lower())
    return found and (MONTHS[found["word"]], f"{name[: found.start()]}_{name[found.end() :]}")


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2})", "_", unaccented(name))
