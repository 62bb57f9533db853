"""Which columns are features, and their values, which are the same in training and in scoring."""

import datetime
from collections.abc import Iterable

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.dates import month_number, month_of
from gbst_core.portfolio.columns.names import (
    find_column,
    meanings_of,
    names_an_id,
    names_the_vintage,
)
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.files.out_of_core import in_use, spill
from gbst_core.portfolio.leakage import (
    AFTER_ITS_ROW,
    KNOWN_LATER,
    Hindsight,
)
from gbst_core.portfolio.mapping import ROLES, SPELLINGS, MappingError
from gbst_core.utils.formatting import format_count, format_list


def choose_features(
    tape: Tape,
    positions: np.ndarray,
    start: np.ndarray | None,
    hindsight: Hindsight,
    derived: pd.DataFrame | None = None,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the features of the rows at `positions`, and the reason against each other column.

    `start` is each row's month of origination, as `month_number` counts it. The tape's mapping
    gains the features' kinds and the file's spellings, so that scoring reads them alike.
    `derived` has further features, each of which replaces a column of its name.
    """
    mapping = tape.mapping
    extra = {} if derived is None else dict(derived.items())
    include, exclude = (_listed_columns(tape, key, extra) for key in ("include", "exclude"))
    roles = {name: role for role, name in mapping.roles.items() if role != "term"}
    features, kinds, excluded = {}, {}, {}
    for name in (name for name in tape.columns if name not in extra):
        wanted = name in include
        if name in exclude:
            reason: str | None = "Left out by the mapping."
        elif name in roles:
            reason = f"Used as the {ROLES[roles[name]].lower()}."
        else:
            reason = None if name == mapping.term else hindsight.by_name(name)
            reason = reason or _reason_unusable(tape, name, len(positions), start)
            reason = reason or hindsight.by_cells(name)
        if reason is None or wanted:
            kind = tape.kind(name)
            values = read_feature(tape, name, kind, positions, start)
            reason = reason or _reason_uninformative(name, kind, values)
            if reason is None and name != mapping.term:
                reason = hindsight.by_values(name, values)
        if reason is None or wanted:
            features[name], kinds[name] = values, kind
            _report_kept(tape, name, kind, reason)
        else:
            excluded[name] = reason
        if name not in roles:
            tape.forget(name)
    features |= {name: values for name, values in extra.items() if name not in exclude}
    excluded |= {name: "Left out by the mapping." for name in extra if name in exclude}
    seen = {key: tape.log.reading[key] for key in SPELLINGS if key in tape.log.reading}
    tape.mapping = mapping.replace(kinds=mapping.kinds | kinds, last_seen=mapping.last_seen | seen)
    return pd.DataFrame(features, index=pd.RangeIndex(len(positions)), copy=False), excluded


def narrow_features(
    tape: Tape, features: pd.DataFrame, excluded: dict[str, str], kept: np.ndarray
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the features of the `kept` loans, and `excluded` plus those that do not vary there."""
    include = _listed_columns(tape, "include", features)
    narrowed, excluded = {}, dict(excluded)
    for name in features:
        values = features[name][kept].reset_index(drop=True)
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.cat.remove_unused_categories()
        if name in include or values.nunique(dropna=False) > 1:
            narrowed[name] = values
        else:
            excluded[name] = "The same for every loan in the sub-portfolio."
    return pd.DataFrame(narrowed, index=pd.RangeIndex(int(kept.sum())), copy=False), excluded


def locate_features(tape: Tape, features: list[str]) -> dict[str, str]:
    """Return the tape's column for each of a model's features. A missing one is an error."""
    columns = {name: find_column(name, tape.columns) for name in features}
    if missing := [name for name, column in columns.items() if column is None]:
        names = format_list((f"'{name}'" for name in missing), most=10)
        raise InputError(
            f"The file lacks {format_count(len(missing), 'column')} that the model needs: {names}. "
            "Add them; blank cells are allowed."
        )
    return {name: str(column) for name, column in columns.items()}


def read_model_features(
    tape: Tape, columns: dict[str, str], positions: np.ndarray, origination: np.ndarray | None
) -> pd.DataFrame:
    """Read the `columns` from `locate_features`, each as the kind that it had in training."""
    kinds = {name: tape.mapping.kinds.get(name) or tape.kind(columns[name]) for name in columns}
    start = _origination_months(tape, origination, positions) if "date" in kinds.values() else None
    values = {
        name: spill(read_feature(tape, column, kinds[name], positions, start))
        for name, column in columns.items()
    }
    return pd.DataFrame(values, index=pd.RangeIndex(len(positions)), copy=not in_use())


def read_feature(
    tape: Tape, name: str, kind: str, positions: np.ndarray, start: np.ndarray | None
) -> pd.Series:
    """Read one column for the loans at `positions`.

    A date becomes the number of months before `start`, each loan's month of origination.
    """
    if kind == "text":
        return pd.Series(tape.text(name)[positions].remove_unused_categories())
    if kind == "number":
        if tape[name].mixes_units:
            raise MappingError(
                f"Column '{name}' mixes units of time, such as months and years, so it cannot be "
                "read as one number. Write it in one unit, or read it as text.",
                "kinds",
            )
        return pd.Series(tape.numbers(name)[positions])
    if start is None:
        raise MappingError(
            f"'{name}' is a date, which is used as months before origination, but the file has no "
            "origination date. Choose one in the mapping, or leave this column out.",
            "origination",
        )
    months = start - month_number(tape.dates(name))[positions]
    if tape[name].has_date_text:
        # Jan-25 as a date of birth, on a loan of 2007, is 1925.
        months = np.where(
            tape[name].short_years[positions] & (months < -120), months + 1200, months
        )
    return pd.Series(months)


def _listed_columns(tape: Tape, setting: str, derived: Iterable[str]) -> set[str]:
    """Return the columns that the mapping lists under `include` or under `exclude`."""
    known = dict.fromkeys([*tape.columns, *derived])
    columns = {name: find_column(name, known) for name in getattr(tape.mapping, setting)}
    for name, column in columns.items():
        if column is None:
            tape.log.warn(f"The mapping says to {setting} '{name}', which is not in the file.")
    return {column for column in columns.values() if column}


def _report_kept(tape: Tape, name: str, kind: str, reason: str | None) -> None:
    if kind == "date":
        start = "the report date" if tape.mapping.behavioural else "origination"
        tape.log.note(f"The dates in '{name}' are used as months before {start}.")
    if reason and reason.startswith((KNOWN_LATER, AFTER_ITS_ROW, "Used as")):
        tape.log.warn(f"'{name}' is a feature only because the mapping includes it. {reason}")


def _reason_unusable(tape: Tape, name: str, loans: int, start: np.ndarray | None) -> str | None:
    """Return a reason against a column, if there is one that needs no parsed values.

    Parsing could ask the analyst a question about a column that is then not used.
    """
    column = tape[name]
    if column.distinct == 0 and (tape.kind(name) != "text" or len(column.values) == 1):
        return "Empty."
    if names_the_vintage(name) and (
        tape.kind(name) != "number" or _are_years(column.rough_numbers)
    ):
        return "The time of origination, which new loans will not share."
    if names_an_id(name) and column.distinct > min(50, 0.9 * loans - 1):
        return "An identifier."
    if tape.kind(name) == "date" and start is None:
        return "A date, and the file has no origination date to count months from."
    if tape.kind(name) != "text":
        return None
    if column.distinct >= max(20, 0.95 * loans):
        return "An identifier or free text: nearly every loan has its own value."
    filled = int(column.counts[~column.no_value].sum())
    if column.distinct > max(60, 0.3 * filled) or column.distinct > max(1000, 0.05 * filled):
        return f"Free text, or too many different values ({column.distinct:,}) to learn from."
    return None


def _are_years(numbers: np.ndarray) -> bool:
    return bool(((numbers >= 1950) & (numbers <= 2100) | np.isnan(numbers)).all())


def _reason_uninformative(name: str, kind: str, values: pd.Series) -> str | None:
    """Return the reason against a column that its parsed values give, if there is one."""
    known = values.dropna()
    if known.empty:
        return "Empty."
    if kind == "date":
        if (known < 0).sum() > 0.01 * len(known) + (len(known) > 20):
            return f"{KNOWN_LATER}: {(known < 0).mean():.0%} of its dates are in a later month."
        if (known <= 1).mean() >= 0.95:
            return "The time of origination, which new loans will not share."
    # One value beside blanks is a flag, unless the blanks are only a few gaps.
    if (known == known.iloc[0]).all() and len(known) >= 0.95 * len(values):
        return "The same for every loan."
    if kind == "number" and len(known) >= 50 and "amount" not in meanings_of(name):
        steps = np.diff(known.to_numpy())
        if (steps == 1).mean() > 0.9:
            return "An identifier: it counts the rows."
    return None


def _origination_months(
    tape: Tape, origination: np.ndarray | None, positions: np.ndarray
) -> np.ndarray:
    """Return each loan's month of origination, taking this month where it has none."""
    start = np.full(len(positions), np.nan)
    if origination is not None:
        start = month_number(origination)[positions]
    if undated := int(np.isnan(start).sum()):
        today = datetime.date.today()
        tape.log.warn(
            f"For {format_count(undated, 'loan')} with no origination date, the months since "
            f"earlier dates were counted to today, {today}."
        )
        start[np.isnan(start)] = month_of(today)
    return spill(start)
