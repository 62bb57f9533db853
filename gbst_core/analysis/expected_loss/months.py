"""A month's loss, marginal PD × LGD × exposure × discount, and its sums by loan and by month."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbst_core.analysis.expected_loss.exposures import Exposures
from gbst_core.portfolio.columns.servicing import share_owed


class MonthlyLoss(NamedTuple):
    """The loss and its factors, each (loans, months ahead). The names are stored keys."""

    default: np.ndarray  # the hazard, for a loan on book at the month's start
    prepayment: np.ndarray
    survival: np.ndarray  # to the month's start
    exposure: np.ndarray
    discount: np.ndarray
    loss: np.ndarray
    lgd: np.ndarray


class LoanSums(NamedTuple):
    """Each loan's sums over some of its months ahead."""

    pd: np.ndarray
    loss: np.ndarray
    extrapolated: np.ndarray  # the loss of the months that the model has not seen
    without_prepayment: np.ndarray
    at_risk: np.ndarray  # the loss if LGD were 100%


class MonthSums(NamedTuple):
    """Each month's sums over the loans. The first two add up to the discounted loss."""

    modelled: np.ndarray
    extrapolated: np.ndarray
    defaults: np.ndarray
    prepayments: np.ndarray
    defaulted: np.ndarray  # balances
    prepaid: np.ndarray
    balance: np.ndarray  # at the month's end
    loss: np.ndarray  # not discounted


class Sums(NamedTuple):
    year: LoanSums
    life: LoanSums
    by_month: MonthSums

    def provided(self, is_for_life: np.ndarray) -> LoanSums:
        """Return each loan's sums over the months that its provision covers."""
        return LoanSums(*np.where(is_for_life, self.life, self.year))


class Schedule(NamedTuple):
    """What no hazard changes, so that scenarios share it unless they move a term."""

    loans: Exposures
    owed: np.ndarray  # (loans, payments made), from none
    discount: np.ndarray  # (loans, months ahead)
    months_seen: np.ndarray  # of those ahead, by the model

    @classmethod
    def of(cls, loans: Exposures, repayment: str, last_month_learned: int) -> Schedule:
        rate, life = loans.rate[:, None], loans.life[:, None]
        paid = np.arange(loans.life.max() + 1)
        share = share_owed(repayment, rate, life, paid)
        is_level = loans.overdue | loans.credit_line
        share[is_level] = paid < life[is_level]
        return cls(
            loans,
            loans.exposure[:, None] * share,
            np.exp(-np.log1p(rate / 12) * paid[1:]),
            np.maximum(last_month_learned - loans.elapsed, loans.late_pd > 0),
        )


@dataclass(frozen=True, eq=False)
class Losses:
    """The loans' months ahead, given their conditional hazards (loans, causes, months ahead).

    `lgd_factors` moves each month's estimated LGD, where that follows the economy.
    """

    schedule: Schedule
    hazards: np.ndarray
    lgd_factors: np.ndarray | None = None

    @cached_property
    def sums(self) -> Sums:
        return self._walk(0)[0]

    def months(self) -> MonthlyLoss:
        """Return every loan's every month, which takes far more memory than `sums`."""
        return self._walk(len(self.hazards))[1]

    def _walk(self, kept: int) -> tuple[Sums, MonthlyLoss]:
        from gbst_core.analysis.expected_loss.kernel import walk_months  # it loads numba

        (loans, owed, discount, seen), (count, _, length) = self.schedule, self.hazards.shape
        by_loan = np.zeros((2, len(LoanSums._fields), count))
        by_month = np.zeros((length, len(MonthSums._fields)))
        each = np.zeros((len(MonthlyLoss._fields), kept, length))
        is_linked = loans.is_lgd_estimated & (self.lgd_factors is not None)
        factors = np.ones(length) if self.lgd_factors is None else self.lgd_factors
        life, unpaid, seen = (np.array(n, np.int64) for n in (loans.life, loans.unpaid, seen))
        lgd = np.array(loans.lgd, float), is_linked, factors
        walk_months(self.hazards, life, unpaid, owed, discount, *lgd, seen, by_loan, by_month, each)
        year, whole = (LoanSums(*sums) for sums in by_loan)
        return Sums(year, whole, MonthSums(*by_month.T)), MonthlyLoss(*each)


def cumulative_pd(hazards: np.ndarray, life: np.ndarray) -> np.ndarray:
    """Return the PD by the end of each month ahead, of loans with `life` months left."""
    month = np.arange(1, hazards.shape[2] + 1)
    default = np.where(month <= life[:, None], hazards[:, 0], 0.0)
    staying = 1 - default
    if hazards.shape[1] > 1:
        staying = staying - staying * hazards[:, 1]
    default[:, 1:] *= np.cumprod(np.maximum(staying, 0), axis=1)[:, :-1]
    return np.cumsum(default, axis=1)
