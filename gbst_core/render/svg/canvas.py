"""Writes SVG's shapes, given in Plotly's vocabulary. Places are in pixels from the top left."""

import html
import math
from collections.abc import Iterable
from typing import Any

from gbst_core.render.fonts import Speller
from gbst_core.render.svg.spec import Spec, pick, plain_text

INK, FONT_SIZE = "#3b4558", 11.0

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


class Canvas:
    """The SVG elements that have been drawn so far, in `parts`."""

    def __init__(self, spell: Speller) -> None:
        self.spell = spell
        self.parts: list[str] = []

    def add(self, tag: str, content: str = "", /, **attributes: Any) -> None:
        """Add an element. An attribute's underscores become hyphens, and None leaves it out."""
        written = "".join(
            f' {name.replace("_", "-")}="{html.escape(str(value))}"'
            for name, value in attributes.items()
            if value is not None
        )
        self.parts.append(f"<{tag}{written}>{content}</{tag}>")

    def printable(self, label: Any) -> str:
        """Return a Plotly label as the text that will be drawn."""
        return self.spell(plain_text(label))

    def text(
        self,
        x: float,
        y: float,
        text: str,
        anchor: str = "middle",
        font: Spec | None = None,
        angle: float = 0,
    ) -> None:
        """Draw text that is centred on `y`, however many lines it has."""
        size, lines = (font or {}).get("size", FONT_SIZE), self.spell(text).split("\n")
        for row, line in enumerate(lines if text and math.isfinite(x + y) else []):
            self.add(
                "text",
                html.escape(line),
                y=size * (0.35 + 1.2 * (row - (len(lines) - 1) / 2)),
                transform=f"translate({x:.1f} {y:.1f}) rotate({angle})",
                text_anchor=anchor,
                font_size=size,
                fill=(font or {}).get("color", INK),
            )

    def line(self, points: Iterable[tuple[float, float]], line: Spec, fill: str = "none") -> None:
        """Draw a line. A blank point leaves a gap, except in the outline of a filled shape."""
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
        thickness = edge.get("width", 1.2 if hollow else 0.0)
        paint: Spec = {
            "fill": "none" if hollow else colour,
            "stroke": edge.get("color", colour) if thickness else None,
        }
        if path := pick(_SYMBOLS, shape, "marker"):
            angle = 45 if shape == "x" else 0
            place = f"translate({x:.1f} {y:.1f}) scale({radius}) rotate({angle})"
            self.add("path", d=path, transform=place, stroke_width=thickness / radius, **paint)
        else:
            centre: Spec = {"cx": round(x, 1), "cy": round(y, 1)}
            self.add("circle", r=radius, stroke_width=thickness, **centre, **paint)

    def group(self, start: int, **attributes: Any) -> None:
        """Wrap what was drawn since `parts` had `start` items."""
        content = "".join(self.parts[start:])
        del self.parts[start:]
        self.add("g", content, **attributes)
