"""The two ways to read a file: as a portfolio to learn from, and as loans to score."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.outcomes import DEFAULT
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.columns.names import find_column, sounds_like_date
from gbst_core.portfolio.columns.roles import guess_roles
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.loans import (
    LoanEvents,
    count_outcomes,
    cross_check,
    loans_from_rows,
    make_outcomes,
)
from gbst_core.portfolio.events.observation import Window, find_window, observe
from gbst_core.portfolio.events.panel import changes_within_loans, first_rows, loans_from_panel
from gbst_core.portfolio.events.sampling import add_entry_and_weight
from gbst_core.portfolio.events.statuses import row_states, status_table
from gbst_core.portfolio.events.timeline import loans_from_dates, read_durations, read_terms
from gbst_core.portfolio.features import (
    choose_features,
    locate_features,
    narrow_features,
    read_model_features,
)
from gbst_core.portfolio.files.out_of_core import in_use, spill
from gbst_core.portfolio.filters import FilterChoices, list_choices, select_loans, warn_of_outsiders
from gbst_core.portfolio.history import read_history, read_history_as_trained
from gbst_core.portfolio.leakage import (
    KNOWN_LATER,
    Hindsight,
    LeakDetector,
    later_by_name,
    undated_economic_series,
)
from gbst_core.portfolio.mapping import (
    NO_COLUMN,
    SHAPE_ROLES,
    Mapping,
    MappingLike,
    as_mapping,
)
from gbst_core.portfolio.opening import open_tape, read_as_trained, settle_mapping
from gbst_core.portfolio.portfolio import Portfolio


def read_portfolio(path: str | Path, mapping: MappingLike = None) -> Portfolio:
    """Read a loan tape as features and outcomes, guessing what the mapping leaves open.

    Columns that were not known at origination are left out of the features, and months that the
    file has not seen in full are left out of the outcomes. The notes list every decision.

    Parameters
    ----------
    path : str or Path
        A text, Excel, Parquet, SAS or Stata file, which may be compressed. It has a row for each
        loan, or for each loan and month.
    mapping : Mapping, dict, str or Path, optional
        What the columns mean, or the JSON file that says so.

    Returns
    -------
    Portfolio
        One row per loan, or the `History.snapshots` if the mapping is behavioural.

    Raises
    ------
    MappingError
        If only the analyst can say how to read the file.
    InputError
        If the file cannot be used.

    Examples
    --------
    >>> book = read_portfolio("data_samples/simulated_durations.csv", {"exclude": ["region"]})
    >>> book.mapping.shape, book.excluded["region"]
    ('duration', 'Left out by the mapping.')
    """
    mapping = as_mapping(mapping)
    if mapping.behavioural:
        return read_history(path, mapping).snapshots()
    with open_tape(path, mapping) as tape:
        settled = settle_mapping(tape)
        strict = settled.shape in ("dates", "panel")
        origination = tape.dates(settled.origination, strict) if settled.origination else None
        terms = read_terms(tape, settled, origination)
        loans = _find_loans(tape, settled, origination, terms)
        cross_check(tape, settled, loans, terms)
        outcomes = _read_outcomes(tape, settled, loans, terms)
        start = None if origination is None else month_number(origination)[loans.positions]
        window = Window()
        if outcomes is not None:
            outcomes = add_entry_and_weight(tape, loans, outcomes, start)
            window, settled = find_window(tape, loans, outcomes, start), tape.mapping
        positions, hindsight = loans.positions, _hindsight(tape, loans, outcomes, start)
        features, excluded = choose_features(tape, positions, start, hindsight)
        if settled.filters:
            # Last, so that a small sub-portfolio cannot move the as-of date or hide a leak.
            kept = select_loans(tape, positions, excluded)
            positions, start = positions[kept], None if start is None else start[kept]
            features, excluded = narrow_features(tape, features, excluded, kept)
            outcomes = None if outcomes is None else outcomes[kept].reset_index(drop=True)
        if outcomes is not None and not (outcomes["event"] == DEFAULT).any():
            what = "sub-portfolio" if settled.filters else "file"
            tape.log.warn(f"The {what} has no defaults, so no model can be trained on it.")
        book = make_portfolio(tape, positions, features, outcomes, origination, terms, excluded)
        if outcomes is None:
            return book
        issued = None if settled.shape == "flag" else start
        outcomes, observation = observe(tape.log, window, outcomes, issued)
        return replace(book, outcomes=outcomes, observation=observation)


def read_for_scoring(path: str | Path, mapping: MappingLike, features: Iterable[str]) -> Portfolio:
    """Read a model's features from a file as they were read in training.

    Every row is kept, whatever the mapping's filters say, except that a monthly panel gives each
    loan's first row, or under a behavioural mapping its latest snapshot.

    Parameters
    ----------
    path : str or Path
        A file of any type that `read_portfolio` reads.
    mapping : Mapping, dict, str, Path or None
        The mapping of the portfolio that the model was trained on.
    features : iterable of str
        The columns to read. The file may differ in their letter case, spacing or punctuation.

    Returns
    -------
    Portfolio
        The features in the order given, and no outcomes.

    Raises
    ------
    InputError
        If the file cannot be read, or lacks one of the columns.

    Examples
    --------
    >>> mapping = read_portfolio("data_samples/simulated_durations.csv").mapping
    >>> new = read_for_scoring("data_samples/simulated_applications.csv", mapping, ["age"])
    >>> new.features.columns.tolist(), new.outcomes
    (['age'], None)
    """
    names, mapping = list(features), as_mapping(mapping)
    if mapping.behavioural:
        return read_history_as_trained(path, mapping).latest(names)
    return read_as_trained(mapping, lambda trained: _read_to_score(path, trained, names))


def column_names(path: str | Path, mapping: MappingLike) -> list[str]:
    """Return the names of a file's columns."""
    with open_tape(path, as_mapping(mapping)) as tape:
        return list(tape.columns)


