"""A scenario as the analyst defines it, and its JSON.

What a column is, judged by its name and values: a rate, or an amount at risk.
"""

from __future__ import annotations

import json
import math
import re
from dataclasses import asdict, dataclass, fields
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gbst_core.analysis.explain.shap import is_number
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES, MAX_MONTHS

if TYPE_CHECKING:
    from gbst_core.models.schema import FeatureSchema

VERSION = 1
HOWS = ("scale", "shift", "points", "set")
CLOCKS = ("ahead", "on_book")
LONGEST_NAME = 80

_RATE = re.compile(
    r"\b(rate|interest|apr|coupon|margin|ratio|pct|percent|percentage|dti|c?ltv|util\w*)\b"
    r"|\b(debt|loan) to (income|value)\b"
)
_LARGEST_FRACTION, _LARGEST_PERCENTAGE = 1.5, 1000
# The likeliest first.
_EXPOSURES = (
    r"\b(exposure|ead)\b",
    r"^(current |outstanding |loan )?(balance|principal)$",
    r"^(funded|disbursed|financed) (amount|amnt|amt)$",
    r"\b(loan|credit|orig|original) (amount|amnt|amt|size|upb|principal|balance)\b",
    r"^(amount|amnt|amt|amt credit|loan|upb|disbursement gross)$",
    r"\b(limit bal|credit limit|applied amount)\b",
)


@dataclass(frozen=True)
class Change:
    """Multiply a column by `value` ("scale"), add it in the column's unit ("shift"), add it in
    percentage points ("points"), or put it in place of what is there ("set")."""

    column: str
    how: str
    value: float | str

    def __post_init__(self) -> None:
        _require(isinstance(self.column, str), "a change's 'column' must be text")
        _require(self.how in HOWS, f"'how' is '{self.how}'. Use one of: {', '.join(HOWS)}")
        if not (self.how == "set" and isinstance(self.value, str)):
            _require(_is_number(self.value), f"the value for '{self.column}' must be a number")

    @property
    def idle(self) -> bool:
        return self.how != "set" and self.value == (1 if self.how == "scale" else 0)

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return f"{self.column} set to {self.value}"
        words = {
            "scale": f"{100 * (self.value - 1):+.6g}%",
            "shift": f"{self.value:+,.10g}",
            "points": f"{self.value:+g} points",
            "set": f"set to {self.value:,.10g}",
        }
        return f"{self.column} {words[self.how]}"


@dataclass(frozen=True)
class Multiplier:
    """A cause's monthly chance q becomes 1 - (1 - q) ** factor in months `first` to `last`.

    That multiplies the month's hazard -log(1 - q). `last` None has no end. On the "ahead" clock
    month 1 is the first month projected; on "on_book" it is the loan's own first month.
    """

    cause: str
    factor: float
    first: int = 1
    last: int | None = None
    clock: str = "ahead"

    def __post_init__(self) -> None:
        _require(self.cause in CAUSES, f"'cause' is '{self.cause}'. Use {' or '.join(CAUSES)}")
        _require(self.clock in CLOCKS, f"'clock' is '{self.clock}'. Use {' or '.join(CLOCKS)}")
        _require(_is_number(self.factor) and self.factor >= 0, "'factor' must be a number, from 0")
        last = MAX_MONTHS if self.last is None else self.last
        whole = all(_is_number(m) and isinstance(m, Integral) for m in (self.first, last))
        _require(
            whole and 1 <= self.first <= last <= MAX_MONTHS,
            f"'first' and 'last' must be whole months from 1 to {MAX_MONTHS}, in that order",
        )

    def __str__(self) -> str:
        months = f"in months {self.first} to {self.last}"
        if self.last is None:
            months = f"from month {self.first}"
        clock = " on book" if self.clock == "on_book" else ""
        return f"{self.cause} hazard × {self.factor:g} {months}{clock}"


@dataclass(frozen=True)
class Condition:
    """Loans whose text is one of `values`, or whose number is from `low` to `high`. No blanks."""

    column: str
    values: tuple[str, ...] | None = None
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        _require(isinstance(self.column, str), "a segment's 'column' must be text")
        ends = [end for end in (self.low, self.high) if end is not None]
        _require(
            all(map(_is_number, ends)) and ends == sorted(ends),
            f"'low' and 'high' for '{self.column}' must be numbers, in that order",
        )
        if self.values is not None:
            _require(
                isinstance(self.values, list | tuple) and not ends,
                f"give '{self.column}' either a list of 'values', or 'low' and 'high'",
            )
            object.__setattr__(self, "values", tuple(map(str, self.values)))

    def __str__(self) -> str:
        if self.values is not None:
            return f"{self.column} is {' or '.join(self.values) or 'nothing'}"
        ends = (("from", self.low), ("up to", self.high))
        limits = " ".join(f"{word} {end:.10g}" for word, end in ends if end is not None)
        return f"{self.column} is {limits or 'not blank'}"


