"""Which columns a forest relies on, by two measures that a validator can set side by side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.outcomes import as_outcomes
from gbst_core.utils.progress import ProgressCallback

if TYPE_CHECKING:
    from gbst_core.models.ensembles.forests import Forest

MAX_LOANS, REPEATS = 10_000, 2
_LEADERS = 5


@dataclass(frozen=True)
class ForestImportance:
    """A forest's permutation importance and minimal depth: by cause, a figure for each column.

    `brier_rise` is the rise in the integrated Brier score when the column is shuffled among
    `loans` of the `held_out` loans. `minimal_depth` is the mean depth of its first split.
    """

    columns: list[str]
    brier_rise: dict[str, list[float]]
    minimal_depth: dict[str, list[float]]
    loans: int
    held_out: int
    row_name: str = "loan"

    def table(self, cause: str) -> pd.DataFrame:
        """Rank the columns, most important first. Rank 1 is the largest rise or least depth."""
        rise, depth = pd.Series(self.brier_rise[cause]), pd.Series(self.minimal_depth[cause])
        table: dict[str, Any] = {
            "column": self.columns,
            "brier_rise": rise,
            "importance_rank": rise.rank(ascending=False, method="min").astype(int),
            "minimal_depth": depth,
            "depth_rank": depth.rank(method="min").astype(int),
        }
        return pd.DataFrame(table).sort_values(["importance_rank", "depth_rank"], ignore_index=True)

    def agreement(self, cause: str) -> str:
        """Say which columns lead by both measures."""
        table = self.table(cause)
        top = min(_LEADERS, max(1, len(table) // 2))
        leading = (table[["importance_rank", "depth_rank"]] <= top).all(axis=1)
        both = table["column"][leading & (table["brier_rise"] > 0)]
        if both.empty:
            return f"No column is in the top {top} by both measures."
        return f"In the top {top} by both measures: {', '.join(both)}."

    @property
    def basis(self) -> str:
        """A note on the loans that were shuffled."""
        loans = f"the {self.held_out:,} held-out {self.row_name}s"
        if self.loans < self.held_out:
            loans = f"a random sample of {self.loans:,} of {loans}"
        return f"Each column was shuffled {REPEATS} times among {loans}."


def forest_importance(
    forest: Forest,
    features: pd.DataFrame,
    outcomes: pd.DataFrame,
    seed: int = 0,
    progress: ProgressCallback | None = None,
) -> ForestImportance:
    """Measure each column's importance on these loans, which the forest must not have seen."""
    observed = np.flatnonzero(as_outcomes(outcomes).seen)
    rows = np.sort(np.random.default_rng(seed).permutation(observed)[:MAX_LOANS])
    rise = forest.permutation_importance(
        features.iloc[rows], outcomes.iloc[rows], REPEATS, progress
    )
    depth = forest.minimal_depth()
    return ForestImportance(
        list(rise.index), rise.to_dict("list"), depth.to_dict("list"), len(rows), len(observed)
    )
