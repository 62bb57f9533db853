"""Counts, lists and p-values as a sentence gives them.

Figures as the report prints them.
"""

import math
from collections.abc import Iterable
from typing import Any

BLANK = "–"


def counted(number: int, noun: str) -> str:
    """'1 loan', '2,000 loans'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], last: str = "and", most: int | None = None) -> str:
    """'a', 'a and b', 'a, b and c'. Beyond `most` names: 'a, b and 7 more'."""
    shown = list(names)
    if most is not None and len(shown) > most:
        shown[most:] = [f"{len(shown) - most:,} more"]
    if len(shown) < 2:
        return "".join(shown)
    # "Cox, ridge" must not read as two names.
    comma = "; " if any(", " in name for name in shown) else ", "
    return f"{comma.join(shown[:-1])} {last} {shown[-1]}"


def p_text(p_value: float) -> str:
    """Never rounded up to the 5% or the 1% level, which would contradict the verdict beside it."""
    if math.isnan(p_value):
        return "–"
    if p_value < 0.001:
        return "< 0.001"
    for level in (0.05, 0.01):
        if p_value < level:
            p_value = min(p_value, level - 0.001)
    return f"{p_value:.3f}"


def p_phrase(p_value: float) -> str:
    """'p = 0.032', 'p < 0.001'."""
    text = p_text(p_value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def number(value: Any, form: str = ".4f") -> str:
    return BLANK if _is_blank(value) else f"{value:{form}}"


def percent(value: Any) -> str:
    return number(value, ".2%")


def whole(value: Any) -> str:
    return number(value, ",.0f")


def with_interval(value: float, low: float, high: float, form: str = ".4f") -> str:
    ends = "" if _is_blank(low) or _is_blank(high) else f" ({low:{form}} to {high:{form}})"
    return number(value, form) + ends


def _is_blank(value: Any) -> bool:
    import pandas as pd

    return bool(pd.isna(value))
