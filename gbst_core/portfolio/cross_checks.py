"""What the rest of a file says against the way its outcomes were read."""

import numpy as np
import pandas as pd

from gbst_core.portfolio.candidates import candidates
from gbst_core.portfolio.loans import Loans
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.names import meanings_of, unit_in
from gbst_core.portfolio.statuses import flag_values
from gbst_core.portfolio.tape import Tape
from gbst_core.words import counted


def cross_check(tape: Tape, mapping: Mapping, loans: Loans, terms: np.ndarray | None) -> None:
    if not mapping.id:
        _identical_rows(tape, loans)
    if mapping.shape in ("flag", "none"):
        return
    _units(tape, mapping, loans, terms)
    if mapping.shape == "dates" and "application" in meanings_of(str(mapping.origination)):
        tape.log.warn(
            f"Months on book are counted from '{mapping.origination}'. If another column says "
            "when the money was paid out, set 'origination' in the mapping."
        )
    if mapping.shape != "panel":
        _deep_arrears(tape, mapping, loans)
    if mapping.shape == "duration" and not (mapping.status or mapping.prepayment_flag):
        _other_cause(tape, mapping, loans)


def _units(tape: Tape, mapping: Mapping, loans: Loans, terms: np.ndarray | None) -> None:
    """Loans cannot mostly end long after their terms, unless one of the two is not in months."""
    ended = loans.states != "running"
    open_duration = mapping.duration and not (mapping.duration_unit or unit_in(mapping.duration))
    if terms is None:
        if open_duration and np.median(loans.months) > 120:
            tape.log.warn(
                f"Read as months, half the values of '{mapping.duration}' are over ten years. If "
                "they are days, set 'duration_unit' in the mapping."
            )
        return
    term = terms[loans.positions][ended]
    beyond = loans.months[ended] > 1.5 * term + 3
    if beyond.sum() < max(10, 0.4 * ended.sum()):
        return
    found = f"{counted(int(beyond.sum()), 'loan')} ended long after their term"
    open_term = mapping.term and not (mapping.term_unit or unit_in(mapping.term))
    for setting, name, suspect in (
        ("term_unit", mapping.term, open_term and np.nanmedian(term) <= 10),
        ("duration_unit", mapping.duration, open_duration),
        ("term_unit", mapping.term, open_term),
    ):
        if suspect:
            raise MappingError(
                f"{found}, so '{name}' may not be in months. Set '{setting}' in the mapping.",
                setting,
            )
    tape.log.warn(f"{found}. Check the term, the time on book and their units.")


def _deep_arrears(tape: Tape, mapping: Mapping, loans: Loans) -> None:
    for name in candidates(tape, "days_past_due")[:1]:
        if tape.kind(name) == "number" and name not in mapping.include:
            late = tape[name].rough_numbers[loans.positions] >= mapping.default_threshold
            tape.log.count(
                late & (loans.states == "running"),
                f"with {mapping.default_threshold} or more in '{name}' count as running, as the "
                "file's outcome says. If that is default by your definition, PD is understated.",
                warn=True,
            )


def _other_cause(tape: Tape, mapping: Mapping, loans: Loans) -> None:
    """A flag that no defaulted loan has, though many should by chance, is another way to end."""
    default = loans.states == "default"
    for name in tape.columns:
        if name not in mapping.roles.values() and (flags := flag_values(tape[name])) is not None:
            marked = flags[loans.positions] == 1
            apart = not (marked & default).any() and not (marked | default).all()
            if apart and marked.sum() * default.mean() >= 10:
                tape.log.warn(
                    f"No loan with '{name}' defaulted. If it marks early payoffs, set "
                    "'prepayment_flag' in the mapping; as it is, they count as still running, "
                    "which overstates PD."
                )
    tape.log.note("Nothing says which loans were paid off, so prepayment is not modelled.")


def _identical_rows(tape: Tape, loans: Loans) -> None:
    """Without an id they may be different loans, so they are shown and kept."""
    rows, group = loans.positions, np.zeros(len(loans.positions), dtype=np.int64)
    for column in tape.columns.values():
        cells = column.cells.take(rows).combine_chunks()
        codes = np.asarray(cells.dictionary_encode(null_encoding="encode").indices)
        group = pd.factorize(group * (len(rows) + 1) + codes)[0]
        shared = np.bincount(group)[group] > 1
        rows, group = rows[shared], group[shared]
        if len(rows) == 0:
            return
    repeats = rows[pd.Series(group).duplicated().to_numpy()]
    # In a file of a few coarse columns, many loans are alike by chance.
    varied = max(column.distinct for column in tape.columns.values()) > 0.1 * len(tape)
    suspect = varied and len(tape.columns) >= 5
    (tape.log.warn if suspect else tape.log.note)(
        f"Identical to an earlier row in every column: {counted(len(repeats), 'row')} (first in "
        f"row {tape.rows[repeats[0]]}). With no loan id to tell, they were kept as loans."
    )
    if suspect:
        tape.log.problems += [(int(at), "Kept: identical to an earlier row") for at in repeats]
