"""From what the file says to each loan's exposure, life, rate, LGD and stage, counting each gap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.settings import DEFAULT_LGD, Settings
from gbst_core.portfolio.loan_status import Current

HIGHEST_RATE = 10.0
# What was done with a loan, and whether that calls for a warning.
TREATMENTS = {
    "closed": ("Closed: no provision", False),
    "closed_owing": ("Closed by status, yet with a balance: no provision", True),
    "departed": ("Gone from the panel before its last month: no provision", True),
    "written_off": ("Defaulted with no balance left: no provision", False),
    "zero": ("Open with a balance of zero: no provision", False),
    "negative": ("Negative balance, taken as owed to the borrower: no provision", True),
    "unmeasured": ("Neither balance nor amount: loss left blank, and missing from totals", True),
    "scheduled": ("No current balance: scheduled balance from the amount lent", True),
    "default_unknown": ("In default with no current balance: taken as still owed", False),
    "default_settled": (
        "Default with no current balance, taken as written off: no provision",
        False,
    ),
    "no_age": ("Months on book unknown or impossible: taken as new", True),
    "no_term": ("No term: assumed term", True),
    "no_rate": ("Rate blank, negative or above 1,000%: assumed rate", True),
    "no_lgd": ("No LGD in the column or for the segment: constant LGD", True),
    "overdue": ("Past the term and still open: whole balance at risk, at least stage 2", True),
    "no_days": ("Days past due blank: not staged by arrears", True),
    "no_stage": ("Stage blank: staged by the other rules", True),
    "lenient": ("The stage column is milder than the arrears: the column was followed", True),
    "cut": ("A scenario cuts the term to the loan's age or less: due next month there", True),
}


@dataclass(frozen=True)
class Fallbacks:
    """Settled once for the file, so that a loan's result does not depend on its block."""

    rate: float
    term: int | None
    lgd: float
    horizon: int
    has: frozenset[str]
    is_history: bool  # most of its loans are paid off, as they never are in today's book

    @classmethod
    def of(cls, current: Current, settings: Settings, horizon: int) -> "Fallbacks":
        rates, terms = current.state["rate"], current.book.term
        rates = rates[rates.between(0, HIGHEST_RATE)]
        rate = settings.missing_rate
        if rate is None:
            rate = float(rates.median()) if len(rates) else 0.0
        term = settings.missing_term
        if term is None and terms is not None and terms.notna().any():
            term = int(np.ceil(terms.median()))
        lgd = DEFAULT_LGD if settings.lgd is None else settings.lgd
        is_history = bool(current.state["closed"].mean() > 0.5)
        return cls(rate, term, lgd, horizon, frozenset(current.columns), is_history)


