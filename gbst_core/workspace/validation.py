"""A run's validation settings, and its validations, each computed once and stored."""

import hashlib
import json
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from gbst_core.analysis.validation.grades import Scale, grading_month
from gbst_core.analysis.validation.result import Validation, validate_sample
from gbst_core.analysis.validation.sample import Sample
from gbst_core.analysis.validation.settings import Settings
from gbst_core.outcomes import as_outcomes
from gbst_core.workspace import files
from gbst_core.workspace.lookup import book_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.validation_tapes import (
    HELD_OUT,
    Source,
    find_source,
    loans_of,
    shared_loans,
    source_record,
)

MOST_TRAINING_LOANS = 50_000
_FITTED_ON = "recalibrated_on"  # in a model's metadata: the tapes whose outcomes it was fitted to


def settings_of(run: Run) -> Settings:
    return Settings.from_dict(files.read_optional(run.folder / "validation.json") or {})


def save_settings(run: Run, settings: Settings) -> None:
    files.write_record(run.folder / "validation.json", settings.to_dict())


def scale_of(run: Run, name: str) -> Scale:
    """The analyst's master scale, or else quantiles of the model's PD on its training loans."""
    settings = settings_of(run)
    if settings.master:
        return settings.master
    path = _path(run, "scale", name, settings.grades)
    if record := files.read_optional(path):
        return Scale.from_dict(record)
    month = grading_month(run.plan.horizon)
    scale = Scale.quantiles(_training(run, name).curves[:, month - 1], settings.grades, month)
    _keep(path, scale.to_dict())
    return scale


def stored(run: Run, name: str | None = None, source: Source = HELD_OUT) -> Validation | None:
    """What `validate` would give, if it has been computed for the present grades."""
    settings = settings_of(run)
    record = files.read_optional(_result_path(run, name or run.champion(), source, settings))
    return Validation.from_dict(record, settings) if record else None


def is_stored(run: Run) -> bool:
    """Whether `stored` has the champion's, without reading it."""
    return _result_path(run, run.champion(), HELD_OUT, settings_of(run)).exists()


def validate(run: Run, name: str | None = None, source: Source = HELD_OUT) -> Validation:
    """Validate a model of the run, by default its champion."""
    name = name or run.champion()
    if found := stored(run, name, source):
        return found
    settings, loans = settings_of(run), loans_of(run, name, source)
    warnings, notes = list(loans.warnings), list(loans.notes)
    for tape in run.load_model(name).metadata_.get(_FITTED_ON, []):
        if (fitted := find_source(run, tape)) and (
            shared := shared_loans(run, name, source, fitted)
        ):
            warnings.append(
                f"The model was recalibrated to the outcomes of {shared:,} of these loans, so its "
                "level fits them by construction. Only other loans can validate it."
            )
    if (trained := len(run.split().train)) > MOST_TRAINING_LOANS:
        notes.append(
            f"Figures of the training loans use a random {MOST_TRAINING_LOANS:,} of {trained:,}."
        )
    newer = source.portfolio is not None
    if not newer:
        notes.append(
            "The AUC at development is that of the training loans. A flexible model fits those "
            "better than any others, so a fall may be overfitting, not a change in the loans."
        )
    found = validate_sample(
        _sample(run, name, source),
        _training(run, name),
        scale_of(run, name),
        settings,
        f"{run.result(name).label} on {loans.name}: {len(loans.rows):,} loans.",
        _sample(run, name, HELD_OUT) if newer else None,
        dict.fromkeys(warnings),
        notes,
    )
    _keep(_result_path(run, name, source, settings), found.to_dict())
    return found


def recalibrate(
    run: Run, name: str, month: int, source: Source = HELD_OUT, rate: float | None = None
) -> str:
    """Store a model fitted to the source's defaults, or to a long-run `rate`. Gives its name."""
    from gbst_core.analysis.validation import recalibration

    model, loans = run.load_model(name), loans_of(run, name, source)
    sample, notes = _sample(run, name, source), []
    by = "" if model.horizon_ == 1 else f" by month {month}"
    if rate is None:
        new = recalibration.to_outcomes(model, sample, month)
        target = f"the defaults{by} of {loans.name}"
        earlier = model.metadata_.get(_FITTED_ON, [])
        new.metadata_[_FITTED_ON] = [*earlier, source_record(run, source)]
        if shared := shared_loans(run, name, HELD_OUT, source):
            notes.append(
                f"Its level was fitted on {shared:,} of the {len(run.split().test):,} held-out "
                "loans on which it is scored, which flatters its calibration and Brier score."
            )
    else:
        new = recalibration.to_rate(model, sample, month, rate)
        target = f"a mean PD of {100 * rate:g}%{by} on {loans.name}"
    factor = np.exp(new.shift_ - getattr(model, "shift_", 0.0))
    notes.insert(
        0, f"Recalibrated to {target}: the odds of default are multiplied by {factor:.3g}."
    )
    label = run.result(name).label.partition(", recalibrated")[0]
    return run.adopt(new, f"{label}, recalibrated", notes, "Recalibrated a model")


def _sample(run: Run, name: str, source: Source) -> Sample:
    loans = loans_of(run, name, source)
    cif = run.result(name).cif if source.portfolio is None else None
    return Sample.of(run.load_model(name), loans.book, loans.rows, cif)


def _result_path(run: Run, name: str, source: Source, settings: Settings) -> Path:
    grades = settings.master.to_dict() if settings.master else settings.grades
    return _path(run, "result", name, vars(source), grades)


@lru_cache(maxsize=1)
def _training(run: Run, name: str) -> Sample:
    book, split = book_of(run), run.split()
    chosen = np.arange(len(split.train))
    if len(chosen) > MOST_TRAINING_LOANS:
        random = np.random.default_rng(run.plan.seed)
        chosen = np.sort(random.choice(chosen, MOST_TRAINING_LOANS, replace=False))
    sample = Sample.of(run.load_model(name), book, split.train[chosen])
    return replace(sample, outcomes=as_outcomes(split.training_outcomes(book))[chosen])


def _path(run: Run, what: str, *key: Any) -> Path:
    digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]
    return run.folder / "validation" / f"{what}-{digest}.json"


def _keep(path: Path, record: dict[str, Any]) -> None:
    path.parent.mkdir(exist_ok=True)
    files.write_record(path, record)
