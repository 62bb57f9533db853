"""A tape read for where its loans stand today, beside the features known at origination."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.portfolio import current_columns as columns
from gbst_core.portfolio.assembly import feature_columns, known_features, make_portfolio
from gbst_core.portfolio.book import Portfolio
from gbst_core.portfolio.candidates import outcome_flags
from gbst_core.portfolio.date_text import month_number
from gbst_core.portfolio.filters import select_loans, warn_of_outsiders
from gbst_core.portfolio.loans import find_duplicates
from gbst_core.portfolio.mapping import ROLES, Mapping
from gbst_core.portfolio.names import find_column
from gbst_core.portfolio.opening import open_tape, read_like
from gbst_core.portfolio.panel import rows_in_order, rows_until
from gbst_core.portfolio.panel_columns import calendar_start
from gbst_core.portfolio.roles import guess_roles
from gbst_core.portfolio.scratch import in_use, spill
from gbst_core.portfolio.spans import read_terms
from gbst_core.portfolio.standing import read_standing
from gbst_core.portfolio.statuses import require_few_values, resolve_statuses, row_states
from gbst_core.portfolio.tape import Tape


@dataclass(frozen=True, eq=False)
class Current:
    """`state` has a row per loan of `book`: closed, departed, defaulted, written_off, late,
    months_paid, months_in_default, and each role of `current_columns.LABELS`, blank where the file
    does not say."""

    book: Portfolio
    state: pd.DataFrame
    columns: dict[str, str]  # role -> the column that was used


def read_current(
    path: str | Path,
    mapping: Mapping,
    features: list[str],
    given: dict[str, str],
    *,
    own: bool = False,
    status: str | None = None,
    as_of: str | None = None,
    rate_unit: str | None = None,
) -> Current:
    """`own` says that the mapping was made for this file, and not for the model's training file.

    Unlike a portfolio to learn from, no loan is left out for a missing date: it is still owed.
    """

    def read(mapping: Mapping) -> Current:
        with open_tape(path, mapping) as tape:
            _settle(tape, features, own, status)
            return _read(tape, features, given, own, rate_unit)

    if own:
        return read(mapping.replace(as_of=as_of or mapping.as_of))
    return read_like(mapping.replace(as_of=as_of or None), read)


def _settle(tape: Tape, features: list[str], own: bool, status: str | None) -> None:
    mapping = tape.mapping
    if not own:
        present = {role: find_column(name, tape.columns) for role, name in mapping.roles.items()}
        if not all(present.values()):
            inputs = [name for name in features if name not in mapping.roles.values()]
            roles = dict.fromkeys(ROLES) | present
            mapping = mapping.replace(shape=None, include=inputs, exclude=(), **roles)
        elif not mapping.report_date:  # a newer tape may state its date
            mapping = mapping.replace(report_date=None)
    if status is not None:
        mapping = mapping.replace(status=status)
    if tape.mapping.status and find_column(tape.mapping.status, [mapping.status or ""]) is None:
        mapping = mapping.replace(statuses={}, codes_guessed=False)  # another column's codes
    settled = guess_roles(tape, mapping)
    if settled.shape in ("none", "flag") and settled.origination:
        settled = guess_roles(tape, mapping.replace(shape="dates"))
    tape.mapping = settled
    if settled.status:
        require_few_values(tape, settled.status)
        tape.mapping = resolve_statuses(tape, settled, outcome_flags(tape))


def _read(
    tape: Tape, features: list[str], given: dict[str, str], own: bool, rate_unit: str | None
) -> Current:
    mapping = tape.mapping
    inputs = feature_columns(tape, features)
    mapped = {"days_past_due": mapping.days_past_due, "age": mapping.duration}
    chosen = columns.choose_columns(
        list(tape.columns), {role: name for role, name in mapped.items() if name} | given
    )
    for role in ("balance", "days_past_due"):
        if role not in given and mapping.shape != "panel" and chosen.get(role) in inputs.values():
            tape.log.warn(
                f"'{chosen[role]}' was taken for the loan's {columns.LABELS[role].lower()}, yet "
                "the model has it as known at origination. If it is something else, choose "
                "another column or none."
            )
    origination = tape.dates(mapping.origination) if mapping.origination else None
    terms = read_terms(tape, mapping, origination)
    states = row_states(tape, mapping)
    standing = read_standing(tape, chosen, states, origination, terms)
    state = pd.DataFrame(standing | _values(tape, chosen, rate_unit), copy=False)
    if mapping.shape == "panel":
        first, last = _panel_rows(tape, state, origination)
    else:
        first = last = spill(np.arange(len(tape)))
        if mapping.id and tape[mapping.id].distinct < len(tape):
            repeats = find_duplicates(tape, mapping, states)
            first = last = spill(first[~repeats])
            if (owed := state["balance"][repeats].clip(lower=0).sum()) and not mapping.report_date:
                tape.log.warn(
                    f"The dropped duplicate rows hold a balance of {owed:,.2f}, which has no "
                    "provision. If they are further parts of a loan, give each an id of its own."
                )
    kept = (states != "ignore")[last]
    tape.log.count(~kept, "left out: the mapping says to ignore their status.", warn=True)
    first, last = spill(first[kept]), spill(last[kept])
    if own and mapping.filters:
        kept = select_loans(tape, first, {})
        first, last = first[kept], last[kept]
    else:
        warn_of_outsiders(tape, first)
    if not len(first):
        raise InputError("The file has no loans left to provide for. Check the mapping.")
    table = known_features(tape, inputs, first, origination)
    book = make_portfolio(tape, first, table, None, origination, terms, {})
    if len(last) == len(tape) and mapping.shape != "panel":  # every row, so no need for a copy
        return Current(book, state, chosen)
    latest = {
        role: spill(values.take(last).reset_index(drop=True)) for role, values in state.items()
    }
    return Current(book, pd.DataFrame(latest, copy=not in_use()), chosen)


def _values(tape: Tape, chosen: dict[str, str], rate_unit: str | None) -> dict[str, Any]:
    blank = spill(np.full(len(tape), np.nan))
    values: dict[str, Any] = {role: blank for role in columns.LABELS if role != "age"}
    for role, name in chosen.items():
        if role in ("balance", "amount"):
            values[role] = tape.numbers(name, strict=True)
        elif role == "rate":
            values[role] = spill(
                columns.fractions(tape, name, "The yearly interest rate", rate_unit)
            )
        elif role in ("lgd", "origination_pd", "current_pd"):
            values[role] = spill(columns.shares(tape, name, columns.LABELS[role]))
        elif role == "days_past_due":
            values[role] = spill(columns.days_late(tape, name))
        elif role == "stage":
            values[role] = spill(columns.stages(tape, name))
        elif role != "age":
            values[role] = tape.text(name)
    if "days_past_due" not in chosen and (status := tape.mapping.status):
        values["days_past_due"] = days = spill(columns.days_late(tape, status, is_status=True))
        if not np.isnan(days).all():
            tape.log.note(f"Days past due are the first day of each range in '{status}'.")
    return values


def _panel_rows(
    tape: Tape, state: pd.DataFrame, origination: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each loan's first row and its latest. Marks in `state` the loans that have left."""
    mapping = tape.mapping
    rows = rows_in_order(tape, mapping)
    if mapping.as_of and mapping.report_date:
        rows = rows_until(tape, rows, mapping.as_of)
    first, last = rows.drop_duplicates("loan"), rows.drop_duplicates("loan", keep="last")
    clock, month = last["clock"].to_numpy(), None
    if mapping.report_date:
        month = last["month"].to_numpy()
        if not mapping.duration and origination is None:
            state.loc[last.index, "age"] = clock - first["clock"].to_numpy() + 1
    elif (start := calendar_start(tape, mapping, first, last)) is not None:
        month = clock
        state.loc[last.index, "age"] = np.maximum(clock - start, 0)
    elif origination is not None:
        month = month_number(origination)[last.index] + clock
    if month is not None:
        # Months counted from the day of origination can put the last rows a month apart.
        slack = 0 if mapping.report_date or month is clock else 1
        state.loc[last.index, "departed"] = month < np.nanmax(month) - slack
        state["months_in_default"] = 0.0  # a default that is still reported is still on the books
    tape.log.note("Each loan's balance, arrears and status come from its latest row.")
    order = np.argsort(first.index.to_numpy())
    return first.index.to_numpy()[order], last.index.to_numpy()[order]
