"""Approving the loans of lowest PD: what defaults among them, and how two models differ."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.errors import InputError
from gbst_core.outcomes import PREPAYMENT, Outcomes

APPROVAL_RATES = tuple(step / 100 for step in range(5, 101, 5))


class Group(NamedTuple):
    """Mean PD, and the Aalen-Johansen rate with its 95% interval: NaN if none was seen so long."""

    loans: int
    expected: float
    observed: float
    low: float
    high: float


class Decision(NamedTuple):
    approved: np.ndarray  # a flag for each loan
    highest_pd: float
    tied: int  # loans with exactly that PD, if the cut-off divides them; otherwise 0
    tied_approved: int


@dataclass(frozen=True, eq=False)
class Ranking:
    """Loans in the order of one model's PD by `month`."""

    outcomes: Outcomes
    chance: np.ndarray
    month: int

    @cached_property
    def _order(self) -> np.ndarray:
        # Not file order, which may follow the outcome. Every model draws the same lots, so that
        # ties alone swap nothing.
        lots = np.random.default_rng(0).permutation(len(self.chance))
        return np.lexsort((lots, self.chance))

    def decide(self, approval_rate: float) -> Decision:
        """Approve the nearest whole number of loans, and at least one."""
        if not 0 < approval_rate <= 1:
            raise InputError(f"The approval rate is {approval_rate}. Give one above 0, up to 1.")
        chosen = self._order[: max(1, round(approval_rate * len(self.chance)))]
        approved = np.zeros(len(self.chance), dtype=bool)
        approved[chosen] = True
        highest = self.chance[chosen[-1]]
        tied = approved[self.chance == highest]
        counts = (0, 0) if tied.all() else (len(tied), int(tied.sum()))
        return Decision(approved, float(highest), *counts)

    def group(self, members: np.ndarray) -> Group:
        if not members.any():
            return Group(0, np.nan, np.nan, np.nan, np.nan)
        seen = metrics.observed_incidence(self.outcomes[members], self.month).iloc[-1]
        expected = float(self.chance[members].mean())
        return Group(int(members.sum()), expected, seen["rate"], seen["low"], seen["high"])

    def curve(self, rates: tuple[float, ...] = APPROVAL_RATES) -> pd.DataFrame:
        """Columns: approval_rate, highest_pd, and the approved loans' `Group`."""
        decisions = [self.decide(rate) for rate in rates]
        rows = [
            (rate, each.highest_pd, *self.group(each.approved))
            for rate, each in zip(rates, decisions, strict=True)
        ]
        return pd.DataFrame(rows, columns=["approval_rate", "highest_pd", *Group._fields])


@dataclass(frozen=True, eq=False)
class Swap:
    """From `old` to `new` at one approval rate. Swapped in: only `new` approves."""

    new: Ranking
    old: Ranking
    approval_rate: float

    @cached_property
    def members(self) -> dict[str, np.ndarray]:
        new, old = (each.decide(self.approval_rate).approved for each in (self.new, self.old))
        return {
            "Swapped in": new & ~old,
            "Swapped out": old & ~new,
            "Approved by both": new & old,
            "Declined by both": ~new & ~old,
        }

    @cached_property
    def groups(self) -> dict[str, Group]:
        """`expected` is the new model's."""
        return {name: self.new.group(members) for name, members in self.members.items()}

    def gap(self) -> tuple[float, float, float]:
        """Observed rate of the swapped in less the swapped out, with Newcombe's 95% interval."""
        come, gone = self.groups["Swapped in"], self.groups["Swapped out"]
        gap = come.observed - gone.observed
        below = np.hypot(come.observed - come.low, gone.high - gone.observed)
        above = np.hypot(come.high - come.observed, gone.observed - gone.low)
        return gap, float(gap - below), float(gap + above)

    def finding(self, new: str, old: str) -> str:
        if not self.groups["Swapped in"].loans:
            return f"{new} and {old} approve the same loans."
        gap, low, high = self.gap()
        if np.isnan(gap):
            return "The swapped loans were not observed for so long. Choose an earlier month."
        verdict = "too close to call"
        if low > 0 or high < 0:
            verdict = f"{new if high < 0 else old} chooses better here"
        return (
            f"The default rate of the loans swapped in differs from that of the loans swapped out "
            f"by {100 * gap:+.1f} points (95% interval {100 * low:+.1f} to {100 * high:+.1f}): "
            f"{verdict}."
        )

    def loans(self, ids: np.ndarray) -> pd.DataFrame:
        """The swapped loans: id, swap, pd_new, pd_old, outcome (by the month), months_observed."""
        come, gone = self.members["Swapped in"], self.members["Swapped out"]
        rows = np.concatenate([np.flatnonzero(come), np.flatnonzero(gone)])
        seen, month = self.new.outcomes[rows], self.new.month
        outcome = np.select(
            [
                seen.ended_by(month),
                seen.ended_by(month, PREPAYMENT),
                seen.duration >= month,
                seen.matured,
            ],
            ["defaulted", "prepaid", "no default", "paid off at term"],
            "not observed so long",
        )
        return pd.DataFrame(
            {
                "id": ids[rows],
                "swap": np.where(come[rows], "in", "out"),
                "pd_new": self.new.chance[rows],
                "pd_old": self.old.chance[rows],
                "outcome": outcome,
                "months_observed": seen.duration,
            }
        )
