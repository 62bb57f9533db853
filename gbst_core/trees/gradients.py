"""Between two trees: add the last to the fit, then find the loss, gradients and next sample.

A loan's odds in a month are the base odds times its band's odds ratio. Trees multiply the ratio by
the exponential of a leaf, so no exponential is taken per loan or per month.
"""

import math

import numpy as np

from gbst_core.jit import subroutine
from gbst_core.trees.layout import CELL, LANE, NO_SPLIT, Loans, Rules, Shards, Tree
from gbst_core.trees.sampling import draw, uniform
from gbst_core.trees.simd import clip, fill4, get, get4, product, put

# Unweighted likelihoods are multiplied up to here before one logarithm is taken of them all.
_LOG_AFTER = 1e100
_MAX_ODDS_RATIO = 1e30
# Row k + 1 marks an event in a lane's band k; the first and last rows mark none.
_EVENT_MARKS = np.eye(LANE + 2, LANE, -1)


@subroutine
def apply_tree(loans: Loans, shards: Shards, tree: Tree, rules: Rules, shard: int) -> None:
    ratio, rows, n_loans = loans.odds_ratio, shards.rows, len(loans.months)
    factors = shards.factors[shard]
    for node in range(tree.level_start[-1]):
        if tree.left[node] != NO_SPLIT:
            continue
        for band in range(rules.lanes * LANE):
            factors[band] = math.exp(rules.learning_rate * tree.value[node, band])
        for lane in range(rules.lanes):
            factor = get4(factors, lane * LANE)
            for pile in range(2 * shard, 2 * shard + 2):
                for position in range(shards.span[pile, node, 0], shards.span[pile, node, 1]):
                    offset = (lane * n_loans + get(rows, position)) * LANE
                    updated = get4(ratio, offset) * factor
                    put(ratio, offset, clip(updated, 1 / _MAX_ODDS_RATIO, _MAX_ODDS_RATIO))


@subroutine
def update_gradients(loans: Loans, shards: Shards, rules: Rules, shard: int) -> None:
    """Fill the shard's cells, and sum its negative log-likelihood."""
    n_loans, depth = len(loans.months), loans.odds_table.shape[2]
    loss = shards.loss[shard]
    loss[0], loss[1] = 0.0, 0.0
    for lane in range(rules.lanes):
        pending = 1.0
        for loan in range(shards.start[shard], shards.start[shard + 1]):
            months, weight = get(loans.months, loan), get(loans.weight, loan)
            place, entry = lane * n_loans + loan, months * rules.lanes + lane
            ratio = get4(loans.odds_ratio, place * LANE)
            expected, hessian, against = fill4(0.0), fill4(0.0), fill4(1.0)
            for step in range(get(loans.steps, entry)):
                odds = get4(loans.odds_table, (entry * depth + step) * LANE) * ratio
                survives = 1.0 / (1.0 + odds)
                hazard = odds * survives
                expected += hazard
                hessian += hazard * survives
                against *= 1.0 + odds
            band = min(max(get(loans.event_band, loan) - lane * LANE, -1), LANE)
            observed = get4(_EVENT_MARKS, (band + 1) * LANE)
            put(loans.cells, place * CELL, (expected - observed) * weight)
            put(loans.cells, place * CELL + LANE, hessian * weight)

            event_odds = ratio * get(loans.base_odds, max(months - 1, 0))
            surprise = product(against / (observed * event_odds + (1.0 - observed)))
            held_out = get(loans.held_out, loan)
            if weight != 1.0 or held_out or surprise > _LOG_AFTER:
                loss[held_out] += weight * math.log(min(surprise, 1e300))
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
