"""The table of scores that leaves the workbench: ids, PDs, grades and reasons, block by block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from gbst_core.analysis import reasons as codes
from gbst_core.analysis.scoring import score_table
from gbst_core.errors import InputError
from gbst_core.progress import ProgressCallback, ignore_progress

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio


@dataclass
class ScoreSheet:
    """It counts what it has scored, over any number of calls of `blocks`.

    Reasons explain PD by `reason_month`. A model other than GBST needs `background` for them.
    """

    model: LifetimeModel
    every_month: bool = False
    scale: Scale | None = None
    reasons: codes.Reasons | None = None
    reason_month: int | None = None
    background: pd.DataFrame | None = None
    loans: int = field(default=0, init=False)
    _marked: int = field(default=0, init=False)
    _by_column: Counter[str] = field(default_factory=Counter, init=False)

    def blocks(
        self, book: Portfolio, progress: ProgressCallback = ignore_progress
    ) -> Iterator[pd.DataFrame]:
        """`score_table`, then grade, then `Reasons.table`, for the loans in file order."""
        scores = self._graded(book, ignore_progress if self.reasons else progress)
        self.loans += len(scores)
        if self.reasons is None:
            yield scores
            return
        month = self.model.horizon_ if self.reason_month is None else self.reason_month
        background = book.features if self.background is None else self.background
        found = codes.reason_blocks(self.model, book, self.reasons, month, background, progress)
        for rows, table in found:
            self._by_column.update(codes.loans_by_column(table))
            self._marked += int((table[codes.PROTECTED] != "").sum())
            yield scores.iloc[rows].reset_index(drop=True).join(table)

    def protected_warning(self) -> str | None:
        """What must be said if a protected attribute was among the reasons so far."""
        warning = self.reasons and self.reasons.warning(self._by_column, self._marked, self.loans)
        return f"{warning} The column {codes.PROTECTED} marks the loans." if warning else None

    def warnings(self) -> list[str]:
        if self.reasons is None:
            return []
        found = []
        if unused := [n for n in self.reasons.wording.columns if n not in self.reasons.formats]:
            found.append(f"The wording names columns that the model lacks: {', '.join(unused)}.")
        if warning := self.protected_warning():
            found.append(warning)
        elif self.reasons.protected:
            found.append(
                f"The model uses protected attributes ({', '.join(self.reasons.protected)}), "
                "though none is among these loans' reasons."
            )
        return found

    def _graded(self, book: Portfolio, progress: ProgressCallback) -> pd.DataFrame:
        scores = score_table(self.model, book, self.every_month, progress)
        if self.scale is not None:
            if f"pd_{self.scale.month}m" not in scores:
                raise InputError(
                    f"The grades are for PD by month {self.scale.month}, and this model's would be "
                    f"for month {min(12, self.model.horizon_)}. Download this model's scale."
                )
            scores["grade"] = self.scale.assign(scores[f"pd_{self.scale.month}m"].to_numpy())
        return scores
