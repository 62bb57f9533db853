"""Reading a Plotly figure, and refusing whatever in it could not be drawn."""

import base64
import html
import re
from typing import Any

import numpy as np

Spec = dict[str, Any]


class UnsupportedChart(NotImplementedError):
    """The figure uses something that the PDF would otherwise leave out."""


_TRACE = (
    "type name x y xaxis yaxis showlegend legendgroup visible opacity zorder text texttemplate "
    "textposition textfont.size textfont.color cliponaxis "
)
_BAR = "colorbar.title colorbar.thickness colorbar.tickvals colorbar.ticktext colorbar.tickformat "
_LINE = "line.color line.width line.dash "
_MARKS = "marker.color marker.opacity marker.line.color marker.line.width " + "".join(
    f"error_{axis}.{key} "
    for axis in "xy"
    for key in ("array", "arrayminus", "color", "thickness", "width")
)
_KNOWN = {
    "scatter": _TRACE + _LINE + _MARKS + "mode fill fillcolor line.shape marker.size "
    "marker.symbol marker.coloraxis",
    "bar": _TRACE + _MARKS + "orientation width base",
    "heatmap": _TRACE + _BAR + "z zmin zmax zauto colorscale showscale xgap ygap",
    "axis": "title range type tickvals ticktext tickformat tickprefix ticksuffix tick0 dtick "
    "tickangle tickmode showgrid zeroline zerolinecolor rangemode autorange domain anchor side "
    "autorangeoptions.include automargin exponentformat minorloglabels fixedrange showticklabels",
    "shape": _LINE + "type x0 x1 y0 y1 xref yref fillcolor opacity layer",
    "annotation": "text x y xref yref xanchor yanchor xshift yshift showarrow font.size font.color",
    "coloraxis": _BAR + "colorscale cmin cmax",
    "layout": "template height width legend showlegend barmode bargap shapes annotations "
    "coloraxis dragmode",
}
_TAG = re.compile(r"</?(?:b|i)>")


def check(kind: str, spec: Spec, prefix: str = "") -> None:
    if kind not in _KNOWN:
        raise UnsupportedChart(f"The PDF cannot draw a {kind} trace.")
    for key, value in spec.items():
        if "hover" in key or key == "customdata" or prefix + key in _KNOWN[kind].split():
            continue
        if isinstance(value, dict):
            check(kind, value, f"{prefix}{key}.")
        else:
            raise UnsupportedChart(f"The PDF cannot draw '{prefix}{key}' of a chart's {kind}.")


def pick(choices: Spec, value: Any, what: str) -> Any:
    if value not in choices:
        raise UnsupportedChart(f"The PDF cannot draw the {what} '{value}'.")
    return choices[value]


def decoded(value: Any) -> Any:
    """The same, with NumPy's and Plotly's base-64 arrays as lists."""
    if isinstance(value, dict) and "bdata" in value:
        array = np.frombuffer(base64.b64decode(value["bdata"]), value["dtype"])
        return array.reshape([int(n) for n in str(value.get("shape", -1)).split(",")]).tolist()
    if isinstance(value, dict):
        return {key: decoded(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value.astype("datetime64[D]").tolist() if value.dtype.kind == "M" else value.tolist()
    return [decoded(each) for each in value] if isinstance(value, list | tuple) else value


def words(label: Any) -> str:
    """A label or title without Plotly's HTML. Tags go before entities, which are users' text."""
    label = label.get("text", "") if isinstance(label, dict) else label
    return html.unescape(_TAG.sub("", str("" if label is None else label)).replace("<br>", "\n"))


def nth(value: Any, at: int) -> Any:
    return value[at] if isinstance(value, list) else value


def formatted(value: float, d3: str) -> str:
    """A number in one of d3's formats."""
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


def label_of(trace: Spec, **values: Any) -> str:
    """What is written at a point, given its x, y, z and text."""

    def fill(match: re.Match[str]) -> str:
        value = pick(values, match[1], "template field")
        return str(value or "") if match[1] == "text" else formatted(value, match[2] or "")

    return words(re.sub(r"%\{([^:}]+)(?::([^}]*))?\}", fill, trace.get("texttemplate", "%{text}")))
