"""The mapping: what each column of a loan tape means. A small, versioned, readable file.

A filter as the mapping writes it: {"values": [...]}, or "from" and "to", both included.
"""

import datetime
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gbst_core.errors import InputError

VERSION = 1
NO_COLUMN = ""  # a role that the file does not have; None leaves the role to be guessed

# Labels, in the analyst's words, for whoever shows or edits a mapping.
SHAPES = {
    "dates": "Origination date, status and event dates",
    "duration": "Duration and event",
    "panel": "One row per loan and month",
    "flag": "Default flag only",
    "none": "No outcomes (loans to score)",
}
ROLES = {
    "id": "Loan id",
    "origination": "Origination date",
    "term": "Term",
    "maturity_date": "Maturity date",
    "status": "Status or event code",
    "duration": "Duration",
    "default_flag": "Default flag",
    "prepayment_flag": "Prepayment flag",
    "default_date": "Default date",
    "close_date": "Close date",
    "last_payment_date": "Last payment date",
    "report_date": "Reporting date",
    "days_past_due": "Days past due",
}
_ALWAYS = ("id", "origination", "term", "maturity_date")
_EVENTS = ("status", "default_flag", "prepayment_flag")
SHAPE_ROLES = {
    "dates": (*_ALWAYS, *_EVENTS, "default_date", "close_date", "last_payment_date", "report_date"),
    "duration": (*_ALWAYS, "duration", *_EVENTS),
    "panel": (*_ALWAYS, "report_date", "duration", "days_past_due", *_EVENTS),
    "flag": (*_ALWAYS, "status", "default_flag"),
    "none": _ALWAYS,
}
MEANINGS = {
    "default": "Default",
    "paid": "Paid off",
    "matured": "Paid off at term",
    "running": "Running",
    "ignore": "Leave these loans out",
}
MONTHS_PER_UNIT = {
    "days": 12 / 365.25,
    "weeks": 84 / 365.25,
    "months": 1,
    "quarters": 3,
    "years": 12,
}
KINDS = ("number", "text", "date")
# Settings that belong to one file, and may not hold for the next.
SPELLINGS = ("decimal", "date_order", "date_numbers")
LAYOUT = ("sheet", "encoding", "separator", "header_row")
CHOICES: dict[str, tuple[str, ...]] = {
    "shape": tuple(SHAPES),
    "duration_unit": tuple(MONTHS_PER_UNIT),
    "term_unit": tuple(MONTHS_PER_UNIT),
    "decimal": (".", ","),
    "date_order": ("day_first", "month_first", "year_first"),
    "date_numbers": ("excel", "sas"),
}

Rule = dict[str, Any]
_SHOWN_VALUES = 6


