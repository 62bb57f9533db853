"""The look of every chart. Backgrounds and text colours are left to whoever shows it.

Each colour is a mid-tone that reads on white and on navy. The causes' are from Okabe and Ito's
colour-blind-safe set. The peers' stay apart from each other, the accent and the grey under
simulated protanopia, deuteranopia and tritanopia, and peers differ in dash and marker too.
"""

import html
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import plotly.graph_objects as go
from plotly.colors import hex_to_rgb, sample_colorscale

_WARM, _GREEN = "#d55e00", "#009e73"

ACCENT = "#2f74e0"
NEUTRAL = "#8490a3"
CAUSE_COLOURS = {"default": _WARM, "prepayment": _GREEN}
HEIGHT, TALL = 390, 520  # pixels
MANY_MONTHS = 36  # beyond which markers shrink, so as not to merge
MONTHS, MONTHS_AHEAD = "Months on book", "Months ahead"
LOAN_AGE = "Age of the loan (months on book)"  # for a history, where `MONTHS` would be relabelled
# Copying Plotly's default template is most of the time that a figure takes. An empty one would
# be replaced by it.
NO_TEMPLATE = {"layout": {"font": {"size": 12}}}
PERCENT_AXIS = {"tickformat": ".2~%", "hoverformat": ".2%", "rangemode": "tozero"}
GUIDE = {"color": NEUTRAL, "dash": "dot", "width": 1}  # a line that marks a level, such as chance

PEER_COLOURS = ("#ccaa11", "#bb3355", "#00bbee", "#ff8877", "#776600")
PEER_DASHES = ("solid", "dash", "dashdot", "longdash")
_PEER_MARKERS = ("square", "diamond", "triangle-up", "x", "triangle-down", "cross", "star")
_DEFAULT_SHADES = ("#f0b67f", _WARM, "#b03a24")
_LONGEST_LABEL = 32  # characters

RAISES, LOWERS = _WARM, ACCENT  # a contribution, by its sign
SERIES = (ACCENT, _WARM, _GREEN, "#cc99ee", "#995533", "#dd9955", "#9955aa")  # unordered groups
LOW_TO_HIGH = [[0, ACCENT], [0.5, "#a77fbf"], [1, _WARM]]  # a scale for numbers
TEXT_VALUE = _GREEN  # a value that has no place on that scale


class Look(NamedTuple):
    """How one model is drawn.

    Attributes
    ----------
    label : str
        Its name in the legend.
    colour : str
        As ``#rrggbb``.
    dash, marker : str
        Plotly's names of a line's pattern and of a marker's symbol.
    width : float
        The line's width in pixels.

    Examples
    --------
    >>> Look("Cox", NEUTRAL, dash="dot").marker
    'circle'
    """

    label: str
    colour: str
    dash: str = "solid"
    marker: str = "circle"
    width: float = 1.5

    def line(self, markers: bool = True, marker_size: int = 6) -> dict[str, Any]:
        """Return the arguments that give a `go.Scatter` this look. The accent is drawn on top.

        Parameters
        ----------
        markers : bool
            Whether each point has a marker.
        marker_size : int
            In pixels.

        Returns
        -------
        dict

        Examples
        --------
        >>> Look("Cox", NEUTRAL, dash="dot").line()["line"]
        {'color': '#8490a3', 'dash': 'dot', 'width': 1.5}
        """
        return {
            "name": plain(self.label),
            "mode": "lines+markers" if markers else "lines",
            "line": {"color": self.colour, "dash": self.dash, "width": self.width},
            "marker": {"symbol": self.marker, "size": marker_size},
            "zorder": int(self.colour == ACCENT),
        }


