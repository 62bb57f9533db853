"""An axis: its range, its ticks, and where a value falls on the page.

SVG's shapes, in Plotly's vocabulary.
"""

import datetime as dt
import html
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gbst_core.render.fonts import Speller
from gbst_core.render.svg.spec import Spec, formatted, pick, words

_TYPES = {name: name for name in ("linear", "log", "category", "date")}

INK, GRID, FONT = "#3b4558", "#e3e7ee", 11.0
_DASHES = {"solid": None, "dot": "2 3", "dash": "7 4", "dashdot": "7 3 2 3", "longdash": "12 4"}
_PLUS = "M-.35-1h.7v.65h.65v.7h-.65v.65h-.7v-.65h-.65v-.7h.65z"
_SYMBOLS = {
    "circle": "",
    "square": "M-.9-.9H.9V.9H-.9z",
    "diamond": "M0-1.3L1.3 0 0 1.3-1.3 0z",
    "triangle-up": "M0-1.1L1.1 .8H-1.1z",
    "triangle-down": "M0 1.1L1.1-.8H-1.1z",
    "cross": _PLUS,
    "x": _PLUS,
    "star": "M0-1.4L.3-.4H1.3L.5 .2 .8 1.1 0 .5-.8 1.1-.5 .2-1.3-.4H-.3z",
    "line-ew": "M-1 0H1",
    "line-ns": "M0-1V1",
}


class Axis:
    """Told of every value with `include`, then fixed with `settle`, then placed in `pixels`."""

    def __init__(self, spec: Spec, values: list[Any]) -> None:
        self.spec = spec
        guess = "linear"
        if any(isinstance(value, str) for value in values):
            guess = "category"
        elif any(isinstance(value, dt.date) for value in values):
            guess = "date"
        self.type = pick(_TYPES, spec.get("type", guess), "axis type")
        names = dict.fromkeys(map(str, values)) if self.type == "category" else {}
        self.categories = {name: at for at, name in enumerate(names)}
        self.seen: list[float] = list(spec.get("autorangeoptions", {}).get("include", []))
        self.from_zero = spec.get("rangemode") == "tozero"
        self.padding = 0.05
        self.low, self.high = 0.0, 1.0
        self.pixels = (0.0, 1.0)

    def number(self, value: Any) -> float:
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
        numbers = np.asarray(numbers, dtype=float)
        usable = np.isfinite(numbers) & ((numbers > 0) | (self.type != "log"))
        self.seen += self._scaled(numbers[usable]).tolist()

    def settle(self) -> None:
        seen = [*self.seen, *[0.0] * (self.from_zero and self.type == "linear")] or [0.0, 1.0]
        low, high = min(seen), max(seen)
        room = self.padding * (high - low) if high > low else 0.1 * abs(high) or 1
        self.low, self.high = low - room * (not self.from_zero or low != 0), high + room
        given = self.spec.get("range", [None, None])
        if self.type == "date":
            given = [None if end is None else self.number(end) for end in given]
        self.low = self.low if given[0] is None else given[0]
        self.high = self.high if given[1] is None else given[1]
        if not math.isfinite(self.high - self.low) or self.high == self.low:
            self.low, self.high = low - 1, high + 1
        if self.spec.get("autorange") == "reversed":
            self.low, self.high = self.high, self.low

    def at(self, numbers: Any) -> Any:
        return self.share((self._scaled(numbers) - self.low) / (self.high - self.low))

    def share(self, share: Any) -> Any:
        return self.pixels[0] + share * (self.pixels[1] - self.pixels[0])

    def ticks(self) -> list[tuple[float, str]]:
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
            (value, words(label))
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
        text = formatted(value, self.spec.get("tickformat") or ",.10~f")
        return f"{self.spec.get('tickprefix', '')}{text}{self.spec.get('ticksuffix', '')}"


class Canvas:
    def __init__(self, spell: Speller) -> None:
        self.spell = spell
        self.parts: list[str] = []

    def add(self, tag: str, content: str = "", /, **attributes: Any) -> None:
        written = "".join(
            f' {name.replace("_", "-")}="{html.escape(str(value))}"'
            for name, value in attributes.items()
            if value is not None
        )
        self.parts.append(f"<{tag}{written}>{content}</{tag}>")

    def words(self, label: Any) -> str:
        return self.spell(words(label))

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: str = "middle",
        font: Spec | None = None,
        angle: float = 0,
    ) -> None:
        """Centred on `y`, however many lines it has."""
        size, lines = (font or {}).get("size", FONT), self.spell(text).split("\n")
        for at, line in enumerate(lines if text and math.isfinite(x + y) else []):
            self.add(
                "text",
                html.escape(line),
                y=size * (0.35 + 1.2 * (at - (len(lines) - 1) / 2)),
                transform=f"translate({x:.1f} {y:.1f}) rotate({angle})",
                text_anchor=anchor,
                font_size=size,
                fill=(font or {}).get("color", INK),
            )

    def line(self, points: Iterable[tuple[float, float]], line: Spec, fill: str = "none") -> None:
        """A blank point leaves a gap, except in the outline of a filled shape."""
        steps, pen = [], "M"
        for x, y in points:
            if math.isfinite(x + y):
                steps.append(f"{pen}{x:.1f} {y:.1f}")
                pen = "L"
            elif fill == "none":
                pen = "M"
        if steps:
            self.add(
                "path",
                d="".join(steps),
                fill=fill,
                stroke=line.get("color", INK),
                stroke_width=0.85 * line.get("width", 2),
                stroke_dasharray=pick(_DASHES, line.get("dash", "solid"), "dash"),
                stroke_linejoin="round",
            )

    def box(
        self, x0: float, y0: float, x1: float, y1: float, fill: str, line: Spec | None = None
    ) -> None:
        if math.isfinite(x0 + x1 + y0 + y1):
            corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]
            self.line(corners, line or {"width": 0}, fill)

    def marker(self, x: float, y: float, symbol: str, size: float, colour: str, edge: Spec) -> None:
        shape, radius = symbol.removesuffix("-open"), 0.43 * size
        if not math.isfinite(x + y) or not radius:
            return
        hollow = shape != symbol or shape.startswith("line")
        thickness = edge.get("width", 1.2 * hollow)
        paint: Spec = {
            "fill": "none" if hollow else colour,
            "stroke": edge.get("color", colour) if thickness else None,
        }
        if path := pick(_SYMBOLS, shape, "marker"):
            place = f"translate({x:.1f} {y:.1f}) scale({radius}) rotate({45 * (shape == 'x')})"
            self.add("path", d=path, transform=place, stroke_width=thickness / radius, **paint)
        else:
            centre: Spec = {"cx": round(x, 1), "cy": round(y, 1)}
            self.add("circle", r=radius, stroke_width=thickness, **centre, **paint)

    def group(self, start: int, **attributes: Any) -> None:
        """Wrap what was drawn since `parts` had `start` items."""
        content = "".join(self.parts[start:])
        del self.parts[start:]
        self.add("g", content, **attributes)
