"""A row for each loan and a column for each month, such as dpd_2023_01 or status_m1, made long."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.errors import InputError
from gbst_core.outcomes import MAX_MONTHS
from gbst_core.portfolio.columns.candidates import find_candidates, find_id, known_status_share
from gbst_core.portfolio.columns.names import find_column, meanings_of, words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.events.buckets import has_buckets, parse_bucket
from gbst_core.portfolio.events.statuses import status_meaning
from gbst_core.portfolio.files import limits
from gbst_core.portfolio.files.out_of_core import spill
from gbst_core.portfolio.files.table import RawTable, is_blank, join_cells
from gbst_core.portfolio.layouts.months import date_in, month_word_in
from gbst_core.portfolio.layouts.tapes import REPORT_DATE
from gbst_core.portfolio.leakage import later_by_name
from gbst_core.portfolio.mapping import NO_COLUMN, Mapping, MappingError
from gbst_core.portfolio.portfolio import ReadingLog
from gbst_core.utils.formatting import format_list

# In a log's reading: the outcome of a table of loans whose monthly columns may be mere features.
OWN_OUTCOME = "own_outcome"
_MIN_MONTHS = 3
_SAMPLE_LOANS = 5_000
STANDING = ("status", "days_past_due", "default_flag")
_UNIT = "months?|mths?|mo|mob|m|t|period|lag|prev|minus"
_NUMBERED = re.compile(
    rf"(?P<before>\D*?)(?P<mark>(?:(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))(?:{_UNIT})[-_. ]*)*)"
    r"(?P<number>\d+)(?P<unit>[_ ]?(?:m|months?)(?![a-z]))?(?P<ago>[_ ]?(?:ago|back))?"
    r"(?P<after>\D*)",
    re.IGNORECASE,
)
_COUNTS_BACK = re.compile(r"lag|prev|minus|ago|back|(?<![a-z])[mt]-", re.IGNORECASE)
# Under these words the number is the length of a window, as in max_dpd_6m.
_WINDOWS = {"max", "worst", "num", "count", "cnt", "times", "ever", "avg", "last", "within"}

Families = dict[str, dict[Any, str]]  # for each name without its month, the column of each month


@dataclass(frozen=True)
class Wide:
    """The monthly columns of a wide file.

    Attributes
    ----------
    kind : {"date", "number", "word"}
        How the names give the month: as 2023-01, as 1, or as Jan.
    families : dict
        By name, the column of each month.
    roles : dict of str to str
        The families that say how a loan stands, by role.
    is_named : bool
        Whether their names say so, and not only their values.
    """

    kind: str
    families: Families
    roles: dict[str, str]
    is_named: bool

    @property
    def lead(self) -> dict[Any, str]:
        return self.families[next(iter(self.roles.values()))]


def find_wide(tape: Tape) -> Wide | None:
    """Return the monthly columns, if the tape has a row for each loan and a status among them."""
    for kind in ("date", "number", "word"):
        families = _families(list(tape.columns), kind)
        least = 1 if tape.mapping.roles.keys() & set(STANDING) and kind == "date" else _MIN_MONTHS
        long = {name: months for name, months in families.items() if len(months) >= least}
        if kind == "number":
            long = {name: months for name, months in long.items() if _is_even(months, long)}
        roles, is_named = _find_standing(tape, long) if long else ({}, False)
        if not roles:
            continue
        if (name := find_id(tape)) and len(tape[name].values) < 0.8 * len(tape):
            return None  # a long file, with earlier months' values beside each row
        if kind != "date":
            families = _aligned(families, next(iter(roles.values())))
        return Wide(kind, families, roles, is_named)
    return None


def _outcome_columns(tape: Tape, wide: Wide) -> list[str]:
    """Return the columns that say how a loan stood at the end, or after it."""
    monthly = {column for months in wide.families.values() for column in months.values()}
    named = [
        name for role in (*STANDING, "prepayment_flag") for name in find_candidates(tape, role)
    ]
    return [name for name in dict.fromkeys(named) if name not in monthly]


def turn_long(tape: Tape, wide: Wide) -> Tape:
    """Return a tape with a row for each loan and month in which the loan has values."""
    if not wide.is_named and (outcomes := _outcome_columns(tape, wide)):
        tape.log.reading[OWN_OUTCOME] = outcomes[0]
    mapping, months = _months(tape, wide)
    clock, role = (REPORT_DATE, "report_date") if wide.kind == "date" else ("month", "duration")
    limits.require_shape(len(tape) * len(months), len(wide.families))
    monthly = {
        name: join_cells([tape[own[m]].cells if m in own else len(tape) for m in months])
        for name, own in wide.families.items()
    }
    # Blank arrears beside a balance may mean none, but a blank status is a month off the books.
    shown = [monthly[wide.roles["status"]]] if "status" in wide.roles else monthly.values()
    filled = ~np.logical_and.reduce([is_blank(cells) for cells in shown])
    month, loan = np.divmod(np.flatnonzero(filled), len(tape))
    columns = {
        name: pa.chunked_array(tape[name].cells.chunks * len(months))
        for name in _fixed_columns(tape, wide, clock)
    }
    columns = {name: spill(cells.filter(filled)) for name, cells in (columns | monthly).items()}
    columns[clock] = spill(pa.chunked_array([pa.array(list(months.values())).take(month)]))
    if not (id_column := find_id(tape)):
        id_column = mapping.id or "loan_id"
        columns = {id_column: pa.chunked_array([loan + 1])} | columns
    places = pd.Categorical.from_codes(month, [f"for month {m}" for m in months])
    open_roles = {key: name for key, name in wide.roles.items() if getattr(mapping, key) is None}
    clocks = {"report_date": NO_COLUMN, role: clock}
    mapping = mapping.replace(shape="panel", id=id_column, **open_roles, **clocks)
    names = format_list(f"'{name}'" for name in wide.families)
    tape.log.note(f"The columns for {len(months)} months were turned into rows, as {names}.")
    return Tape(RawTable(columns, tape.rows[loan], places), mapping, tape.log)


def _families(names: list[str], kind: str) -> Families:
    families: Families = {}
    for name in names:
        found: tuple[Any, str] | None
        if kind == "number":
            parts = _NUMBERED.fullmatch(name)
            found = parts and (int(parts["number"]), f"{parts['before']}_{parts['after']}")
        else:
            found = date_in(name) if kind == "date" else month_word_in(name)
        if found and not (kind == "number" and _WINDOWS & set(words_of(name))):
            stem = re.sub(r"([-_. ])[-_. ]+", r"\1", found[1]).strip("-_. ()[]") or "monthly value"
            family = families.setdefault(find_column(stem, families) or stem, {})
            if found[0] in family and kind == "date":
                raise InputError(
                    f"'{family[found[0]]}' and '{name}' are for the same month. Keep one of them."
                )
            family.setdefault(found[0], name)
    return families


def _is_even(months: dict[int, str], families: Families) -> bool:
    """Return whether numbers count months or quarters, perhaps with a slip that others lack."""
    steps = np.diff(sorted(months))
    has_twin = any(
        set(np.diff(sorted(m))) == {1} for m in families.values() if len(m) == len(months)
    )
    mostly = np.mean(steps == 1) >= (0.5 if has_twin else 0.8)
    return max(months) <= MAX_MONTHS and bool(mostly or (steps == 3).all())


def _aligned(families: Families, lead: str) -> Families:
    """Keep the numbered families that go with the lead's months, unlike phone_1 and phone_2."""
    months = sorted(families[lead])
    if len(set(np.diff(months))) > 1:  # PAY_0, PAY_2, PAY_3 go with BILL_1, BILL_2, BILL_3
        twins = (sorted(own) for own in families.values() if len(own) == len(months))
        if even := next((twin for twin in twins if set(np.diff(twin)) == {1}), None):
            families = families | {
                lead: dict(zip(even, [families[lead][m] for m in months], strict=True))
            }
            months = even

    def goes_along(own: dict[Any, str]) -> bool:
        parts = _NUMBERED.fullmatch(next(iter(own.values())))
        says_month = bool(parts and parts["mark"])
        return len(own.keys() & set(months)) >= (1 if says_month else _MIN_MONTHS)

    return {name: own for name, own in families.items() if goes_along(own)}


