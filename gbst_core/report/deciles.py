"""Charts of the observed default rate by decile of predicted risk."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.deciles import DECILES
from gbst_core.report import style
from gbst_core.report.style import Look

_HOVER = "%{y:.2%} of %{customdata[0]:,} loans (predicted %{customdata[1]:.2%})"


def across_months_chart(table: pd.DataFrame) -> go.Figure:
    """From `deciles_across_months`."""
    figure, months = _decile_chart(), table.groupby("month")
    for colour, (month, rows) in zip(style.default_shades(len(months)), months, strict=True):
        figure.add_scatter(**_curve(rows, Look(f"Month {month}", colour, width=2)))
    return figure


def across_models_chart(table: pd.DataFrame, looks: Mapping[str, Look]) -> go.Figure:
    """From `deciles_across_models`."""
    figure = _decile_chart()
    for name, rows in table.groupby("model", sort=False):
        figure.add_scatter(**_curve(rows, looks[name]))
    return style.fit_legend(figure)


def calibration_chart(table: pd.DataFrame, cause: str = "default") -> go.Figure:
    """One month's predicted and observed rates, from `decile_table`."""
    colour = style.CAUSE_COLOURS[cause]
    figure = _decile_chart().update_yaxes(title=f"{cause.capitalize()} rate (% of loans)")
    if cause != "default":
        figure.update_xaxes(title=f"Decile of predicted {cause} (1 is least likely, 10 most)")
    figure.add_bar(
        x=table["decile"],
        y=table["observed"],
        name="Observed",
        width=0.7,
        marker_color=style.translucent(colour, 0.35),
        error_y=style.whiskers(table["observed"], table["low"], table["high"], style.NEUTRAL),
    )
    predicted = Look("Predicted", colour, width=2.5).line()
    return figure.add_scatter(x=table["decile"], y=table["predicted"], **predicted)


def _decile_chart() -> go.Figure:
    figure = style.blank_chart(
        "Decile of predicted PD (1 is safest, 10 riskiest)", "Observed default rate (% of loans)"
    )
    figure.update_xaxes(
        range=[0.5, DECILES + 0.5], dtick=1, unifiedhovertitle={"text": "Decile %{x}"}
    )
    figure.update_yaxes(**style.PERCENT_AXIS)
    return figure.update_layout(hovermode="x unified", showlegend=True)


def _curve(rows: pd.DataFrame, look: Look) -> dict[str, Any]:
    ranks = len(rows) > 1
    if not ranks:
        # One prediction for all loans: the same rate whichever tenth is taken.
        rows = rows.iloc[[0] * DECILES].assign(decile=range(1, DECILES + 1))
    return {
        "x": rows["decile"],
        "y": rows["observed"],
        "customdata": rows[["loans", "predicted"]],
        "hovertemplate": _HOVER,
        **look.line(markers=ranks),
    }
