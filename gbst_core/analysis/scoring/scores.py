"""The table of scores that leaves the workbench: ids, PDs, grades and reasons, block by block."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.economy import THROUGH_THE_CYCLE
from gbst_core.analysis.expected_loss.recalculation import remembering
from gbst_core.analysis.scoring.on_book import NEXT_PD, Standing, next_months, next_pd
from gbst_core.analysis.scoring.reasons import (
    PROTECTED,
    ReasonCoder,
    background_sample,
    block_progress,
    loans_by_column,
    reason_blocks,
)
from gbst_core.errors import InputError
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_CAUSE_PREFIXES = ("pd", "prepayment")
_LOANS_PER_BLOCK = 50_000
_LOANS_PER_BLOCK_WITH_REASONS = 1 << 18


@dataclass
class ScoreSheet:
    """Scores loans with a model, and counts them over any number of calls of `blocks`.

    Reasons explain PD by `reason_month`. A model other than GBST needs `background` for them.
    `standing` is `OnBook.standing` of the loans to score, and adds their PD from the as-of date.
    With `OnBook.today`, that PD, the grades and the reasons are those of the latest snapshots.
    """

    model: LifetimeModel
    every_month: bool = False
    scale: Scale | None = None
    reasons: ReasonCoder | None = None
    reason_month: int | None = None
    background: pd.DataFrame | None = None
    standing: Standing | None = None
    today: Portfolio | None = None
    loans: int = field(default=0, init=False)
    _explained: int = field(default=0, init=False)
    _marked: int = field(default=0, init=False)
    _by_column: Counter[str] = field(default_factory=Counter, init=False)

    def blocks(
        self, book: Portfolio, progress: ProgressCallback = ignore_progress
    ) -> Iterator[pd.DataFrame]:
        """Yield in file order: `score_table`, grade, `ReasonCoder.table` and `next_pd`.

        For a model that follows the economy, its PDs through the cycle come after those.
        """
        for block in self._blocks(book, progress):
            # Last, because programs may read the other columns by position.
            yield block[sorted(block.columns, key=_column_order)]

    def _blocks(self, book: Portfolio, progress: ProgressCallback) -> Iterator[pd.DataFrame]:
        if self.reasons is None:
            now = self.standing, self.today
            for scores in score_blocks(self.model, book, self.every_month, progress, *now):
                self.loans += len(scores)
                yield self._graded(scores)
            return
        month = self.model.horizon_ if self.reason_month is None else self.reason_month
        background = book.features if self.background is None else self.background
        background = background_sample(background)
        for span in row_blocks(len(book), _LOANS_PER_BLOCK_WITH_REASONS):
            part = book.take(span)
            standing = None if self.standing is None else self.standing[span]
            today = None if self.today is None else self.today.take(span)
            blocks = score_blocks(
                self.model, part, self.every_month, ignore_progress, standing, today
            )
            scores = self._graded(pd.concat(blocks, ignore_index=True))
            self.loans += len(scores)
            report = block_progress(progress, span, len(book))
            explain = partial(
                reason_blocks,
                coder=self.reasons,
                month=month,
                background=background,
                progress=report,
            )
            if today is None or standing is None:
                tables = explain(self.model, part)
                self._explained += len(part)
            else:
                is_open = standing.is_open
                self._explained += int(is_open.sum())
                given = [table for _, table in explain(self.model, today.take(is_open))]
                tables = iter([(slice(None), self.reasons.spread(given, is_open))])
            for rows, table in tables:
                self._by_column.update(loans_by_column(table))
                self._marked += int((table[PROTECTED] != "").sum())
                yield scores.iloc[rows].reset_index(drop=True).join(table)
            release()

    def protected_warning(self) -> str | None:
        """Return a warning if a protected attribute was among the reasons so far."""
        counts = self._by_column, self._marked, self._explained
        warning = self.reasons and self.reasons.warning(*counts)
        return f"{warning} The column {PROTECTED} marks the loans." if warning else None

    def warnings(self) -> list[str]:
        """List what must be said about the reasons so far."""
        if self.reasons is None:
            return []
        warnings = []
        worded = self.reasons.wording.columns
        if unused := [name for name in worded if name not in self.reasons.formats]:
            warnings.append(f"The wording names columns that the model lacks: {', '.join(unused)}.")
        if warning := self.protected_warning():
            warnings.append(warning)
        elif self.reasons.protected:
            warnings.append(
                f"The model uses protected attributes ({', '.join(self.reasons.protected)}), "
                "though none is among these loans' reasons."
            )
        return warnings

    def _graded(self, scores: pd.DataFrame) -> pd.DataFrame:
        if self.scale is not None:
            column = f"{'pd_' if self.today is None else NEXT_PD}{self.scale.month}m"
            if column not in scores:
                raise InputError(
                    f"The grades are for PD by month {self.scale.month}, and this model's would be "
                    f"for month {min(12, self.model.horizon_)}. Download this model's scale."
                )
            scores["grade"] = self.scale.assign(scores[column].to_numpy())
        return scores


def _column_order(name: str) -> tuple[bool, bool]:
    return name.endswith(THROUGH_THE_CYCLE), name.startswith(NEXT_PD)


def _main_months(model: LifetimeModel) -> list[int]:
    return sorted({min(12, model.horizon_), model.horizon_})


def score_table(
    model: LifetimeModel,
    book: Portfolio,
    every_month: bool = False,
    progress: ProgressCallback = ignore_progress,
) -> pd.DataFrame:
    """Return a row per loan, in file order: id, then pd_12m and so on, counted from origination.

    The months are 12 and the horizon, or every month. Curves are flat after a loan's term.
    """
    return pd.concat(score_blocks(model, book, every_month, progress), ignore_index=True)


def score_blocks(
    model: LifetimeModel,
    book: Portfolio,
    every_month: bool,
    progress: ProgressCallback,
    standing: Standing | None = None,
    today: Portfolio | None = None,
) -> Iterator[pd.DataFrame]:
    """Yield `score_table`, some loans at a time. With their `standing`, `next_pd` follows it.

    That is from the loans as they are `today`, where they have changed since `book`.
    """
    horizon = model.horizon_
    months = list(range(1, horizon + 1)) if every_month else _main_months(model)
    names = [
        f"{cause}_{month}m" for cause in _CAUSE_PREFIXES[: model.n_causes_] for month in months
    ]
    ahead = [] if standing is None else [f"{NEXT_PD}{month}m" for month in next_months(model)]
    names += ahead
    if model.economy_:
        pds = [*(f"pd_{month}m" for month in _main_months(model)), *ahead]
        names += [name + THROUGH_THE_CYCLE for name in pds]
    blocks = row_blocks(len(book), _LOANS_PER_BLOCK)
    if not len(book):
        yield pd.DataFrame(columns=["id", *names])
        return

    def task(rows: slice) -> Task:
        part, place = book.take(rows), Progress(rows.start / len(book), "Scoring")
        now = part if today is None else today.take(rows)
        ahead = None if standing is None else (now.features, now.term, standing[rows])
        return Task((part.features, part.term, ahead), lambda _: progress(place))

    predictions = run_tasks(_predict_months, (model, months), map(task, blocks))
    for rows, block in zip(blocks, predictions, strict=True):
        table = pd.DataFrame(block, columns=names, dtype=float)
        table.insert(0, "id", book.ids.iloc[rows].to_numpy())
        yield table
        release()
    progress(Progress(1.0, "Scored"))


def _predict_months(
    model: LifetimeModel,
    months: list[int],
    features: pd.DataFrame,
    term: pd.Series | None,
    ahead: tuple[pd.DataFrame, pd.Series | None, Standing] | None,
    progress: ProgressCallback,
) -> np.ndarray:
    progress(Progress(0.0, "Scoring"))
    model = remembering(model) if model.economy_ else model  # both views share one prediction
    cif = model.predict_cif(features, term=term)
    scores = [cif[:, :, np.array(months) - 1].reshape(len(cif), -1)]
    scores += [next_pd(model, *ahead)] if ahead else []
    if model.economy_:
        steady = model.through_the_cycle()
        scores.append(steady.predict_cif(features, term)[:, 0, np.array(_main_months(model)) - 1])
        scores += [next_pd(steady, *ahead)] if ahead else []
    return np.hstack(scores)