def _find_standing(tape: Tape, families: Families) -> tuple[dict[str, str], bool]:
    """Return the families of statuses, arrears or defaults by role, and whether names show it."""
    columns = {
        name: join_cells([tape[column].cells[:_SAMPLE_LOANS] for column in months.values()])
        for name, months in families.items()
    }
    rows = np.arange(max(map(len, columns.values())))
    samples = {
        name: Tape(RawTable({name: cells}, rows[: len(cells)]), Mapping(), ReadingLog())
        for name, cells in columns.items()
    }
    given = {role: getattr(tape.mapping, role) for role in STANDING}
    roles = {role: found for role in given if (found := find_column(given[role] or "?", families))}
    for role in (role for role in STANDING if given[role] is None):
        free = (name for name in samples if name not in roles.values())
        if name := next((name for name in free if find_candidates(samples[name], role)), None):
            roles[role] = name
    if roles or any(given.values()):
        return roles, True
    for name, sample in samples.items():
        if shown := _role_by_values(sample, name):
            return {shown: name}, name == "monthly value"
    return {}, False


def _role_by_values(sample: Tape, name: str) -> str | None:
    column, meanings = sample[name], set(meanings_of(name))
    if has_buckets(column):
        return "days_past_due"
    if not 0 < column.distinct <= 1_000:
        return None
    if known_status_share(sample, name) >= 0.5 * np.mean(~column.blank_rows):
        return "status"
    if name != "monthly value" and (not meanings & {"payment", "status"} or "amount" in meanings):
        return None
    if not column.has_numbers:
        return "status" if column.distinct <= 20 else None
    numbers = column.rough_numbers[~np.isnan(column.rough_numbers)]
    most = 1_000 if name == "monthly value" else 12
    counts = (numbers % 1 == 0).all() and numbers.max() <= most and np.mean(numbers <= 0) >= 0.3
    return "days_past_due" if counts else None


