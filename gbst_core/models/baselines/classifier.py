"""What classifiers share: yes-or-no labels at the horizon, and the way back to monthly curves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbst_core.models.base import LifetimeModel
from gbst_core.models.baselines import average
from gbst_core.models.curves import accumulate, monthly_totals
from gbst_core.outcomes import CAUSES, DEFAULT, NO_EVENT, PREPAYMENT, Outcomes
from gbst_core.progress import ProgressCallback
from gbst_core.threads import row_blocks

_CHECKED_LOANS, _TOLERATED_EXCESS = 20_000, 1.15


class Labels(NamedTuple):
    """One cause's training loans. `start` is the average log odds by the end of each one's term."""

    rows: np.ndarray
    happened: np.ndarray
    weight: np.ndarray
    start: np.ndarray


class HorizonClassifier(LifetimeModel):
    """A classifier of default by the horizon, and one of prepayment among the other loans.

    A classifier gives one odds ratio per loan. Applied to the training loans' average curve in
    every month, that gives the loan's curve, which ends at the classifier's own probability.
    """

    def _log_odds_ratios(self, matrix: np.ndarray) -> np.ndarray:
        """Against the average loan: (loans, causes)."""
        raise NotImplementedError

    def _fit_labels(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        """Learn from `_labels`."""
        raise NotImplementedError

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        self._fit_labels(matrix, outcomes, weight, progress)
        # Where some kinds of loan are all young, only their early exits have labels, and no
        # weighting makes up for the rest.
        rows = slice(None, None, len(matrix) // _CHECKED_LOANS + 1)
        chances = self._chances(matrix[rows])
        accumulate(chances, np.full(len(chances), np.inf), True)
        predicted = np.average(chances[:, :, -1], axis=0, weights=weight[rows])
        observed = self.average_[:, -1] * [1, 1 - self.average_[0, -1]][: self.n_causes_]
        for cause, mean, rate in zip(CAUSES, predicted, observed, strict=False):
            if mean > _TOLERATED_EXCESS * rate + 0.01:
                self.notes_.append(
                    f"It predicts {mean:.1%} {cause} on average, where the training loans had "
                    f"{rate:.1%}. Use it to rank loans, and not for their probabilities."
                )

    def _labels(self, outcomes: Outcomes, weight: np.ndarray) -> Iterator[Labels]:
        """Learn `average_`, then give the labels of each cause."""
        horizon, causes = self.horizon_, self.n_causes_
        self.average_ = average.incidence(
            average.average_chances(outcomes, weight, causes, horizon)
        )
        self.average_[1:] = average.ratio(self.average_[1:], 1 - self.average_[0, -1])
        self.average_ = np.minimum(self.average_, 1 - 1e-9)

        stands_for = censoring_weights(outcomes, weight, causes, horizon)
        # Scaled to the effective sample size, or a few heavy loans would outweigh the penalties.
        known_weight = weight * stands_for * (weight @ stands_for) / (weight @ stands_for**2)
        self._explain(unknown=int((known_weight == 0).sum()))
        event = np.where(outcomes.duration <= horizon, outcomes.event, NO_EVENT)
        # A loan that ends before the horizon had less time in which to default: it starts from the
        # average curve at its term, so that the short term is not counted a second time.
        last_month = np.minimum(np.maximum(outcomes.term, outcomes.duration), horizon).astype(int)
        for cause, code in enumerate((DEFAULT, PREPAYMENT)[:causes]):
            rows = (known_weight > 0) & ((event != DEFAULT) | (code == DEFAULT))
            start = np.maximum(self.average_[cause, last_month[rows] - 1], 1e-9)
            yield Labels(rows, event[rows] == code, known_weight[rows], np.log(start / (1 - start)))

    def _explain(self, unknown: int) -> None:
        if self.horizon_ > 1:
            self.notes_.append(
                f"The classifier predicts month {self.horizon_} only. Its monthly curves are "
                "calibrated on the training loans' average timing."
            )
        if unknown:
            self.notes_.append(
                f"Training loans censored before the horizon ({unknown:,}) have no label; "
                "the others are weighted to stand for them."
            )

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        odds_ratio = np.exp(np.clip(self._log_odds_ratios(matrix), -30, 30))
        chances = np.empty((len(matrix), self.n_causes_, self.horizon_))
        for rows in row_blocks(len(matrix), 10_000):
            odds = odds_ratio[rows, :, None] * (self.average_ / (1 - self.average_))
            cif = odds / (1 + odds)
            cif[:, 1:] *= 1 - cif[:, :1, -1:]
            chances[rows] = average.chances_of(cif)
        return chances


def censoring_weights(
    outcomes: Outcomes, weight: np.ndarray, causes: int, horizon: int
) -> np.ndarray:
    """One over the chance that a loan's state at the horizon is known; 0 where it is not.

    With one cause, a prepayment is a censoring too.
    """
    lost = (outcomes.censored | (outcomes.event > causes)) & (outcomes.duration < horizon)
    needed = np.minimum(outcomes.duration, horizon)
    # A loan is lost at the end of a month, after that month's events.
    losing = average.ratio(*monthly_totals(needed - ~lost, lost, weight, horizon))
    still_seen = average.at_start(np.cumprod(1 - losing))[needed - 1]
    return np.asarray(np.divide(1.0, still_seen, out=np.zeros(len(lost)), where=~lost))
