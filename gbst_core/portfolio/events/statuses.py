"""What each loan's status, event code or flags say: default, paid, running, or not known."""

import re

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.column import Column
from gbst_core.portfolio.columns.names import meanings_of, words_of
from gbst_core.portfolio.columns.numbers import FALSE, TRUE
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.buckets import NOT_REPORTED, is_range, parse_bucket
from gbst_core.portfolio.events.codes import (
    climbs,
    guess_arrears_codes,
    guess_letters,
    has_zero_balance_codes,
    zero_balance_meaning,
)
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.mapping import (
    DAYS_LATE,
    MEANINGS,
    Mapping,
    MappingError,
    empty_status_table,
)
from gbst_core.utils.formatting import format_count, format_list

BLANK = "(blank)"
ROW_STATES = ("running", "default", "paid", "matured", "ignore", "blank")
_MAX_STATUSES = 200
_PLAIN = {**{meaning: meaning for meaning in MEANINGS}, "paid": "prepaid", "running": "no event"}
_YES = {"1", "y", "yes", "t", "x", "ja", "j", "oui", "si", "是", *TRUE}
_NO = {"0", "n", "no", "f", "nein", "non", "nee", "否", *FALSE}
_PHRASES = {
    "default": r"default(ed|er)?|charged? ?off|chgoff|writ(e|ten) ?off|non ?performing|npl|bad"
    r"|loss|bankrupt(cy)?|foreclos(ed|ure)|reo|repossess(ed|ion)|ausgefallen|ausfall"
    r"|abgeschrieben|impago|impagado|fallido|defaut|违约|已违约|核销|已核销|坏账",
    "paid": r"(re|pre)?paid( ?off)?|fullypaid|pay ?off|prepay(ment)?|pif|redeemed|completed"
    r"|early (repayment|settlement)|settled early|refinanced|getilgt|zuruckgezahlt|abbezahlt"
    r"|pagado|rembourse|(已|提前|正常)?结清|提前还款",
    "matured": r"matured|maturity",
    "running": r"current|active|performing|open|live|running|ongoing|outstanding|issued|late|grace"
    r"|delinquent|arrears|overdue|past ?due|dpd|censored|none|no event|good|up to date|cured"
    r"|reinstated|in repayment|repaying|laufend|aktiv|verzug|vigente|en cours|正常|还款中|逾期",
}
_NEGATED_DEFAULT = re.compile(r"(no|not|non|never) ?(in )?default(ed|er)?")
_QUALIFIED = re.compile(r"\b(no|not|non|never|partial|partially|partly|to be|pending|nicht)\b")
# Words that put a meaning in doubt: "Active - legal", "Paid ahead", "Default notice sent".
_TROUBLE = r"collections?|legal|litigation|recovery|recoveries|unpaid|workout|accrual"
_DOUBTS = {
    "default": r"mitigation|pre|notice|warning|risk|near",
    "paid": rf"{_TROUBLE}|ahead|part|being|out|agreed|guarant\w+|insur\w+|until|through|less",
    "matured": rf"{_TROUBLE}|past|post|after|before",
    "running": rf"{_TROUBLE}|closed|under",
}
_DAYS_LATE = re.compile(r"\d+")


def row_states(tape: Tape, mapping: Mapping) -> np.ndarray:
    """Return a key of MEANINGS for each row, or "blank" where a default flag is not filled in."""
    return spill(np.array(ROW_STATES, "U7")[row_state_codes(tape, mapping)])


def row_state_codes(tape: Tape, mapping: Mapping) -> np.ndarray:
    """Return `row_states` as positions in ROW_STATES, which take far less memory."""
    states, code = np.zeros(len(tape), np.int8), ROW_STATES.index
    columns = _coded_columns(tape, mapping)
    known = {v: _meaning_among_arrears(v) for v in _arrears_codes(tape, mapping)} | mapping.statuses
    _require_known(tape, columns, known)
    for values in columns.values():
        meanings = ["running" if known[v] in DAYS_LATE else known[v] for v in values.categories]
        given = np.array([*map(code, map(str, meanings)), 0], np.int8)[values.codes]
        states = np.where(states == 0, given, states)
    if mapping.status and mapping.shape != "panel":
        _report_late(tape, mapping, columns[mapping.status])
    wanted = states != code("ignore")
    for role, meaning in (("prepayment_flag", "paid"), ("default_flag", "default")):
        if name := getattr(mapping, role):
            flags = flag_values(tape[name])
            if flags is None:
                raise MappingError(
                    f"Column '{name}' is not a flag: it should hold only 1 and 0, or yes and no. "
                    "Choose another column, or use this one as the status.",
                    role,
                )
            if meaning == "default" and (both := int(np.sum(flags[states == code("paid")] == 1))):
                tape.log.note(
                    f"{format_count(both, 'loan')} both paid and in default count as default."
                )
            states[wanted & (flags == 1)] = code(meaning)
            if meaning == "default" and not mapping.status:
                states[np.isnan(flags) & (states == 0)] = code("blank")
    return states


