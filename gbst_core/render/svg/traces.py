"""Places a figure's data on its axes, and draws it as lines, points, bars and heat maps."""

import datetime as dt
import math
import re
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from gbst_core.render import style
from gbst_core.render.svg.canvas import INK, Canvas
from gbst_core.render.svg.spec import Spec, format_d3, nth, pick, plain_text, point_label

_TYPES = {name: name for name in ("linear", "log", "category", "date")}

_SIDES = {"left": ("end", -7), "center": ("middle", 0), "right": ("start", 7)}
_LEVELS = {"top": -11, "middle": 0, "bottom": 11}
# A stepped line has every coordinate twice. These say whether x or y skips its first.
_STEPPED = {"linear": None, "hv": (1, 0), "vh": (0, 1)}
_COLOUR_BAR_STEPS = 48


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


class Trace:
    """One of a figure's traces, with its `x` and `y` as numbers on its two axes."""

    def __init__(self, spec: Spec, x_axis: Axis, y_axis: Axis) -> None:
        self.spec, self.x_axis, self.y_axis = spec, x_axis, y_axis
        self.x, self.y = x_axis.numbers(spec["x"]), y_axis.numbers(spec["y"])
        self.marker, self.line = spec.get("marker", {}), spec.get("line", {})
        self.colour = self.marker.get("color", self.line.get("color", style.ACCENT))
        self.scale: ColourScale | None = None

    def claim_room(self) -> None:
        """Tell the axes which values they must reach."""
        for letter, axis, values in (("x", self.x_axis, self.x), ("y", self.y_axis, self.y)):
            axis.include([values, *self._whiskers(letter)])

    def draw(self, canvas: Canvas) -> None:
        """Draw what is cut off at the edge of the plot."""
        raise NotImplementedError

    def label(self, canvas: Canvas) -> None:
        """Draw what may reach past the edge of the plot."""
        raise NotImplementedError

    def swatch(self, canvas: Canvas, x: float, y: float) -> None:
        """Draw the trace's sample in the legend."""
        canvas.box(x + 6, y - 5, x + 20, y + 5, self._colour(0))

    def _colour(self, point: int) -> str:
        colour = nth(self.colour, point)
        return str(self.scale(colour) if self.scale else colour)

    def _text(self, point: int) -> str:
        values = {key: nth(self.spec.get(key), point) for key in ("x", "y", "text")}
        is_drawn = np.isfinite(self.x[point] + self.y[point])
        return point_label(self.spec, **values) if is_drawn else ""

    def _whiskers(self, letter: str) -> list[np.ndarray]:
        """Return the low and the high ends of the error bars along "x" or "y", if there are any."""
        error, centre = self.spec.get(f"error_{letter}", {}), getattr(self, letter)
        if "array" not in error:
            return []
        below = np.array(error.get("arrayminus", error["array"]), dtype=float)
        return [centre - below, centre + np.array(error["array"], dtype=float)]

    def _draw_whiskers(self, canvas: Canvas) -> None:
        for letter, along, across in (
            ("x", self.x_axis, self.y_axis.pixel(self.y)),
            ("y", self.y_axis, self.x_axis.pixel(self.x)),
        ):
            if not (ends := self._whiskers(letter)):
                continue
            error, order = self.spec[f"error_{letter}"], 1 if letter == "x" else -1
            line = {"color": error.get("color", INK), "width": error.get("thickness", 1.5)}
            cap = error.get("width", 3)
            for low, high, level in zip(*map(along.pixel, ends), across, strict=True):
                points: list[Any] = [(low, level), (high, level)]
                for end in (low, high):
                    points += [(np.nan, np.nan), (end, level - cap), (end, level + cap)]
                canvas.line([point[::order] for point in points], line)


