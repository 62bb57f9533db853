"""Several models' results as tables: the leaderboard, and scores by month and by segment."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.comparison.held_out import event_name
from gbst_core.comparison.results import (
    MEASURES,
    IntervalEstimate,
    ModelResult,
    columns_of,
    curves_of,
    estimate_measures,
    measure_cells,
)
from gbst_core.comparison.significance import count_events
from gbst_core.comparison.split import ENOUGH_DEFAULTS, follow_up_cautions
from gbst_core.errors import InputError
from gbst_core.metrics.calibration import cohort_weights
from gbst_core.metrics.inputs import as_loans
from gbst_core.models.registry import traits
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio.segments import segment_by
from gbst_core.utils.formatting import format_count

SEGMENT_MEASURES = tuple(name for name in MEASURES if name != "brier_skill")
_MIN_EVENTS_FOR_INTERVAL = 5  # the spread among one or two defaults looks like precision


def leaderboard(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """Return a table of the models, with the highest C-index first.

    Parameters
    ----------
    results : iterable of ModelResult
        Those without a score for the cause come last.
    cause : {"default", "prepayment"}
        The event that is measured.

    Returns
    -------
    DataFrame
        A row for each model. The columns are model (its name), label, c_index, c_index_low and
        c_index_high (95% interval), integrated_brier, seconds (of training), notes and error
        (empty where there is none), and then the other `MEASURES`, each with its _low and _high.

    Examples
    --------
    >>> from gbst_core.comparison.results import score
    >>> y = {"duration": 1, "event": [1, 0] * 20}
    >>> good, flat = np.tile([0.8, 0.2], 20).reshape(40, 1, 1), np.full((40, 1, 1), 0.5)
    >>> results = [
    ...     ModelResult(name, name.title(), scores=score(y, cif), cif=cif)
    ...     for name, cif in {"flat": flat, "good": good}.items()
    ... ]
    >>> leaderboard(results)[["model", "c_index"]].to_numpy().tolist()
    [['good', 1.0], ['flat', 0.5]]
    """
    rows = [
        {
            "model": result.name,
            "label": result.label,
            **measure_cells(result.scores.get(cause)),
            "seconds": np.nan if result.seconds is None else result.seconds,
            "notes": " ".join(result.notes),
            "error": result.error or "",
        }
        for result in results
    ]
    first = [
        "model",
        "label",
        *columns_of("c_index"),
        "integrated_brier",
        "seconds",
        "notes",
        "error",
    ]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*first, *measure_cells(None)])))
    return table.sort_values(
        ["c_index", "integrated_brier"], ascending=[False, True], ignore_index=True
    )


def rank_by_c_index(board: pd.DataFrame, model: str) -> int:
    """Return a scored model's place in a `leaderboard`, from 1. Equal models share a place."""
    return int(board.set_index("model")["c_index"].rank(method="min", ascending=False)[model])


