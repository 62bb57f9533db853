"""Days past due as lenders write them: days, buckets such as 30-59 and 90+, or months behind."""

import numpy as np

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.names import meanings_of, unit_in, words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.buckets import has_buckets, is_range, names_arrears, parse_bucket
from gbst_core.portfolio.events.codes import has_zero_balance_codes
from gbst_core.portfolio.events.statuses import fold_case, status_meaning
from gbst_core.portfolio.mapping import DAYS_LATE, Mapping, MappingError

_DAYS_PER_UNIT = {"days": 1, "months": 30}
_MOST_MONTHS = 12  # a column that is never higher does not count days

Span = tuple[float, float]  # the fewest and the most days


def past_threshold(tape: Tape, mapping: Mapping) -> np.ndarray:
    """Return which rows are in default by their arrears, or else by the days in their status."""
    name, threshold = mapping.days_past_due or mapping.status, mapping.default_threshold
    if not name or not (mapping.days_past_due or _statuses_give_days(tape)):
        return np.full(len(tape), False)
    days = read_days_past_due(tape, name, not mapping.days_past_due, threshold)
    tape.log.note(
        f"A loan defaults in the first month in which '{name}' shows {threshold} days or more; to "
        "change that, set 'default_threshold' in the mapping."
    )
    return days >= threshold


def read_arrears(tape: Tape) -> np.ndarray | None:
    """Return each row's days past due in a history, NaN where blank, or None if it shows none.

    A column of arrears comes first, and the status fills its blanks.
    """
    mapping, threshold = tape.mapping, tape.mapping.default_threshold
    status = str(mapping.status) if mapping.status and _statuses_give_days(tape) else None
    if not mapping.days_past_due:
        return np.nan_to_num(read_days_past_due(tape, status, True, threshold)) if status else None
    days = np.maximum(read_days_past_due(tape, mapping.days_past_due, False, threshold), 0)
    if unit := tape.log.reading.get("arrears_unit"):  # a tape to score may be too short to show it
        tape.mapping = mapping.replace(arrears_unit=unit)
    if status and np.isnan(days).any():
        days = np.where(np.isnan(days), read_days_past_due(tape, status, True), days)
    if np.isnan(days).any() and not (days == 0).any():  # or else no loan could ever cure
        tape.log.warn(
            f"'{mapping.days_past_due}' is never 0, so a blank was taken as not late. If blanks "
            "are arrears that are not known, PD is too low: fill them in."
        )
        days = np.nan_to_num(days)
    return np.asarray(days)


def read_days_past_due(
    tape: Tape, name: str, is_status: bool = False, threshold: int = 0
) -> np.ndarray:
    """Read each row's days past due from arrears or statuses, with NaN where none are given.

    A bucket counts as its first day, except that "30-59" counts as more than 30. One that has the
    `threshold` of default inside it is an error.
    """
    column, mapping = tape[name], tape.mapping
    has_codes = mapping.shape == "panel" and name == mapping.days_past_due
    counted, labelled = None, None
    if not is_status and not (has_buckets(column) and _has_ranges(tape, name, has_codes)):
        is_plain = not has_codes or column.typed_numbers is not None
        labelled = None if is_plain else ~column.numbers.readable & ~column.no_value
        if labelled is None or not labelled.any():
            return _as_days(tape, name, tape.numbers(name, strict=True), threshold)
        counted = _as_days(tape, name, column.rough_numbers, threshold)
    meanings = {fold_case(value): meaning for value, meaning in mapping.statuses.items()}
    days = np.full(len(column.values), np.nan)
    for code in np.flatnonzero(~column.no_value if labelled is None else labelled):
        label = column.labels[code].as_py()
        span = _span_of(tape, name, label, meanings.get(fold_case(label)), is_status)
        if span and span[0] < threshold < span[1]:
            raise MappingError(
                f"Column '{name}' has '{label}', so it cannot show which loans reached {threshold} "
                "days past due. Set 'default_threshold' in the mapping to the start of a range, "
                f"such as {max(1, span[0]):g}.",
                "default_threshold",
            )
        if span:
            days[code] = span[0] + (span[0] == 30 < span[1])
        elif not (is_status or has_codes):
            raise InputError(
                f"Column '{name}' has {tape.example(name, column.codes == code)}, which is not a "
                "number of days or a range of them. Correct it, or choose another column."
            )
    return days[column.codes] if counted is None else np.fmax(counted, days[column.codes])


def _has_ranges(tape: Tape, name: str, has_codes: bool) -> bool:
    return not has_codes or any(map(is_range, tape[name].values.to_pylist()))


