"""The PD of a late loan, for a model that does not see arrears: the net flow method.

Each month about the same number of loans stop paying for good, and each of those passes through
every bucket of arrears. That number, over the loans that are in a bucket today, is the chance that
one of them defaults without catching up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gbst_core.outcomes import as_terms
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.portfolio.months_behind import buckets_of
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio.loan_status import LoanStatus

# A bucket with few loans is drawn towards these, as if it held so many more loans.
ASSUMED_CHANCES, _ASSUMED_LOANS = (0.25, 0.5, 0.75, 0.9), 5
MIN_LATE_LOANS = 10
MIN_BUCKETS, MAX_BUCKETS = 3, 12
# A bucket is on the way to default while it holds this share of a month's defaults.
_MIN_FLOW_SHARE = 0.25
_SAMPLE, _BLOCK = 10_000, 1 << 18


@dataclass(frozen=True)
class LatePD:
    """The chance that a late loan defaults without catching up, by bucket of 30 days.

    Attributes
    ----------
    chances : tuple of float
        For 1-29 days, 30-59 and so on.
    loans : tuple of float
        The late loans in each bucket when it was measured.
    flow : float
        The loans that stopped paying for good in a month.
    lead : int
        The months from a first missed payment to the default that the model learned. The defaults
        of so many months ahead come mostly from the loans that are late today.
    sudden_share : float
        The share of those months' defaults that the late loans do not account for.
    late_share : float
        The share of the open loans that were late and bound to default. For a model that follows
        the economy, it is put at the long-run mean.
    """

    chances: tuple[float, ...] = ()
    loans: tuple[float, ...] = ()
    flow: float = 0.0
    lead: int = 0
    sudden_share: float = 1.0
    late_share: float = 0.0

    @classmethod
    def measure(
        cls, model: LifetimeModel, current: LoanStatus, level: float = 1.0
    ) -> LatePD | None:
        """Measure a tape's pipeline, or return None if few of its open loans are late, or most.

        A month's defaults are those that the model expects of the open loans, which allows for
        their age and risk. `level` is the recent ratio of observed to expected defaults.
        """
        from scipy.optimize import isotonic_regression

        late, count, late_weight = _count_by_bucket(current)
        if count < MIN_LATE_LOANS or late_weight > _weights(current)[current.is_open].sum() / 2:
            return None
        mapping = model.metadata_.get("mapping", {})
        by_payment = bool(mapping.get("last_payment_date") and not mapping.get("default_date"))
        # Sampling weights are scaled so that a late loan counts once.
        scale = count / max(late_weight, 1e-300)
        late, flow = scale * late, scale * level * _monthly_defaults(model, current, by_payment)
        is_passed = late >= np.maximum(_MIN_FLOW_SHARE * flow, 1)
        depth = MIN_BUCKETS + int(np.argmin([*is_passed[MIN_BUCKETS:], False]))
        late, flow = late[:depth], flow[:depth]
        assumed = np.array(ASSUMED_CHANCES).take(np.arange(len(late)), mode="clip")
        weight = late + _ASSUMED_LOANS
        # A bucket that the file never reports says nothing of its neighbours.
        chances = np.where(late > 0, (flow + _ASSUMED_LOANS * assumed) / weight, assumed)
        weight = np.where(late > 0, weight, 1e-6)
        chances = np.minimum(isotonic_regression(chances, weights=weight).x, 1)
        sudden = max(1 - float(chances @ late) / max(flow.sum(), 1e-9), 0)
        share = float(chances @ late / scale / _weights(current)[current.is_open].sum())
        share = min(share / _economy_today(model), 1.0)
        lead = (0, 1.0) if by_payment else (depth, float(sudden))
        return cls(tuple(chances.tolist()), tuple(late.tolist()), float(flow.mean()), *lead, share)

    def on_tape(self, model: LifetimeModel, current: LoanStatus) -> LatePD:
        """Return this for another tape, whose late loans may account for fewer of the defaults."""
        if not self.lead or not self.late_share:
            return self
        late = _count_by_bucket(current)[0][: len(self.chances)]
        share = late @ self.chances / _weights(current)[current.is_open].sum()
        share /= _economy_today(model)  # good times have fewer late loans, and none is missing
        return replace(
            self, sudden_share=1 - (1 - self.sudden_share) * min(share / self.late_share, 1)
        )

    @property
    def is_thinner_than_expected(self) -> bool:
        """Whether clearly fewer loans are late than should be on their way to default."""
        expected = self.flow * len(self.loans)
        return bool(sum(self.loans) < expected - 2 * expected**0.5)

    def chance_of(self, buckets: np.ndarray) -> np.ndarray:
        """Return each loan's chance, averaged over its `buckets_of`, or NaN if they have none."""
        chance, total = np.full(len(buckets), np.nan), np.cumsum([0, *self.chances])
        rows = np.flatnonzero((buckets[:, 0] > 0) & (buckets[:, 0] < len(total)))
        first, last = np.minimum(buckets[rows], len(self.chances)).T
        chance[rows] = np.minimum((total[last] - total[first - 1]) / (last - first + 1), 1)
        return chance

    def apply(self, hazards: np.ndarray, chance: np.ndarray) -> None:
        """Put the loans' chances into the first of their months ahead, in place.

        A late loan that does default pays no more, so it still owes today's balance.
        """
        hazards[:, 0, : self.lead] *= self.sudden_share
        hazards[:, 0, 0] += np.nan_to_num(chance) * (1 - hazards[:, 0, 0])

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> LatePD:
        """Read the record of one, or raise ValueError."""
        chances, loans = (tuple(map(float, saved[name])) for name in ("chances", "loans"))
        shares = tuple(float(saved[name]) for name in ("sudden_share", "late_share"))
        late = cls(chances, loans, float(saved["flow"]), int(saved["lead"]), *shares)
        are_shares = all(0 <= share <= 1 for share in chances + shares)
        if not (chances and are_shares and 0 <= late.lead <= MAX_BUCKETS):
            raise ValueError("impossible chances for late loans")
        return late


