"""GBST's chances when a few columns change: only the trees that use them are walked again."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbst_core.models.gbst.model import GBST
from gbst_core.models.schema import FeatureSchema
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import NO_SPLIT
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

_BLOCK = 2048


class PartialTrees:
    """Holds each loan's sum over the trees that use none of `columns`.

    The chances equal the model's own but for the order of addition, about 1e-16.
    """

    def __init__(self, model: GBST, matrix: np.ndarray, columns: frozenset[str]) -> None:
        self.model, self.matrix = model, matrix
        self.positions = {name: model.schema_.names.index(name) for name in sorted(columns)}
        inputs = np.flatnonzero(np.isin(model.inputs_.source, list(self.positions.values())))
        parts = [_divide(cause.trees, inputs) for cause in model.causes_]
        self.using = [using for using, _ in parts]
        self.rest = [np.empty((len(matrix), rest.value.shape[1])) for _, rest in parts]

        def fill(block: slice) -> None:
            inputs = model.inputs_.apply(matrix[block])
            for cause, (_, rest), sums in zip(model.causes_, parts, self.rest, strict=True):
                sums[block] = _sum(rest, cause.encode(inputs))

        map_threads(fill, row_blocks(len(matrix), _BLOCK), thread_count(model.n_jobs))

    def update(self, chances: np.ndarray, features: pd.DataFrame, rows: np.ndarray) -> None:
        """Overwrite `chances[rows]`. `features` differ from the first only in the columns."""
        model = self.model
        schema: FeatureSchema = replace(model.schema_, names=list(self.positions))
        new_values = schema.transform(features)

        def fill(block: slice) -> None:
            loans = rows[block]
            matrix = self.matrix[loans].astype(float, copy=False)
            matrix[:, list(self.positions.values())] = new_values[loans]
            inputs, out = model.inputs_.apply(matrix), np.empty((len(loans), *chances.shape[1:]))
            for at, cause in enumerate(model.causes_):
                scores = self.rest[at][loans] + _sum(self.using[at], cause.encode(inputs))
                cause.fill_from_scores(scores, out, at)
            chances[loans] = out

        map_threads(fill, row_blocks(len(rows), _BLOCK), thread_count(model.n_jobs))


def _divide(trees: Ensemble, inputs: np.ndarray) -> tuple[Ensemble, Ensemble]:
    """The trees that split on any of `inputs`, and the others."""
    tree_of = np.repeat(np.arange(len(trees)), trees.sizes)
    uses = np.zeros(len(trees), bool)
    uses[tree_of[(trees.left != NO_SPLIT) & np.isin(trees.feature, inputs)]] = True
    sizes, *by_node = trees.arrays().values()
    using, rest = (
        Ensemble(sizes[kept], *(array[kept[tree_of]] for array in by_node))
        for kept in (uses, ~uses)
    )
    for part in (using, rest):  # laid out now, not by every thread at a slider's first move
        _sum(part, np.zeros((0, 0)))
    return using, rest


def _sum(trees: Ensemble, columns: np.ndarray) -> np.ndarray:
    if not len(trees):
        return np.zeros((columns.shape[1], trees.value.shape[1]))
    return trees.sum_leaves(columns)
