"""Charts of scenarios: paths, curves before and after, migration between bands, and the tornado."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.scenarios.impact import ScenarioResult
from gbst_core.analysis.scenarios.loss import StagedLoss
from gbst_core.analysis.scenarios.starting_paths import series_followed
from gbst_core.models.economy.effects import REVERSION_MONTHS, Economy
from gbst_core.models.economy.paths import Replay
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.columns.dates import month_of
from gbst_core.render import style

TORNADO_ROWS = 15
PATH_NOTE = (
    "The last panel is what the economy multiplies the month's odds by, where 1 is through the "
    "cycle. A series by region is shown as their mean."
)
_HISTORY_MONTHS = 180
_PANELS_IN_ROW, _PANEL_GAP, _PANEL_HEIGHT = 3, 0.07, 170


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
    return _lines(looks, "Share of loans, cumulative", before.is_from_today)


def comparison_chart(
    before: ScenarioResult, results: Sequence[ScenarioResult], cause: str
) -> go.Figure:
    """Draw one cause's curve in the baseline and under each scenario."""
    curves = [result.curves[CAUSES.index(cause)] for result in (before, *results)]
    looks = list(zip(_looks(results), curves, strict=True))
    y_title = f"Cumulative {cause}, share of loans"
    return style.fit_legend(_lines(looks, y_title, before.is_from_today))


def path_chart(before: ScenarioResult, results: Sequence[ScenarioResult]) -> go.Figure:
    """Draw each series' history and its paths, and then the economy's factor on a cause's odds.

    It is redrawn at every move of a slider, so it is built of plain dicts, which go unchecked.
    """
    economy = before.economy
    assert economy is not None
    today, first = economy.today, economy.today - _HISTORY_MONTHS
    paths = [
        (look, result.economy)
        for look, result in zip(_looks(results), (before, *results), strict=True)
        if result.economy and (result is before or result.scenario.economy)
    ]
    replays = [r.scenario.economy for r in results if isinstance(r.scenario.economy, Replay)]
    first = min([first, *(int(month_of(replay.first)) - 12 for replay in replays)])
    ends = [s.last for _, path in paths if path.scenario for s in path.scenario.series]
    past = np.arange(max(first, min(s.first for s in economy.history.series)), today + 1)
    ahead = np.arange(today, min(max([today, *ends]), today + _HISTORY_MONTHS) + REVERSION_MONTHS)
    names = series_followed(economy)
    cause = min(CAUSES.index(effect.driver.cause) for effect in economy.effects)
    titles = [*map(style.plain, names), f"Factor on the odds of {CAUSES[cause]}"]
    rows = -(-len(titles) // _PANELS_IN_ROW)
    columns = -(-len(titles) // rows)
    width = (1 - _PANEL_GAP * (columns - 1)) / columns
    layout: dict[str, Any] = {
        "height": 40 + _PANEL_HEIGHT * rows,
        "template": style.NO_TEMPLATE,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "hovermode": "closest",
    }
    traces = []
    for panel, title in enumerate(titles):
        axis, (row, column) = str(panel + 1) if panel else "", divmod(panel, columns)
        left, top = column * (width + _PANEL_GAP), 1 - row * 1.4 / (1.4 * rows - 0.4)
        still = {"automargin": False, "fixedrange": True, "zeroline": False}
        layout[f"xaxis{axis}"] = still | {
            "domain": [left, min(left + width, 1)],
            "anchor": f"y{axis}",
            "title": {"text": title},
            "tickformat": "d",
            "tick0": 2000,
            "dtick": next((n for n in (1, 2, 5, 10) if len(past) + len(ahead) <= 54 * n), 20),
        }
        domain = [max(top - 1 / (1.4 * rows - 0.4), 0), top]
        layout[f"yaxis{axis}"] = still | {"domain": domain, "anchor": f"x{axis}"}
        history = (style.Look("History", style.NEUTRAL), economy, past)
        for look, path, months in (history, *((look, path, ahead) for look, path in paths)):
            is_factor = panel == len(names)
            if is_factor:
                values = np.exp(path.log_odds(months)[cause])
            else:
                values = _series_values(path, names[panel], months)
            if (known := ~np.isnan(values)).sum() > 1:
                traces.append(
                    look.line(markers=False)
                    | {"type": "scatter", "xaxis": f"x{axis}", "yaxis": f"y{axis}"}
                    | {"x": (1970 + months[known] / 12).round(3).tolist()}
                    | {"y": values[known].tolist(), "showlegend": is_factor, "zorder": 0}
                    | {"hovertext": months[known].astype("datetime64[M]").astype(str).tolist()}
                    | {"hovertemplate": "%{hovertext}: %{y:,.4~r}"}
                )
    return go.Figure({"data": traces, "layout": layout}, _validate=False)


def stages_chart(before: StagedLoss, after: StagedLoss) -> go.Figure:
    """Draw each stage's provision in the baseline and under a scenario."""
    figure = style.blank_chart("", "Provision, in the file's currency", 280)
    names = [f"Stage {stage}" for stage in before.stages.index]
    sides = (("Baseline", before, style.NEUTRAL), ("Scenario", after, style.ACCENT))
    for name, loss, colour in sides:
        figure.add_bar(x=names, y=loss.stages["provision"], name=name, marker_color=colour)
    return figure.update_layout(barmode="group", yaxis_hoverformat=",.0f")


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


def _looks(results: Sequence[ScenarioResult]) -> list[style.Look]:
    """Return the baseline's look, and then one for each result."""
    colours = (style.ACCENT, *style.PEER_COLOURS)
    looks = [style.Look("Baseline", style.NEUTRAL, "dot", width=2)]
    for place, result in enumerate(results):
        colour, dash = colours[place % len(colours)], style.PEER_DASHES[place % 4]
        looks.append(style.Look(result.scenario.name, colour, dash, width=2))
    return looks


def _series_values(economy: Economy, name: str, months: np.ndarray) -> np.ndarray:
    """Return the national series along the path, or without one the mean over the regions."""
    own = [series.region for series in economy.history.series if series.name == name]
    paths = (economy.path(name, region) for region in ([""] if "" in own else own))
    return np.asarray(np.mean([path.at(months) for path in paths if path], axis=0))


def _lines(
    looks: list[tuple[style.Look, np.ndarray]], y_title: str, is_from_today: bool
) -> go.Figure:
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
        if is_from_today:
            style.count_months_ahead(figure)
    return figure.update_yaxes(**style.PERCENT_AXIS)
