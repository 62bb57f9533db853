"""The table of scores that leaves the workbench: ids, PDs, grades and reasons, block by block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from gbst_core.analysis import reasons as codes
from gbst_core.analysis.scoring import score_blocks, score_table
from gbst_core.errors import InputError
from gbst_core.portfolio.scratch import release
from gbst_core.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_LOANS_WITH_REASONS = 1 << 18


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
        if self.reasons is None:
            for scores in score_blocks(self.model, book, self.every_month, progress):
                self.loans += len(scores)
                yield self._graded(scores)
            return
        month = self.model.horizon_ if self.reason_month is None else self.reason_month
        background = book.features if self.background is None else self.background
        background = codes.background_sample(background)
        for span in row_blocks(len(book), _LOANS_WITH_REASONS):
            part = book.take(span)
            scores = self._graded(score_table(self.model, part, self.every_month))
            self.loans += len(scores)

            def report(step: Progress, first: int = span.start, loans: int = len(part)) -> None:
                done = int(first + step.fraction * loans)
                progress(Progress(done / len(book), f"Finding reasons: {done:,} of {len(book):,}"))

            found = codes.reason_blocks(self.model, part, self.reasons, month, background, report)
            for rows, table in found:
                self._by_column.update(codes.loans_by_column(table))
                self._marked += int((table[codes.PROTECTED] != "").sum())
                yield scores.iloc[rows].reset_index(drop=True).join(table)
            release()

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

    def _graded(self, scores: pd.DataFrame) -> pd.DataFrame:
        if self.scale is not None:
            if f"pd_{self.scale.month}m" not in scores:
                raise InputError(
                    f"The grades are for PD by month {self.scale.month}, and this model's would be "
                    f"for month {min(12, self.model.horizon_)}. Download this model's scale."
                )
            scores["grade"] = self.scale.assign(scores[f"pd_{self.scale.month}m"].to_numpy())
        return scores
