"""One model of a plan, trained on a split's training loans and scored on its held-out ones."""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.plan import Plan
from gbst_core.analysis.plausibility import implausible_cause, rankings
from gbst_core.analysis.results import ModelResult, score, score_and_rank
from gbst_core.analysis.split import Split
from gbst_core.errors import Cancelled, InputError
from gbst_core.outcomes import USUAL_HORIZON
from gbst_core.progress import Progress, ProgressCallback, ignore_progress, part_of

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio


_FITTING_SHARE = 0.9

_log = logging.getLogger(__name__)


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
        split.training_outcomes(book),
        sample_weight=split.weights,
        progress=part_of(progress, 0.0, _FITTING_SHARE),
    )
    seconds = time.perf_counter() - started

    progress(Progress(_FITTING_SHARE, f"Scoring {label} on the held-out loans"))
    result = score_model(book, plan, split, model, name, label, seconds)
    progress(Progress(1.0, f"Finished {label}"))
    return result


def score_model(
    book: Portfolio,
    plan: Plan,
    split: Split,
    model: LifetimeModel,
    name: str,
    label: str,
    seconds: float | None = None,
) -> ModelResult:
    """Score a fitted model on the held-out loans. An implausibly good one gains a note."""
    assert book.outcomes is not None  # a file without them cannot be split
    features, outcomes = book.features.iloc[split.test], book.outcomes.iloc[split.test]
    cif = model.predict_cif(features, term=outcomes.get("term"))
    scores, ranked = score_and_rank(outcomes, cif, _reference(book, split, outcomes, plan.horizon))
    if plan.horizon > USUAL_HORIZON:  # by a long horizon, a leak about timing no longer shows
        for cause, early in rankings(outcomes, cif[:, :, :USUAL_HORIZON]).items():
            ranked[cause] = max(early, ranked.get(cause, early), key=lambda each: each.value)
    if implausible_cause(ranked, plan.horizon):
        model.notes_.append("Implausibly good: a feature may be known only after origination.")
    return ModelResult(name, label, seconds, tuple(model.notes_), None, scores, cif, model, ranked)


def rescored(book: Portfolio, split: Split, result: ModelResult) -> ModelResult:
    """A stored result, with any figures that its version lacked measured from its curves."""
    if (
        book.outcomes is None
        or result.cif is None
        or all(s.figures for s in result.scores.values())
    ):
        return result
    outcomes = book.outcomes.iloc[split.test]
    reference = _reference(book, split, outcomes, result.cif.shape[2])
    return replace(result, scores=score(outcomes, result.cif, reference))


def _reference(book: Portfolio, split: Split, held_out: pd.DataFrame, horizon: int) -> np.ndarray:
    """What the model with no covariates predicts. Like the others, it sees only training loans."""
    from gbst_core.models.registry import make_model

    model = make_model("reference", horizon=horizon)
    no_features = np.zeros((len(split.train), 1))
    model.fit(no_features, split.training_outcomes(book), sample_weight=split.weights)
    return np.asarray(model.predict_cif(np.zeros((len(held_out), 1)), term=held_out.get("term")))
