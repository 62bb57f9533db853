"""Charts of scenarios: paths, curves before and after, migration between bands, and the tornado."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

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
_SHOWN_MONTHS = 180  # of history, and at most of a path
_PANELS_IN_ROW, _ROW_HEIGHT = 3, 170
_PANEL_GAP, _ROW_GAP = 0.08, 0.34  # shares of the width, and of a row's height
_STILL_AXIS: dict[str, Any] = {"automargin": False, "fixedrange": True, "zeroline": False}


class _Panel(NamedTuple):
    title: str
    lines: list[tuple[style.Look, dict[str, Any]]]
    x_axis: dict[str, Any]
    y_axis: dict[str, Any]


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
    curves = [result.curves[CAUSES.index(cause)] for result in (before, *results)]
    looks = list(zip(_looks(results), curves, strict=True))
    y_title = f"Cumulative {cause}, share of loans"
    figure = style.fit_legend(_lines(looks, y_title))
    return style.count_months_ahead(figure) if before.economy and before.economy.effects else figure


def path_chart(before: ScenarioResult, results: Sequence[ScenarioResult]) -> go.Figure:
    """Draw each series' history and its paths, and then the economy's factor on a cause's odds."""
    return _panel_chart(_path_rows(before, results))


def path_and_curves_chart(before: ScenarioResult, after: ScenarioResult) -> go.Figure:
    """Draw a scenario's `path_chart`, and below it each cause's curve before and after."""
    horizon = before.curves.shape[1]
    months, curves = list(range(1, horizon + 1)), []
    for row, cause in enumerate(CAUSES[: len(before.curves)]):
        lines = [
            (look, {"x": months, "y": result.curves[row].tolist()})
            for look, result in zip(_looks([after]), (before, after), strict=True)
        ]
        step = next((step for step in (1, 3, 6, 12, 24) if horizon <= 6 * step), 60)
        title = f"Cumulative {cause}, by months ahead"
        x_axis = {"tick0": 0, "dtick": step, "range": [0.5, horizon + 0.5]}
        curves.append(_Panel(title, lines, x_axis, style.PERCENT_AXIS))
    return _panel_chart([*_path_rows(before, [after]), curves])


def path_note(economy: Economy) -> str:
    """Say how to read a `path_chart`."""
    by_region = " A series by region is the national one, or else the regions' mean."
    return (
        "The factor is what the economy multiplies a month's odds by, and 1 is through the cycle."
        f"{by_region if economy.history.regions else ''}"
    )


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


def _path_rows(before: ScenarioResult, results: Sequence[ScenarioResult]) -> list[list[_Panel]]:
    economy = before.economy
    assert economy is not None
    paths = [
        (look, result.economy)
        for look, result in zip(_looks(results), (before, *results), strict=True)
        if result.economy and (result is before or result.scenario.economy)
    ]
    today, asked = economy.today, [result.scenario.economy for result in results]
    replayed = [int(month_of(path.first)) - 12 for path in asked if isinstance(path, Replay)]
    first = min([today - _SHOWN_MONTHS, *replayed])
    ends = [series.last for _, path in paths if path.scenario for series in path.scenario.series]
    past = np.arange(max(first, min(s.first for s in economy.history.series)), today + 1)
    ahead = np.arange(today, min(max([today, *ends]), today + _SHOWN_MONTHS) + REVERSION_MONTHS)
    stretches = [(style.Look("History", style.NEUTRAL), economy, past)]
    stretches += [(look, path, ahead) for look, path in paths]
    step = next((years for years in (1, 2, 5, 10) if len(past) + len(ahead) <= 54 * years), 20)

    def panel(title: str, values_of: Callable[[Economy, np.ndarray], np.ndarray]) -> _Panel:
        lines = []
        for look, path, months in stretches:
            if (known := ~np.isnan(values := values_of(path, months))).sum() > 1:
                points = {
                    "x": (1970 + months[known] / 12).round(3).tolist(),
                    "y": values[known].tolist(),
                    "hovertext": months[known].astype("datetime64[M]").astype(str).tolist(),
                    "hovertemplate": "%{hovertext}: %{y:,.4~r}",
                }
                lines.append((look, points))
        return _Panel(title, lines, {"tickformat": "d", "tick0": 2000, "dtick": step}, {})

    cause = min(CAUSES.index(effect.driver.cause) for effect in economy.effects)
    panels = [panel(style.plain(n), partial(_series_values, n)) for n in series_followed(economy)]
    title = f"Factor on the odds of {CAUSES[cause]}"
    panels.append(panel(title, lambda path, months: np.exp(path.log_odds(months)[cause])))
    in_row = -(-len(panels) // -(-len(panels) // _PANELS_IN_ROW))  # so that the rows are even
    return [panels[start : start + in_row] for start in range(0, len(panels), in_row)]


def _panel_chart(rows: list[list[_Panel]]) -> go.Figure:
    """Draw rows of panels from plain dicts, as Plotly's checks would take longer than a slider."""
    pitch = 1 / (len(rows) - _ROW_GAP)
    layout: dict[str, Any] = {
        "height": 50 + _ROW_HEIGHT * len(rows),
        "template": style.NO_TEMPLATE,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    }
    traces, listed, numbers = [], set(), count(1)
    for row, panels in enumerate(rows):
        width, top = (1 + _PANEL_GAP) / len(panels), 1 - row * pitch
        for column, panel in enumerate(panels):
            axis = str(number) if (number := next(numbers)) > 1 else ""
            across = [column * width, min((column + 1) * width - _PANEL_GAP, 1)]
            upward = [max(top - (1 - _ROW_GAP) * pitch, 0), top]
            title = {"text": panel.title, "standoff": 4}
            layout[f"xaxis{axis}"] = _STILL_AXIS | panel.x_axis | {"title": title}
            layout[f"xaxis{axis}"] |= {"domain": across, "anchor": f"y{axis}"}
            layout[f"yaxis{axis}"] = _STILL_AXIS | panel.y_axis
            layout[f"yaxis{axis}"] |= {"domain": upward, "anchor": f"x{axis}"}
            for look, points in panel.lines:
                trace = look.line(markers=len(points["x"]) == 1) | points
                del trace["zorder"]  # each level of it costs the browser a layer in every panel
                trace |= {"type": "scatter", "xaxis": f"x{axis}", "yaxis": f"y{axis}"}
                traces.append(trace | {"legendgroup": look.label, "showlegend": look not in listed})
                listed.add(look)
    layout["legend"]["traceorder"] = "normal"
    return go.Figure({"data": traces, "layout": layout}, _validate=False)


def _looks(results: Sequence[ScenarioResult]) -> list[style.Look]:
    """Return the baseline's look, and then one for each result."""
    colours = (style.ACCENT, *style.PEER_COLOURS)
    looks = [style.Look("Baseline", style.NEUTRAL, "dot", width=2)]
    for place, result in enumerate(results):
        colour, dash = colours[place % len(colours)], style.PEER_DASHES[place % 4]
        looks.append(style.Look(result.scenario.name, colour, dash, width=2))
    return looks


def _series_values(name: str, economy: Economy, months: np.ndarray) -> np.ndarray:
    """Return the national series along the path, or without one the mean over the regions."""
    own = [series.region for series in economy.history.series if series.name == name]
    paths = (economy.path(name, region) for region in ([""] if "" in own else own))
    return np.asarray(np.mean([path.at(months) for path in paths if path], axis=0))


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
