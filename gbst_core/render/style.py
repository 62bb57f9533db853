"""The look of every chart. Backgrounds and text colours are left to whoever shows it.

Each colour is a mid-tone that reads on white and on navy. The causes' are from Okabe and Ito's
colour-blind-safe set. The peers' stay apart from each other, the accent and the grey under
simulated protanopia, deuteranopia and tritanopia, and peers differ in dash and marker too.

The colours that the explanation charts add to `style`'s.
"""

import html
from collections.abc import Iterable
from typing import Any, NamedTuple

import plotly.graph_objects as go
from plotly.colors import hex_to_rgb, sample_colorscale

ACCENT = "#2f74e0"
NEUTRAL = "#8490a3"
CAUSE_COLOURS = {"default": "#d55e00", "prepayment": "#009e73"}
HEIGHT, TALL = 390, 520
MANY_MONTHS = 36  # beyond which markers shrink, so as not to merge
MONTHS = "Months on book"
# Copying Plotly's default template is most of the time that a figure takes. An empty one would
# be replaced by it.
NO_TEMPLATE = {"layout": {"font": {"size": 12}}}
PERCENT_AXIS = {"tickformat": ".2~%", "hoverformat": ".2%", "rangemode": "tozero"}
GUIDE = {"color": NEUTRAL, "dash": "dot", "width": 1}  # a line that marks a level, such as chance

PEER_COLOURS = ("#ccaa11", "#bb3355", "#00bbee", "#ff8877", "#776600")
PEER_DASHES = ("solid", "dash", "dashdot", "longdash")
_PEER_MARKERS = ("square", "diamond", "triangle-up", "x", "triangle-down", "cross", "star")
_DEFAULT_SHADES = ("#f0b67f", "#d55e00", "#b03a24")
_LONGEST_LABEL = 32

_WARM = CAUSE_COLOURS["default"]
RAISES, LOWERS = _WARM, ACCENT
SERIES = (ACCENT, _WARM, "#009e73", "#cc99ee", "#995533", "#dd9955", "#9955aa")
TEXT_VALUE = "#009e73"
LOW_TO_HIGH = [[0, ACCENT], [0.5, "#a77fbf"], [1, _WARM]]


class Look(NamedTuple):
    """How one model is drawn."""

    label: str
    colour: str
    dash: str = "solid"
    marker: str = "circle"
    width: float = 1.5

    def line(self, markers: bool = True, marker_size: int = 6) -> dict[str, Any]:
        """Arguments for `go.Scatter`."""
        return {
            "name": plain(self.label),
            "mode": "lines+markers" if markers else "lines",
            "line": {"color": self.colour, "dash": self.dash, "width": self.width},
            "marker": {"symbol": self.marker, "size": marker_size},
            "zorder": int(self.colour == ACCENT),
        }


def model_looks(results: Iterable[Any], accent: str) -> dict[str, Look]:
    """By model name. A peer's look depends on its place in the run, not on who has the accent."""
    looks = {}
    for at, result in enumerate(results):
        if result.name == accent:
            looks[result.name] = Look(result.label, ACCENT, width=3)
        elif result.name == "reference":
            looks[result.name] = Look(result.label, NEUTRAL, "dot", "line-ew")
        else:
            cycles = (PEER_COLOURS, PEER_DASHES, _PEER_MARKERS)
            colour, dash, marker = (cycle[(at - 1) % len(cycle)] for cycle in cycles)
            looks[result.name] = Look(result.label, colour, dash, marker)
    return looks


def default_shades(count: int) -> list[str]:
    """Shades of default's colour, light to dark, for successive months."""
    steps = [at / (count - 1) for at in range(count)] if count > 1 else [0.5]
    return list(sample_colorscale(list(_DEFAULT_SHADES), steps))


def translucent(colour: str, opacity: float = 0.16) -> str:
    return "rgba({}, {}, {}, {})".format(*hex_to_rgb(colour), opacity)


def plain(text: object) -> str:
    """Text from a file as a label: shortened in the middle, and never read as Plotly's HTML."""
    words, half = " ".join(str(text).split()), _LONGEST_LABEL // 2
    if len(words) > _LONGEST_LABEL:
        words = f"{words[: half - 1]}…{words[-half:]}"
    return html.escape(words, quote=False)


