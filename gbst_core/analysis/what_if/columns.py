"""What the training loans say of one column: its range, its typical value and a slider's stops."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.weighting import positions_at
from gbst_core.errors import InputError
from gbst_core.models.schema import MAX_CATEGORIES, MIN_CATEGORY_LOANS

Value = float | str | None  # None is a blank
BLANK = "(blank)"

_STOPS = 60
_FEW_VALUES = 15  # a column with no more holds codes or counts, and nothing lies between them
_TAIL = 0.005  # the share of loans at each end of a range, where evidence is thin


def as_value(cell: Any) -> Value:
    """Turn a table's cell into a float, a text, or None if it is blank or infinite."""
    if pd.isna(cell):
        return None
    return cell if isinstance(cell, str) else float(cell) if math.isfinite(cell) else None


def format_value(value: Value) -> str:
    if value is None or isinstance(value, str):
        return BLANK if value is None else value
    return f"{value:,.2f}".rstrip("0").rstrip(".") if abs(value) >= 100 else f"{value + 0.0:.5g}"


@dataclass(frozen=True, eq=False)
class TextColumn:
    """How many training loans have each text, and how many have a blank."""

    name: str
    blanks: int
    counts: dict[str, int]  # commonest first

    @property
    def typical(self) -> Value:
        """The commonest text, or None if blanks are commoner."""
        label, loans = next(iter(self.counts.items()), (None, 0))
        return label if loans >= self.blanks else None

    @cached_property
    def stops(self) -> list[str]:
        """The values that a model could learn from."""
        common = [label for label, loans in self.counts.items() if loans >= MIN_CATEGORY_LOANS]
        return sorted(common[:MAX_CATEGORIES])

    def check(self, value: Any) -> Value:
        """Return the value as text, or None for a blank."""
        return None if pd.isna(value) else str(value)

    def doubt(self, value: Any) -> str | None:
        """Return a warning if the text was rare or absent in training."""
        if value in self.stops:
            return None
        return (
            f"'{self.name}' is {value}, which was {'rare' if value in self.counts else 'absent'} "
            "in the training loans. The model cannot tell it from other rare values."
        )


@dataclass(frozen=True, eq=False)
class NumberColumn:
    """The training loans' numbers, and how many loans have a blank."""

    name: str
    blanks: int
    ordered: np.ndarray  # every training value that is not blank, ascending; at least one
    weights: np.ndarray | None = None  # their sampling weights, if those differ

    @cached_property
    def distinct(self) -> np.ndarray:
        return self.ordered[np.r_[True, np.diff(self.ordered) > 0]]

    @cached_property
    def whole(self) -> bool:
        return bool((self.distinct % 1 == 0).all())

    @property
    def typical(self) -> Value:
        """The median, or None if most loans are blank."""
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
        if self.weights is not None and 0 < share < 1:
            return float(self.ordered[positions_at(self.weights, share)])
        return float(self.ordered[round(share * (len(self.ordered) - 1))])

    def rank(self, values: Any) -> np.ndarray:
        """Return the share of training loans below each value, with half of those equal to it."""
        below, upto = (np.searchsorted(self.ordered, values, side) for side in ("left", "right"))
        if self.weights is not None:
            cumulative = np.r_[0, np.cumsum(self.weights)]
            return np.asarray((cumulative[below] + cumulative[upto]) / (2 * cumulative[-1]))
        return np.asarray((below + upto) / (2 * len(self.ordered)))

    def plausible(self, value: float) -> float:
        """Round an estimate as the column would hold it: a code, a whole number or four digits."""
        if len(self.distinct) <= _STOPS and self.distinct[0] <= value <= self.distinct[-1]:
            return float(self.distinct[np.abs(self.distinct - value).argmin()])
        value = max(value, 0.0) if self.distinct[0] >= 0 else value
        return float(round(value)) if self.whole else float(f"{value:.4g}")

    def check(self, value: Any) -> Value:
        """Return the value as a float, or None for a blank. Refuse anything else."""
        try:
            number = math.nan if pd.isna(value) else float(value)
        except (TypeError, ValueError):
            number = math.inf
        if math.isinf(number):
            raise InputError(f"Column '{self.name}' is set to '{value}'. Give a number or a blank.")
        return as_value(number)

    def doubt(self, value: Any) -> str | None:
        """Return a warning if the number is outside the training range, or at its edge."""
        low, high = self.quantile(0), self.quantile(1)
        start = f"'{self.name}' is {format_value(value)}"
        if not low <= value <= high:
            return (
                f"{start}, outside the training loans' range of {format_value(low)} to "
                f"{format_value(high)}. The model has no evidence there."
            )
        if not self.quantile(_TAIL) <= value <= self.quantile(1 - _TAIL):
            side = "high" if value > self.quantile(0.5) else "low"
            return f"{start}. Under {_TAIL:.1%} of training loans are as {side}: evidence is thin."
        return None


TrainingColumn = TextColumn | NumberColumn


def summarise_column(
    name: str, training: pd.Series, weights: np.ndarray | None = None
) -> TrainingColumn:
    """Sum up a column's training values. One without any number counts as text."""
    if pd.api.types.is_numeric_dtype(training):
        values = training.to_numpy(dtype=float, na_value=np.nan)
        finite = np.isfinite(values)
        if len(known := values[finite]):
            by_value = None if weights is None else weights[finite][np.argsort(known)]
            return NumberColumn(name, len(values) - len(known), np.sort(known), by_value)
    counts = {str(label): int(n) for label, n in training.value_counts().items() if n}
    return TextColumn(name, int(training.isna().sum()), counts)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= least * 0.75)
