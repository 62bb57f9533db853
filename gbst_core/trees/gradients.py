"""Between two trees: add the last to the fit, then find the loss, gradients and next sample.

A loan's odds in a month are the base odds times its band's odds ratio. Trees multiply the ratio by
the exponential of a leaf, so no exponential is taken per loan or per month.

Random draws that depend on what they are for, and not on which thread asks first.
"""

import math

import numpy as np

from gbst_core.trees.intrinsics import clip, fill4, get, get4, product, put
from gbst_core.trees.layout import CELL, LANE, NO_SPLIT, Loans, Rules, Shards, Tree
from gbst_core.utils.jit import inlined, subroutine

# Unweighted likelihoods are multiplied up to here before one logarithm is taken of them all.
_LOG_AFTER = 1e60
_MAX_ODDS_RATIO = 1e30
# Row k + 1 marks an event in a lane's band k; the first and last rows mark none.
_EVENT_MARKS = np.eye(LANE + 2, LANE, -1)


@subroutine
def find_leaves(shards: Shards, tree: Tree, shard: int) -> None:
    """Note each loan's leaf in `shards.spare`."""
    rows, leaf_of = shards.rows, shards.spare
    for node in range(tree.level_start[-1]):
        if tree.left[node] == NO_SPLIT:
            for pile in range(2 * shard, 2 * shard + 2):
                for position in range(shards.span[pile, node, 0], shards.span[pile, node, 1]):
                    put(leaf_of, get(rows, position), node)


@subroutine
def update_gradients(loans: Loans, shards: Shards, tree: Tree, rules: Rules, shard: int) -> None:
    """Apply each loan's leaf, fill its cells, and sum the shard's negative log-likelihood."""
    n_loans, depth = len(loans.months), loans.odds_table.shape[2]
    loss = shards.loss[shard]
    loss[0], loss[1] = 0.0, 0.0
    pending = 1.0
    for loan in range(shards.start[shard], shards.start[shard + 1]):
        months, weight = get(loans.months, loan), get(loans.weight, loan)
        event_band, against = get(loans.event_band, loan), fill4(1.0)
        for lane in range(rules.lanes):
            place, entry = lane * n_loans + loan, months * rules.lanes + lane
            leaf = get(shards.spare, loan) * rules.lanes + lane
            ratio = get4(tree.factor, leaf * LANE) * get4(loans.odds_ratio, place * LANE)
            ratio = clip(ratio, 1 / _MAX_ODDS_RATIO, _MAX_ODDS_RATIO)
            put(loans.odds_ratio, place * LANE, ratio)
            expected, hessian = fill4(0.0), fill4(0.0)
            for step in range(get(loans.steps, entry)):
                odds = get4(loans.odds_table, (entry * depth + step) * LANE) * ratio
                survives = 1.0 / (1.0 + odds)
                hazard = odds * survives
                expected += hazard
                hessian += hazard * survives
                against *= 1.0 + odds
            band = min(max(event_band - lane * LANE, -1), LANE)
            observed = get4(_EVENT_MARKS, (band + 1) * LANE)
            put(loans.cells, place * CELL, (expected - observed) * weight)
            put(loans.cells, place * CELL + LANE, hessian * weight)

        surprise = min(product(against), 1e200)
        if event_band >= 0:
            place = event_band // LANE * n_loans + loan
            ratio_then = get(loans.odds_ratio, place * LANE + event_band % LANE)
            surprise /= ratio_then * get(loans.base_odds, months - 1)
        held_out = get(loans.held_out, loan)
        if weight != 1.0 or held_out:
            loss[held_out] += weight * math.log(surprise)
            continue
        pending *= surprise
        if pending > _LOG_AFTER:
            loss[0] += math.log(pending)
            pending = 1.0
    loss[0] += math.log(pending)


@subroutine
def sample_rows(loans: Loans, shards: Shards, rules: Rules, shard: int, round_: int) -> None:
    """Deal the shard's loans into its two piles."""
    start, end = shards.start[shard], shards.start[shard + 1]
    rows, spare = shards.rows, shards.spare
    stream = draw(rules.seed, 2 * round_)
    sampled, rest = start, start
    for loan in range(start, end):
        taken = get(loans.held_out, loan) == 0
        if rules.subsample < 1.0:
            taken &= uniform(stream, loan) < rules.subsample
        put(rows, sampled, loan)
        put(spare, rest, loan)
        sampled += taken
        rest += not taken
    for position in range(sampled, end):
        put(rows, position, get(spare, start + position - sampled))
    shards.span[2 * shard, 0, 0], shards.span[2 * shard, 0, 1] = start, sampled
    shards.span[2 * shard + 1, 0, 0], shards.span[2 * shard + 1, 0, 1] = sampled, end


@inlined
def draw(stream: int, position: int) -> int:
    """53 random bits: output number `position` of the SplitMix64 generator seeded `stream`."""
    bits = np.uint64(stream) + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(11))  # type: ignore[return-value]


@inlined
def uniform(stream: int, position: int) -> float:
    return float(draw(stream, position) * 2.0**-53)
