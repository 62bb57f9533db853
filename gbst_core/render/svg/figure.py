"""A whole figure: the legend, the axes, and the order in which things are drawn."""

import re
from typing import Any

import numpy as np

from gbst_core.render import style
from gbst_core.render.fonts import Speller, width
from gbst_core.render.svg import spec, traces
from gbst_core.render.svg.axes import FONT, GRID, Axis, Canvas
from gbst_core.render.svg.spec import Spec
from gbst_core.render.svg.traces import Scale

WIDTH = 700
_TALLEST, _SHRINK = 860, 0.72
_AXIS = re.compile(r"[xy]axis\d*")


def to_svg(figure: Any, spell: Speller | None = None) -> str:
    """Raises `UnsupportedChart` rather than leave out any part of the figure."""
    drawing = _Drawing(figure, Canvas(spell or Speller()))
    height = drawing.draw(min(_SHRINK * drawing.layout.get("height", style.HEIGHT), _TALLEST))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height:.0f}" '
        f"font-family=\"'DejaVu Sans', 'Noto Sans CJK JP'\">{''.join(drawing.canvas.parts)}</svg>"
    )


def _read(figure: Any) -> tuple[list[Spec], Spec]:
    whole = figure.to_dict()
    data, layout = spec.decoded(whole["data"]), spec.decoded(whole["layout"] | {"template": None})
    spec.check("layout", {key: v for key, v in layout.items() if not _AXIS.fullmatch(key)})
    spec.check("coloraxis", layout.get("coloraxis", {}))
    for key in filter(_AXIS.fullmatch, layout):
        spec.check("axis", layout[key])
    for kind in ("shape", "annotation"):
        for each in layout.get(f"{kind}s", []):
            spec.check(kind, each)
    for trace in data:
        spec.check(trace["type"], trace)
        if trace["type"] == "heatmap":
            trace.setdefault("x", list(range(len(trace["z"][0]))))
            trace.setdefault("y", list(range(len(trace["z"]))))
        trace.setdefault("x", list(range(len(trace.get("y", [])))))
        trace.setdefault("y", list(range(len(trace["x"]))))
    # Paper has no legend to click, so what starts hidden on screen is drawn.
    return [trace for trace in data if trace.get("visible", True) and trace["x"]], layout


