"""An axis: its range, its ticks, and where a value falls on the page."""

import datetime as dt
import math
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gbst_core.render.svg.spec import Spec, format_d3, pick, plain_text

_TYPES = {name: name for name in ("linear", "log", "category", "date")}


class Axis:
    """An axis is shown every value with `include`, then fixed with `fix_range`, then placed.

    Placing it sets `pixels`: where its `low` and `high` ends are on the page.
    """

    def __init__(self, spec: Spec, values: list[Any]) -> None:
        self.spec = spec
        guess = "linear"
        if any(isinstance(value, str) for value in values):
            guess = "category"
        elif any(isinstance(value, dt.date) for value in values):
            guess = "date"
        self.type = pick(_TYPES, spec.get("type", guess), "axis type")
        names = dict.fromkeys(map(str, values)) if self.type == "category" else {}
        self.categories = {name: index for index, name in enumerate(names)}
        self.seen: list[float] = list(spec.get("autorangeoptions", {}).get("include", []))
        self.from_zero = spec.get("rangemode") == "tozero"
        self.padding = 0.05
        self.low, self.high = 0.0, 1.0
        self.pixels = (0.0, 1.0)

    def number(self, value: Any) -> float:
        """Return a value as a number: a category's place, a date's day, or NaN for a blank."""
        if value is None:
            return math.nan
        if self.type == "category":
            return float(self.categories.get(str(value), value))
        if self.type == "date":
            return float(np.datetime64(value, "D").astype(int))
        return float(value)

    def numbers(self, values: Any) -> np.ndarray:
        return np.array([self.number(value) for value in values], dtype=float)

    def _scaled(self, numbers: Any) -> Any:
        return np.log10(np.maximum(numbers, 1e-30)) if self.type == "log" else numbers

    def include(self, numbers: Any) -> None:
        """Make room for these numbers."""
        numbers = np.asarray(numbers, dtype=float)
        usable = np.isfinite(numbers) & ((numbers > 0) | (self.type != "log"))
        self.seen += self._scaled(numbers[usable]).tolist()

    def fix_range(self) -> None:
        """Set `low` and `high` from the figure's own range, or else from the numbers included."""
        seen = [*self.seen, 0.0] if self.from_zero and self.type == "linear" else self.seen
        low, high = min(seen, default=0.0), max(seen, default=1.0)
        room = self.padding * (high - low) if high > low else 0.1 * abs(high) or 1
        self.low = low if self.from_zero and low == 0 else low - room
        self.high = high + room
        given = self.spec.get("range", [None, None])
        if self.type == "date":
            given = [None if end is None else self.number(end) for end in given]
        self.low = self.low if given[0] is None else given[0]
        self.high = self.high if given[1] is None else given[1]
        if not math.isfinite(self.high - self.low) or self.high == self.low:
            self.low, self.high = low - 1, high + 1
        if self.spec.get("autorange") == "reversed":
            self.low, self.high = self.high, self.low

    def pixel(self, numbers: Any) -> Any:
        """Return where numbers fall on the page."""
        return self.pixel_at_share((self._scaled(numbers) - self.low) / (self.high - self.low))

    def pixel_at_share(self, share: Any) -> Any:
        """Return the place that is this share of the way from the low end to the high end."""
        return self.pixels[0] + share * (self.pixels[1] - self.pixels[0])

    def ticks(self) -> list[tuple[float, str]]:
        """Return the number and the label of each tick within the range."""
        if not self.spec.get("showticklabels", True):
            return []
        low, high = sorted((self.low, self.high))
        if "tickvals" in self.spec:
            values = list(self.numbers(self.spec["tickvals"]))
        else:
            values = self._round_values(low, high)
        labels = self.spec.get("ticktext") or [self._label(value) for value in values]
        slack = 1e-9 * (high - low)
        return [
            (value, plain_text(label))
            for value, label in zip(values, labels, strict=False)
            if low - slack <= self._scaled(value) <= high + slack
        ]

    def _round_values(self, low: float, high: float) -> list[float]:
        if self.type == "category":
            return list(self.categories.values())
        if self.type == "log":
            firsts = (1, 2, 5) if high - low < 4 else (1,)
            powers = range(math.floor(low), math.ceil(high) + 1)
            return [first * 10.0**power for power in powers for first in firsts]
        if self.type == "date":
            months = np.arange(*np.array([int(low), int(high) + 31], "M8[D]").astype("M8[M]"))
            return list(months[:: len(months) // 7 + 1].astype("M8[D]").astype(float))
        if step := self.spec.get("dtick"):
            start = self.spec.get("tick0", 0)
            counts = range(math.floor((low - start) / step), math.ceil((high - start) / step) + 1)
            return [start + step * count for count in counts]
        return list(np.round(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high), 12))

    def _label(self, value: float) -> str:
        if self.type == "category":
            return list(self.categories)[int(value)]
        if self.type == "date":
            day = dt.date(1970, 1, 1) + dt.timedelta(value)
            return day.strftime(self.spec.get("tickformat", "%b %Y"))
        text = format_d3(value, self.spec.get("tickformat") or ",.10~f")
        return f"{self.spec.get('tickprefix', '')}{text}{self.spec.get('ticksuffix', '')}"
