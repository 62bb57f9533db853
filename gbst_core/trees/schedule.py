"""Boosting rounds as numbered tasks, which any number of threads take in order.

A task starts when all tasks of earlier phases are done. What it computes does not depend on the
thread that takes it, so results are the same for any number of them, and a thread that the system
pauses between tasks holds up nobody.
"""

import numpy as np

from gbst_core.jit import bare_kernel
from gbst_core.trees.atomics import claim, increment, read, yield_core
from gbst_core.trees.gradients import find_leaves, sample_rows, update_gradients
from gbst_core.trees.growing import (
    NO_FEATURES,
    choose_features,
    close_round,
    decide_level,
    partition_level,
    prepare_histograms,
    record_tree,
)
from gbst_core.trees.layout import Bins, Harvest, Loans, Rules, Search, Shards, Tree
from gbst_core.trees.splitting import search_node

SEARCH, DECIDE, PARTITION, RECORD, REFRESH, CLOSE = range(6)
# The two counters lie on different cache lines.
TAKEN, DONE, COUNTERS = 0, 16, 32
_SPINS_BEFORE_YIELD = 2000


def plan_round(depth: int, blocks: int, shards: int) -> np.ndarray:
    """A row per task: its kind, level, block or shard, and the first task of its phase."""
    level_phases = ((SEARCH, blocks), (DECIDE, 1), (PARTITION, shards))
    phases = [(kind, level, parts) for level in range(depth) for kind, parts in level_phases]
    phases += [(RECORD, 0, 1), (REFRESH, 0, shards), (CLOSE, 0, 1)]
    tasks: list[tuple[int, int, int, int]] = []
    for kind, level, parts in phases:
        tasks += [(kind, level, part, len(tasks)) for part in range(parts)]
    return np.array(tasks, dtype=np.int64)


@bare_kernel
def run_tasks(
    plan: np.ndarray,
    counters: np.ndarray,
    end: int,
    bins: Bins,
    loans: Loans,
    shards: Shards,
    tree: Tree,
    search: Search,
    rules: Rules,
    harvest: Harvest,
) -> None:
    """Take tasks until number `end`. The plan repeats for each round of the batch."""
    spins = 0
    while True:
        number = read(counters, TAKEN)
        if number >= end:
            return
        index, task = number // len(plan), plan[number % len(plan)]
        if read(counters, DONE) < index * len(plan) + task[3]:
            spins += 1
            if spins > _SPINS_BEFORE_YIELD:
                yield_core()
            continue
        if not claim(counters, TAKEN, number):
            continue
        spins = 0
        kind, level, part, round_ = task[0], task[1], task[2], harvest.first_round + index
        if kind == SEARCH:
            used = choose_features(bins, search, harvest.features[index], part)
            for node in range(tree.level_start[level], tree.level_start[level + 1]):
                search.gain[part, node] = 0.0 if used else NO_FEATURES
                if used and (node == 0 or node % 2):
                    prepare_histograms(bins, loans, shards, search, part, used, node)
                search_node(bins, search, tree, rules, part, used, node, round_)
        elif kind == DECIDE:
            decide_level(bins, search, tree, rules, level)
        elif kind == PARTITION:
            partition_level(bins, shards, tree, level, part)
        elif kind == RECORD:
            record_tree(tree, shards, rules, harvest, index)
        elif kind == REFRESH:
            find_leaves(shards, tree, part)
            update_gradients(loans, shards, tree, rules, part)
            sample_rows(loans, shards, rules, part, round_ + 1)
        else:
            close_round(tree, shards, harvest, index)
        increment(counters, DONE)
