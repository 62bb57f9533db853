"""What a leaf predicts and what a split is worth, from sums of cells.

A leaf's weight in band k is a + b[k], penalised by (level_penalty a² + band_penalty Σ b[k]²) / 2.
An infinite level penalty pins a to 0, which leaves a free weight per band.
"""

import numpy as np

from gbst_core.jit import inlined, subroutine
from gbst_core.trees.layout import CELL, LANE, Rules, Tree
from gbst_core.trees.simd import clip, fill4, get4, put, total


@inlined
def leaf_score(sums: np.ndarray, rules: Rules) -> tuple[float, float, float]:
    """The fall in penalised loss at the best weights, the level a there, and the Hessian's sum."""
    squares, pull, stiffness, mass = fill4(0.0), fill4(0.0), fill4(0.0), fill4(0.0)
    for lane in range(rules.lanes):
        gradient = get4(sums, lane * CELL)
        # Subtracted histograms can leave an empty band's Hessian a hair below zero.
        hessian = clip(get4(sums, lane * CELL + LANE), 0.0, np.inf)
        inverse = 1.0 / (hessian + rules.band_penalty)
        squares += gradient * gradient * inverse
        pull += gradient * inverse
        stiffness += hessian * inverse
        mass += hessian
    shared = rules.band_penalty * total(pull)
    level = -shared / (rules.level_penalty + rules.band_penalty * total(stiffness))
    return 0.5 * (total(squares) - shared * level), level, total(mass)


@subroutine
def leaf_weights(sums: np.ndarray, rules: Rules, tree: Tree, node: int, out: np.ndarray) -> None:
    """The best weights, held within the bounds of `node`."""
    level = leaf_score(sums, rules)[1]
    for lane in range(rules.lanes):
        hessian = clip(get4(sums, lane * CELL + LANE), 0.0, np.inf)
        slope = get4(sums, lane * CELL) + hessian * level
        best = level - slope / (hessian + rules.band_penalty)
        lower, upper = get4(tree.lower[node], lane * LANE), get4(tree.upper[node], lane * LANE)
        put(out, lane * LANE, clip(best, lower, upper))


@subroutine
def child_weights(
    sums: np.ndarray, rules: Rules, tree: Tree, node: int, direction: int, out: np.ndarray
) -> None:
    """Weights of two children, ordered in every band as `direction` demands.

    `sums` and `out` each have a row for the left child and one for the right.
    """
    leaf_weights(sums[0], rules, tree, node, out[0])
    leaf_weights(sums[1], rules, tree, node, out[1])
    for band in range(rules.n_bands):
        if direction * (out[1, band] - out[0, band]) < 0:
            hessian = band // LANE * CELL + LANE + band % LANE
            left = max(sums[0, hessian], 0.0) + rules.band_penalty
            right = max(sums[1, hessian], 0.0) + rules.band_penalty
            pooled = (left * out[0, band] + right * out[1, band]) / (left + right)
            pooled = min(max(pooled, tree.lower[node, band]), tree.upper[node, band])
            out[0, band], out[1, band] = pooled, pooled


@subroutine
def score_at(sums: np.ndarray, weights: np.ndarray, rules: Rules) -> float:
    """The fall in penalised loss at any weights."""
    loss, summed = 0.0, 0.0
    for band in range(rules.n_bands):
        offset, weight = band // LANE * CELL + band % LANE, weights[band]
        loss += weight * (sums[offset] + 0.5 * (sums[offset + LANE] + rules.band_penalty) * weight)
        summed += weight
    shared = rules.band_penalty * summed
    return 0.5 * shared**2 / (rules.level_penalty + rules.n_bands * rules.band_penalty) - loss
