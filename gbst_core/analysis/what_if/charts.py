"""Charts of one borrower before and after a change.

They are redrawn at every move of a slider, so they are built as plain dicts: Plotly's checking of
each property would take longer than the rest of the rerun.

Charts of a cut-off: default against approval rate, and the loans that two models swap.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.what_if.borrower import Change
from gbst_core.analysis.what_if.cut_off import Group
from gbst_core.render import style

_TITLES = {
    "default": "Defaulted so far (%)",
    "prepayment": "Prepaid so far (%)",
    "survival": "Survival (%)",
}
_GAP = 0.11

_OBSERVED = style.CAUSE_COLOURS["default"]


def curves_chart(change: Change) -> go.Figure:
    """A panel for each curve, because prepayment can be thirty times as common as default."""
    curves, horizon = change.curves(), change.before.shape[1]
    months = list(range(1, horizon + 1))
    width = (1 - _GAP * (len(curves) - 1)) / len(curves)
    layout: dict[str, Any] = {"height": 290, "hovermode": "x"}
    traces = []
    for at, (name, (before, after)) in enumerate(curves.items()):
        axis, left = str(at + 1) if at else "", at * (width + _GAP)
        layout[f"xaxis{axis}"] = {
            "domain": [left, min(left + width, 1)],
            "anchor": f"y{axis}",
            "title": {"text": style.MONTHS},
            "range": [0.5, horizon + 0.5],
            "tick0": 0,
            "dtick": next((step for step in (1, 3, 6, 12, 24) if horizon <= 5 * step), 60),
            "automargin": False,
            "fixedrange": True,
        }
        layout[f"yaxis{axis}"] = {
            **style.PERCENT_AXIS,
            "anchor": f"x{axis}",
            "title": {"text": _TITLES[name], "standoff": 4},
            "automargin": False,
            "fixedrange": True,
        }
        colour = style.CAUSE_COLOURS.get(name, style.ACCENT)
        for when, values, line in (
            ("before", before, {"color": style.NEUTRAL, "dash": "dash", "width": 2}),
            ("after", after, {"color": colour, "width": 2.5}),
        ):
            traces.append(
                {
                    "type": "scatter",
                    "mode": "lines",
                    "name": f"{name.capitalize()}, {when}",
                    "x": months,
                    "y": values.tolist(),
                    "line": line,
                    "xaxis": f"x{axis}",
                    "yaxis": f"y{axis}",
                    "hovertemplate": f"{when.capitalize()} %{{y:.2%}}<extra></extra>",
                }
            )
    return _unchecked(traces, layout)


def shares_chart(change: Change, month: int) -> go.Figure:
    """Each changed column's part of the change in PD by `month`, largest first."""
    points, names = 100 * change.shares[:, 0, month - 1], list(change.changes)
    order = np.argsort(-np.abs(points), kind="stable")
    labels = [f"{style.plain(names[at])}<br>{style.plain(change.step(names[at]))}" for at in order]
    values, rows = points[order].tolist(), list(range(len(order)))
    reach, height = 1.3 * max(np.abs(points).max(initial=0), 0.01), max(len(rows), 2)
    up, down = style.CAUSE_COLOURS["default"], style.ACCENT
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "y": rows,
        "width": 0.6,
        "text": [f"{value:+.2f}" for value in values],
        "textposition": "outside",
        "marker": {"color": [up if value > 0 else down for value in values]},
        "hoverinfo": "skip",
    }
    layout = {
        "height": 70 + 42 * height,
        "xaxis": {
            "title": {"text": "Change in PD (percentage points)"},
            "range": [-reach, reach],
            "zeroline": True,
            "automargin": False,
            "fixedrange": True,
        },
        "yaxis": {
            "tickvals": rows,
            "ticktext": labels,
            "showticklabels": bool(rows),
            "range": [height - 0.5, -0.5],
            "showgrid": False,
            "zeroline": False,
            "automargin": False,
            "fixedrange": True,
        },
    }
    return _unchecked([bars], layout)


def _unchecked(traces: list[dict[str, Any]], layout: dict[str, Any]) -> go.Figure:
    layout = {**layout, "showlegend": False, "template": style.NO_TEMPLATE}
    return go.Figure({"data": traces, "layout": layout}, _validate=False)


def cut_off_chart(
    curve: pd.DataFrame, approval_rate: float, other: tuple[str, pd.DataFrame] | None = None
) -> go.Figure:
    """`curve` is `Ranking.curve`; `other` is a second model's label and curve."""
    figure = style.blank_chart("Approval rate (% of loans)", "Default rate of approved loans (%)")
    seen = curve.dropna(subset="observed")
    figure.add_scatter(**style.band(seen["approval_rate"], seen["low"], seen["high"], _OBSERVED))
    lines = [
        (curve, "expected", style.Look("Expected", style.ACCENT, width=3).line(markers=False)),
        (curve, "observed", style.Look("Observed", _OBSERVED).line()),
    ]
    if other:
        look = style.Look(f"Observed, {other[0]}", style.NEUTRAL, "dash")
        lines.append((other[1], "observed", look.line(markers=False)))
    for table, column, line in lines:
        figure.add_scatter(x=table["approval_rate"], y=table[column], **line)
    figure.add_vline(approval_rate, line={"color": style.NEUTRAL, "dash": "dot"})
    figure.update_xaxes(tickformat=".0%", range=[0, 1.02]).update_yaxes(**style.PERCENT_AXIS)
    return figure.update_layout(hovermode="x unified")


def swap_chart(groups: Mapping[str, Group]) -> go.Figure:
    figure = style.row_chart("Observed default rate (%)", groups)
    _, _, rate, low, high = np.array(list(groups.values())).T
    figure.add_scatter(
        **style.interval_dots(rate, low, high, _OBSERVED),
        y=list(range(len(groups))),
        hovertemplate="%{x:.2%}<extra></extra>",
    )
    return figure.update_xaxes(**style.PERCENT_AXIS)