def model_looks(results: Iterable[Any], accent: str) -> dict[str, Look]:
    """Give each model a look of its own.

    A peer's look depends on its place in `results`, not on which model has the accent. The model
    named "reference" is grey and dotted.

    Parameters
    ----------
    results : iterable
        Objects with a `name` and a `label`, such as a run's results.
    accent : str
        The name of the model that stands out, usually the champion.

    Returns
    -------
    dict of str to Look
        By name.

    Examples
    --------
    >>> from types import SimpleNamespace
    >>> results = [SimpleNamespace(name=name, label=name.title()) for name in ("gbst", "cox")]
    >>> looks = model_looks(results, accent="gbst")
    >>> looks["gbst"].colour == ACCENT, looks["cox"].colour == PEER_COLOURS[0]
    (True, True)
    """
    looks = {}
    for place, result in enumerate(results):
        if result.name == accent:
            looks[result.name] = Look(result.label, ACCENT, width=3)
        elif result.name == "reference":
            looks[result.name] = Look(result.label, NEUTRAL, "dot", "line-ew")
        else:
            cycles = (PEER_COLOURS, PEER_DASHES, _PEER_MARKERS)
            colour, dash, marker = (cycle[(place - 1) % len(cycle)] for cycle in cycles)
            looks[result.name] = Look(result.label, colour, dash, marker)
    return looks


def default_shades(count: int) -> list[str]:
    """Return shades of default's colour, from light to dark, as for successive months.

    Parameters
    ----------
    count : int
        How many. A single shade is the colour itself.

    Returns
    -------
    list of str

    Examples
    --------
    >>> default_shades(2)
    ['rgb(240, 182, 127)', 'rgb(176, 58, 36)']
    """
    steps = [index / (count - 1) for index in range(count)] if count > 1 else [0.5]
    return list(sample_colorscale(list(_DEFAULT_SHADES), steps))


def translucent(colour: str, opacity: float = 0.16) -> str:
    """Return a colour that lets the background through.

    Parameters
    ----------
    colour : str
        As ``#rrggbb``.
    opacity : float
        From 0, unseen, to 1.

    Returns
    -------
    str

    Examples
    --------
    >>> translucent("#ff0000", 0.5)
    'rgba(255, 0, 0, 0.5)'
    """
    return "rgba({}, {}, {}, {})".format(*hex_to_rgb(colour), opacity)


def plain(text: object) -> str:
    """Return text from a file as a label, which Plotly never reads as HTML.

    Parameters
    ----------
    text : object
        Beyond 32 characters, it is shortened in the middle.

    Returns
    -------
    str

    Examples
    --------
    >>> plain("income <b>net</b>")
    'income &lt;b&gt;net&lt;/b&gt;'
    """
    label, half = " ".join(str(text).split()), _LONGEST_LABEL // 2
    if len(label) > _LONGEST_LABEL:
        label = f"{label[: half - 1]}…{label[-half:]}"
    return html.escape(label, quote=False)


def blank_chart(x_title: str, y_title: str | None, height: int = HEIGHT) -> go.Figure:
    """Return a figure without traces, with its legend above the plot.

    Parameters
    ----------
    x_title, y_title : str
        The axes' titles, with their units. `y_title` may be None.
    height : int
        In pixels.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> blank_chart("Income", "PD").add_scatter(x=[1, 2], y=[0.2, 0.1]).layout.height
    390
    """
    layout = go.Layout(
        height=height,
        template=NO_TEMPLATE,
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        xaxis={"title": x_title, "automargin": True, "zeroline": False},
        yaxis={"title": y_title, "automargin": True, "zeroline": False},
    )
    return go.Figure(layout=layout)  # quicker than update_layout


def monthly_chart(y_title: str, horizon: int) -> go.Figure:
    """Return a blank chart whose x axis is months on book, with one hover label for each month.

    Parameters
    ----------
    y_title : str
        The y axis's title.
    horizon : int
        The last month. The first is 1.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> axis = monthly_chart("PD", horizon=24).layout.xaxis
    >>> axis.range, axis.dtick
    ((0.5, 24.5), 3)
    """
    figure = blank_chart(MONTHS, y_title)
    step = next((step for step in (1, 3, 6, 12, 24, 60) if horizon <= 12 * step), 120)
    figure.update_xaxes(
        range=[0.5, horizon + 0.5], tick0=0, dtick=step, unifiedhovertitle={"text": "Month %{x}"}
    )
    return figure.update_layout(hovermode="x unified")


