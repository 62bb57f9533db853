"""One step's accuracy and disparity on the held-out loans: measured, stored and tabulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.ablation.steps import AblationStep
from gbst_core.analysis.fairness.disparity import (
    MEASURES,
    RESAMPLES,
    disparity,
    disparity_change,
    none_for_nan,
)
from gbst_core.analysis.weighting import effective_size
from gbst_core.analysis.what_if.cut_off import Ranking
from gbst_core.comparison.results import IntervalEstimate, ModelResult, Scores
from gbst_core.comparison.significance import paired_change
from gbst_core.metrics.inputs import as_loans
from gbst_core.outcomes import Outcomes
from gbst_core.utils.formatting import BLANK, NumberFormat
from gbst_core.utils.records import from_record, to_record, to_rows

ACCURACY = {"c_index": "C-index", "auc": "AUC", "ks": "KS", "integrated_brier": "Integrated Brier"}
# A value and its change from the full model, each with a 95% interval.
FIGURE_KEYS = ("value", "low", "high", "change", "change_low", "change_high")

Figures = dict[str, dict[str, float | None]]


@dataclass(frozen=True)
class StepResult:
    """One step on the held-out loans, in strict JSON.

    Attributes
    ----------
    step : AblationStep
        What was dropped.
    accuracy : dict
        For each of `ACCURACY`, the `FIGURE_KEYS` and the change's p_value.
    by_month : list of dict
        For each month: month, auc, ks and brier.
    disparity : dict
        By attribute and measure of disparity, the `FIGURE_KEYS`.
    approvals : dict
        By attribute, a row for each group: its loans, those approved, and the approvals gained and
        lost next to the full model. Where loans are weighted, those three are weighted shares times
        the loans, and effective_loans is the sample size behind the intervals.
    notes : list of str
        Cautions from the model and about the groups.
    error : str or None
        Why training failed, in which case there are no figures.
    """

    step: AblationStep
    accuracy: Figures = field(default_factory=dict)
    by_month: list[dict[str, Any]] = field(default_factory=list)
    disparity: dict[str, Figures] = field(default_factory=dict)
    approvals: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: str | None = None

    def to_dict(self) -> dict[str, Any]:
        values = {name: self.accuracy.get(name, {}).get("value") for name in ACCURACY}
        return self.step.to_dict() | values | to_record(self, omit=["step"])

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "StepResult":
        return from_record(cls, stored, step=AblationStep.from_dict(stored))


def measure_step(
    step: AblationStep,
    trained: ModelResult,
    full: np.ndarray | None,
    held_out: pd.DataFrame,
    groups: Mapping[str, pd.Categorical],
    approval_rate: float,
    seed: int,
) -> StepResult:
    """Measure a step's model against the `full` model's PD curves, or None if it is that model."""
    assert trained.cif is not None
    outcomes, curves, scores = as_loans(held_out), trained.cif[:, 0], trained.scores["default"]
    rankings = [
        Ranking(outcomes, pds[:, -1], curves.shape[1])
        for pds in (curves, curves if full is None else full)
    ]
    decisions = [ranking.decide(approval_rate).approved for ranking in rankings]
    options: dict[str, Any] = {"approval_rate": approval_rate, "resamples": RESAMPLES, "seed": seed}
    basis = rankings[0].notes
    disparities, approvals, notes = {}, {}, [*trained.notes, *basis]
    for kind, named in groups.items():
        measured = disparity(outcomes, curves, named, **options)
        changes = {} if full is None else disparity_change(outcomes, curves, full, named, **options)
        disparities[kind] = {
            name: _stored_figure(value, changes.get(name, IntervalEstimate()))
            for name, value in measured.measures.items()
        }
        approvals[kind] = _count_approvals(outcomes, named, rankings[0].weights, *decisions)
        notes += [f"Disparity by {kind}. {note}" for note in measured.notes if note not in basis]
    accuracy = _accuracy_figures(scores, outcomes, full, curves, seed)
    by_month = to_rows(scores.by_month[["auc", "ks", "brier"]].reset_index())
    return StepResult(step, accuracy, by_month, disparities, approvals, notes)


def accuracy_table(results: Sequence[StepResult]) -> pd.DataFrame:
    """Return a row for each step and measure of accuracy: step, measure and `FIGURE_KEYS`."""
    rows = [
        {"step": result.step.label, "measure": name, **figure}
        for result in results
        for name, figure in result.accuracy.items()
    ]
    return _figure_table(rows, ["step", "measure"])


def disparity_table(results: Sequence[StepResult]) -> pd.DataFrame:
    """Return a row for each step, attribute and measure of disparity, with `FIGURE_KEYS`."""
    rows = [
        {"step": result.step.label, "attribute": kind, "measure": name, **figure}
        for result in results
        for kind, figures in result.disparity.items()
        for name, figure in figures.items()
    ]
    return _figure_table(rows, ["step", "attribute", "measure"])


def monthly_table(results: Sequence[StepResult]) -> pd.DataFrame:
    """Return a row for each step and month: step, month, auc, ks and brier."""
    rows = [{"step": result.step.label, **month} for result in results for month in result.by_month]
    figures = ["auc", "ks", "brier"]
    table = pd.DataFrame(rows, columns=["step", "month", *figures])
    return table.astype(dict.fromkeys(figures, float))


def format_steps(table: pd.DataFrame, changes: bool = False) -> pd.DataFrame:
    """Write a table of accuracy or disparity as steps by measures: "0.702 (0.690 to 0.714)".

    With `changes`, the cells hold each step's change from the full model.
    """
    keys, sign = (FIGURE_KEYS[3:], "+") if changes else (FIGURE_KEYS[:3], "")
    cells: dict[str, dict[str, str]] = {}
    for row in table.to_dict("records"):
        step, measure = row["step"], row["measure"]
        if changes and step == AblationStep().label:
            continue
        digits = 4 if measure in ACCURACY else 3
        if changes and measure == "integrated_brier":
            digits = 5
        text = NumberFormat(f"{sign}z.{digits}f").interval(*(row[key] for key in keys))
        cells.setdefault(step, {})[(ACCURACY | MEASURES)[measure]] = text
    return pd.DataFrame([{"Step": step, **row} for step, row in cells.items()]).fillna(BLANK)


def _figure_table(rows: list[dict[str, Any]], keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*keys, *FIGURE_KEYS]).astype(
        dict.fromkeys(FIGURE_KEYS, float)
    )


def _accuracy_figures(
    scores: Scores, outcomes: Outcomes, full: np.ndarray | None, curves: np.ndarray, seed: int
) -> Figures:
    changes = {} if full is None else paired_change(outcomes, full, curves, seed=seed).T.to_dict()
    figures = {}
    for name in ACCURACY:
        paired = changes.get(name, {})
        *change, p_value = (paired.get(key, np.nan) for key in ("change", "low", "high", "p_value"))
        figures[name] = _stored_figure(
            scores.figure(name), IntervalEstimate(*change), p_value=p_value
        )
    return figures


def _count_approvals(
    outcomes: Outcomes,
    groups: pd.Categorical,
    weights: np.ndarray,
    now: np.ndarray,
    before: np.ndarray,
) -> list[dict[str, Any]]:
    flags = {"approved": now, "gained": now & ~before, "lost": before & ~now}
    counted, share_borrowers = weights > 0, outcomes.groups is not None
    is_weighted, counts = np.ptp(weights[counted]) > 0, []
    for code in np.unique(groups.codes[counted]):
        rows = counted & (groups.codes == code)
        group: dict[str, Any] = {"group": str(groups.categories[code]), "loans": int(rows.sum())}
        if share_borrowers:
            group["borrowers"] = outcomes.count(rows)
        if is_weighted or share_borrowers:
            weight = weights[rows] / weights[rows].mean()
            group |= {name: float(weight @ flag[rows]) for name, flag in flags.items()}
            group["effective_loans"] = _effective_loans(outcomes[rows], weight, now[rows])
        else:
            group |= {name: int(flag[rows].sum()) for name, flag in flags.items()}
        counts.append(group)
    return counts


def _effective_loans(loans: Outcomes, weights: np.ndarray, approved: np.ndarray) -> float:
    """Return Kish's size, or less where the heavy loans are those with the rarer decision."""
    size, rate = effective_size(loans.by_borrower(weights)), np.average(approved, weights=weights)
    if approved.all() or not approved.any():
        return size
    variance = np.sum(loans.by_borrower(weights * (approved - rate)) ** 2) / weights.sum() ** 2
    return min(size, float(rate * (1 - rate) / variance)) if variance else size


def _stored_figure(
    value: IntervalEstimate, change: IntervalEstimate, **others: float
) -> dict[str, float | None]:
    return none_for_nan(dict(zip(FIGURE_KEYS, (*value, *change), strict=True)) | others)
