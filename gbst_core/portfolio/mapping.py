"""The mapping: what each column of a loan tape means. It is saved as a small JSON file."""

import datetime
import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.utils import records

NO_COLUMN = ""  # a role that the file does not have; None leaves the role to be guessed

# The values of SHAPES, ROLES and MEANINGS are the labels that pages and commands show.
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
    "entry": "Age or date at entry",
    "weight": "Sampling weight",
    "borrower": "Borrower id",
}
# These are guessed once the outcomes are known, and stay open where no column fits.
SAMPLING_ROLES = ("entry", "weight", "borrower")
_ALWAYS = ("id", "origination", "term", "maturity_date")
_EVENTS = ("status", "default_flag", "prepayment_flag")
_DATES = ("default_date", "close_date", "last_payment_date", "report_date")
SHAPE_ROLES = {
    "dates": (*_ALWAYS, *_EVENTS, *_DATES, *SAMPLING_ROLES),
    "duration": (*_ALWAYS, "duration", *_EVENTS, *SAMPLING_ROLES),
    "panel": (*_ALWAYS, "report_date", "duration", "days_past_due", *_EVENTS, *SAMPLING_ROLES),
    "flag": (*_ALWAYS, "status", "default_flag", "weight", "borrower"),
    "none": _ALWAYS,
}
MEANINGS = {
    "default": "Default",
    "paid": "Paid off",
    "matured": "Paid off at term",
    "running": "Running",
    "ignore": "Leave these loans out",
    "1-29": "Running, 1-29 days late",
    "30-59": "Running, 30-59 days late",
    "60-89": "Running, 60-89 days late",
    "unused": "Running, with nothing drawn",
}
# The days past due of the meanings that say more than that a loan is running.
DAYS_LATE = {"unused": 0, "1-29": 1, "30-59": 30, "60-89": 60}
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
    "arrears_unit": ("days", "months"),
    "month_order": ("oldest_first", "newest_first"),
}

# A filter is {"values": [...]}, or has "from", "to" or both, which are included.
FilterRule = dict[str, Any]
MAX_REPORTING_LAG = 120
_SHOWN_VALUES = 6


