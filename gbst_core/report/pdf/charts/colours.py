"""Colour scales, and the bar that explains one."""

import re
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba

from gbst_core.report import style
from gbst_core.report.pdf.charts.axes import Axis
from gbst_core.report.pdf.charts.canvas import Canvas
from gbst_core.report.pdf.charts.spec import Spec, words

_STEPS = 48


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
