"""Charts of predicted against observed curves. Predictions are lines and observations are dots."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from gbst_core.report import style


def cif_chart(table: pd.DataFrame, observed: str = "observed", stacked: bool = False) -> go.Figure:
    """From `predicted_and_observed` or `loan_and_peers`. `observed` names the dots.

    Each cause has its own panel, because prepayment can be thirty times as common as default.
    """
    causes = table.groupby("cause", sort=False)
    figure = _cumulative_chart("", int(table["month"].max()))
    panels = style.split_into_panels(figure, len(causes), 0.12 if stacked else 0.1, stacked)
    for panel, (cause, months) in zip(panels, causes, strict=True):
        colour, seen = style.CAUSE_COLOURS[cause], months.dropna(subset="observed")
        name = cause.capitalize()
        for trace in (
            style.band(seen["month"], seen["low"], seen["high"], colour),
            _line(months["month"], months["predicted"], f"{name}, predicted", colour),
            _dots(months["month"], months["observed"], f"{name}, {observed}", colour),
        ):
            figure.add_scatter(**trace, **panel.axes)
        panel.y.title = f"{'Defaulted' if cause == 'default' else 'Prepaid'} so far (%)"
        if stacked and panel is not panels[-1]:
            panel.x.title = ""
    return figure.update_layout(height=style.TALL if stacked else style.HEIGHT)


def segments_chart(table: pd.DataFrame) -> go.Figure:
    """Each segment's predicted and observed default rate in the last month, from `by_segment`."""
    rows = table[(table["cause"] == "default") & (table["month"] == table["month"].max())]
    colour, places = style.CAUSE_COLOURS["default"], list(range(len(rows)))
    figure = style.row_chart("Default rate (% of loans)", rows["segment"])
    figure.add_scatter(
        x=rows["predicted"],
        y=places,
        name="Predicted",
        mode="markers",
        marker={"symbol": "line-ns", "size": 16, "line": {"color": colour, "width": 3}},
        hovertemplate="Predicted %{x:.2%}<extra></extra>",
    )
    figure.add_scatter(
        x=rows["observed"],
        y=places,
        name="Observed",
        cliponaxis=False,
        mode="markers",
        marker={"symbol": "circle-open", "size": 9, "color": colour, "line_width": 2},
        error_x=style.whiskers(
            rows["observed"], rows["low"], rows["high"], style.translucent(colour, 0.5)
        ),
        customdata=rows["loans"],
        hovertemplate="Observed %{x:.2%} of %{customdata:,} loans<extra></extra>",
    )
    figure.update_xaxes(**style.PERCENT_AXIS)
    return figure.update_layout(height=max(style.TALL, figure.layout.height))


def prepayment_bias_chart(table: pd.DataFrame) -> go.Figure:
    """From `prepayment_bias`."""
    figure = _cumulative_chart("Cumulative PD (% of loans)", len(table))
    for suffix, name, colour, dash in (
        ("", "With prepayment", style.CAUSE_COLOURS["default"], "solid"),
        ("_ignoring", "Ignoring it", style.NEUTRAL, "dash"),
    ):
        if (predicted := table[f"predicted{suffix}"]).notna().any():
            figure.add_scatter(**_line(table.index, predicted, f"{name}, predicted", colour, dash))
        figure.add_scatter(
            **_dots(table.index, table[f"observed{suffix}"], f"{name}, observed", colour)
        )
    return figure


def _cumulative_chart(y_title: str, horizon: int) -> go.Figure:
    return style.monthly_chart(y_title, horizon).update_yaxes(**style.PERCENT_AXIS)


def _line(
    x: pd.Series, y: pd.Series, name: str, colour: str, dash: str = "solid"
) -> dict[str, Any]:
    line = {"color": colour, "width": 2.5, "dash": dash}
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": line}


def _dots(x: pd.Series, y: pd.Series, name: str, colour: str) -> dict[str, Any]:
    size = 6 if len(x) <= style.MANY_MONTHS else 4
    marker = {"symbol": "circle-open", "size": size, "color": colour, "line_width": 1.5}
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": marker, "cliponaxis": False}