@dataclass(frozen=True)
class Mapping:
    """How to read a tape. Whatever is None is worked out from each file that is read.

    A role holds a column name, or NO_COLUMN. In a portfolio's mapping the shape, roles, statuses
    and kinds are filled in. What belongs to one file (its encoding, its inferred as-of date) stays
    None unless the analyst set it, so that the mapping is right for next month's tape too.
    """

    shape: str | None = None
    id: str | None = None
    origination: str | None = None
    term: str | None = None
    maturity_date: str | None = None
    status: str | None = None
    duration: str | None = None
    default_flag: str | None = None
    prepayment_flag: str | None = None
    default_date: str | None = None
    close_date: str | None = None
    last_payment_date: str | None = None
    report_date: str | None = None
    days_past_due: str | None = None

    statuses: dict[str, str] = field(default_factory=dict)  # value -> a key of MEANINGS
    codes_guessed: bool = False  # keeps the warning up until the analyst sets it to False
    duration_unit: str | None = None
    term_unit: str | None = None
    as_of: str | None = None  # YYYY-MM-DD
    default_threshold: int = 90  # days past due, in a panel

    include: tuple[str, ...] = ()  # features in spite of the reader's reason against them
    exclude: tuple[str, ...] = ()
    kinds: dict[str, str] = field(default_factory=dict)  # column -> one of KINDS
    filters: dict[str, Rule] = field(default_factory=dict)  # column -> the loans to keep

    sheet: str | None = None  # of a workbook, or the file inside a zip
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None  # from 1
    decimal: str | None = None
    date_order: str | None = None
    date_numbers: str | None = None
    # Spellings of the last file: used, with a warning, only for a file that cannot tell by itself.
    last_seen: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in (*ROLES, *CHOICES, "as_of", "sheet", "encoding", "separator"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"In the mapping, '{name}' must be text, in quotes.")
        for name in ("include", "exclude"):
            columns = getattr(self, name)
            if not isinstance(columns, list | tuple | set):
                raise InputError(f"In the mapping, '{name}' must be a list of column names.")
            object.__setattr__(self, name, tuple(map(str, columns)))
        spellings = CHOICES["decimal"] + CHOICES["date_order"] + CHOICES["date_numbers"]
        for name, allowed in (("statuses", MEANINGS), ("kinds", KINDS), ("last_seen", spellings)):
            pairs = getattr(self, name)
            if not isinstance(pairs, dict):
                raise InputError(f'In the mapping, \'{name}\' must look like {{"a": "b"}}.')
            for key, value in pairs.items():
                _require_choice(f"'{key}' under '{name}'", value, allowed)
            object.__setattr__(self, name, {str(key): value for key, value in pairs.items()})
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                _require_choice(f"'{name}'", getattr(self, name), choices)
        object.__setattr__(self, "filters", checked_filters(self.filters))
        self._check_settings()

    def _check_settings(self) -> None:
        header_row = 1 if self.header_row is None else self.header_row
        for name, value in (
            ("header_row", header_row),
            ("default_threshold", self.default_threshold),
        ):
            if not isinstance(value, int) or value < 1:
                raise InputError(f"In the mapping, '{name}' must be a whole number, from 1.")
        if self.separator is not None and (
            len(self.separator) != 1 or not self.separator.isascii()
        ):
            raise InputError("In the mapping, 'separator' must be one character, such as ; or |.")
        if both := sorted(set(self.include) & set(self.exclude)):
            raise InputError(f"The mapping both includes and excludes '{both[0]}'. Choose one.")
        if self.as_of is not None:
            try:
                datetime.date.fromisoformat(self.as_of)
            except ValueError:
                raise InputError(
                    f"In the mapping, 'as_of' is '{self.as_of}'. Write it like 2024-12-31."
                ) from None

    @property
    def roles(self) -> dict[str, str]:
        """The roles that have a column: role -> column."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role)}

    def replace(self, **changes: Any) -> "Mapping":
        """A copy with some settings changed."""
        return replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """JSON-ready, without the settings that are left open."""
        blank = Mapping()
        saved: dict[str, Any] = {"version": VERSION}
        for setting in fields(self):
            value = getattr(self, setting.name)
            if value != getattr(blank, setting.name):
                saved[setting.name] = json.loads(json.dumps(value))
        return saved

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Mapping":
        if not isinstance(saved, dict):
            raise InputError('A mapping must look like {"status": "loan_status"}.')
        settings = dict(saved)
        version = settings.pop("version", VERSION)
        if str(version) != str(VERSION):
            raise InputError(
                f"This mapping has version {version}, and this release reads version {VERSION}. "
                "Upgrade GBST Workbench."
            )
        known = [setting.name for setting in fields(cls)]
        if unknown := [name for name in settings if name not in known]:
            raise InputError(f"A mapping has no setting '{unknown[0]}'. Use: {', '.join(known)}.")
        return cls(**settings)

    def save(self, path: str | Path) -> None:
        text = json.dumps(self.to_dict(), indent=2, ensure_ascii=False)
        Path(path).write_text(text + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> "Mapping":
        try:
            saved = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"Cannot open the mapping '{path}': {error.strerror}.") from None
        except UnicodeDecodeError:
            raise InputError(
                f"The mapping '{Path(path).name}' is not JSON in UTF-8. Save it in that encoding."
            ) from None
        except ValueError as error:
            raise InputError(f"The mapping '{Path(path).name}' is not JSON: {error}.") from None
        return cls.from_dict(saved)


MappingLike = Mapping | dict[str, Any] | str | Path | None


def as_mapping(mapping: MappingLike) -> Mapping:
    if mapping is None:
        return Mapping()
    if isinstance(mapping, Mapping):
        return mapping
    return Mapping.load(mapping) if isinstance(mapping, str | Path) else Mapping.from_dict(mapping)


class MappingError(InputError):
    """The file is a table, but reading it needs the analyst's answer.

    `setting` names the Mapping field to set. `mapping` is what was settled so far, `columns` are
    the file's, and `statuses` has value, loans and meaning (None where it is unknown).
    """

    def __init__(self, message: str, setting: str = "") -> None:
        super().__init__(message)
        self.setting = setting
        self.mapping = Mapping()
        self.columns: list[str] = []
        self.statuses = no_statuses()


def no_statuses() -> pd.DataFrame:
    return pd.DataFrame({"value": [], "loans": [], "meaning": []}).astype(
        {"value": object, "loans": int, "meaning": object}
    )


def _require_choice(what: str, value: Any, allowed: Iterable[str]) -> None:
    if value not in tuple(allowed):
        choices = ", ".join(f"'{choice}'" for choice in allowed)
        raise InputError(f"In the mapping, {what} is '{value}'. Use one of: {choices}.")


def checked_filters(filters: Any) -> dict[str, Rule]:
    """A copy of column -> rule, or an error that shows how to write it."""
    if not isinstance(filters, dict):
        raise InputError('In the mapping, \'filters\' must look like {"term": {"values": [36]}}.')
    return {str(column): _checked(str(column), rule) for column, rule in filters.items()}


def _checked(column: str, rule: Any) -> Rule:
    where = f"In the mapping, the filter on '{column}'"
    if isinstance(rule, dict) and set(rule) == {"values"}:
        values = rule["values"]
        listed = isinstance(values, list | tuple) and len(values) > 0
        if not listed or not all(isinstance(v, str) or _is_number(v) for v in values):
            raise InputError(f'{where} needs a list of values, like {{"values": ["A", "B"]}}.')
        return {"values": list(values)}
    if not isinstance(rule, dict) or not rule or not set(rule) <= {"from", "to"}:
        raise InputError(f'{where} must look like {{"values": [36]}} or {{"from": 1, "to": 5}}.')
    if not (all(map(_is_number, rule.values())) or all(map(is_day, rule.values()))):
        raise InputError(f'{where} needs numbers without quotes, or dates like "2024-12-31".')
    if len(rule) == 2 and rule["from"] > rule["to"]:
        raise InputError(f"The filter on '{column}' ends before it starts. Swap its two ends.")
    return dict(rule)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def is_day(value: Any) -> bool:
    try:
        return isinstance(value, str) and datetime.date.fromisoformat(value).isoformat() == value
    except ValueError:
        return False


def describe_filters(filters: dict[str, Rule]) -> str:
    """Such as: 'term' is 36; 'issued' is from 2020-01-01."""
    return "; ".join(f"'{column}' is {_describe(rule)}" for column, rule in filters.items())


def _describe(rule: Rule) -> str:
    if "values" in rule:
        shown = [written(value) for value in rule["values"][:_SHOWN_VALUES]]
        more = len(rule["values"]) - len(shown)
        return " or ".join([*shown, f"one of {more:,} more"] if more else shown)
    words = {"from": "from", "to": "to" if "from" in rule else "up to"}
    return " ".join(f"{word} {written(rule[end])}" for end, word in words.items() if end in rule)


def written(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"
