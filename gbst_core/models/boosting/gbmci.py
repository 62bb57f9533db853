"""Trees boosted on a smoothed C-index (GBMCI)."""

import numpy as np

from gbst_core.models.baselines.boosted_trees import BoostedTrees, total
from gbst_core.models.baselines.likelihood import RiskSet
from gbst_core.models.baselines.tuning import Stopping
from gbst_core.models.boosting.gradient_tree import grow_tree
from gbst_core.models.boosting.smooth_concordance import Pairs
from gbst_core.progress import Progress, ProgressCallback
from gbst_core.trees.binning import bin_features
from gbst_core.trees.ensemble import Ensemble

BINS = 64
PATIENCE = 50
# A leaf is shrunk as if it also held the loans that would bring this many events.
PRIOR_EVENTS = 10.0
# The least and the most that a standard deviation of the score may add to the log risk.
SPREADS = (0.01, 3.0)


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
