"""A run's validations, each computed once and stored, on held-out loans or a newer tape."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
import pandas as pd

from gbst_core.analysis.profiling.observed_rates import issue_months
from gbst_core.analysis.validation.grades import Scale, grading_month
from gbst_core.analysis.validation.recent_months import RecentMonths, recent_months
from gbst_core.analysis.validation.sample import ValidationSample
from gbst_core.analysis.validation.settings import ValidationSettings
from gbst_core.analysis.validation.validate import Validation, validate_sample
from gbst_core.comparison.own_dates import unknown_economy
from gbst_core.comparison.split import TRUE_PATH
from gbst_core.errors import InputError
from gbst_core.models.economy import FilePath, on_path
from gbst_core.models.reading import read_to_score
from gbst_core.outcomes import as_outcomes
from gbst_core.portfolio import Portfolio, read_portfolio
from gbst_core.portfolio.opening import read_as_trained
from gbst_core.utils.cache import cached
from gbst_core.utils.formatting import format_count
from gbst_core.utils.records import to_record
from gbst_core.workspace import files, macro_files
from gbst_core.workspace.portfolios import StoredPortfolio, Upload
from gbst_core.workspace.project import book_of, portfolio_of, project_of
from gbst_core.workspace.runs import Run
from gbst_core.workspace.steps import AnalysisStep, RecipePart, StepStatus

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

MAX_TRAINING_LOANS = 50_000
_FITTED_ON = "recalibrated_on"  # in a model's metadata: the tapes whose outcomes it was fitted to


@dataclass(frozen=True)
class ValidationSource:
    """The choice of loans to validate on.

    Parameters
    ----------
    portfolio : str, optional
        The id of a newer tape in the run's project. None is the run's held-out loans.
    keep_training : bool
        Whether to keep the tape's loans that have the id of a training loan.
    """

    portfolio: str | None = None
    keep_training: bool = False


HELD_OUT = ValidationSource()


@dataclass(frozen=True, eq=False)
class ValidationLoans:
    """The `rows` of a book that a source stands for, and what must be said about them."""

    book: Portfolio
    rows: np.ndarray
    name: str = ""
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    known: pd.DataFrame | None = None  # the rows' outcomes, where less was known than the book has


def validate(run: Run, name: str | None = None, source: ValidationSource = HELD_OUT) -> Validation:
    """Test a model's calibration, discrimination and stability on loans it did not learn from.

    The figures are computed once, and then read from the run's folder. The grades and the
    thresholds are those saved with the run.

    Parameters
    ----------
    run : Run
        A run with at least one trained model.
    name : str, optional
        The model. By default it is the champion.
    source : ValidationSource, optional
        The loans. By default they are the run's held-out loans.

    Returns
    -------
    Validation
        The tables, with a traffic light for each check in `lights` and their count in `summary`.

    Examples
    --------
    >>> from gbst_core.comparison.plan import Plan
    >>> from gbst_core.report.standard_analysis import TRAINING, train
    >>> from gbst_core.workspace import open_project
    >>> project = open_project()
    >>> upload = project.add_upload("loans.csv", Path("data_samples/simulated_durations.csv"))
    >>> run = TRAINING.load(TRAINING.add(project.read(upload), Plan(12, {"cox": {}})))
    >>> train(run)
    >>> validation = validate(run)
    >>> validation.months, len(validation.grades), validation.lights[0].title
    ([12], 10, 'Jeffreys test by grade')
    >>> recalibrated = recalibrate(run, "cox", month=12, rate=0.04)
    >>> validate(run, recalibrated).fit["predicted"].round(4).tolist()
    [0.04]
    """
    name = name or run.champion()
    if validation := stored(run, name, source):
        return validation
    settings, loans = settings_of(run), loans_of(run, name, source)
    warnings, notes, row = list(loans.warnings), list(loans.notes), loans.book.row_name
    for record in run.load_model(name).metadata_.get(_FITTED_ON, []):
        fitted_on = _find_source(run, record)
        if fitted_on and (shared := _count_shared(run, name, source, fitted_on)):
            warnings.append(
                f"The model was recalibrated to the outcomes of {shared:,} of these {row}s, so its "
                f"level fits them by construction. Only other {row}s can validate it."
            )
    if (n_trained := len(run.split().train)) > MAX_TRAINING_LOANS:
        notes.append(
            f"Figures of the training {row}s use a random {MAX_TRAINING_LOANS:,} of {n_trained:,}."
        )
    is_newer = source.portfolio is not None
    if not is_newer:
        notes.append(
            "The AUC at development is that of the training loans. A flexible model fits those "
            "better than any others, so a fall may be overfitting, not a change in the loans."
        )
    sample, model = _sample(run, name, source), _on_true_path(run, name, source)
    warnings += unknown_economy(model, sample.start, sample.outcomes)
    if model.economy_ and model.economy_.effects and sample.start is not None:
        notes.append(f"{TRUE_PATH} Grades and the PD's stability therefore move with the economy.")
    validation = validate_sample(
        sample,
        _training_sample(run, name),
        scale_of(run, name),
        settings,
        f"{run.result(name).label} on {loans.name}: {len(loans.rows):,} {row}s.",
        _sample(run, name, HELD_OUT) if is_newer else None,
        dict.fromkeys(warnings),
        notes,
        _recent_months(run, source.portfolio),
    )
    _store(_result_path(run, name, source, settings), validation.to_dict())
    return validation


def recalibrate(
    run: Run, name: str, month: int, source: ValidationSource = HELD_OUT, rate: float | None = None
) -> str:
    """Correct the level of a model's PDs, and store the result as a further model of the run.

    Every loan's monthly odds of default are multiplied by one factor. The champion stays as it
    is. `validate` has an example.

    Parameters
    ----------
    run : Run
        The run that holds the model.
    name : str
        The model to start from.
    month : int
        The month on book or ahead, from 1 to the horizon, by which the PD is to meet the target.
    source : ValidationSource, optional
        The loans. By default they are the run's held-out loans.
    rate : float, optional
        A long-run default rate, as a fraction, that is to be the loans' mean PD (through the
        cycle, for a model that follows the economy). By default the target is the number of
        defaults that these loans had.

    Returns
    -------
    str
        The new model's name in the run.

    Raises
    ------
    InputError
        If the loans have no defaults to fit to, or no factor reaches the target.
    """
    from gbst_core.analysis.validation import recalibration  # it loads numba

    model, loans = run.load_model(name), loans_of(run, name, source)
    sample, notes = _sample(run, name, source), []
    by = "" if model.horizon_ == 1 else f" by month {month}"
    if rate is None:
        lived = _on_true_path(run, name, source)
        new = recalibration.to_outcomes(lived, sample, month).following(model.economy_)
        notes += unknown_economy(lived, sample.start, sample.outcomes)
        target = f"the defaults{by} of {loans.name}"
        earlier = model.metadata_.get(_FITTED_ON, [])
        new.metadata_[_FITTED_ON] = [*earlier, _source_record(run, source)]
        if shared := _count_shared(run, name, HELD_OUT, source):
            notes.append(
                f"Its level was fitted on {shared:,} of the {len(run.split().test):,} held-out "
                f"{loans.book.row_name}s on which it is scored, which flatters its calibration and "
                "Brier score."
            )
    else:
        new = recalibration.to_rate(model, sample, month, rate)
        target = f"a mean PD of {100 * rate:g}%{by} on {loans.name}"
        if model.economy_ and model.economy_.effects:
            target += ", through the cycle"
    factor = np.exp(new.shift_ - getattr(model, "shift_", 0.0))
    notes.insert(
        0, f"Recalibrated to {target}: the odds of default are multiplied by {factor:.3g}."
    )
    label = run.result(name).label.partition(", recalibrated")[0]
    return run.adopt(new, f"{label}, recalibrated", notes, "Recalibrated a model")


def stored(
    run: Run, name: str | None = None, source: ValidationSource = HELD_OUT
) -> Validation | None:
    """Return what `validate` would give, if it has been computed for the present grades."""
    settings = settings_of(run)
    record = files.read_optional(_result_path(run, name or run.champion(), source, settings))
    if not record:
        return None
    validation = Validation.from_dict(record, settings)
    if "calendar" in record:
        return validation
    return replace(validation, calendar=_recent_months(run, source.portfolio))


def settings_of(run: Run) -> ValidationSettings:
    return ValidationSettings.from_dict(files.read_optional(run.folder / "validation.json") or {})


def save_settings(run: Run, settings: ValidationSettings) -> None:
    files.write_record(run.folder / "validation.json", settings.to_dict())


def scale_of(run: Run, name: str) -> Scale:
    """Return the analyst's master scale, or else quantiles of the PD on the training loans."""
    settings = settings_of(run)
    if settings.master:
        return settings.master
    path = _path(run, "scale", name, settings.grades)
    if record := files.read_optional(path):
        return Scale.from_dict(record)
    month = grading_month(run.plan.horizon)
    training = _training_sample(run, name)
    scale = Scale.quantiles(training.curves[:, month - 1], settings.grades, month, training.weight)
    _store(path, scale.to_dict())
    return scale


