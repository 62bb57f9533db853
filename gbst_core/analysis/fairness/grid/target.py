"""The grid's yes-or-no target, default within the horizon, and the loans that can carry it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gbst_core.analysis.backtest import origination_months
from gbst_core.analysis.sufficiency import ENOUGH_DATED, usable_outcomes
from gbst_core.errors import InputError
from gbst_core.metrics.censoring import Censoring
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.words import counted

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

_FEWEST_KEPT = 1 / 3


@dataclass(frozen=True, eq=False)
class Target:
    """`rows` are the loans in use. The other arrays cover the whole portfolio."""

    horizon: int
    outcomes: Outcomes
    issued: np.ndarray | None
    rows: np.ndarray
    counts: dict[str, int]  # defaults + good + censored + too_young + undated = loans
    notes: list[str]

    @property
    def defaulted(self) -> np.ndarray:
        return self.outcomes.ended_by(self.horizon)

    @property
    def unknown(self) -> np.ndarray:
        return self.outcomes.unknown_at(self.horizon)

    def weights(self, rows: np.ndarray) -> np.ndarray:
        """Censoring weights, estimated from these loans alone: 0 where the outcome is unknown."""
        return Censoring(self.outcomes[rows], self.horizon).weight(self.horizon)


def make_target(book: Portfolio, horizon: int) -> Target:
    """Leave out young vintages whole, and count what is left.

    Leaving out only their running loans would keep their early defaults: the default rate would
    be too high, and any column that tracks the vintage would seem to predict it.
    """
    outcomes, issued = usable_outcomes(book, horizon), _issued(book)
    undated = young = np.zeros(len(outcomes), dtype=bool)
    if issued is not None:
        undated, young = np.isnat(issued), _ages(book, outcomes, issued) < horizon
    used = ~undated & ~young
    if not used.any():
        raise InputError(f"No loan is {horizon} months old yet. Choose a shorter horizon.")
    defaulted, unknown = outcomes.ended_by(horizon), outcomes.unknown_at(horizon)
    groups = {
        "defaults": used & defaulted,
        "good": used & ~defaulted & ~unknown,
        "censored": used & unknown,
        "too_young": young,
        "undated": undated,
    }
    counts = {"loans": len(outcomes)} | {name: int(rows.sum()) for name, rows in groups.items()}
    within = f" within {counted(horizon, 'month')}" if outcomes.duration.max() > 1 else ""
    notes = [
        f"The target is default{within}: {counted(counts['defaults'], 'loan')} defaulted and "
        f"{counts['good']:,} are known not to have."
    ]
    if young.any():
        notes.append(
            f"Left out: {counted(counts['too_young'], 'loan')} issued too late to have reached "
            f"month {horizon}, with the {(young & defaulted).sum():,} of them that have already "
            "defaulted. Keeping those alone would inflate the default rate."
        )
    if undated.any():
        notes.append(f"Left out: {counted(counts['undated'], 'loan')} with no issue date.")
    if counts["censored"]:
        notes.append(
            f"Last seen running before month {horizon}, and not taken as good: "
            f"{counted(counts['censored'], 'loan')}. The loans with a known outcome are weighted "
            "for censoring to stand in for them, which assumes that being lost from view says "
            "nothing about a loan."
        )
    return Target(horizon, outcomes, issued, np.flatnonzero(used), counts, notes)


def suggest_grid_horizon(book: Portfolio, longest: int) -> int:
    """`longest`, or a shorter horizon where under a third of the loans are that old."""
    issued = _issued(book)
    if issued is None or book.outcomes is None:
        return longest
    ages = _ages(book, as_outcomes(book.outcomes), issued)
    options = [longest, *(months for months in (24, 18, 12, 9, 6, 3) if months < longest)]
    return next((m for m in options if np.mean(ages >= m) >= _FEWEST_KEPT), options[-1])


def _issued(book: Portfolio) -> np.ndarray | None:
    issued = origination_months(book)
    return None if issued is None or np.mean(~np.isnat(issued)) < ENOUGH_DATED else issued


def _ages(book: Portfolio, outcomes: Outcomes, issued: np.ndarray) -> np.ndarray:
    """Months from issue to the tape's date, whatever became of the loan. NaN if it is undated."""
    start = (issued - np.datetime64(0, "M")) / np.timedelta64(1, "M")
    if outcomes.duration.max() == 1:  # one period, which every loan has completed
        return np.where(np.isnan(start), np.nan, 1.0)
    if as_of := book.reading.get("as_of"):
        now = float(np.datetime64(as_of, "M").astype(np.int64))
    else:  # not the very latest, which may be a slip
        now = float(np.nanquantile(start + outcomes.duration, 0.995, method="higher"))
    return np.asarray(now - start)
