"""Months on book from dates: origination, then default, close, last payment or the as-of date."""

import numpy as np

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.book import counted
from gbst_core.portfolio.date_text import NO_DATE, month_number
from gbst_core.portfolio.loans import Loans, hold_before_term, loans_from_rows
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.statuses import row_states
from gbst_core.portfolio.tape import Tape


def loans_from_dates(
    tape: Tape, mapping: Mapping, origination: np.ndarray, terms: np.ndarray | None
) -> Loans:
    def dates(name: str | None) -> np.ndarray:
        return tape.dates(name, strict=True) if name else np.full(len(tape), NO_DATE)

    defaulted, closed = dates(mapping.default_date), dates(mapping.close_date)
    last_paid, reported = dates(mapping.last_payment_date), dates(mapping.report_date)
    states = row_states(tape, mapping)
    # An end date that lies ahead is the schedule's, so only a status can vouch for one.
    ended = np.isin(states, ("paid", "matured", "default"))
    tells_paid = bool(mapping.prepayment_flag) or bool(
        mapping.status and {"paid", "matured"} & set(mapping.statuses.values())
    )
    trusted = ended if tells_paid or mapping.last_payment_date else np.full(len(tape), True)
    as_of = _as_of(tape, mapping, reported, [origination, defaulted, last_paid, closed[trusted]])
    if not tells_paid:
        states[(states == "running") & (closed <= as_of)] = "paid"
    overridden = ~np.isnat(defaulted) & ~np.isin(states, ("default", "ignore"))
    states[overridden] = "default"

    loans = loans_from_rows(tape, mapping, states)

    def note(which: np.ndarray, text: str, warn: bool = False) -> None:
        if number := int(which[loans.positions].sum()):
            (tape.log.warn if warn else tape.log.note)(f"{counted(number, 'loan')} {text}")

    if mapping.status or mapping.default_flag:
        note(
            overridden,
            f"with a date in '{mapping.default_date}' count as default, whatever the status.",
        )
    start, now = month_number(origination), month_number(np.array([as_of]))[0]
    default, paid = states == "default", np.isin(states, ("paid", "matured"))
    end = np.where(np.isnat(reported), now, np.fmin(month_number(reported), now))

    by_payment = default & np.isnat(defaulted) & bool(mapping.last_payment_date)
    never_paid = by_payment & np.isnat(last_paid)
    note(
        by_payment & ~never_paid,
        "defaulted with no default date: that is the month after the last payment.",
    )
    note(never_paid, "defaulted and never paid: that is month 1.")
    after_payment = np.where(never_paid, start, month_number(last_paid)) + 1
    default_month = month_number(np.where(np.isnat(defaulted), closed, defaulted))
    end = np.where(default, np.where(by_payment, after_payment, default_month), end)

    payoff = month_number(
        np.where(
            np.isnat(closed) | (closed > as_of) & (last_paid <= as_of) & (mapping.as_of is None),
            last_paid,
            closed,
        )
    )
    undated = paid & np.isnan(payoff)
    note(
        undated,
        "paid off on no known date were kept on book to the term or the as-of date, so prepayment is understated.",
        warn=True,
    )
    end = np.where(paid & ~undated, payoff, end)

    # The month after a payment in the as-of month is a known default, not a later event.
    later = (default | paid) & (end - by_payment > now)
    note(later, f"ended after the as-of date, {as_of}, and count as running then.", warn=True)
    states[later], end[later] = "running", now

    loans.states, loans.months = states[loans.positions], (end - start)[loans.positions]
    loans.leave_out(
        tape, np.isnan(start)[loans.positions], f"'{mapping.origination}' is blank", "origination"
    )
    loans.leave_out(tape, (start > now)[loans.positions], "originated after the as-of date")
    loans.leave_out(tape, np.isnan(loans.months), "in default, with no date for it", "default_date")
    backwards = (loans.months < 0) | (by_payment & (after_payment <= start))[loans.positions]
    loans.leave_out(
        tape, backwards, "dates out of order (it ends before origination)", "origination"
    )
    loans.leave_out(tape, loans.months > MAX_MONTHS, "more than 100 years on book", "origination")

    note(states == "running", f"still running are censored at the as-of date, {as_of}.")
    if tells_paid or mapping.close_date:
        hold_before_term(tape, loans, terms)
    else:
        tape.log.warn(
            "Nothing in the file says which loans were paid off, so those not in default count as "
            "on book to the term or the as-of date, and prepayment is not modelled."
        )
    if terms is None and paid.any():
        tape.log.warn(
            "The file has no term, so every paid-off loan counts as prepaid, even if it matured."
        )
    return loans


def _as_of(
    tape: Tape, mapping: Mapping, reported: np.ndarray, happened: list[np.ndarray]
) -> np.datetime64:
    if mapping.as_of:
        as_of, source = np.datetime64(mapping.as_of, "D"), "as the mapping says"
    elif not np.isnat(reported).all():
        as_of, source = np.nanmax(reported), f"from '{mapping.report_date}'"
    else:
        as_of = _latest(tape, np.concatenate(happened))
        source = (
            "inferred from the latest date in the file; to change it, set 'as_of' in the mapping"
        )
    tape.log.reading["as_of"] = str(as_of)
    tape.log.note(f"The as-of date is {as_of}, {source}.")
    if mapping.as_of and (months := np.sum(np.concatenate(happened) > as_of + 31)):
        tape.log.warn(
            f"The file has {counted(int(months), 'date')} well after the mapping's as-of date, "
            f"{as_of}. If this is a newer tape, change or remove 'as_of'."
        )
    return as_of


def _latest(tape: Tape, days: np.ndarray) -> np.datetime64:
    """One mistyped year must not add years on book to every running loan."""
    days = days[~np.isnat(days)]
    past = days[days <= np.datetime64("today") + 1]
    if len(past) == 0:
        raise MappingError(
            "The file has no date in the past to take as its as-of date. Set 'as_of' in the mapping.",
            "as_of",
        )
    if len(past) < 0.9 * len(days):  # a projection, or a simulation set in the future
        past = days
    top = np.sort(past)[-(1 + min(10, len(past) // 100)) :]
    gaps = np.flatnonzero(np.diff(top) > np.timedelta64(366, "D"))
    if len(gaps) == 0:
        return top[-1]
    tape.log.warn(
        f"A few dates, up to {top[-1]}, lie more than a year after all the others, and were not "
        "taken as the as-of date. If they are right, set 'as_of' in the mapping."
    )
    return top[gaps[0]]