def filter_choices(path: str | Path, mapping: MappingLike, column: str) -> FilterChoices:
    """Return the values or the range of a column in the whole file, whatever the filters keep."""
    with open_tape(path, as_mapping(mapping)) as tape:
        return list_choices(tape, locate_features(tape, [column])[column])


def make_portfolio(
    tape: Tape,
    positions: np.ndarray,
    features: pd.DataFrame,
    outcomes: pd.DataFrame | None,
    origination: np.ndarray | None,
    terms: np.ndarray | None,
    excluded: dict[str, str],
) -> Portfolio:
    """Assemble the portfolio of the loans in the tape's rows at `positions`.

    `features` and `outcomes` have a row per loan, and `origination` and `terms` one per tape row.
    """
    mapping, log = tape.mapping, tape.log
    problem_positions = np.array([position for position, _ in log.problems], dtype=int)
    problems = pd.DataFrame(
        {
            "row": tape.rows[problem_positions],
            "id": _loan_ids(tape, problem_positions).astype(object),
            "problem": [problem for _, problem in log.problems],
        }
    )
    return Portfolio(
        features=features,
        outcomes=outcomes,
        mapping=mapping,
        ids=_loan_ids(tape, positions),
        origination=None
        if origination is None
        else pd.Series(spill(origination[positions].astype("datetime64[ns]")), name="origination"),
        term=None if terms is None else pd.Series(spill(terms[positions]), name="term"),
        excluded=excluded,
        counts=count_outcomes(outcomes, len(positions)),
        statuses=status_table(tape, mapping, positions),
        columns=list(tape.columns),
        notes=log.notes,
        warnings=log.warnings,
        reading=log.reading,
        problems=problems.sort_values("row", ignore_index=True),
    )


