"""Charts of predicted against observed curves. Predictions are lines and observations are dots."""

import pandas as pd
import plotly.graph_objects as go

from gbst_core.report import style


def cif_chart(table: pd.DataFrame, observed: str = "observed") -> go.Figure:
    """From `predicted_and_observed` or `loan_and_peers`. `observed` names the dots."""
    figure = _cumulative_chart("Cumulative share of loans (%)", int(table["month"].max()))
    for cause, rows in table.groupby("cause", sort=False):
        colour, seen = style.CAUSE_COLOURS[cause], rows.dropna(subset="observed")
        figure.add_scatter(
            x=[*seen["month"], *seen["month"][::-1]],
            y=[*seen["high"], *seen["low"][::-1]],
            mode="none",
            fill="toself",
            fillcolor=style.translucent(colour),
            hoverinfo="skip",
            showlegend=False,
            legendgroup=f"{cause} observed",
        )
        name = cause.capitalize()
        _add_line(figure, rows["month"], rows["predicted"], f"{name}, predicted", colour)
        _add_dots(figure, rows["month"], rows["observed"], f"{name}, {observed}", colour)
        figure.data[-1].legendgroup = f"{cause} observed"
    return figure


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
    return figure.update_layout(height=max(style.HEIGHT, figure.layout.height))


def prepayment_bias_chart(table: pd.DataFrame) -> go.Figure:
    """From `prepayment_bias`."""
    figure = _cumulative_chart("Cumulative PD (% of loans)", len(table))
    for suffix, name, colour, dash in (
        ("", "With prepayment", style.CAUSE_COLOURS["default"], "solid"),
        ("_ignoring", "Ignoring it", style.NEUTRAL, "dash"),
    ):
        if (predicted := table[f"predicted{suffix}"]).notna().any():
            _add_line(figure, table.index, predicted, f"{name}, predicted", colour, dash)
        _add_dots(figure, table.index, table[f"observed{suffix}"], f"{name}, observed", colour)
    return figure


def _cumulative_chart(y_title: str, horizon: int) -> go.Figure:
    return style.monthly_chart(y_title, horizon).update_yaxes(**style.PERCENT_AXIS)


def _add_line(
    figure: go.Figure, x: pd.Series, y: pd.Series, name: str, colour: str, dash: str = "solid"
) -> None:
    line = {"color": colour, "width": 2.5, "dash": dash}
    figure.add_scatter(x=x, y=y, name=name, mode="lines", line=line)


def _add_dots(figure: go.Figure, x: pd.Series, y: pd.Series, name: str, colour: str) -> None:
    marker = {"symbol": "circle-open", "size": 6 if len(x) <= 36 else 4, "color": colour}
    figure.add_scatter(
        x=x, y=y, name=name, mode="markers", cliponaxis=False, marker=marker | {"line_width": 1.5}
    )
