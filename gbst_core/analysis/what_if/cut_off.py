"""Approving the loans of lowest PD: what defaults among them, and how two models differ."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.weighting import granted_weights
from gbst_core.errors import InputError
from gbst_core.outcomes import PREPAYMENT, Outcomes
from gbst_core.utils.formatting import NumberFormat, format_count

APPROVAL_RATES = tuple(step / 100 for step in range(5, 101, 5))
_POINTS = NumberFormat("+.1f")


class DefaultRates(NamedTuple):
    """Some loans' mean PD, and their Aalen-Johansen default rate with its 95% interval.

    The observed rate is NaN if some month had no loan in view. `loans` counts rows, not weights.
    """

    loans: int
    expected: float
    observed: float
    low: float
    high: float


class CutOffDecision(NamedTuple):
    """Which loans a cut-off approves, and the highest PD among them."""

    approved: np.ndarray  # a flag for each loan
    highest_pd: float
    tied: int  # loans with exactly that PD, if the cut-off divides them; otherwise 0
    tied_approved: int


@dataclass(frozen=True, eq=False)
class Ranking:
    """Loans ranked by `pds`, which are one model's PDs by `month`.

    A loan that was never observed is neither approved nor declined. `row_name` is the book's.
    """

    outcomes: Outcomes
    pds: np.ndarray
    month: int
    row_name: str = "loan"

    @cached_property
    def weights(self) -> np.ndarray:
        """How many of the loans granted each one stands for."""
        return granted_weights(self.outcomes, self.pds)

    @cached_property
    def _order(self) -> np.ndarray:
        rows = np.flatnonzero(self.weights)
        if not len(rows):
            raise InputError("None of these loans has an observed month on book. Use older loans.")
        # Not file order, which may follow the outcome. Every model draws the same lots, so that
        # ties alone swap nothing.
        lots = np.random.default_rng(0).permutation(len(rows))
        return np.asarray(rows[np.lexsort((lots, self.pds[rows]))])

    @property
    def notes(self) -> list[str]:
        """What to say where the shares are not those of the rows."""
        counted, notes = self.weights[self._order], []
        if left_out := len(self.pds) - len(counted):
            notes.append(
                f"Left out, with no observed month: {format_count(left_out, self.row_name)}."
            )
        if np.ptp(counted) > 0:
            notes.append(
                "Shares and rates are weighted for sampling or late entry, so that they are those "
                f"of all loans granted. Counts are of the {self.outcomes.row_name}s in the file."
                if self.row_name == "loan"
                else "Shares and rates follow the sampling weights. Counts are of the sample."
            )
        return notes

    def decide(self, approval_rate: float) -> CutOffDecision:
        """Approve the whole number of loans whose weight comes nearest, and at least one."""
        if not 0 < approval_rate <= 1:
            raise InputError(f"The approval rate is {approval_rate}. Give one above 0, up to 1.")
        weights = self.weights[self._order]
        count = round(approval_rate * len(weights))
        if np.ptp(weights) > 0:
            middles = np.cumsum(weights) - weights / 2
            count = int(np.searchsorted(middles, approval_rate * weights.sum() * (1 + 1e-12)))
        chosen = self._order[: max(1, count)]
        approved = np.zeros(len(self.pds), dtype=bool)
        approved[chosen] = True
        highest = self.pds[chosen[-1]]
        tied = approved[(self.pds == highest) & (self.weights > 0)]
        counts = (0, 0) if tied.all() else (len(tied), int(tied.sum()))
        return CutOffDecision(approved, float(highest), *counts)

    def default_rates(self, members: np.ndarray) -> DefaultRates:
        """Return the expected and the observed default rate of the flagged loans."""
        members = members & (self.weights > 0)
        if not members.any():
            return DefaultRates(0, np.nan, np.nan, np.nan, np.nan)
        observed = metrics.observed_incidence(self.outcomes[members], self.month).iloc[-1]
        expected = float(np.average(self.pds[members], weights=self.weights[members]))
        return DefaultRates(
            int(members.sum()), expected, observed["rate"], observed["low"], observed["high"]
        )

    def curve(self, rates: tuple[float, ...] = APPROVAL_RATES) -> pd.DataFrame:
        """Return a row per approval rate: its highest PD, and the approved loans' default rates."""
        decisions = [self.decide(rate) for rate in rates]
        rows = [
            (rate, decision.highest_pd, *self.default_rates(decision.approved))
            for rate, decision in zip(rates, decisions, strict=True)
        ]
        return pd.DataFrame(rows, columns=["approval_rate", "highest_pd", *DefaultRates._fields])


