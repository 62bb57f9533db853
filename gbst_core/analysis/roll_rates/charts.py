"""The charts of roll rates."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.roll_rates.commentary import percent
from gbst_core.analysis.roll_rates.measure import RollRates
from gbst_core.analysis.roll_rates.rates import CURE, ROLL
from gbst_core.portfolio.history.rows import STATES
from gbst_core.render import style

_KINDS = {ROLL: ("Roll rate", style.RAISES), CURE: ("Cure rate", style.LOWERS)}
_COLOURS = {
    "1-29": style.PEER_COLOURS[0],
    "30-59": style.SERIES[3],
    "60-89": style.ACCENT,
    "default": style.CAUSE_COLOURS["default"],
}
# Faint enough for the page's own text to be read on it, whether the theme is light or dark.
_SHADES = [[0, style.translucent(style.ACCENT, 0.03)], [1, style.translucent(style.ACCENT, 0.3)]]


def matrix_chart(result: RollRates, matrix: pd.DataFrame) -> go.Figure:
    """Draw the rate from each state to each, with its interval under it."""
    sources, targets = result.sources, list(result.labels)
    rate, low, high, moves = (
        matrix.pivot(index="from", columns="to", values=name).loc[sources, targets].to_numpy()
        for name in ("rate", "low", "high", "moves")
    )
    figure = style.blank_chart(f"To, one {result.period} later", "From", 130 + 62 * len(sources))
    figure.add_heatmap(
        z=rate,
        customdata=moves,
        zmin=0,
        zmax=1,
        colorscale=_SHADES,
        showscale=False,
        xgap=2,
        ygap=2,
        hovertemplate="From %{y} to %{x}: %{z:.3%}, %{customdata:,} moves<extra></extra>",
    )
    rows, columns = np.nonzero((moves > 0) & ~np.isnan(rate))
    rates = [percent(value) for value in rate[rows, columns]]
    ends = zip(low[rows, columns], high[rows, columns], strict=True)
    ranges = [f"{percent(one)} to {percent(other)}" for one, other in ends]
    for texts, shift, size in ((rates, -0.14, 16), (ranges, 0.2, 10.5)):
        figure.add_scatter(
            x=columns,
            y=rows + shift,
            text=[style.plain(text) for text in texts],
            mode="text",
            textfont={"size": size},
            hoverinfo="skip",
        )
    for axis, states in ((figure.layout.xaxis, targets), (figure.layout.yaxis, sources)):
        names = [result.labels[state] for state in states]
        axis.update(tickvals=list(range(len(states))), ticktext=names, showgrid=False)
    figure.update_xaxes(side="top", range=[-0.5, len(targets) - 0.5], fixedrange=True)
    figure.update_yaxes(range=[len(sources) - 0.5, -0.5], fixedrange=True)
    return figure.update_layout(showlegend=False)


def time_chart(result: RollRates, state: str) -> go.Figure:
    """Draw one state's roll and cure rates by report date. A month with no moves breaks a line."""
    rates, clock = result.over_time[result.over_time["from"] == state], result.clock
    title = {"date": "Report date", "period": "Month, as the file counts", "age": style.LOAN_AGE}
    figure = style.blank_chart(title[clock.kind], f"Share of loans, per {result.period}")
    stretches = [part for _, part in rates.groupby((rates["month"].diff() > clock.step).cumsum())]
    for kind, (name, colour) in _present(rates).items():
        x, y = [], []
        for part in stretches:
            months = part["month"].to_numpy()
            when = (months.astype("datetime64[M]") if clock.kind == "date" else months).tolist()
            low, high = (part[f"{kind}_{end}"].tolist() for end in ("low", "high"))
            figure.add_scatter(**style.band(when, low, high, colour))
            x += [*when, when[-1]]
            y += [*part[f"{kind}_rate"], None]
        figure.add_scatter(x=x, y=y, **style.Look(name, colour, width=2).line(marker_size=4))
    return figure.update_yaxes(style.PERCENT_AXIS).update_layout(showlegend=True)


def segment_chart(result: RollRates, rates: pd.DataFrame) -> go.Figure:
    """Draw one state's roll and cure rates in each segment."""
    figure = style.row_chart(f"Share of loans, per {result.period}", rates["segment"])
    _add_dots(
        figure,
        {
            look: rates[[f"{kind}_rate", f"{kind}_low", f"{kind}_high"]]
            for kind, look in _present(rates).items()
        },
    )
    return figure


def chances_chart(result: RollRates) -> go.Figure:
    """Draw the chain's chance of default from each bucket beside the observed one."""
    table = result.chances
    title = f"Share in default within {result.months} months"
    figure = style.row_chart(title, table["from"].map(result.labels))
    looks = {"chain": ("By the chain", style.ACCENT), "observed": ("Observed", style.RAISES)}
    _add_dots(figure, {looks[key]: table[[key, f"{key}_low", f"{key}_high"]] for key in looks})
    return figure


def projection_chart(result: RollRates, table: pd.DataFrame, basis: str) -> go.Figure:
    """Draw the late and defaulted `basis`, "loans" or "balance", and any actual ones as dots."""
    figure = style.blank_chart("Months ahead", basis.capitalize())
    for state in (state for state in STATES[1:-1] if state in result.labels):
        part, colour = table[table["state"] == state], _COLOURS[state]
        name, x = result.labels[state], part["months_ahead"].tolist()
        look = style.Look("Default, so far" if state == "default" else name, colour, width=2)
        figure.add_scatter(x=x, y=part[basis].tolist(), **look.line(markers=False))
        if f"actual_{basis}" in part:
            figure.add_scatter(
                x=x,
                y=part[f"actual_{basis}"].tolist(),
                name=f"{name}, actual",
                mode="markers",
                marker={"color": colour, "size": 7},
                showlegend=False,
            )
    figure.update_xaxes(tick0=0, dtick=result.clock.step)
    figure.update_yaxes(rangemode="tozero", hoverformat=",.0f")
    return figure.update_layout(showlegend=True, hovermode="x unified")


def _present(rates: pd.DataFrame) -> dict[str, tuple[str, str]]:
    return {kind: look for kind, look in _KINDS.items() if rates[f"{kind}_rate"].notna().any()}


def _add_dots(figure: go.Figure, series: dict[tuple[str, str], pd.DataFrame]) -> None:
    """Add rates with their intervals to a `row_chart`, under each series' name and colour."""
    for place, ((name, colour), figures) in enumerate(series.items()):
        rate, low, high = figures.to_numpy(float).T
        dots = style.interval_dots(rate, low, high, colour, symbol=("circle", "diamond")[place])
        rows = np.arange(len(rate)) + 0.2 * (place - (len(series) - 1) / 2)
        figure.add_scatter(y=rows, name=name, hovertemplate="%{x:.2%}", **dots)
    height = 160 + 42 * len(figure.layout.yaxis.tickvals)
    figure.update_xaxes(style.PERCENT_AXIS).update_layout(showlegend=True, height=height)
