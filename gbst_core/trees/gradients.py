"""The work between two trees: apply the last one, then find the loss, gradients and next sample.

A loan's odds in a month are the base odds times its band's odds ratio, and times its cohort's
factor for that month if the model follows the economy. Trees multiply the ratio by
the exponential of a leaf, so no exponential is taken per loan or per month.
"""

import math

import numpy as np

from gbst_core.trees.intrinsics import clip, draw, fill4, get, get4, product, put, uniform
from gbst_core.trees.layout import (
    CELL,
    LANE,
    NO_SPLIT,
    GrowingTree,
    KernelParams,
    LoanState,
    Shards,
)
from gbst_core.utils.jit import subroutine

# Unweighted likelihoods are multiplied up to here before one logarithm is taken of them all.
_LOG_AFTER = 1e60
_MAX_ODDS_RATIO = 1e30
# Row k + 1 marks an event in a lane's band k; the first and last rows mark none.
_EVENT_MARKS = np.eye(LANE + 2, LANE, -1)


@subroutine
def find_leaves(shards: Shards, tree: GrowingTree, shard: int) -> None:
    """Note each loan's leaf in `shards.spare`."""
    rows, leaf_of = shards.rows, shards.spare
    for node in range(tree.level_start[-1]):
        if tree.left[node] == NO_SPLIT:
            for pile in range(2 * shard, 2 * shard + 2):
                for position in range(shards.span[pile, node, 0], shards.span[pile, node, 1]):
                    put(leaf_of, get(rows, position), node)


@subroutine
def update_gradients(
    loans: LoanState, shards: Shards, tree: GrowingTree, params: KernelParams, shard: int
) -> None:
    """Apply each loan's leaf, fill its cells, and sum the shard's negative log-likelihood."""
    n_loans, depth = len(loans.months), loans.odds_table.shape[2]
    loss = shards.loss[shard]
    loss[0], loss[1] = 0.0, 0.0
    pending = 1.0
    for loan in range(shards.start[shard], shards.start[shard + 1]):
        months, weight = get(loans.months, loan), get(loans.weight, loan)
        entry, cohort = get(loans.entry, loan), get(loans.cohort, loan)
        event_band, inverse_survival = get(loans.event_band, loan), fill4(1.0)
        for lane in range(params.lanes):
            place, row = lane * n_loans + loan, months * params.lanes + lane
            leaf = get(shards.spare, loan) * params.lanes + lane
            ratio = get4(tree.factor, leaf * LANE) * get4(loans.odds_ratio, place * LANE)
            ratio = clip(ratio, 1 / _MAX_ODDS_RATIO, _MAX_ODDS_RATIO)
            put(loans.odds_ratio, place * LANE, ratio)
            expected, hessian = fill4(0.0), fill4(0.0)
            for step in range(get(loans.steps, row)):
                odds = get4(loans.odds_table, (row * depth + step) * LANE)
                if entry:
                    # The months up to entry have the same odds in both rows, which leaves 0.
                    unseen = entry * params.lanes + lane
                    odds = odds - get4(loans.odds_table, (unseen * depth + step) * LANE)
                if params.by_cohort:
                    own = cohort * params.lanes + lane
                    odds = odds * get4(loans.cohort_table, (own * depth + step) * LANE)
                odds *= ratio
                survives = 1.0 / (1.0 + odds)
                hazard = odds * survives
                expected += hazard
                hessian += hazard * survives
                inverse_survival *= 1.0 + odds
            band = min(max(event_band - lane * LANE, -1), LANE)
            observed = get4(_EVENT_MARKS, (band + 1) * LANE)
            put(loans.cells, place * CELL, (expected - observed) * weight)
            put(loans.cells, place * CELL + LANE, hessian * weight)

        inverse_likelihood = min(product(inverse_survival), 1e200)
        if event_band >= 0:
            place = event_band // LANE * n_loans + loan
            event_ratio = get(loans.odds_ratio, place * LANE + event_band % LANE)
            inverse_likelihood /= event_ratio * get(loans.last_odds, loan)
        held_out = get(loans.held_out, loan)
        if weight != 1.0 or held_out:
            loss[held_out] += weight * math.log(inverse_likelihood)
            continue
        pending *= inverse_likelihood
        if pending > _LOG_AFTER:
            loss[0] += math.log(pending)
            pending = 1.0
    loss[0] += math.log(pending)


@subroutine
def sample_rows(
    loans: LoanState, shards: Shards, params: KernelParams, shard: int, round_: int
) -> None:
    """Deal the shard's loans into its two piles: those that the next tree sees, and the rest."""
    start, end = shards.start[shard], shards.start[shard + 1]
    rows, spare = shards.rows, shards.spare
    stream = draw(params.seed, 2 * round_)
    sampled, rest = start, start
    for loan in range(start, end):
        taken = get(loans.held_out, loan) == 0
        if params.subsample < 1.0:
            taken &= uniform(stream, loan) < params.subsample
        put(rows, sampled, loan)
        put(spare, rest, loan)
        sampled += taken
        rest += not taken
    for position in range(sampled, end):
        put(rows, position, get(spare, start + position - sampled))
    shards.span[2 * shard, 0, 0], shards.span[2 * shard, 0, 1] = start, sampled
    shards.span[2 * shard + 1, 0, 0], shards.span[2 * shard + 1, 0, 1] = sampled, end
