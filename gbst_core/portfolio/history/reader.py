"""Reading a file with a row for each loan and report date, and perhaps one of applicants."""

from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.candidates import find_candidates
from gbst_core.portfolio.columns.servicing import choose_servicing_columns
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.statuses import status_table
from gbst_core.portfolio.files.detect import read_table
from gbst_core.portfolio.history.applicants import join_applicants
from gbst_core.portfolio.history.history import History
from gbst_core.portfolio.history.rows import read_rows
from gbst_core.portfolio.mapping import LAYOUT, Mapping, MappingError, MappingLike, as_mapping
from gbst_core.portfolio.opening import open_tape, read_as_trained, settle_mapping
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_count


def read_history(
    path: str | Path, mapping: MappingLike = None, applicants: str | Path | None = None
) -> History:
    """Read a loan history, guessing what the mapping leaves open.

    Parameters
    ----------
    path : str or Path
        A file of any type that `read_portfolio` reads, with a row for each loan and report date, in
        any order.
    mapping : Mapping, dict, str or Path, optional
        What the columns mean, or the JSON file that says so.
    applicants : str or Path, optional
        A file with a row for each loan, which is joined on the loan id. The notes count the rows of
        each file that did not match.

    Returns
    -------
    History
        It gives the snapshots for a behavioural model, and the roll rates.

    Raises
    ------
    MappingError
        If only the analyst can say how to read the file.
    InputError
        If the file cannot be used, as when two rows for one loan and month disagree.

    Examples
    --------
    >>> history = read_history("data_samples/simulated_history.csv.gz")
    >>> book = history.snapshots()
    >>> book.outcomes.columns.tolist()
    ['duration', 'event', 'term', 'entry', 'borrower']
    """
    history = _read(path, as_mapping(mapping), applicants)
    if len(history) == len(history.ids):
        raise MappingError(
            "No loan has a second row, so this file is no history. Give a file with a row for each "
            "loan and month, or several monthly tapes in a zip.",
            "behavioural",
        )
    if not history.counts["defaults"]:
        history._tape.log.warn(
            "The history has no defaults, so no model can be trained on it: no loan reaches "
            f"{history.mapping.default_threshold} days past due or a status of default."
        )
    return history


def read_history_as_trained(
    path: str | Path,
    trained: Mapping,
    applicants: str | Path | None = None,
    as_of: str | None = None,
) -> History:
    """Read a history to score, with the mapping of the one that a model was trained on."""
    trained = trained.replace(as_of=as_of, weight="", borrower="")
    return read_as_trained(trained, lambda mapping: _read(path, mapping, applicants))


def _read(path: str | Path, mapping: Mapping, applicants: str | Path | None) -> History:
    with open_tape(path, mapping.replace(shape="panel", behavioural=True)) as tape:
        joined = None
        if applicants is not None:
            own_layout, log = tape.mapping.replace(**dict.fromkeys(LAYOUT)), ReadingLog()
            joined = join_applicants(tape, read_table(applicants, own_layout, log))
            for warning in log.warnings:
                tape.log.warn(f"Among the applicants: {warning}")
        settle_mapping(tape)
        if tape.mapping.borrower is None:
            tape.mapping = tape.mapping.replace(borrower=_guess_borrower(tape))
        balance = _find_balance(tape)
        rows, id_codes, clock = read_rows(tape, balance)
        ids = pd.Series(tape[str(tape.mapping.id)].values.take(id_codes).to_pandas(), dtype=object)
        first, last = (clock.label(month) for month in rows["month"].agg(["min", "max"]))
        tape.log.note(
            f"The {len(tape):,} rows are {format_count(len(ids), 'loan')}, from {first} to {last}."
        )
        statuses = status_table(tape, tape.mapping, np.asarray(rows["position"]))
        return History(rows, ids.rename("id"), clock, statuses, balance, tape, joined)


def _guess_borrower(tape: Tape) -> str | None:
    taken = tape.mapping.roles.values()
    return next((name for name in find_candidates(tape, "borrower") if name not in taken), None)


def _find_balance(tape: Tape) -> str | None:
    free = [name for name in tape.columns if name not in tape.mapping.roles.values()]
    name = choose_servicing_columns(free, {}).get("balance")
    return name if name and tape.kind(name) == "number" else None
