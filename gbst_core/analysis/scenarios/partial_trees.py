"""GBST's hazards when a few columns change: only the trees that use them are walked again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbst_core.models.gbst.model import GBST
from gbst_core.models.schema import FeatureSchema
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import NO_SPLIT
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

_BLOCK_LOANS = 2048


class PartialTrees:
    """Each loan's sum over the trees that use none of `columns`.

    The hazards equal the model's own but for the order of addition, about 1e-16.
    """

    def __init__(self, model: GBST, matrix: np.ndarray, columns: frozenset[str]) -> None:
        self.model, self.matrix = model, matrix
        self.positions = {name: model.schema_.names.index(name) for name in sorted(columns)}
        inputs = np.flatnonzero(np.isin(model.inputs_.source, list(self.positions.values())))
        parts = [_partition(cause.trees, inputs) for cause in model.causes_]
        self.using = [using for using, _ in parts]
        self.rest = [np.empty((len(matrix), rest.value.shape[1])) for _, rest in parts]

        def fill(block: slice) -> None:
            inputs = model.inputs_.apply(matrix[block])
            for cause, (_, rest), sums in zip(model.causes_, parts, self.rest, strict=True):
                sums[block] = _sum_leaves(rest, cause.encode(inputs))

        map_threads(fill, row_blocks(len(matrix), _BLOCK_LOANS), thread_count(model.n_jobs))

    def update(self, hazards: np.ndarray, features: pd.DataFrame, rows: np.ndarray) -> None:
        """Overwrite `hazards[rows]`, for `features` that changed only in the `columns`."""
        model = self.model
        schema: FeatureSchema = replace(model.schema_, names=list(self.positions))
        new_values = schema.transform(features)

        def fill(block: slice) -> None:
            loans = rows[block]
            matrix = self.matrix[loans].astype(float, copy=False)
            matrix[:, list(self.positions.values())] = new_values[loans]
            inputs, updated = (
                model.inputs_.apply(matrix),
                np.empty((len(loans), *hazards.shape[1:])),
            )
            for index, cause in enumerate(model.causes_):
                scores = self.rest[index][loans] + _sum_leaves(
                    self.using[index], cause.encode(inputs)
                )
                cause.fill_from_scores(scores, updated, index)
            hazards[loans] = updated

        map_threads(fill, row_blocks(len(rows), _BLOCK_LOANS), thread_count(model.n_jobs))


def _partition(trees: Ensemble, inputs: np.ndarray) -> tuple[Ensemble, Ensemble]:
    """Return the trees that split on any of `inputs`, and the others."""
    tree_of = np.repeat(np.arange(len(trees)), trees.sizes)
    uses = np.zeros(len(trees), bool)
    uses[tree_of[(trees.left != NO_SPLIT) & np.isin(trees.feature, inputs)]] = True
    sizes, *by_node = trees.arrays().values()
    using, rest = (
        Ensemble(sizes[kept], *(array[kept[tree_of]] for array in by_node))
        for kept in (uses, ~uses)
    )
    for part in (using, rest):  # laid out now, not by every thread at a slider's first move
        _sum_leaves(part, np.zeros((0, 0)))
    return using, rest


def _sum_leaves(trees: Ensemble, columns: np.ndarray) -> np.ndarray:
    if not len(trees):
        return np.zeros((columns.shape[1], trees.value.shape[1]))
    return trees.sum_leaves(columns)
