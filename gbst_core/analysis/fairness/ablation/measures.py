"""One step's accuracy and disparity on the held-out loans, and their change from the full model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.comparison import ModelResult
from gbst_core.analysis.cut_off import Ranking
from gbst_core.analysis.fairness.ablation.results import ACCURACY, FIGURE, Figures, StepResult
from gbst_core.analysis.fairness.disparity import RESAMPLES, disparity, disparity_change
from gbst_core.analysis.fairness.steps import Step
from gbst_core.analysis.measures import Figure
from gbst_core.analysis.results import Scores, to_records
from gbst_core.analysis.significance import paired_change
from gbst_core.metrics.inputs import as_loans
from gbst_core.outcomes import Outcomes


def measure_step(
    step: Step,
    trained: ModelResult,
    full: np.ndarray | None,
    held_out: pd.DataFrame,
    groups: Mapping[str, pd.Categorical],
    approval_rate: float,
    seed: int,
) -> StepResult:
    """`full` is the full model's PD curves, or None if `trained` is that model."""
    assert trained.cif is not None
    outcomes, curves, scores = as_loans(held_out), trained.cif[:, 0], trained.scores["default"]
    now, before = (
        Ranking(outcomes, each[:, -1], curves.shape[1]).decide(approval_rate).approved
        for each in (curves, curves if full is None else full)
    )
    disparities, notes = {}, list(trained.notes)
    for kind, named in groups.items():
        cut_off: dict[str, Any] = {"approval_rate": approval_rate, "resamples": RESAMPLES}
        found = disparity(outcomes, curves, named, seed=seed, **cut_off)
        changes = {}
        if full is not None:
            changes = disparity_change(outcomes, curves, full, named, seed=seed, **cut_off)
        disparities[kind] = {
            name: _figure(value, changes.get(name, Figure()))
            for name, value in found.measures.items()
        }
        notes += [f"Disparity by {kind}. {note}" for note in found.notes]
    return StepResult(
        step,
        _accuracy(scores, outcomes, full, curves, seed),
        to_records(scores.by_month[["auc", "ks", "brier"]].reset_index()),
        disparities,
        {kind: _approvals(named, now, before) for kind, named in groups.items()},
        notes,
    )


def _accuracy(
    scores: Scores, outcomes: Outcomes, full: np.ndarray | None, curves: np.ndarray, seed: int
) -> Figures:
    changes = {} if full is None else paired_change(outcomes, full, curves, seed=seed).T.to_dict()
    figures = {}
    for name in ACCURACY:
        paired = changes.get(name, {})
        *change, p_value = (paired.get(key, np.nan) for key in ("change", "low", "high", "p_value"))
        figures[name] = _figure(scores.figure(name), Figure(*change)) | {"p_value": _known(p_value)}
    return figures


def _approvals(groups: pd.Categorical, now: np.ndarray, before: np.ndarray) -> list[dict[str, Any]]:
    flags = {"loans": True, "approved": now, "gained": now & ~before, "lost": before & ~now}
    counts = pd.DataFrame({"group": groups, **flags}).groupby("group", observed=True).sum()
    return to_records(counts.reset_index().astype({"group": str}))


def _figure(value: Figure, change: Figure) -> dict[str, float | None]:
    return dict(zip(FIGURE, map(_known, (*value, *change)), strict=True))


def _known(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
