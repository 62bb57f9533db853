"""A run's validation settings, and its validations, each computed once and stored.

The loans to validate on: a run's held-out loans, or a newer tape without its training loans.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.validation.grades import Scale, Settings, grading_month
from gbst_core.analysis.validation.statistics import Sample
from gbst_core.analysis.validation.validate import Validation, validate_sample
from gbst_core.errors import InputError
from gbst_core.models.reading import read_to_score
from gbst_core.outcomes import as_outcomes
from gbst_core.portfolio import Portfolio, read_portfolio
from gbst_core.portfolio.reader import read_like
from gbst_core.utils.cache import cached
from gbst_core.utils.formatting import format_count
from gbst_core.workspace import files
from gbst_core.workspace.portfolios import StoredPortfolio, Upload
from gbst_core.workspace.project import book_of, portfolio_of, project_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

MAX_TRAINING_LOANS = 50_000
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


@dataclass(frozen=True)
class Source:
    """`portfolio` is the id of a newer tape, or None for the held-out loans."""

    portfolio: str | None = None
    keep_training: bool = False


HELD_OUT = Source()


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
    if (trained := len(run.split().train)) > MAX_TRAINING_LOANS:
        notes.append(
            f"Figures of the training loans use a random {MAX_TRAINING_LOANS:,} of {trained:,}."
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


@cached(maxsize=1)
def _training(run: Run, name: str) -> Sample:
    book, split = book_of(run), run.split()
    chosen = np.arange(len(split.train))
    if len(chosen) > MAX_TRAINING_LOANS:
        random = np.random.default_rng(run.plan.seed)
        chosen = np.sort(random.choice(chosen, MAX_TRAINING_LOANS, replace=False))
    sample = Sample.of(run.load_model(name), book, split.train[chosen])
    return replace(sample, outcomes=as_outcomes(split.training_outcomes(book))[chosen])


def _path(run: Run, what: str, *key: Any) -> Path:
    digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]
    return run.folder / "validation" / f"{what}-{digest}.json"


def _keep(path: Path, record: dict[str, Any]) -> None:
    path.parent.mkdir(exist_ok=True)
    files.write_record(path, record)


@dataclass(frozen=True, eq=False)
class Loans:
    book: Portfolio
    rows: np.ndarray
    name: str
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def other_tapes(run: Run) -> list[StoredPortfolio]:
    """The project's portfolios that come from another file, newest first."""
    own = portfolio_of(run).upload_id
    return [stored for stored in project_of(run).portfolios() if stored.upload_id != own]


def add_tape(run: Run, upload: Upload) -> StoredPortfolio:
    """Read an upload with the run's mapping, and keep it as a portfolio of the project."""
    own = portfolio_of(run)
    if upload.id == own.upload_id:
        raise InputError("The model was trained on this very file. Choose the held-out loans.")
    trained = own.mapping.replace(as_of=None)  # a later tape has its own date
    try:
        book = read_like(trained, lambda mapping: read_portfolio(upload.path, mapping))
    except InputError as error:
        raise InputError(
            f"'{upload.name}' does not fit the model's mapping. {error} You can also map it "
            "on the Portfolio page, and then choose it here."
        ) from None
    return project_of(run).add_portfolio(upload, book)


@cached(maxsize=3)
def loans_of(run: Run, name: str, source: Source) -> Loans:
    own, split = book_of(run), run.split()
    if source.portfolio is None:
        return Loans(own, split.test, "the held-out loans")
    stored, model = _stored(run, source.portfolio), run.load_model(name)
    book = _with_features(run, model, stored)
    if book.outcomes is not None and (book.mapping.shape == "flag") != (
        own.mapping.shape == "flag"
    ):
        raise InputError(
            f"Only one of '{stored.name}' and the training file says when loans defaulted, so "
            "their default rates cover different periods. Map both in the same way."
        )
    warnings, notes = list(book.warnings), []
    if book.mapping.id and own.mapping.id:
        keys, own_keys, how = book.ids, own.ids, "by id"
    else:
        keys, own_keys, how = _fingerprints(model, book), _fingerprints(model, own), "by features"
    trained = keys.isin(own_keys.iloc[split.train]).to_numpy()
    kept, seen = np.ones(len(book), bool), format_count(int(trained.sum()), "loan")
    if how != "by id":
        warnings.append(
            "Without an id in both files, training loans cannot be left out. A training loan has "
            f"the same features as {seen} of this tape; any true repeat flatters the model."
        )
    elif trained.any() and source.keep_training:
        warnings.append(f"The tape has {seen} with a training loan's id, which flatters the model.")
    elif trained.all():
        raise InputError(
            f"Every loan of '{stored.name}' has the id of a training loan. Use a tape with new "
            "loans, or keep them if the ids were only used again."
        )
    elif trained.any():
        kept = ~trained
        notes.append(f"Left out: {seen} with the id of a training loan.")
    theirs, ours = book.mapping.statuses, own.mapping.statuses
    if differing := [value for value in theirs if ours.get(value, theirs[value]) != theirs[value]]:
        warnings.append(f"The status '{differing[0]}' means something else than in training.")
    rows, label = np.flatnonzero(kept), f"'{stored.name}'"
    notes += model.input_notes(book.features.iloc[rows])
    return Loans(book, rows, label, tuple(warnings), tuple(notes))