def other_tapes(run: Run) -> list[StoredPortfolio]:
    """List the project's portfolios that come from another file, newest first."""
    own_upload = portfolio_of(run).upload_id
    return [tape for tape in project_of(run).portfolios() if tape.upload_id != own_upload]


def add_tape(run: Run, upload: Upload) -> StoredPortfolio:
    """Read an upload with the run's mapping, and keep it as a portfolio of the project."""
    training = portfolio_of(run)
    if upload.id == training.upload_id:
        raise InputError("The model was trained on this very file. Choose the held-out loans.")
    trained = training.mapping.replace(as_of=None)  # a later tape has its own date
    try:
        book = read_as_trained(trained, lambda mapping: read_portfolio(upload.path, mapping))
    except InputError as error:
        raise InputError(
            f"'{upload.name}' does not fit the model's mapping. {error} You can also map it "
            "on the Portfolio page, and then choose it here."
        ) from None
    return project_of(run).add_portfolio(upload, book)


def upload_tape(run: Run, name: str, content: BinaryIO) -> StoredPortfolio:
    """Upload a file and add it as a tape. One that does not fit is not left in the project."""
    project = project_of(run)
    earlier = project.uploads()
    upload = project.add_upload(name, content)
    try:
        return add_tape(run, upload)
    except InputError:
        if upload not in earlier:
            project.remove_upload(upload)
        raise


