"""The two ways to read a file: as a portfolio to learn from, and as loans to score."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from gbst_core.outcomes import DEFAULT
from gbst_core.portfolio.assembly import feature_columns, known_features, make_portfolio
from gbst_core.portfolio.book import Portfolio
from gbst_core.portfolio.candidates import outcome_flags
from gbst_core.portfolio.cross_checks import cross_check
from gbst_core.portfolio.date_text import month_number
from gbst_core.portfolio.features import choose_features, narrow_features
from gbst_core.portfolio.filters import Choices, choices_of, select_loans, warn_of_outsiders
from gbst_core.portfolio.loans import Loans, loans_from_rows, make_outcomes
from gbst_core.portfolio.mapping import (
    NO_COLUMN,
    ROLES,
    SHAPE_ROLES,
    SHAPES,
    SPELLINGS,
    Mapping,
    MappingError,
    MappingLike,
    as_mapping,
)
from gbst_core.portfolio.names import find_column, sounds_like_date
from gbst_core.portfolio.opening import open_tape, read_like
from gbst_core.portfolio.panel import first_rows, loans_from_panel
from gbst_core.portfolio.roles import guess_roles
from gbst_core.portfolio.scratch import spill
from gbst_core.portfolio.spans import read_durations, read_terms
from gbst_core.portfolio.statuses import (
    require_few_values,
    resolve_statuses,
    row_states,
)
from gbst_core.portfolio.tape import Tape
from gbst_core.portfolio.timeline import loans_from_dates

# For each shape: groups of roles, of which it needs one each.
_NEEDS: dict[str | None, tuple[tuple[str, ...], ...]] = {
    "dates": (("origination",), ("status", "default_flag", "default_date")),
    "duration": (("duration",), ("status", "default_flag")),
    "panel": (("id",), ("report_date", "duration"), ("days_past_due", "status", "default_flag")),
    "flag": (("default_flag", "status"),),
}


def read_portfolio(path: str | Path, mapping: MappingLike = None) -> Portfolio:
    """Read a loan tape, guessing what `mapping` (a Mapping, a dict or a JSON file) leaves open.

    Raises MappingError where only the analyst can say, and InputError for an unusable file.
    """
    with open_tape(path, as_mapping(mapping)) as tape:
        tape.mapping = guess_roles(tape, tape.mapping)
        if tape.mapping.status:
            require_few_values(tape, tape.mapping.status)
            tape.mapping = resolve_statuses(tape, tape.mapping, outcome_flags(tape))
        settled = tape.mapping
        _require_roles(settled)
        strict = settled.shape in ("dates", "panel")
        origination = tape.dates(settled.origination, strict) if settled.origination else None
        terms = read_terms(tape, settled, origination)
        loans = _find_loans(tape, settled, origination, terms)
        cross_check(tape, settled, loans, terms)
        outcomes = _outcomes(tape, settled, loans, terms)
        start = None if origination is None else month_number(origination)[loans.positions]
        features, kinds, excluded = choose_features(tape, settled, loans, start, outcomes)
        positions = loans.positions
        if settled.filters:
            # Last, so that a small sub-portfolio cannot move the as-of date or hide a leak.
            kept = select_loans(tape, positions, excluded)
            positions = positions[kept]
            features, excluded = narrow_features(tape, features, excluded, kept)
            outcomes = None if outcomes is None else outcomes[kept].reset_index(drop=True)
        if outcomes is not None and not (outcomes["event"] == DEFAULT).any():
            what = "sub-portfolio" if settled.filters else "file"
            tape.log.warn(f"The {what} has no defaults, so no model can be trained on it.")
        seen = {key: tape.log.reading[key] for key in SPELLINGS if key in tape.log.reading}
        tape.mapping = settled.replace(
            kinds=settled.kinds | kinds, last_seen=settled.last_seen | seen
        )
        return make_portfolio(tape, positions, features, outcomes, origination, terms, excluded)


def read_for_scoring(path: str | Path, mapping: MappingLike, features: Iterable[str]) -> Portfolio:
    """Read the columns `features` as they were read in training, for every row of the file.

    Outcomes are not read. A monthly panel gives each loan's first row.
    """
    names = list(features)
    return read_like(as_mapping(mapping), lambda trained: _read_to_score(path, trained, names))


def column_names(path: str | Path, mapping: MappingLike) -> list[str]:
    with open_tape(path, as_mapping(mapping)) as tape:
        return list(tape.columns)


def filter_choices(path: str | Path, mapping: MappingLike, column: str) -> Choices:
    """The values or the range of a column in the whole file, whatever the filters keep."""
    with open_tape(path, as_mapping(mapping)) as tape:
        return choices_of(tape, feature_columns(tape, [column])[column])


def _read_to_score(path: str | Path, trained: Mapping, features: list[str]) -> Portfolio:
    with open_tape(path, trained) as tape:
        columns = feature_columns(tape, features)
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
        table = known_features(tape, columns, positions, origination)
        warn_of_outsiders(tape, positions)
        unused = [name for name in tape.columns if name not in columns.values()]
        excluded = dict.fromkeys(unused, "Not used by the model.")
        return make_portfolio(tape, positions, table, None, origination, terms, excluded)


def _require_roles(mapping: Mapping) -> None:
    for roles in _NEEDS.get(mapping.shape, ()):
        if not any(getattr(mapping, role) for role in roles):
            wanted = " or ".join(f"the {ROLES[role].lower()} ('{role}')" for role in roles)
            raise MappingError(
                f"To read the file as '{SHAPES[str(mapping.shape)]}', say in the mapping which "
                f"column is {wanted}.",
                roles[0],
            )


def _find_loans(
    tape: Tape, mapping: Mapping, origination: np.ndarray | None, terms: np.ndarray | None
) -> Loans:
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


def _outcomes(
    tape: Tape, mapping: Mapping, loans: Loans, terms: np.ndarray | None
) -> pd.DataFrame | None:
    if mapping.shape == "none":
        tape.log.warn(
            "No outcome was found, so these loans can be scored but not trained on. If the file "
            "has a status or a default flag, choose it in the mapping."
        )
        return None
    if mapping.shape != "flag":
        outcomes = make_outcomes(tape, loans, terms)
    else:
        outcomes = pd.DataFrame({"duration": 1, "event": (loans.states == "default").astype(int)})
        has_dates = any(map(sounds_like_date, tape.columns)) or (loans.states == "paid").any()
        (tape.log.warn if has_dates else tape.log.note)(
            "The file says which loans defaulted but not when, so it is a one-period portfolio: "
            "every other loan counts as good, however young. If it has a duration or event "
            "dates, choose them in the mapping."
        )
    return outcomes
