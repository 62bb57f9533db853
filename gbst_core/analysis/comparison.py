"""Train several models on the same loans and score them on the same held-out loans.

`compare` does it all. A job that stores each result as it arrives calls `make_split` once and
then `run_model` for each name in the plan.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.plan import DEFAULT_MODELS, FORMAT_VERSION, Plan
from gbst_core.analysis.plausibility import Suspicion, find_leaks, implausible_cause, rankings
from gbst_core.analysis.results import ModelResult, Scores, score, to_records
from gbst_core.analysis.split import Split, make_split
from gbst_core.errors import Cancelled, InputError
from gbst_core.progress import Progress, ProgressCallback, ignore_progress, part_of

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

__all__ = [
    "DEFAULT_MODELS",
    "Comparison",
    "ModelResult",
    "Plan",
    "Scores",
    "Split",
    "check_models",
    "compare",
    "featured_model",
    "gaps",
    "leaderboard",
    "make_split",
    "monthly_scores",
    "run_model",
    "suspect",
]

FIGURES = ["c_index", "c_index_low", "c_index_high", "integrated_brier"]
_FITTING_SHARE = 0.9
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """One result for each model of the plan, in the plan's order."""

    plan: Plan
    split: Split
    results: list[ModelResult]
    suspicion: Suspicion | None = None

    def to_dict(self) -> dict[str, Any]:
        """A report in strict JSON, without a figure for any single loan."""
        return {
            "version": FORMAT_VERSION,
            "plan": self.plan.to_dict(),
            "split": self.split.summary(),
            "leaderboard": to_records(leaderboard(self.results)),
            "results": [result.to_dict() for result in self.results],
            "suspicion": self.suspicion.to_dict() if self.suspicion else None,
        }


def compare(book: Portfolio, plan: Plan, progress: ProgressCallback | None = None) -> Comparison:
    """Run the whole plan. Input that would stop every model raises one `InputError` first."""
    check_models(plan)
    split = make_split(book, plan)
    step = 1 / len(plan.models)
    results = [
        run_model(
            book,
            plan,
            split,
            name,
            part_of(progress or ignore_progress, at * step, (at + 1) * step),
        )
        for at, name in enumerate(plan.models)
    ]
    suspicions = (suspect(book, plan, split, result, progress) for result in results)
    return Comparison(plan, split, results, next(filter(None, suspicions), None))


def suspect(
    book: Portfolio,
    plan: Plan,
    split: Split,
    result: ModelResult,
    progress: ProgressCallback | None = None,
) -> Suspicion | None:
    """If the result is implausibly good, the columns behind it, found on the training loans."""
    if book.outcomes is None or result.cif is None:
        return None
    held_out = rankings(book.outcomes.iloc[split.test], result.cif)
    if not implausible_cause(held_out, plan.horizon):
        return None
    X, y = book.features.iloc[split.train], book.outcomes.iloc[split.train]
    return find_leaks(X, y, plan.horizon, held_out, progress or ignore_progress)


def check_models(plan: Plan) -> None:
    """Raise `InputError` for an unknown model name, before any time is spent on the others."""
    from gbst_core.models.registry import check_name

    for name in plan.models:
        check_name(name)


def run_model(
    book: Portfolio, plan: Plan, split: Split, name: str, progress: ProgressCallback | None = None
) -> ModelResult:
    """Train and score one model. A failure comes back in `.error`; only `Cancelled` is raised."""
    from gbst_core.models.registry import MODELS

    label = MODELS[name].label if name in MODELS else name
    try:
        return _train_and_score(book, plan, split, name, label, progress or ignore_progress)
    except Cancelled:
        raise
    except InputError as error:
        return ModelResult(name, label, error=str(error))
    except MemoryError:
        return ModelResult(name, label, error="It ran out of memory. Try a shorter horizon.")
    except Exception as error:
        # Libraries fail in their own ways, and the other models' results are still worth having.
        _log.debug("%s failed", name, exc_info=True)
        first_line = str(error).strip().partition("\n")[0]
        return ModelResult(name, label, error=f"{type(error).__name__}: {first_line}")


