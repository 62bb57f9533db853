"""The models' results within each segment of the held-out loans."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.measures import MEASURES, Figure, columns_of, estimates, figure_of
from gbst_core.analysis.results import ModelResult, curves_of
from gbst_core.analysis.segments import segment_by
from gbst_core.analysis.significance import count_events
from gbst_core.analysis.sufficiency import ENOUGH_DEFAULTS, follow_up_cautions
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import as_loans
from gbst_core.outcomes import Outcomes

SEGMENT_MEASURES = tuple(name for name in MEASURES if name != "brier_skill")
_FEWEST_FOR_INTERVAL = 5  # the spread among one or two defaults looks like precision


def scores_by_segment(
    outcomes: Any,
    results: Iterable[ModelResult],
    values: Any,
    cause: str = "default",
    measures: Iterable[str] = SEGMENT_MEASURES,
) -> pd.DataFrame:
    """One row per segment and model. `values` is a column of the held-out loans, to segment by.

    Columns: segment, model, label, loans, events, predicted and observed (rates at the horizon),
    each measure, the _low and _high of the observed rate and of each measure, small, caution (why
    the figures are rough or missing) and notes. Censoring is weighted within each segment.
    """
    loans, scored, measures, rows = as_loans(outcomes), curves_of(results, cause), [*measures], []
    if np.ndim(values) != 1 or len(values) != len(loans):
        raise InputError(f"Give one value to segment by for each of the {len(loans):,} loans.")
    if unknown := [name for name in measures if name not in SEGMENT_MEASURES]:
        raise InputError(f"No measure '{unknown[0]}'. Choose from: {', '.join(SEGMENT_MEASURES)}.")
    if not scored:
        raise InputError(f"No model was scored for {cause}.")
    segments = values if isinstance(values, pd.Categorical) else segment_by(pd.Series(values))
    if (segments.codes < 0).any():
        segments = segment_by(pd.Series(segments))
    horizon = scored[0][1].shape[1]
    for code in np.unique(segments.codes):
        members = np.flatnonzero(segments.codes == code)
        own = loans[members]
        events = count_events(own, cause, horizon)
        seen = metrics.observed_incidence(own, horizon, cause).iloc[-1]
        small, caution = _caution(own, events, cause, horizon)
        for result, curves in scored:
            own_curves = curves[members]
            found = estimates(own, own_curves, cause, measures)
            figures = [figure_of(found.get(name)) for name in measures]
            if min(events, len(own) - events) < _FEWEST_FOR_INTERVAL:
                figures = [Figure(figure.value) for figure in figures]
            rows.append(
                (
                    *(segments.categories[code], result.name, result.label, len(own), events),
                    *(own_curves[:, -1].mean(), seen["rate"], seen["low"], seen["high"]),
                    *(number for figure in figures for number in figure),
                    *(small, caution, " ".join(result.notes)),
                )
            )
    measured = [column for name in ("observed", *measures) for column in columns_of(name)]
    first = ["segment", "model", "label", "loans", "events", "predicted"]
    return pd.DataFrame(rows, columns=[*first, *measured, "small", "caution", "notes"])


def _caution(outcomes: Outcomes, events: int, cause: str, horizon: int) -> tuple[bool, str]:
    """Whether the segment is small, and why its figures are rough or missing."""
    others, reasons = len(outcomes) - events, []
    if events < ENOUGH_DEFAULTS:
        reasons.append(f"Small: {events or 'no'} {cause}{'' if events == 1 else 's'}.")
    elif others < ENOUGH_DEFAULTS:
        reasons.append(f"Small: {others or 'no'} loan{'' if others == 1 else 's'} without {cause}.")
    return bool(reasons), " ".join([*reasons, *follow_up_cautions(outcomes, horizon)])
