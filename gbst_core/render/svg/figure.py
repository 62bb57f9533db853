"""Draws a whole figure: its legend, its axes, and its traces and shapes in their order."""

import re
from typing import Any

import numpy as np

from gbst_core.render import style
from gbst_core.render.fonts import Speller, width
from gbst_core.render.svg import spec, traces
from gbst_core.render.svg.canvas import FONT_SIZE, Canvas
from gbst_core.render.svg.spec import Spec
from gbst_core.render.svg.traces import Axis

WIDTH, _MAX_HEIGHT = 700, 860  # pixels
_SHRINK = 0.72  # of a figure's height on the screen
_GRID_COLOUR = "#e3e7ee"
_AXIS = re.compile(r"[xy]axis\d*")


def to_svg(figure: Any, spell: Speller | None = None) -> str:
    """Redraw a Plotly figure as SVG. Raise `UnsupportedChart` rather than leave out any part."""
    drawing = _Drawing(figure, Canvas(spell or Speller()))
    height = drawing.draw(min(_SHRINK * drawing.layout.get("height", style.HEIGHT), _MAX_HEIGHT))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height:.0f}" '
        f"font-family=\"'DejaVu Sans', 'Noto Sans CJK JP'\">{''.join(drawing.canvas.parts)}</svg>"
    )


def _read(figure: Any) -> tuple[list[Spec], Spec]:
    """Return the figure's visible traces and its layout, once all of both can be drawn."""
    whole = figure.to_dict()
    data = spec.decode_arrays(whole["data"])
    layout = spec.decode_arrays(whole["layout"] | {"template": None})
    axis_keys = [key for key in layout if _AXIS.fullmatch(key)]
    spec.check_supported("layout", {key: layout[key] for key in layout if key not in axis_keys})
    spec.check_supported("coloraxis", layout.get("coloraxis", {}))
    for key in axis_keys:
        spec.check_supported("axis", layout[key])
    for kind in ("shape", "annotation"):
        for item in layout.get(f"{kind}s", []):
            spec.check_supported(kind, item)
    for trace in data:
        spec.check_supported(trace["type"], trace)
        if trace["type"] == "heatmap":
            trace.setdefault("x", list(range(len(trace["z"][0]))))
            trace.setdefault("y", list(range(len(trace["z"]))))
        trace.setdefault("x", list(range(len(trace.get("y", [])))))
        trace.setdefault("y", list(range(len(trace["x"]))))
    # Paper has no legend to click, so what starts hidden on screen is drawn.
    return [trace for trace in data if trace.get("visible", True) and trace["x"]], layout