def is_paid_off(states: np.ndarray) -> np.ndarray:
    """Return which states from `row_states` are a payoff, before the term or at it."""
    return np.isin(states, ("paid", "matured"))


def resolve_statuses(tape: Tape, mapping: Mapping, flags: dict[str, str]) -> Mapping:
    """Return the mapping with a meaning for each status that can have one.

    `flags` are the columns from `outcome_flags`, which may show what numeric codes mean.
    """
    mapping = _resolve_arrears_codes(tape, mapping)
    if not mapping.status:
        return mapping
    _require_few_values(tape, mapping.status)
    values = status_values(tape, mapping.status)
    given = {fold_case(value): meaning for value, meaning in mapping.statuses.items()}
    known = {v: given.get(fold_case(v)) or status_meaning(v) for v in values.categories}
    is_panel = mapping.shape == "panel"
    if mapping.behavioural:
        known |= {value: "running" for value in known if not known[value] and is_range(value)}
    if is_panel and has_zero_balance_codes(tape[mapping.status]):
        known |= {value: known[value] or zero_balance_meaning(value) for value in known}
        tape.log.note(f"'{mapping.status}' has the agencies' codes for how a loan ended.")
    said = {value: meaning for value, meaning in known.items() if meaning}
    if is_panel and (guesses := guess_arrears_codes(tape, mapping, values, said)):
        why, guessed = "the digits count arrears", bool(guesses.keys() - said.keys())
    else:
        guesses, why = _guess_codes(tape, mapping, values, flags)
        # A code beside the analyst's own codes is theirs to explain: the custom may not hold.
        guessed = not said and bool(guesses)
    if guessed:
        known |= guesses | said
    _check_counts(tape, mapping)
    settled = {value: meaning for value, meaning in known.items() if meaning}
    present = {fold_case(value) for value in values.categories}
    absent = {v: meaning for v, meaning in mapping.statuses.items() if fold_case(v) not in present}
    mapping = mapping.replace(
        statuses=settled | absent, codes_guessed=guessed or mapping.codes_guessed
    )
    if mapping.codes_guessed:
        coding = ", ".join(f"{value} = {_PLAIN[meaning]}" for value, meaning in settled.items())
        basis = f" ({why})" if settled == guesses else ""
        tape.log.warn(
            f"The meaning of the codes in '{mapping.status}' is a guess{basis}: {coding}. Every "
            "result depends on it, so confirm or correct it in the mapping."
        )
    return mapping


def status_table(tape: Tape, mapping: Mapping, loans: np.ndarray | None = None) -> pd.DataFrame:
    """Return each status's value, number of loans and meaning, the commonest first."""
    name = mapping.status or mapping.default_flag
    tables = []
    if name and name in tape.columns and tape[name].distinct <= _MAX_STATUSES:
        tables.append(
            _count_loans(tape, mapping, status_values(tape, name), loans, bool(mapping.status))
        )
    if codes := _arrears_codes(tape, mapping)[:_MAX_STATUSES]:
        values = tape.text(str(mapping.days_past_due)).set_categories(codes)
        tables.append(_count_loans(tape, mapping, values, loans, True))
    if not tables:
        return empty_status_table()
    return pd.concat(tables).drop_duplicates("value", ignore_index=True)


def _count_loans(
    tape: Tape, mapping: Mapping, values: pd.Categorical, loans: np.ndarray | None, is_status: bool
) -> pd.DataFrame:
    if loans is None:
        loans = np.arange(len(tape))
    if mapping.shape == "panel" and mapping.id in tape.columns:  # the loans that ever had it
        ids = tape[mapping.id]
        had = np.zeros((len(ids.values), len(values.categories) + 1), bool)
        had[ids.codes, values.codes] = True
        wanted = np.bincount(ids.codes[loans], minlength=len(had)) > 0
        counts = pd.Series(had[wanted, :-1].sum(axis=0), values.categories)
        counts = counts.sort_values(ascending=False, kind="stable")
    else:
        counts = pd.Series(values[loans]).value_counts()
    # A status that is ignored or filtered away stays listed, so that its meaning can be changed.
    counts = counts[counts.index.isin(values.unique())]
    meanings: dict[str, str] = mapping.statuses
    if not is_status:
        meanings = {v: "default" if v.lower() in _YES else "running" for v in values.categories}
        if any(value.lower() in _NO for value in meanings):
            meanings[BLANK] = "ignore"
    return pd.DataFrame(
        {
            "value": pd.Series(list(counts.index), dtype=object),
            "loans": counts.to_numpy(),
            "meaning": pd.Series([meanings.get(v) for v in counts.index], dtype=object),
        }
    )


