"""Models whose log risk is a sum of trees, kept in the same arrays as GBST's.

The trees see a text value as its event rate in training.
"""

from typing import Any

import numpy as np

from gbst_core.models.ensembles.weights import sampling_notes
from gbst_core.models.hazards import monthly_totals, ratio
from gbst_core.models.holdout import hold_out, round_limit, sample_rows
from gbst_core.models.linear.proportional import CoxRiskSet, ProportionalModel
from gbst_core.models.storage import saved_by_category
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.trees.ensemble import Ensemble
from gbst_core.utils.progress import ProgressCallback, nth_part

# A text value's event rate is drawn towards the portfolio's by this many imagined events.
PRIOR_EVENTS = 20.0
# The trees work in float32, and add up each column to look for blanks.
MAX_MAGNITUDE = 1e30


class BoostedTrees(ProportionalModel):
    """One ensemble for each cause, in `ensembles_`, stopped early on a fifth of the loans."""

    n_estimators: int
    learning_rate: float
    max_depth: int
    subsample: float
    colsample: float
    early_stopping: bool

    def _boost(
        self,
        encoded: np.ndarray,
        risk: CoxRiskSet,
        held: np.ndarray,
        rounds: int,
        cause: str,
        progress: ProgressCallback,
    ) -> Ensemble:
        """Return at most `rounds` trees, grown without the `held` loans, if there are any."""
        raise NotImplementedError

    def _encode(self, matrix: np.ndarray, cause: int) -> np.ndarray:
        return encode(matrix, self.rates_[cause])

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        super()._fit(matrix, outcomes, weight, progress)
        self.notes_ += sampling_notes(self.kind, outcomes)

    def _learn(
        self, matrix: np.ndarray, risks: list[CoxRiskSet], progress: ProgressCallback
    ) -> None:
        rows = sample_rows(len(matrix), self.max_loans, self.random_state, self.notes_)
        matrix, counts = matrix[rows], self.schema_.category_counts
        self.rates_: list[list[np.ndarray]] = []
        self.ensembles_: list[Ensemble] = []
        for cause, risk in enumerate(whole[rows] for whole in risks):
            name = CAUSES[cause]
            held = hold_out(risk.happened, self.random_state, risk.groups) & bool(
                self.early_stopping
            )
            self.rates_.append(relative_rates(matrix[~held], counts, self.horizon_, risk[~held]))
            if not risk[~held].can_rank:
                self.notes_.append(f"Too few loans to learn who is at risk of {name}.")
                self.ensembles_.append(Ensemble.empty(1))
                continue
            rounds = round_limit(self.n_estimators, self.early_stopping, held, name, self.notes_)
            encoded, step = self._encode(matrix, cause), nth_part(progress, cause, len(risks))
            self.ensembles_.append(self._boost(encoded, risk, held, rounds, name, step))

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        pairs = enumerate(self.ensembles_)
        return np.column_stack(
            [leaf_sums(trees, self._encode(matrix, cause)) for cause, trees in pairs]
        )

    def _state(self) -> dict[str, Any]:
        ensembles = [ensemble.arrays() for ensemble in self.ensembles_]
        return super()._state() | {"rates": self.rates_, "ensembles": ensembles}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        counts = self.schema_.category_counts
        self.rates_, self.ensembles_ = [], []
        for cause in range(self.n_causes_):
            self.rates_.append(saved_by_category(state["rates"][cause], counts))
            self.ensembles_.append(Ensemble(**state["ensembles"][cause]))
            self.ensembles_[cause].check(max(len(counts), 1), 1)


def leaf_sums(trees: Ensemble, encoded: np.ndarray) -> np.ndarray:
    """Return the sum of each loan's leaves."""
    if not len(trees):
        return np.zeros(len(encoded))
    return trees.sum_leaves(np.ascontiguousarray(encoded.T, dtype=float))[:, 0]


def relative_rates(
    matrix: np.ndarray, counts: np.ndarray, horizon: int, risk: CoxRiskSet
) -> list[np.ndarray]:
    """Return for each text column observed over expected events by code. Numbers get none."""
    months, happened, weight, entry = risk.months, risk.happened, risk.weight, risk.entry
    hazard = ratio(*monthly_totals(months, happened, weight, horizon, entry))
    cumulative = np.concatenate([[0.0], hazard.cumsum()])
    unseen = 0.0 if entry is None else cumulative[np.minimum(entry, months)]
    expected = weight * (cumulative[months] - unseen)
    observed = weight * happened
    rates = []
    for values, codes in zip(matrix.T, counts, strict=True):
        if not codes:
            rates.append(np.zeros(0))
            continue
        known = ~np.isnan(values)
        code = values[known].astype(np.int64)
        totals = [np.bincount(code, events[known], codes) for events in (observed, expected)]
        rates.append((totals[0] + PRIOR_EVENTS) / (totals[1] + PRIOR_EVENTS))
    return rates


def encode(matrix: np.ndarray, rates: list[np.ndarray]) -> np.ndarray:
    """Return the matrix as float32, with each text value replaced by its relative rate."""
    # The library refuses a matrix without columns.
    encoded = np.zeros((len(matrix), max(len(rates), 1)), dtype=np.float32)
    for column, rate in enumerate(rates):
        values = matrix[:, column]
        if len(rate):
            values = np.append(rate, np.nan)[np.nan_to_num(values, nan=-1).astype(np.int64)]
        encoded[:, column] = np.clip(values, -MAX_MAGNITUDE, MAX_MAGNITUDE)
    return encoded