class _Drawing:
    def __init__(self, figure: Any, canvas: Canvas) -> None:
        data, self.layout = _read(figure)
        self.canvas = canvas
        homes = [(trace.get("xaxis", "x"), trace.get("yaxis", "y")) for trace in data]
        self.panels = list(dict.fromkeys(homes)) or [("x", "y")]
        self.axes: dict[str, Axis] = {}
        for name in dict.fromkeys(["x", "y", *(name for panel in self.panels for name in panel)]):
            own = [t for t, home in zip(data, homes, strict=True) if name in home]
            values = [value for trace in own for value in trace[name[0]]]
            self.axes[name] = Axis(self.layout.get(f"{name[0]}axis{name[1:]}", {}), values)
        self.traces = [
            traces.KINDS[trace["type"]](trace, self.axes[x], self.axes[y])
            for trace, (x, y) in zip(data, homes, strict=True)
        ]
        for x, y in self.panels:
            if bars := [t for t in self._within(x, y) if isinstance(t, traces.Bar)]:
                traces.arrange(bars, self.layout)
        self._fix_ranges()

    def _within(self, x: str, y: str) -> list[traces.Trace]:
        return [t for t in self.traces if (t.x_axis, t.y_axis) == (self.axes[x], self.axes[y])]

    def _fix_ranges(self) -> None:
        if shaded := [trace for trace in self.traces if "coloraxis" in trace.marker]:
            values = [value for trace in shaded for value in trace.colour]
            scale = Scale(self.layout.get("coloraxis", {}), values, "c")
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
            axis.settle()

    def draw(self, height: float) -> float:
        """Give the height taken, which is more than asked if the labels need it."""
        scales = [t.scale for t in self.traces if t.scale and t.scale.bar is not None]
        top = self._legend() + 12
        left = max(self._label_room(a) for n, a in self.axes.items() if n[0] == "y") + 4
        right = WIDTH - (90 if scales else 18)
        self._spread("x", left, right)
        depth = max(self._depth(a) for n, a in self.axes.items() if n[0] == "x")
        on_top = self.axes["x"].spec.get("side") == "top"
        top, below = (top + depth, 6.0) if on_top else (top, depth)
        title = width(spec.words(self.axes["y"].spec.get("title")), 0.85 * FONT) - 24
        height = max(height, top + below + max(70, title, 13 * len(self.axes["y"].ticks())))
        self._spread("y", height - below, top)
        drawn: set[str] = set()
        for x, y in self.panels:
            self._frame(self.axes[x], self.axes[y], x not in drawn, y not in drawn)
            drawn |= {x, y}
        self._shapes(below=True)
        for x, y in self.panels:
            self._panel(x, y)
        self._shapes(below=False)
        self._annotations()
        for scale in scales[:1]:
            scale.draw(self.canvas, right + 14, top, height - below)
        return height

    def _spread(self, letter: str, start: float, end: float) -> None:
        for name, axis in self.axes.items():
            if name[0] == letter:
                low, high = (start + d * (end - start) for d in axis.spec.get("domain", (0, 1)))
                crowded = letter == "x" and low > start and f"y{name[1:]}" in self.axes
                axis.pixels = (low + 14 * crowded, high)

    def _widest(self, axis: Axis) -> float:
        return max((width(self.canvas.spell(text), FONT) for _, text in axis.ticks()), default=0)

    def _label_room(self, axis: Axis) -> float:
        return self._widest(axis) + 8 + 20 * bool(spec.words(axis.spec.get("title")))

    def _slanted(self, axis: Axis) -> bool:
        gaps = np.abs(np.diff([axis.at(value) for value, _ in axis.ticks()]))
        return bool(len(gaps)) and self._widest(axis) + 3 > gaps.min()

    def _depth(self, axis: Axis) -> float:
        lines = max((text.count("\n") + 1 for _, text in axis.ticks()), default=1)
        labels = 0.71 * self._widest(axis) + 10 if self._slanted(axis) else 13.0 * lines
        return labels + 10 + 18 * bool(spec.words(axis.spec.get("title")))

    def _legend(self) -> float:
        listed = [t for t in self.traces if t.spec.get("showlegend", True) and "name" in t.spec]
        if not listed or not self.layout.get("showlegend", len(self.traces) > 1):
            return 0
        title = self.canvas.words(self.layout.get("legend", {}).get("title"))
        self.canvas.text(2, 9, title, "start")
        x, y = 2 + width(title, FONT) + 10 * bool(title), 9.0
        for trace in listed:
            name = self.canvas.words(trace.spec["name"])
            room = 31 + width(name, FONT)
            if x + room > WIDTH:
                x, y = 2, y + 17
            trace.swatch(self.canvas, x, y)
            self.canvas.text(x + 31, y, name, "start")
            x += room + 14
        return y + 8

    def _frame(self, x: Axis, y: Axis, label_x: bool, label_y: bool) -> None:
        canvas, (left, right), (bottom, top) = self.canvas, x.pixels, y.pixels
        edge, out = (top, -1) if x.spec.get("side") == "top" else (bottom, 1)
        slanted = self._slanted(x)
        for value, text in x.ticks():
            at = x.at(value)
            if x.spec.get("showgrid") or (value == 0 and x.spec.get("zeroline")):
                canvas.line([(at, top), (at, bottom)], _rule(x, value))
            canvas.line([(at, edge), (at, edge + 3 * out)], {"color": style.NEUTRAL, "width": 1})
            if label_x and slanted:
                canvas.text(at, edge + 9 * out, text, "end", angle=-45 * out)
            elif label_x:
                canvas.text(at, edge + out * (12 + 6.5 * text.count("\n")), text)
        for value, text in y.ticks():
            if y.spec.get("showgrid", True):
                canvas.line([(left, y.at(value)), (right, y.at(value))], _rule(y, value))
            if label_y:
                canvas.text(left - 7, y.at(value), text, "end")
        canvas.line([(left, edge), (right, edge)], {"color": style.NEUTRAL, "width": 1})
        if label_x:
            at = edge + out * (self._depth(x) - 9)
            self._title(x, (left + right) / 2, at, WIDTH - left, 0)
        if label_y:
            self._title(
                y, left - self._label_room(y) + 6, (top + bottom) / 2, bottom - top + 24, -90
            )

    def _title(self, axis: Axis, x: float, y: float, room: float, angle: float) -> None:
        title = self.canvas.words(axis.spec.get("title"))
        size = min(FONT, room / (width(title, 1) or 1))
        self.canvas.text(x, y, title, font={"size": size}, angle=angle)

    def _panel(self, x: str, y: str) -> None:
        canvas, (left, right), (bottom, top) = self.canvas, self.axes[x].pixels, self.axes[y].pixels
        window = (
            f'<rect x="{left}" y="{top - 1}" width="{right - left}" height="{bottom - top + 2}"/>'
        )
        canvas.add("clipPath", window, id=x + y)
        for trace in sorted(self._within(x, y), key=_layer):
            start = len(canvas.parts)
            trace.draw(canvas)
            canvas.group(start, clip_path=f"url(#{x}{y})")
            trace.label(canvas)
            canvas.group(start, opacity=trace.spec.get("opacity"))

    def _place(self, item: Spec, key: str) -> float:
        name, _, domain = item.get(f"{key[0]}ref", key[0]).partition(" ")
        if name == "paper":
            ends = [a.pixels for n, a in self.axes.items() if n[0] == key[0]]
            pair = (np.min(ends), np.max(ends))[:: 1 if key[0] == "x" else -1]
            return float(pair[0] + item[key] * (pair[1] - pair[0]))
        axis = spec.pick(self.axes, name, "axis")
        if domain:
            return float(axis.share(item[key]))
        return float(np.clip(axis.at(axis.number(item[key])), *sorted(axis.pixels)))

    def _shapes(self, below: bool) -> None:
        for shape in self.layout.get("shapes", []):
            if (shape.get("layer") == "below") != below:
                continue
            start = len(self.canvas.parts)
            x0, y0, x1, y1 = (self._place(shape, key) for key in ("x0", "y0", "x1", "y1"))
            if spec.pick({"line": True, "rect": False}, shape.get("type"), "shape"):
                self.canvas.line([(x0, y0), (x1, y1)], shape.get("line", {}))
            else:
                self.canvas.box(x0, y0, x1, y1, shape.get("fillcolor", "none"), shape.get("line"))
            self.canvas.group(start, opacity=shape.get("opacity"))

    def _annotations(self) -> None:
        for note in self.layout.get("annotations", []):
            if note.get("showarrow", True):
                raise spec.UnsupportedChart("The PDF cannot draw an annotation's arrow.")
            anchor, shift = {"left": ("start", 3), "right": ("end", -3)}.get(
                note.get("xanchor"), ("middle", 0)
            )
            x = self._place(note, "x") + note.get("xshift", 0) + shift
            y = self._place(note, "y") - note.get("yshift", 0)
            y += {"top": 8, "bottom": -8}.get(note.get("yanchor"), 0)
            text = self.canvas.words(note.get("text"))
            if anchor == "start" and x + width(text, FONT) > WIDTH:
                anchor, x = "end", x - 2 * shift
            self.canvas.text(x, y, text, anchor, note.get("font"))


def _layer(trace: traces.Trace) -> tuple[int, bool]:
    return trace.spec.get("zorder", 0), isinstance(trace, traces.Scatter)


def _rule(axis: Axis, value: float) -> Spec:
    zero = value == 0 and axis.spec.get("zeroline")
    return {"color": axis.spec.get("zerolinecolor", style.NEUTRAL) if zero else GRID, "width": 1}
