"""Trees boosted on a smoothed C-index (GBMCI).

The C-index and the gradient of its smoothed form, without visiting every pair of loans.

A pair is a loan that had the event and one that outlasted it. Scores are spread over a grid, so
the sum over pairs is one over months and grid points.
"""

import numpy as np

from gbst_core.models.ensembles.boosted_trees import BoostedTrees, grow_tree, total
from gbst_core.models.holdout import Stopping
from gbst_core.models.linear.proportional import RiskSet
from gbst_core.trees.binning import bin_features
from gbst_core.trees.ensemble import Ensemble
from gbst_core.utils.progress import Progress, ProgressCallback

BINS = 64
PATIENCE = 50
# A leaf is shrunk as if it also held the loans that would bring this many events.
PRIOR_EVENTS = 10.0
# The least and the most that a standard deviation of the score may add to the log risk.
SPREADS = (0.01, 3.0)

GRID = 128
_GAPS = np.arange(GRID)[:, None] - np.arange(GRID)


class GBMCI(BoostedTrees):
    """The trees only rank. Their sum is scaled into a log risk by a Cox regression on it."""

    kind = "gbmci"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 500,
        learning_rate: float = 0.2,
        max_depth: int = 3,
        subsample: float = 0.5,
        colsample: float = 0.5,
        early_stopping: bool = True,
        max_loans: int = 100_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.subsample = subsample
        self.colsample = colsample
        self.early_stopping = early_stopping
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _learn(self, matrix: np.ndarray, risks: list[RiskSet], progress: ProgressCallback) -> None:
        super()._learn(matrix, risks, progress)
        self.notes_.append(
            "This model only ranks loans. Its curves are calibrated on the training loans."
        )

    def _boost(
        self,
        encoded: np.ndarray,
        risk: RiskSet,
        held: np.ndarray,
        rounds: int,
        cause: str,
        progress: ProgressCallback,
    ) -> Ensemble:
        random = np.random.default_rng(self.random_state)
        training, validation = risk[~held], risk[held]
        binned = bin_features(encoded[~held], training.weight, BINS, 1)
        columns = np.ascontiguousarray(encoded.T, dtype=float)
        chosen = max(round(self.colsample * len(columns)), 4)
        penalty = PRIOR_EVENTS / training.event_share
        stopping, score, trees = Stopping(PATIENCE), np.zeros(len(encoded)), []
        for done in range(rounds):
            if done % 10 == 0:
                progress(Progress(done / rounds, f"Boosting {cause}: {done} trees"))
            # Per loan, and over the sigmoid's steepest slope, so that usual learning rates suit.
            gradient = Pairs(training, score[~held]).gradient() * training.weight.sum() * 4
            rows = np.flatnonzero(random.random(len(gradient)) < self.subsample)
            features = random.permutation(len(columns))[:chosen]
            tree = grow_tree(
                binned, gradient, training.weight, rows, features, self.max_depth, penalty
            )
            trees.append(tree.scaled(self.learning_rate))
            score += trees[-1].sum_leaves(columns)[:, 0]
            # The smoothed index would go on rising as the scores merely spread out.
            if held.any() and stopping.is_over(
                done + 1, -Pairs(validation, score[held]).concordance()
            ):
                break
        ensemble = Ensemble.join(trees[: stopping.rounds or None])
        # On the loans that grew them, the trees look surer than they are.
        judges = held if held.any() else ~held
        return ensemble.scaled(cox_slope(risk[judges], total(ensemble, encoded[judges])))


def cox_slope(risk: RiskSet, score: np.ndarray) -> float:
    """The coefficient of a Cox regression on `score`, kept positive so that the ranking stands."""
    from scipy.optimize import minimize_scalar

    if (spread := float(score.std())) < 1e-9:
        return 1.0
    standard = (score - score.mean()) / spread
    best = minimize_scalar(lambda slope: risk.loss(slope * standard), bounds=SPREADS)
    return float(best.x / spread)


class Pairs:
    """The comparable pairs of `risk`, each weighted by the product of its loans' weights."""

    def __init__(self, risk: RiskSet, score: np.ndarray) -> None:
        self._risk = risk
        self._spacing = max(float(np.ptp(score)), 1e-9) / (GRID - 1)
        position = (score - score.min()) / self._spacing
        below = np.minimum(position.astype(np.int64), GRID - 2)
        self._upper = position - below
        # Within a month, the loans that had the event come before those that did not.
        self._cell = (2 * risk.months + ~risk.happened) * GRID + below
        size = 2 * (int(risk.months.max()) + 1) * GRID
        mass = np.bincount(self._cell, risk.weight * (1 - self._upper), size)
        mass += np.bincount(self._cell + 1, risk.weight * self._upper, size)
        mass = mass.reshape(-1, GRID)
        self._events = mass * (np.arange(len(mass)) % 2 == 0)[:, None]
        self._later = np.cumsum(mass[::-1], axis=0)[::-1] - mass
        self._total = max(float(self._events.sum(axis=1) @ self._later.sum(axis=1)), 1e-300)

    def concordance(self) -> float:
        """The share of pairs in the right order, to the resolution of the grid."""
        outranked = np.cumsum(self._later, axis=1) - self._later / 2
        return float((self._events * outranked).sum() / self._total)

    def gradient(self) -> np.ndarray:
        """Of the pairs' mean sigmoid(score of the event - score of the other), by each score."""
        decay = np.exp(-self._spacing * np.arange(GRID))
        slope = (decay / (1 + decay) ** 2)[np.abs(_GAPS)]
        partners = self._events - np.cumsum(self._events, axis=0)
        partners[::2] += self._later[::2]
        pull = (partners @ slope).ravel()
        at_score = pull[self._cell] * (1 - self._upper) + pull[self._cell + 1] * self._upper
        return np.asarray(self._risk.weight * at_score / self._total)
