"""Readable names for coded values. A code's meaning is never guessed: 1 is male in one published
file and female in another. So labels are preset only for a layout recognised by its columns."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

NOT_GIVEN = "Not given"


class _Layout(NamedTuple):
    name: str
    marks: str  # columns that no other file has together
    codes: dict[str, dict[int, str]]


_LAYOUTS = (
    _Layout(
        "Bondora's loan export",
        "loanid biddingstartedon newcreditcustomer verificationtype maturitydate_original",
        {
            "gender": {-1: NOT_GIVEN, 0: "Male", 1: "Female", 2: NOT_GIVEN},
            "education": {
                -1: NOT_GIVEN,
                0: NOT_GIVEN,
                1: "Primary",
                2: "Basic",
                3: "Vocational",
                4: "Secondary",
                5: "Higher",
            },
        },
    ),
    _Layout(
        "the UCI Taiwan credit card data (Yeh, 2009)",
        "limit_bal pay_0 pay_6 bill_amt1 pay_amt6 marriage",
        {
            "sex": {1: "Male", 2: "Female"},
            # The file also holds codes that its publisher does not explain. They keep their number.
            "education": {
                1: "Graduate school",
                2: "University",
                3: "High school",
                4: "Other",
                **dict.fromkeys((0, 5, 6), ""),
            },
            "marriage": {0: "", 1: "Married", 2: "Single", 3: "Other"},
        },
    ),
)


def value_key(value: Any) -> str:
    """A value as labels are keyed: 1.0 is "1"."""
    return f"{value + 0.0:.15g}" if isinstance(value, float) else str(value).strip()


def published_labels(
    file_columns: Iterable[str], column: str, values: pd.Series
) -> tuple[dict[str, str], str]:
    """The labels and their layout's name. None if the column holds a code that the layout lacks,
    since somebody has then recoded it."""
    present = {name.lower() for name in file_columns}
    for layout in _LAYOUTS:
        codes = {str(code): label for code, label in layout.codes.get(column.lower(), {}).items()}
        if codes and present >= set(layout.marks.split()):
            seen = {value_key(value) for value in values.dropna().unique()}
            if seen <= set(codes):
                return {key: codes[key] for key in codes if key in seen and codes[key]}, layout.name
    return {}, ""
