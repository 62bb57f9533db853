"""Days past due as lenders write them: days, buckets such as 30-59 and 90+, or months behind."""

import re

import numpy as np

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.names import meanings_of, unit_in, words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.statuses import status_values
from gbst_core.portfolio.mapping import DAYS_LATE, Mapping, MappingError

_MAX_BUCKETS = 60
_NOT_LATE = {"current", "up to date", "on time", "none", "performing", "no arrears", "not late"}
_BUCKET_WORDS = {
    *("days", "months", "dpd", "late", "delinquent", "bucket"),
    *("to", "d", "plus", "or", "more", "over", "than"),
}


def past_threshold(tape: Tape, mapping: Mapping) -> np.ndarray:
    """Return which rows are in default by their arrears, or else by the days in their status."""
    name, threshold = mapping.days_past_due, mapping.default_threshold
    if name and not has_buckets(tape[name]):
        late = _read_numeric_arrears(tape, name, threshold) >= threshold
    elif name:
        late = _late_buckets(tape, name, threshold, strict=True)
    elif mapping.status and any(map(_names_arrears, tape[mapping.status].values.to_pylist())):
        name = mapping.status
        late = _late_buckets(tape, name, threshold, strict=False)
    else:
        return np.full(len(tape), False)
    tape.log.note(
        f"A loan defaults in the first month in which '{name}' shows {threshold} days or more; to "
        "change that, set 'default_threshold' in the mapping."
    )
    return late


def read_arrears(tape: Tape) -> np.ndarray | None:
    """Return each row's days past due in a panel, NaN where blank, or None if it shows none."""
    mapping = tape.mapping
    if mapping.days_past_due:
        return np.maximum(read_days_past_due(tape, mapping.days_past_due), 0)
    if not mapping.status:
        return None
    values = status_values(tape, mapping.status)
    meanings = [DAYS_LATE.get(mapping.statuses[value], np.nan) for value in values.categories]
    days = np.array(meanings)[values.codes]
    days = np.where(np.isnan(days), read_days_past_due(tape, mapping.status, is_status=True), days)
    # A tape to score may have no late loan, where the mapping knows of some.
    is_known = any(DAYS_LATE.get(how) or _names_arrears(v) for v, how in mapping.statuses.items())
    return np.nan_to_num(days) if is_known else None


def read_days_past_due(tape: Tape, name: str, is_status: bool = False) -> np.ndarray:
    """Read each row's days past due from arrears or statuses, with NaN where none are given.

    A bucket counts as its first day, except that "30-59" counts as more than 30.
    """
    column = tape[name]
    if not is_status and not has_buckets(column):
        return _read_numeric_arrears(tape, name, 0)
    days = np.full(len(column.values), np.nan)
    for code, label in enumerate(column.values.to_pylist()):
        span = _parse_bucket(label) if not is_status or _names_arrears(label) else None
        if span:
            days[code] = span[0] + (span[0] == 30 < span[1])
        elif not is_status and not column.no_value[code]:
            raise InputError(
                f"Column '{name}' has {tape.example(name, column.codes == code)}, which is not a "
                "number of days or a range of them. Correct it, or choose another column."
            )
    return days[column.codes]


def _parse_bucket(label: str) -> tuple[float, float] | None:
    """Return the fewest and the most days that a label can stand for, or None for no bucket."""
    if " ".join(words_of(label)) in _NOT_LATE:
        return 0, 0
    numbers = [int(number) for number in re.findall(r"\d+", label)]
    words = {word for word in meanings_of(label) if not word.isdigit()}
    if not 1 <= len(numbers) <= 2 or not words <= _BUCKET_WORDS:
        return None
    days = [number * (30 if "months" in words else 1) for number in numbers]
    if re.search("[<≤]", label):
        return 0, days[-1] - (not re.search("≤|<=", label))
    if re.search("[+>≥]", label) or words & {"plus", "more", "over"}:
        return days[0], np.inf
    return days[0], days[-1]


def has_buckets(column: Column) -> bool:
    """Return whether a column holds labels such as 30-59, and not plain numbers."""
    if column.typed_numbers is not None or not 1 < column.distinct <= _MAX_BUCKETS:
        return False
    labels = column.values.filter(~column.no_value).to_pylist()
    plain = all(re.fullmatch(r"-?[\d.,]+", label) for label in labels)
    buckets = sum(_parse_bucket(label) is not None for label in labels)
    return not plain and buckets >= 0.6 * len(labels)


def _names_arrears(label: str) -> bool:
    """Return whether a status gives days past due, as "Late (31-120 days)" does."""
    arrears_words = {"days", "dpd", "late", "delinquent"} & set(meanings_of(label))
    return bool(arrears_words and re.search(r"\d", label) and _parse_bucket(label))


def _read_numeric_arrears(tape: Tape, name: str, threshold: int) -> np.ndarray:
    """Read a column of numbers as days past due, taking a month or a missed payment as 30 days."""
    values = tape.numbers(name, strict=True)
    says_days = unit_in(name) == "days" or "dpd" in words_of(name)
    if unit_in(name) == "months" and not says_days:
        tape.log.note(f"'{name}' counts months behind, each taken as 30 days.")
        return values * 30
    behind, rows = np.unique(values[values > 0], return_counts=True)
    if not says_days and behind[:2].tolist() == [1, 2] and rows[0] >= 0.25 * rows.sum():
        tape.log.warn(
            f"'{name}' seems to count missed payments, so each was taken as 30 days. If it counts "
            "days, put 'days' in the column's name."
        )
        return values * 30
    if not (values > 12).any() and threshold > 12:
        tape.log.warn(
            f"'{name}' is never above 12. If it counts months and not days, set "
            "'default_threshold' in the mapping to a number of months."
        )
    return values


def _late_buckets(tape: Tape, name: str, threshold: int, strict: bool) -> np.ndarray:
    """Return which rows' buckets reach the threshold. Unless `strict`, other labels are skipped."""
    column = tape[name]
    late = np.full(len(column.values), False)
    for code, label in enumerate(column.values.to_pylist()):
        if column.no_value[code] or not (strict or _names_arrears(label)):
            continue
        days = _parse_bucket(label)
        if days is None and {"default", "writeoff"} & set(meanings_of(label)):
            days = threshold, np.inf
        if days is None:
            raise MappingError(
                f"Column '{name}' has {tape.example(name, column.codes == code)}, which is not a "
                "number of days or a range of them. Choose this column as the status instead, and "
                "say what each value means.",
                "days_past_due",
            )
        if days[0] < threshold < days[1]:
            raise MappingError(
                f"Column '{name}' has '{label}', so it cannot show which loans reached {threshold} "
                "days past due. Set 'default_threshold' in the mapping to the start of a range, "
                f"such as {max(1, days[0]):g}.",
                "default_threshold",
            )
        late[code] = days[0] >= threshold
    return late[column.codes]