@cached(maxsize=3)
def loans_of(run: Run, name: str, source: ValidationSource) -> ValidationLoans:
    """Return the held-out loans, or a newer tape without the loans that the model learned from."""
    training, split = book_of(run), run.split()
    if source.portfolio is None:
        return ValidationLoans(training, split.test, f"the held-out {training.row_name}s")
    tape, model = _tape(run, source.portfolio), run.load_model(name)
    if tape.mapping.behavioural != training.mapping.behavioural:
        raise InputError(
            f"Only one of '{tape.name}' and the training file was read as a history of snapshots, "
            "so their months count from different dates. Read both in the same way."
        )
    book = _with_features(run, model, tape)
    is_flag, was_flag = book.mapping.shape == "flag", training.mapping.shape == "flag"
    if book.outcomes is not None and is_flag != was_flag:
        raise InputError(
            f"Only one of '{tape.name}' and the training file says when loans defaulted, so "
            "their default rates cover different periods. Map both in the same way."
        )
    warnings, notes = list(book.warnings), []
    whole_tape = ValidationLoans(book, np.arange(len(book)))
    trained = _is_among(
        model,
        whole_tape,
        ValidationLoans(training, split.train, known=split.training_outcomes(training)),
    )
    kept, repeats = np.ones(len(book), bool), format_count(int(trained.sum()), book.row_name)
    if not (book.mapping.id and training.mapping.id):
        warnings.append(
            "Without an id in both files, training loans cannot be left out. A training loan has "
            f"the same features as {repeats} of this tape; any true repeat flatters the model."
        )
    elif trained.any() and source.keep_training:
        warnings.append(
            f"The tape has {repeats} with a training loan's id, which flatters the model."
        )
    elif book.mapping.behavioural and trained.any():
        if not ((kept := ~trained) & as_outcomes(book.outcomes).seen).any():
            raise InputError(
                f"Training saw what followed every snapshot of '{tape.name}'. Use a history with "
                "later report dates or new loans, or keep them if the ids were only used again."
            )
        notes.append(f"Left out: {repeats} whose loan training saw in the months that follow.")
    elif trained.all():
        raise InputError(
            f"Every loan of '{tape.name}' has the id of a training loan. Use a tape with new "
            "loans, or keep them if the ids were only used again."
        )
    elif trained.any():
        kept = ~trained
        notes.append(f"Left out: {repeats} with the id of a training loan.")
    statuses, in_training = book.mapping.statuses, training.mapping.statuses
    differing = [status for status, now in statuses.items() if in_training.get(status, now) != now]
    if differing:
        warnings.append(f"The status '{differing[0]}' means something else than in training.")
    rows, label = np.flatnonzero(kept), f"'{tape.name}'"
    notes += model.input_notes(book.features.iloc[rows])
    return ValidationLoans(book, rows, label, tuple(warnings), tuple(notes))


