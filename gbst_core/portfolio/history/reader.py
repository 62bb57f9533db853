"""Reading a file with a row for each loan and report date, and perhaps one of applicants."""

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio.columns.candidates import find_candidates, find_id
from gbst_core.portfolio.columns.names import find_column
from gbst_core.portfolio.columns.roles import guess_roles
from gbst_core.portfolio.columns.servicing import choose_servicing_columns
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.statuses import status_table
from gbst_core.portfolio.files.detect import CUT_SHORT, read_table, read_top
from gbst_core.portfolio.files.out_of_core import allow_streaming
from gbst_core.portfolio.files.sources import Paths
from gbst_core.portfolio.history.doubts import (
    check_pace_of_arrears,
    check_term,
    defaults_come_early,
)
from gbst_core.portfolio.history.history import History
from gbst_core.portfolio.history.rows import read_rows
from gbst_core.portfolio.layouts.wide import OWN_OUTCOME, STANDING
from gbst_core.portfolio.mapping import NO_COLUMN, Mapping, MappingError, MappingLike, as_mapping
from gbst_core.portfolio.opening import asking, open_history, read_as_trained, settle_mapping
from gbst_core.utils.formatting import format_count

_EVENT_ROLES = ("status", "default_flag", "prepayment_flag")


def read_history(
    path: Paths, mapping: MappingLike = None, applicants: Paths | None = None
) -> History:
    """Read a loan history, guessing what the mapping leaves open.

    Parameters
    ----------
    path : str, Path or a list of them
        A file of any type that `read_portfolio` reads, with a row for each loan and report date in
        any order, with start and stop times, or with a status column for each month. A list, a
        folder or a zip may hold monthly tapes, and the applicants too.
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
    if "days_past_due" not in history.rows:
        history._tape.log.warn(
            "No arrears were found, so a loan defaults only by its status or flag, and no model "
            "sees how late it is. If a column has them, set 'days_past_due' in the mapping."
        )
    if not history.counts["defaults"]:
        history._tape.log.warn(
            "The history has no defaults, so no model can be trained on it: no loan reaches "
            f"{history.mapping.default_threshold} days past due or a status of default."
        )
    return history


def read_history_as_trained(
    path: Paths, trained: Mapping, applicants: Paths | None = None, as_of: str | None = None
) -> History:
    """Read a history to score, with the mapping of the one that a model was trained on."""
    trained = trained.replace(as_of=as_of, weight="", borrower="")
    return read_as_trained(trained, lambda mapping: _read(path, mapping, applicants, True))


def looks_like_history(path: Paths) -> bool:
    """Return whether files follow loans from month to month, in a layout that `read_history` reads.

    The first rows of a long text file usually decide. A file that cannot be read is no history.
    """
    mapping = Mapping(behavioural=True)
    try:
        with allow_streaming():
            for read in (read_top, read_table):
                tape, _ = open_history(path, mapping, read=read)
                if tape.mapping.shape == "panel":  # monthly tapes, or a wide file
                    return not tape.log.reading.get(OWN_OUTCOME) and any(
                        getattr(guess_roles(tape, tape.mapping), role) for role in STANDING
                    )
                if guess_roles(tape, mapping).shape == "panel":
                    return True
                # In a file that is sorted by month, no loan may have come back yet.
                clock = find_candidates(tape, "report_date") or find_candidates(tape, "duration")
                if not (tape.log.reading.get(CUT_SHORT) and clock and find_id(tape)):
                    break
    except InputError as error:
        return getattr(error, "setting", "") in ("report_date", "month_order")
    return False


def _read(
    path: Paths, mapping: Mapping, applicants: Paths | None, to_score: bool = False
) -> History:
    tape, joined = open_history(path, mapping.replace(shape="panel", behavioural=True), applicants)
    with asking(tape):
        if to_score:
            _forget_absent_events(tape)
        settle_mapping(tape, needs_events=not to_score)
        if tape.mapping.borrower is None:
            tape.mapping = tape.mapping.replace(borrower=_guess_borrower(tape))
        balance = _find_balance(tape)
        rows, id_codes, clock = read_rows(tape, balance)
        role = "status" if tape.mapping.codes_guessed else "default_flag"
        flag, threshold = getattr(tape.mapping, role), tape.mapping.default_threshold
        if flag and getattr(mapping, role) is None and defaults_come_early(rows, threshold):
            left_out = mapping.replace(**{role: NO_COLUMN}, exclude=(*mapping.exclude, flag))
            history = _read(path, left_out, applicants, to_score)
            history._tape.log.warn(
                f"'{flag}' is set months before loans reach {threshold} days past due, so it was "
                "taken as a label of what came later, and not used. If it marks the default "
                f"itself, set '{role}' in the mapping."
            )
            return history
        check_pace_of_arrears(tape, rows, is_guess=not mapping.arrears_unit)
        check_term(tape, rows)
        ids = pd.Series(tape[str(tape.mapping.id)].values.take(id_codes).to_pandas(), dtype=object)
        first, last = (clock.label(month) for month in rows["month"].agg(["min", "max"]))
        tape.log.note(
            f"The {len(tape):,} rows are {format_count(len(ids), 'loan')}, from {first} to {last}."
        )
        statuses = status_table(tape, tape.mapping, np.asarray(rows["position"]))
        return History(rows, ids.rename("id"), clock, statuses, balance, tape, joined)


def _forget_absent_events(tape: Tape) -> None:
    """Let a file of open loans do without the columns that said how the training loans ended."""
    for role in _EVENT_ROLES:
        if (name := getattr(tape.mapping, role)) and not find_column(name, tape.columns):
            tape.mapping = tape.mapping.replace(**{role: NO_COLUMN})
            tape.log.warn(f"The file has no '{name}', so that does not mark any loan as ended.")


def _guess_borrower(tape: Tape) -> str | None:
    taken = tape.mapping.roles.values()
    return next((name for name in find_candidates(tape, "borrower") if name not in taken), None)


def _find_balance(tape: Tape) -> str | None:
    free = [name for name in tape.columns if name not in tape.mapping.roles.values()]
    name = choose_servicing_columns(free, {}).get("balance")
    return name if name and tape.kind(name) == "number" else None
