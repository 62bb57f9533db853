"""DeepHit: a network that gives each loan one distribution over the month and cause of its end."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.catalogue import missing_extra
from gbst_core.models.deephit.network import Weights, hazard_logits, shapes, slots_of
from gbst_core.models.hazards import at_start, average_hazards
from gbst_core.models.holdout import hold_out, sample_rows
from gbst_core.models.linear.design import Scaling, learn_terms, row_limit, scaled_design
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import Outcomes
from gbst_core.utils.progress import Progress, ProgressCallback, part_of
from gbst_core.utils.threads import row_blocks

EPOCHS_WITHOUT_VALIDATION = 10
MAX_LOGIT = 30.0


class DeepHit(LifetimeModel):
    """A shared layer and one for each cause, of `n_units` each, under one softmax.

    The loss is the likelihood plus `ranking_weight` times the ranking loss, whose σ is
    `ranking_scale`. That loss bends the level, so each month's hazard is then calibrated on the
    training loans. After fitting, `epochs_` is the number of epochs kept.
    """

    kind = "deephit"
    handles_late_entry = True

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_units: int = 32,
        n_epochs: int = 100,
        learning_rate: float = 0.003,
        dropout: float = 0.4,
        ranking_weight: float = 0.1,
        ranking_scale: float = 0.25,
        early_stopping: bool = True,
        max_loans: int = 100_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_units = n_units
        self.n_epochs = n_epochs
        self.learning_rate = learning_rate
        self.dropout = dropout
        self.ranking_weight = ranking_weight
        self.ranking_scale = ranking_scale
        self.early_stopping = early_stopping
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        if advice := missing_extra(self.kind):
            raise InputError(advice)
        from gbst_core.models.deephit.training import LoanBatch, train

        terms = learn_terms(matrix, self.schema_)
        limit = row_limit(self.max_loans, terms)
        rows = sample_rows(len(matrix), limit, self.random_state, self.notes_)
        weight = weight[rows] / weight[rows].mean()
        design, self.scaling_ = scaled_design(terms, matrix[rows], weight)
        entered, passed, ended = slots_of(outcomes[rows], self.n_causes_, self.horizon_)
        held_out, epochs = np.zeros(len(design), bool), int(self.n_epochs)
        if self.early_stopping:
            held_out = hold_out(
                ended & (passed % self.n_causes_ == 0), self.random_state, outcomes[rows].groups
            )
            if not held_out.any():
                self.notes_.append("Too few loans to stop the training early.")
                epochs = min(epochs, EPOCHS_WITHOUT_VALIDATION)
        random = np.random.default_rng(self.random_state)
        average = average_hazards(outcomes[rows], weight, self.n_causes_, self.horizon_)
        self.weights_, self.epochs_ = train(
            self,
            self._first_weights(average, random),
            LoanBatch(design, entered, passed, ended, weight),
            held_out,
            epochs,
            random,
            part_of(progress, 0.02, 0.95),
        )
        progress(Progress(0.95, "Calibrating the monthly hazards"))
        self.shift_ = _calibrate(self._hazard_logits(matrix[rows]), entered, passed, ended, weight)
        self.notes_.append("Its monthly hazards are calibrated on the training loans.")

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return shapes(len(self.scaling_.terms), self.n_units, self.n_causes_, self.horizon_)

    def _first_weights(self, average: np.ndarray, random: np.random.Generator) -> Weights:
        """Return random hidden layers, under an output that starts at the average loan's curves."""
        weights = {name: np.zeros(shape) for name, shape in self._shapes().items()}
        for name in ("shared", "own_from_shared", "own_from_input"):
            shape = weights[name].shape
            weights[name] = random.normal(size=shape) / np.sqrt(2 * max(shape[-2], 1))
        hazard = np.clip(average.T.ravel(), 1e-5, 1 - 1e-5)
        survival = np.maximum(np.cumprod(1 - hazard), 1e-300)
        odds = np.log(at_start(survival) * hazard) - np.log(survival[-1])
        weights["month_bias"] = odds.reshape(self.horizon_, 1, self.n_causes_).T.copy()
        return weights

    def _hazard_logits(self, matrix: np.ndarray) -> np.ndarray:
        scores = np.empty((len(matrix), self.horizon_ * self.n_causes_))
        with threadpool_limits(1, user_api="blas"):
            for rows in row_blocks(len(matrix), 8192):
                scores[rows] = hazard_logits(self.weights_, self.scaling_.design(matrix[rows]))
        return scores

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        hazards = _sigmoid(self._hazard_logits(matrix) + self.shift_)
        return hazards.reshape(len(matrix), self.horizon_, self.n_causes_).swapaxes(1, 2)

    def _state(self) -> dict[str, Any]:
        learned = {"weights": self.weights_, "shift": self.shift_, "epochs": self.epochs_}
        return self.scaling_.state() | learned

    def _restore(self, state: dict[str, Any]) -> None:
        self.scaling_ = Scaling.restore(state, self.n_features_in_)
        self.weights_ = {
            name: saved_array(state["weights"][name], shape)
            for name, shape in self._shapes().items()
        }
        self.shift_ = saved_array(state["shift"], (self.horizon_ * self.n_causes_,))
        self.epochs_ = int(state["epochs"])


def _sigmoid(logit: np.ndarray) -> np.ndarray:
    return np.asarray(1 / (1 + np.exp(-np.clip(logit, -MAX_LOGIT, MAX_LOGIT))))


def _calibrate(
    scores: np.ndarray,
    entered: np.ndarray,
    passed: np.ndarray,
    ended: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """Return for each slot the change in log odds that makes expected ends the observed ones."""
    shift = np.full(scores.shape[1], -2 * MAX_LOGIT)
    for slot in np.unique(passed[ended]):
        at_risk = (entered <= slot) & (slot < passed + ended)
        logit, counted = scores[at_risk, slot], weight[at_risk]
        observed, shift[slot] = weight[ended & (passed == slot)].sum(), 0.0
        for _ in range(50):
            hazard = _sigmoid(logit + shift[slot])
            step = (observed - counted @ hazard) / (counted @ (hazard * (1 - hazard)))
            shift[slot] += np.clip(step, -1, 1)
            if abs(step) < 1e-6:
                break
    return shift
