"""What a column is, judged by its name and values: a rate, or an amount at risk."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import pandas as pd

from gbst_core.analysis.explanation.values import is_number

if TYPE_CHECKING:
    from gbst_core.models.schema import FeatureSchema

_RATE = re.compile(
    r"\b(rate|interest|apr|coupon|margin|ratio|pct|percent|percentage|dti|c?ltv|util\w*)\b"
    r"|\b(debt|loan) to (income|value)\b"
)
_LARGEST_FRACTION, _LARGEST_PERCENTAGE = 1.5, 1000
# The likeliest first.
_EXPOSURES = (
    r"\b(exposure|ead)\b",
    r"^(current |outstanding |loan )?(balance|principal)$",
    r"^(funded|disbursed|financed) (amount|amnt|amt)$",
    r"\b(loan|credit|orig|original) (amount|amnt|amt|size|upb|principal|balance)\b",
    r"^(amount|amnt|amt|amt credit|loan|upb|disbursement gross)$",
    r"\b(limit bal|credit limit|applied amount)\b",
)


def is_rate(schema: FeatureSchema, column: str) -> bool:
    if column not in schema.ranges:
        return False
    return bool(_RATE.search(_words(column))) and schema.ranges[column][1] <= _LARGEST_PERCENTAGE


def point_size(schema: FeatureSchema, column: str) -> float:
    """One percentage point: 0.01 where training held rates like 0.112, and 1 where like 11.2."""
    largest = max(map(abs, schema.ranges.get(column, [0.0])))
    return 0.01 if largest <= _LARGEST_FRACTION else 1.0


def exposure_columns(features: pd.DataFrame) -> list[str]:
    """The columns that could weigh loans."""
    return [
        str(name) for name, values in features.items() if is_number(values) and values.max() > 0
    ]


def guess_exposure(features: pd.DataFrame) -> str | None:
    names = exposure_columns(features)
    return next((n for sign in _EXPOSURES for n in names if re.search(sign, _words(n))), None)


def _words(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower().strip()
