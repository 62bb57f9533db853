"""The marks that show a figure's data: lines, points, bars and heat maps, and their colours."""

import re
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba

from gbst_core.render import style
from gbst_core.render.svg.axes import Axis
from gbst_core.render.svg.canvas import INK, Canvas
from gbst_core.render.svg.spec import Spec, nth, pick, plain_text, point_label

_SIDES = {"left": ("end", -7), "center": ("middle", 0), "right": ("start", 7)}
_LEVELS = {"top": -11, "middle": 0, "bottom": 11}
# A stepped line has every coordinate twice. These say whether x or y skips its first.
_STEPPED = {"linear": None, "hv": (1, 0), "vh": (0, 1)}
_COLOUR_BAR_STEPS = 48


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
