"""Charts of scenarios: curves before and after, migration between bands, and the tornado."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.scenarios.impact import ScenarioResult
from gbst_core.outcomes import CAUSES
from gbst_core.render import style

TORNADO_ROWS = 15


def curves_chart(before: ScenarioResult, after: ScenarioResult) -> go.Figure:
    """Draw each cause's mean cumulative incidence, dotted before and solid after."""
    looks = []
    for side, result, dash, width in (
        ("baseline", before, "dot", 2),
        ("scenario", after, "solid", 3),
    ):
        for cause, curve in zip(CAUSES, result.curves, strict=False):
            label, colour = f"{cause.capitalize()}, {side}", style.CAUSE_COLOURS[cause]
            looks.append((style.Look(label, colour, dash, width=width), curve))
    return _lines(looks, "Share of loans, cumulative")


def comparison_chart(
    before: ScenarioResult, results: Sequence[ScenarioResult], cause: str
) -> go.Figure:
    """Draw one cause's curve in the baseline and under each scenario."""
    row, colours = CAUSES.index(cause), (style.ACCENT, *style.PEER_COLOURS)
    looks = [(style.Look("Baseline", style.NEUTRAL, "dot", width=2), before.curves[row])]
    for place, result in enumerate(results):
        colour, dash = colours[place % len(colours)], style.PEER_DASHES[place % 4]
        looks.append((style.Look(result.scenario.name, colour, dash, width=2), result.curves[row]))
    return style.fit_legend(_lines(looks, f"Cumulative {cause}, share of loans"))


def migration_chart(counts: pd.DataFrame) -> go.Figure:
    """Draw a `migration`, with each cell shaded by its share of the baseline's band."""
    loans = counts.to_numpy()
    figure = style.blank_chart("Band of PD under the scenario", "Band of PD in the baseline")
    figure.add_heatmap(
        x=list(counts.columns),
        y=list(counts.index),
        z=loans / np.maximum(loans.sum(axis=1, keepdims=True), 1),
        text=[[f"{number:,}" if number else "" for number in row] for row in loans],
        texttemplate="%{text}",
        textfont={"size": 14},
        colorscale=[[0, "#f4f7fd"], [1, style.ACCENT]],
        zmin=0,
        zmax=1,
        xgap=2,
        ygap=2,
        showscale=False,
        hovertemplate="From %{y}<br>to %{x}<br>%{z:.1%} of the band<extra></extra>",
    )
    figure.update_xaxes(type="category", showgrid=False)
    return figure.update_yaxes(type="category", autorange="reversed", showgrid=False)


def tornado_chart(table: pd.DataFrame) -> go.Figure:
    """Draw the widest rows of `Sensitivities.table`."""
    top = table.head(TORNADO_ROWS)
    figure = style.row_chart("Change in mean PD, percentage points", top["input"])
    for side, name, colour in (("down", "Lowered", style.NEUTRAL), ("up", "Raised", style.ACCENT)):
        figure.add_bar(
            x=100 * top[side],
            y=list(range(len(top))),
            orientation="h",
            name=name,
            marker_color=colour,
            customdata=top["step"],
            hovertemplate=name + " by %{customdata}: %{x:+.3f} points<extra></extra>",
        )
    figure.add_vline(0, line={"color": style.NEUTRAL, "width": 1})
    # Side by side, since both moves may push PD the same way.
    return figure.update_layout(barmode="group", bargap=0.2, showlegend=True)


def _lines(looks: list[tuple[style.Look, np.ndarray]], y_title: str) -> go.Figure:
    """Draw curves by month, or bars if the model has one period."""
    horizon = len(looks[0][1])
    if horizon == 1:
        figure = style.blank_chart("", y_title.replace(", cumulative", ""))
        for look, values in looks:
            colour = style.translucent(look.colour, 0.45) if look.dash == "dot" else look.colour
            label = style.plain(look.label)
            figure.add_bar(x=[label], y=values, name=label, marker_color=colour)
        figure.update_xaxes(type="category")
    else:
        figure = style.monthly_chart(y_title, horizon)
        for look, values in looks:
            figure.add_scatter(x=np.arange(1, horizon + 1), y=values, **look.line(markers=False))
    return figure.update_yaxes(**style.PERCENT_AXIS)
