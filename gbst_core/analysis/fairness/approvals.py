"""Each group's approval rates at a cut-off, and which groups are large enough to compare."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.cut_off import Ranking
from gbst_core.analysis.fairness.labels import NOT_GIVEN
from gbst_core.analysis.sufficiency import ENOUGH_FOLLOWED
from gbst_core.errors import InputError
from gbst_core.metrics import parity
from gbst_core.metrics.inputs import as_curves, as_horizon, as_loans, as_risks
from gbst_core.metrics.life_table import life_table
from gbst_core.words import listed

FEWEST_LOANS, SMALLEST_SHARE, NEVER_SMALL, FEWEST_OUTCOMES = 50, 0.02, 500, 10
MOST_NAMED = 8


def is_small(loans: np.ndarray) -> np.ndarray:
    """Which groups, given the size of each, are too small to be compared with the others."""
    return np.asarray(loans < np.clip(SMALLEST_SHARE * loans.sum(), FEWEST_LOANS, NEVER_SMALL))


def as_groups(groups: Any, loans: int) -> pd.Categorical:
    if np.ndim(groups) != 1 or len(groups) != loans:
        raise InputError(f"Give one group for each of the {loans:,} loans.")
    named = pd.Categorical(groups)
    if named.isna().any():
        if NOT_GIVEN not in named.categories:
            named = named.add_categories(NOT_GIVEN)
        named = named.fillna(NOT_GIVEN)
    return named.remove_unused_categories()


class Approvals:
    """`rates` is (models, 3, groups, 1 + resamples), and `counted` is (3, groups).

    The three rates are of all loans, of the good ones and of those that default.
    """

    def __init__(
        self,
        y: Any,
        models: Sequence[Any],
        groups: Any,
        approval_rate: float,
        month: int | None,
        resamples: int,
        seed: int,
    ) -> None:
        outcomes = as_loans(y)
        named, risks = as_groups(groups, len(outcomes)), []
        for curves in models:
            risk, month = _risk(curves, len(outcomes), month)
            risks.append(risk)
        self.month = month = as_horizon(month)
        decisions = [Ranking(outcomes, risk, month).decide(approval_rate) for risk in risks]
        self.tied = decisions[0].tied
        self.names = [str(name) for name in named.categories]
        members = [np.flatnonzero(named.codes == code) for code in range(len(self.names))]
        random = np.random.default_rng(seed)
        rates = [
            parity.approval_rates(
                outcomes[rows],
                [each.approved[rows] for each in decisions],
                month,
                resamples,
                random,
            )
            for rows in members
        ]
        self.rates = np.stack(rates, axis=2)
        bad = outcomes.ended_by(month)
        good = ~bad & ~outcomes.unknown_at(month)
        self.among = np.array([(len(r), good[r].sum(), bad[r].sum()) for r in members]).T
        self.loans, _, self.defaults = self.among
        self.small = is_small(self.loans)
        followed = np.array([life_table(outcomes[rows], month).followed[-1] for rows in members])
        self.young = (followed > 0) & (followed < ENOUGH_FOLLOWED)
        seen = np.isfinite(self.rates[..., 0]).all(axis=0)
        self.counted = ~self.small & (self.among >= FEWEST_OUTCOMES) & seen

    def notes(self) -> list[str]:
        said = [
            (self.small, "Small, so shown but neither the reference nor in the headline figures"),
            (
                ~self.small & ~self.counted[1],
                "Too few good loans followed for so long to count in equal opportunity or odds",
            ),
            (
                ~self.small & self.counted[1] & ~self.counted[2],
                f"Under {FEWEST_OUTCOMES} defaults, so equalised odds counts only their good loans",
            ),
            (
                self.counted[1] & self.young,
                f"Under {ENOUGH_FOLLOWED:.0%} of loans are old enough for month {self.month}, so "
                "an earlier month gives firmer figures",
            ),
        ]
        names = np.array(self.names)
        notes = [
            f"{text}: {listed(names[which], most=MOST_NAMED)}."
            for which, text in said
            if which.any()
        ]
        if (~self.small).sum() < 2:
            notes.append("Fewer than two groups are large enough to compare.")
        elif self.counted[2].sum() < 2:
            notes.append("Fewer than two groups have enough defaults for equalised odds.")
        if self.tied:
            notes.append(f"{self.tied:,} loans tie at the cut-off; a seeded lottery decides.")
        return notes


def _risk(curves: Any, loans: int, month: int | None) -> tuple[np.ndarray, int]:
    if np.ndim(curves) == 1 and month is not None:
        return as_risks(curves, loans), month
    months = np.shape(curves)[1] if np.ndim(curves) == 2 else 0
    if not months:
        as_curves(curves, loans)  # says what is wrong
    month = months if month is None else as_horizon(month)
    if month > months:
        raise InputError(f"The curves end at month {months}. Choose a month up to that one.")
    return as_risks(np.asarray(curves)[:, month - 1], loans), month
