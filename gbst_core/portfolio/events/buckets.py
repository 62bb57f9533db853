"""Labels that stand for days past due, such as 30-59, 90+ and "Late (16-30 days)"."""

import re

import numpy as np

from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.names import meanings_of, words_of

_MAX_BUCKETS = 60
_NOT_LATE = {"current", "up to date", "on time", "none", "performing", "no arrears", "not late"}
_BUCKET_WORDS = {
    *("days", "months", "dpd", "late", "delinquent", "bucket"),
    *("to", "d", "plus", "or", "more", "over", "than"),
}
NOT_REPORTED = ("x", "xx")  # among counts of arrears, as the agencies write it


def parse_bucket(label: str) -> tuple[float, float] | None:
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
    buckets = sum(parse_bucket(label) is not None for label in labels)
    return not plain and buckets >= 0.6 * len(labels)


def names_arrears(label: str) -> bool:
    """Return whether a status gives days past due, as "Late (31-120 days)" does."""
    arrears_words = {"days", "dpd", "late", "delinquent"} & set(meanings_of(label))
    return bool(arrears_words and re.search(r"\d", label) and parse_bucket(label))


def is_range(label: str) -> bool:
    """Return whether a label gives days by more than a count, as "30-59" does and "3+" does not."""
    is_count = re.fullmatch(r"-?[\d.,]+|(\d|1[012]) ?\+", label)
    return bool(not is_count and re.search(r"\d", label) and parse_bucket(label))
