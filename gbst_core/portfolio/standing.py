"""Whether each row's loan is open, closed or in default today, and how old it is."""

import numpy as np
import pandas as pd

from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio import timeline
from gbst_core.portfolio.current_columns import says
from gbst_core.portfolio.date_text import NO_DATE, month_number
from gbst_core.portfolio.scratch import spill
from gbst_core.portfolio.spans import read_durations
from gbst_core.portfolio.tape import Tape


def read_standing(
    tape: Tape,
    chosen: dict[str, str],
    states: np.ndarray,
    origination: np.ndarray | None,
    terms: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """`chosen` is role -> column, and `states` are from `row_states`."""
    mapping, log = tape.mapping, tape.log
    days = _event_days(tape, origination)
    closed = np.isin(states, ("paid", "matured"))
    defaulted = (states == "default") | days["default_date"].notna().to_numpy()
    told = mapping.status or mapping.default_flag or mapping.default_date
    age = spill(np.zeros(len(tape)))
    paid = in_default = spill(np.full(len(tape), np.nan))
    if origination is not None and (told or "balance" in chosen or mapping.as_of):
        as_of = _as_of(tape, days, states, terms, sets_ages="age" not in chosen)
        if not timeline.says_who_paid(mapping):
            closed |= (timeline.days_of(days, "close_date") <= as_of) & ~defaulted
        start, now = spill(month_number(origination)), month_number(np.array([as_of]))[0]
        age, stopped = spill(now - start), spill(_month_of_default(tape, days, start, now))
        paid, in_default = spill(stopped - 1 - start), spill(now - stopped)
    elif "age" not in chosen:
        (log.warn if told or "balance" in chosen else log.note)(
            "Nothing says how long the loans have been on book, so each is taken as new."
        )
    if name := chosen.get("age"):
        age = read_durations(tape, mapping) if name == mapping.duration else tape.numbers(name)
        paid = spill(np.where(np.isnan(paid), age - 1, paid))
        if name == mapping.duration and terms is not None and "balance" not in chosen:
            closed |= ~defaulted & (age >= terms)  # such a table has no code for maturing
        if name == mapping.duration and mapping.shape == "duration" and origination is not None:
            in_default = spill(_months_since_end(tape, month_number(origination) + age))
    if told:
        log.note(f"Which loans are open, closed or in default is read from '{told}'.")
    else:
        log.note("The file has no status, so every loan is taken as open.")
    return {
        "closed": closed,
        "departed": np.full(len(tape), False),
        "defaulted": defaulted & ~closed,
        "written_off": says(tape, mapping.status, "(charge|writ)[a-z]*[ _-]?off"),
        "late": says(tape, mapping.status, r"^(late|delinquent|(in )?arrears)$"),
        "age": spill(np.where((age >= 0) & (age <= MAX_MONTHS), np.floor(age), np.nan)),
        "months_paid": paid,
        "months_in_default": in_default,
    }


def _event_days(tape: Tape, origination: np.ndarray | None) -> pd.DataFrame:
    def seconds(name: str | None) -> np.ndarray:  # pandas would copy an array of days
        days = tape.dates(name, strict=True) if name else np.full(len(tape), NO_DATE)
        return spill(days.astype("datetime64[s]"))

    dates = {role: seconds(getattr(tape.mapping, role)) for role in timeline.EVENT_DATES}
    if origination is not None:
        dates["origination"] = spill(origination.astype("datetime64[s]"))
    return pd.DataFrame(dates, copy=False)


def _as_of(
    tape: Tape, days: pd.DataFrame, states: np.ndarray, terms: np.ndarray | None, sets_ages: bool
) -> np.datetime64:
    mapping = tape.mapping
    closings = timeline.real_closings(mapping, days, states, terms)
    as_of = timeline.find_as_of(tape, mapping, days, spill(closings))
    if sets_ages and not (mapping.as_of or mapping.report_date or mapping.last_payment_date):
        tape.log.warn(
            f"The file states no reporting date, so ages run to its latest date, {as_of}. "
            "Give the as-of date if it is later."
        )
    return as_of


def _month_of_default(tape: Tape, days: pd.DataFrame, start: np.ndarray, now: float) -> np.ndarray:
    """As in training: by the default date, or after the last payment, or by the close date."""
    if tape.mapping.last_payment_date:
        month = np.fmax(month_number(timeline.days_of(days, "last_payment_date")), start) + 1
    else:
        month = month_number(timeline.days_of(days, "close_date"))
        month[month > now] = np.nan  # a scheduled end
    dated = month_number(timeline.days_of(days, "default_date"))
    return np.where(np.isnan(dated), month, dated)


def _months_since_end(tape: Tape, ends: np.ndarray) -> np.ndarray:
    """In a table of durations, the loans that are still running end at the as-of date."""
    if as_of := tape.mapping.as_of:
        return np.asarray(month_number(np.array([as_of], "datetime64[D]"))[0] - ends)
    return np.asarray(np.max(ends, where=np.isfinite(ends), initial=-np.inf) - ends)
