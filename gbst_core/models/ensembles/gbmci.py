"""Trees boosted on a smoothed C-index (GBMCI).

A pair is a loan that had the event and one that was in view then and outlasted it. Scores are
spread over a grid, so the sum over pairs is one over months and grid points. The loss has a
gradient and no useful Hessian, so the trees are fitted by least squares.
"""

import numpy as np

from gbst_core.models.ensembles.boosted_trees import BoostedTrees, leaf_sums
from gbst_core.models.holdout import EarlyStopping
from gbst_core.models.linear.proportional import CoxRiskSet
from gbst_core.trees.binning import Binned, bin_features
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import MISSING_BIN, NO_SPLIT
from gbst_core.utils.jit import kernel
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
    handles_late_entry = True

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

    def _learn(
        self, matrix: np.ndarray, risks: list[CoxRiskSet], progress: ProgressCallback
    ) -> None:
        super()._learn(matrix, risks, progress)
        self.notes_.append(
            "This model only ranks loans. Its curves are calibrated on the training loans."
        )

    def _boost(
        self,
        encoded: np.ndarray,
        risk: CoxRiskSet,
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
        stopping, score, trees = EarlyStopping(PATIENCE), np.zeros(len(encoded)), []
        for grown in range(rounds):
            if grown % 10 == 0:
                progress(Progress(grown / rounds, f"Boosting {cause}: {grown} trees"))
            # Per loan, and over the sigmoid's steepest slope, so that usual learning rates suit.
            gradient = (
                ComparablePairs(training, score[~held]).gradient() * training.weight.sum() * 4
            )
            rows = np.flatnonzero(random.random(len(gradient)) < self.subsample)
            features = random.permutation(len(columns))[:chosen]
            tree = grow_tree(
                binned, gradient, training.weight, rows, features, self.max_depth, penalty
            )
            trees.append(tree.scaled(self.learning_rate))
            score += trees[-1].sum_leaves(columns)[:, 0]
            # The smoothed index would go on rising as the scores merely spread out.
            if held.any() and stopping.is_over(
                grown + 1, -ComparablePairs(validation, score[held]).concordance()
            ):
                break
        ensemble = Ensemble.join(trees[: stopping.rounds or None])
        # On the loans that grew them, the trees look surer than they are.
        calibration = held if held.any() else ~held
        return ensemble.scaled(
            cox_slope(risk[calibration], leaf_sums(ensemble, encoded[calibration]))
        )


def cox_slope(risk: CoxRiskSet, score: np.ndarray) -> float:
    """Return the coefficient of a Cox regression on `score`, kept positive to keep the ranking."""
    from scipy.optimize import minimize_scalar

    if (spread := float(score.std())) < 1e-9:
        return 1.0
    standard = (score - score.mean()) / spread
    best = minimize_scalar(lambda slope: risk.loss(slope * standard), bounds=SPREADS)
    return float(best.x / spread)


class ComparablePairs:
    """The comparable pairs of `risk`, each weighted by the product of its loans' weights."""

    def __init__(self, risk: CoxRiskSet, score: np.ndarray) -> None:
        self._risk = risk
        self._spacing = max(float(np.ptp(score)), 1e-9) / (GRID - 1)
        position = (score - score.min()) / self._spacing
        below = np.minimum(position.astype(np.int64), GRID - 2)
        self._upper = position - below
        # Within a month, the loans that had the event come before those that did not.
        self._cell = (2 * risk.months + ~risk.happened) * GRID + below
        # A late entrant lacks the pairs of a loan that was censored at its entry.
        self._entry_cell = None if risk.entry is None else (2 * risk.entry + 1) * GRID + below
        mass = self._mass(self._cell)
        self._events = mass * (np.arange(len(mass)) % 2 == 0)[:, None]
        if self._entry_cell is not None:
            mass -= self._mass(self._entry_cell)
        self._later = np.cumsum(mass[::-1], axis=0)[::-1] - mass
        # Where late entry leaves no pair, the weights cancel only to within rounding.
        floor = max(1e-9 * self._events.sum() * risk.weight.sum(), 1e-300)
        self._total = max(float(self._events.sum(axis=1) @ self._later.sum(axis=1)), floor)

    def concordance(self) -> float:
        """Return the share of pairs in the right order, to the resolution of the grid."""
        outranked = np.cumsum(self._later, axis=1) - self._later / 2
        return float((self._events * outranked).sum() / self._total)

    def gradient(self) -> np.ndarray:
        """Return the gradient of the pairs' mean sigmoid(event's score - other's score)."""
        decay = np.exp(-self._spacing * np.arange(GRID))
        slope = (decay / (1 + decay) ** 2)[np.abs(_GAPS)]
        partners = self._events - np.cumsum(self._events, axis=0)
        partners[::2] += self._later[::2]
        pull = (partners @ slope).ravel()
        at_score = self._interpolate(pull, self._cell)
        if self._entry_cell is not None:
            at_score -= self._interpolate(pull, self._entry_cell)
        return np.asarray(self._risk.weight * at_score / self._total)

    def _mass(self, cell: np.ndarray) -> np.ndarray:
        """Share each loan's weight between its cell and the next, (2 * months, grid points)."""
        size = 2 * (int(self._risk.months.max()) + 1) * GRID
        mass = np.bincount(cell, self._risk.weight * (1 - self._upper), size)
        mass += np.bincount(cell + 1, self._risk.weight * self._upper, size)
        return mass.reshape(-1, GRID)

    def _interpolate(self, by_cell: np.ndarray, cell: np.ndarray) -> np.ndarray:
        return np.asarray(by_cell[cell] * (1 - self._upper) + by_cell[cell + 1] * self._upper)


def grow_tree(
    binned: Binned,
    gradient: np.ndarray,
    weight: np.ndarray,
    rows: np.ndarray,
    features: np.ndarray,
    max_depth: int,
    penalty: float,
) -> Ensemble:
    """Grow a tree whose leaves hold the gradients of their `rows` over weight plus `penalty`."""
    bins = max(map(len, binned.edges)) + 1
    waiting = [(rows, 0)]
    nodes = []
    for loans, depth in waiting:
        gain, feature, code, blank_left = 0.0, 0, 0, False
        if depth < max_depth:
            gain, feature, code, blank_left = _best_split(
                binned.codes, gradient, weight, loans, features, bins, penalty
            )
        if gain <= 0:
            value = gradient[loans].sum() / (weight[loans].sum() + penalty)
            nodes.append((NO_SPLIT, 0, 0.0, False, float(len(loans)), 0.0, [value]))
            continue
        threshold = binned.edges[feature][code - 1]
        nodes.append((len(waiting), feature, threshold, blank_left, float(len(loans)), gain, [0.0]))
        codes = binned.codes[feature][loans]
        goes_left = np.where(codes == MISSING_BIN, blank_left, codes <= code)
        waiting.extend([(loans[goes_left], depth + 1), (loans[~goes_left], depth + 1)])
    return Ensemble(np.array([len(nodes)]), *map(np.array, zip(*nodes, strict=True)))


@kernel
def _best_split(
    codes: np.ndarray,
    gradient: np.ndarray,
    weight: np.ndarray,
    loans: np.ndarray,
    features: np.ndarray,
    bins: int,
    penalty: float,
) -> tuple[float, int, int, bool]:
    """Return the gain, the feature, the last bin to go left, and whether blanks go left."""
    best = (0.0, 0, 0, False)
    for feature in features:
        sums, mass = np.zeros(bins), np.zeros(bins)
        for loan in loans:
            sums[codes[feature, loan]] += gradient[loan]
            mass[codes[feature, loan]] += weight[loan]
        all_sum, all_mass = sums.sum(), mass.sum()
        unsplit = all_sum**2 / (all_mass + penalty)
        below_sum, below_mass = 0.0, 0.0
        for code in range(MISSING_BIN + 1, bins):
            if mass[code] == 0:
                continue
            below_sum += sums[code]
            below_mass += mass[code]
            for blank_left in (False, True):
                left_sum = below_sum + blank_left * sums[MISSING_BIN]
                left_mass = below_mass + blank_left * mass[MISSING_BIN]
                right_mass = all_mass - left_mass
                gain = left_sum**2 / (left_mass + penalty) - unsplit
                gain += (all_sum - left_sum) ** 2 / (right_mass + penalty)
                if gain > best[0] and right_mass > 1e-9 * all_mass:
                    # Where no loan was blank, a later blank follows the majority.
                    side = blank_left if mass[MISSING_BIN] else left_mass > right_mass
                    best = (gain, feature, code, side)
    return best
