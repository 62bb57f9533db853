"""From a model and a tape to the result, a block of loans at a time."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss import wording
from gbst_core.analysis.expected_loss.block import BANDS, measure, scenario_months, take
from gbst_core.analysis.expected_loss.loans import Fallbacks, prepare
from gbst_core.analysis.expected_loss.result import Result, tables_of, totals_of
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.scoring import input_notes
from gbst_core.errors import InputError
from gbst_core.portfolio.current import Current, read_current
from gbst_core.portfolio.mapping import MappingLike, as_mapping
from gbst_core.portfolio.scratch import release
from gbst_core.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel

_FEWEST_LOANS, _LOAN_MONTHS = 5_000, 1_800_000
ONE_PERIOD = (
    "This model has one period: it knows whether loans default but not when, so it has no "
    "12-month or lifetime loss. Train on a file with dates or durations, over at least 2 months."
)


def read_loans(
    model: LifetimeModel, path: str | Path, settings: Settings, mapping: MappingLike = None
) -> Current:
    """Read a tape as the model's training file was read, unless it has a `mapping` of its own."""
    if model.horizon_ == 1:
        raise InputError(ONE_PERIOD)
    current = read_current(
        path,
        as_mapping(model.metadata_.get("mapping") if mapping is None else mapping),
        list(model.feature_names_in_),
        settings.columns,
        own=mapping is not None,
        status=settings.status,
        as_of=settings.as_of,
        rate_unit=settings.rate_unit,
    )
    if not {"balance", "amount"} & set(current.columns):
        raise InputError(
            "No column was recognised as the current balance or the amount lent. Name one of "
            "them: on the page under Columns, or with --balance or --amount."
        )
    return current


def expected_loss(
    model: LifetimeModel,
    current: Current,
    settings: Settings,
    write: Callable[[pd.DataFrame], object] = lambda loans: None,
    progress: ProgressCallback = ignore_progress,
    scale: Scale | None = None,
    loans_at_once: int | None = None,
) -> Result:
    """`write` is given each block's rows, in file order. Only sums are kept.

    `scale` grades the loans by PD at origination, in place of bands of 12-month PD.
    """
    usual, count = Fallbacks.of(current, settings, model.horizon_), len(current.book)
    sums: dict[str, pd.DataFrame] = {}
    worked: tuple[int, pd.Series] | None = None
    for rows in row_blocks(count, loans_at_once or _block_size(current, settings, usual)):
        progress(Progress(rows.start / count, "Projecting the loans"))
        block = measure(model, take(current, rows), settings, usual, scale)
        write(block.loans)
        release()
        for name, part in block.sums.items():
            sums[name] = sums[name].add(part, fill_value=0) if name in sums else part
        able = block.loans.loc[block.loans["stage"].isin((1, 2)), ["id", "provision"]]
        if settings.worked_loan:
            able = able[able["id"] == settings.worked_loan]
        if len(able):
            at = int(able["provision"].idxmax())
            if worked is None or able["provision"][at] > worked[1]["provision"]:
                worked = rows.start + at, block.loans.loc[at]
    if settings.worked_loan and worked is None:
        raise InputError(
            f"No open loan in stage 1 or 2 has the id '{settings.worked_loan}'. Choose another "
            "to work month by month."
        )
    totals = totals_of(sums, count)
    warnings = wording.warnings(model, current, settings, usual, sums["treatment"], totals)
    return Result(
        settings,
        current.columns,
        totals,
        tables_of(sums, settings, scale.names if scale else BANDS),
        wording.sentences(totals, settings, model, usual),
        wording.assumptions(current, settings, usual, scale is not None),
        warnings + input_notes(model, current.book),
        worked and _work(model, take(current, [worked[0]]), worked[1], settings, usual),
    )


def _block_size(current: Current, settings: Settings, usual: Fallbacks) -> int:
    """Short loans go in larger blocks, which are quicker. A scenario can lengthen any term."""
    if settings.scenarios:
        return _FEWEST_LOANS
    longest = max(usual.horizon, usual.term or 0, settings.overdue_months)
    if current.book.term is not None:
        longest = int(np.fmax(longest, current.book.term.max()))
    return max(_FEWEST_LOANS, _LOAN_MONTHS // max(longest, 60))


def _work(
    model: LifetimeModel, one: Current, row: pd.Series, settings: Settings, usual: Fallbacks
) -> dict[str, Any]:
    loan, _ = prepare(one.state, one.book.term, settings, usual)
    paths = []
    for scenario, weight in settings.weighted:
        months, life, _ = scenario_months(model, one, loan, scenario, settings.schedule)
        held = loan["overdue"][0] and np.ptp(months.exposure) == 0
        paths.append(
            {"name": scenario.name, "weight": weight, "life": int(life[0])}
            | {"schedule": "bullet" if held else settings.schedule}
            | {name: values[0].tolist() for name, values in months._asdict().items()}
        )
    facts = {name: float(row[name]) for name in ("exposure", "rate", "lgd", "provision")}
    whole = {
        "stage": int(row["stage"]),
        "age": int(row["months_on_book"]),
        "horizon": usual.horizon,
    }
    return {"id": str(row["id"]), **facts, **whole, "scenarios": paths}
