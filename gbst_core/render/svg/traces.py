"""Lines, points, bars and heat maps.

Colour scales, and the bar that explains one.
"""

import re
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba

from gbst_core.render import style
from gbst_core.render.svg.axes import INK, Axis, Canvas
from gbst_core.render.svg.spec import Spec, label_of, nth, pick, words

_SIDES = {"left": ("end", -7), "center": ("middle", 0), "right": ("start", 7)}
_LEVELS = {"top": -11, "middle": 0, "bottom": 11}
_STEPPED = {"linear": None, "hv": (1, 0), "vh": (0, 1)}

_STEPS = 48


class Trace:
    """Making one tells the axes how much room it needs."""

    def __init__(self, spec: Spec, x_axis: Axis, y_axis: Axis) -> None:
        self.spec, self.x_axis, self.y_axis = spec, x_axis, y_axis
        self.x, self.y = x_axis.numbers(spec["x"]), y_axis.numbers(spec["y"])
        self.marker, self.line = spec.get("marker", {}), spec.get("line", {})
        self.colour = self.marker.get("color", self.line.get("color", style.ACCENT))
        self.scale: Scale | None = None

    def claim_room(self) -> None:
        for letter, axis, values in (("x", self.x_axis, self.x), ("y", self.y_axis, self.y)):
            axis.include([values, *self._whiskers(letter)])

    def draw(self, canvas: Canvas) -> None:
        raise NotImplementedError

    def label(self, canvas: Canvas) -> None:
        raise NotImplementedError

    def swatch(self, canvas: Canvas, x: float, y: float) -> None:
        canvas.box(x + 6, y - 5, x + 20, y + 5, self._colour(0))

    def _colour(self, at: int) -> str:
        colour = nth(self.colour, at)
        return str(self.scale(colour) if self.scale else colour)

    def _text(self, at: int) -> str:
        values = {key: nth(self.spec.get(key), at) for key in ("x", "y", "text")}
        return label_of(self.spec, **values) if np.isfinite(self.x[at] + self.y[at]) else ""

    def _whiskers(self, letter: str) -> list[np.ndarray]:
        error, centre = self.spec.get(f"error_{letter}", {}), getattr(self, letter)
        if "array" not in error:
            return []
        below = np.array(error.get("arrayminus", error["array"]), dtype=float)
        return [centre - below, centre + np.array(error["array"], dtype=float)]

    def _draw_whiskers(self, canvas: Canvas) -> None:
        for letter, along, across in (
            ("x", self.x_axis, self.y_axis.at(self.y)),
            ("y", self.y_axis, self.x_axis.at(self.x)),
        ):
            if not (ends := self._whiskers(letter)):
                continue
            error, order = self.spec[f"error_{letter}"], 1 if letter == "x" else -1
            line = {"color": error.get("color", INK), "width": error.get("thickness", 1.5)}
            cap = error.get("width", 3)
            for low, high, at in zip(along.at(ends[0]), along.at(ends[1]), across, strict=True):
                points: list[Any] = [(low, at), (high, at)]
                for end in (low, high):
                    points += [(np.nan, np.nan), (end, at - cap), (end, at + cap)]
                canvas.line([point[::order] for point in points], line)


class Scatter(Trace):
    @property
    def mode(self) -> str:
        return str(self.spec.get("mode", "lines+markers" if len(self.x) < 20 else "lines"))

    def draw(self, canvas: Canvas) -> None:
        x, y = self.x_axis.at(self.x), self.y_axis.at(self.y)
        path = list(zip(x, y, strict=True))
        if step := pick(_STEPPED, self.line.get("shape", "linear"), "line shape"):
            across, up = (
                np.repeat(v, 2)[s:][: 2 * len(v) - 1] for v, s in ((x, step[0]), (y, step[1]))
            )
            path = list(zip(across, up, strict=True))
        floor = self.y_axis.at(0.0)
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
        """Markers too, since one on the plot's edge must stay whole."""
        x, y = self.x_axis.at(self.x), self.y_axis.at(self.y)
        (left, right), (bottom, top) = self.x_axis.pixels, self.y_axis.pixels
        inside = (x > left - 1) & (x < right + 1) & (y > top - 1) & (y < bottom + 1)
        for at in np.flatnonzero(inside).tolist():
            if "markers" in self.mode:
                self._mark(canvas, x[at], y[at], at)
            if "text" in self.mode:
                level, side = nth(self.spec.get("textposition", "middle center"), at).split()
                anchor, shift = _SIDES[side]
                font = self.spec.get("textfont")
                canvas.text(x[at] + shift, y[at] + _LEVELS[level], self._text(at), anchor, font)

    def swatch(self, canvas: Canvas, x: float, y: float) -> None:
        if "fillcolor" in self.spec:
            canvas.box(x, y - 5, x + 26, y + 5, self.spec["fillcolor"])
        if "lines" in self.mode:
            canvas.line([(x, y), (x + 26, y)], {"color": self._colour(0)} | self.line)
        if "markers" in self.mode:
            self._mark(canvas, x + 13, y, 0)

    def _mark(self, canvas: Canvas, x: float, y: float, at: int) -> None:
        symbol, size = (
            nth(self.marker.get(k, v), at) for k, v in (("symbol", "circle"), ("size", 6))
        )
        canvas.marker(x, y, symbol, size, self._colour(at), self.marker.get("line", {}))
        if "opacity" in self.marker:
            canvas.group(len(canvas.parts) - 1, opacity=nth(self.marker["opacity"], at))


