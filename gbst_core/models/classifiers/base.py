"""What classifiers share: yes-or-no labels at the horizon, and the way back to monthly curves."""

from typing import NamedTuple

import numpy as np

from gbst_core.models.base import LifetimeModel
from gbst_core.models.hazards import (
    accumulate,
    average_hazards,
    hazards_from_incidence,
    incidence,
    ratio,
)
from gbst_core.outcomes import CAUSES, DEFAULT, PREPAYMENT, Outcomes
from gbst_core.utils.progress import ProgressCallback, nth_part
from gbst_core.utils.threads import row_blocks

_CHECKED_LOANS, _TOLERATED_EXCESS = 20_000, 1.15
# Were every loan censored, the labels would be worked out again this many times.
_MAX_REFITS = 3


class HorizonLabels(NamedTuple):
    """One cause's training loans.

    `probability` is 0 or 1 unless the loan is censored. `start` is the average log odds by the end
    of its term.
    """

    rows: np.ndarray
    probability: np.ndarray
    weight: np.ndarray
    start: np.ndarray


class HorizonClassifier(LifetimeModel):
    """A classifier of default by the horizon, and one of prepayment among the other loans.

    A classifier gives one odds ratio per loan. Applied to the training loans' average curve in
    every month, that gives the loan's curve, which ends at the classifier's own probability.
    """

    learns_hazards = False

    def _log_odds_ratios(self, matrix: np.ndarray) -> np.ndarray:
        """Return each loan's log odds ratios against the average loan, (loans, causes)."""
        raise NotImplementedError

    def _fit_labels(
        self, matrix: np.ndarray, labels: list[HorizonLabels], progress: ProgressCallback
    ) -> None:
        """Learn each cause from its labels, forgetting any earlier call."""
        raise NotImplementedError

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        horizon, causes = self.horizon_, self.n_causes_
        self.average_ = incidence(average_hazards(outcomes, weight, causes, horizon))
        self.average_[1:] = ratio(self.average_[1:], 1 - self.average_[0, -1])
        self.average_ = np.minimum(self.average_, 1 - 1e-9)

        # With one cause, a prepayment is a censoring too.
        lost = (outcomes.censored | (outcomes.event > causes)) & (outcomes.duration < horizon)
        self._add_notes(unknown=int(lost.sum()))
        # Weighting the other loans to stand for the censored ones would fail where some kind of
        # loan is all young: only its early exits would have labels.
        codes = np.array([DEFAULT, PREPAYMENT])[:causes]
        ending = (outcomes.event[:, None] == codes) & (outcomes.duration <= horizon)[:, None]
        ending, notes = ending.astype(float), self.notes_
        fits = 1 + round(_MAX_REFITS * np.average(lost, weights=weight))
        for fit in range(fits):
            scores = self._log_odds_ratios(matrix[lost]) if fit else np.zeros((lost.sum(), causes))
            ending[lost] = self._ending_probability(scores, outcomes[lost])
            self.notes_ = list(notes)
            step = nth_part(progress, fit, fits)
            self._fit_labels(matrix, self._labels(ending, outcomes, weight), step)
        self._check_level(matrix, weight)

    def _ending_probability(self, log_odds_ratios: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """Return the probability (loans, causes) of each event between censoring and horizon."""
        hazards = self._hazards_from_odds_ratios(log_odds_ratios)
        hazards *= (np.arange(self.horizon_) >= outcomes.duration[:, None])[:, None]
        accumulate(hazards, np.array(outcomes.term, dtype=float), True)
        return hazards[:, :, -1]

    def _check_level(self, matrix: np.ndarray, weight: np.ndarray) -> None:
        """Add a note if the mean prediction is well above the training loans' rate."""
        rows = slice(None, None, len(matrix) // _CHECKED_LOANS + 1)
        hazards = self._conditional_hazards(matrix[rows])
        accumulate(hazards, np.full(len(hazards), np.inf), True)
        predicted = np.average(hazards[:, :, -1], axis=0, weights=weight[rows])
        observed = self.average_[:, -1] * [1, 1 - self.average_[0, -1]][: self.n_causes_]
        for cause, mean, rate in zip(CAUSES, predicted, observed, strict=False):
            if mean > _TOLERATED_EXCESS * rate + 0.01:
                self.notes_.append(
                    f"It predicts {mean:.1%} {cause} on average, where the training loans had "
                    f"{rate:.1%}. Use it to rank loans, and not for their probabilities."
                )

    def _labels(
        self, ending: np.ndarray, outcomes: Outcomes, weight: np.ndarray
    ) -> list[HorizonLabels]:
        # A loan that ends before the horizon had less time in which to default: it starts from the
        # average curve at its term, so that the short term is not counted a second time.
        last_month = np.minimum(np.maximum(outcomes.term, outcomes.last_month), self.horizon_)
        labels = []
        for cause in range(self.n_causes_):
            eligible = 1 - ending[:, :cause].sum(axis=1)
            rows = eligible > 0
            start = np.maximum(self.average_[cause, last_month[rows].astype(int) - 1], 1e-9)
            probability = ratio(ending[rows, cause], eligible[rows])
            log_odds = np.log(start / (1 - start))
            labels.append(HorizonLabels(rows, probability, (weight * eligible)[rows], log_odds))
        return labels

    def _add_notes(self, unknown: int) -> None:
        if self.horizon_ > 1:
            self.notes_.append(
                f"The classifier predicts month {self.horizon_} only. Its monthly curves are "
                "calibrated on the training loans' average timing."
            )
        if unknown:
            self.notes_.append(
                f"Training loans censored before the horizon ({unknown:,}) have no label; "
                "each counts by its estimated chance of the event in the months left."
            )

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        return self._hazards_from_odds_ratios(self._log_odds_ratios(matrix))

    def _hazards_from_odds_ratios(self, log_odds_ratios: np.ndarray) -> np.ndarray:
        odds_ratio = np.exp(np.clip(log_odds_ratios, -30, 30))
        hazards = np.empty((len(odds_ratio), self.n_causes_, self.horizon_))
        for rows in row_blocks(len(odds_ratio), 10_000):
            odds = odds_ratio[rows, :, None] * (self.average_ / (1 - self.average_))
            cif = odds / (1 + odds)
            cif[:, 1:] *= 1 - cif[:, :1, -1:]
            hazards[rows] = hazards_from_incidence(cif)
        return hazards
