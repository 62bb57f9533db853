"""The columns that say where a loan stands today, which are never features: balance, arrears."""

import re

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.arrears import bucket, days_behind, has_buckets, names_arrears
from gbst_core.portfolio.names import find_column, words_of
from gbst_core.portfolio.tape import Tape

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
