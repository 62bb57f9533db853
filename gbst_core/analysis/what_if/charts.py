"""Charts of one borrower before and after a change, and of a cut-off.

The borrower's are redrawn at every move of a slider, so they are built as plain dicts: Plotly's
checking of each property would take longer than the rest of the rerun.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.what_if.borrower import BorrowerChange
from gbst_core.analysis.what_if.cut_off import DefaultRates
from gbst_core.render import style

_TITLES = {
    "default": "Defaulted so far (%)",
    "prepayment": "Prepaid so far (%)",
    "survival": "Survival (%)",
}
_PANEL_GAP = 0.11
_STILL_AXIS = {"automargin": False, "fixedrange": True}
_OBSERVED_COLOUR = style.CAUSE_COLOURS["default"]


def curves_chart(change: BorrowerChange) -> go.Figure:
    """Draw each curve in its own panel: prepayment can be thirty times as common as default."""
    curves, horizon = change.curves(), change.before.shape[1]
    months = list(range(1, horizon + 1))
    width = (1 - _PANEL_GAP * (len(curves) - 1)) / len(curves)
    layout: dict[str, Any] = {"height": 290, "hovermode": "x"}
    traces = []
    for panel, (name, (before, after)) in enumerate(curves.items()):
        axis, left = str(panel + 1) if panel else "", panel * (width + _PANEL_GAP)
        layout[f"xaxis{axis}"] = {
            "domain": [left, min(left + width, 1)],
            "anchor": f"y{axis}",
            "title": {"text": style.MONTHS},
            "range": [0.5, horizon + 0.5],
            "tick0": 0,
            "dtick": next((step for step in (1, 3, 6, 12, 24) if horizon <= 5 * step), 60),
            **_STILL_AXIS,
        }
        layout[f"yaxis{axis}"] = {
            **style.PERCENT_AXIS,
            "anchor": f"x{axis}",
            "title": {"text": _TITLES[name], "standoff": 4},
            **_STILL_AXIS,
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
    return _unchecked_figure(traces, layout)


def shares_chart(change: BorrowerChange, month: int) -> go.Figure:
    """Draw each changed column's part of the change in PD by `month`, largest first."""
    points, names = 100 * change.shares[:, 0, month - 1], list(change.changes)
    order = np.argsort(-np.abs(points), kind="stable")
    ranked = [names[index] for index in order]
    labels = [f"{style.plain(name)}<br>{style.plain(change.step(name))}" for name in ranked]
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
            **_STILL_AXIS,
        },
        "yaxis": {
            "tickvals": rows,
            "ticktext": labels,
            "showticklabels": bool(rows),
            "range": [height - 0.5, -0.5],
            "showgrid": False,
            "zeroline": False,
            **_STILL_AXIS,
        },
    }
    return _unchecked_figure([bars], layout)


def cut_off_chart(
    curve: pd.DataFrame,
    approval_rate: float,
    other: tuple[str, pd.DataFrame] | None = None,
    row_name: str = "loan",
) -> go.Figure:
    """Draw a `Ranking.curve`, and that of an `other` model under its label."""
    figure = style.blank_chart(
        f"Approval rate (% of {row_name}s)", f"Default rate of approved {row_name}s (%)"
    )
    observed = curve.dropna(subset="observed")
    figure.add_scatter(
        **style.band(observed["approval_rate"], observed["low"], observed["high"], _OBSERVED_COLOUR)
    )
    lines = [
        (curve, "expected", style.Look("Expected", style.ACCENT, width=3).line(markers=False)),
        (curve, "observed", style.Look("Observed", _OBSERVED_COLOUR).line()),
    ]
    if other:
        look = style.Look(f"Observed, {other[0]}", style.NEUTRAL, "dash")
        lines.append((other[1], "observed", look.line(markers=False)))
    for table, column, line in lines:
        figure.add_scatter(x=table["approval_rate"], y=table[column], **line)
    figure.add_vline(approval_rate, line={"color": style.NEUTRAL, "dash": "dot"})
    figure.update_xaxes(tickformat=".0%", range=[0, 1.02]).update_yaxes(**style.PERCENT_AXIS)
    return figure.update_layout(hovermode="x unified")


def swap_chart(groups: Mapping[str, DefaultRates]) -> go.Figure:
    """Draw each swap set's observed default rate with its interval."""
    figure = style.row_chart("Observed default rate (%)", groups)
    _, _, rate, low, high = np.array(list(groups.values())).T
    figure.add_scatter(
        **style.interval_dots(rate, low, high, _OBSERVED_COLOUR),
        y=list(range(len(groups))),
        hovertemplate="%{x:.2%}<extra></extra>",
    )
    return figure.update_xaxes(**style.PERCENT_AXIS)


def _unchecked_figure(traces: list[dict[str, Any]], layout: dict[str, Any]) -> go.Figure:
    layout = {**layout, "showlegend": False, "template": style.NO_TEMPLATE}
    return go.Figure({"data": traces, "layout": layout}, _validate=False)