class Scatter(Trace):
    @property
    def mode(self) -> str:
        return str(self.spec.get("mode", "lines+markers" if len(self.x) < 20 else "lines"))

    def draw(self, canvas: Canvas) -> None:
        x, y = self.x_axis.pixel(self.x), self.y_axis.pixel(self.y)
        path = list(zip(x, y, strict=True))
        if step := pick(_STEPPED, self.line.get("shape", "linear"), "line shape"):
            across, up = np.repeat(x, 2)[step[0] :], np.repeat(y, 2)[step[1] :]
            path = list(zip(across, up, strict=False))
        floor = self.y_axis.pixel(0.0)
        closing = {
            "none": None,
            "toself": [],
            "tozeroy": [(end, floor) for end in (*x[-1:], *x[:1])],
        }
        if (rest := pick(closing, self.spec.get("fill", "none"), "fill")) is not None:
            canvas.line([*path, *rest], {"width": 0}, self.spec.get("fillcolor", "#8490a340"))
        if "lines" in self.mode:
            canvas.line(path, {"color": nth(self.colour, 0)} | self.line)
        self._draw_whiskers(canvas)

    def label(self, canvas: Canvas) -> None:
        """Draw the text and the markers, since one on the plot's edge must stay whole."""
        x, y = self.x_axis.pixel(self.x), self.y_axis.pixel(self.y)
        (left, right), (bottom, top) = self.x_axis.pixels, self.y_axis.pixels
        inside = (x > left - 1) & (x < right + 1) & (y > top - 1) & (y < bottom + 1)
        for point in np.flatnonzero(inside).tolist():
            if "markers" in self.mode:
                self._mark(canvas, x[point], y[point], point)
            if "text" in self.mode:
                level, side = nth(self.spec.get("textposition", "middle center"), point).split()
                anchor, shift = _SIDES[side]
                font = self.spec.get("textfont")
                canvas.text(
                    x[point] + shift, y[point] + _LEVELS[level], self._text(point), anchor, font
                )

    def swatch(self, canvas: Canvas, x: float, y: float) -> None:
        if "fillcolor" in self.spec:
            canvas.box(x, y - 5, x + 26, y + 5, self.spec["fillcolor"])
        if "lines" in self.mode:
            canvas.line([(x, y), (x + 26, y)], {"color": self._colour(0)} | self.line)
        if "markers" in self.mode:
            self._mark(canvas, x + 13, y, 0)

    def _mark(self, canvas: Canvas, x: float, y: float, point: int) -> None:
        symbol = nth(self.marker.get("symbol", "circle"), point)
        size = nth(self.marker.get("size", 6), point)
        canvas.marker(x, y, symbol, size, self._colour(point), self.marker.get("line", {}))
        if "opacity" in self.marker:
            canvas.group(len(canvas.parts) - 1, opacity=nth(self.marker["opacity"], point))


class Bar(Trace):
    """Bars from `base` to `end`, which reach `half` their width to each side of `place`."""

    def __init__(self, spec: Spec, x_axis: Axis, y_axis: Axis) -> None:
        super().__init__(spec, x_axis, y_axis)
        self.horizontal = spec.get("orientation") == "h"
        self.place, self.end = (self.y, self.x) if self.horizontal else (self.x, self.y)
        self.base = np.zeros(len(self.x)) + spec.get("base", 0)
        self.end += self.base
        self.half: Any = 0.4

    def claim_room(self) -> None:
        super().claim_room()
        across, along = (
            (self.y_axis, self.x_axis) if self.horizontal else (self.x_axis, self.y_axis)
        )
        across.include([self.place - self.half, self.place + self.half])
        along.include(self.base)
        along.from_zero |= "base" not in self.spec
        if "text" in self.spec or "texttemplate" in self.spec:
            along.padding = 0.12

    def draw(self, canvas: Canvas) -> None:
        sides, ends = (self.place - self.half, self.place + self.half), (self.base, self.end)
        across, up = (ends, sides) if self.horizontal else (sides, ends)
        (x0, x1), (y0, y1) = self.x_axis.pixel(np.array(across)), self.y_axis.pixel(np.array(up))
        for point in range(len(self.x)):
            canvas.box(
                x0[point],
                y0[point],
                x1[point],
                y1[point],
                self._colour(point),
                self.marker.get("line"),
            )
            if "opacity" in self.marker:
                canvas.group(len(canvas.parts) - 1, opacity=nth(self.marker["opacity"], point))
        self._draw_whiskers(canvas)

    def label(self, canvas: Canvas) -> None:
        if self.spec.get("textposition") == "none":
            return
        for point in range(len(self.x)):
            x, y = self.x_axis.pixel(self.x[point]), self.y_axis.pixel(self.y[point])
            sign = 1 if self.end[point] >= self.base[point] else -1
            if self.horizontal:
                canvas.text(x + 4 * sign, y, self._text(point), "start" if sign > 0 else "end")
            else:
                canvas.text(x, y - 9 * sign, self._text(point))


