"""Each loan's exposure, life, rate, LGD and stage, and how gaps in the file were treated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.expected_loss.staging import assign_stages
from gbst_core.models.experience import Experience
from gbst_core.models.late_loans import LatePD
from gbst_core.models.lgd import LgdEstimate
from gbst_core.models.lgd.link import Link
from gbst_core.models.reading import months_elapsed
from gbst_core.portfolio.columns.servicing import share_owed
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.portfolio.history.snapshots import MIN_LATE_MONTHS
from gbst_core.portfolio.history.summaries import ARREARS
from gbst_core.portfolio.loan_status import LoanStatus
from gbst_core.portfolio.months_behind import BUCKET_DAYS, buckets_of

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

MAX_RATE = 10.0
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
    "credit_line": ("Card or credit line: the balance and part of the undrawn limit", False),
    "no_days": ("Days past due blank: not staged by arrears", True),
    "no_stage": ("Stage blank: staged by the other rules", True),
    "lenient": ("The stage column is milder than the arrears: the column was followed", True),
    "cut": ("A scenario cuts the term to the loan's age or less: due next month there", True),
}


@dataclass(frozen=True)
class Fallbacks:
    """What fills gaps. It is settled once, so that a loan's result does not depend on its block."""

    rate: float
    term: int | None
    horizon: int
    roles: frozenset[str]  # those for which the file has a column
    is_history: bool  # most of its loans are paid off, as they never are in today's book
    last_month_learned: int
    experience: Experience  # with no LGD if the analyst gave one, and late PD only if it applies
    sees_arrears: bool
    is_late_pd_carried: bool  # by the model, and not measured on this tape
    unpaid_months: int  # of arrears before the month of a default, in which nothing is repaid

    @classmethod
    def of(
        cls,
        current: LoanStatus,
        settings: Settings,
        model: LifetimeModel,
        lgd: LgdEstimate | None = None,
    ) -> Fallbacks:
        """Take the rate and the term from the settings, or else the file's medians.

        `lgd` goes before the model's own estimate.
        """
        rates, terms = current.state["rate"], current.term
        rates = rates[rates.between(0, MAX_RATE)]
        rate = settings.missing_rate
        if rate is None:
            rate = float(rates.median()) if len(rates) else 0.0
        del rates  # of a streamed book, one column at a time is in memory
        release()
        term = settings.missing_term
        if term is None and terms is not None and terms.notna().any():
            term = int(np.ceil(terms.median()))
        carried = Experience.of(model)
        sees_arrears = current.book.mapping.behavioural and ARREARS in model.schema_.names
        late = None
        if not current.book.mapping.behavioural and current.shows_arrears:
            late = (
                carried.late.on_tape(model, current)
                if carried.late
                else LatePD.measure(model, current)
            )
        lgd = (lgd or carried.lgd) if settings.lgd is None else None
        return cls(
            rate,
            term,
            model.horizon_,
            frozenset(current.columns),
            bool(current.state["closed"].mean() > 0.5),
            model.last_month_learned,
            replace(carried, lgd=lgd.linked_to(model.economy_) if lgd else None, late=late),
            sees_arrears,
            carried.late is not None,
            current.book.mapping.default_threshold // BUCKET_DAYS
            if sees_arrears
            else late.lead
            if late
            else 0,
        )

    @property
    def lgd_link(self) -> Link | None:
        """How the estimated LGD follows the economy, if it does."""
        return self.experience.lgd.link if self.experience.lgd else None


