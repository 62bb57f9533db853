"""Trees as flat arrays, and the sum of their leaves for each loan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gbst_core.trees.intrinsics import get, get4, put
from gbst_core.trees.layout import LANE, NO_SPLIT
from gbst_core.utils.jit import bare_kernel

# Loans that walk a tree together, so that the processor overlaps their steps.
_TILE = 64


@dataclass(frozen=True)
class Ensemble:
    """Nodes of all trees, tree after tree. Values up to the threshold go left."""

    sizes: np.ndarray  # (trees,) nodes in each
    left: np.ndarray  # (nodes,) counted within the tree, or NO_SPLIT; right is left + 1
    feature: np.ndarray
    threshold: np.ndarray
    missing_left: np.ndarray
    cover: np.ndarray  # sampled loans that reached the node, or their weight
    gain: np.ndarray
    value: np.ndarray  # (nodes, outputs); 0 except in leaves

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def empty(cls, n_outputs: int) -> "Ensemble":
        indices, numbers = np.zeros(0, np.int32), np.zeros(0)
        flags, value = np.zeros(0, bool), np.zeros((0, n_outputs))
        return cls(indices, indices, indices, numbers, flags, numbers, numbers, value)

    @classmethod
    def join(cls, parts: list["Ensemble"]) -> "Ensemble":
        """Return one ensemble with the trees of all the parts, in order."""
        return cls(
            *map(np.concatenate, zip(*(part.arrays().values() for part in parts), strict=True))
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def head(self, trees: int) -> "Ensemble":
        """Return the ensemble of the first `trees` trees."""
        nodes = self.sizes[:trees].sum()
        _, *by_node = self.arrays().values()
        return Ensemble(self.sizes[:trees], *(array[:nodes] for array in by_node))

    def scaled(self, factor: float) -> "Ensemble":
        """Return the ensemble with every leaf multiplied by `factor`."""
        return replace(self, value=self.value * factor)

    def check(self, n_features: int, n_outputs: int) -> None:
        """Raise ValueError unless the kernel, which trusts its indices, can walk these arrays."""
        sizes, *by_node, value = self.arrays().values()
        nodes = (int(sizes.sum()),)
        if not (
            all(array.dtype.kind == "i" for array in (sizes, self.left, self.feature))
            and ((sizes >= 1) & (sizes <= len(self.left))).all()
            and all(array.shape == nodes for array in by_node)
            and value.shape == (*nodes, n_outputs)
            and np.isfinite(value).all()
        ):
            raise ValueError("tree arrays of the wrong shape or type")
        position = np.arange(*nodes) - np.repeat(self.roots, sizes)
        splits = (self.left > position) & (self.left < np.repeat(sizes, sizes) - 1)
        known = (self.feature >= 0) & (self.feature < n_features)
        if not ((self.left == NO_SPLIT) | (splits & known)).all():
            raise ValueError("a node points outside its tree or the features")

    @cached_property
    def roots(self) -> np.ndarray:
        return np.asarray(np.cumsum(self.sizes) - self.sizes, dtype=np.int64)

    def sum_leaves(self, columns: np.ndarray) -> np.ndarray:
        """Return the sum of each loan's leaves, (loans, outputs).

        `columns` is C-ordered float64, of shape (features, loans).
        """
        arrays = self._kernel_arrays
        sums = np.zeros((columns.shape[1], arrays["value"].shape[1]))
        tile, node_of = np.empty((len(arrays["sources"]), _TILE)), np.empty(_TILE, np.int32)
        _sum_leaves(columns, tile, node_of, sums, self.roots, **arrays)
        return sums[:, : self.value.shape[1]]

    @cached_property
    def _kernel_arrays(self) -> dict[str, Any]:
        """The nodes as the kernel wants them: a leaf leads to itself, so no step needs a branch."""
        splits = self.left != NO_SPLIT
        left = np.where(
            splits, self.left + np.repeat(self.roots, self.sizes), np.arange(len(splits))
        )
        # A feature has up to two rows in the tile: one with blanks below all values, one above.
        keys = np.where(splits, 2 * self.feature + self.missing_left.astype(bool), 0)
        sources, source = np.unique(keys, return_inverse=True)
        depths, level = np.zeros(len(self), np.int64), self.roots
        tree_of = np.repeat(np.arange(len(self)), self.sizes)
        while len(level := level[splits[level]]):
            depths[tree_of[level]] += 1
            level = np.union1d(left[level], left[level] + 1)
        return {
            "depths": depths,
            "sources": sources.astype(np.int64) if splits.any() else np.zeros(0, np.int64),
            "steps": np.column_stack([source * _TILE, left]).astype(np.int32),
            "threshold": np.where(splits, self.threshold, np.inf),
            "value": np.pad(self.value.astype(float), ((0, 0), (0, -self.value.shape[1] % LANE))),
        }


@bare_kernel
def _sum_leaves(
    columns: np.ndarray,
    tile: np.ndarray,
    node_of: np.ndarray,
    sums: np.ndarray,
    roots: np.ndarray,
    depths: np.ndarray,
    sources: np.ndarray,
    steps: np.ndarray,
    threshold: np.ndarray,
    value: np.ndarray,
) -> None:
    n_loans, width = sums.shape
    for start in range(0, n_loans, _TILE):
        count = min(_TILE, n_loans - start)
        for row in range(len(sources)):
            blank = -np.inf if sources[row] % 2 else np.inf
            for loan in range(count):
                number = get(columns, sources[row] // 2 * n_loans + start + loan)
                put(tile, row * _TILE + loan, blank if np.isnan(number) else number)
        for tree in range(len(roots)):
            for loan in range(count):
                put(node_of, loan, roots[tree])
            for _ in range(depths[tree]):
                for loan in range(count):
                    node = get(node_of, loan)
                    goes_right = get(tile, get(steps, 2 * node) + loan) > get(threshold, node)
                    put(node_of, loan, get(steps, 2 * node + 1) + goes_right)
            for output in range(0, width, LANE):
                for loan in range(count):
                    offset = (start + loan) * width + output
                    leaf = get4(value, get(node_of, loan) * width + output)
                    put(sums, offset, get4(sums, offset) + leaf)
