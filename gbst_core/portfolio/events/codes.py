"""A panel's codes: the agencies' zero balance codes, and digits that count months behind."""

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.names import counts_back, words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.mapping import Mapping

_SAMPLE_LOANS = 5_000
# Fannie Mae's and Freddie Mac's. A loan that is bought back, or sold while sound, is censored.
_ZERO_BALANCE = {
    1: "paid",
    **dict.fromkeys((2, 3, 9, 15, 97, 98), "default"),
    **dict.fromkeys((6, 16, 96), "running"),
}
_ZERO_BALANCE_NAMES = {"zerobalancecode", "zerobalcode", "zerobalcd", "cdzerobal", "zbcode", "zbc"}


def has_zero_balance_codes(column: Column) -> bool:
    """Return whether a column is the agencies' code for how a loan ended."""
    if "".join(words_of(column.name)) not in _ZERO_BALANCE_NAMES or not column.has_numbers:
        return False
    codes = column.numbers.with_point[~column.no_value]
    return not len(codes) or np.isin(codes, list(_ZERO_BALANCE)).mean() >= 0.5


def zero_balance_meaning(code: str) -> str | None:
    return _ZERO_BALANCE.get(int(code)) if code.isdecimal() else "running"


def guess_arrears_codes(
    tape: Tape, mapping: Mapping, values: pd.Categorical, known: dict[str, str]
) -> dict[str, str]:
    """Return the meanings of a panel's statuses if they count arrears, as 0 to 5, C and X do.

    `known` are the meanings that the mapping or the words give. A guess must agree with them.
    """
    digits = {code: int(code) for code in values.categories if code.isdecimal()}
    in_days = any(digits.values()) and all(number % 30 == 0 for number in digits.values())
    days = {code: number * (1 if in_days else 30) for code, number in digits.items()}
    guesses = {code: _meaning_of(late, mapping.default_threshold) for code, late in days.items()}
    if any(known.get(code, meaning) != meaning for code, meaning in guesses.items()):
        return {}
    is_trained = (mapping.statuses.get("1"), mapping.statuses.get("2")) == ("30-59", "60-89")
    if not (is_trained or in_days or _counts_months(tape, mapping, values, digits)):
        return {}
    return guesses | guess_letters(tape, mapping, values, 0 in digits.values())


def guess_letters(
    tape: Tape, mapping: Mapping, values: pd.Categorical, has_zero: bool
) -> dict[str, str]:
    """Return the meanings of C and X among counts of arrears, as far as the rows show them.

    C is "current" where no row has a 0, and "closed" where a loan that has it keeps it.
    """
    letters = {code.upper(): code for code in values.categories}
    guesses = {letters["X"]: "unused"} if "X" in letters else {}
    if "C" in letters and not has_zero:
        guesses[letters["C"]] = "running"
    elif "C" in letters and _is_final(tape, mapping, np.asarray(values == letters["C"])):
        guesses[letters["C"]] = "paid"
    return guesses


def climbs(tape: Tape, mapping: Mapping, values: pd.Categorical) -> bool:
    """Return whether loans reach codes from 2 by way of others, which event codes never do."""
    if not mapping.id:
        return False
    rows = np.flatnonzero(tape[mapping.id].codes < _SAMPLE_LOANS)
    numbers = np.array([int(code) if code.isdecimal() else 0 for code in values.categories])
    number = pd.Series(numbers[values.codes[rows]], tape[mapping.id].codes[rows])
    loans = number[number > 0].groupby(level=0).agg(["min", "max"])
    loans = loans[loans["max"] >= 2]
    return bool(len(loans)) and bool((loans["min"] < loans["max"]).mean() >= 0.3)


def _meaning_of(days: int, threshold: int) -> str:
    if days >= threshold:
        return "default"
    return "60-89" if days >= 60 else "30-59" if days >= 30 else "running"


def _counts_months(
    tape: Tape, mapping: Mapping, values: pd.Categorical, digits: dict[str, int]
) -> bool:
    numbers, letters = set(digits.values()), {"C", "X"} & set(map(str.upper, values.categories))
    starts_well = 1 in numbers and (0 in numbers or "C" in letters)
    # With 0, 1 and 2 alone, 2 may as well be default.
    goes_on = max(numbers, default=0) >= 3 or len(values.categories) > len(digits)
    return starts_well and goes_on and climbs(tape, mapping, values)


def _is_final(tape: Tape, mapping: Mapping, marked: np.ndarray) -> bool:
    """Return whether a loan that has a marked row has no other kind after it, in time."""
    name = mapping.report_date or mapping.duration
    if not (mapping.id and name):
        return False
    rows = np.flatnonzero(tape[mapping.id].codes < _SAMPLE_LOANS)
    clock = (tape.dates(name) if mapping.report_date else tape[name].rough_numbers)[rows]
    if not mapping.report_date and counts_back(name):
        clock = -np.abs(clock)
    rows = rows[np.lexsort((clock, tape[mapping.id].codes[rows]))]
    loan, marked = tape[mapping.id].codes[rows], marked[rows]
    reopened = loan[1:][(np.diff(loan) == 0) & marked[:-1] & ~marked[1:]]
    return len(np.unique(reopened)) <= 0.05 * len(np.unique(loan[marked]))