def _is_stored(run: Run) -> bool:
    """Tell whether the champion's validation is stored, without reading it."""
    return _result_path(run, run.champion(), HELD_OUT, settings_of(run)).exists()


def _sample(run: Run, name: str, source: ValidationSource) -> ValidationSample:
    loans = loans_of(run, name, source)
    cif = run.result(name).cif if source.portfolio is None else None
    return ValidationSample.of(_on_true_path(run, name, source), loans.book, loans.rows, cif)


def _on_true_path(run: Run, name: str, source: ValidationSource) -> "LifetimeModel":
    """Return the model with the economy that followed its training, where a macro file has it."""
    model = run.load_model(name)
    for stored_macro in _later_macros(run, source) if model.economy_ else ():
        with suppress(InputError):  # it ends too soon, or has other series: validating warns
            return model.following(on_path(model.economy_, FilePath(stored_macro.macro)))
    return model


def _later_macros(run: Run, source: ValidationSource) -> list[macro_files.MacroFiles]:
    """List the macro files of a newer tape, and then those of the training file."""
    if not (tape := project_of(run).portfolio(source.portfolio)):
        return []
    return list(filter(None, map(macro_files.load, (tape, portfolio_of(run)))))


@cached(maxsize=3)
def _recent_months(run: Run, portfolio: str | None) -> RecentMonths:
    return recent_months(book_of(run) if portfolio is None else _tape(run, portfolio).load())


def _result_path(
    run: Run, name: str, source: ValidationSource, settings: ValidationSettings
) -> Path:
    grades = settings.master.to_dict() if settings.master else settings.grades
    macros = (later.added for later in _later_macros(run, source))
    return _path(run, "result", name, vars(source), grades, *macros)


@cached(maxsize=1)
def _training_sample(run: Run, name: str) -> ValidationSample:
    """Return the observed training loans, or a fixed sample, with their outcomes at training."""
    book, split = book_of(run), run.split()
    # The split's own weights steer the fit. They do not describe the portfolio.
    outcomes = as_outcomes(replace(split, weights=None).training_outcomes(book))
    chosen = np.flatnonzero(outcomes.seen)
    if len(chosen) > MAX_TRAINING_LOANS:
        random = np.random.default_rng(run.plan.seed)
        chosen = np.sort(random.choice(chosen, MAX_TRAINING_LOANS, replace=False))
    sample = ValidationSample.of(run.load_model(name), book, split.train[chosen])
    return replace(sample, outcomes=outcomes[chosen])


def _path(run: Run, prefix: str, *key: Any) -> Path:
    """Name a file after everything that its content depends on."""
    digest = hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]
    return run.folder / "validation" / f"{prefix}-{digest}.json"


def _store(path: Path, record: dict[str, Any]) -> None:
    path.parent.mkdir(exist_ok=True)
    files.write_record(path, record)


def _source_record(run: Run, source: ValidationSource) -> dict[str, Any]:
    """Record the file's id too: a portfolio's id does not outlast a new mapping or an import."""
    upload = _tape(run, source.portfolio).upload_id if source.portfolio else None
    return to_record(source, upload=upload)


def _find_source(run: Run, record: dict[str, Any]) -> ValidationSource | None:
    """Return the stored source, or the newest reading of its file, or None if that is gone."""
    source = ValidationSource(record["portfolio"], record["keep_training"])
    if source.portfolio is None or project_of(run).portfolio(source.portfolio):
        return source
    readings = (tape for tape in other_tapes(run) if tape.upload_id == record.get("upload"))
    return next((replace(source, portfolio=tape.id) for tape in readings), None)


def _count_shared(run: Run, name: str, source: ValidationSource, other: ValidationSource) -> int:
    """Count the loans of `source` that are also in `other`."""
    loans, others = loans_of(run, name, source), loans_of(run, name, other)
    return int(_is_among(run.load_model(name), loans, others).sum())