@dataclass(frozen=True, eq=False)
class SwapSets:
    """Two models' swap sets at one approval rate. Only `new` approves those swapped in."""

    new: Ranking
    old: Ranking
    approval_rate: float

    @cached_property
    def members(self) -> dict[str, np.ndarray]:
        """A flag for each loan, by swap set."""
        new, old = (model.decide(self.approval_rate).approved for model in (self.new, self.old))
        return {
            "Swapped in": new & ~old,
            "Swapped out": old & ~new,
            "Approved by both": new & old,
            "Declined by both": ~new & ~old & self.new.outcomes.seen,
        }

    @cached_property
    def groups(self) -> dict[str, DefaultRates]:
        """The default rates by swap set. The expected rate is the new model's."""
        return {name: self.new.default_rates(members) for name, members in self.members.items()}

    def gap(self) -> tuple[float, float, float]:
        """Return the swapped-in less the swapped-out default rate, with Newcombe's 95% interval."""
        swapped_in, swapped_out = self.groups["Swapped in"], self.groups["Swapped out"]
        gap = swapped_in.observed - swapped_out.observed
        below = np.hypot(
            swapped_in.observed - swapped_in.low, swapped_out.high - swapped_out.observed
        )
        above = np.hypot(
            swapped_in.high - swapped_in.observed, swapped_out.observed - swapped_out.low
        )
        return gap, float(gap - below), float(gap + above)

    def finding(self, new: str, old: str) -> str:
        """Say which of the models, under these labels, chooses better."""
        rows = f"{self.new.row_name}s"
        if not self.groups["Swapped in"].loans:
            return f"{new} and {old} approve the same {rows}."
        gap, low, high = self.gap()
        if np.isnan(gap):
            return (
                f"The swapped {rows} were not observed for so long, or not in every month. Choose "
                "an earlier month."
            )
        verdict = "too close to call"
        if low > 0 or high < 0:
            verdict = f"{new if high < 0 else old} chooses better here"
        return (
            f"The default rate of the {rows} swapped in differs from that of the {rows} swapped "
            f"out by {_POINTS(100 * gap)} points (95% interval "
            f"{_POINTS.range(100 * low, 100 * high)}): {verdict}."
        )

    def loans(self, ids: np.ndarray) -> pd.DataFrame:
        """List the swapped loans with both PDs, their outcome by the month and months observed."""
        swapped_in, swapped_out = self.members["Swapped in"], self.members["Swapped out"]
        rows = np.concatenate([np.flatnonzero(swapped_in), np.flatnonzero(swapped_out)])
        outcomes, month = self.new.outcomes[rows], self.new.month
        outcome = np.select(
            [
                outcomes.ended_by(month),
                outcomes.ended_by(month, PREPAYMENT),
                outcomes.duration >= month,
                outcomes.matured,
            ],
            ["defaulted", "prepaid", "no default", "paid off at term"],
            "not observed so long",
        )
        return pd.DataFrame(
            {
                "id": ids[rows],
                "swap": np.where(swapped_in[rows], "in", "out"),
                "pd_new": self.new.pds[rows],
                "pd_old": self.old.pds[rows],
                "outcome": outcome,
                "months_observed": outcomes.duration,
            }
        )
