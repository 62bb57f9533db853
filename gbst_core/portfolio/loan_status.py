"""A tape read for where its loans stand today, beside the features known at origination.

The columns that say where a loan stands today, which are never features: balance, arrears.

Whether each row's loan is open, closed or in default today, and how old it is.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.candidates import calendar_start, outcome_flags
from gbst_core.portfolio.columns.dates import NO_DATE, month_number
from gbst_core.portfolio.columns.names import find_column, words_of
from gbst_core.portfolio.columns.roles import guess_roles
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events import timeline
from gbst_core.portfolio.events.loans import find_duplicates
from gbst_core.portfolio.events.panel import rows_in_order, rows_until
from gbst_core.portfolio.events.statuses import (
    bucket,
    days_behind,
    has_buckets,
    names_arrears,
    require_few_values,
    resolve_statuses,
    row_states,
)
from gbst_core.portfolio.events.timeline import read_durations, read_terms
from gbst_core.portfolio.files.out_of_core import in_use, spill
from gbst_core.portfolio.filters import select_loans, warn_of_outsiders
from gbst_core.portfolio.mapping import ROLES, Mapping
from gbst_core.portfolio.portfolio import Portfolio
from gbst_core.portfolio.reader import (
    feature_columns,
    known_features,
    make_portfolio,
    open_tape,
    read_like,
)

LABELS = {
    "balance": "Current balance",
    "amount": "Amount lent",
    "rate": "Interest rate",
    "days_past_due": "Days past due",
    "age": "Months on book",
    "stage": "Stage",
    "grade": "Grade",
    "lgd": "LGD",
    "lgd_segment": "LGD segment",
    "origination_pd": "Lifetime PD at origination",
    "current_pd": "Lifetime PD now",
}
# Whole names without their spaces, best first: `revol_bal` is a balance, but not this loan's.
_OWED = "(balance|bal|principal|prncp|upb|amount|amt|exposure)"
_NAMES = {
    "balance": (
        "outprncp|(current|outstanding|remaining|unpaid)?principal(balance|bal|outstanding)",
        f"(current|curr|cur|outstanding|remaining|unpaid|closing)(actual|loan)?{_OWED}",
        f"{_OWED}(outstanding|remaining|current)|(loan)?(balance|bal|upb)|balancetime|outstanding",
        "ead|exposure|grosscarryingamount|saldo|restschuld|encours",
    ),
    "amount": (
        "(funded|disbursed|financed)(amount|amnt|amt)|amount(lent|financed|disbursed)",
        f"(original|orig|initial)(loan)?{_OWED}|balanceorigtime",
        "(loan|credit)?(amount|amnt|amt)|principal|loansize|betrag|kreditbetrag|montant|importe",
    ),
    "rate": (
        "eir|effective(interest)?rate",
        "(current|annual|nominal|loan)?(interest|int|note|coupon|contract)rate(pct|percent|time)?",
        "(original|orig)(interest|int)?rate|interest|(annual)?rate(pct)?|apr|coupon|zinssatz|taux",
    ),
    "days_past_due": (
        "(current)?(dpd|days(pastdue|late|overdue|inarrears|delinquent)|(arrears|overdue)days)",
        "currentdebtdays(primary)?|months(pastdue|inarrears|delinquent)|(dpd|arrears)bucket",
    ),
    "age": ("months?onbooks?|mob|loanage(months)?|seasoning",),
    "stage": ("(ifrs9?|ecl|impairment)?stage",),
    "grade": ("(risk|credit|internal)?(grade|rating)",),
    "origination_pd": ("lifetimepd(at)?orig(ination)?|orig(ination|inal)?lifetimepd",),
    "current_pd": ("currentlifetimepd|lifetimepd(now|current)",),
}


@dataclass(frozen=True, eq=False)
class Current:
    """`state` has a row per loan of `book`: closed, departed, defaulted, written_off, late,
    months_paid, months_in_default, and each role of `current_columns.LABELS`, blank where the file
    does not say."""

    book: Portfolio
    state: pd.DataFrame
    columns: dict[str, str]  # role -> the column that was used


def read_current(
    path: str | Path,
    mapping: Mapping,
    features: list[str],
    given: dict[str, str],
    *,
    own: bool = False,
    status: str | None = None,
    as_of: str | None = None,
    rate_unit: str | None = None,
) -> Current:
    """`own` says that the mapping was made for this file, and not for the model's training file.

    Unlike a portfolio to learn from, no loan is left out for a missing date: it is still owed.
    """

    def read(mapping: Mapping) -> Current:
        with open_tape(path, mapping) as tape:
            _settle(tape, features, own, status)
            return _read(tape, features, given, own, rate_unit)

    if own:
        return read(mapping.replace(as_of=as_of or mapping.as_of))
    return read_like(mapping.replace(as_of=as_of or None), read)


def _settle(tape: Tape, features: list[str], own: bool, status: str | None) -> None:
    mapping = tape.mapping
    if not own:
        present = {role: find_column(name, tape.columns) for role, name in mapping.roles.items()}
        if not all(present.values()):
            inputs = [name for name in features if name not in mapping.roles.values()]
            roles = dict.fromkeys(ROLES) | present
            mapping = mapping.replace(shape=None, include=inputs, exclude=(), **roles)
        elif not mapping.report_date:  # a newer tape may state its date
            mapping = mapping.replace(report_date=None)
    if status is not None:
        mapping = mapping.replace(status=status)
    if tape.mapping.status and find_column(tape.mapping.status, [mapping.status or ""]) is None:
        mapping = mapping.replace(statuses={}, codes_guessed=False)  # another column's codes
    settled = guess_roles(tape, mapping)
    if settled.shape in ("none", "flag") and settled.origination:
        settled = guess_roles(tape, mapping.replace(shape="dates"))
    tape.mapping = settled
    if settled.status:
        require_few_values(tape, settled.status)
        tape.mapping = resolve_statuses(tape, settled, outcome_flags(tape))


def _read(
    tape: Tape, features: list[str], given: dict[str, str], own: bool, rate_unit: str | None
) -> Current:
    mapping = tape.mapping
    inputs = feature_columns(tape, features)
    mapped = {"days_past_due": mapping.days_past_due, "age": mapping.duration}
    chosen = choose_columns(
        list(tape.columns), {role: name for role, name in mapped.items() if name} | given
    )
    for role in ("balance", "days_past_due"):
        if role not in given and mapping.shape != "panel" and chosen.get(role) in inputs.values():
            tape.log.warn(
                f"'{chosen[role]}' was taken for the loan's {LABELS[role].lower()}, yet "
                "the model has it as known at origination. If it is something else, choose "
                "another column or none."
            )
    origination = tape.dates(mapping.origination) if mapping.origination else None
    terms = read_terms(tape, mapping, origination)
    states = row_states(tape, mapping)
    standing = read_standing(tape, chosen, states, origination, terms)
    state = pd.DataFrame(standing | _values(tape, chosen, rate_unit), copy=False)
    if mapping.shape == "panel":
        first, last = _panel_rows(tape, state, origination)
    else:
        first = last = spill(np.arange(len(tape)))
        if mapping.id and tape[mapping.id].distinct < len(tape):
            repeats = find_duplicates(tape, mapping, states)
            first = last = spill(first[~repeats])
            if (owed := state["balance"][repeats].clip(lower=0).sum()) and not mapping.report_date:
                tape.log.warn(
                    f"The dropped duplicate rows hold a balance of {owed:,.2f}, which has no "
                    "provision. If they are further parts of a loan, give each an id of its own."
                )
    kept = (states != "ignore")[last]
    tape.log.count(~kept, "left out: the mapping says to ignore their status.", warn=True)
    first, last = spill(first[kept]), spill(last[kept])
    if own and mapping.filters:
        kept = select_loans(tape, first, {})
        first, last = first[kept], last[kept]
    else:
        warn_of_outsiders(tape, first)
    if not len(first):
        raise InputError("The file has no loans left to provide for. Check the mapping.")
    table = known_features(tape, inputs, first, origination)
    book = make_portfolio(tape, first, table, None, origination, terms, {})
    if len(last) == len(tape) and mapping.shape != "panel":  # every row, so no need for a copy
        return Current(book, state, chosen)
    latest = {
        role: spill(values.take(last).reset_index(drop=True)) for role, values in state.items()
    }
    return Current(book, pd.DataFrame(latest, copy=not in_use()), chosen)


def _values(tape: Tape, chosen: dict[str, str], rate_unit: str | None) -> dict[str, Any]:
    blank = spill(np.full(len(tape), np.nan))
    values: dict[str, Any] = {role: blank for role in LABELS if role != "age"}
    for role, name in chosen.items():
        if role in ("balance", "amount"):
            values[role] = tape.numbers(name, strict=True)
        elif role == "rate":
            values[role] = spill(fractions(tape, name, "The yearly interest rate", rate_unit))
        elif role in ("lgd", "origination_pd", "current_pd"):
            values[role] = spill(shares(tape, name, LABELS[role]))
        elif role == "days_past_due":
            values[role] = spill(days_late(tape, name))
        elif role == "stage":
            values[role] = spill(stages(tape, name))
        elif role != "age":
            values[role] = tape.text(name)
    if "days_past_due" not in chosen and (status := tape.mapping.status):
        values["days_past_due"] = days = spill(days_late(tape, status, is_status=True))
        if not np.isnan(days).all():
            tape.log.note(f"Days past due are the first day of each range in '{status}'.")
    return values


def _panel_rows(
    tape: Tape, state: pd.DataFrame, origination: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each loan's first row and its latest. Marks in `state` the loans that have left."""
    mapping = tape.mapping
    rows = rows_in_order(tape, mapping)
    if mapping.as_of and mapping.report_date:
        rows = rows_until(tape, rows, mapping.as_of)
    first, last = rows.drop_duplicates("loan"), rows.drop_duplicates("loan", keep="last")
    clock, month = last["clock"].to_numpy(), None
    if mapping.report_date:
        month = last["month"].to_numpy()
        if not mapping.duration and origination is None:
            state.loc[last.index, "age"] = clock - first["clock"].to_numpy() + 1
    elif (start := calendar_start(tape, mapping, first, last)) is not None:
        month = clock
        state.loc[last.index, "age"] = np.maximum(clock - start, 0)
    elif origination is not None:
        month = month_number(origination)[last.index] + clock
    if month is not None:
        # Months counted from the day of origination can put the last rows a month apart.
        slack = 0 if mapping.report_date or month is clock else 1
        state.loc[last.index, "departed"] = month < np.nanmax(month) - slack
        state["months_in_default"] = 0.0  # a default that is still reported is still on the books
    tape.log.note("Each loan's balance, arrears and status come from its latest row.")
    order = np.argsort(first.index.to_numpy())
    return first.index.to_numpy()[order], last.index.to_numpy()[order]


