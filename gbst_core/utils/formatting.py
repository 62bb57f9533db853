"""Numbers, lists and tables as text, the same on a page, from a command and in the report."""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

BLANK = "–"

_SPEC = re.compile(r"(?P<sign>\+?)z?(?P<comma>,?)\.(?P<digits>\d+)(?P<kind>[f%g])")


@dataclass(frozen=True)
class NumberFormat:
    """How a number is written. NaN and None are a dash, and text stays as it is.

    Parameters
    ----------
    spec : str
        A Python format with a precision, of kind ``f``, ``%`` or ``g``. It may start with
        ``+``, ``z`` and ``,``, in that order.

    Examples
    --------
    >>> MONEY(1234567.8), SHARE(0.0312), METRIC(None)
    ('1,234,568', '3.12%', '–')
    >>> NumberFormat("+.2f").interval(0.1, -0.05, 0.25)
    '+0.10 (-0.05 to +0.25)'
    """

    spec: str

    def __post_init__(self) -> None:
        self._parts()

    def __call__(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        return BLANK if _is_missing(value) else format(value, self.spec)

    def range(self, low: Any, high: Any) -> str:
        """Return 'low to high', or a dash if an end is missing."""
        return BLANK if _is_missing(low) or _is_missing(high) else f"{self(low)} to {self(high)}"

    def interval(self, value: Any, low: Any, high: Any, label: str = "") -> str:
        """Return 'value (label low to high)', or the value alone if an end is missing."""
        if (ends := self.range(low, high)) == BLANK:
            return self(value)
        return f"{self(value)} ({label} {ends})" if label else f"{self(value)} ({ends})"

    @property
    def column_options(self) -> dict[str, Any]:
        """Arguments for Streamlit's `NumberColumn`, which keeps a column sortable as numbers."""
        sign, comma, digits, kind = self._parts()
        if kind == "%":  # Streamlit takes a percentage's decimals from the step
            return {"format": "percent", "step": float(f"1e-{digits + 2}")}
        return {"format": f"%{sign}{comma}.{digits}{kind}"}

    def _parts(self) -> tuple[str, str, int, str]:
        if not (match := _SPEC.fullmatch(self.spec)):
            raise ValueError(f"'{self.spec}' is not a format such as ',.0f', '+.2%' or '.4g'.")
        return match["sign"], match["comma"], int(match["digits"]), match["kind"]


COUNT = NumberFormat(",.0f")
MONEY = NumberFormat(",.0f")
SHARE = NumberFormat(".2%")
SHORT_SHARE = NumberFormat(".1%")
METRIC = NumberFormat(".4f")
SHORT_METRIC = NumberFormat(".3f")
BRIER = NumberFormat(".5f")


@dataclass(frozen=True, eq=False)
class FormattedTable:
    """A table of numbers with the formats of its columns.

    Parameters
    ----------
    frame : DataFrame
        The unrounded values, which pages sort and downloads hold. The index is not shown.
    formats : mapping of str to NumberFormat
        By column. Other columns follow `format_cell`, and names that are absent are ignored.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Loans": [1200], "Coverage": [0.0312]})
    >>> FormattedTable(frame, {"Coverage": SHARE}).text().to_numpy().tolist()
    [['1,200', '3.12%']]
    """

    frame: pd.DataFrame
    formats: Mapping[str, NumberFormat] = field(default_factory=dict)

    def text(self) -> pd.DataFrame:
        """Return the same table with every cell as text."""
        text = self.frame.astype(object)
        for position, name in enumerate(self.frame.columns):
            write = self.formats.get(name, format_cell)
            text.iloc[:, position] = [write(value) for value in self.frame.iloc[:, position]]
        return text


def format_cell(value: Any) -> str:
    """Write a cell whose column has no format.

    Examples
    --------
    >>> [format_cell(cell) for cell in (True, 1200, 0.123456, 1234.5678, None)]
    ['Yes', '1,200', '0.1235', '1,235', '–']
    """
    import pandas as pd

    if _is_missing(value):
        return BLANK
    if pd.api.types.is_bool(value):
        return "Yes" if value else "No"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if pd.api.types.is_float(value):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    return str(value)


def format_money(amount: float) -> str:
    """Write an amount that stands alone, with cents below 1,000. A column takes `MONEY`.

    Examples
    --------
    >>> format_money(12345.6), format_money(12.5)
    ('12,346', '12.50')
    """
    return f"{amount:,.2f}" if abs(amount) < 1000 else MONEY(amount)


def format_count(number: int, noun: str) -> str:
    """Write a count with its noun, which takes an s in the plural.

    Examples
    --------
    >>> format_count(1, "loan"), format_count(2000, "loan")
    ('1 loan', '2,000 loans')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def format_list(names: Iterable[str], last: str = "and", most: int | None = None) -> str:
    """Write names as a sentence lists them.

    Parameters
    ----------
    names : iterable of str
        In the order to show.
    last : str
        The word before the last name.
    most : int, optional
        Names beyond this many are only counted.

    Examples
    --------
    >>> format_list("abc", last="or"), format_list("abcde", most=2)
    ('a, b or c', 'a, b and 3 more')
    """
    shown = list(names)
    if most is not None and len(shown) > most:
        shown[most:] = [f"{len(shown) - most:,} more"]
    if len(shown) < 2:
        return "".join(shown)
    # "Cox, ridge" must not read as two names.
    comma = "; " if any(", " in name for name in shown) else ", "
    return f"{comma.join(shown[:-1])} {last} {shown[-1]}"


def format_p_value(p_value: float) -> str:
    """Write a p-value, never rounded up to 5% or 1%, which would contradict a verdict beside it.

    Examples
    --------
    >>> format_p_value(0.0499), format_p_value(0.0002)
    ('0.049', '< 0.001')
    """
    if _is_missing(p_value):
        return BLANK
    if p_value < 0.001:
        return "< 0.001"
    for level in (0.05, 0.01):
        if p_value < level:
            p_value = min(p_value, level - 0.001)
    return f"{p_value:.3f}"


def format_p_phrase(p_value: float) -> str:
    """Write a p-value as a sentence gives it.

    Examples
    --------
    >>> format_p_phrase(0.032), format_p_phrase(0.0002)
    ('p = 0.032', 'p < 0.001')
    """
    text = format_p_value(p_value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def format_pairs(rows: Iterable[tuple[str, Any]], first: str, second: str) -> pd.DataFrame:
    """Make a table of names and values as text, under the headings `first` and `second`.

    Examples
    --------
    >>> format_pairs([("Seed", 1234)], "Setting", "Value").to_dict("records")
    [{'Setting': 'Seed', 'Value': '1234'}]
    """
    import pandas as pd

    return pd.DataFrame([(name, str(value)) for name, value in rows], columns=[first, second])


def _is_missing(value: Any) -> bool:
    import pandas as pd

    return pd.api.types.is_scalar(value) and bool(pd.isna(value))
