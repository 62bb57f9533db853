"""A scenario as the analyst defines it, and its JSON."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from gbst_core.errors import InputError
from gbst_core.models.economy.paths import MacroPath, path_from_dict, path_to_dict
from gbst_core.outcomes import CAUSES, MAX_MONTHS
from gbst_core.utils.records import SCENARIO, to_record

HOWS = ("scale", "shift", "points", "set")
CLOCKS = ("ahead", "on_book")
MAX_NAME_LENGTH = 80


@dataclass(frozen=True)
class Change:
    """A change to one of the model's features. Blanks stay blank.

    Parameters
    ----------
    column : str
        The feature. If it is the term, the loans' maturities move with it.
    how : {"scale", "shift", "points", "set"}
        Multiply by `value`, add it in the column's unit, add it in percentage points, or put it
        in place of what is there.
    value : float or str
        Text only to set a column of text, to a value that the model knows.

    Examples
    --------
    >>> print(Change("annual_income", "scale", 0.9))
    annual_income -10%
    """

    column: str
    how: str
    value: float | str

    def __post_init__(self) -> None:
        _require(isinstance(self.column, str), "a change's 'column' must be text")
        _require(self.how in HOWS, f"'how' is '{self.how}'. Use one of: {', '.join(HOWS)}")
        if not (self.how == "set" and isinstance(self.value, str)):
            _require(
                _is_finite_number(self.value), f"the value for '{self.column}' must be a number"
            )

    @property
    def idle(self) -> bool:
        """Whether it changes nothing: a scale of 1, or an addition of 0."""
        return self.how != "set" and self.value == (1 if self.how == "scale" else 0)

    def __str__(self) -> str:
        if isinstance(self.value, str):
            return f"{self.column} set to {self.value}"
        phrases = {
            "scale": f"{100 * (self.value - 1):+.6g}%",
            "shift": f"{self.value:+,.10g}",
            "points": f"{self.value:+g} points",
            "set": f"set to {self.value:,.10g}",
        }
        return f"{self.column} {phrases[self.how]}"


@dataclass(frozen=True)
class Multiplier:
    """A factor on one cause's hazard, over a range of months.

    The monthly probability q becomes 1 - (1 - q) ** factor, which multiplies the month's hazard
    -log(1 - q) and never passes 1.

    Parameters
    ----------
    cause : {"default", "prepayment"}
        Whose hazard is multiplied.
    factor : float
        From 0. A factor of 1 changes nothing.
    first : int
        The first month in which it applies, from 1.
    last : int, optional
        The last such month. None has no end.
    clock : {"ahead", "on_book"}
        Whether month 1 is the first month projected, or the loan's own first month.

    Examples
    --------
    >>> print(Multiplier("default", 1.5, last=12))
    default hazard × 1.5 in months 1 to 12
    """

    cause: str
    factor: float
    first: int = 1
    last: int | None = None
    clock: str = "ahead"

    def __post_init__(self) -> None:
        _require(self.cause in CAUSES, f"'cause' is '{self.cause}'. Use {' or '.join(CAUSES)}")
        _require(self.clock in CLOCKS, f"'clock' is '{self.clock}'. Use {' or '.join(CLOCKS)}")
        _require(
            _is_finite_number(self.factor) and self.factor >= 0, "'factor' must be a number, from 0"
        )
        last = MAX_MONTHS if self.last is None else self.last
        whole = all(_is_finite_number(m) and isinstance(m, Integral) for m in (self.first, last))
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
    """A condition that the loans of a segment meet. A blank meets none.

    Parameters
    ----------
    column : str
        A feature, "Term (months)" or "Year of issue".
    values : tuple of str, optional
        For a column of text, the values to take, in any case of letters.
    low, high : float, optional
        For a column of numbers, the limits, both included. None is no limit.

    Examples
    --------
    >>> print(Condition("region", ("North", "West")), "and", Condition("age", high=45))
    region is North or West and age is up to 45
    """

    column: str
    values: tuple[str, ...] | None = None
    low: float | None = None
    high: float | None = None

    def __post_init__(self) -> None:
        _require(isinstance(self.column, str), "a segment's 'column' must be text")
        ends = [end for end in (self.low, self.high) if end is not None]
        _require(
            all(map(_is_finite_number, ends)) and ends == sorted(ends),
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
    """Changes to features and hazards, for all loans or for a segment.

    Parameters
    ----------
    name : str
        From 1 to 80 characters.
    changes : tuple of Change
        At most one for each column.
    multipliers : tuple of Multiplier
        Applied to the hazards that the model gives for the changed loans.
    segment : tuple of Condition
        The scenario applies to the loans that meet all of these before any change.
    economy : FilePath, Replay or Downturn, optional
        The path of the economy, for a model that follows it. It holds for all loans.

    Examples
    --------
    >>> recession = Scenario(
    ...     "Recession",
    ...     changes=(Change("interest_rate", "points", 2),),
    ...     multipliers=(Multiplier("default", 1.5),),
    ...     segment=(Condition("region", ("North",)),),
    ... )
    >>> recession.describe()
    'interest_rate +2 points; default hazard × 1.5 from month 1, where region is North'
    >>> Scenario.from_json(recession.to_json()) == recession
    True
    """

    name: str = "Scenario"
    changes: tuple[Change, ...] = ()
    multipliers: tuple[Multiplier, ...] = ()
    segment: tuple[Condition, ...] = ()
    economy: MacroPath | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not 0 < len(self.name.strip()) <= MAX_NAME_LENGTH:
            raise InputError(f"Give the scenario a name of 1 to {MAX_NAME_LENGTH} characters.")
        object.__setattr__(self, "name", self.name.strip())
        for part in _PARTS:
            object.__setattr__(self, part, tuple(getattr(self, part)))
        for columns in ([c.column for c in self.changes], [c.column for c in self.segment]):
            for column in columns:
                _require(columns.count(column) == 1, f"'{column}' is listed twice. Keep one")

    def describe(self) -> str:
        """Return the scenario in one line, without the parts that change nothing."""
        steps = [str(change) for change in self.changes if not change.idle]
        steps += [str(multiplier) for multiplier in self.multipliers if multiplier.factor != 1]
        if steps and self.segment:
            steps[-1] += f", where {' and '.join(map(str, self.segment))}"
        return "; ".join([*([str(self.economy)] if self.economy else []), *steps]) or "No change"

    def to_dict(self) -> dict[str, Any]:
        """Return the scenario as JSON values, with the format's version."""
        path = {} if self.economy is None else {"economy": path_to_dict(self.economy)}
        return SCENARIO.stamp(to_record(self, omit=("economy",)) | path)

    def to_json(self) -> str:
        """Return the text of a scenario file, as the What-if page exports it."""
        return json.dumps(self.to_dict(), indent=2, ensure_ascii=False) + "\n"

    @classmethod
    def from_dict(cls, saved: Any) -> Scenario:
        """Read what `to_dict` gave. A missing or unknown key raises `InputError`."""
        if not isinstance(saved, dict) or "version" not in saved or "name" not in saved:
            raise InputError(
                "This is not a scenario: it needs a 'version' and a 'name'. "
                "Export one from the What-if page to see the form."
            )
        record = SCENARIO.read(saved)
        for part, kind in _PARTS.items():
            _require(isinstance(listed := record.get(part, []), list), f"'{part}' must be a list")
            record[part] = [_build(kind, entry, f"an entry of '{part}'") for entry in listed]
        if record.get("economy") is not None:
            record["economy"] = path_from_dict(record["economy"])
        return _build(cls, record, "the top level")

    @classmethod
    def from_json(cls, text: str | bytes) -> Scenario:
        """Read what `to_json` gave. Anything else raises `InputError`."""
        try:
            saved = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"The scenario is not JSON in UTF-8: {error}.") from None
        return cls.from_dict(saved)

    @classmethod
    def load(cls, path: str | Path) -> Scenario:
        """Read a scenario file. One that is missing or wrong raises `InputError`."""
        try:
            return cls.from_json(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"Cannot open the scenario '{path}': {error.strerror}.") from None


_PARTS: dict[str, Any] = {"changes": Change, "multipliers": Multiplier, "segment": Condition}


def _build(kind: Any, record: Any, where: str) -> Any:
    try:
        return kind(**record)
    except TypeError:
        known = ", ".join(field.name for field in fields(kind))
        raise InputError(
            f"In the scenario, {where} has a missing or unknown key. Use: {known}."
        ) from None


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    return bool(-1e300 < value < 1e300) and math.isfinite(value)  # type: ignore[operator]


def _require(holds: bool, problem: str) -> None:
    if not holds:
        raise InputError(f"In the scenario, {problem}.")
