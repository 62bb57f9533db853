"""Months on book, terms and the as-of date, from a tape's dates or from its spans in any unit."""

import datetime
import itertools

import numpy as np
import pandas as pd

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.dates import NO_DATE, month_number, month_of
from gbst_core.portfolio.columns.names import counts_back, unit_in
from gbst_core.portfolio.columns.tape import YEARS_TO_MATURITY, Tape
from gbst_core.portfolio.events.loans import LoanEvents, censor_before_term, loans_from_rows
from gbst_core.portfolio.events.statuses import is_paid_off, row_states
from gbst_core.portfolio.files.out_of_core import release, spill
from gbst_core.portfolio.mapping import MONTHS_PER_UNIT, Mapping, MappingError
from gbst_core.utils.formatting import format_count

EVENT_DATES = ("default_date", "close_date", "last_payment_date", "report_date")

_LONGEST_LOAN = 600  # months; more than this without a unit is probably days
_MONTHS_TO_FIRST_PAYMENT = 2  # the agencies count age from the month before it
_MAX_IMPOSSIBLE_SHARE = 0.05  # of the durations; with more, the column is refused


def loans_from_dates(
    tape: Tape, mapping: Mapping, origination: np.ndarray, terms: np.ndarray | None
) -> LoanEvents:
    """Return each loan's state, and its months from origination to its event or the as-of date."""

    def dates(name: str | None) -> np.ndarray:
        return tape.dates(name, strict=True) if name else np.full(len(tape), NO_DATE)

    states = row_states(tape, mapping)
    days = pd.DataFrame({role: dates(getattr(mapping, role)) for role in EVENT_DATES})
    days["origination"] = origination
    shows_payoffs = records_payoffs(mapping)
    as_of = find_as_of(tape, mapping, days, actual_close_dates(mapping, days, states, terms))
    if not shows_payoffs:
        states[(states == "running") & (dates_of(days, "close_date") <= as_of)] = "paid"
    overridden = days["default_date"].notna().to_numpy() & ~np.isin(states, ("default", "ignore"))
    states[overridden] = "default"

    loans = loans_from_rows(tape, mapping, states)
    if mapping.status or mapping.default_flag:
        text = f"with a date in '{mapping.default_date}' count as default, whatever the status."
        tape.log.count(overridden[loans.positions], text)
    _set_months_on_book(tape, mapping, loans, days.iloc[loans.positions], as_of)
    tape.log.count(
        loans.states == "running", f"still running are censored at the as-of date, {as_of}."
    )
    if shows_payoffs or mapping.close_date:
        censor_before_term(tape, loans, terms)
    else:
        tape.log.warn(
            "Nothing in the file says which loans were paid off, so those not in default count as "
            "on book to the term or the as-of date, and prepayment is not modelled."
        )
    if mapping.close_date and not shows_payoffs:
        tape.log.warn(
            f"No status says which loans were paid off, so a date in '{mapping.close_date}' up to "
            f"the as-of date, {as_of}, was taken as a payoff. Check both in the mapping."
        )
    if terms is None and (loans.states == "paid").any():
        tape.log.warn(
            "The file has no term, so every paid-off loan counts as prepaid, even if it matured."
        )
    return loans


def read_terms(tape: Tape, mapping: Mapping, origination: np.ndarray | None) -> np.ndarray | None:
    """Return each row's term in months, NaN where it is not known, or None if the file has none."""
    if mapping.term:
        name = mapping.term
        exact = read_months(tape, name, mapping.term_unit, "term_unit", strict=False)
        months = np.ceil(exact - 0.25)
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
        maturity = tape.dates(name, years_ahead=YEARS_TO_MATURITY)
        months = month_number(maturity) - month_number(origination)
        tape.log.note(f"The term is the months from origination to '{name}'.")
    else:
        return None
    impossible = (months < 1) | (months > MAX_MONTHS)
    if impossible.any():
        tape.log.warn(
            f"{format_count(int(impossible.sum()), 'row')} had an impossible term in '{name}' "
            f"(such as {tape.example(name, impossible)}), which was taken as not known."
        )
    return spill(np.where(impossible, np.nan, months))