def _months(tape: Tape, wide: Wide) -> tuple[Mapping, dict[Any, Any]]:
    """Return the mapping with the order that was used, and each month's value on the clock."""
    months = list(dict.fromkeys(m for own in (wide.lead, *wide.families.values()) for m in own))
    if wide.kind == "date":
        return tape.mapping, {month: month for month in months}
    if wide.kind == "word":
        for sign in (-1, 1):
            if (steps := sign * np.diff(months) % 12).max() <= 3:
                along = sign * np.cumsum([0, *steps])
                return tape.mapping, dict(zip(months, (along - along.max()).tolist(), strict=True))
        raise InputError(
            f"The months of columns such as '{wide.lead[months[0]]}' have no year and are not in "
            "order. Add the year to their names."
        )
    order = tape.mapping.month_order or _guess_order(tape, wide)
    clock = {month: month if order == "oldest_first" else min(months) - month for month in months}
    return tape.mapping.replace(month_order=order), clock


def _guess_order(tape: Tape, wide: Wide) -> str:
    names = [wide.lead[month] for month in sorted(wide.lead)]
    parts = _NUMBERED.fullmatch(names[-1])
    mark = parts["mark"] + (parts["ago"] or "") if parts else ""
    if _COUNTS_BACK.search(mark):
        order, why = "newest_first", "as the names say"
    elif shown := _order_by_values(tape, names, int(np.diff(sorted(wide.lead)).min())):
        order, why = shown, "because otherwise arrears would rise too fast, or closed loans reopen"
    elif mark:
        order, why = "oldest_first", "as is usual"
    else:
        raise MappingError(
            f"Is '{names[0]}' the earliest month or the latest? Set 'month_order' in the mapping "
            "to 'oldest_first' or 'newest_first'.",
            "month_order",
        )
    tape.log.warn(
        f"'{names[0]}' was taken as the {'earliest' if order == 'oldest_first' else 'latest'} "
        f"month, {why}. If that is wrong, set 'month_order' in the mapping."
    )
    return order


def _order_by_values(tape: Tape, names: list[str], step: int) -> str | None:
    """Return the order in which far fewer moves are impossible, if there is one.

    Arrears can fall by any amount but grow only as time passes, and a closed loan stays closed.
    """

    def level(label: str) -> float:
        if status_meaning(label) in ("default", "paid", "matured"):
            return np.inf
        if re.fullmatch(r"-\d+", label) or (not parse_bucket(label) and status_meaning(label)):
            return 0
        return (parse_bucket(label) or [np.nan])[0]

    levels = np.column_stack(
        [np.array(list(map(level, tape[n].values.to_pylist())))[tape[n].codes] for n in names]
    )
    if np.max(levels, where=np.isfinite(levels), initial=0) >= 30:
        levels = levels / 31
    earlier, later = levels[:, :-1], levels[:, 1:]
    for most in (step + 1, step):
        forward, backward = (
            np.sum(np.isfinite(to) & (np.isinf(start) | (to > start + most)))
            for start, to in ((earlier, later), (later, earlier))
        )
        if max(forward, backward) >= 3 + 4 * min(forward, backward):
            return "oldest_first" if forward < backward else "newest_first"
    return None


def _fixed_columns(tape: Tape, wide: Wide, clock: str) -> list[str]:
    """Return the columns that hold in every month, which those that describe the last do not."""
    monthly = {column for months in wide.families.values() for column in months.values()}
    fixed = [name for name in tape.columns if name not in monthly]
    last = {*_outcome_columns(tape, wide), *find_candidates(tape, "report_date")}
    last |= set(filter(later_by_name, find_candidates(tape, "duration")))
    if left := [n for n in fixed if n in last or find_column(n, [clock, *wide.families])]:
        tape.log.warn(
            f"Left out, because they tell how things stood in or after the last month: "
            f"{format_list(f'{name!r}' for name in left)}. Outcomes come from the monthly columns."
        )
    return [name for name in fixed if name not in left]