def _train_and_score(
    book: Portfolio, plan: Plan, split: Split, name: str, label: str, progress: ProgressCallback
) -> ModelResult:
    from gbst_core.models.registry import make_model

    if book.outcomes is None:
        raise InputError("This file has no outcomes to learn from.")
    progress(Progress(0.0, f"Training {label}"))
    settings = {"random_state": plan.seed, **plan.models[name], "horizon": plan.horizon}
    model = make_model(name, **settings)
    started = time.perf_counter()
    model.fit(
        book.features.iloc[split.train],
        book.outcomes.iloc[split.train],
        progress=part_of(progress, 0.0, _FITTING_SHARE),
    )
    seconds = time.perf_counter() - started

    progress(Progress(_FITTING_SHARE, f"Scoring {label} on the held-out loans"))
    features, outcomes = book.features.iloc[split.test], book.outcomes.iloc[split.test]
    cif = model.predict_cif(features, term=outcomes.get("term"))
    scores = score(outcomes, cif)
    if implausible_cause(rankings(outcomes, cif), plan.horizon):
        model.notes_.append("Implausibly good: a feature may be known only after origination.")
    progress(Progress(1.0, f"Finished {label}"))
    return ModelResult(name, label, seconds, tuple(model.notes_), None, scores, cif, model)


def leaderboard(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """One row per model, the highest C-index first, and last those with no score for the cause.

    Columns: model (its name), label, c_index, c_index_low and c_index_high (95% interval),
    integrated_brier, seconds (of training), notes and error (text, empty where there is none).
    """
    rows = [
        {
            "model": result.name,
            "label": result.label,
            **{figure: getattr(result.scores.get(cause), figure, np.nan) for figure in FIGURES},
            "seconds": np.nan if result.seconds is None else result.seconds,
            "notes": " ".join(result.notes),
            "error": result.error or "",
        }
        for result in results
    ]
    table = pd.DataFrame(rows, columns=["model", "label", *FIGURES, "seconds", "notes", "error"])
    return table.sort_values(
        ["c_index", "integrated_brier"], ascending=[False, True], ignore_index=True
    )


def monthly_scores(results: Iterable[ModelResult], cause: str = "default") -> pd.DataFrame:
    """Every scored model's `metrics.by_month`, after the columns model, label and month.

    With the reference among them, brier_skill is the share of its Brier score that a model removes.
    """
    tables = {
        (result.name, result.label): result.scores[cause].by_month
        for result in results
        if cause in result.scores
    }
    monthly = pd.concat(tables, names=["model", "label"]).reset_index()
    if (is_reference := monthly["model"] == "reference").any():
        # Before the first event both scores are next to zero, and their ratio means nothing.
        reference = monthly[is_reference & monthly["auc"].notna()].set_index("month")["brier"]
        monthly["brier_skill"] = 1 - monthly["brier"] / monthly["month"].map(reference)
    return monthly


def featured_model(results: Iterable[ModelResult]) -> str:
    """The model that charts single out: GBST where it was scored, and else the best ranked."""
    ranked = list(leaderboard(results).dropna(subset="c_index")["model"])
    return "gbst" if "gbst" in ranked else str(ranked[0])


def gaps(monthly: pd.DataFrame, column: str = "gap") -> list[str]:
    """The months without an AUC and KS, by reason: "Months 1 to 3, 7: No loan defaulted..."."""
    missing = monthly[monthly[column] != ""].drop_duplicates("month")
    lines = []
    for reason, months in missing.groupby(column, sort=False)["month"]:
        stretches = np.split(months.to_numpy(), np.flatnonzero(np.diff(months) > 1) + 1)
        listed = ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in stretches)
        lines.append(f"Month{'s' if len(months) > 1 else ''} {listed}: {reason}")
    return lines