@dataclass(frozen=True)
class Mapping:
    """How to read a loan tape. A setting that is None is worked out from each file.

    The settings from `id` to `days_past_due` are roles, as are `entry`, `weight` and `borrower`.
    Each holds a column's name, "" if the file has no such column, or None to have it guessed.

    In a portfolio's mapping the shape, roles, statuses and kinds are filled in. What belongs to one
    file, such as its encoding or its inferred as-of date, stays None unless the analyst set it, so
    that the mapping is right for next month's tape too.

    Parameters
    ----------
    shape : {"dates", "duration", "panel", "flag", "none"}, optional
        How the file gives outcomes: by a status and dates, by a duration and an event, in a row
        for each loan and month, by a default flag alone, or not at all.
    id, origination : str, optional
        The columns of the loan id and the origination date.
    term, maturity_date : str, optional
        The column of the contractual term, or else of the date on which it ends.
    status : str, optional
        The column of statuses or event codes.
    duration : str, optional
        The column of the time from origination to the event, or to when the loan was last seen.
    default_flag, prepayment_flag : str, optional
        Columns of yes and no.
    default_date, close_date, last_payment_date : str, optional
        The columns that date the events.
    report_date : str, optional
        The column of the date that each row describes.
    days_past_due : str, optional
        In a panel, the column of arrears.
    statuses : dict of str to str
        The meaning of each status: "default", "paid", "matured", "running" or "ignore". In a
        history it may also be the days late, "1-29", "30-59" or "60-89", or "unused".
    codes_guessed : bool
        Whether those meanings are a guess. A warning says so until this is set to False.
    duration_unit, term_unit : {"days", "weeks", "months", "quarters", "years"}, optional
        The units of those two columns.
    as_of : str, optional
        The day up to which running loans are counted, as YYYY-MM-DD.
    default_threshold : int
        In a panel, the days past due at which a loan is in default.
    include : sequence of str
        Columns to use as features in spite of the reader's reason against them.
    exclude : sequence of str
        Columns not to use as features.
    kinds : dict of str to str
        By column, whether it is read as "number", "text" or "date".
    filters : dict of str to dict
        By column, the loans to keep: ``{"values": [...]}``, or ``{"from": ..., "to": ...}``.
        Both ends are included, and either may be left out.
    sheet : str, optional
        The sheet of a workbook, or the file inside a zip.
    encoding, separator : str, optional
        The encoding of a text file, and the character between its cells.
    header_row : int, optional
        The row of the column names, from 1.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"day_first", "month_first", "year_first"}, optional
        The order in dates such as 01/02/03.
    date_numbers : {"excel", "sas"}, optional
        Whether dates written as day numbers count from 1900 or from 1960.
    last_seen : dict of str to str
        The `decimal`, `date_order` and `date_numbers` of the last file. They are used, with a
        warning, only for a file that does not show its own.
    entry : str, optional
        The column of the time on book, or of the date, at which each loan was first seen. It is
        at risk only after that. In a file of start and stop times, it is the start.
    weight : str, optional
        The column of sampling weights, on any scale.
    observed_from : str, optional
        The month, as YYYY-MM, from which the file holds every loan. Of older loans it holds only
        those that were open then.
    reporting_lag : int, optional
        How many of the last whole months to set aside, because their defaults have yet to show.
        By default it is measured.
    months_set_aside : sequence of str
        Calendar months in which no loan counts as observed, such as "2020-04" or
        "2020-04 to 2020-09".
    borrower : str, optional
        The column of borrower ids. Splits, folds and intervals keep a borrower's rows together.
        It is guessed only in a history.
    behavioural : bool
        Whether to read a history as snapshots, one for each loan and report date, and not as each
        loan's first row.
    arrears_unit : {"days", "months"}, optional
        What plain numbers in `days_past_due` count.
    month_order : {"oldest_first", "newest_first"}, optional
        In a history with numbered columns, such as status_1 and status_2, which month is number 1.

    Raises
    ------
    InputError
        If a setting has a value that it cannot take.

    Examples
    --------
    >>> mapping = Mapping(status="loan_status", statuses={"W/O": "default"}, term="")
    >>> mapping.roles
    {'status': 'loan_status'}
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

    statuses: dict[str, str] = field(default_factory=dict)
    codes_guessed: bool = False
    duration_unit: str | None = None
    term_unit: str | None = None
    as_of: str | None = None
    default_threshold: int = 90

    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    kinds: dict[str, str] = field(default_factory=dict)
    filters: dict[str, FilterRule] = field(default_factory=dict)

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    decimal: str | None = None
    date_order: str | None = None
    date_numbers: str | None = None
    last_seen: dict[str, str] = field(default_factory=dict)

    entry: str | None = None
    weight: str | None = None
    observed_from: str | None = None
    reporting_lag: int | None = None
    months_set_aside: tuple[str, ...] = ()

    borrower: str | None = None
    behavioural: bool = False
    arrears_unit: str | None = None
    month_order: str | None = None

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
        object.__setattr__(self, "filters", _check_filters(self.filters))
        self._check_settings()
        self._check_observation()

    def _check_observation(self) -> None:
        lag = self.reporting_lag
        if lag is not None and not (_is_number(lag) and lag in range(MAX_REPORTING_LAG + 1)):
            raise InputError(
                f"In the mapping, 'reporting_lag' is '{lag}'. Give whole months from 0 to "
                f"{MAX_REPORTING_LAG}, without quotes."
            )
        if self.observed_from is not None:
            object.__setattr__(self, "observed_from", _iso(self.observed_from, "observed_from"))
        ranges = (dict.fromkeys(pair) for pair in month_ranges(self.months_set_aside))
        object.__setattr__(self, "months_set_aside", tuple(map(" to ".join, ranges)))
        object.__setattr__(self, "reporting_lag", None if lag is None else int(lag))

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
        if not isinstance(self.behavioural, bool):
            raise InputError("In the mapping, 'behavioural' must be true or false, without quotes.")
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
        """The column of each role that has one, by role."""
        return {role: getattr(self, role) for role in ROLES if getattr(self, role)}

    def replace(self, **changes: Any) -> "Mapping":
        """Return a copy with some settings changed.

        Parameters
        ----------
        **changes
            The new values, by setting.

        Examples
        --------
        >>> Mapping().replace(as_of="2024-12-31").as_of
        '2024-12-31'
        """
        return replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Return the version and the settings that are not at their defaults, ready for JSON.

        Examples
        --------
        >>> Mapping(exclude=("age",)).to_dict()
        {'version': 1, 'exclude': ['age']}
        """
        defaults = vars(Mapping())
        left_open = [name for name, default in defaults.items() if getattr(self, name) == default]
        return records.MAPPING.stamp(records.to_record(self, omit=left_open))

    def to_json(self) -> str:
        """Return the text of the file that `save` writes."""
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n"

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Mapping":
        """Build a mapping from its settings.

        Parameters
        ----------
        saved : dict
            As `to_dict` returns it. The version may be left out.

        Raises
        ------
        InputError
            If a setting is unknown or has a wrong value, or the version is a newer one.

        Examples
        --------
        >>> Mapping.from_dict({"status": "loan_status"}).status
        'loan_status'
        """
        if not isinstance(saved, dict):
            raise InputError('A mapping must look like {"status": "loan_status"}.')
        settings = records.MAPPING.read(saved)
        known = [setting.name for setting in fields(cls)]
        if unknown := [name for name in settings if name not in known]:
            raise InputError(f"A mapping has no setting '{unknown[0]}'. Use: {', '.join(known)}.")
        return cls(**settings)

    def save(self, path: str | Path) -> None:
        """Write the mapping as JSON in UTF-8.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.
        """
        Path(path).write_text(self.to_json(), encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> "Mapping":
        """Read a mapping that `save` wrote, or one written by hand.

        Parameters
        ----------
        path : str or Path
            The JSON file.

        Raises
        ------
        InputError
            If the file cannot be opened or does not hold a mapping.

        Examples
        --------
        >>> Mapping(term_unit="years").save("mapping.json")
        >>> Mapping.load("mapping.json").term_unit
        'years'
        """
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


class MappingError(InputError):
    """An `InputError` about a file that can be read once the analyst has answered a question.

    Parameters
    ----------
    message : str
        What is in doubt, and how to settle it.
    setting : str
        The field of `Mapping` to set, or "" if no single one settles it. Also an attribute.

    Attributes
    ----------
    mapping : Mapping
        What had been settled so far.
    columns : list of str
        The file's columns, if it could be read as a table.
    statuses : DataFrame
        Each status `value`, with its number of `loans` and its `meaning`, or None if unknown.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> try:
    ...     read_portfolio("data_samples/simulated_durations.csv", {"status": "state"})
    ... except MappingError as error:
    ...     print(error.setting, error.columns[:2])
    status ['loan_id', 'loan_amount']
    """

    def __init__(self, message: str, setting: str = "") -> None:
        super().__init__(message)
        self.setting = setting
        self.mapping = Mapping()
        self.columns: list[str] = []
        self.statuses = empty_status_table()


def as_mapping(mapping: MappingLike) -> Mapping:
    """Return a `Mapping` from a dict or a JSON file's path. None leaves every setting open."""
    if mapping is None:
        return Mapping()
    if isinstance(mapping, Mapping):
        return mapping
    return Mapping.load(mapping) if isinstance(mapping, str | Path) else Mapping.from_dict(mapping)


def empty_status_table() -> pd.DataFrame:
    return pd.DataFrame({"value": [], "loans": [], "meaning": []}).astype(
        {"value": object, "loans": int, "meaning": object}
    )


def describe_filters(filters: dict[str, FilterRule]) -> str:
    """Return filters as text, such as: 'term' is 36; 'issued' is from 2020-01-01."""
    return "; ".join(f"'{column}' is {_describe_rule(rule)}" for column, rule in filters.items())


def format_filter_value(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.15g}"


def is_iso_date(value: Any) -> bool:
    try:
        return isinstance(value, str) and datetime.date.fromisoformat(value).isoformat() == value
    except ValueError:
        return False


def _describe_rule(rule: FilterRule) -> str:
    if "values" in rule:
        shown = [format_filter_value(value) for value in rule["values"][:_SHOWN_VALUES]]
        more = len(rule["values"]) - len(shown)
        return " or ".join([*shown, f"one of {more:,} more"] if more else shown)
    prepositions = {"from": "from", "to": "to" if "from" in rule else "up to"}
    ends = [end for end in prepositions if end in rule]
    return " ".join(f"{prepositions[end]} {format_filter_value(rule[end])}" for end in ends)


def month_ranges(months: Any) -> list[tuple[str, str]]:
    """Return the first and last month of each stretch in `months_set_aside`, joined and in order.

    An item is a month, two with "to" or a slash between them, a pair, or has "from" and "to".
    """
    stretches = []
    for item in months if isinstance(months, list | tuple) else [months] if months else []:
        if isinstance(item, dict):
            item = [item.get("from"), item.get("to")]
        if not isinstance(item, list | tuple) or not item:
            item = re.split(r"\s*(?:to|/|\.\.|:|–| - )\s*", str(item))
        first, last = (
            np.datetime64(_iso(end, "months_set_aside"), "M") for end in (item[0], item[-1])
        )
        if last < first:
            raise InputError(f"In 'months_set_aside', {first} to {last} runs backwards. Swap them.")
        stretches.append((first, last))
    joined: list[tuple[Any, Any]] = []
    for first, last in sorted(stretches):
        if joined and first <= joined[-1][1] + 1:
            first, last = joined[-1][0], max(last, joined.pop()[1])
        joined.append((first, last))
    return [(str(first), str(last)) for first, last in joined]


def _iso(month: Any, setting: str) -> str:
    """Return a month or a day in ISO spelling, or raise an error that shows how to write one."""
    text = str(month).strip()
    if not (re.fullmatch(r"\d{4}-\d\d(-\d\d)?", text) and is_iso_date(f"{text}-01"[:10])):
        raise InputError(f"In the mapping, '{setting}' has '{month}'. Write a month like 2020-04.")
    return text


def _require_choice(what: str, value: Any, allowed: Iterable[str]) -> None:
    if value not in tuple(allowed):
        choices = ", ".join(f"'{choice}'" for choice in allowed)
        raise InputError(f"In the mapping, {what} is '{value}'. Use one of: {choices}.")


def _check_filters(filters: Any) -> dict[str, FilterRule]:
    """Return a copy of the rules by column, or raise an error that shows how to write one."""
    if not isinstance(filters, dict):
        raise InputError('In the mapping, \'filters\' must look like {"term": {"values": [36]}}.')
    return {str(column): _check_rule(str(column), rule) for column, rule in filters.items()}


def _check_rule(column: str, rule: Any) -> FilterRule:
    where = f"In the mapping, the filter on '{column}'"
    if isinstance(rule, dict) and set(rule) == {"values"}:
        values = rule["values"]
        is_list = isinstance(values, list | tuple) and len(values) > 0
        if not is_list or not all(isinstance(value, str) or _is_number(value) for value in values):
            raise InputError(f'{where} needs a list of values, like {{"values": ["A", "B"]}}.')
        return {"values": list(values)}
    if not isinstance(rule, dict) or not rule or not set(rule) <= {"from", "to"}:
        raise InputError(f'{where} must look like {{"values": [36]}} or {{"from": 1, "to": 5}}.')
    if not (all(map(_is_number, rule.values())) or all(map(is_iso_date, rule.values()))):
        raise InputError(f'{where} needs numbers without quotes, or dates like "2024-12-31".')
    if len(rule) == 2 and rule["from"] > rule["to"]:
        raise InputError(f"The filter on '{column}' ends before it starts. Swap its two ends.")
    return dict(rule)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