class Bar(Trace):
    def __init__(self, spec: Spec, x_axis: Axis, y_axis: Axis) -> None:
        super().__init__(spec, x_axis, y_axis)
        self.flat = spec.get("orientation") == "h"
        self.place, self.end = (self.y, self.x) if self.flat else (self.x, self.y)
        self.base = np.zeros(len(self.x)) + spec.get("base", 0)
        self.end += self.base
        self.half: Any = 0.4

    def claim_room(self) -> None:
        super().claim_room()
        across, along = (self.y_axis, self.x_axis) if self.flat else (self.x_axis, self.y_axis)
        across.include([self.place - self.half, self.place + self.half])
        along.include(self.base)
        along.from_zero |= "base" not in self.spec
        if "text" in self.spec or "texttemplate" in self.spec:
            along.padding = 0.12

    def draw(self, canvas: Canvas) -> None:
        sides, ends = (self.place - self.half, self.place + self.half), (self.base, self.end)
        across, up = (ends, sides) if self.flat else (sides, ends)
        (x0, x1), (y0, y1) = self.x_axis.at(np.array(across)), self.y_axis.at(np.array(up))
        for at in range(len(self.x)):
            canvas.box(x0[at], y0[at], x1[at], y1[at], self._colour(at), self.marker.get("line"))
            if "opacity" in self.marker:
                canvas.group(len(canvas.parts) - 1, opacity=nth(self.marker["opacity"], at))
        self._draw_whiskers(canvas)

    def label(self, canvas: Canvas) -> None:
        for at in range(0 if self.spec.get("textposition") == "none" else len(self.x)):
            x, y = self.x_axis.at(self.x[at]), self.y_axis.at(self.y[at])
            sign = 1 if self.end[at] >= self.base[at] else -1
            if self.flat:
                canvas.text(x + 4 * sign, y, self._text(at), "start" if sign > 0 else "end")
            else:
                canvas.text(x, y - 9 * sign, self._text(at))


def arrange(bars: list[Bar], layout: Spec) -> None:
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
            for at in np.flatnonzero(np.isfinite(bar.end)):
                pile = (bar.place[at], mode == "relative" and bar.end[at] < 0)
                bar.base[at] += tops.get(pile, 0.0)
                bar.end[at] += tops.get(pile, 0.0)
                tops[pile] = bar.end[at]


class Heatmap(Trace):
    def claim_room(self) -> None:
        self.scale = Scale(self.spec, self.spec["z"], "z")
        for axis, centres in ((self.x_axis, self.x), (self.y_axis, self.y)):
            axis.include(_edges(centres))
            axis.padding = 0

    def draw(self, canvas: Canvas) -> None:
        x, y = self.x_axis.at(_edges(self.x)), self.y_axis.at(_edges(self.y))
        gap = {"color": "white", "width": min(self.spec.get("xgap", 0), self.spec.get("ygap", 0))}
        for (row, column), z in np.ndenumerate(np.array(self.spec["z"], dtype=float)):
            colour = self.scale(float(z)) if self.scale else "none"
            canvas.box(x[column], y[row], x[column + 1], y[row + 1], colour, gap)

    def label(self, canvas: Canvas) -> None:
        if "texttemplate" not in self.spec:
            return
        for (row, column), z in np.ndenumerate(np.array(self.spec["z"], dtype=float)):
            text = label_of(self.spec, z=z, text=nth(nth(self.spec.get("text"), row), column))
            canvas.text(self.x_axis.at(self.x[column]), self.y_axis.at(self.y[row]), text)


def _edges(centres: np.ndarray) -> np.ndarray:
    halves = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.array([centres[0] - halves[0], *(centres[:-1] + halves), centres[-1] + halves[-1]])


KINDS = {"scatter": Scatter, "bar": Bar, "heatmap": Heatmap}


class Scale:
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
        return "#" + "".join(
            f"{round(np.interp(share, self.places, c)):02x}" for c in self.channels
        )

    def draw(self, canvas: Canvas, x: float, top: float, bottom: float) -> None:
        bar = self.bar or {}
        axis = Axis(bar | {"range": [self.low, self.high]}, [])
        axis.settle()
        axis.pixels = (bottom, top)
        for step in range(_STEPS):
            colour = self(axis.low + (step + 0.5) / _STEPS * (axis.high - axis.low))
            canvas.box(x, axis.share(step / _STEPS), x + 10, top, colour)
        for value, label in axis.ticks():
            canvas.text(x + 14, axis.at(value), label, "start")
        canvas.text(x + 64, (top + bottom) / 2, words(bar.get("title")), angle=-90)


def _on_white(colour: str) -> list[float]:
    if colour.startswith("rgb"):
        *channels, alpha = [*map(float, re.findall(r"[\d.]+", colour)), 1.0][:4]
    else:
        channels, alpha = [255 * channel for channel in to_rgba(colour)[:3]], 1.0
    return [alpha * channel + 255 * (1 - alpha) for channel in channels]
