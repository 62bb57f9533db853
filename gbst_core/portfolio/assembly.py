"""The last steps of every reading: a model's features, and the portfolio that holds them."""

import datetime

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.errors import InputError
from gbst_core.portfolio.book import Portfolio
from gbst_core.portfolio.date_text import month_number
from gbst_core.portfolio.features import feature_values
from gbst_core.portfolio.loans import count_outcomes
from gbst_core.portfolio.names import find_column
from gbst_core.portfolio.scratch import in_use, spill
from gbst_core.portfolio.statuses import status_table
from gbst_core.portfolio.tape import Tape
from gbst_core.words import counted, listed


def feature_columns(tape: Tape, features: list[str]) -> dict[str, str]:
    found = {name: find_column(name, tape.columns) for name in features}
    if missing := [name for name, column in found.items() if column is None]:
        names = listed((f"'{name}'" for name in missing), most=10)
        raise InputError(
            f"The file lacks {counted(len(missing), 'column')} that the model needs: {names}. "
            "Add them; blank cells are allowed."
        )
    return {name: str(column) for name, column in found.items()}


def known_features(
    tape: Tape, columns: dict[str, str], positions: np.ndarray, origination: np.ndarray | None
) -> pd.DataFrame:
    """`columns`, from `feature_columns`, each as the kind that it had in training."""
    kinds = {name: tape.mapping.kinds.get(name) or tape.kind(at) for name, at in columns.items()}
    start = _scoring_start(tape, origination, positions) if "date" in kinds.values() else None
    values = {
        name: spill(feature_values(tape, column, kinds[name], positions, start))
        for name, column in columns.items()
    }
    return pd.DataFrame(values, index=pd.RangeIndex(len(positions)), copy=not in_use())


def _scoring_start(tape: Tape, origination: np.ndarray | None, positions: np.ndarray) -> np.ndarray:
    start = np.full(len(positions), np.nan)
    if origination is not None:
        start = month_number(origination)[positions]
    if undated := int(np.isnan(start).sum()):
        today = datetime.date.today()
        tape.log.warn(
            f"For {counted(undated, 'loan')} with no origination date, the months since earlier "
            f"dates were counted to today, {today}."
        )
        start[np.isnan(start)] = month_number(np.array([today], dtype="datetime64[D]"))[0]
    return spill(start)


def _ids(tape: Tape, positions: np.ndarray) -> pd.Series:
    if name := tape.mapping.id:
        ids = tape[name].values.take(tape[name].codes[positions])
    else:
        ids = pa.array(positions + 1).cast(pa.string())
    if in_use():  # as Python's strings they would take 60 bytes each
        return pd.Series(pd.arrays.ArrowExtensionArray(spill(ids)), name="id")
    return pd.Series(ids.to_numpy(zero_copy_only=False), name="id", dtype=object)


def make_portfolio(
    tape: Tape,
    positions: np.ndarray,
    features: pd.DataFrame,
    outcomes: pd.DataFrame | None,
    origination: np.ndarray | None,
    terms: np.ndarray | None,
    excluded: dict[str, str],
) -> Portfolio:
    mapping, log = tape.mapping, tape.log
    at = np.array([position for position, _ in log.problems], dtype=int)
    problems = pd.DataFrame(
        {
            "row": tape.rows[at],
            "id": _ids(tape, at).astype(object),
            "problem": [problem for _, problem in log.problems],
        }
    )
    statuses = status_table(tape, mapping, positions)
    return Portfolio(
        features=features,
        outcomes=outcomes,
        mapping=mapping,
        ids=_ids(tape, positions),
        origination=None
        if origination is None
        else pd.Series(spill(origination[positions].astype("datetime64[ns]")), name="origination"),
        term=None if terms is None else pd.Series(spill(terms[positions]), name="term"),
        excluded=excluded,
        counts=count_outcomes(outcomes, len(positions)),
        statuses=statuses,
        columns=list(tape.columns),
        notes=log.notes,
        warnings=log.warnings,
        reading=log.reading,
        problems=problems.sort_values("row", ignore_index=True),
    )
