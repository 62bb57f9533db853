"""Componentwise gradient boosting of Cox's partial likelihood."""

from collections.abc import Iterator

import numpy as np

from gbst_core.models.baselines.likelihood import RiskSet
from gbst_core.models.baselines.proportional import LinearCox
from gbst_core.models.baselines.tuning import Stopping, hold_out, round_limit
from gbst_core.models.checks import require_counts, require_positive
from gbst_core.outcomes import CAUSES
from gbst_core.progress import Progress, ProgressCallback, part_of

PATIENCE = 50


class CoxBoost(LinearCox):
    """Each round moves the one coefficient whose term best fits the residuals.

    The number of rounds is chosen on a fifth of the loans, and the model then boosted on all.
    """

    kind = "cox_boost"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 500,
        learning_rate: float = 0.2,
        early_stopping: bool = True,
        max_loans: int = 100_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.early_stopping = early_stopping
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _learn(self, matrix: np.ndarray, risks: list[RiskSet], progress: ProgressCallback) -> None:
        require_counts(self, "n_estimators")
        require_positive(self, "learning_rate", at_most=1)
        super()._learn(matrix, risks, progress)

    def _regress(
        self, design: np.ndarray, risk: RiskSet, cause: int, progress: ProgressCallback
    ) -> np.ndarray:
        name = CAUSES[cause]
        held = hold_out(risk.happened, self.random_state) & bool(self.early_stopping)
        rounds = round_limit(self.n_estimators, self.early_stopping, held, name, self.notes_)
        if held.any():
            stopping, score = Stopping(PATIENCE), np.zeros(held.sum())
            unseen, validation = np.asfortranarray(design[held]), risk[held]
            trial = self._steps(design[~held], risk[~held], rounds, name, part_of(progress, 0, 0.5))
            for done, (term, step) in enumerate(trial, start=1):
                score += step * unseen[:, term]
                if stopping.is_over(done, validation.loss(score)):
                    break
            rounds = stopping.rounds
        coefficients = np.zeros(design.shape[1])
        for term, step in self._steps(design, risk, rounds, name, part_of(progress, 0.5, 1)):
            coefficients[term] += step
        return coefficients

    def _steps(
        self, design: np.ndarray, risk: RiskSet, rounds: int, cause: str, progress: ProgressCallback
    ) -> Iterator[tuple[int, float]]:
        """Each round's term, and the change in its coefficient."""
        design = np.asfortranarray(design)
        squares = np.maximum(risk.weight @ design**2, 1e-12)
        # Residuals are small where events are rare, and the rate makes up for that.
        rate, score = self.learning_rate / risk.event_share, np.zeros(len(design))
        for done in range(rounds):
            if done % 20 == 0:
                progress(Progress(done / rounds, f"Boosting {cause}: {done} rounds"))
            expected = risk.expected(score)
            slopes = (risk.weight * (risk.happened - expected)) @ design
            term = int(np.argmax(slopes**2 / squares))
            # Never further than Newton's step, or a term that marks the riskiest would oscillate.
            curvature = (risk.weight * expected) @ design[:, term] ** 2
            step = slopes[term] / max(squares[term] / rate, curvature)
            score += step * design[:, term]
            yield term, step