class Exposures(NamedTuple):
    """The inputs of the loss, each with a value for every loan."""

    exposure: np.ndarray  # 0 where nothing is owed, and NaN where the file does not say
    age: np.ndarray  # months on book
    elapsed: np.ndarray  # the months of the model's curves that lie before today
    term: np.ndarray
    life: np.ndarray  # months left
    overdue: np.ndarray  # open past its term
    rate: np.ndarray  # yearly
    lgd: np.ndarray
    written_off: np.ndarray  # what a default that is taken as written off would still owe
    stage: np.ndarray
    stage_reason: np.ndarray
    stage_given: np.ndarray
    credit_line: np.ndarray
    is_lgd_estimated: np.ndarray
    buckets: np.ndarray  # of arrears, as `buckets_of` gives them
    late_pd: np.ndarray  # the chance of default without catching up, or NaN for the model's PD
    unpaid: np.ndarray  # `Fallbacks.unpaid_months`

    @property
    def live(self) -> np.ndarray:
        return self.exposure > 0

    @property
    def impaired(self) -> np.ndarray:
        """Which loans lose LGD × balance. One that is only late may still catch up."""
        return np.asarray((self.stage == 3) & np.isnan(self.late_pd))

    def take(self, rows: np.ndarray) -> Exposures:
        return Exposures(*(values[rows] for values in self))


def prepare_loans(
    current: LoanStatus, settings: Settings, fallbacks: Fallbacks
) -> tuple[Exposures, dict[str, np.ndarray]]:
    """Return the loans' inputs, and for each key of `TREATMENTS` the loans that it applies to."""
    state = {str(name): values.to_numpy() for name, values in current.state.items()}
    balance, defaulted, days = state["balance"], state["defaulted"], state["days_past_due"]
    age = np.nan_to_num(state["age"]).astype(int)
    no_rate = ~((state["rate"] >= 0) & (state["rate"] <= MAX_RATE))
    rate = np.where(no_rate, fallbacks.rate, state["rate"])

    terms = current.term
    term = np.full(len(age), np.nan) if terms is None else np.ceil(terms.to_numpy(float))
    no_term = np.isnan(term)
    # A limit that was only guessed may be another account's, in a tape of loans with terms.
    credit_line = (state["limit"] > 0) & (no_term | bool(settings.columns.get("limit")))
    term = np.where(credit_line, np.fmin(term, age + settings.credit_line_months), term)
    no_term &= ~credit_line
    assumed = age + fallbacks.horizon if fallbacks.term is None else fallbacks.term
    term = np.where(no_term, np.where(assumed > age, assumed, age + settings.overdue_months), term)
    overdue = age > term
    if current.book.mapping.behavioural:  # it may take months yet to reach default
        overdue |= (age == term) & (days > 0)
    life = np.where(overdue, settings.overdue_months, np.maximum(term - age, 1)).astype(int)
    if current.book.mapping.behavioural:
        life = np.where((days > 0) & ~overdue, np.maximum(life, MIN_LATE_MONTHS), life)

    # A defaulted loan stopped paying, and an open one owes at least its last instalment.
    paid = np.where(defaulted, np.clip(np.nan_to_num(state["months_paid"]), 0, age), age)
    amount = np.where(state["amount"] > 0, state["amount"], np.nan)
    scheduled = amount * share_owed(settings.schedule, rate, term, np.minimum(paid, term - 1))
    blank = np.isnan(balance)
    exposure = np.where(blank, np.where(state["written_off"] & defaulted, 0, scheduled), balance)
    gone = state["closed"] | state["departed"]
    stage, reason, stage_by_arrears = assign_stages(state, overdue, settings)
    exposure = np.maximum(np.where(credit_line, balance, exposure), 0)
    # A line in stage 3 is blocked, and one past its term has expired.
    can_draw = credit_line & (stage < 3) & ~overdue
    undrawn = np.where(can_draw, np.maximum(state["limit"] - exposure, 0), 0)
    exposure = np.where(gone, 0.0, exposure + settings.drawn_share * undrawn)
    off_the_books = _is_off_the_books(state["months_in_default"], settings, fallbacks)
    settled = blank & defaulted & (exposure > 0) & off_the_books
    written_off, exposure = np.where(settled, exposure, 0.0), np.where(settled, 0.0, exposure)
    live = exposure > 0

    lgd = _stated_lgd(current.state, settings)
    no_lgd = np.isnan(lgd)
    lgd = np.where(no_lgd, settings.constant_lgd, lgd)
    is_estimated = no_lgd & (fallbacks.experience.lgd is not None)
    if (estimate := fallbacks.experience.lgd) is not None:
        lgd[no_lgd] = estimate.mean
        if estimate.is_by_loan and len(rows := np.flatnonzero(no_lgd & live)):
            features = current.book.features.iloc[rows]
            lgd[rows] = estimate.predict(features, exposure[rows], amount[rows], age[rows])
    stage_given, buckets = ~np.isnan(state["stage"]), buckets_of(current.state)
    late_pd = np.full(len(age), np.nan)
    if not fallbacks.sees_arrears:
        late_pd = _late_pd(days, buckets, stage, settings, fallbacks.experience.late)
        late_pd[defaulted | (state["stage"] == 3)] = np.nan

    running = live & ((stage < 3) | ~np.isnan(late_pd))
    treatments = {
        "closed": state["closed"] & ~(balance > 0),
        "closed_owing": state["closed"] & (balance > 0),
        "departed": state["departed"] & ~state["closed"],
        "written_off": ~gone & defaulted & (exposure == 0) & ~(balance < 0) & ~settled,
        "zero": ~gone & ~defaulted & (balance == 0) & ~live,
        "negative": ~gone & (balance < 0) & ~live,
        "unmeasured": np.isnan(exposure),
        "scheduled": live & blank & ((age > 0) | ("balance" in fallbacks.roles)),
        "default_unknown": live & blank & defaulted,
        "default_settled": settled,
        "no_age": running & np.isnan(state["age"]),
        "no_term": running & no_term,
        "no_rate": running & no_rate,
        "no_lgd": live & no_lgd & bool(fallbacks.roles & {"lgd", "lgd_segment"}),
        "overdue": running & overdue,
        "credit_line": live & credit_line,
        "no_days": running & np.isnan(days) & ("days_past_due" in fallbacks.roles),
        "no_stage": running & ~stage_given & ("stage" in fallbacks.roles),
        "lenient": live & (stage < stage_by_arrears),
        "cut": np.full(len(age), False),  # known only once the scenarios are projected
    }
    months = age, months_elapsed(current.book, age), term, life, overdue
    stages, others = (stage, reason, stage_given), (credit_line, is_estimated, buckets, late_pd)
    unpaid = np.full(len(age), fallbacks.unpaid_months)
    loans = Exposures(exposure, *months, rate, lgd, written_off, *stages, *others, unpaid)
    return loans, treatments