def monthly_scores(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """Return every scored model's `metrics.by_month`, after the columns model, label and month.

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
    elif featureless := [name for name, _ in tables if not traits(name).uses_features]:
        reference = begun[begun["model"] == featureless[0]].set_index("month")["brier"]
    else:
        return monthly
    return monthly.assign(brier_skill=1 - monthly["brier"] / monthly["month"].map(reference))


def featured_model(results: Iterable[ModelResult]) -> str:
    """Return the champion if none is chosen: GBST where it was scored, and else the best ranked."""
    results = list(results)
    # Every page asks this many times, so the usual answer comes without building a table.
    gbst = next((result.scores.get("default") for result in results if result.name == "gbst"), None)
    if pd.notna(measure_cells(gbst)["c_index"]):
        return "gbst"
    return str(leaderboard(results).dropna(subset="c_index")["model"].iloc[0])


def describe_gaps(monthly: pd.DataFrame, column: str = "gap") -> list[str]:
    """List the months without an AUC and KS by reason, as "Months 1 to 3, 7: No loan ..."."""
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
    row: str = "loan",
) -> pd.DataFrame:
    """Score the models within each segment of the held-out loans.

    Loans are compared, and censoring is weighted, only within their own segment. Loans that were
    never observed are left out.

    Parameters
    ----------
    outcomes : DataFrame
        The loans' `duration` in months, `event` and, where known, `term`.
    results : iterable of ModelResult
        The models' results on these loans, each with its `cif`.
    values : array-like of shape (loans,)
        The column to segment by. Numbers with many values are put in bands.
    cause : {"default", "prepayment"}
        The event that is measured.
    measures : iterable of str
        Keys of `MEASURES`. By default these are all but "brier_skill".
    row : {"loan", "snapshot"}
        What the cautions call a row.

    Returns
    -------
    DataFrame
        A row for each segment and model. The columns are segment, model, label, loans, events,
        predicted and observed (rates at the horizon), each measure, the _low and _high of the
        observed rate and of each measure, small, caution (why the figures are rough or missing)
        and notes.

    Examples
    --------
    >>> from gbst_core.comparison.results import score
    >>> y = {"duration": 1, "event": [1, 0] * 20}
    >>> good, flat = np.tile([0.8, 0.2], 20).reshape(40, 1, 1), np.full((40, 1, 1), 0.5)
    >>> results = [
    ...     ModelResult(name, name.title(), scores=score(y, cif), cif=cif)
    ...     for name, cif in {"flat": flat, "good": good}.items()
    ... ]
    >>> table = scores_by_segment(y, results[1:], ["North"] * 30 + ["South"] * 10)
    >>> table[["segment", "events", "auc", "caution"]].round(2).to_numpy().tolist()
    [['North', 15, 1.0, 'Small: 15 defaults.'], ['South', 5, 1.0, 'Small: 5 defaults.']]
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
    horizon, seen = scored[0][1].shape[1], loans.seen
    for code in np.unique(segments.codes[seen]):
        members = np.flatnonzero((segments.codes == code) & seen)
        segment_loans = loans[members]
        events = count_events(segment_loans, cause, horizon)
        observed = metrics.observed_incidence(segment_loans, horizon, cause).iloc[-1]
        small, caution = _caution(segment_loans, events, cause, horizon, row)
        for result, curves in scored:
            segment_curves = curves[members]
            weight = cohort_weights(segment_loans, np.asarray(result.cif)[members])
            estimates = estimate_measures(segment_loans, segment_curves, cause, measures)
            figures = [IntervalEstimate.of(estimates.get(name)) for name in measures]
            if min(events, len(segment_loans) - events) < _MIN_EVENTS_FOR_INTERVAL:
                figures = [IntervalEstimate(figure.value) for figure in figures]
            rows.append(
                (
                    *(
                        segments.categories[code],
                        result.name,
                        result.label,
                        len(segment_loans),
                        events,
                    ),
                    *(
                        np.average(segment_curves[:, -1], weights=weight),
                        observed["rate"],
                        observed["low"],
                        observed["high"],
                    ),
                    *(number for figure in figures for number in figure),
                    *(small, caution, " ".join(result.notes)),
                )
            )
    measured = [column for name in ("observed", *measures) for column in columns_of(name)]
    first = ["segment", "model", "label", "loans", "events", "predicted"]
    return pd.DataFrame(rows, columns=[*first, *measured, "small", "caution", "notes"])


def _caution(
    outcomes: Outcomes, events: int, cause: str, horizon: int, row: str
) -> tuple[bool, str]:
    """Return whether the segment is small, and why its figures are rough or missing."""
    others, reasons = len(outcomes) - events, []
    if events < ENOUGH_DEFAULTS:
        reasons.append(f"Small: {_count_or_no(events, event_name(outcomes, cause))}.")
    elif others < ENOUGH_DEFAULTS:
        reasons.append(f"Small: {_count_or_no(others, row)} without {cause}.")
    return bool(reasons), " ".join([*reasons, *follow_up_cautions(outcomes, horizon)])


def _count_or_no(number: int, noun: str) -> str:
    return format_count(number, noun) if number else f"no {noun}s"
