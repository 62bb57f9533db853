"""What the training loans say of one column: its range, its typical value and a slider's stops.

Which columns move together among the training loans, and so which a change left behind.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.schema import MAX_CATEGORIES, MIN_CATEGORY_LOANS

Value = float | str | None  # None is a blank
BLANK = "(blank)"

_STOPS = 60
_FEW_VALUES = 15  # a column with no more holds codes or counts, and nothing lies between them
_TAIL = 0.005

STRONG = 0.7  # the share of a column's variation that the changed columns must account for
MIN_LOANS = 50
_NEIGHBOURS, _UNUSUAL = 100, 0.05


def as_value(cell: Any) -> Value:
    if pd.isna(cell):
        return None
    return cell if isinstance(cell, str) else float(cell) if math.isfinite(cell) else None


def in_words(value: Value) -> str:
    if value is None or isinstance(value, str):
        return BLANK if value is None else value
    return f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 100 else f"{value + 0.0:.5g}"


@dataclass(frozen=True, eq=False)
class TextColumn:
    name: str
    blanks: int
    counts: dict[str, int]  # commonest first

    @property
    def typical(self) -> Value:
        label, loans = next(iter(self.counts.items()), (None, 0))
        return label if loans >= self.blanks else None

    @cached_property
    def stops(self) -> list[str]:
        """The values that a model could learn from."""
        common = [label for label, loans in self.counts.items() if loans >= MIN_CATEGORY_LOANS]
        return sorted(common[:MAX_CATEGORIES])

    def check(self, value: Any) -> Value:
        return None if pd.isna(value) else str(value)

    def doubt(self, value: Any) -> str | None:
        if value in self.stops:
            return None
        return (
            f"'{self.name}' is {value}, which was {'rare' if value in self.counts else 'absent'} "
            "in the training loans. The model cannot tell it from other rare values."
        )


@dataclass(frozen=True, eq=False)
class NumberColumn:
    name: str
    blanks: int
    ordered: np.ndarray  # every training value that is not blank, ascending; at least one

    @cached_property
    def distinct(self) -> np.ndarray:
        return self.ordered[np.r_[True, np.diff(self.ordered) > 0]]

    @cached_property
    def whole(self) -> bool:
        return bool((self.distinct % 1 == 0).all())

    @property
    def typical(self) -> Value:
        return None if self.blanks > len(self.ordered) else self.quantile(0.5)

    @property
    def skewed(self) -> bool:
        """Whether even steps would crowd most loans into a fifth of a slider."""
        return self.quantile(0.9) - self.quantile(0.1) < np.ptp(self.distinct) / 5

    @cached_property
    def stops(self) -> list[float]:
        """Round values over the training range, and a little beyond it."""
        if len(self.distinct) <= _FEW_VALUES:
            return list(self.distinct.tolist())
        low, high = self.quantile(0), self.quantile(1)
        if self.skewed:
            shares = np.r_[np.linspace(0, 1, _STOPS), 0.002, 0.99, 0.995, 0.999]
            # The distinct values too, or a column that is mostly zero would have few stops.
            values = [*map(self.quantile, shares), *self.distinct[:: len(self.distinct) // 12]]
            stops = np.array([float(f"{value:.2g}") for value in (*values, high + abs(high) / 2)])
        else:
            step = max(_round_step((high - low) / _STOPS), float(self.whole))
            steps = np.arange(math.floor(low / step) - 4, math.ceil(high / step) + 5)
            stops = np.array([float(f"{value:.12g}") for value in steps * step])
            if low >= 0:
                stops = stops[stops > 0]
        return list(np.unique(np.r_[stops.round() if self.whole else stops, low, high]).tolist())

    def quantile(self, share: float) -> float:
        return float(self.ordered[round(share * (len(self.ordered) - 1))])

    def rank(self, values: Any) -> np.ndarray:
        """The share of training loans below each value, counting half of those equal to it."""
        below, upto = (np.searchsorted(self.ordered, values, side) for side in ("left", "right"))
        return np.asarray((below + upto) / (2 * len(self.ordered)))

    def plausible(self, value: float) -> float:
        """An estimate as the column would hold it: a code, a whole number or four digits."""
        if len(self.distinct) <= _STOPS and self.distinct[0] <= value <= self.distinct[-1]:
            return float(self.distinct[np.abs(self.distinct - value).argmin()])
        value = max(value, 0.0) if self.distinct[0] >= 0 else value
        return float(round(value)) if self.whole else float(f"{value:.4g}")

    def check(self, value: Any) -> Value:
        try:
            number = math.nan if pd.isna(value) else float(value)
        except (TypeError, ValueError):
            number = math.inf
        if math.isinf(number):
            raise InputError(f"Column '{self.name}' is set to '{value}'. Give a number or a blank.")
        return as_value(number)

    def doubt(self, value: Any) -> str | None:
        low, high = self.quantile(0), self.quantile(1)
        start = f"'{self.name}' is {in_words(value)}"
        if not low <= value <= high:
            return (
                f"{start}, outside the training loans' range of {in_words(low)} to "
                f"{in_words(high)}. The model has no evidence there."
            )
        if not self.quantile(_TAIL) <= value <= self.quantile(1 - _TAIL):
            side = "high" if value > self.quantile(0.5) else "low"
            return f"{start}. Under {_TAIL:.1%} of training loans are as {side}: evidence is thin."
        return None


Column = TextColumn | NumberColumn


def describe(name: str, training: pd.Series) -> Column:
    if pd.api.types.is_numeric_dtype(training):
        values = training.to_numpy(dtype=float, na_value=np.nan)
        known = np.sort(values[np.isfinite(values)])
        if len(known):
            return NumberColumn(name, len(values) - len(known), known)
    counts = {str(label): int(n) for label, n in training.value_counts().items() if n}
    return TextColumn(name, int(training.isna().sum()), counts)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least * 0.75)


@dataclass(frozen=True)
class LeftBehind:
    column: str
    value: Value
    suggested: Value
    follows: tuple[str, ...]

    @property
    def message(self) -> str:
        return (
            f"'{self.column}' is still {in_words(self.value)}, but it moves with "
            f"{' and '.join(f'{name!r}' for name in self.follows)}: {in_words(self.suggested)} "
            "would fit."
        )


@dataclass(frozen=True, eq=False)
class _Fit:
    """A regression of one column. A text column's effect is an array by value, else a slope."""

    effects: dict[str, Any]
    unexplained: float  # standard deviation