def count_months_ahead(figure: go.Figure) -> go.Figure:
    """Relabel a chart of snapshots, whose months count from a report date.

    Pages and the PDF call this for every chart of a behavioural portfolio.

    Parameters
    ----------
    figure : plotly.graph_objects.Figure
        It is changed in place, and only if an x axis has the title `MONTHS`.

    Returns
    -------
    plotly.graph_objects.Figure
        The same figure.

    Examples
    --------
    >>> axis = count_months_ahead(monthly_chart("PD", horizon=24)).layout.xaxis
    >>> axis.title.text, axis.unifiedhovertitle.text
    ('Months ahead', 'Month %{x} ahead')
    """

    def ahead(label: str) -> str:
        return re.sub(r"[Mm]onth %\{x\}", r"\g<0> ahead", label)

    axes = [axis for axis in figure.select_xaxes() if axis.title.text == MONTHS]
    for axis in axes:
        axis.title.text = MONTHS_AHEAD
        if label := axis.unifiedhovertitle.text:
            axis.unifiedhovertitle.text = ahead(label)
    for trace in figure.data if axes else ():
        if isinstance(trace.hovertemplate, str):
            trace.hovertemplate = ahead(trace.hovertemplate)
    return figure


def row_chart(x_title: str, labels: Iterable[object]) -> go.Figure:
    """Return a blank chart with one labelled row for each of y = 0, 1, ..., from the top.

    Parameters
    ----------
    x_title : str
        The x axis's title.
    labels : iterable
        The rows' names, which pass through `plain`. The height grows with their number.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> row_chart("C-index", ["GBST", "Cox"]).layout.yaxis.ticktext
    ('GBST', 'Cox')
    """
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
    """One of the plots that `split_into_panels` makes.

    Attributes
    ----------
    x, y : plotly.graph_objects.layout.XAxis, YAxis
        Its axes. Updating them changes the figure.
    axes : dict
        The arguments that put a trace on them.

    Examples
    --------
    >>> split_into_panels(blank_chart("Month", "PD"), 2, gap=0.1)[1].axes
    {'xaxis': 'x2', 'yaxis': 'y2'}
    """

    x: go.layout.XAxis
    y: go.layout.YAxis
    axes: dict[str, str]


def split_into_panels(
    figure: go.Figure, count: int, gap: float, stacked: bool = False
) -> list[Panel]:
    """Divide a figure into equal panels, each with a copy of its axes.

    Plotly's `make_subplots` does the same, but is slow to load.

    Parameters
    ----------
    figure : plotly.graph_objects.Figure
        It is changed in place.
    count : int
        The number of panels.
    gap : float
        The space between two, as a share of the whole plot.
    stacked : bool
        Whether they run downwards instead of from left to right.

    Returns
    -------
    list of Panel

    Examples
    --------
    >>> [panel.x.domain for panel in split_into_panels(blank_chart("Month", "PD"), 2, gap=0.5)]
    [(0.0, 0.25), (0.75, 1.0)]
    """
    x_axis, y_axis = figure.layout.xaxis.to_plotly_json(), figure.layout.yaxis.to_plotly_json()
    size, panels = (1 - gap * (count - 1)) / count, []
    for index in range(count):
        suffix = str(index + 1) if index else ""
        start = (count - 1 - index if stacked else index) * (size + gap)
        part = [start, min(start + size, 1)]
        x_domain, y_domain = ([0, 1], part) if stacked else (part, [0, 1])
        x, y = f"xaxis{suffix}", f"yaxis{suffix}"
        figure.layout[x] = x_axis | {"anchor": f"y{suffix}", "domain": x_domain}
        figure.layout[y] = y_axis | {"anchor": f"x{suffix}", "domain": y_domain}
        axes = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        panels.append(Panel(figure.layout[x], figure.layout[y], axes))
    return panels


