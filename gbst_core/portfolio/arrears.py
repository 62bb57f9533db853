"""Days past due as lenders write them: days, buckets such as 30-59 and 90+, or months behind."""

import re

import numpy as np

from gbst_core.portfolio.column import Column
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.names import meanings_of, unit_in, words_of
from gbst_core.portfolio.tape import Tape

_MOST_BUCKETS = 60
_NOT_LATE = {"current", "up to date", "on time", "none", "performing", "no arrears", "not late"}
_BUCKET_WORDS = {"days", "dpd", "late", "delinquent", "to", "d", "plus", "or", "more", "over"}
_BUCKET_WORDS |= {"than", "bucket", "months"}


def bucket(label: str) -> tuple[float, float] | None:
    """The fewest and the most days that a label can stand for."""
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
    if column.typed_numbers is not None or not 1 < column.distinct <= _MOST_BUCKETS:
        return False
    labels = column.values.filter(~column.no_value).to_pylist()
    plain = all(re.fullmatch(r"-?[\d.,]+", label) for label in labels)
    return not plain and sum(bucket(label) is not None for label in labels) >= 0.6 * len(labels)


def past_threshold(tape: Tape, mapping: Mapping) -> np.ndarray:
    """The rows that are in default by their arrears, or else by the days in their status."""
    name, threshold = mapping.days_past_due, mapping.default_threshold
    if name and not has_buckets(tape[name]):
        late = days_behind(tape, name, threshold) >= threshold
    elif name:
        late = _late_buckets(tape, name, threshold, strict=True)
    elif mapping.status and _status_has_days(tape[mapping.status]):
        name = mapping.status
        late = _late_buckets(tape, name, threshold, strict=False)
    else:
        return np.full(len(tape), False)
    tape.log.note(
        f"A loan defaults in the first month in which '{name}' shows {threshold} days or more; to "
        "change that, set 'default_threshold' in the mapping."
    )
    return late


def _status_has_days(column: Column) -> bool:
    return any(map(names_arrears, column.values.to_pylist()))


def names_arrears(label: str) -> bool:
    said = {"days", "dpd", "late", "delinquent"} & set(meanings_of(label))
    return bool(said and re.search(r"\d", label) and bucket(label))


def days_behind(tape: Tape, name: str, threshold: int) -> np.ndarray:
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
    column = tape[name]
    late = np.full(len(column.values), False)
    for code, label in enumerate(column.values.to_pylist()):
        if column.no_value[code] or not (strict or names_arrears(label)):
            continue
        days = bucket(label)
        if days is None and {"default", "writeoff"} & set(meanings_of(label)):
            days = threshold, np.inf
        if days is None:
            raise MappingError(
                f"Column '{name}' has {tape.where(name, column.codes == code)}, which is not a "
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