class Relations:
    """Numbers are compared as logarithms where they can be, because amounts move in proportion."""

    def __init__(self, columns: dict[str, Column], sample: dict[str, pd.Series]) -> None:
        self._columns = columns
        self._labels: dict[str, list[str]] = {}
        self._data: dict[str, np.ndarray] = {}  # scaled numbers or codes; NaN is blank
        for name, cells in sample.items():
            if isinstance(columns[name], TextColumn):
                codes, labels = pd.factorize(cells)
                self._labels[name] = [str(label) for label in labels]
                self._data[name] = np.where(codes < 0, np.nan, codes)
            else:
                self._data[name] = self._scaled(name, cells.to_numpy(float))
        self._anchors = self._find_anchors()
        self._fits: dict[tuple[str, tuple[str, ...]], _Fit | None] = {}
        self._ties: dict[tuple[str, str], bool] = {}

    def left_behind(self, values: dict[str, Value], changes: dict[str, Value]) -> list[LeftBehind]:
        old = {name: self._place(name, values[name]) for name in changes}
        new = {name: self._place(name, value) for name, value in changes.items()}
        moves = {n: (old[n], new[n]) for n in sorted(changes) if np.isfinite(old[n] + new[n])}
        found = (
            self._text(name, value, moves)
            if name in self._labels
            else self._number(name, values, changes, moves)
            for name, value in values.items()
            if moves and name not in changes and value is not None
        )
        return [each for each in found if each]

    def _number(
        self,
        name: str,
        values: dict[str, Value],
        changes: dict[str, Value],
        moves: dict[str, tuple[float, float]],
    ) -> LeftBehind | None:
        column, key = self._columns[name], (name, tuple(moves))
        if key not in self._fits:
            self._fits[key] = self._fit(name, list(moves))
        if (fit := self._fits[key]) is None or not isinstance(column, NumberColumn):
            return None
        shifts = {}
        for driver, (old, new) in moves.items():
            effect = fit.effects[driver]
            is_text = driver in self._labels
            shifts[driver] = (
                effect[int(new)] - effect[int(old)] if is_text else effect * (new - old)
            )
        # A shift from the loan's own value, so that what is particular to it stays.
        shift = sum(shifts.values())
        moved = self._place(name, values[name]) + shift
        if not np.isfinite(moved) or abs(shift) <= max(fit.unexplained / 2, 1e-9):
            return None
        follows = tuple(
            n for n, part in shifts.items() if abs(part) >= abs(shift) / len(shifts) / 2
        )
        suggested: Value = column.plausible(self._unscaled(name, moved))
        if len(follows) == 1 and values[follows[0]] == values[name]:
            twin = self._columns[follows[0]]
            if isinstance(twin, NumberColumn) and self._mostly_equal(name, twin.name):
                suggested = changes[twin.name]
        if suggested == values[name]:
            return None
        return LeftBehind(name, values[name], suggested, follows)

    def _mostly_equal(self, one: str, other: str) -> bool:
        first, second = (self._unscaled(name, self._data[name]) for name in (one, other))
        return bool(np.isclose(first, second).mean() > 0.5)

    def _fit(self, name: str, drivers: list[str]) -> _Fit | None:
        fit, spread = self._regress(name, drivers)
        if fit and fit.unexplained**2 <= (1 - STRONG) * spread**2:
            return fit
        # A term says little about an instalment until the amount is held still.
        if (anchor := self._anchors.get(name)) and anchor not in drivers:
            fit, alone = (
                self._regress(name, [*drivers, anchor])[0],
                self._regress(name, [anchor])[0],
            )
            if fit and alone and fit.unexplained**2 < alone.unexplained**2 / 2:
                return fit
        return None

    def _regress(self, name: str, drivers: list[str]) -> tuple[_Fit | None, float]:
        known = np.isfinite(self._data[name] + sum(self._data[driver] for driver in drivers))
        target = self._data[name][known]
        if len(target) < MIN_LOANS or not np.ptp(target):
            return None, 0.0
        design, means, spent = [], {}, 1
        for driver in drivers:
            cells = self._data[driver][known]
            if driver in self._labels:
                codes = cells.astype(int)
                means[driver] = _means(codes, target, len(self._labels[driver]))
                cells = means[driver][codes]
            spent += int(np.isfinite(means[driver]).sum()) if driver in means else 1
            design.append(cells - cells.mean())
        if spent > len(target) / 2:
            return None, 0.0
        matrix, centred = np.column_stack(design), target - target.mean()
        slopes = np.linalg.lstsq(matrix, centred, rcond=1e-9)[0]
        unexplained = np.sqrt(((centred - matrix @ slopes) ** 2).sum() / (len(target) - spent))
        effects = {n: slope * means.get(n, 1.0) for n, slope in zip(drivers, slopes, strict=True)}
        return _Fit(effects, float(unexplained)), float(target.std())

    def _find_anchors(self) -> dict[str, str]:
        """Each column's closest partner with fewer values: a computed column has the more."""
        numbers = [column for column in self._columns.values() if isinstance(column, NumberColumn)]
        if not numbers:
            return {}
        matrix = np.ma.masked_invalid(np.column_stack([self._data[each.name] for each in numbers]))
        matrix = ((matrix - matrix.mean(axis=0)) / matrix.std(axis=0)).filled(0)
        sizes = np.array([len(column.distinct) for column in numbers])
        closeness = (matrix.T @ matrix / len(matrix)) ** 2 * (sizes < sizes[:, None])
        return {
            column.name: numbers[row.argmax()].name
            for column, row in zip(numbers, closeness, strict=True)
            if row.max() >= STRONG
        }

    def _text(
        self, name: str, value: Value, moves: dict[str, tuple[float, float]]
    ) -> LeftBehind | None:
        if np.isnan(code := self._place(name, value)):
            return None
        for driver, places in moves.items():
            if (name, driver) not in self._ties:
                self._ties[name, driver] = self._tied(name, driver)
            if self._ties[name, driver]:
                before, after = (self._shares_near(name, driver, place) for place in places)
                if after.any() and after[int(code)] < min(_UNUSUAL, before[int(code)] + 1e-9):
                    return LeftBehind(name, value, self._labels[name][after.argmax()], (driver,))
        return None

    def _tied(self, text: str, driver: str) -> bool:
        if driver not in self._labels:
            fit, spread = self._regress(driver, [text])
            return fit is not None and fit.unexplained**2 <= (1 - STRONG) * spread**2
        known = np.isfinite(self._data[text] + self._data[driver])
        rows, columns = (self._data[name][known].astype(int) for name in (text, driver))
        shape = len(self._labels[text]), len(self._labels[driver])
        if known.sum() < max(MIN_LOANS, 5 * max(shape)):
            return False
        counts = np.zeros(shape)
        np.add.at(counts, (rows, columns), 1)
        # Goodman and Kruskal's lambda, either way: the wrong guesses that knowing one saves.
        for table in (counts, counts.T):
            blind = table.sum() - table.sum(axis=1).max()
            if blind and table.sum() - table.max(axis=0).sum() <= (1 - STRONG) * blind:
                return True
        return False

    def _shares_near(self, text: str, driver: str, place: float) -> np.ndarray:
        known = np.isfinite(self._data[text] + self._data[driver])
        gaps = np.abs(self._data[driver][known] - place)
        reach = 0 if driver in self._labels else np.sort(gaps)[min(_NEIGHBOURS, len(gaps) // 10)]
        codes = self._data[text][known][gaps <= reach].astype(int)
        return np.bincount(codes, minlength=len(self._labels[text])) / max(len(codes), 1)

    def _place(self, name: str, value: Value) -> float:
        if name in self._labels:
            labels = self._labels[name]
            return labels.index(value) if isinstance(value, str) and value in labels else np.nan
        return float(self._scaled(name, np.array(value, dtype=float)))

    def _offset(self, name: str) -> float | None:
        """What is added before taking logarithms, or None where none are taken."""
        column = self._columns[name]
        assert isinstance(column, NumberColumn)
        if column.ordered[0] > 0:
            return 0.0
        if column.ordered[0] == 0 and column.skewed:
            return (column.quantile(0.5) or float(column.distinct[1])) / 10
        return None

    def _scaled(self, name: str, values: np.ndarray) -> np.ndarray:
        values = np.where(np.isfinite(values), values, np.nan)
        if (offset := self._offset(name)) is None:
            return values
        return np.log(np.where(values + offset > 0, values + offset, np.nan))

    def _unscaled(self, name: str, scaled: Any) -> Any:
        offset = self._offset(name)
        return scaled if offset is None else np.exp(np.minimum(scaled, 700)) - offset


def _means(codes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    loans = np.bincount(codes, minlength=size)
    return np.where(loans, np.bincount(codes, values, size) / np.maximum(loans, 1), np.nan)
