"""Models whose log risk is a sum of trees, kept in the same arrays as GBST's.

Text columns as numbers for a tree: each value stands at its event rate in training.

A least-squares tree on binned features, for a loss that has a gradient and no useful Hessian.
"""

from typing import Any

import numpy as np

from gbst_core.models.hazards import monthly_totals, ratio
from gbst_core.models.holdout import hold_out, round_limit, sample_rows
from gbst_core.models.linear.proportional import ProportionalModel, RiskSet
from gbst_core.models.params import require_counts, require_positive, saved_by_category
from gbst_core.outcomes import CAUSES
from gbst_core.trees.binning import Binned
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import MISSING_BIN, NO_SPLIT
from gbst_core.utils.jit import kernel
from gbst_core.utils.progress import ProgressCallback, nth_part

MAX_DEPTH = 10

# A text value's event rate is drawn towards the portfolio's by this many imagined events.
PRIOR_EVENTS = 20.0
# The trees work in float32, and add up each column to look for blanks.
LARGEST = 1e30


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
        risk: RiskSet,
        held: np.ndarray,
        rounds: int,
        cause: str,
        progress: ProgressCallback,
    ) -> Ensemble:
        """At most `rounds` trees, grown without the `held` loans, of which there may be none."""
        raise NotImplementedError

    def _encode(self, matrix: np.ndarray, cause: int) -> np.ndarray:
        return encode(matrix, self.rates_[cause])

    def _learn(self, matrix: np.ndarray, risks: list[RiskSet], progress: ProgressCallback) -> None:
        require_counts(self, "n_estimators", "max_depth")
        require_positive(self, "max_depth", at_most=MAX_DEPTH)
        require_positive(self, "learning_rate", "subsample", "colsample", at_most=1)
        rows = sample_rows(len(matrix), self.max_loans, self.random_state, self.notes_)
        matrix, counts = matrix[rows], self.schema_.category_counts
        self.rates_: list[list[np.ndarray]] = []
        self.ensembles_: list[Ensemble] = []
        for cause, risk in enumerate(each[rows] for each in risks):
            name = CAUSES[cause]
            held = hold_out(risk.happened, self.random_state) & bool(self.early_stopping)
            self.rates_.append(
                relative_rates(matrix[~held], counts, self.horizon_, **vars(risk[~held]))
            )
            if not risk[~held].can_rank:
                self.notes_.append(f"Too few loans to learn who is at risk of {name}.")
                self.ensembles_.append(Ensemble.empty(1))
                continue
            rounds = round_limit(self.n_estimators, self.early_stopping, held, name, self.notes_)
            encoded, step = self._encode(matrix, cause), nth_part(progress, cause, len(risks))
            self.ensembles_.append(self._boost(encoded, risk, held, rounds, name, step))

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        pairs = enumerate(self.ensembles_)
        return np.column_stack([total(trees, self._encode(matrix, each)) for each, trees in pairs])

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


def total(trees: Ensemble, encoded: np.ndarray) -> np.ndarray:
    """The sum of each loan's leaves."""
    if not len(trees):
        return np.zeros(len(encoded))
    return trees.sum_leaves(np.ascontiguousarray(encoded.T, dtype=float))[:, 0]


def relative_rates(
    matrix: np.ndarray,
    counts: np.ndarray,
    horizon: int,
    months: np.ndarray,
    happened: np.ndarray,
    weight: np.ndarray,
) -> list[np.ndarray]:
    """For each column, observed over expected events by code; empty for numbers."""
    hazard = ratio(*monthly_totals(months, happened, weight, horizon))
    expected = weight * np.concatenate([[0.0], hazard.cumsum()])[months]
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
    # The library refuses a matrix without columns.
    encoded = np.zeros((len(matrix), max(len(rates), 1)), dtype=np.float32)
    for column, rate in enumerate(rates):
        values = matrix[:, column]
        if len(rate):
            values = np.append(rate, np.nan)[np.nan_to_num(values, nan=-1).astype(np.int64)]
        encoded[:, column] = np.clip(values, -LARGEST, LARGEST)
    return encoded


def grow_tree(
    binned: Binned,
    gradient: np.ndarray,
    weight: np.ndarray,
    rows: np.ndarray,
    features: np.ndarray,
    max_depth: int,
    penalty: float,
) -> Ensemble:
    """Each leaf holds the gradients of its `rows` over their weight plus `penalty`."""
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
    """The gain, the feature, the last bin to go left, and whether blanks go left."""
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