def source_record(run: Run, source: Source) -> dict[str, Any]:
    """With the file's id: a portfolio's does not outlast a new mapping or an import."""
    upload = _stored(run, source.portfolio).upload_id if source.portfolio else None
    return asdict(source) | {"upload": upload}


def find_source(run: Run, record: dict[str, Any]) -> Source | None:
    """What `source_record` stood for, or the newest reading of its file. None once that is gone."""
    source = Source(record["portfolio"], record["keep_training"])
    if source.portfolio is None or project_of(run).portfolio(source.portfolio):
        return source
    readings = (each for each in other_tapes(run) if each.upload_id == record.get("upload"))
    return next((replace(source, portfolio=each.id) for each in readings), None)


def shared_loans(run: Run, name: str, source: Source, other: Source) -> int:
    """How many loans of `source` are in `other`: by id, or without ids by their features."""
    first, second = loans_of(run, name, source), loans_of(run, name, other)
    if first.book.mapping.id and second.book.mapping.id:
        keys = [each.book.ids.iloc[each.rows] for each in (first, second)]
    else:
        model = run.load_model(name)
        keys = [_fingerprints(model, each.book).iloc[each.rows] for each in (first, second)]
    return int(keys[0].isin(keys[1]).sum())


def _with_features(run: Run, model: "LifetimeModel", stored: StoredPortfolio) -> Portfolio:
    """A tape's own reading may drop a column of the model, or take it for another kind."""
    book, kinds = stored.load(), book_of(run).mapping.kinds
    names = model.schema_.names
    again = [
        name
        for name in names
        if name not in book.features or book.mapping.kinds.get(name) != kinds.get(name)
    ]
    if not again:
        return book
    scored = read_to_score(model, stored.upload.path, book.mapping.replace(kinds=kinds))
    rows = pd.DataFrame(scored.features[again]).set_axis(pd.Index(scored.ids))
    if not rows.index.is_unique:  # repeats that agree leave no doubt
        rows = rows[~rows.reset_index(allow_duplicates=True).duplicated().to_numpy()]
    if not rows.index.is_unique or not book.ids.isin(rows.index).all():
        raise InputError(
            f"'{stored.name}' was not read with '{again[0]}' as the model needs it, and its ids "
            "repeat. Give each loan one row, or make that column a feature on the Portfolio page."
        )
    found = rows.loc[book.ids.to_numpy()].reset_index(drop=True)
    others = book.features.drop(columns=again, errors="ignore")
    return replace(book, features=pd.concat([others, found], axis=1))


def _fingerprints(model: "LifetimeModel", book: Portfolio) -> pd.Series:
    matrix = pd.DataFrame(model.schema_.transform(book.features))
    return pd.util.hash_pandas_object(matrix, index=False)


def _stored(run: Run, key: str) -> StoredPortfolio:
    if (stored := project_of(run).portfolio(key)) is None:
        raise InputError("That tape is no longer in the project. Upload it again.")
    return stored


STEP = AnalysisStep(
    lambda run: StepStatus("done" if is_stored(run) else "to do"),
    complete=lambda run, _: validate(run),
    fingerprint=lambda run: {"grades": settings_of(run).to_dict(), "validated": is_stored(run)},
    recipe=(
        RecipePart(
            "validation",
            lambda run: settings_of(run).to_dict(),
            Settings.from_dict,
            lambda run, settings, _: save_settings(run, settings),
        ),
    ),
)