def _read_to_score(path: str | Path, trained: Mapping, features: list[str]) -> Portfolio:
    with open_tape(path, trained) as tape:
        columns = locate_features(tape, features)
        present = {role: find_column(name, tape.columns) for role, name in trained.roles.items()}
        roles = {role: present.get(role) for role in SHAPE_ROLES["none"]}
        roles |= {
            role: NO_COLUMN
            for role in ("term", "maturity_date")
            if getattr(trained, role) == NO_COLUMN
        }
        settled = tape.mapping = guess_roles(tape, trained.replace(shape="none", **roles))
        positions = spill(np.arange(len(tape)))
        clocks = {role: present.get(role) for role in ("report_date", "duration")}
        if trained.shape == "panel" and settled.id and any(clocks.values()):
            positions = first_rows(tape, settled.replace(**clocks))
        origination = tape.dates(settled.origination) if settled.origination else None
        terms = read_terms(tape, settled, origination)
        if terms is None and (trained.term or trained.maturity_date):
            tape.log.warn("The file has no term, so the curves go on after each loan's maturity.")
        table = read_model_features(tape, columns, positions, origination)
        warn_of_outsiders(tape, positions)
        unused = [name for name in tape.columns if name not in columns.values()]
        excluded = dict.fromkeys(unused, "Not used by the model.")
        return make_portfolio(tape, positions, table, None, origination, terms, excluded)


def _find_loans(
    tape: Tape, mapping: Mapping, origination: np.ndarray | None, terms: np.ndarray | None
) -> LoanEvents:
    """Return how and when each loan ended, in the way that the tape's shape calls for."""
    if mapping.shape == "panel":
        return loans_from_panel(tape, mapping, origination, terms)
    if mapping.shape == "dates" and origination is not None:
        return loans_from_dates(tape, mapping, origination, terms)
    loans = loans_from_rows(tape, mapping, row_states(tape, mapping))
    if mapping.shape == "duration":
        loans.months = read_durations(tape, mapping)[loans.positions]
        loans.leave_out(tape, np.isnan(loans.months), f"'{mapping.duration}' is blank", "duration")
        impossible = f"the duration in '{mapping.duration}' is negative or over 100 years"
        loans.leave_out(tape, np.isinf(loans.months), impossible, "duration")
    return loans


def _read_outcomes(
    tape: Tape, mapping: Mapping, loans: LoanEvents, terms: np.ndarray | None
) -> pd.DataFrame | None:
    """Return the outcomes table. With a default flag alone, every loan lasts one period."""
    if mapping.shape == "none":
        tape.log.warn(
            "No outcome was found, so these loans can be scored but not trained on. If the file "
            "has a status or a default flag, choose it in the mapping."
        )
        return None
    if mapping.shape != "flag":
        return make_outcomes(tape, loans, terms)
    has_dates = any(map(sounds_like_date, tape.columns)) or (loans.states == "paid").any()
    (tape.log.warn if has_dates else tape.log.note)(
        "The file says which loans defaulted but not when, so it is a one-period portfolio: "
        "every other loan counts as good, however young. If it has a duration or event "
        "dates, choose them in the mapping."
    )
    return pd.DataFrame({"duration": 1, "event": (loans.states == "default").astype(int)})


def _hindsight(
    tape: Tape, loans: LoanEvents, outcomes: pd.DataFrame | None, start: np.ndarray | None
) -> Hindsight:
    """Return the tests of whether a column was known at origination."""
    mapping, economic = tape.mapping, undated_economic_series(tape.columns)

    def by_cells(name: str) -> str | None:
        if loans.seen_late and changes_within_loans(tape, str(mapping.id), name):
            return f"{KNOWN_LATER}: it changes monthly, and many loans are first seen late."
        return None

    evidence = None if outcomes is None else LeakDetector(outcomes, start, mapping.shape != "flag")
    return Hindsight(
        lambda name: later_by_name(name) or economic.get(name),
        lambda name, values: evidence.reason_against(name, values) if evidence else None,
        by_cells,
    )


def _loan_ids(tape: Tape, positions: np.ndarray) -> pd.Series:
    if name := tape.mapping.id:
        ids = tape[name].values.take(tape[name].codes[positions])
    else:
        ids = pa.array(positions + 1).cast(pa.string())
    if in_use():  # as Python's strings they would take 60 bytes each
        return pd.Series(pd.arrays.ArrowExtensionArray(spill(ids)), name="id")
    return pd.Series(ids.to_numpy(zero_copy_only=False), name="id", dtype=object)
