"""Reads a Plotly figure's properties, and refuses whatever in them could not be drawn."""

import base64
import html
import re
from typing import Any

import numpy as np

Spec = dict[str, Any]  # a part of a figure, as Plotly's `to_dict` gives it


class UnsupportedChart(NotImplementedError):
    """The figure uses something that the PDF would otherwise leave out.

    Examples
    --------
    >>> import plotly.graph_objects as go
    >>> from gbst_core.render.svg.figure import to_svg
    >>> try:
    ...     to_svg(go.Figure(go.Pie(values=[1, 2])))
    ... except UnsupportedChart as error:
    ...     print(error)
    The PDF cannot draw a pie trace.
    """


# The properties that can be drawn, as words between spaces.
_TRACE = (
    "type name x y xaxis yaxis showlegend legendgroup visible opacity zorder text texttemplate "
    "textposition textfont.size textfont.color cliponaxis "
)
_COLOUR_BAR = (
    "colorbar.title colorbar.thickness colorbar.tickvals colorbar.ticktext colorbar.tickformat "
)
_LINE = "line.color line.width line.dash "
_MARKS = "marker.color marker.opacity marker.line.color marker.line.width " + "".join(
    f"error_{axis}.{key} "
    for axis in "xy"
    for key in ("array", "arrayminus", "color", "thickness", "width")
)
_SUPPORTED = {
    "scatter": _TRACE + _LINE + _MARKS + "mode fill fillcolor line.shape marker.size "
    "marker.symbol marker.coloraxis",
    "bar": _TRACE + _MARKS + "orientation width base",
    "heatmap": _TRACE + _COLOUR_BAR + "z zmin zmax zauto colorscale showscale xgap ygap",
    "axis": "title range type tickvals ticktext tickformat tickprefix ticksuffix tick0 dtick "
    "tickangle tickmode showgrid zeroline zerolinecolor rangemode autorange domain anchor side "
    "autorangeoptions.include automargin exponentformat minorloglabels fixedrange showticklabels",
    "shape": _LINE + "type x0 x1 y0 y1 xref yref fillcolor opacity layer",
    "annotation": "text x y xref yref xanchor yanchor xshift yshift showarrow font.size font.color",
    "coloraxis": _COLOUR_BAR + "colorscale cmin cmax",
    "layout": "template height width legend showlegend barmode bargap shapes annotations "
    "coloraxis dragmode",
}
_TAG = re.compile(r"</?(?:b|i)>")
_TEMPLATE_FIELD = re.compile(r"%\{([^:}]+)(?::([^}]*))?\}")  # such as %{y:.2%}


def check_supported(kind: str, spec: Spec, prefix: str = "") -> None:
    """Raise `UnsupportedChart` if a trace, or a part of the layout, has an unknown property."""
    if kind not in _SUPPORTED:
        raise UnsupportedChart(f"The PDF cannot draw a {kind} trace.")
    for key, value in spec.items():
        if "hover" in key or key == "customdata" or prefix + key in _SUPPORTED[kind].split():
            continue
        if isinstance(value, dict):
            check_supported(kind, value, f"{prefix}{key}.")
        else:
            raise UnsupportedChart(f"The PDF cannot draw '{prefix}{key}' of a chart's {kind}.")


def pick(choices: Spec, value: Any, what: str) -> Any:
    """Return `choices[value]`, or raise `UnsupportedChart`. `what` names the property."""
    if value not in choices:
        raise UnsupportedChart(f"The PDF cannot draw the {what} '{value}'.")
    return choices[value]


def decode_arrays(value: Any) -> Any:
    """Return the same value with NumPy's arrays and Plotly's base-64 arrays as lists."""
    if isinstance(value, dict) and "bdata" in value:
        array = np.frombuffer(base64.b64decode(value["bdata"]), value["dtype"])
        shape = [int(size) for size in str(value.get("shape", -1)).split(",")]
        return array.reshape(shape).tolist()
    if isinstance(value, dict):
        return {key: decode_arrays(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.astype("datetime64[D]").tolist() if value.dtype.kind == "M" else value.tolist()
    return [decode_arrays(item) for item in value] if isinstance(value, list | tuple) else value


def plain_text(label: Any) -> str:
    """Return a label without Plotly's HTML. Tags go first, because entities are users' text."""
    label = label.get("text", "") if isinstance(label, dict) else label
    return html.unescape(_TAG.sub("", str("" if label is None else label)).replace("<br>", "\n"))


def nth(value: Any, index: int) -> Any:
    """Return a point's value of a property that has either one value or one for each point."""
    return value[index] if isinstance(value, list) else value


def format_d3(value: float, d3: str) -> str:
    """Write a number in one of d3's formats, which Plotly uses."""
    match = re.fullmatch(r"(\+?,?)(\.\d+)?(~?)([%fdsg]?)", d3)
    if not match:
        raise UnsupportedChart(f"The PDF cannot draw the number format '{d3}'.")
    flags, digits, trim, kind = match.groups("")
    if kind == "s":
        power = int(np.clip(np.log10(abs(value) or 1) // 3, 0, 4))
        return f"{value / 1000**power:{digits}g}{('', 'k', 'M', 'G', 'T')[power]}"
    style = {"d": ".0f", "": f"{digits or '.10'}g"}.get(kind, digits + kind)
    text = format(value + 0.0, flags + style)
    if trim and "." in text:
        text = re.sub(r"\.?0*(%?)$", r"\1", text, count=1)
    return text.replace("-", "−")


def point_label(trace: Spec, **values: Any) -> str:
    """Return the text that is written at a point, given its x, y, z and text."""

    def fill(match: re.Match[str]) -> str:
        value = pick(values, match[1], "template field")
        return str(value or "") if match[1] == "text" else format_d3(value, match[2] or "")

    return plain_text(_TEMPLATE_FIELD.sub(fill, trace.get("texttemplate", "%{text}")))
