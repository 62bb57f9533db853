"""Past loans are predicted in the economy that they lived through, and not in today's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gbst_core.portfolio.columns.dates import format_months, month_number

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.outcomes import Outcomes
    from gbst_core.portfolio import Portfolio


def start_months(model: LifetimeModel, book: Portfolio, rows: np.ndarray) -> np.ndarray | None:
    """Return `predict_cif`'s `start` for some rows, or None if dates are lacking or needless.

    A loan without a date has the median, as in training.
    """
    if model.economy_ is None or book.origination is None or book.origination.isna().all():
        return None
    months = month_number(book.origination.to_numpy())
    return np.asarray(np.nan_to_num(months, nan=np.nanmedian(months)).astype(np.int64)[rows])


def unknown_economy(
    model: LifetimeModel, start: np.ndarray | None, outcomes: Outcomes | None
) -> list[str]:
    """Warn if loans are judged in months whose economy the model has to assume."""
    if not (economy := model.economy_) or not economy.effects or outcomes is None:
        return []
    if start is None:
        return [
            "These loans have no dates, so they are predicted in the economy of "
            f"{format_months(economy.today)} and after, and not in their own. Map their dates."
        ]
    judged = (start + np.minimum(outcomes.last_month, model.horizon_))[outcomes.seen]
    last, warnings = int(judged.max(initial=start.min())), []
    for effect in economy.effects:
        own = (s for s in economy.history.series if s.name == effect.driver.series)
        for series in own:
            path = economy.path(series.name, series.region)
            # The period that is under way at the as-of date has no value yet.
            if path and last - effect.driver.lag - path.last > series.step:
                warnings.append(
                    f"'{series.name}' ends in {format_months(path.last)}, and the loans are judged "
                    f"up to {format_months(last)}. In between it is assumed, so a gap from the "
                    "outcomes may be the economy's. Give a macro file with those months."
                )
    return list(dict.fromkeys(warnings))