def choose_columns(names: list[str], given: dict[str, str]) -> dict[str, str]:
    """Role -> column. A role given as "" has none; one left out is guessed, except for LGD."""
    chosen = {}
    for role, name in given.items():
        if name and (found := find_column(name, names)) is None:
            raise InputError(
                f"The file has no column '{name}' for '{LABELS[role]}'. Choose one of its columns."
            )
        if name:
            chosen[role] = str(found)
    for role, patterns in _NAMES.items():
        free = [name for name in names if name not in chosen.values()]
        if role not in given and (found := named(free, *patterns)):
            chosen[role] = found
    return chosen


def named(names: list[str], *patterns: str) -> str | None:
    plain = {name: re.sub("(eur|usd|gbp|chf)$", "", "".join(words_of(name))) for name in names}
    return next((n for p in patterns for n in names if re.fullmatch(p, plain[n])), None)


def fractions(tape: Tape, name: str, what: str, unit: str | None = None) -> np.ndarray:
    """A column of rates or shares as fractions, saying which unit it was taken to have."""
    values = tape.numbers(name, strict=True)
    if unit is None:
        positive = values[values > 0]
        signed = any("%" in label for label in tape[name].values[:200].to_pylist())
        large = len(positive) > 0 and np.median(positive) > 1
        unit = "percent" if signed or large else "fraction"
        odd = (values > 0) & (values < 1) if unit == "percent" else values > 1
        if odd.any() and not signed:
            tape.log.warn(
                f"'{name}' may mix per cent and fractions: it has {tape.where(name, odd)}. All "
                f"of it was read as {'per cent' if large else 'fractions'}."
            )
    reading = "per cent (12 is 12%)" if unit == "percent" else "a fraction (0.12 is 12%)"
    tape.log.note(f"{what} in '{name}' is read as {reading}.")
    return values / 100 if unit == "percent" else values


