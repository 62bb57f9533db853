"""Charts of what happened to a portfolio: by segment, by vintage and month by month."""

import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from gbst_core.analysis.profiling.observed_rates import ANNUAL_NAMES, FEW_LOANS
from gbst_core.render import style

_ENDED = {"default": "Defaulted", "prepayment": "Prepaid"}
_COLOURS = (style.ACCENT, *style.PEER_COLOURS, style.NEUTRAL)
_OLD_TO_NEW = ["#d9b81f", "#5fb56b", "#1f9aa5", style.ACCENT, "#7a3fc0"]  # ever darker
_DASHES = ("solid", "dash", "dashdot")
_MAX_IN_ONE_HOVER = 14


def segment_chart(
    table: pd.DataFrame, cause: str, bands: bool = True, counted: str = "loans"
) -> go.Figure:
    """Draw the table from `segment_curves`. A click on the legend hides a curve with its band."""
    figure = _incidence_chart(table, cause, counted)
    groups = _while_drawn(table[table["cause"] == cause]).groupby("group", sort=False)
    for index, (name, rows) in enumerate(groups):
        colour, dash = _COLOURS[index % len(_COLOURS)], _DASHES[index // len(_COLOURS)]
        stretches = rows.dropna(subset="rate").groupby(rows["rate"].isna().cumsum())
        for _, part in stretches if bands else ():
            band = style.band(part["month"], part["low"], part["high"], colour, 0.12)
            figure.add_scatter(**band, legendgroup=str(index))
        figure.add_trace(_curve(rows, name, index, colour, dash))
    return _hide_small(figure, groups["loans"].first())


def vintage_chart(table: pd.DataFrame, cause: str) -> go.Figure:
    """Draw `vintage_curves`. A curve is dotted where few of its loans are in view."""
    figure = _incidence_chart(table, cause)
    groups = table[table["cause"] == cause].groupby("group", sort=False)
    places = [index / max(len(groups) - 1, 1) for index in range(len(groups))]
    for index, (name, rows) in enumerate(groups):
        colour = sample_colorscale(_OLD_TO_NEW, places[index])[0]
        solid = rows["at_risk"] >= FEW_LOANS
        few = ~solid & rows["rate"].notna()
        # A dotted stretch reaches to the solid months on either side of it.
        dotted = few | few.shift(1, fill_value=False) | few.shift(-1, fill_value=False)
        for drawn, dash in ((solid, "solid"), (dotted, "dot")):
            if drawn.any():
                part = _while_drawn(rows.assign(rate=rows["rate"].where(drawn)))
                curve = _curve(part, name, index, colour, dash)
                figure.add_trace(curve.update(showlegend=dash == "solid" or not solid.any()))
    figure.update_traces(hovertemplate="Month %{x}: %{y:.2%}, %{customdata[2]:,} at risk")
    if len(groups) > _MAX_IN_ONE_HOVER:
        figure.update_traces(line_width=1.25)
        figure.update_layout(legend={"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top"})
    return _hide_small(figure, groups["loans"].first()).update_layout(hovermode="closest")


def start_hidden(loans: pd.Series) -> pd.Series:
    """Return which groups are so small that their curves would set the scale for all the others."""
    small = loans < FEW_LOANS
    return small & (loans[small].sum() < loans.sum() / 2)


def one_period_chart(table: pd.DataFrame, cause: str, counted: str = "loans") -> go.Figure:
    """Draw each group's rate in month 1, for a portfolio that has no other month."""
    rows, colour = table[table["cause"] == cause], style.CAUSE_COLOURS[cause]
    figure = style.row_chart(f"{_ENDED[cause]} (% of {counted})", rows["group"])
    figure.add_scatter(
        **style.interval_dots(rows["rate"], rows["low"], rows["high"], colour),
        y=list(range(len(rows))),
        customdata=rows["loans"],
        hovertemplate=f"%{{x:.2%}} of %{{customdata:,}} {counted}<extra></extra>",
    )
    return figure.update_xaxes(**style.PERCENT_AXIS)


def rates_chart(
    table: pd.DataFrame, cause: str, annual: bool, of_history: bool = False
) -> go.Figure:
    """Draw the rates by age or by calendar month, without the months that have few loans."""
    short = ANNUAL_NAMES[cause]
    y_title = f"{short.upper()} (% a year)" if annual else f"{_ENDED[cause]} (% a month)"
    enough = table["at_risk"] >= FEW_LOANS
    drawn = table[enough.cummax() & enough[::-1].cummax()[::-1]]
    if pd.api.types.is_integer_dtype(table["month"]):
        figure = style.monthly_chart(y_title, int(drawn["month"].max()))
        figure.update_xaxes(title=style.LOAN_AGE if of_history else style.MONTHS)
    else:
        figure = style.blank_chart("Calendar month", y_title).update_layout(hovermode="x unified")
        figure.update_xaxes(type="date", hoverformat="%b %Y")
    figure.add_scatter(
        x=drawn["month"],
        y=drawn[short if annual else f"{cause}_rate"].where(enough),
        mode="lines+markers",
        cliponaxis=False,
        line={"color": style.CAUSE_COLOURS[cause], "width": 2},
        marker={"size": 5 if len(drawn) <= style.MANY_MONTHS else 3},
        customdata=drawn[[f"{cause}s", "at_risk"]],
        hovertemplate="%{y:.2%}: %{customdata[0]:,} of %{customdata[1]:,} "
        f"{'sampled ' if 'weight' in table else ''}loans<extra></extra>",
    )
    return figure.update_yaxes(**style.PERCENT_AXIS)


def _while_drawn(table: pd.DataFrame) -> pd.DataFrame:
    """Return each group's rows from its first rate to its last. A blank between them is a gap."""
    rates = table.groupby("group", sort=False)["rate"]
    return table[rates.ffill().notna() & rates.bfill().notna()]


def _incidence_chart(table: pd.DataFrame, cause: str, counted: str = "loans") -> go.Figure:
    figure = style.monthly_chart(
        f"{_ENDED[cause]} so far (% of {counted})", int(table["month"].max())
    )
    figure.update_layout(height=style.TALL - 60, showlegend=True, legend_tracegroupgap=0)
    return figure.update_yaxes(**style.PERCENT_AXIS)


def _hide_small(figure: go.Figure, loans: pd.Series) -> go.Figure:
    hidden = start_hidden(loans).to_numpy()
    return figure.update_traces(
        visible="legendonly", selector=lambda trace: bool(hidden[int(trace.legendgroup)])
    )


def _curve(rows: pd.DataFrame, name: object, index: int, colour: str, dash: str) -> go.Scatter:
    return go.Scatter(
        x=rows["month"],
        y=rows["rate"],
        name=style.plain(name),
        legendgroup=str(index),
        mode="lines" if len(rows) > 1 else "markers",
        line={"color": colour, "width": 2, "dash": dash},
        cliponaxis=False,
        customdata=rows[["low", "high", "at_risk"]],
        hovertemplate="%{y:.2%} (%{customdata[0]:.2%} to %{customdata[1]:.2%}), "
        "%{customdata[2]:,} at risk",
    )


def calendar_chart(by_month: pd.DataFrame) -> go.Figure:
    """Draw a portfolio's `observation.by_month`: its defaults, with the months set aside shaded."""
    figure = style.blank_chart("Calendar month", "Defaults", height=240)
    months, top = pd.to_datetime(by_month["month"]), 1.08 * max(by_month["defaults"].max(), 1)
    reasons, half_month = by_month["set_aside"], pd.Timedelta(days=15)
    for _, stretch in reasons[reasons != ""].groupby((reasons != reasons.shift()).cumsum()):
        first, last, reason = months[stretch.index[0]], months[stretch.index[-1]], stretch.iloc[0]
        colour = style.PEER_COLOURS[0] if reason == "Part month" else style.NEUTRAL
        figure.add_scatter(
            x=[first - half_month] * 2 + [last + half_month] * 2,
            y=[0, top, top, 0],
            name=reason,
            legendgroup=reason,
            showlegend=all(trace.name != reason for trace in figure.data),
            mode="lines",
            line={"width": 0},
            fill="toself",
            fillcolor=style.translucent(colour, 0.3),
            hoverinfo="skip",
        )
    figure.add_bar(
        x=months,
        y=by_month["defaults"],
        marker_color=style.CAUSE_COLOURS["default"],
        showlegend=False,
        zorder=1,
        customdata=by_month["loans"],
        hovertemplate="%{x|%b %Y}: %{y:,} of %{customdata:,} loans<extra></extra>",
    )
    figure.update_layout(showlegend=bool((reasons != "").any()))
    return figure.update_xaxes(type="date").update_yaxes(range=[0, top])


def history_chart(table: pd.DataFrame) -> tuple[go.Figure, str, str] | None:
    """Return a history's default rate from `rates_over_time`, with a title and how to read it.

    None if no month has enough loans.
    """
    if not (table["at_risk"] >= FEW_LOANS).any():
        return None
    clock = "month on book" if pd.api.types.is_integer_dtype(table["month"]) else "calendar month"
    return (
        rates_chart(table, "default", annual=False, of_history=True).update_layout(height=260),
        f"Default rate by {clock}",
        "Defaults among the loans that were open at the report date before, each counted once. A "
        "month with few loans can swing by chance.",
    )
