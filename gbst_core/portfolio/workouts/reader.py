"""Reading a tape, a history or a file of past losses as a row for each default."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.candidates import find_candidates
from gbst_core.portfolio.columns.names import find_column, meanings_of
from gbst_core.portfolio.columns.roles import guess_roles
from gbst_core.portfolio.columns.servicing import match_name
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.panel import changes_within_loans
from gbst_core.portfolio.features import choose_features, read_feature
from gbst_core.portfolio.files.detect import read_top
from gbst_core.portfolio.files.sources import Paths, list_sources
from gbst_core.portfolio.leakage import Hindsight, later_by_name
from gbst_core.portfolio.mapping import ROLES, SHAPE_ROLES, Mapping, MappingLike, as_mapping
from gbst_core.portfolio.opening import asking, open_history, open_tape, settle_mapping
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.portfolio.workouts.amounts import Amounts
from gbst_core.portfolio.workouts.columns import MEASURES, is_after_default, name_columns
from gbst_core.portfolio.workouts.cures import CURED, LOST, says
from gbst_core.portfolio.workouts.defaults import Defaults, find_defaults, months_between
from gbst_core.portfolio.workouts.finishing import CLOSED, OPEN, find_finished
from gbst_core.portfolio.workouts.parts import account_for_spare_columns
from gbst_core.utils.formatting import format_count, format_list

_LOWEST, _HIGHEST = -1, 3  # an LGD beyond these is a slip, or a share of next to nothing
_GIVEAWAY = 0.98  # a rank correlation with LGD that nothing known beforehand reaches
_AFTER_DEFAULT = "Known only after default."
_COLUMNS = ["id", "default_date", "exposure", "lgd", "finished", "weight", "amount", "age"]
_COLUMNS += ["months_since", "months_taken"]


@dataclass(frozen=True, eq=False)
class Workouts:
    """A file's defaults, and what each has lost so far.

    Attributes
    ----------
    table : DataFrame
        For each default its `id`, `default_date`, `exposure` at default, `lgd` so far, whether its
        workout is `finished`, its sampling `weight`, the `amount` lent, its `age` at default in
        months, the `months_since` default, and the `months_taken` by a finished workout. What is
        not known is blank. It is empty if the file's losses cannot be used, and a warning says why.
    features : DataFrame
        What was known of the same loans before they defaulted.
    columns : dict of str to str
        The file's column for each of the `WORKOUT_ROLES` that was used. Several are joined by +.
    notes : list of str
        Each decision that was made in reading.
    warnings : list of str
        Those of the notes that must be shown prominently.
    source : str
        Which columns LGD came from, as the end of a sentence.

    Examples
    --------
    >>> workouts = read_workouts("data_samples/simulated_live_tape.csv.gz")
    >>> workouts.source
    "'recoveries' against 'exposure_at_default'"
    """

    table: pd.DataFrame
    features: pd.DataFrame
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    source: str = "the file"


def read_workouts(
    path: Paths,
    mapping: MappingLike = None,
    features: Iterable[str] | None = None,
    columns: dict[str, str] | None = None,
    applicants: Paths | None = None,
) -> Workouts | None:
    """Read what a file's defaulted loans owed, recovered and lost.

    Parameters
    ----------
    path : str, Path or a list of them
        A loan tape, a history, or a file of past losses in which every row is a default.
    mapping : Mapping, dict, str or Path, optional
        What the columns mean. What it leaves open is guessed.
    features : iterable of str, optional
        The columns to keep as features, where the file has them. By default they are all that were
        known before the default.
    columns : dict of str to str, optional
        The column for any of the `WORKOUT_ROLES`, or "" for none. The others are guessed.
    applicants : str or Path, optional
        A file with a row for each loan of a history.

    Returns
    -------
    Workouts or None
        None if the file shows no losses.

    Raises
    ------
    InputError
        If the file cannot be read, or the chosen `columns` cannot be used.

    Examples
    --------
    >>> read_workouts("data_samples/simulated_loan_tape.csv.gz").columns["recoveries"]
    'recoveries'
    >>> read_workouts("data_samples/simulated_durations.csv") is None
    True
    """
    mapping, columns = as_mapping(mapping), columns or {}
    if not columns and not _may_show_losses([path, applicants], mapping):
        return None
    if isinstance(path, str | Path) and not (applicants or Path(path).is_dir()):
        with open_tape(path, mapping) as tape:
            return _read(tape, features, columns)
    tape, joined = open_history(path, mapping, applicants)
    if joined:
        joined.add_to(tape, joined.columns)
    with asking(tape):
        return _read(tape, features, columns)


def workouts_of(
    tape: Tape, features: Iterable[str] | None = None, columns: dict[str, str] | None = None
) -> Workouts | None:
    """Do what `read_workouts` does for a tape that is open, and leave its log and mapping alone.

    Parameters
    ----------
    tape : Tape
        With a settled mapping. If its shape is "none", every row is a default.
    features, columns : optional
        As for `read_workouts`.

    Returns
    -------
    Workouts or None
        None if the tape shows no losses.

    Examples
    --------
    >>> with open_tape("data_samples/simulated_live_tape.csv.gz", Mapping()) as tape:
    ...     mapping = settle_mapping(tape)
    ...     workouts_of(tape, ["housing"]).features.columns.tolist()
    ['housing']
    """
    columns, mapping = columns or {}, tape.mapping
    named = name_columns(tape.columns, columns)
    if not named.keys() & MEASURES:
        return None
    if mapping.shape == "none":
        named = {r: names for r, names in _workout_roles(tape).items() if r not in columns} | named
    for role in ("default_date", "last_payment_date"):
        if role not in columns and (name := getattr(mapping, role)) is not None:
            if name:
                named[role] = [name]
            elif mapping.shape == "dates":
                named.pop(role, None)
    if "cured" in named and named["cured"] == named.get("cure_date"):  # "cured" may be either
        del named["cured" if tape.kind(named["cured"][0]) == "date" else "cure_date"]
    theirs, log = tape.log, ReadingLog(reading=dict(tape.log.reading))
    tape.log = log
    try:
        return _workouts(tape, named, columns, features)
    except InputError as error:
        if any(columns.values()):
            raise
        # A guess that fails must not stop the training of a PD model.
        problem = [f"No LGD was taken from the file. {error}"]
        return Workouts(pd.DataFrame(columns=_COLUMNS), pd.DataFrame(), {}, problem, problem)
    finally:
        tape.log, tape.mapping = theirs, mapping


def _may_show_losses(paths: list[Paths | None], mapping: Mapping) -> bool:
    """Return False if the first rows of the files show that no column is named for a loss."""
    with suppress(InputError):
        sources = [s for p in paths if p for s in list_sources(p, unzip=mapping.sheet is None)]
        tops = (read_top(source, mapping, ReadingLog()) for source in sources)
        return any(name_columns(top.columns, {}).keys() & MEASURES for top in tops)
    return True


def _read(tape: Tape, features: Iterable[str] | None, columns: dict[str, str]) -> Workouts | None:
    is_new = tape.mapping.shape is None
    if is_new and _holds_past_losses(tape, columns):
        others = dict.fromkeys(ROLES.keys() - set(SHAPE_ROLES["none"]))
        tape.mapping = guess_roles(tape, tape.mapping.replace(shape="none", **others))
    else:
        settle_mapping(tape)
    workouts = workouts_of(tape, features, columns)
    if workouts and is_new and len(workouts.table):  # nobody has seen how this file was read
        if tape.mapping.shape == "none":
            workouts.notes.insert(0, "The file was read as past losses: its rows are all defaults.")
        workouts.notes.extend(tape.log.warnings)
        workouts.warnings.extend(tape.log.warnings)
    return workouts


def _holds_past_losses(tape: Tape, columns: dict[str, str]) -> bool:
    """Return whether every row is a default, so that a status such as Closed is the workout's."""
    named = name_columns(tape.columns, columns)
    if "default_date" in named:
        is_default = ~np.isnat(tape.dates(named["default_date"][0]))
    elif "default" in meanings_of(owed := named.get("exposure_at_default", [""])[0]):
        is_default = tape[owed].rough_numbers > 0
        # A lender's forecast of the exposure is filled in for every loan too.
        if any(find_candidates(tape, role) for role in ("status", "default_flag")):
            is_default &= "workout_status" in _workout_roles(tape)
    else:
        return False
    if is_default.mean() < 0.95:
        return False
    log, tape.log = tape.log, ReadingLog(reading=dict(tape.log.reading))
    try:
        return guess_roles(tape, tape.mapping).shape != "panel"
    except InputError:
        return True
    finally:
        tape.log = log