@dataclass(frozen=True)
class Scenario:
    """Changes and multipliers for the loans that, before any change, meet all of `segment`."""

    name: str = "Scenario"
    changes: tuple[Change, ...] = ()
    multipliers: tuple[Multiplier, ...] = ()
    segment: tuple[Condition, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not 0 < len(self.name.strip()) <= LONGEST_NAME:
            raise InputError(f"Give the scenario a name of 1 to {LONGEST_NAME} characters.")
        object.__setattr__(self, "name", self.name.strip())
        for part in _PARTS:
            object.__setattr__(self, part, tuple(getattr(self, part)))
        for columns in ([c.column for c in self.changes], [c.column for c in self.segment]):
            for column in columns:
                _require(columns.count(column) == 1, f"'{column}' is listed twice. Keep one")

    def describe(self) -> str:
        steps = [str(change) for change in self.changes if not change.idle]
        steps += [str(each) for each in self.multipliers if each.factor != 1]
        if not steps:
            return "No change"
        where = " and ".join(map(str, self.segment))
        return "; ".join(steps) + (f", where {where}" if where else "")

    def to_dict(self) -> dict[str, Any]:
        parts = {part: [asdict(each) for each in getattr(self, part)] for part in _PARTS}
        return {"version": VERSION, "name": self.name, **parts}

    def to_json(self) -> str:
        text = json.dumps(self.to_dict(), indent=2, ensure_ascii=False, default=lambda n: n.item())
        return text + "\n"

    @classmethod
    def from_dict(cls, saved: Any) -> Scenario:
        if not isinstance(saved, dict) or "version" not in saved or "name" not in saved:
            raise InputError(
                "This is not a scenario: it needs a 'version' and a 'name'. "
                "Export one from the What-if page to see the form."
            )
        settings = dict(saved)
        if (version := settings.pop("version")) != VERSION:
            raise InputError(
                f"This scenario has version {version}, and this release reads version {VERSION}. "
                "Upgrade GBST Workbench."
            )
        for part, kind in _PARTS.items():
            _require(isinstance(listed := settings.get(part, []), list), f"'{part}' must be a list")
            settings[part] = [_build(kind, each, f"an entry of '{part}'") for each in listed]
        return _build(cls, settings, "the top level")

    @classmethod
    def from_json(cls, text: str | bytes) -> Scenario:
        try:
            saved = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"The scenario is not JSON in UTF-8: {error}.") from None
        return cls.from_dict(saved)

    @classmethod
    def load(cls, path: str | Path) -> Scenario:
        try:
            return cls.from_json(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"Cannot open the scenario '{path}': {error.strerror}.") from None


_PARTS: dict[str, Any] = {"changes": Change, "multipliers": Multiplier, "segment": Condition}


def _build(kind: Any, settings: Any, where: str) -> Any:
    try:
        return kind(**settings)
    except TypeError:
        known = ", ".join(field.name for field in fields(kind))
        raise InputError(
            f"In the scenario, {where} has a missing or unknown key. Use: {known}."
        ) from None


def _is_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return bool(-1e300 < value < 1e300) and math.isfinite(value)  # type: ignore[operator]


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise InputError(f"In the scenario, {problem}.")


def is_rate(schema: FeatureSchema, column: str) -> bool:
    if column not in schema.ranges:
        return False
    return bool(_RATE.search(_words(column))) and schema.ranges[column][1] <= _LARGEST_PERCENTAGE


def point_size(schema: FeatureSchema, column: str) -> float:
    """One percentage point: 0.01 where training held rates like 0.112, and 1 where like 11.2."""
    largest = max(map(abs, schema.ranges.get(column, [0.0])))
    return 0.01 if largest <= _LARGEST_FRACTION else 1.0


def exposure_columns(features: pd.DataFrame) -> list[str]:
    """The columns that could weigh loans."""
    return [
        str(name) for name, values in features.items() if is_number(values) and values.max() > 0
    ]


def guess_exposure(features: pd.DataFrame) -> str | None:
    names = exposure_columns(features)
    return next((n for sign in _EXPOSURES for n in names if re.search(sign, _words(n))), None)


def _words(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower().strip()