def blank_chart(x_title: str, y_title: str | None, height: int = HEIGHT) -> go.Figure:
    layout = go.Layout(
        height=height,
        template=NO_TEMPLATE,
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        xaxis={"title": x_title, "automargin": True, "zeroline": False},
        yaxis={"title": y_title, "automargin": True, "zeroline": False},
    )
    return go.Figure(layout=layout)  # quicker than update_layout


def monthly_chart(y_title: str, horizon: int) -> go.Figure:
    figure = blank_chart(MONTHS, y_title)
    step = next((step for step in (1, 3, 6, 12, 24, 60) if horizon <= 12 * step), 120)
    figure.update_xaxes(
        range=[0.5, horizon + 0.5], tick0=0, dtick=step, unifiedhovertitle={"text": "Month %{x}"}
    )
    return figure.update_layout(hovermode="x unified")


def row_chart(x_title: str, labels: Iterable[object]) -> go.Figure:
    """One labelled row for each of y = 0, 1, ..., from the top."""
    names = [plain(label) for label in labels]
    figure = blank_chart(x_title, None, height=max(200, 110 + 30 * len(names)))
    figure.update_xaxes(showgrid=True)
    return figure.update_yaxes(
        tickvals=list(range(len(names))),
        ticktext=names,
        range=[len(names) - 0.5, -0.5],
        showgrid=False,
    )


class Panel(NamedTuple):
    """A panel's own axes, and the arguments that put a trace on them."""

    x: go.layout.XAxis
    y: go.layout.YAxis
    axes: dict[str, str]


def split_into_panels(
    figure: go.Figure, count: int, gap: float, stacked: bool = False
) -> list[Panel]:
    """Copy the figure's axes, side by side or downwards. `make_subplots` is slow to load."""
    x_axis, y_axis = figure.layout.xaxis.to_plotly_json(), figure.layout.yaxis.to_plotly_json()
    size, panels = (1 - gap * (count - 1)) / count, []
    for at in range(count):
        n, start = str(at + 1) if at else "", (count - 1 - at if stacked else at) * (size + gap)
        part = [start, min(start + size, 1)]
        figure.layout[f"xaxis{n}"] = x_axis | {
            "anchor": f"y{n}",
            "domain": [0, 1] if stacked else part,
        }
        figure.layout[f"yaxis{n}"] = y_axis | {
            "anchor": f"x{n}",
            "domain": part if stacked else [0, 1],
        }
        axes = {"xaxis": f"x{n}", "yaxis": f"y{n}"}
        panels.append(Panel(figure.layout[f"xaxis{n}"], figure.layout[f"yaxis{n}"], axes))
    return panels


def fit_legend(figure: go.Figure) -> go.Figure:
    """Grow by the legend's rows of two past the third, so that it never squeezes the plot."""
    extra_rows = max(0, (len(figure.data) + 1) // 2 - 3)
    return figure.update_layout(showlegend=True, height=figure.layout.height + 22 * extra_rows)


def whiskers(value: Any, low: Any, high: Any, colour: str) -> dict[str, Any]:
    """Error bars, for `error_x` or `error_y`."""
    return {"array": high - value, "arrayminus": value - low, "color": colour, "thickness": 1.5}


def interval_dots(value: Any, low: Any, high: Any, colour: str, **marker: Any) -> dict[str, Any]:
    """Arguments for `go.Scatter`: a dot at each value along x, with whiskers."""
    return {
        "x": value,
        "mode": "markers",
        "marker": {"color": colour, "size": 10, **marker},
        "error_x": whiskers(value, low, high, colour),
        "cliponaxis": False,
    }


def band(x: Any, low: Any, high: Any, colour: str, opacity: float = 0.16) -> dict[str, Any]:
    """Arguments for `go.Scatter`: the shaded interval around a curve."""
    return {
        "x": [*x, *x[::-1]],
        "y": [*high, *low[::-1]],
        "mode": "none",
        "fill": "toself",
        "fillcolor": translucent(colour, opacity),
        "hoverinfo": "skip",
        "showlegend": False,
    }


# These fade into the background, whichever it is.
NONE_TO_MUCH = [[0, translucent(_WARM, 0.03)], [1, translucent(_WARM, 1)]]
BELOW_TO_ABOVE = [
    [0, translucent(ACCENT, 1)],
    [0.5, translucent(NEUTRAL, 0.06)],
    [1, translucent(_WARM, 1)],
]
