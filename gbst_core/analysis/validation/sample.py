"""Loans with a model's PDs, and the defaults that those PDs expect in the months in view."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.comparison.curves import assign_deciles
from gbst_core.comparison.own_dates import start_months
from gbst_core.comparison.split import origination_months
from gbst_core.metrics.calibration import cohort_weights
from gbst_core.metrics.censoring import divide_or_zero, follow_up
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

LOANS_AT_ONCE = 50_000
_DECILES, _FEWEST_IN_A_BAND = 10, 30


@dataclass(frozen=True, eq=False)
class ValidationSample:
    """Loans with a model's predictions for them.

    `curves` is the cumulative PD, (loans, months). `issued` is the month of origination. `prepaid`
    is the cumulative chance of prepayment, which matters only for loans that come into view late.
    `start` has the months from which a model that follows the economy predicted them.
    """

    features: pd.DataFrame
    outcomes: Outcomes | None
    issued: np.ndarray | None
    term: np.ndarray | None
    curves: np.ndarray
    prepaid: np.ndarray | None = None
    row_name: str = field(default="loan", kw_only=True)
    start: np.ndarray | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls, model: LifetimeModel, book: Portfolio, rows: np.ndarray, cif: np.ndarray | None = None
    ) -> ValidationSample:
        """Predict these rows of a book, unless `cif` holds the prediction already."""
        features, issued = model.schema_.select(book.features).iloc[rows], origination_months(book)
        term = None if book.term is None else book.term.to_numpy(float)[rows]
        outcomes = None if book.outcomes is None else as_outcomes(book.outcomes)[rows]
        causes = model.n_causes_ if outcomes is not None and outcomes.has_late_entry else 1
        curves = np.empty((causes, len(rows), model.horizon_))
        start = start_months(model, book, rows)
        for block in row_blocks(len(rows), LOANS_AT_ONCE):
            terms, starts = (None if values is None else values[block] for values in (term, start))
            if cif is None:
                part = model.predict_cif(features.iloc[block], terms, start=starts)
            else:
                part = cif[block]
            curves[:, block] = part[:, :causes].swapaxes(0, 1)
        return cls(
            features,
            outcomes,
            None if issued is None else issued[rows],
            term,
            *curves,
            row_name=book.row_name,
            start=start,
        )

    def __len__(self) -> int:
        return len(self.curves)

    @cached_property
    def weight(self) -> np.ndarray:
        """Each loan's sampling weight, on a scale on which the largest is 1."""
        if self.outcomes is None or not self.outcomes.is_weighted:
            return np.ones(len(self))
        return np.asarray(self.outcomes.weight / self.outcomes.weight.max())

    @cached_property
    def groups(self) -> np.ndarray | None:
        return None if self.outcomes is None else self.outcomes.groups

    @cached_property
    def seen(self) -> np.ndarray:
        """Whether each loan was observed in some month."""
        return np.zeros(len(self), bool) if self.outcomes is None else self.outcomes.seen

    @cached_property
    def spells(self) -> tuple[Outcomes, np.ndarray]:
        assert self.outcomes is not None
        return self.outcomes.spells()

    @cached_property
    def in_view(self) -> np.ndarray:
        """The chance that a default in each month would be on the tape, as (spells, months).

        A spell that starts late is followed as a loan issued in that month would be.
        """
        (spells, loans), horizon = self.spells, self.curves.shape[1]
        entry, risk = spells.entry, assign_deciles(self.curves[loans, -1])
        # Without dates, late spells go by age at entry and as many bands of risk as they can fill.
        age = np.minimum(entry, horizon)
        bands = np.clip(np.bincount(age)[age] // _FEWEST_IN_A_BAND, 1, _DECILES)
        groups = np.where(age > 0, _DECILES * age + risk * bands // _DECILES, risk)
        anew = replace(spells, duration=spells.duration - entry, term=spells.term - entry)
        followed = follow_up(
            replace(anew, entry=np.zeros_like(entry)),
            horizon,
            None if self.issued is None else self.issued[loans] + entry,
            groups,
        )
        for months in np.unique(age[age > 0]):
            followed[age == months] = np.roll(followed[age == months], months, axis=1)
            followed[age == months, :months] = 0
        return followed

    def defaulted(self, month: int) -> np.ndarray:
        assert self.outcomes is not None
        return self.outcomes.ended_by(month) & self.seen

    def expected(self, month: int, cif: np.ndarray | None = None) -> np.ndarray:
        """Return each loan's predicted chance of a default by `month` that the tape would show.

        `cif`, as (loans, causes, months), takes the place of the sample's own predictions.
        """
        return np.bincount(self.spells[1], self.expected_by_spell(month, cif), len(self))

    def expected_by_spell(self, month: int, cif: np.ndarray | None = None) -> np.ndarray:
        """Return that chance for each spell, given that its loan was on book when it began."""
        (spells, loans), cif = self.spells, self._cif if cif is None else cif
        curves = cif[loans, 0, :month]
        unseen = np.diff(curves, axis=1, prepend=0.0) * (1 - self.in_view[:, :month])
        chance = np.maximum(curves[:, -1] - unseen.sum(axis=1), 0.0) * (spells.entry < month)
        late = np.flatnonzero((spells.entry > 0) & (spells.entry < month))
        on_book = 1 - cif[loans[late], :, spells.entry[late] - 1].sum(axis=1)
        chance[late] = np.minimum(divide_or_zero(chance[late], on_book), 1.0)
        return np.asarray(chance)

    def cohort_weight(self, cif: np.ndarray | None = None) -> np.ndarray:
        """Return the weights of a mean PD: as beside an observed curve, if any loan was seen."""
        if self.outcomes is None or not self.seen.any():
            return self.weight
        outcomes = replace(self.outcomes, weight=self.weight)
        return cohort_weights(outcomes, self._cif if cif is None else cif)

    def counts(self, month: int, members: np.ndarray, expected: np.ndarray) -> tuple[int, float]:
        """Return the `members`' defaults and `expected` ones, as rows but in the weighted ratio."""
        defaulted = self.defaulted(month)
        own = defaulted & members
        typical = next(rows for rows in (own, defaulted, self.seen) if rows.any())
        total = (self.weight * expected)[members].sum()
        return int(own.sum()), float(total / self.weight[typical].mean())

    def month_reached(self, share: float, members: np.ndarray | None = None) -> int:
        """Return the last month with this share of the loans in view, of those in the fullest."""
        loans = self.spells[1]
        rows = slice(None) if members is None else members[loans]
        followed = self.weight[loans[rows]] @ self.in_view[rows]
        return int(np.flatnonzero(followed >= (share - 1e-12) * followed.max())[-1]) + 1

    def last_testable_month(self) -> int:
        """Return the last month that 5% of the loans have reached.

        A later one would test only the model's timing.
        """
        return self.month_reached(0.05)

    @cached_property
    def _cif(self) -> np.ndarray:
        if self.prepaid is None:
            return self.curves[:, None]
        return np.stack([self.curves, self.prepaid], axis=1)