def _economy_today(model: LifetimeModel) -> float:
    """Return the economy's factor on the odds of default in the as-of month."""
    economy = model.economy_
    return float(np.exp(economy.log_odds(np.array([economy.today]))[0, 0])) if economy else 1.0


def _weights(current: LoanStatus) -> np.ndarray:
    if "weight" in current.state:
        return current.state["weight"].to_numpy()
    return np.broadcast_to(np.int8(1), len(current.state))


def _count_by_bucket(current: LoanStatus) -> tuple[np.ndarray, int, float]:
    """Return the weight of each bucket's open loans, and the late loans' number and weight.

    A loan whose arrears are only a range is spread evenly over it.
    """
    late, count, total, is_open = np.zeros(MAX_BUCKETS), 0, 0.0, current.is_open
    every = np.arange(1, MAX_BUCKETS + 1)
    for rows in row_blocks(len(is_open), _BLOCK):
        buckets = buckets_of(current.state.iloc[rows])
        is_late = is_open[rows] & (buckets[:, 0] > 0)
        (first, last), weight = buckets[is_late].T, _weights(current)[rows][is_late]
        late += (weight / (last - first + 1)) @ (
            (first[:, None] <= every) & (every <= last[:, None])
        )
        count, total = count + len(first), total + float(weight.sum())
        release()
    return late, count, total


def _monthly_defaults(model: LifetimeModel, current: LoanStatus, by_payment: bool) -> np.ndarray:
    """Return how many loans stopped paying for good in each of the last months, the latest first.

    A default that is dated `by_payment` lies in that month. Any other has yet to come.
    """
    is_counted = current.is_open & (current.state["age"] > 0).to_numpy()
    if not len(rows := np.flatnonzero(is_counted)):
        return np.zeros(MAX_BUCKETS)
    sample = current.sample(rows, _SAMPLE)
    age, term = sample.state["age"].to_numpy(int), as_terms(sample.term, len(sample.book))
    month = age[:, None] - np.arange(MAX_BUCKETS)  # on book, in which each cohort stopped paying
    dated = month + MIN_BUCKETS * (not by_payment)
    first = np.maximum(dated[:, -1], 1)
    steady, features = model.through_the_cycle(), sample.book.features
    hazards = steady.hazards_ahead(features, term, first - 1, MAX_BUCKETS)
    if model.economy_:  # each month as it was
        model.follow_economy(hazards, features, model.economy_.today - age + first - 1)
    hazards = np.take_along_axis(hazards, np.maximum(dated - first[:, None], 0)[:, None], axis=2)
    # Each open loan stands for those like it that have prepaid since.
    staying = np.cumprod(np.maximum(1 - hazards[:, 1:].sum(axis=1), 0.5), axis=1)
    defaults = hazards[:, 0] / staying * ((month >= 1) & (month <= term[:, None]))
    release()
    return np.asarray(_weights(sample) @ defaults * len(rows) / len(age))