def status_meaning(status: str) -> str | None:
    """Return a key of MEANINGS for the words of a status, or None unless they clearly mean one."""
    text = " ".join(words_of(status.rpartition(":")[2]))
    if _NEGATED_DEFAULT.fullmatch(text):
        return "running"
    text = text.replace("non performing", "npl").replace("no event", "none")
    text = text.replace("paid up to date", "current")
    meanings = {name for name, pattern in _PHRASES.items() if re.search(rf"\b({pattern})\b", text)}
    if meanings == {"paid", "matured"}:
        meanings = {"paid"}
    if len(meanings) != 1 or _QUALIFIED.search(text):
        return None
    meaning = meanings.pop()
    return None if re.search(rf"\b({_DOUBTS[meaning]})\b", text) else meaning


def flag_values(column: Column) -> np.ndarray | None:
    """Return 1, 0 or NaN for each row, or None if the column is not a flag of yes and no."""
    if column.distinct > 12:
        return None
    words = [(label or "").lower() for label in column.labels.to_pylist()]
    flags = np.array([1.0 if word in _YES else 0.0 if word in _NO else np.nan for word in words])
    if (np.isnan(flags) & ~column.no_value).any():
        return None
    if (flags == 1).any() and not (flags == 0).any():  # a tick or nothing
        flags = np.nan_to_num(flags)
    return flags[column.codes]


def status_values(tape: Tape, name: str) -> pd.Categorical:
    """Read a column as categories, among which blank is one."""
    values = tape.text(name)
    if values.isna().any():
        values = values.set_categories(sorted({*values.categories, BLANK})).fillna(BLANK)
    return values


def codes_shown_by_flags(
    tape: Tape, values: pd.Categorical, flags: dict[str, str]
) -> dict[str, str]:
    """Return the meaning of each code, if flag columns that repeat the outcome show all of them."""
    shown: dict[str, str] = {}
    if len(values.categories) > 12:
        return shown
    for meaning, column in flags.items():
        shares = pd.Series(flag_values(tape[column])).groupby(values, observed=True).mean()
        if ((shares > 0.01) & (shares < 0.99)).any():
            return {}
        shown |= {str(code): meaning for code in shares.index[shares >= 0.99] if code not in shown}
    rest = [code for code in values.categories if code not in shown and code != BLANK]
    if not shown or (len(rest) > 1 and (len(rest) > 2 or "0" not in rest)):
        return {}
    other = "paid" if "default" in flags else "default"
    if len(rest) == 2 and len(flags) == 2:
        return {}
    shown |= {code: "running" if code == "0" or len(rest) == 1 else other for code in rest}
    return dict(sorted(shown.items()))


def fold_case(value: str) -> str:
    return " ".join(value.casefold().split())


def _guess_codes(
    tape: Tape, mapping: Mapping, values: pd.Categorical, flags: dict[str, str]
) -> tuple[dict[str, str], str]:
    """Return a guess at the meanings of codes such as 0, 1 and 2, and what the guess rests on."""
    codes = [value for value in values.categories if value != BLANK]
    if shown := codes_shown_by_flags(tape, values, flags):
        return shown, "from " + format_list(f"'{column}'" for column in flags.values())
    if all(code.lower() in _YES | _NO for code in codes):
        yes, no = "default", "running"
        if "censored" in meanings_of(str(mapping.status)):
            yes, no = no, yes
        return {code: yes if code.lower() in _YES else no for code in codes}, "the usual coding"
    if mapping.behavioural and climbs(tape, mapping, values):
        return {}, ""
    if set(codes) in ({"0", "1", "2"}, {"0", "2"}):
        if np.mean(values == "1") > 0.5:
            swapped = {"0": "running", "1": "paid", "2": "default"}
            return swapped, "1 is too common to be default"
        usual = {"0": "running", "1": "default", "2": "paid"}
        return {code: usual[code] for code in codes}, "the usual coding"
    return {}, ""


def _check_counts(tape: Tape, mapping: Mapping) -> None:
    """Warn of a count of months that means default by an earlier, lower threshold."""
    counts = [mapping.statuses.get(code) for code in "123"] == ["30-59", "60-89", "default"]
    if counts and mapping.default_threshold > 90:
        tape.log.warn(
            f"Under 'statuses' in the mapping, 3 means default, though it is 90 days and the "
            f"threshold is {mapping.default_threshold}. Change its meaning to 60-89 if it is none."
        )