def fit_legend(figure: go.Figure) -> go.Figure:
    """Show the legend, and make the figure taller if that would squeeze the plot.

    Parameters
    ----------
    figure : plotly.graph_objects.Figure
        With all its traces. The legend is taken to have two in a row, and three rows are free.

    Returns
    -------
    plotly.graph_objects.Figure
        The same figure.

    Examples
    --------
    >>> figure = blank_chart("Month", "PD").add_traces([go.Scatter() for _ in range(8)])
    >>> fit_legend(figure).layout.height - HEIGHT
    22
    """
    extra_rows = max(0, (len(figure.data) + 1) // 2 - 3)
    return figure.update_layout(showlegend=True, height=figure.layout.height + 22 * extra_rows)


def whiskers(value: Any, low: Any, high: Any, colour: str) -> dict[str, Any]:
    """Return error bars, for a trace's `error_x` or `error_y`.

    Parameters
    ----------
    value, low, high : ndarray or Series of shape (points,)
        The estimates and the ends of their intervals.
    colour : str
        The bars' colour.

    Returns
    -------
    dict

    Examples
    --------
    >>> import numpy as np
    >>> bars = whiskers(np.array([5]), np.array([4]), np.array([8]), ACCENT)
    >>> bars["arrayminus"], bars["array"]
    (array([1]), array([3]))
    """
    return {"array": high - value, "arrayminus": value - low, "color": colour, "thickness": 1.5}


def interval_dots(value: Any, low: Any, high: Any, colour: str, **marker: Any) -> dict[str, Any]:
    """Return the arguments of a `go.Scatter` with a dot at each value along x, and whiskers.

    Parameters
    ----------
    value, low, high : ndarray or Series of shape (points,)
        The estimates and the ends of their intervals.
    colour : str
        Of the dots and the whiskers.
    **marker
        Further properties of the dots, such as `symbol`.

    Returns
    -------
    dict

    Examples
    --------
    >>> import numpy as np
    >>> c_index = np.array([0.72, 0.68])
    >>> dots = interval_dots(c_index, c_index - 0.01, c_index + 0.01, ACCENT)
    >>> row_chart("C-index", ["GBST", "Cox"]).add_scatter(**dots).data[0].mode
    'markers'
    """
    return {
        "x": value,
        "mode": "markers",
        "marker": {"color": colour, "size": 10, **marker},
        "error_x": whiskers(value, low, high, colour),
        "cliponaxis": False,
    }


def band(x: Any, low: Any, high: Any, colour: str, opacity: float = 0.16) -> dict[str, Any]:
    """Return the arguments of a `go.Scatter` that shades the interval around a curve.

    Parameters
    ----------
    x, low, high : sequence of shape (points,)
        The curve's x, and the ends of the interval at each.
    colour : str
        As ``#rrggbb``.
    opacity : float
        From 0, unseen, to 1.

    Returns
    -------
    dict

    Examples
    --------
    >>> outline = band([1, 2], [0.1, 0.2], [0.3, 0.4], ACCENT)
    >>> outline["x"], outline["y"]
    ([1, 2, 2, 1], [0.3, 0.4, 0.2, 0.1])
    """
    return {
        "x": [*x, *x[::-1]],
        "y": [*high, *low[::-1]],
        "mode": "none",
        "fill": "toself",
        "fillcolor": translucent(colour, opacity),
        "hoverinfo": "skip",
        "showlegend": False,
    }


# Colour scales that fade into the background, whichever it is.
NONE_TO_MUCH = [[0, translucent(_WARM, 0.03)], [1, translucent(_WARM, 1)]]
BELOW_TO_ABOVE = [
    [0, translucent(ACCENT, 1)],
    [0.5, translucent(NEUTRAL, 0.06)],
    [1, translucent(_WARM, 1)],
]
