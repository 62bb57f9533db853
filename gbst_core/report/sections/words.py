"""Figures as the report prints them."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

BLANK = "–"


def number(value: Any, form: str = ".4f") -> str:
    return BLANK if pd.isna(value) else f"{value:{form}}"


def percent(value: Any) -> str:
    return number(value, ".2%")


def whole(value: Any) -> str:
    return number(value, ",.0f")


def with_interval(value: float, low: float, high: float, form: str = ".4f") -> str:
    ends = "" if pd.isna(low) or pd.isna(high) else f" ({low:{form}} to {high:{form}})"
    return number(value, form) + ends


def pairs_table(rows: Iterable[tuple[str, Any]], first: str, second: str) -> pd.DataFrame:
    return pd.DataFrame([(name, str(value)) for name, value in rows], columns=[first, second])