def read_durations(tape: Tape, mapping: Mapping) -> np.ndarray:
    """Return each row's months on book, from 0, or NaN. Part of a month counts as that month.

    A few impossible durations are infinite, for the caller to leave out. More are an error. In a
    panel they are negative where they count back from today, or come before the first payment.
    """
    name = str(mapping.duration)
    exact = read_months(tape, name, mapping.duration_unit, "duration_unit", strict=True)
    # Twelve months are 366 days in a leap year, and 0.0833 years are one month.
    # Days counted to monthly due dates stray by over two from a whole number of average months.
    on_due_dates = np.mean(np.abs(exact - np.round(exact)) > 0.09) < 0.1
    least = 0.0
    if mapping.shape == "panel":
        exact = -np.abs(exact) if counts_back(name) else exact
        least = -_MONTHS_TO_FIRST_PAYMENT if (exact > 0).any() else -MAX_MONTHS
    months = np.ceil(exact - (0.09 if on_due_dates else 0.04)) + 0.0  # never -0.0
    for bad, what in ((exact < least, "negative"), (months > MAX_MONTHS, "more than 100 years")):
        months[bad] = np.inf
        if bad.mean() > (_MAX_IMPOSSIBLE_SHARE if mapping.shape == "duration" else 0):
            raise MappingError(
                f"Column '{name}' has a duration that is {what} in "
                f"{format_count(int(bad.sum()), 'row')} (the first is {tape.example(name, bad)}). "
                "Correct or remove them: a duration is the months from origination to the event.",
                "duration",
            )
    unit = mapping.duration_unit or unit_in(name)
    if unit is None and tape[name].numbers.units is None and least != -MAX_MONTHS:
        parts = (exact % 1 > 0).any()
        (tape.log.warn if parts else tape.log.note)(
            f"'{name}' was read as months on book{', rounded up' if parts else ''}. For another "
            "unit, set 'duration_unit' in the mapping."
        )
    elif unit not in (None, "months"):
        tape.log.note(f"'{name}' was converted from {unit} to months on book, rounded up.")
    tape.log.reading["duration_unit"] = unit or "months"
    return months


def find_as_of(
    tape: Tape, mapping: Mapping, days: pd.DataFrame, closings: np.ndarray
) -> np.datetime64:
    """Return the as-of date: the mapping's, the latest reporting date, or the latest of all.

    `days` has the event and origination dates by role, and `closings` are the actual close dates.
    """
    roles = ("origination", "default_date", "last_payment_date")
    dated = itertools.chain([closings], (dates_of(days, role) for role in roles))
    happened = spill(np.concatenate([dates[~np.isnat(dates)] for dates in dated]))
    as_of: np.datetime64
    if mapping.as_of:
        as_of = np.datetime64(datetime.date.fromisoformat(mapping.as_of))
        source = "as the mapping says"
    elif days["report_date"].notna().any():
        as_of, source = np.nanmax(dates_of(days, "report_date")), f"from '{mapping.report_date}'"
    else:
        as_of = _latest_plausible_day(tape, happened)
        source = "inferred from the latest date; to change it, set 'as_of' in the mapping"
    tape.log.reading["as_of"] = str(as_of)
    tape.log.note(f"The as-of date is {as_of}, {source}.")
    if mapping.as_of and (newer := int(np.sum(happened > as_of))):
        tape.log.warn(
            f"The file has {format_count(newer, 'date')} after the mapping's as-of date, {as_of}. "
            "If this is a newer tape, change or remove 'as_of' in the mapping."
        )
    return as_of


def actual_close_dates(
    mapping: Mapping, days: pd.DataFrame, states: np.ndarray, terms: np.ndarray | None
) -> np.ndarray:
    """Return the close dates that have happened. Others may be the schedule's, and lie ahead."""
    closed, last_paid = dates_of(days, "close_date"), dates_of(days, "last_payment_date")
    paid, shows_payoffs = is_paid_off(states), records_payoffs(mapping)
    if not np.isnat(last_paid).all():
        real = (closed <= last_paid + 62) & (paid | (not shows_payoffs))
    elif shows_payoffs:
        real = paid
    else:
        months = month_number(closed) - month_number(dates_of(days, "origination"))
        real = months != (np.nan if terms is None else terms)
        newest = days[["origination", "default_date"]].max().max().to_datetime64()
        ahead = closed > newest
        if terms is None and ahead.sum() >= 10 and np.mean(months[ahead] % 6 == 0) > 0.5:
            real = months % 6 != 0  # with no term to compare, round spans are the schedule's
    if not (mapping.default_date or mapping.last_payment_date):
        real |= states == "default"
    return closed[real]


def records_payoffs(mapping: Mapping) -> bool:
    """Return whether a status or a flag says which loans were paid off."""
    by_status = mapping.status and {"paid", "matured"} & set(mapping.statuses.values())
    return bool(mapping.prepayment_flag or by_status)


def dates_of(days: pd.DataFrame, role: str) -> np.ndarray:
    """Return one role's dates from a table of them, as datetime64[D]."""
    release()
    return days[role].to_numpy("datetime64[D]")


