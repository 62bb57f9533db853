"""A filter as the mapping writes it: {"values": [...]}, or "from" and "to", both included."""

import datetime
import math
from typing import Any

from gbst_core.errors import InputError

Rule = dict[str, Any]
_SHOWN_VALUES = 6


def checked_filters(filters: Any) -> dict[str, Rule]:
    """A copy of column -> rule, or an error that shows how to write it."""
    if not isinstance(filters, dict):
        raise InputError('In the mapping, \'filters\' must look like {"term": {"values": [36]}}.')
    return {str(column): _checked(str(column), rule) for column, rule in filters.items()}


def _checked(column: str, rule: Any) -> Rule:
    where = f"In the mapping, the filter on '{column}'"
    if isinstance(rule, dict) and set(rule) == {"values"}:
        values = rule["values"]
        listed = isinstance(values, list | tuple) and len(values) > 0
        if not listed or not all(isinstance(v, str) or _is_number(v) for v in values):
            raise InputError(f'{where} needs a list of values, like {{"values": ["A", "B"]}}.')
        return {"values": list(values)}
    if not isinstance(rule, dict) or not rule or not set(rule) <= {"from", "to"}:
        raise InputError(f'{where} must look like {{"values": [36]}} or {{"from": 1, "to": 5}}.')
    if not (all(map(_is_number, rule.values())) or all(map(is_day, rule.values()))):
        raise InputError(f'{where} needs numbers without quotes, or dates like "2024-12-31".')
    if len(rule) == 2 and rule["from"] > rule["to"]:
        raise InputError(f"The filter on '{column}' ends before it starts. Swap its two ends.")
    return dict(rule)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def is_day(value: Any) -> bool:
    try:
        return isinstance(value, str) and datetime.date.fromisoformat(value).isoformat() == value
    except ValueError:
        return False


def describe_filters(filters: dict[str, Rule]) -> str:
    """Such as: 'term' is 36; 'issued' is from 2020-01-01."""
    return "; ".join(f"'{column}' is {_describe(rule)}" for column, rule in filters.items())


def _describe(rule: Rule) -> str:
    if "values" in rule:
        shown = [written(value) for value in rule["values"][:_SHOWN_VALUES]]
        more = len(rule["values"]) - len(shown)
        return " or ".join([*shown, f"one of {more:,} more"] if more else shown)
    words = {"from": "from", "to": "to" if "from" in rule else "up to"}
    return " ".join(f"{word} {written(rule[end])}" for end, word in words.items() if end in rule)


def written(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
