"""The charts of a backtest."""

import plotly.graph_objects as go

from gbst_core.analysis.backtest import commentary
from gbst_core.analysis.backtest.results import LIFE, YEAR, Backtest
from gbst_core.render import style

_LOOKS = {LIFE: (style.ACCENT, "circle", -1), YEAR: (style.SERIES[1], "diamond", 1)}
_APART = 0.08  # of a date's two dots, in dates
_HIGHEST = 3.0  # a longer whisker runs off the chart, or one thin date would flatten the rest


def ratio_title(result: Backtest) -> str:
    return f"Predicted over realised {result.measure}, by the date of the forecast"


def ratio_chart(result: Backtest) -> go.Figure:
    """Draw each date's ratio with its interval, over the band in which it counts as close."""
    figure = style.blank_chart(
        "Date of the forecast", f"Predicted / realised {result.measure}", 340
    )
    ends, measure = [-0.5, len(result.dates) - 0.5], result.measure
    close = style.band(ends, [commentary.LOW] * 2, [commentary.HIGH] * 2, style.NEUTRAL)
    figure.add_scatter(**close)
    figure.add_scatter(
        x=ends, y=[1, 1], mode="lines", line=style.GUIDE, showlegend=False, hoverinfo="skip"
    )
    windows, top = commentary.windows(result), 1.5
    for window in windows:
        colour, symbol, side = _LOOKS[window]
        rows = result.rows(window).dropna(subset=f"{measure}_ratio")
        ratio, low, high = (rows[f"{measure}_{part}"] for part in ("ratio", "low", "high"))
        top = max([top, *ratio, *high.clip(upper=_HIGHEST)])
        figure.add_scatter(
            x=rows.index + side * _APART * (len(windows) - 1),
            y=ratio,
            name=commentary.WINDOWS[window],
            mode="markers",
            marker={"color": colour, "size": 11, "symbol": symbol},
            error_y=style.whiskers(ratio, low, high, colour),
            customdata=rows[["as_of", "months"]],
            hovertemplate="%{customdata[0]}, %{customdata[1]} months: %{y:.2f}<extra></extra>",
        )
    if plain := result.without_economy:
        ratio = plain.rows()[f"{measure}_ratio"].dropna()
        top = max([top, *ratio])
        figure.add_scatter(
            x=ratio.index - _APART * (len(windows) - 1),
            y=ratio,
            name=f"{commentary.WINDOWS[LIFE]}, without the economy",
            mode="markers",
            marker={"color": style.NEUTRAL, "size": 11, "symbol": "circle-open", "line_width": 2},
            hovertemplate="Without the economy: %{y:.2f}<extra></extra>",
        )
    labels = [date.as_of for date in result.dates]
    figure.update_xaxes(tickvals=list(range(len(labels))), ticktext=labels, range=ends)
    figure.update_xaxes(showgrid=False, fixedrange=True)
    return figure.update_yaxes(range=[0, 1.05 * top]).update_layout(showlegend=True)