class _Drawing:
    """A figure on its way to a canvas. A panel is the names of two axes, such as ("x2", "y2")."""

    def __init__(self, figure: Any, canvas: Canvas) -> None:
        data, self.layout = _read(figure)
        self.canvas = canvas
        panel_of = [(trace.get("xaxis", "x"), trace.get("yaxis", "y")) for trace in data]
        placed = list(zip(data, panel_of, strict=True))
        self.panels = list(dict.fromkeys(panel_of)) or [("x", "y")]
        self.axes: dict[str, Axis] = {}
        for name in dict.fromkeys(["x", "y", *(name for panel in self.panels for name in panel)]):
            values = [value for trace, panel in placed if name in panel for value in trace[name[0]]]
            self.axes[name] = Axis(self.layout.get(f"{name[0]}axis{name[1:]}", {}), values)
        self.traces = [
            traces.KINDS[trace["type"]](trace, self.axes[x], self.axes[y])
            for trace, (x, y) in placed
        ]
        for x, y in self.panels:
            if bars := [trace for trace in self._traces_in(x, y) if isinstance(trace, traces.Bar)]:
                traces.arrange_bars(bars, self.layout)
        self._fix_ranges()

    def _traces_in(self, x: str, y: str) -> list[traces.Trace]:
        axes = self.axes[x], self.axes[y]
        return [trace for trace in self.traces if (trace.x_axis, trace.y_axis) == axes]

    def _axes_along(self, letter: str) -> list[Axis]:
        return [axis for name, axis in self.axes.items() if name[0] == letter]

    def _fix_ranges(self) -> None:
        if shaded := [trace for trace in self.traces if "coloraxis" in trace.marker]:
            values = [value for trace in shaded for value in trace.colour]
            scale = traces.ColourScale(self.layout.get("coloraxis", {}), values, "c")
            for trace in shaded:
                trace.scale = scale
        for trace in self.traces:
            trace.claim_room()
        for shape in self.layout.get("shapes", []):
            for letter in "xy":
                if axis := self.axes.get(shape.get(f"{letter}ref", letter)):
                    axis.include(axis.numbers([shape[f"{letter}0"], shape[f"{letter}1"]]))
        for note in self.layout.get("annotations", []):
            if note.get("xref", "x") == "x" and note.get("yref", "y") == "y":
                self.axes["x"].padding = 0.2
        for axis in self.axes.values():
            axis.fix_range()

    def draw(self, height: float) -> float:
        """Draw everything, and return the height taken, which grows if the labels need it."""
        scales = [trace.scale for trace in self.traces if trace.scale]
        scales = [scale for scale in scales if scale.bar is not None]
        top = self._draw_legend() + 12
        left = max(map(self._y_label_room, self._axes_along("y"))) + 4
        right = WIDTH - (90 if scales else 18)
        self._place_axes("x", left, right)
        depth = max(map(self._x_label_room, self._axes_along("x")))
        on_top = self.axes["x"].spec.get("side") == "top"
        top, below = (top + depth, 6.0) if on_top else (top, depth)
        title = width(spec.plain_text(self.axes["y"].spec.get("title")), 0.85 * FONT_SIZE) - 24
        height = max(height, top + below + max(70, title, 13 * len(self.axes["y"].ticks())))
        self._place_axes("y", height - below, top)
        drawn: set[str] = set()
        for x, y in self.panels:
            self._draw_axes(self.axes[x], self.axes[y], x not in drawn, y not in drawn)
            drawn |= {x, y}
        self._draw_shapes(below=True)
        for x, y in self.panels:
            self._draw_traces(x, y)
        self._draw_shapes(below=False)
        self._draw_annotations()
        for scale in scales[:1]:
            scale.draw(self.canvas, right + 14, top, height - below)
        return height

    def _place_axes(self, letter: str, start: float, end: float) -> None:
        """Give each x or y axis its domain's part of the pixels from `start` to `end`."""
        for name, axis in self.axes.items():
            if name[0] == letter:
                domain = axis.spec.get("domain", (0, 1))
                low, high = (start + share * (end - start) for share in domain)
                crowded = letter == "x" and low > start and f"y{name[1:]}" in self.axes
                axis.pixels = (low + 14 if crowded else low, high)

    def _widest_tick(self, axis: Axis) -> float:
        labels = [self.canvas.spell(text) for _, text in axis.ticks()]
        return max((width(label, FONT_SIZE) for label in labels), default=0)

    def _y_label_room(self, axis: Axis) -> float:
        return self._widest_tick(axis) + 8 + (20 if _has_title(axis) else 0)

    def _is_slanted(self, axis: Axis) -> bool:
        """Return whether an x axis's labels would touch if they were level."""
        gaps = np.abs(np.diff([axis.pixel(value) for value, _ in axis.ticks()]))
        return bool(len(gaps)) and self._widest_tick(axis) + 3 > gaps.min()

    def _x_label_room(self, axis: Axis) -> float:
        lines = max((text.count("\n") + 1 for _, text in axis.ticks()), default=1)
        labels = 0.71 * self._widest_tick(axis) + 10 if self._is_slanted(axis) else 13.0 * lines
        return labels + 10 + (18 if _has_title(axis) else 0)

    def _draw_legend(self) -> float:
        """Draw the legend at the top, and return its height."""
        named = [trace for trace in self.traces if "name" in trace.spec]
        listed = [trace for trace in named if trace.spec.get("showlegend", True)]
        if not listed or not self.layout.get("showlegend", len(self.traces) > 1):
            return 0
        title = self.canvas.printable(self.layout.get("legend", {}).get("title"))
        self.canvas.text(2, 9, title, "start")
        x, y = 2 + width(title, FONT_SIZE) + (10 if title else 0), 9.0
        for trace in listed:
            name = self.canvas.printable(trace.spec["name"])
            room = 31 + width(name, FONT_SIZE)
            if x + room > WIDTH:
                x, y = 2, y + 17
            trace.swatch(self.canvas, x, y)
            self.canvas.text(x + 31, y, name, "start")
            x += room + 14
        return y + 8

    def _draw_axes(self, x: Axis, y: Axis, label_x: bool, label_y: bool) -> None:
        canvas, (left, right), (bottom, top) = self.canvas, x.pixels, y.pixels
        edge, out = (top, -1) if x.spec.get("side") == "top" else (bottom, 1)
        slanted = self._is_slanted(x)
        for value, text in x.ticks():
            place = x.pixel(value)
            if x.spec.get("showgrid") or (value == 0 and x.spec.get("zeroline")):
                canvas.line([(place, top), (place, bottom)], _grid_line(x, value))
            canvas.line(
                [(place, edge), (place, edge + 3 * out)], {"color": style.NEUTRAL, "width": 1}
            )
            if label_x and slanted:
                canvas.text(place, edge + 9 * out, text, "end", angle=-45 * out)
            elif label_x:
                canvas.text(place, edge + out * (12 + 6.5 * text.count("\n")), text)
        for value, text in y.ticks():
            if y.spec.get("showgrid", True):
                canvas.line([(left, y.pixel(value)), (right, y.pixel(value))], _grid_line(y, value))
            if label_y:
                canvas.text(left - 7, y.pixel(value), text, "end")
        canvas.line([(left, edge), (right, edge)], {"color": style.NEUTRAL, "width": 1})
        if label_x:
            place = edge + out * (self._x_label_room(x) - 9)
            self._draw_title(x, (left + right) / 2, place, WIDTH - left, 0)
        if label_y:
            self._draw_title(
                y, left - self._y_label_room(y) + 6, (top + bottom) / 2, bottom - top + 24, -90
            )

    def _draw_title(self, axis: Axis, x: float, y: float, room: float, angle: float) -> None:
        title = self.canvas.printable(axis.spec.get("title"))
        size = min(FONT_SIZE, room / (width(title, 1) or 1))
        self.canvas.text(x, y, title, font={"size": size}, angle=angle)

    def _draw_traces(self, x: str, y: str) -> None:
        canvas, (left, right), (bottom, top) = self.canvas, self.axes[x].pixels, self.axes[y].pixels
        window = (
            f'<rect x="{left}" y="{top - 1}" width="{right - left}" height="{bottom - top + 2}"/>'
        )
        canvas.add("clipPath", window, id=x + y)
        for trace in sorted(self._traces_in(x, y), key=_layer):
            start = len(canvas.parts)
            trace.draw(canvas)
            canvas.group(start, clip_path=f"url(#{x}{y})")
            trace.label(canvas)
            canvas.group(start, opacity=trace.spec.get("opacity"))

    def _locate(self, item: Spec, key: str) -> float:
        """Return the pixel of a shape's or an annotation's coordinate, such as "x0"."""
        name, _, domain = item.get(f"{key[0]}ref", key[0]).partition(" ")
        if name == "paper":
            ends = [axis.pixels for axis in self._axes_along(key[0])]
            pair = (np.min(ends), np.max(ends))[:: 1 if key[0] == "x" else -1]
            return float(pair[0] + item[key] * (pair[1] - pair[0]))
        axis = spec.pick(self.axes, name, "axis")
        if domain:
            return float(axis.pixel_at_share(item[key]))
        return float(np.clip(axis.pixel(axis.number(item[key])), *sorted(axis.pixels)))

    def _draw_shapes(self, below: bool) -> None:
        for shape in self.layout.get("shapes", []):
            if (shape.get("layer") == "below") != below:
                continue
            start = len(self.canvas.parts)
            x0, y0, x1, y1 = (self._locate(shape, key) for key in ("x0", "y0", "x1", "y1"))
            if spec.pick({"line": True, "rect": False}, shape.get("type"), "shape"):
                self.canvas.line([(x0, y0), (x1, y1)], shape.get("line", {}))
            else:
                self.canvas.box(x0, y0, x1, y1, shape.get("fillcolor", "none"), shape.get("line"))
            self.canvas.group(start, opacity=shape.get("opacity"))

    def _draw_annotations(self) -> None:
        for note in self.layout.get("annotations", []):
            if note.get("showarrow", True):
                raise spec.UnsupportedChart("The PDF cannot draw an annotation's arrow.")
            anchor, shift = {"left": ("start", 3), "right": ("end", -3)}.get(
                note.get("xanchor"), ("middle", 0)
            )
            x = self._locate(note, "x") + note.get("xshift", 0) + shift
            y = self._locate(note, "y") - note.get("yshift", 0)
            y += {"top": 8, "bottom": -8}.get(note.get("yanchor"), 0)
            text = self.canvas.printable(note.get("text"))
            if anchor == "start" and x + width(text, FONT_SIZE) > WIDTH:
                anchor, x = "end", x - 2 * shift
            self.canvas.text(x, y, text, anchor, note.get("font"))


def _has_title(axis: Axis) -> bool:
    return bool(spec.plain_text(axis.spec.get("title")))


def _layer(trace: traces.Trace) -> tuple[int, bool]:
    """Order traces by their zorder, and within it put lines and points on top."""
    return trace.spec.get("zorder", 0), isinstance(trace, traces.Scatter)


def _grid_line(axis: Axis, value: float) -> Spec:
    zero = value == 0 and axis.spec.get("zeroline")
    colour = axis.spec.get("zerolinecolor", style.NEUTRAL) if zero else _GRID_COLOUR
    return {"color": colour, "width": 1}