def prepare(
    state: pd.DataFrame, terms: pd.Series | None, settings: Settings, usual: Fallbacks
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """A block's inputs, and for each key of TREATMENTS the loans that it applies to."""
    said = {str(name): values.to_numpy() for name, values in state.items()}
    balance, defaulted = said["balance"], said["defaulted"]
    age = np.nan_to_num(said["age"]).astype(int)
    no_rate = ~((said["rate"] >= 0) & (said["rate"] <= HIGHEST_RATE))
    rate = np.where(no_rate, usual.rate, said["rate"])

    term = np.full(len(age), np.nan) if terms is None else np.ceil(terms.to_numpy(float))
    no_term = np.isnan(term)
    assumed = age + usual.horizon if usual.term is None else np.full(len(age), usual.term)
    term = np.where(no_term, np.where(assumed > age, assumed, age + settings.overdue_months), term)
    overdue = age > term
    life = np.where(overdue, settings.overdue_months, np.maximum(term - age, 1)).astype(int)

    # A defaulted loan stopped paying, and an open one owes at least its last instalment.
    made = np.where(defaulted, np.clip(np.nan_to_num(said["months_paid"]), 0, age), age)
    amount = np.where(said["amount"] > 0, said["amount"], np.nan)
    scheduled = amount * share_owed(settings.schedule, rate, term, np.minimum(made, term - 1))
    blank = np.isnan(balance)
    exposure = np.where(blank, np.where(said["written_off"] & defaulted, 0, scheduled), balance)
    gone = said["closed"] | said["departed"]
    exposure = np.where(gone, 0.0, np.maximum(exposure, 0))
    settled = (
        blank & defaulted & (exposure > 0) & _is_past(said["months_in_default"], settings, usual)
    )
    written_off, exposure = np.where(settled, exposure, 0.0), np.where(settled, 0.0, exposure)
    live = exposure > 0

    lgd = said["lgd"]
    if settings.lgd_by_segment:
        table = {key.strip().casefold(): value for key, value in settings.lgd_by_segment.items()}
        labels = state["lgd_segment"].astype(object).fillna("").str.casefold()
        lgd = np.where(np.isnan(lgd), labels.map(table).to_numpy(float), lgd)

    days = said["days_past_due"]
    rules = (
        (days >= settings.stage_3_days, 3, "Days past due"),
        (days > settings.stage_2_days, 2, "Days past due"),
        (said["late"] & np.isnan(days), 2, "Late by status"),
        (overdue, 2, "Past the term"),
    )
    by_arrears = np.select([rule[0] for rule in rules], [rule[1] for rule in rules], 1)
    given = ~np.isnan(said["stage"])
    stage = np.where(defaulted, 3, np.where(given, said["stage"], by_arrears)).astype(int)
    reasons = np.array(["In default", "Stage column", *(r[2] for r in rules), "Performing"], object)
    why = reasons[
        np.select([defaulted, given, *(r[0] for r in rules)], range(len(reasons) - 1), -1)
    ]

    running = live & (stage < 3)
    flags = {
        "closed": said["closed"] & ~(balance > 0),
        "closed_owing": said["closed"] & (balance > 0),
        "departed": said["departed"] & ~said["closed"],
        "written_off": ~gone & defaulted & (exposure == 0) & ~(balance < 0) & ~settled,
        "zero": ~gone & ~defaulted & (balance == 0),
        "negative": ~gone & (balance < 0),
        "unmeasured": np.isnan(exposure),
        "scheduled": live & blank & ((age > 0) | ("balance" in usual.has)),
        "default_unknown": live & blank & defaulted,
        "default_settled": settled,
        "no_age": running & np.isnan(said["age"]),
        "no_term": running & no_term,
        "no_rate": running & no_rate,
        "no_lgd": live & np.isnan(lgd) & bool(usual.has & {"lgd", "lgd_segment"}),
        "overdue": running & overdue,
        "no_days": running & np.isnan(days) & ("days_past_due" in usual.has),
        "no_stage": running & ~given & ("stage" in usual.has),
        "lenient": live & (stage < by_arrears),
        "cut": np.full(len(age), False),
    }
    loans = {"exposure": exposure, "age": age, "term": term, "life": life, "rate": rate}
    loans |= {"lgd": np.where(np.isnan(lgd), usual.lgd, lgd), "overdue": overdue}
    loans |= {"written_off": written_off}
    return loans | {"stage": stage, "why": why, "stage_given": given}, flags


def _is_past(months_in_default: np.ndarray, settings: Settings, usual: Fallbacks) -> np.ndarray:
    """Which defaults are off the books, if no balance says otherwise."""
    if settings.defaults_without_balance != "recent":
        return np.full(len(months_in_default), settings.defaults_without_balance == "written_off")
    undated = np.isnan(months_in_default)
    return np.where(undated, usual.is_history, months_in_default > settings.write_off_months)


def share_owed(
    schedule: str, rate: np.ndarray, payments: np.ndarray, made: np.ndarray
) -> np.ndarray:
    """The share of a balance left once `made` of its `payments` are made. `rate` is yearly."""
    left = np.maximum(payments - made, 0)
    if schedule == "bullet":
        return np.asarray(left > 0, float)
    if schedule == "linear":
        return np.asarray(left / payments)
    force = np.log1p(np.where(rate == 0, 1, rate) / 12)
    annuity = np.expm1(-force * left) / np.expm1(-force * payments)
    return np.where(rate == 0, left / payments, annuity)