def _workout_roles(tape: Tape) -> dict[str, list[str]]:
    """Return the columns that are the workout's only in a file of past losses."""
    names, roles = list(tape.columns), {}
    if status := match_name(names, "(case)?(status|state)"):
        labels = tape[status].labels.to_pandas().str.lower()
        # A write-off does not say that recoveries are over.
        known = labels.str.fullmatch(f"{OPEN.pattern}|{CLOSED.pattern}", na=False)
        known &= ~labels.str.endswith("off", na=False)
        if np.average(known, weights=tape[status].counts) > 0.3:
            roles["workout_status"] = [status]
    if closed := match_name(names, "(closed?|closing|closure)(date|on)"):
        roles["resolution_date"] = [closed]
    return roles


def _workouts(
    tape: Tape, named: dict[str, list[str]], given: dict[str, str], features: Iterable[str] | None
) -> Workouts | None:
    defaults, mapping, log = find_defaults(tape, named), tape.mapping, tape.log
    amounts, rows = Amounts(tape, defaults, named, given), defaults.rows
    if not len(rows) or (measure := amounts.choose_measure()) is None:
        return None
    exposure, owed = amounts.exposure(measure)
    account_for_spare_columns(amounts, measure, exposure)
    lgd = amounts.lgd(measure, exposure)
    if defaults.cured.any():
        for role in (role for role in ("cured", "cure_date") if role in named):
            amounts.use(role)
    weight = tape.numbers(mapping.weight)[rows] if mapping.weight else np.ones(len(rows))
    finished, taken = find_finished(amounts, measure, lgd, weight * (exposure if owed else 1))
    if mapping.id:
        ids = tape[mapping.id].values.take(tape[mapping.id].codes[rows]).to_pylist()
    else:
        ids = [str(row + 1) for row in rows]
    since = months_between(defaults.date, defaults.as_of)
    values = [ids, defaults.date.astype("datetime64[ns]"), exposure, lgd, finished, weight]
    values += [amounts.at_default("amount"), defaults.age, since, taken]
    table = pd.DataFrame(dict(zip(_COLUMNS, values, strict=True)))
    name = amounts.quoted(measure)
    is_share = measure in ("realised_lgd", "recovery_rate")
    source = name + (f"{', weighted by' if is_share else ' against'} {owed}" if owed else "")
    kept = _usable(tape, table, rows, name, owed)
    log.count(
        defaults.cured & ~(exposure > 0) & bool(owed),
        "cured but show no exposure at default. Without them LGD is overstated: fill it in.",
        warn=True,
    )
    taken_names = {name for role, names in named.items() for name in names}
    taken_names -= {name for role in ("amount", "rate") for name in named.get(role, [])}
    known = _read_features(tape, defaults, features, taken_names, table)
    table, known = (part[kept].reset_index(drop=True) for part in (table, known))
    return Workouts(table, known, amounts.used, log.notes, log.warnings, source)