def shares(tape: Tape, name: str, what: str) -> np.ndarray:
    values = fractions(tape, name, what)
    if (bad := (values < 0) | (values > 1)).any():
        raise InputError(
            f"Column '{name}' has {tape.where(name, bad)}. {what} must be from 0 to 100%, and "
            "in one unit throughout."
        )
    return values


def days_late(tape: Tape, name: str, is_status: bool = False) -> np.ndarray:
    """A range counts as its first day, and "30-59" as past 30. Blank where nothing is said."""
    column = tape[name]
    if not is_status and not has_buckets(column):
        return days_behind(tape, name, 0)
    days = np.full(len(column.values), np.nan)
    for code, label in enumerate(column.values.to_pylist()):
        span = bucket(label) if not is_status or names_arrears(label) else None
        if span:
            days[code] = span[0] + (span[0] == 30 < span[1])
        elif not is_status and not column.no_value[code]:
            raise InputError(
                f"Column '{name}' has {tape.where(name, column.codes == code)}, which is not a "
                "number of days or a range of them. Correct it, or choose another column."
            )
    return days[column.codes]


def stages(tape: Tape, name: str) -> np.ndarray:
    column = tape[name]
    labels = pd.Series(column.values.to_pylist(), dtype=object)
    found = labels.str.extract(r"(?i)^(?:stage|s)?[ _-]*([123])(?:[.,]0+)?$")[0].astype(float)
    if (bad := (found.isna().to_numpy() & ~column.no_value)[column.codes]).any():
        raise InputError(
            f"Column '{name}' has {tape.where(name, bad)}, which is not stage 1, 2 or 3. Correct "
            "it, or choose another column or none for the stage."
        )
    return np.asarray(found.to_numpy()[column.codes])


def says(tape: Tape, name: str | None, pattern: str) -> np.ndarray:
    """The rows whose text in a column, if there is one, matches."""
    if not name:
        return np.full(len(tape), False)
    found = [bool(re.search(pattern, text, re.I)) for text in tape[name].values.to_pylist()]
    return np.asarray(np.array(found)[tape[name].codes])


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