class Heatmap(Trace):
    def claim_room(self) -> None:
        self.scale = ColourScale(self.spec, self.spec["z"], "z")
        for axis, centres in ((self.x_axis, self.x), (self.y_axis, self.y)):
            axis.include(_cell_edges(centres))
            axis.padding = 0

    def draw(self, canvas: Canvas) -> None:
        x, y = self.x_axis.pixel(_cell_edges(self.x)), self.y_axis.pixel(_cell_edges(self.y))
        gap = {"color": "white", "width": min(self.spec.get("xgap", 0), self.spec.get("ygap", 0))}
        for (row, column), z in np.ndenumerate(np.array(self.spec["z"], dtype=float)):
            colour = self.scale(float(z)) if self.scale else "none"
            canvas.box(x[column], y[row], x[column + 1], y[row + 1], colour, gap)

    def label(self, canvas: Canvas) -> None:
        if "texttemplate" not in self.spec:
            return
        for (row, column), z in np.ndenumerate(np.array(self.spec["z"], dtype=float)):
            text = point_label(self.spec, z=z, text=nth(nth(self.spec.get("text"), row), column))
            canvas.text(self.x_axis.pixel(self.x[column]), self.y_axis.pixel(self.y[row]), text)


class ColourScale:
    """Turns numbers into colours. `letter` begins the names of its limits, as in zmin or cmin."""

    def __init__(self, spec: Spec, values: Any, letter: str) -> None:
        values = np.asarray(values, dtype=float)
        known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        self.low = spec.get(f"{letter}min", known.min())
        self.high = spec.get(f"{letter}max", known.max())
        stops = spec.get("colorscale", [[0, "#ffffff"], [1, style.ACCENT]])
        self.places = [place for place, _ in stops]
        self.channels = np.array([_on_white(colour) for _, colour in stops]).T
        self.bar = spec.get("colorbar", {}) if spec.get("showscale", True) else None

    def __call__(self, value: float | None) -> str:
        if value is None or np.isnan(value):
            return "none"
        share = (value - self.low) / ((self.high - self.low) or 1)
        levels = (round(np.interp(share, self.places, channel)) for channel in self.channels)
        return "#" + "".join(f"{level:02x}" for level in levels)

    def draw(self, canvas: Canvas, x: float, top: float, bottom: float) -> None:
        """Draw the colour bar that explains the scale."""
        bar = self.bar or {}
        axis = Axis(bar | {"range": [self.low, self.high]}, [])
        axis.fix_range()
        axis.pixels = (bottom, top)
        for step in range(_COLOUR_BAR_STEPS):
            colour = self(axis.low + (step + 0.5) / _COLOUR_BAR_STEPS * (axis.high - axis.low))
            canvas.box(x, axis.pixel_at_share(step / _COLOUR_BAR_STEPS), x + 10, top, colour)
        for value, label in axis.ticks():
            canvas.text(x + 14, axis.pixel(value), label, "start")
        canvas.text(x + 64, (top + bottom) / 2, plain_text(bar.get("title")), angle=-90)


KINDS = {"scatter": Scatter, "bar": Bar, "heatmap": Heatmap}


def arrange_bars(bars: list[Bar], layout: Spec) -> None:
    """Put the bars of one panel side by side, or on top of each other."""
    modes = {mode: mode for mode in ("group", "stack", "relative", "overlay")}
    mode = pick(modes, layout.get("barmode", "group"), "bar mode")
    gaps = np.diff(np.unique(np.concatenate([bar.place for bar in bars])))
    slot = (gaps.min() if len(gaps) else 1) * (1 - layout.get("bargap", 0.2))
    shared = sum(len(bar.place) for bar in bars) > len(gaps) + 1
    abreast = len(bars) if mode == "group" and shared else 1
    tops: dict[tuple[float, bool], float] = {}
    for turn, bar in enumerate(bars):
        bar.half = np.asarray(bar.spec.get("width", slot / abreast)) / 2
        if abreast > 1:
            bar.place += slot * ((turn + 0.5) / abreast - 0.5)
        if mode in ("stack", "relative"):
            for point in np.flatnonzero(np.isfinite(bar.end)):
                pile = (bar.place[point], mode == "relative" and bar.end[point] < 0)
                bar.base[point] += tops.get(pile, 0.0)
                bar.end[point] += tops.get(pile, 0.0)
                tops[pile] = bar.end[point]


def _cell_edges(centres: np.ndarray) -> np.ndarray:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.array([centres[0] - halves[0], *(centres[:-1] + halves), centres[-1] + halves[-1]])


def _on_white(colour: str) -> list[float]:
    """Return the red, green and blue, from 0 to 255, of a colour on white paper."""
    if colour.startswith("rgb"):
        *channels, alpha = [*map(float, re.findall(r"[\d.]+", colour)), 1.0][:4]
    else:
        channels, alpha = [255 * channel for channel in to_rgba(colour)[:3]], 1.0
    return [alpha * channel + 255 * (1 - alpha) for channel in channels]