def _usable(tape: Tape, table: pd.DataFrame, rows: np.ndarray, name: str, owed: str) -> np.ndarray:
    """Return which defaults can be used, and count every odd one. Nothing is clipped."""
    lgd, finished = table["lgd"].to_numpy(), table["finished"].to_numpy()
    kept = table["weight"].to_numpy() > 0

    def report(odd: np.ndarray, text: str, warn: bool = True) -> np.ndarray:
        if (odd := odd & kept).any():
            loans = format_count(int(odd.sum()), "default")
            first = tape.row(int(rows[odd][0]))
            (tape.log.warn if warn else tape.log.note)(f"{loans} (first in {first}) {text}")
        return odd

    if owed:
        text = f"had a blank, zero or negative exposure in {owed}: left out."
        kept &= ~report(~(table["exposure"].to_numpy() > 0), text)
    kept &= ~report(np.isnan(lgd) & finished, f"had a blank in {name}: left out, as not known.")
    wild = (lgd < _LOWEST) | (lgd > _HIGHEST)
    gains = finished & kept & (lgd < -0.005)
    if (wild & kept).sum() > max(2, 0.05 * kept.sum()) or gains.sum() > max(2, 0.5 * kept.sum()):
        odd = (wild & kept) | gains
        raise InputError(
            f"{name} gives {format_count(int(odd.sum()), 'default')} an LGD below zero or above "
            f"{_HIGHEST:.0%}, such as {lgd[odd][0]:.0%} in {tape.row(int(rows[odd][0]))}. Check "
            "the columns and their units."
        )
    kept &= ~report(wild, f"had an LGD below {_LOWEST:.0%} or above {_HIGHEST:.0%}: left out.")
    for odd, text in (
        (
            gains,
            "recovered more than the exposure, perhaps interest: kept, as a negative loss.",
        ),
        (
            finished & (lgd > 1.005),
            "lost more than the exposure, perhaps in costs: kept in full.",
        ),
    ):
        report(odd, text, warn=(odd & kept).sum() > 0.02 * kept.sum())
    return np.asarray(kept)