def _set_months_on_book(
    tape: Tape, mapping: Mapping, loans: LoanEvents, days: pd.DataFrame, as_of: np.datetime64
) -> None:
    """Set each loan's months on book, and leave out those that have none."""
    start, defaulted, closed, last_paid, reported = (
        month_number(dates_of(days, role)) for role in ("origination", *EVENT_DATES)
    )
    now = month_of(as_of)
    default, paid = loans.states == "default", is_paid_off(loans.states)
    count = tape.log.count

    by_payment = default & np.isnan(defaulted) & bool(mapping.last_payment_date)
    never_paid = by_payment & np.isnan(last_paid)
    count(by_payment & ~never_paid, "with no default date defaulted the month after last paying.")
    count(never_paid, "defaulted and never paid: that is month 1.")
    defaulted = np.where(by_payment, np.where(never_paid, start, last_paid) + 1, defaulted)
    defaulted = np.where(np.isnan(defaulted), closed, defaulted)

    scheduled = (closed > now) & (last_paid <= now) & (mapping.as_of is None)
    payoff = np.where(np.isnan(closed) | scheduled, last_paid, closed)
    count(
        paid & np.isnan(payoff),
        "paid off on no known date stay on book to the term or the as-of date, so prepayment is "
        "understated.",
        warn=True,
    )
    long_after = paid & (closed > last_paid + 3)
    count(
        long_after,
        f"paid off have a date in '{mapping.close_date}' over three months after the last payment. "
        "If that is the scheduled end, remove the close date from the mapping.",
        warn=long_after.sum() > 0.05 * paid.sum(),
    )
    end = np.select(
        [default, paid & ~np.isnan(payoff)], [defaulted, payoff], np.fmin(reported, now)
    )

    # The month after a payment in the as-of month is a known default, not a later event.
    later = (default | paid) & (end - by_payment > now)
    text = f"ended after the as-of date, {as_of}, and count as running then."
    count(later & (start <= now), text, warn=True)
    by_payment &= ~later
    loans.states[later], end[later] = "running", now
    loans.months = end - start

    problems = (
        (np.isnan(start), f"'{mapping.origination}' is blank", "origination"),
        (start > now, "originated after the as-of date", ""),
        (np.isnan(end), "in default, with no date for it", "default_date"),
        (end - by_payment < start, "dates out of order (ends before origination)", "origination"),
        (end - start > MAX_MONTHS, "more than 100 years on book", "origination"),
    )
    kept = np.full(len(start), True)
    for bad, problem, setting in problems:
        loans.leave_out(tape, bad[kept], problem, setting)
        kept &= ~bad


def _latest_plausible_day(tape: Tape, days: np.ndarray) -> np.datetime64:
    """Return the latest day but for outliers: a mistyped year must not age every running loan."""
    past = days[days <= np.datetime64("today") + 1]
    if len(past) == 0:
        raise MappingError(
            "The file has no past date to take as its as-of date. Set 'as_of' in the mapping.",
            "as_of",
        )
    if len(past) < 0.9 * len(days):  # a projection, or a simulation set in the future
        past = days.copy()
    past.sort()
    top = past[-(1 + min(10, len(past) // 100)) :]
    gaps = np.flatnonzero(np.diff(top) > np.timedelta64(366, "D"))
    if len(gaps) == 0:
        return top[-1]
    tape.log.warn(
        f"A few dates, up to {top[-1]}, lie more than a year after all the others, and were not "
        "taken as the as-of date. If they are right, set 'as_of' in the mapping."
    )
    return top[gaps[0]]


def _unit_known(tape: Tape, name: str, mapping: Mapping) -> bool:
    return bool(mapping.term_unit or unit_in(name)) or tape[name].numbers.units is not None


def read_months(tape: Tape, name: str, unit: str | None, setting: str, strict: bool) -> np.ndarray:
    """Read spans as months. A cell's own unit comes first, then the mapping's, then the name's."""
    column = tape[name]
    values = tape.numbers(name, strict)
    unit = unit or unit_in(name)
    usual = MONTHS_PER_UNIT[unit or "months"]
    if column.typed_numbers is None and column.numbers.units is not None:
        factors = np.array([MONTHS_PER_UNIT.get(cell, usual) for cell in column.numbers.units])
        return values * factors[column.codes]
    if unit is None and np.mean(values > _LONGEST_LOAN) > 0.02:
        raise MappingError(
            f"Column '{name}' has {tape.example(name, values > _LONGEST_LOAN)}, which is too long "
            f"for months. Set '{setting}' in the mapping, to 'days' for example.",
            setting,
        )
    return values * usual
