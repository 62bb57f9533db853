"""Charts that take one loan's prediction apart, or the gap between two groups."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.explanation.loan import Steps
from gbst_core.report import explanation_style as looks
from gbst_core.report import style
from gbst_core.report.explanation import QUANTITY, level_title

MOST_STEPS = 12


def waterfall_chart(steps: Steps, start: str, end: str, month: int | None, cause: str) -> go.Figure:
    """A bar for each of `steps.parts`, between marks that are named `start` and `end`."""
    parts = steps.parts
    moves = 100 * parts["contribution"].to_numpy(float)
    levels = 100 * steps.start + np.concatenate([[0.0], np.cumsum(moves)])
    labels = [
        f"{style.plain(column)}: {style.plain(value)}" if value else style.plain(column)
        for column, value in zip(parts["column"], parts["value"], strict=True)
    ]
    figure = style.row_chart(level_title(cause, month), [start, *labels, end])
    ticks = [f"<b>{style.plain(start)}</b>", *labels, f"<b>{style.plain(end)}</b>"]
    room = 0.12 * (np.ptp(levels) or 1.0)
    figure.update_yaxes(ticktext=ticks)
    figure.update_xaxes(range=[levels.min() - room, levels.max() + room])
    figure.add_bar(
        x=moves.tolist(),
        base=levels[:-1].tolist(),
        y=list(range(1, len(moves) + 1)),
        orientation="h",
        marker_color=[looks.RAISES if move > 0 else looks.LOWERS for move in moves],
        text=[f"{move:+.2f}" for move in moves],
        textposition="outside",
        cliponaxis=False,
        hovertemplate="%{y}<br>%{text} points<extra></extra>",
    )
    figure.add_scatter(
        x=[x for level in levels for x in (level, level, None)],
        y=[y for at in range(len(levels)) for y in (at, at + 1, None)],
        mode="lines",
        line={"color": style.NEUTRAL, "width": 1},
        hoverinfo="skip",
    )
    figure.add_scatter(
        x=[levels[0], levels[-1]],
        y=[0, len(moves) + 1],
        mode="markers+text",
        marker={"color": style.NEUTRAL, "size": 12, "symbol": "diamond"},
        texttemplate="<b>%{x:.2f}%</b>",
        textposition="middle right",
        cliponaxis=False,
        hoverinfo="skip",
    )
    return figure.update_layout(showlegend=False)


def over_time_chart(table: pd.DataFrame, month: int, cause: str) -> go.Figure:
    """`table` is `loan_over_time`. `month` is marked."""
    figure = style.monthly_chart(f"Contribution (points of {QUANTITY[cause]})", len(table))
    colours = [*looks.SERIES[: table.shape[1] - 1], style.NEUTRAL]
    for (name, values), colour in zip(table.items(), colours, strict=True):
        figure.add_bar(
            x=table.index.tolist(),
            y=(100 * values).tolist(),
            name=style.plain(name),
            marker_color=colour,
            hovertemplate="%{y:+.2f}",
        )
    figure.add_scatter(
        x=table.index.tolist(),
        y=(100 * table.sum(axis=1)).tolist(),
        name="All together",
        mode="markers",
        marker={"color": "white", "line": {"color": "black", "width": 1.5}, "symbol": "diamond"},
        hovertemplate="%{y:+.2f}",
    )
    shade = style.translucent(style.NEUTRAL, 0.2)
    figure.add_vrect(month - 0.5, month + 0.5, fillcolor=shade, line_width=0, layer="below")
    return figure.update_layout(barmode="relative", height=style.TALL)
