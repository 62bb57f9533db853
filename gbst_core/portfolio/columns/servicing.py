"""The columns that say where a loan stands today, such as its balance, rate, arrears and stage."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.names import find_column, words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.arrears import read_days_past_due
from gbst_core.portfolio.files.out_of_core import spill

SERVICING_ROLES = {
    "balance": "Current balance",
    "amount": "Amount lent",
    "limit": "Credit limit",
    "rate": "Interest rate",
    "days_past_due": "Days past due",
    "cure_date": "Date of the last cure",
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
        "(current)?(days(inarrear|del(in)?q|delinquency)|(delinquen(cy|t)|del(in)?q|pastdue)days)",
        "currentdebtdays(primary)?|months(pastdue|inarrears|delinquent)|(dpd|arrears|delinquency)bucket",
    ),
    "limit": (
        "(current|approved|card|facility|overdraft)?((credit)?limit|creditline)(amount|amt|bal)?"
        "|(committed|commitment)(amount)?|kreditlimit|limite|plafond",
    ),
    "cure_date": ("(last|latest)?cured?(date|on|at|dt|d)|date(of)?(last)?cured?",),
    "age": ("months?onbooks?|mob|loanage(months)?|seasoning",),
    "stage": ("(ifrs9?|ecl|impairment)?stage",),
    "grade": ("(risk|credit|internal)?(grade|rating)",),
    "origination_pd": ("lifetimepd(at)?orig(ination)?|orig(ination|inal)?lifetimepd",),
    "current_pd": ("currentlifetimepd|lifetimepd(now|current)",),
}


def choose_servicing_columns(names: list[str], given: dict[str, str]) -> dict[str, str]:
    """Return the column for each servicing role that has one.

    A role given as "" has none. One that is left out is guessed from the names, except for LGD.
    """
    chosen = {}
    for role, name in given.items():
        if name and (column := find_column(name, names)) is None:
            raise InputError(
                f"The file has no column '{name}' for '{SERVICING_ROLES[role]}'. Choose one of its "
                "columns."
            )
        if name:
            chosen[role] = str(column)
    for role, patterns in _NAMES.items():
        free = [name for name in names if name not in chosen.values()]
        if role not in given and (column := match_name(free, *patterns)):
            chosen[role] = column
    return chosen


def match_name(names: list[str], *patterns: str) -> str | None:
    """Return the first name that matches the best pattern, without its spaces or its currency."""
    plain = {name: re.sub("(eur|usd|gbp|chf)$", "", "".join(words_of(name))) for name in names}
    hits = (name for pattern in patterns for name in names if re.fullmatch(pattern, plain[name]))
    return next(hits, None)


def read_servicing_values(
    tape: Tape, chosen: dict[str, str], rate_unit: str | None
) -> dict[str, Any]:
    """Return each role's values, except the age, for every row. A role with no column is blank.

    A date is given as its `month_number`.
    """
    blank = spill(np.full(len(tape), np.nan))
    values: dict[str, Any] = {role: blank for role in SERVICING_ROLES if role != "age"}
    for role, name in chosen.items():
        if role in ("balance", "amount", "limit"):
            values[role] = tape.numbers(name, strict=True)
        elif role == "cure_date" and tape[name].distinct <= 3 and tape.kind(name) != "date":
            tape.log.note(f"'{name}' holds no dates, so it puts no loan on probation.")
        elif role == "cure_date":
            values[role] = spill(month_number(tape.dates(name, strict=True)))
        elif role == "rate":
            values[role] = spill(_read_fractions(tape, name, "The yearly interest rate", rate_unit))
        elif role in ("lgd", "origination_pd", "current_pd"):
            values[role] = spill(_read_shares(tape, name, SERVICING_ROLES[role]))
        elif role == "days_past_due":
            values[role] = spill(read_days_past_due(tape, name))
        elif role == "stage":
            values[role] = spill(_read_stages(tape, name))
        elif role != "age":
            values[role] = tape.text(name)
    if "days_past_due" not in chosen and (status := tape.mapping.status):
        values["days_past_due"] = days = spill(read_days_past_due(tape, status, is_status=True))
        if not np.isnan(days).all():
            tape.log.note(f"Days past due are the first day of each range in '{status}'.")
    return values


def share_owed(
    schedule: str, rate: np.ndarray, payments: np.ndarray, paid: np.ndarray
) -> np.ndarray:
    """Return the share of a balance left after `paid` of its `payments`. `rate` is yearly."""
    left = np.maximum(payments - paid, 0)
    if schedule == "bullet":
        return np.asarray(left > 0, float)
    if schedule == "linear":
        return np.asarray(left / payments)
    force = np.log1p(np.where(rate == 0, 1, rate) / 12)
    annuity = np.expm1(-force * left) / np.expm1(-force * payments)
    return np.where(rate == 0, left / payments, annuity)


def _read_fractions(tape: Tape, name: str, what: str, unit: str | None = None) -> np.ndarray:
    """Read a column of rates or shares as fractions, and log which unit it was taken to have."""
    values = tape.numbers(name, strict=True)
    if unit is None:
        positive = values[values > 0]
        has_percent_sign = any("%" in label for label in tape[name].values[:200].to_pylist())
        large = len(positive) > 0 and np.median(positive) > 1
        unit = "percent" if has_percent_sign or large else "fraction"
        odd = (values > 0) & (values < 1) if unit == "percent" else values > 1
        if odd.any() and not has_percent_sign:
            tape.log.warn(
                f"'{name}' may mix per cent and fractions: it has {tape.example(name, odd)}. All "
                f"of it was read as {'per cent' if large else 'fractions'}."
            )
    reading = "per cent (12 is 12%)" if unit == "percent" else "a fraction (0.12 is 12%)"
    tape.log.note(f"{what} in '{name}' is read as {reading}.")
    return values / 100 if unit == "percent" else values


def _read_shares(tape: Tape, name: str, what: str) -> np.ndarray:
    """Read a column as fractions that must lie between 0 and 1."""
    values = _read_fractions(tape, name, what)
    if (bad := (values < 0) | (values > 1)).any():
        raise InputError(
            f"Column '{name}' has {tape.example(name, bad)}. {what} must be from 0 to 100%, and "
            "in one unit throughout."
        )
    return values


def _read_stages(tape: Tape, name: str) -> np.ndarray:
    """Read IFRS 9 stages as 1, 2 or 3, and NaN where blank."""
    column = tape[name]
    labels = pd.Series(column.values.to_pylist(), dtype=object)
    numbers = labels.str.extract(r"(?i)^(?:stage|s)?[ _-]*([123])(?:[.,]0+)?$")[0].astype(float)
    if (bad := (numbers.isna().to_numpy() & ~column.no_value)[column.codes]).any():
        raise InputError(
            f"Column '{name}' has {tape.example(name, bad)}, which is not stage 1, 2 or 3. Correct "
            "it, or choose another column or none for the stage."
        )
    return np.asarray(numbers.to_numpy()[column.codes])