def _read_features(
    tape: Tape,
    defaults: Defaults,
    wanted: Iterable[str] | None,
    taken: set[str],
    table: pd.DataFrame,
) -> pd.DataFrame:
    """Read the columns that mean the same for a loan that has not defaulted."""
    mapping, is_history = tape.mapping, defaults.history is not None
    is_current = is_history and (mapping.behavioural or wanted is None)
    rows = defaults.rows if is_current else defaults.first_rows

    def reason_against(name: str) -> str | None:
        if name in taken or tape.kind(name) == "date":
            return "Not a property of the loan."
        if is_current and changes_within_loans(tape, str(mapping.id), name):
            # Arrears and scores are at their worst by then, but the collateral is what it is.
            return None if "equity" in meanings_of(name) else "Changed by the default itself."
        if wanted is not None:
            return None
        return later_by_name(name) or (_AFTER_DEFAULT if is_after_default(name) else None)

    def gives_the_loss_away(name: str, values: pd.Series) -> str | None:
        if not pd.api.types.is_numeric_dtype(values):
            tells = says(tape, name, rows, f"{CURED}|{LOST}").mean() > 0.1
            return _AFTER_DEFAULT if tells else None
        forms = pd.DataFrame({"plain": values.to_numpy(float), "lgd": table["lgd"]})
        forms["share"] = forms["plain"] / table["exposure"]
        likeness = forms.head(5000).corr("spearman", min_periods=30)["lgd"].drop("lgd").abs()
        return _AFTER_DEFAULT if likeness.max() > _GIVEAWAY else None

    log, tape.log = tape.log, ReadingLog(reading=tape.log.reading)
    try:
        if wanted is None:
            tape.mapping = mapping.replace(include=())
            hindsight = Hindsight(reason_against, gives_the_loss_away)
            known, reasons = choose_features(tape, rows, None, hindsight)
            if later := [f"'{name}'" for name, why in reasons.items() if why == _AFTER_DEFAULT]:
                log.note(f"Known only after default, so no predictor of LGD: {format_list(later)}.")
            return known
        features = {}
        for name in wanted:
            if (column := find_column(name, tape.columns)) and not reason_against(column):
                features[name] = read_feature(tape, column, tape.kind(column), rows, None)
                tape.forget(column)
        return pd.DataFrame(features, index=pd.RangeIndex(len(rows)))
    finally:
        tape.log = log
