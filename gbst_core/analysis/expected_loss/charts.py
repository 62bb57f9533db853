"""Charts of the expected loss."""

from itertools import cycle

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.expected_loss import stress
from gbst_core.analysis.expected_loss.movement import Movement
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.render import style
from gbst_core.utils.formatting import MONEY, SHORT_SHARE

BAR_LABELS = "Each bar is labelled with its coverage: the provision over the exposure."
STRESS_LINES = "Each scenario by itself. The first quarter also has the loans that are late today."
_MAX_QUARTER_LABELS = 8


def provision_chart(table: pd.DataFrame) -> go.Figure:
    """Draw a bar for each row of the table by stage, grade or vintage."""
    name = str(table.columns[0])
    labels = [f"Stage {label}" if name == "Stage" else label for label in table[name]]
    figure = style.row_chart("Provision (the file's currency)", labels)
    figure.add_bar(
        x=table["Provision"],
        y=list(range(len(table))),
        orientation="h",
        marker_color=style.ACCENT,
        text=[SHORT_SHARE(share) for share in table["Coverage"]],
        textposition="auto",
        hovertemplate="%{x:,.0f}, covering %{text}<extra></extra>",
    )
    return figure


def timing_chart(result: Result) -> go.Figure:
    """Draw the lifetime loss by month ahead, apart for months past the model's horizon."""
    table = result.tables["timing"]
    figure = style.blank_chart("Months ahead", "Discounted loss (the file's currency)")
    for name, colour in (("Modelled", style.ACCENT), ("Extrapolated", style.NEUTRAL)):
        figure.add_bar(x=table["Month ahead"], y=table[name], name=name, marker_color=colour)
    return figure.update_layout(barmode="stack", hovermode="x unified", yaxis_hoverformat=",.0f")


def stress_chart(result: Result, measure: str = "Loss") -> go.Figure:
    """Draw one column of the stress table by quarter, with a line for each scenario."""
    table = result.tables["stress"]
    unit = "loans" if measure in stress.COUNTS else "the file's currency"
    figure = style.blank_chart("Quarter to", f"{measure} ({unit})")
    by_scenario = table[table["Quarter to"] != stress.LATER].groupby("Scenario", sort=False)
    for (name, rows), colour in zip(by_scenario, cycle(style.SERIES)):
        figure.add_scatter(
            x=rows["Quarter to"].tolist(),
            y=rows[measure],
            name=style.plain(name),
            mode="lines+markers",
            line_color=colour,
        )
    quarters = [label for label in table["Quarter to"].unique() if label != stress.LATER]
    ticks = quarters[:: 1 + (len(quarters) > _MAX_QUARTER_LABELS)]
    figure.update_xaxes(type="category", tickvals=ticks).update_yaxes(
        rangemode="tozero", hoverformat=",.0f"
    )
    return figure.update_layout(hovermode="x unified", showlegend=True)


def movement_chart(movement: Movement) -> go.Figure:
    """Draw the waterfall from the opening provision to the closing one, a row for each line."""
    table = movement.formatted("waterfall").frame
    amounts, rows = table["Provision"].to_numpy(), np.arange(len(table))
    is_balance = np.isin(rows, rows[[0, -1]])
    starts = np.where(is_balance, 0, np.cumsum(amounts) - amounts)
    colours = np.select([is_balance, amounts > 0], [style.NEUTRAL, style.RAISES], style.LOWERS)
    signs = np.where(~is_balance & (amounts > 0), "+", "")
    figure = style.row_chart("Provision (the file's currency)", table["Movement"])
    # Every bar is drawn from its left end, so that each label stands to the right of it.
    figure.add_bar(
        x=np.abs(amounts),
        base=np.minimum(starts, starts + amounts),
        y=rows,
        orientation="h",
        marker_color=colours.tolist(),
        text=[f"{sign}{MONEY(amount)}" for sign, amount in zip(signs, amounts, strict=True)],
        textposition="outside",
        cliponaxis=False,
        hovertemplate="%{text}<extra></extra>",
    )
    levels = np.append(starts + amounts, 0)
    room = 0.18 * np.ptp(levels) or 1  # for the longest bar's label
    return figure.update_xaxes(range=[levels.min(), levels.max() + room])
