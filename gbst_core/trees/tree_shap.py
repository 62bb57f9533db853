"""Exact path-dependent TreeSHAP for trees with vector leaves.

Each player j on a leaf's path lets a share rⱼ of the training loans through, and lets the loan
itself through (oⱼ = 1) or not (0). The leaf gives player i its value times

    (oᵢ − rᵢ) ∫₀¹ ∏_{j≠i} (rⱼ + t (oⱼ − rⱼ)) dt,

a polynomial that Gauss-Legendre quadrature integrates exactly. That depends on the loan only
through its pattern of oⱼ, so loans with one pattern share the work, and so do all the outputs.
"""

import numpy as np

from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.intrinsics import get, get4, put
from gbst_core.trees.layout import LANE, NO_SPLIT
from gbst_core.utils.jit import kernel, subroutine

# A pattern is a bit for each player on the path.
MAX_DEPTH = 31
_CACHED_PATTERNS = 256


class TreeShap:
    """Shapley values of an ensemble's outputs. With `expected`, they add up to its leaves' sum.

    `player` gives each feature's player, so that the dummies of a column can play as one.
    """

    def __init__(self, trees: Ensemble, player: np.ndarray, n_players: int) -> None:
        self._n_players, self._n_outputs = n_players, trees.value.shape[1]
        splits = trees.left != NO_SPLIT
        left = np.where(splits, trees.left + np.repeat(trees.roots, trees.sizes), NO_SPLIT)
        share, reach, depth = _shares(trees, left)
        if depth > MAX_DEPTH:
            raise ValueError(f"trees deeper than {MAX_DEPTH} cannot be explained")
        self.expected: np.ndarray = reach[~splits] @ trees.value[~splits]
        points, weights = np.polynomial.legendre.leggauss(max((depth + 1) // 2, 1))
        node_player = np.zeros(len(left), np.int64)
        node_player[splits] = player[trees.feature[splits]]
        self._arguments = (
            depth,
            trees.roots,
            left.astype(np.int64),
            trees.feature.astype(np.int64),
            node_player,
            trees.threshold.astype(float),
            trees.missing_left.astype(bool),
            share,
            np.pad(trees.value.astype(float), ((0, 0), (0, -self._n_outputs % LANE))),
            np.array([(points + 1) / 2, weights / 2]),
        )

    def values(self, columns: np.ndarray) -> np.ndarray:
        """Return (loans, players, outputs), from `columns` as `Ensemble.sum_leaves` takes them.

        It is quickest for a few hundred loans at a time.
        """
        width = self._n_outputs + -self._n_outputs % LANE
        values = np.zeros((self._n_players, columns.shape[1], width))
        _walk(values, columns, *self._arguments)
        return values[:, :, : self._n_outputs].transpose(1, 0, 2)


def _shares(trees: Ensemble, left: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each node's share of its parent's and its tree's loans, and the greatest depth."""
    share, reach = np.ones(len(left)), np.ones(len(left))
    level, depth = trees.roots, 0
    while len(level := level[left[level] != NO_SPLIT]):
        children = left[level] + np.arange(2)[:, None]
        cover = trees.cover[children].astype(float)
        cover[:, cover.sum(axis=0) == 0] = 1.0
        share[children] = cover / cover.sum(axis=0)
        reach[children] = reach[level] * share[children]
        level, depth = np.unique(children), depth + 1
    return share, reach, depth


@kernel
def _walk(
    values: np.ndarray,
    columns: np.ndarray,
    max_depth: int,
    roots: np.ndarray,
    left: np.ndarray,
    feature: np.ndarray,
    player: np.ndarray,
    threshold: np.ndarray,
    missing_left: np.ndarray,
    share: np.ndarray,
    value: np.ndarray,
    quadrature: np.ndarray,
) -> None:
    """Visit every leaf of every tree, depth first, and add its attributions to `values`."""
    n_loans, levels = columns.shape[1], max_depth + 1
    # By depth: the path's node, its distinct players with their shares, and each loan's pattern,
    # which has a bit set for each player that turns the loan away.
    path, count = np.empty(levels, np.int64), np.zeros(levels, np.int64)
    players, shares = np.zeros((levels, levels), np.int64), np.ones((levels, levels))
    patterns = np.zeros((levels, n_loans), np.int32)
    cached_patterns = np.empty(_CACHED_PATTERNS, np.int32)
    attributions = np.empty(_CACHED_PATTERNS * levels * value.shape[1])
    scratch = np.empty((2, levels))
    for root in roots:
        node, depth = root, 0
        while True:
            path[depth] = node
            if left[node] != NO_SPLIT:
                node, depth = left[node], depth + 1
            else:
                _add_leaf(
                    values,
                    value[node],
                    players[depth, : count[depth]],
                    shares[depth],
                    patterns[depth],
                    cached_patterns,
                    attributions,
                    scratch,
                    quadrature,
                )
                while depth and path[depth] != left[path[depth - 1]]:
                    depth -= 1
                if not depth:
                    break
                node = path[depth] + 1

            parent = path[depth - 1]
            count[depth] = slot = count[depth - 1]
            for earlier in range(count[depth]):
                players[depth, earlier] = players[depth - 1, earlier]
                shares[depth, earlier] = shares[depth - 1, earlier]
                if players[depth, earlier] == player[parent]:
                    slot = earlier
            if slot == count[depth]:
                players[depth, slot], shares[depth, slot] = player[parent], 1.0
                count[depth] += 1
            shares[depth, slot] *= share[node]

            numbers, above, below = columns[feature[parent]], patterns[depth - 1], patterns[depth]
            cut, blanks_left, is_left = (
                threshold[parent],
                missing_left[parent],
                node == left[parent],
            )
            for loan in range(n_loans):
                goes_left = (numbers[loan] <= cut) | (blanks_left & np.isnan(numbers[loan]))
                below[loan] = above[loan] | (np.int32(goes_left != is_left) << slot)


@subroutine
def _add_leaf(
    values: np.ndarray,
    leaf: np.ndarray,
    players: np.ndarray,
    shares: np.ndarray,
    patterns: np.ndarray,
    cached_patterns: np.ndarray,
    attributions: np.ndarray,
    scratch: np.ndarray,
    quadrature: np.ndarray,
) -> None:
    """Add one leaf's attributions to every loan, working them out once for each pattern."""
    _, n_loans, width = values.shape
    count = len(players)
    for entry in range(min(1 << count, _CACHED_PATTERNS)):
        cached_patterns[entry] = -1
    for loan in range(n_loans):
        pattern = get(patterns, loan)
        entry = pattern & (_CACHED_PATTERNS - 1)
        start = entry * count * width
        if get(cached_patterns, entry) != pattern:
            put(cached_patterns, entry, pattern)
            _weigh(pattern, count, shares, scratch, quadrature)
            for slot in range(count):
                for output in range(0, width, LANE):
                    put(
                        attributions,
                        start + slot * width + output,
                        get4(leaf, output) * scratch[0, slot],
                    )
        for output in range(0, width, LANE):
            for slot in range(count):
                offset = (get(players, slot) * n_loans + loan) * width + output
                put(
                    values,
                    offset,
                    get4(values, offset) + get4(attributions, start + slot * width + output),
                )


@subroutine
def _weigh(
    pattern: int, count: int, shares: np.ndarray, scratch: np.ndarray, quadrature: np.ndarray
) -> None:
    """Put each player's weight in `scratch[0]`. Nothing is divided, because a share may be 0."""
    for slot in range(count):
        put(scratch, slot, 0.0)
    before = scratch.shape[1]
    for point in range(quadrature.shape[1]):
        t, product = quadrature[0, point], quadrature[1, point]
        for slot in range(count):
            step = 1 - (pattern >> slot & 1) - get(shares, slot)
            put(scratch, before + slot, product * step)
            product *= get(shares, slot) + t * step
        after = 1.0
        for slot in range(count - 1, -1, -1):
            put(scratch, slot, get(scratch, slot) + get(scratch, before + slot) * after)
            after *= get(shares, slot) + t * (1 - (pattern >> slot & 1) - get(shares, slot))