def _statuses_give_days(tape: Tape) -> bool:
    """Return whether any status is one of arrears. In a tape to score, no loan need have it."""
    mapping = tape.mapping
    statuses = mapping.statuses
    if not mapping.behavioural:
        labels = tape[str(mapping.status)].labels.drop_null().to_pylist()
        statuses = {label: statuses.get(label, "") for label in labels}
    return any(
        DAYS_LATE.get(meaning)
        or names_arrears(label)
        or (mapping.behavioural and (is_range(label) or _bucket_by_word(label, meaning)))
        for label, meaning in statuses.items()
    )


def _span_of(
    tape: Tape, name: str, label: str, meaning: str | None, is_status: bool
) -> Span | None:
    """Return the days that a bucket, a status or a code stands for, if it stands for any."""
    mapping = tape.mapping
    if label.isdecimal() and meaning in ("30-59", "60-89") and int(label) in (1, 2, 30, 60):
        return DAYS_LATE[meaning], DAYS_LATE[meaning]  # a count, whatever the threshold
    if meaning in DAYS_LATE:
        return parse_bucket(meaning) or (0, 0)
    is_bucket = not is_status or names_arrears(label) or (mapping.behavioural and is_range(label))
    if is_bucket and (span := parse_bucket(label)):
        return span
    if mapping.behavioural and (bucket := _bucket_by_word(label, meaning)):
        if not (is_status and mapping.days_past_due):
            tape.log.warn(
                f"'{label}' in '{name}' does not say how late, and was taken as {bucket} days. If "
                "that is wrong, give it another meaning under 'statuses' in the mapping."
            )
        return DAYS_LATE[bucket], DAYS_LATE[bucket]
    return (0, 0) if meaning == "running" and not is_status else None


def _bucket_by_word(label: str, meaning: str | None) -> str | None:
    """Return the likeliest bucket for a status that says "late", and not by how much."""
    words = set(meanings_of(label))
    if meaning != "running" or status_meaning(label) != "running":
        return None
    return (
        "1-29" if "grace" in words else "30-59" if words & {"late", "delinquent", "dpd"} else None
    )


def _as_days(tape: Tape, name: str, values: np.ndarray, threshold: int) -> np.ndarray:
    """Read counts as days past due, taking a month or a missed payment as 30 days."""
    mapping = tape.mapping
    given = mapping.arrears_unit if name == mapping.days_past_due else None
    says_days = unit_in(name) == "days" or "dpd" in words_of(name)
    if unit_in(name) == "months" and not says_days and not given:
        tape.log.note(f"'{name}' counts months behind, each taken as 30 days.")
        return values * 30
    if unit_in(name) == "days" and not given and (values > _MOST_MONTHS).any():
        return values
    behind, rows = np.unique(values[values > 0], return_counts=True)
    if mapping.behavioural and not (says_days or given) and (behind % 1).any():
        raise MappingError(
            f"Column '{name}' has {tape.example(name, values % 1 > 0)}, which is an amount rather "
            "than a count of days or months. Set 'days_past_due' in the mapping to another column "
            "or to \"\" for none, or else set 'arrears_unit'.",
            "days_past_due",
        )
    is_small = not (behind > _MOST_MONTHS).any()
    in_months = not says_days and behind[:2].tolist() == [1, 2] and rows[0] >= 0.25 * rows.sum()
    if mapping.behavioural and (not says_days or {"bucket", "status"} & set(meanings_of(name))):
        in_months |= bool(len(behind)) and is_small
    by_agency = bool(mapping.status) and has_zero_balance_codes(tape[str(mapping.status)])
    by_agency &= not says_days
    unit = given or ("months" if in_months or by_agency else "days")
    if mapping.behavioural:
        tape.log.reading["arrears_unit"] = unit
    if given or by_agency:
        doubtful = given and in_months != (given == "months") and rows.sum() >= 20 and not by_agency
        (tape.log.warn if doubtful else tape.log.note)(
            f"'{name}' counts {unit} behind, as {'the mapping says' if given else 'agencies do'}."
            + " Its values suggest otherwise: check 'arrears_unit' there." * bool(doubtful)
        )
    elif in_months:
        tape.log.warn(
            f"'{name}' seems to count missed payments, so each was taken as 30 days. If it counts "
            "days, put 'days' in the column's name, or set 'arrears_unit' in the mapping."
        )
    elif is_small and threshold > _MOST_MONTHS and (len(behind) or not mapping.behavioural):
        tape.log.warn(
            f"'{name}' is never above 12. If it counts months and not days, set 'arrears_unit' in "
            "the mapping."
        )
    return values * _DAYS_PER_UNIT[unit]
