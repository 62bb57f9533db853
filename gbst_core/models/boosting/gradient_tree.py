"""A least-squares tree on binned features, for a loss that has a gradient and no useful Hessian."""

import numpy as np

from gbst_core.jit import kernel
from gbst_core.trees.binning import Binned
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import MISSING_BIN, NO_SPLIT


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
