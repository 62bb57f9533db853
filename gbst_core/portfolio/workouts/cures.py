"""Which defaults cured: by a flag, a date, an outcome, or a status that is performing again."""

import re

import numpy as np

from gbst_core.portfolio.columns.names import words_of
from gbst_core.portfolio.columns.servicing import choose_servicing_columns, match_name
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.arrears import read_days_past_due

# These are searched for in a cell's words, in lower case and with single spaces.
_UNLESS = r"^(?!.*\b(not|non|no|never|sub|under|failed|period|pending|probation|re ?default\w*)\b)"
_CURE = r"cured?|reinstated|re ?performing|rehabilitated|(back|returned) to (performing|current)"
_SOUND = "performing|current|up to date|good standing"
CURED = rf"{_UNLESS}.*\b({_CURE})\b"
PERFORMING = rf"{_UNLESS}.*\b({_CURE}|{_SOUND})\b"
LOST = (
    r"^(?!not\b).*\b((written|charged|write|charge) ?off|liquidat\w+|foreclos\w+|repossess\w+|"
    r"re ?default\w*)\b"
)
_YES, _NO = r"^(1( 0+)?|y|yes|t|true|x|ja|oui|si)$", r"^(0( 0+)?|n|no|f|false|nein|non|)$"
_LATE = 30  # days past due, from which a loan is not performing whatever its status


def says(tape: Tape, name: str | None, rows: np.ndarray, pattern: str) -> np.ndarray:
    """Return which of some rows have a pattern in a column's words. None do without a column."""
    if not name:
        return np.full(len(rows), False)
    column = tape[name]
    codes, position = np.unique(column.codes[rows], return_inverse=True)
    texts = (" ".join(words_of(text or "")) for text in column.labels.take(codes).to_pylist())
    return np.array([bool(re.search(pattern, text)) for text in texts], bool)[position]


def find_cures(
    tape: Tape, named: dict[str, list[str]], rows: np.ndarray, date: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return which loans are shown as cured since `date`, and when, from each one's last row."""
    mapping, log = tape.mapping, tape.log
    status = mapping.status or match_name(
        list(tape.columns), "(loan|account)status", "(case)?status"
    )
    outcomes = [*named.get("cured", []), *named.get("workout_status", [])]
    signs = {
        name: _by_outcome(tape, name, rows, name in named.get("cured", [])) for name in outcomes
    }
    if status and status not in signs:
        signs[status] = says(tape, status, rows, CURED)
    when = np.full(len(rows), np.datetime64("NaT"), "datetime64[D]")
    for name in named.get("cure_date", []):
        when = tape.dates(name, strict=True)[rows]
        signs[name] = ~np.isnat(when) & ~(when <= date)
    cured = np.full(len(rows), False)
    for sign in signs.values():
        cured |= sign

    days = np.full(len(rows), np.nan)
    if mapping.shape != "panel":  # a history's own months show who is performing
        is_live = mapping.shape != "none" and status not in outcomes
        seems = says(tape, status, rows, PERFORMING + "|^(active|open|live|running)$" * is_live)
        arrears = choose_servicing_columns(list(tape.columns), {}).get("days_past_due")
        if arrears and (cured | seems).any():
            days = read_days_past_due(tape, arrears)[rows]
        # Some lenders never change the status at default, and Active may mean only not closed.
        is_kept_up = says(tape, status, rows, f"{LOST}|default").any()
        by_word = says(tape, status, rows, PERFORMING) & is_kept_up
        again = seems & np.where(np.isnan(days), by_word, days < _LATE)
        log.count(
            seems & ~again & ~cured & np.isnan(days) & np.isnat(when),
            f"defaulted and may be performing again, by '{status}', but a status alone shows no "
            "cure. If they cured, LGD is overstated: add a 'cured' flag or the days past due.",
            warn=True,
        )
        signs[str(status)] = signs.get(str(status), again) | again
        cured |= again

    relapsed = (when <= date) | (days >= mapping.default_threshold)
    for column in {*outcomes, status}:
        relapsed |= says(tape, column, rows, LOST)
    text = "cured once, but defaulted again or were written off, and do not count as cures."
    log.count(cured & relapsed, text)
    cured &= ~relapsed
    if mapping.as_of:
        cured &= ~(when > np.datetime64(mapping.as_of))
    shown = " or ".join(f"'{name}'" for name, sign in signs.items() if (sign & cured).any())
    log.count(cured, f"cured after default, by {shown}.")
    return cured, np.where(cured, when, np.datetime64("NaT"))


def _by_outcome(tape: Tape, name: str, rows: np.ndarray, may_be_flag: bool) -> np.ndarray:
    cured = says(tape, name, rows, PERFORMING)
    # The 1 of an outcome's code could mean anything.
    if may_be_flag and not match_name([name], ".*(outcome|resolution|type|reason|result)"):
        cured |= says(tape, name, rows, _YES)
    if may_be_flag and not cured.any() and not says(tape, name, rows, f"{_NO}|{LOST}").all():
        tape.log.warn(f"'{name}' shows no cure. If some defaults cured, write Cured for them.")
    return cured