def _is_among(
    model: "LifetimeModel", loans: ValidationLoans, others: ValidationLoans
) -> np.ndarray:
    """Return which loans are among the others: by id, or without ids by their features.

    A dated snapshot is among them only if the others follow its loan in some of the same months.
    """
    if loans.book.mapping.behavioural and not any(
        side.book.origination is None for side in (loans, others)
    ):
        own = _months_followed(loans)
        theirs = _months_followed(others).groupby(level=0).agg({"first": "min", "last": "max"})
        theirs = theirs.reindex(own.index)
        return ((own["first"] <= theirs["last"]) & (theirs["first"] <= own["last"])).to_numpy()
    by_id = loans.book.mapping.id and others.book.mapping.id
    keys, other_keys = (
        (side.book.ids if by_id else _fingerprints(model, side.book)).iloc[side.rows]
        for side in (loans, others)
    )
    return keys.isin(other_keys).to_numpy()


def _months_followed(snapshots: ValidationLoans) -> pd.DataFrame:
    """Return the `first` and `last` calendar month of each snapshot's outcome, by loan id."""
    book, rows = snapshots.book, snapshots.rows
    known = (
        as_outcomes(book.outcomes)[rows]
        if snapshots.known is None
        else as_outcomes(snapshots.known)
    )
    month = issue_months(book)[rows]
    return pd.DataFrame({"first": month + 1, "last": month + known.duration}, book.ids.iloc[rows])


def _with_features(run: Run, model: "LifetimeModel", tape: StoredPortfolio) -> Portfolio:
    """Load a tape, reading again each of the model's columns that it dropped or mistook."""
    book, kinds = tape.load(), book_of(run).mapping.kinds
    names = model.schema_.names
    misread = [
        name
        for name in names
        if name not in book.features or book.mapping.kinds.get(name) != kinds.get(name)
    ]
    if not misread:
        return book
    if book.mapping.behavioural:
        return _read_history_again(tape, book, misread, kinds)
    scored = read_to_score(model, tape.upload.path, book.mapping.replace(kinds=kinds))
    rows = pd.DataFrame(scored.features[misread]).set_axis(pd.Index(scored.ids))
    if not rows.index.is_unique:  # repeats that agree leave no doubt
        rows = rows[~rows.reset_index(allow_duplicates=True).duplicated().to_numpy()]
    if not rows.index.is_unique or not book.ids.isin(rows.index).all():
        raise InputError(
            f"'{tape.name}' was not read with '{misread[0]}' as the model needs it, and its ids "
            "repeat. Give each loan one row, or make that column a feature on the Portfolio page."
        )
    reread = rows.loc[book.ids.to_numpy()].reset_index(drop=True)
    others = book.features.drop(columns=misread, errors="ignore")
    return replace(book, features=pd.concat([others, reread], axis=1))


def _read_history_again(
    tape: StoredPortfolio, book: Portfolio, wanted: list[str], kinds: Mapping[str, str]
) -> Portfolio:
    """Read every snapshot again. Reading to score would give each loan only its latest values."""
    include = (*book.mapping.include, *(name for name in wanted if name in book.columns))
    exclude = tuple(name for name in book.mapping.exclude if name not in wanted)
    mapping = book.mapping.replace(kinds=kinds, include=include, exclude=exclude)
    again = read_portfolio(tape.upload.path, mapping)
    if lacking := [name for name in wanted if name not in again.features]:
        raise InputError(
            f"'{tape.name}' gives no '{lacking[0]}', which the model needs. Use a history with the "
            "training file's columns, and enough months of each loan."
        )
    others = book.features.drop(columns=wanted, errors="ignore")
    return replace(again, features=pd.concat([others, again.features[wanted]], axis=1))


def _fingerprints(model: "LifetimeModel", book: Portfolio) -> pd.Series:
    matrix = pd.DataFrame(model.schema_.transform(book.features))
    return pd.util.hash_pandas_object(matrix, index=False)


def _tape(run: Run, key: str) -> StoredPortfolio:
    if (tape := project_of(run).portfolio(key)) is None:
        raise InputError("That tape is no longer in the project. Upload it again.")
    return tape


STEP = AnalysisStep(
    lambda run: StepStatus("done" if _is_stored(run) else "to do"),
    complete=lambda run, _: validate(run),
    fingerprint=lambda run: {"grades": settings_of(run).to_dict(), "validated": _is_stored(run)},
    recipe=(
        RecipePart(
            "validation",
            lambda run: settings_of(run).to_dict(),
            ValidationSettings.from_dict,
            lambda run, settings, _: save_settings(run, settings),
        ),
    ),
)
