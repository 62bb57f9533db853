"""Numbers as people write them: 1.234,50 €, (12), 11.22%, 36 months, 10+ years."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.portfolio.columns.names import UNIT_WORDS
from gbst_core.portfolio.files.table import NO_VALUE

TRUE = ("true", "wahr", "vrai", "verdadero", "waar")
FALSE = ("false", "falsch", "faux", "falso", "onwaar")

_CURRENCY = (
    r"(?:(?:us|r|a|c|nz|hk|nt)?\p{Sc}|usd|eur|gbp|chf|jpy|cny|rmb|inr|aud|cad|sek|nok|dkk|pln|czk"
    r"|huf|brl|mxn|zar|rub|kr\.?|zł|kč|rs\.?|元)"
)
_WRITTEN = (
    rf"^(?P<bound>[<>]=?|[≤≥~])? *(?P<open>\()? *(?P<sign>[-+])? *{_CURRENCY}? *(?P<inner>[-+(])? *"
    r"(?P<digits>\d(?:[\d.,' ]*\d)?\.?|[.,]\d+)(?P<power>e[-+]?\d+)? *(?P<after>[-+])? *"
    rf"(?:%|{_CURRENCY}|(?P<unit>{'|'.join(UNIT_WORDS)})\.?)? *(?P<close>\))? *"
    rf"(?:%|\+|{_CURRENCY})?$"
)
_WITH_POINT = r"^(\d*|[1-9]\d{0,2}([,' ]\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?$"
_WITH_COMMA = r"^(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?$"
_IN_DOUBT = r"^[-+]?[1-9]\d{0,2}\.\d{3}$"


@dataclass(frozen=True)
class ParsedNumbers:
    """Texts read with a decimal point and with a decimal comma. NaN is no number with that mark."""

    with_point: np.ndarray
    with_comma: np.ndarray
    units: np.ndarray | None = None  # "months", "years", ... or ""

    @property
    def readable(self) -> np.ndarray:
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    @property
    def in_doubt(self) -> np.ndarray:
        """Which texts, such as 1.234, give a different number with each mark."""
        return np.abs(self.with_point - self.with_comma) > 0

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some text proves, by being a number with that mark alone."""
        point, comma = ~np.isnan(self.with_point), ~np.isnan(self.with_comma)
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}

    def read(self, decimal: str) -> np.ndarray:
        """Return the numbers with this decimal mark, or with the other where only that works."""
        preferred, other = self.with_point, self.with_comma
        if decimal != ".":
            preferred, other = other, preferred
        return np.where(np.isnan(preferred), other, preferred)


def parse_numbers(texts: pa.Array) -> ParsedNumbers:
    """Read trimmed texts as numbers, with each decimal mark."""
    return _parse_plain(texts, ".") or _parse_plain(texts, ",") or _parse_written(texts)


def parse_plain_cells(cells: pa.ChunkedArray, mark: str, blanks: list[str]) -> np.ndarray | None:
    """Read a column in one step, or return None unless it is all `blanks` and plain decimals."""
    blank = pc.is_in(cells, pa.array(blanks, pa.string()))
    if pc.any(blank).as_py():
        cells = pc.if_else(blank, pa.scalar(None, pa.string()), cells)
    if mark == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    try:
        return cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def is_among(texts: pa.Array, words: tuple[str, ...]) -> np.ndarray:
    """Return which texts, in lower case, are one of `words`."""
    return np.asarray(pc.is_in(pc.utf8_lower(texts), pa.array(words)))


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    """Return which texts contain a match of a regular expression."""
    return np.asarray(pc.fill_null(pc.match_substring_regex(texts, pattern), False))


def _parse_plain(texts: pa.Array, mark: str) -> ParsedNumbers | None:
    """Read plain decimals, the usual case, without running a regular expression over them all."""
    pointed = texts
    if mark == ",":
        if pc.any(pc.match_substring(texts, ".")).as_py():
            return None
        pointed = pc.replace_substring(texts, ",", ".")
    try:
        values = _floats(pointed, ~is_among(texts, NO_VALUE))
    except pa.ArrowInvalid:
        return None
    marked = np.asarray(pc.match_substring(texts, mark)) & ~np.isnan(values)
    if marked.any() and matches(pointed.take(np.flatnonzero(marked)[:200]), _IN_DOUBT).all():
        return None
    unmarked = np.where(marked, np.nan, values)
    return ParsedNumbers(values, unmarked) if mark == "." else ParsedNumbers(unmarked, values)


def _floats(texts: pa.Array, valid: np.ndarray) -> np.ndarray:
    kept = pc.if_else(pa.array(valid, pa.bool_()), texts, pa.scalar(None, pa.string()))
    values = kept.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _parse_written(texts: pa.Array) -> ParsedNumbers:
    """Read numbers that come with thousands marks, signs, brackets, currencies or units."""
    plain = pc.utf8_lower(texts)
    for odd, usual in ((r"\p{Zs}", " "), ("[−–]", "-"), ("’", "'"), ("^'", "")):
        plain = pc.replace_substring_regex(plain, odd, usual)
    groups = pc.extract_regex(plain, _WRITTEN)

    def part(name: str) -> pa.Array:
        return pc.fill_null(pc.struct_field(groups, name), "")

    def has(name: str, text: str) -> np.ndarray:
        return np.asarray(pc.equal(part(name), text))

    bracket = has("open", "(") | has("inner", "(")
    written = np.asarray(groups.is_valid()) & (bracket == has("close", ")"))
    negative = bracket | has("sign", "-") | has("inner", "-") | has("after", "-")
    # In whole units, "< 1 year" is 0 years: it must differ from "1 year".
    step = has("bound", ">").astype(float) - has("bound", "<")
    truth = np.where(is_among(texts, TRUE), 1.0, np.where(is_among(texts, FALSE), 0.0, np.nan))

    def read(pattern: str, thousands: str) -> np.ndarray:
        digits = pc.replace_substring_regex(part("digits"), thousands, "")
        joined = pc.binary_join_element_wise(
            pc.replace_substring(digits, ",", "."), part("power"), ""
        )
        values = _floats(joined, written & matches(part("digits"), pattern))
        values = np.where(negative, -values, values)
        return np.where(written, values + step * (values == np.floor(values)), truth)

    units = None
    if not has("unit", "").all():
        words = part("unit").dictionary_encode()
        names = np.array([UNIT_WORDS.get(word, "") for word in words.dictionary.to_pylist()])
        units = names[np.asarray(words.indices)]
    return ParsedNumbers(read(_WITH_POINT, "[,' ]"), read(_WITH_COMMA, "[.' ]"), units)
