"""Terms and durations in months, whatever unit the file has them in."""

import numpy as np

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.date_text import month_number
from gbst_core.portfolio.mapping import MONTHS_PER_UNIT, Mapping, MappingError
from gbst_core.portfolio.names import unit_in
from gbst_core.portfolio.scratch import spill
from gbst_core.portfolio.tape import Tape
from gbst_core.words import counted

_LONGEST_LOAN = 600  # months; more than this without a unit is probably days
_YEARS_TO_MATURITY = 50
_FEW = 0.05  # of the rows


def read_terms(tape: Tape, mapping: Mapping, origination: np.ndarray | None) -> np.ndarray | None:
    """Months, NaN where not known."""
    if mapping.term:
        name = mapping.term
        months = np.ceil(_months(tape, name, mapping.term_unit, "term_unit", False) - 0.25)
        given = tape[name].rough_numbers
        months = np.where(given > 0, np.maximum(months, 1), months)
        years = set(np.unique(given[given > 0])) & {5, 10, 15, 20, 25, 30}
        if len(years) >= 2 and not (given > 40).any() and not _unit_known(tape, name, mapping):
            tape.log.warn(
                f"The terms in '{name}' were read as months, but look like years. If they are, "
                "set 'term_unit' in the mapping."
            )
    elif mapping.maturity_date and origination is not None:
        name = mapping.maturity_date
        maturity = tape.dates(name, years_ahead=_YEARS_TO_MATURITY)
        months = month_number(maturity) - month_number(origination)
        tape.log.note(f"The term is the months from origination to '{name}'.")
    else:
        return None
    impossible = (months < 1) | (months > MAX_MONTHS)
    if impossible.any():
        tape.log.warn(
            f"{counted(int(impossible.sum()), 'row')} had an impossible term in '{name}' (such as "
            f"{tape.where(name, impossible)}), which was taken as not known."
        )
    return spill(np.where(impossible, np.nan, months))


def read_durations(tape: Tape, mapping: Mapping) -> np.ndarray:
    """Months on book, from 0, NaN where blank. Part of a month counts as that month.

    A few impossible durations are infinite, for the caller to leave out. More are an error.
    """
    name = str(mapping.duration)
    exact = _months(tape, name, mapping.duration_unit, "duration_unit", True)
    # Twelve months are 366 days in a leap year, and 0.0833 years are one month.
    # Days counted to monthly due dates stray by over two from a whole number of average months.
    on_due_dates = np.mean(np.abs(exact - np.round(exact)) > 0.09) < 0.1
    months = np.abs(np.ceil(exact - (0.09 if on_due_dates else 0.04)))
    for bad, what in ((exact < 0, "negative"), (months > MAX_MONTHS, "more than 100 years")):
        months[bad] = np.inf
        if bad.mean() > (_FEW if mapping.shape == "duration" else 0):
            raise MappingError(
                f"Column '{name}' has a duration that is {what} in {counted(int(bad.sum()), 'row')}"
                f" (the first is {tape.where(name, bad)}). Correct or remove them: a duration is "
                "the months from origination to the event.",
                "duration",
            )
    unit = mapping.duration_unit or unit_in(name)
    if unit is None and tape[name].numbers.units is None:
        parts = (exact % 1 > 0).any()
        (tape.log.warn if parts else tape.log.note)(
            f"'{name}' was read as months on book{', rounded up' if parts else ''}. For another "
            "unit, set 'duration_unit' in the mapping."
        )
    elif unit not in (None, "months"):
        tape.log.note(f"'{name}' was converted from {unit} to months on book, rounded up.")
    tape.log.reading["duration_unit"] = unit or "months"
    return months


def _unit_known(tape: Tape, name: str, mapping: Mapping) -> bool:
    return bool(mapping.term_unit or unit_in(name)) or tape[name].numbers.units is not None


def _months(tape: Tape, name: str, unit: str | None, setting: str, strict: bool) -> np.ndarray:
    """A unit written in the cell comes first, then the mapping's, then the one in the name."""
    column = tape[name]
    values = tape.numbers(name, strict)
    unit = unit or unit_in(name)
    usual = MONTHS_PER_UNIT[unit or "months"]
    if column.typed_numbers is None and column.numbers.units is not None:
        factors = np.array([MONTHS_PER_UNIT.get(cell, usual) for cell in column.numbers.units])
        return values * factors[column.codes]
    if unit is None and np.mean(values > _LONGEST_LOAN) > 0.02:
        raise MappingError(
            f"Column '{name}' has {tape.where(name, values > _LONGEST_LOAN)}, which is too long "
            f"for months. Set '{setting}' in the mapping, to 'days' for example.",
            setting,
        )
    return values * usual
