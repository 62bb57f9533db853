"""Several models' results as tables: the leaderboard, and their scores by month.

The models' results within each segment of the held-out loans.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.comparison.results import (
    MEASURES,
    Figure,
    ModelResult,
    Scores,
    columns_of,
    curves_of,
    estimates,
    figure_of,
)
from gbst_core.comparison.significance import count_events
from gbst_core.comparison.split import ENOUGH_DEFAULTS, follow_up_cautions
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import as_loans
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio.segments import segment_by

FIGURES = ["c_index", "c_index_low", "c_index_high", "integrated_brier"]
_EVERY_FIGURE = [column for name in MEASURES for column in columns_of(name)]

SEGMENT_MEASURES = tuple(name for name in MEASURES if name != "brier_skill")
_MIN_FOR_INTERVAL = 5  # the spread among one or two defaults looks like precision


def leaderboard(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """One row per model, the highest C-index first, and last those with no score for the cause.

    Columns: model (its name), label, c_index, c_index_low and c_index_high (95% interval),
    integrated_brier, seconds (of training), notes and error (text, empty where there is none),
    and then the rest of `MEASURES`, each with its _low and _high.
    """
    rows = [
        {
            "model": result.name,
            "label": result.label,
            **_figures(result.scores.get(cause)),
            "seconds": np.nan if result.seconds is None else result.seconds,
            "notes": " ".join(result.notes),
            "error": result.error or "",
        }
        for result in results
    ]
    first = ["model", "label", *FIGURES, "seconds", "notes", "error"]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *_EVERY_FIGURE])))
    return table.sort_values(
        ["c_index", "integrated_brier"], ascending=[False, True], ignore_index=True
    )


def _figures(scores: Scores | None) -> dict[str, float]:
    numbers = (n for name in MEASURES for n in (scores.figure(name) if scores else Figure()))
    return dict(zip(_EVERY_FIGURE, numbers, strict=True))


def monthly_scores(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """Every scored model's `metrics.by_month`, after the columns model, label and month.

    Added are gini, gini_at_risk, notes, and brier_skill: the share of the reference's Brier score
    that a model removes, where that is known.
    """
    tables = {
        (result.name, result.label): result.scores[cause].by_month.assign(
            notes=" ".join(result.notes)
        )
        for result in results
        if cause in result.scores
    }
    monthly = pd.concat(tables, names=["model", "label"]).reset_index()
    for form in ("", "_at_risk"):
        monthly[f"gini{form}"] = 2 * monthly[f"auc{form}"] - 1
    # Before the first event both scores are next to zero, and their ratio means nothing.
    begun = monthly[monthly["auc"].notna()]
    if "reference_brier" in monthly:
        reference = begun.groupby("month")["reference_brier"].first()
    elif (monthly["model"] == "reference").any():
        reference = begun[begun["model"] == "reference"].set_index("month")["brier"]
    else:
        return monthly
    return monthly.assign(brier_skill=1 - monthly["brier"] / monthly["month"].map(reference))


def featured_model(results: Iterable[ModelResult]) -> str:
    """The model that charts single out: GBST where it was scored, and else the best ranked."""
    results = list(results)
    # Every page asks this many times, so the usual answer comes without building a table.
    gbst = next((each.scores.get("default") for each in results if each.name == "gbst"), None)
    if pd.notna(_figures(gbst)["c_index"]):
        return "gbst"
    return str(leaderboard(results).dropna(subset="c_index")["model"].iloc[0])


def gaps(monthly: pd.DataFrame, column: str = "gap") -> list[str]:
    """The months without an AUC and KS, by reason: "Months 1 to 3, 7: No loan defaulted..."."""
    missing = monthly[monthly[column] != ""].drop_duplicates("month")
    lines = []
    for reason, months in missing.groupby(column, sort=False)["month"]:
        stretches = np.split(months.to_numpy(), np.flatnonzero(np.diff(months) > 1) + 1)
        listed = ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in stretches)
        lines.append(f"Month{'s' if len(months) > 1 else ''} {listed}: {reason}")
    return lines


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
            if min(events, len(own) - events) < _MIN_FOR_INTERVAL:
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