def _arrears_codes(tape: Tape, mapping: Mapping) -> list[str]:
    """Return the labels in a panel's column of arrears that are neither counts nor buckets."""
    name = mapping.days_past_due
    if mapping.shape != "panel" or not name or name not in tape.columns:
        return []
    if (column := tape[name]).typed_numbers is not None:
        return []
    unread = column.labels.filter(~column.numbers.readable & ~column.no_value).to_pylist()
    labels = {fold_case(label) for label in unread if not parse_bucket(label)}
    if "c" not in labels:  # beside a card's C, an X is a month without use
        labels -= set(NOT_REPORTED) - set(map(fold_case, mapping.statuses))
    return [v for v in tape.text(name).categories if fold_case(v) in labels] if labels else []


def _coded_columns(tape: Tape, mapping: Mapping) -> dict[str, pd.Categorical]:
    """Return the values that need a meaning: every status, and any codes among the arrears."""
    columns = {mapping.status: status_values(tape, mapping.status)} if mapping.status else {}
    if (name := mapping.days_past_due) and (codes := _arrears_codes(tape, mapping)):
        columns.setdefault(name, tape.text(name).set_categories(codes))
    return columns


def _meaning_among_arrears(code: str) -> str | None:
    ended = {"default", "writeoff"} & set(meanings_of(code))
    return status_meaning(code) or ("default" if ended else None)


def _resolve_arrears_codes(tape: Tape, mapping: Mapping) -> Mapping:
    if not (codes := _arrears_codes(tape, mapping)):
        return mapping
    name, given = str(mapping.days_past_due), {fold_case(v): m for v, m in mapping.statuses.items()}
    known = {v: m for v in codes if (m := given.get(fold_case(v)) or _meaning_among_arrears(v))}
    has_zero = bool((tape[name].numbers.with_point == 0).any())
    values = tape.text(name).set_categories(codes)
    letters = {} if len(known) == len(codes) else guess_letters(tape, mapping, values, has_zero)
    if guesses := [f"{code} = {_PLAIN[how]}" for code, how in letters.items() if code not in known]:
        tape.log.warn(
            f"The meaning of the letters in '{name}' is a guess: {', '.join(guesses)}. Confirm or "
            "correct it under 'statuses' in the mapping."
        )
    return mapping.replace(statuses=mapping.statuses | letters | known)


def _require_few_values(tape: Tape, name: str) -> None:
    if tape[name].distinct > _MAX_STATUSES:
        raise MappingError(
            f"Column '{name}' has {tape[name].distinct:,} different values, so it is not a status. "
            "Choose another column.",
            "status",
        )


def _require_known(
    tape: Tape, columns: dict[str, pd.Categorical], meanings: dict[str, str | None]
) -> None:
    """Ask in one go about every value that has no meaning."""
    unknown = {
        n: [v for v in values.categories if not meanings.get(v)] for n, values in columns.items()
    }
    if not (first := next((values[0] for values in unknown.values() if values), None)):
        return

    def describe(name: str) -> str:
        shown, more = unknown[name][:_MAX_STATUSES], len(unknown[name]) - _MAX_STATUSES
        examples = [
            f"'{value[:40]}' ({format_count(int(np.sum(columns[name] == value)), 'row')}, the "
            f"first is {tape.row(int(np.argmax(columns[name] == value)))})"
            for value in shown
        ] + [f"{more:,} more"] * (more > 0)
        listed = format_list(examples, most=None if tape.mapping.shape == "panel" else 5)
        return f"Column '{name}' has a status whose meaning is unknown: {listed}. "

    late = "1-29, 30-59 or 60-89 days late, unused, " if tape.mapping.behavioural else ""
    raise MappingError(
        "".join(describe(name) for name in unknown if unknown[name])
        + f"Under 'statuses' in the mapping, say whether each is default, paid, running, {late}or "
        f'to be ignored, like {{"statuses": {{"{first[:40]}": "default"}}}}.',
        "statuses",
    )


def _report_late(tape: Tape, mapping: Mapping, values: pd.Categorical) -> None:
    """Warn of a status of 90 days or more past due that counts as running."""
    for value in values.categories:
        days = [int(number) for number in _DAYS_LATE.findall(value)]
        is_running = mapping.statuses[value] == status_meaning(value) == "running"
        if is_running and days and min(days) >= 90:
            tape.log.warn(
                f"{format_count(int(np.sum(values == value)), 'loan')} with the status '{value}' "
                "count as running. If that is default by your definition, say so in the mapping."
            )