def _late_pd(
    days: np.ndarray,
    buckets: np.ndarray,
    stage: np.ndarray,
    settings: Settings,
    pipeline: LatePD | None,
) -> np.ndarray:
    """Return each late loan's chance from the analyst's table, or else the pipeline, or NaN."""
    chance = np.full(len(days), np.nan)
    if pipeline is not None:
        chance = pipeline.chance_of(buckets)
        chance[(buckets[:, 0] > len(pipeline.chances)) & (stage < 3)] = pipeline.chances[-1]
    for first, last, given in settings.late_ranges:
        chance[(days >= first) & (days <= last)] = given
    return chance


def _stated_lgd(state: pd.DataFrame, settings: Settings) -> np.ndarray:
    """Return each loan's LGD from its column, or else from its segment, or else NaN."""
    lgd = state["lgd"].to_numpy()
    if not settings.lgd_by_segment:
        return lgd
    by_label = {key.strip().casefold(): share for key, share in settings.lgd_by_segment.items()}
    labels = state["lgd_segment"].astype(object).fillna("").str.casefold()
    return np.where(np.isnan(lgd), labels.map(by_label).to_numpy(float), lgd)


def _is_off_the_books(
    months_in_default: np.ndarray, settings: Settings, fallbacks: Fallbacks
) -> np.ndarray:
    """Return which defaults count as written off, if no balance says otherwise."""
    if settings.defaults_without_balance != "recent":
        return np.full(len(months_in_default), settings.defaults_without_balance == "written_off")
    undated = np.isnan(months_in_default)
    return np.where(undated, fallbacks.is_history, months_in_default > settings.write_off_months)
