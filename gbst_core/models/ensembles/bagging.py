"""Grows one cause's forest, and measures it: out-of-bag errors and each column's minimal depth."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics import concordance, integrated_brier
from gbst_core.models.hazards import at_start, months_at_risk, ratio
from gbst_core.models.linear.fine_gray_likelihood import chance_in_view
from gbst_core.outcomes import CAUSES, NO_EVENT, Outcomes
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.forest.grower import grow_tree
from gbst_core.trees.forest.predictor import sum_leaves
from gbst_core.trees.forest.statistics import (
    BinnedColumns,
    CauseHistories,
    ForestRiskSet,
    ForestTree,
    SplitRule,
)
from gbst_core.trees.layout import NO_SPLIT
from gbst_core.utils.progress import Progress, ProgressCallback
from gbst_core.utils.threads import map_threads, row_blocks

ERRORS = ("error", "integrated_brier")


def forest_risk_set(
    outcomes: Outcomes, weight: np.ndarray, cause: int, horizon: int, gray: bool
) -> ForestRiskSet:
    """Return one cause's risk set, for the log-rank rule or for Gray's.

    Under Gray's rule, a loan that left by the other cause stays in the risk set, weighted by the
    probability that it would still be observed: with late entry, by Geskus's weights.
    """
    months, happened = months_at_risk(outcomes, cause, horizon)
    if not gray:
        entry = _late_entry(outcomes, months)
        return ForestRiskSet(months, happened, np.zeros(len(months)), np.ones(horizon + 1), entry)
    last, no_event = np.minimum(outcomes.last_month, horizon + 1), outcomes.event == NO_EVENT
    if outcomes.entry.any():
        in_view = chance_in_view(last, ~no_event, weight, outcomes.entry, horizon + 1)
        followed = np.append(0.0, in_view[:-1])
    else:
        lost, exits = (
            np.bincount(last, weight * rows, horizon + 2) for rows in (no_event, ~no_event)
        )
        could_be_lost = np.cumsum((lost + exits)[::-1])[::-1] - exits
        followed = at_start(np.cumprod(1 - ratio(lost, could_be_lost)))[:-1]
    other = ~no_event & (outcomes.event != cause + 1) & (last <= horizon)
    months, lingering = np.where(other, last, months), np.zeros(len(months))
    lingering[other] = 1 / followed[months[other]]
    return ForestRiskSet(months, happened, lingering, followed, _late_entry(outcomes, months))


def cause_histories(outcomes: Outcomes, causes: int, horizon: int) -> CauseHistories:
    by_cause = [months_at_risk(outcomes, cause, horizon) for cause in range(causes)]
    months, happened = map(np.array, zip(*by_cause, strict=True))
    return CauseHistories(months, happened, _late_entry(outcomes, months[0]))


def _late_entry(outcomes: Outcomes, months: np.ndarray) -> np.ndarray:
    """Return the entries as the kernels take them: none at all if no loan entered late."""
    return np.minimum(outcomes.entry, months) if outcomes.entry.any() else np.zeros(0, np.int64)


@dataclass(frozen=True)
class ForestGrower:
    """What the forests of both causes share. Tree i of each has the same sample of loans."""

    weight: np.ndarray
    histories: CauseHistories
    rule: SplitRule
    seeds: np.ndarray  # (trees,)
    sample: Callable[[np.random.Generator], np.ndarray]  # how often each loan is drawn
    scored: np.ndarray  # the loans to predict out of bag
    threads: int

    def grow(
        self,
        cause: int,
        columns: BinnedColumns,
        edges: list[np.ndarray],
        risk: ForestRiskSet,
        progress: ProgressCallback,
    ) -> tuple[Ensemble, np.ndarray]:
        """Return the trees, and the mean out-of-bag leaf of `scored`: NaN if every tree saw it."""

        def grow_one(seed: int) -> tuple[Ensemble, np.ndarray, np.ndarray]:
            drawn = self.sample(np.random.default_rng(seed))
            weight = drawn * self.weight
            tree = grow_tree(
                columns, weight, risk, self.histories, self.rule, int(seed) + cause, is_sampled
            )
            return _as_ensemble(tree, thresholds), tree.cut, np.packbits(drawn[self.scored] > 0)

        thresholds, is_sampled = cut_thresholds(edges), bool(np.ptp(self.weight))
        parts, cuts, in_bag = [], [], []
        trees, batch = len(self.seeds), 8 * self.threads
        for grown in range(0, trees, batch):
            message = f"Growing the {CAUSES[cause]} forest: {grown} of {trees} trees"
            progress(Progress(grown / trees, message))
            seeds = self.seeds[grown : grown + batch].tolist()
            for part, cut, seen in map_threads(grow_one, seeds, self.threads):
                parts.append(part)
                cuts.append(cut)
                in_bag.append(seen)
        forest = Ensemble.join(parts)
        # The shared arrays expect leaves that add up to the prediction.
        forest = replace(forest, value=forest.value / np.float32(trees))
        by_code = replace(forest, threshold=np.concatenate(cuts).astype(float))
        return forest, self._out_of_bag(by_code, columns.codes, np.array(in_bag))

    def _out_of_bag(self, forest: Ensemble, codes: np.ndarray, in_bag: np.ndarray) -> np.ndarray:
        """Return the mean out-of-bag leaves. `in_bag` has a bit for each tree and scored loan."""

        def mean_leaf(rows: slice) -> np.ndarray:
            block = codes[:, self.scored[rows]]
            seen = np.unpackbits(in_bag[:, rows.start // 8 :], axis=1, count=block.shape[1])
            votes = len(forest) - seen.sum(axis=0, dtype=np.int64)
            total = sum_leaves(forest, np.where(block > 0, block, np.nan), skipped=seen)
            total *= len(forest) / np.where(votes > 0, votes, np.nan)[:, None]
            return total

        blocks = row_blocks(len(self.scored), 2048)
        return np.concatenate(map_threads(mean_leaf, blocks, self.threads))


def prediction_errors(outcomes: Outcomes, cif: np.ndarray) -> np.ndarray:
    """Return (causes, 2): 1 less the C-index, and the integrated Brier score, or else NaN."""
    errors = np.full((cif.shape[1], len(ERRORS)), np.nan)
    for row, cause, curves in zip(errors, CAUSES, cif.swapaxes(0, 1), strict=False):
        with suppress(InputError):
            row[0] = 1 - concordance(outcomes, curves[:, -1], cif.shape[2], cause=cause)
        with suppress(InputError):
            row[1] = integrated_brier(outcomes, curves, cause)
    return errors


def minimal_depth(forest: Ensemble, n_features: int) -> np.ndarray:
    """Return the mean depth of each column's first split.

    The root is 0, and a tree that never uses the column counts the depth of its deepest leaf.
    """
    tree_of = np.repeat(np.arange(len(forest)), forest.sizes)
    first, heights = np.full((len(forest), n_features), np.inf), np.zeros((len(forest), 1))
    level, depth = forest.roots, 0
    while len(level := level[forest.left[level] != NO_SPLIT]):
        trees = tree_of[level]
        np.minimum.at(first, (trees, forest.feature[level]), depth)
        heights[trees] = depth = depth + 1
        left = forest.roots[trees] + forest.left[level]
        level = np.union1d(left, left + 1)
    return np.asarray(np.minimum(first, heights).mean(axis=0))


def cut_thresholds(edges: list[np.ndarray]) -> np.ndarray:
    """Return the largest value left of each cut, (columns, cuts). Cut 0 has only blanks there."""
    thresholds = np.full((max(len(edges), 1), max(map(len, edges), default=0) + 1), -np.inf)
    for row, column_edges in zip(thresholds, edges, strict=False):
        row[1 : len(column_edges) + 1] = column_edges
    return thresholds


def _as_ensemble(tree: ForestTree, thresholds: np.ndarray) -> Ensemble:
    return Ensemble(
        sizes=np.array([len(tree.left)], np.int32),
        left=tree.left,
        feature=tree.feature,
        threshold=thresholds[tree.feature, tree.cut],
        missing_left=tree.missing_left,
        cover=tree.cover.astype(float),
        gain=tree.gain,
        value=tree.value.astype(np.float32),
    )
