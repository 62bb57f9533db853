"""The charts of the economy's effects."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.economy import fit
from gbst_core.analysis.economy.book import BookPD
from gbst_core.models.economy import Economy, Effect
from gbst_core.render import style

_DRIVER_AXES = {
    "change": "Change over 12 months",
    "growth": "Growth over 12 months",
    "average": "Average over 12 months",
    "level": "Level",
    "gap": "The market's rate",
}


def fit_chart(table: pd.DataFrame, cause: str, has_effects: bool) -> go.Figure:
    """Draw the rates of `fit.by_period`."""
    figure = style.blank_chart("Calendar month", f"{cause.capitalize()} rate per month")
    when, colour = _dates(table["middle"]), style.CAUSE_COLOURS[cause]
    figure.add_scatter(
        x=when,
        y=table["observed"].tolist(),
        name="Actual",
        mode="markers",
        marker={"color": colour, "size": 7},
        error_y=style.whiskers(table["observed"], table["low"], table["high"], colour)
        | {"thickness": 1, "width": 0},
    )
    looks = {
        "fitted": style.Look("Fitted with the economy", style.ACCENT, width=3),
        "without": style.Look("Fitted without the economy", style.NEUTRAL, "dash", width=2),
    }
    for column in looks if has_effects else ["without"]:
        figure.add_scatter(x=when, y=table[column].tolist(), **looks[column].line(markers=False))
    figure.update_xaxes(_year_axis(table["middle"])).update_yaxes(style.PERCENT_AXIS)
    return figure.update_layout(showlegend=True, hovermode="x unified")


def driver_chart(economy: Economy, effect: Effect) -> go.Figure:
    """Draw a driver's history, the months that it was learned on, and the path that is assumed."""
    driver, table = effect.driver, fit.driver_history(economy, effect)
    figure = style.blank_chart("Calendar month", _DRIVER_AXES[str(driver.form)], height=300)
    trained = np.array(economy.by_month[driver.cause]["month"])[[0, -1]] - driver.lag
    low, high = [table["value"].min()] * 2, [table["value"].max()] * 2
    figure.add_scatter(**style.band(_dates(trained), low, high, style.NEUTRAL, 0.14))
    figure.add_scatter(
        x=_dates(table["month"].iloc[[0, -1]]),
        y=[float(driver.shown(effect.mean))] * 2,
        mode="lines",
        line=style.GUIDE,
        hoverinfo="skip",
        showlegend=False,
    )
    known = int((~table["is_assumed"]).sum())
    for part, look in (
        (table.iloc[:known], style.Look("History", style.ACCENT, width=2)),
        (table.iloc[max(known - 1, 0) :], style.Look("Assumed", style.RAISES, "dash", width=2)),
    ):
        figure.add_scatter(
            x=_dates(part["month"]), y=part["value"].tolist(), **look.line(markers=False)
        )
    if driver.form == "growth":
        figure.update_yaxes(tickformat=".2~%", hoverformat=".1%")
    return figure.update_xaxes(_year_axis(table["month"])).update_layout(showlegend=True)


def pd_chart(pds: BookPD) -> go.Figure:
    """Draw the book's cumulative PD, point-in-time and through the cycle."""
    months = list(range(1, len(pds.point_in_time) + 1))
    figure = style.monthly_chart("Mean cumulative PD", months[-1])
    for curve, look in (
        (pds.point_in_time, style.Look("Point-in-time", style.ACCENT, width=3)),
        (pds.through_the_cycle, style.Look("Through the cycle", style.NEUTRAL, "dash", width=2)),
    ):
        figure.add_scatter(x=months, y=curve.tolist(), **look.line(markers=len(months) == 1))
    return figure.update_yaxes(style.PERCENT_AXIS).update_layout(showlegend=True)


def _year_axis(months: pd.Series) -> dict[str, Any]:
    """Put ticks at the starts of years, where there are a few. The PDF would not by itself."""
    years = np.arange(np.ceil(months.min() / 12), months.max() // 12 + 1).astype(int)
    years = years[years % next((n for n in (1, 2, 5) if len(years) <= 9 * n), 10) == 0]
    ticks = {"tickvals": _dates(12 * years), "ticktext": [str(1970 + year) for year in years]}
    return {"hoverformat": "%b %Y", **(ticks if len(years) > 2 else {})}


def _dates(months: Any) -> list[Any]:
    return list(np.round(np.asarray(months)).astype(int).astype("datetime64[M]").tolist())
