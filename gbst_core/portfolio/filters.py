"""The sub-portfolio that a mapping's filters define."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.statuses import BLANK, fold_case, status_values
from gbst_core.portfolio.leakage import KNOWN_LATER
from gbst_core.portfolio.mapping import (
    SHAPE_ROLES,
    FilterRule,
    MappingError,
    describe_filters,
    format_filter_value,
    is_iso_date,
)
from gbst_core.utils.formatting import format_count

_MAX_VALUES = {"text": 1_000, "number": 30}
_MAX_VALUES_CHECKED = 20  # in a longer list, a value that no loan has gets no warning
_ROUNDING = 1e-7  # a file may hold 0.1 in single precision


@dataclass(frozen=True)
class FilterChoices:
    """What a filter on one column can ask for."""

    kind: str
    values: list[str | float]  # empty where there are too many to list
    span: tuple[float, float] | tuple[str, str] | None  # the lowest and the highest


def list_choices(tape: Tape, name: str) -> FilterChoices:
    """Return the values, or the range, that a filter on the column can ask for."""
    kind = tape.kind(name)
    if kind == "date":
        days = tape.dates(name)
        days = days[~np.isnat(days)]
        return FilterChoices(kind, [], (str(days.min()), str(days.max())) if len(days) else None)
    if kind == "text":
        labels = list(status_values(tape, name).categories)
        return FilterChoices(kind, labels if len(labels) <= _MAX_VALUES[kind] else [], None)
    numbers = tape.numbers(name)
    known = np.unique(numbers[~np.isnan(numbers)]).tolist()
    values = [*known, BLANK] if np.isnan(numbers).any() else known
    span = (known[0], known[-1]) if known else None
    return FilterChoices(kind, values if len(known) <= _MAX_VALUES[kind] else [], span)


def select_loans(tape: Tape, positions: np.ndarray, excluded: dict[str, str]) -> np.ndarray:
    """Return which of the loans at `positions` pass every filter, and log what each left out."""
    mapping, log = tape.mapping, tape.log
    outcomes = {name for role, name in mapping.roles.items() if role not in SHAPE_ROLES["none"]}
    kept = np.full(len(positions), True)
    for asked, rule in mapping.filters.items():
        name = find_column(asked, tape.columns)
        if name is None:
            raise MappingError(
                f"There is a filter on '{asked}', but the file has no such column. Remove it from "
                "'filters' in the mapping.",
                "filters",
            )
        passes, blank = (rows[positions] for rows in _apply_rule(tape, name, rule))
        condition = describe_filters({name: rule})
        if not (kept & passes).any():
            others = ", among those that pass the other filters" if passes.any() else ""
            raise MappingError(
                f"The filters leave no loans: there is none where {condition}{others}. Change "
                "'filters' in the mapping.",
                "filters",
            )
        blanks = int((kept & blank & ~passes).sum())
        log.note(
            f"Keeping loans where {condition} left out "
            f"{format_count(int((kept & ~passes).sum()), 'loan')}"
            + (f", {blanks:,} of them because it is blank." if blanks else ".")
        )
        kept &= passes
        values = rule.get("values", ())
        for value in values if len(values) <= _MAX_VALUES_CHECKED else ():
            if not _apply_rule(tape, name, {"values": [value]})[0].any():
                absent = format_filter_value(value)
                log.warn(f"The filter on '{name}' asks for '{absent}', which no loan has.")
        if name in outcomes or excluded.get(name, "").startswith(KNOWN_LATER):
            log.warn(
                f"The filter on '{name}' chooses loans by what happened after origination, so "
                "default rates and models will not hold for new loans."
            )
    log.reading["loans_before_filters"] = str(len(positions))
    log.note(
        f"The sub-portfolio is {int(kept.sum()):,} of {format_count(len(kept), 'loan')}. The as-of "
        "date, the search for leaks and the counts in the other notes cover the whole file."
    )
    return kept


def warn_of_outsiders(tape: Tape, positions: np.ndarray) -> None:
    """Warn of loans that fail the model's filters. They are scored, but it saw none like them."""
    outside, failed = np.full(len(positions), False), {}
    for asked, rule in tape.mapping.filters.items():
        name = find_column(asked, tape.columns)
        try:
            fails = ~_apply_rule(tape, name, rule)[0][positions] if name else None
        except InputError:
            fails = None
        if fails is None:
            tape.log.warn(
                f"The model was trained on loans where {describe_filters({asked: rule})}, which "
                "this file does not show. Its figures may not hold for other loans."
            )
        elif fails.any():
            outside |= fails
            failed[asked] = rule
    if failed:
        tape.log.warn(
            f"Outside the model's sub-portfolio ({describe_filters(failed)}): "
            f"{int(outside.sum()):,} of {format_count(len(outside), 'loan')}. All were scored, but "
            "the model was not trained on such loans."
        )


def _apply_rule(tape: Tape, name: str, rule: FilterRule) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each row passes a filter on the column, and whether it is blank there."""
    kind = tape.kind(name)
    asked = [value for value in rule.get("values", rule.values()) if value != BLANK]
    takes_blanks = BLANK in rule.get("values", ())
    if kind == "date":
        if not all(map(is_iso_date, asked)):
            raise _wrong_kind(name, 'dates, so its filter needs dates like "2024-12-31"')
        days = tape.dates(name)
        if "values" in rule:
            passes = np.isin(days, np.array(asked, "datetime64[D]"))
        else:
            first, last = rule.get("from", "0001-01-01"), rule.get("to", "9999-12-31")
            passes = (days >= np.datetime64(first)) & (days <= np.datetime64(last))
        return passes | (np.isnat(days) & takes_blanks), np.isnat(days)
    if "values" in rule:
        labels = status_values(tape, name)
        wanted = {fold_case(format_filter_value(value)) for value in rule["values"]}
        passes = np.array([fold_case(label) in wanted for label in labels.categories])[labels.codes]
        if kind == "text":
            return passes, np.asarray(labels == BLANK)
        numbers = tape.numbers(name)
        for number in pd.to_numeric(pd.Series(asked, dtype=object), errors="coerce").dropna():
            passes |= np.abs(numbers - number) <= _tolerance(number)
        return passes | (np.isnan(numbers) & takes_blanks), np.isnan(numbers)
    if kind == "text":
        raise _wrong_kind(name, "text, so its filter needs a list of values")
    if any(isinstance(value, str) for value in asked):
        raise _wrong_kind(name, "numbers, so its filter needs numbers")
    numbers, low, high = tape.numbers(name), rule.get("from", -np.inf), rule.get("to", np.inf)
    passes = (numbers >= low - _tolerance(low)) & (numbers <= high + _tolerance(high))
    return passes, np.isnan(numbers)


def _tolerance(number: float) -> float:
    return 0.0 if np.isinf(number) or float(number).is_integer() else _ROUNDING * abs(number)


def _wrong_kind(name: str, holds: str) -> MappingError:
    return MappingError(
        f"Column '{name}' holds {holds}. Change 'filters' in the mapping.", "filters"
    )
