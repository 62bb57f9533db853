"""The charts of the Fairness page and of the report's section, in the order of the page's views."""

import html
import textwrap
from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.fairness.ablation.results import (
    StepResult,
    accuracy_table,
    disparity_table,
    monthly_table,
)
from gbst_core.analysis.fairness.alternatives.results import Alternatives
from gbst_core.analysis.fairness.by_group import GroupAccuracy
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS, IMPACT_RATIO, MEASURES, Disparity
from gbst_core.analysis.fairness.grid.design import BALANCERS, LEARNERS, SPLITS
from gbst_core.analysis.fairness.grid.results import GRID_MEASURES, Grid
from gbst_core.analysis.fairness.proxies import Proxies
from gbst_core.comparison import charts as comparison_charts
from gbst_core.render import style
from gbst_core.render.style import ACCENT, CAUSE_COLOURS, NEUTRAL, PERCENT_AXIS, Look
from gbst_core.utils.formatting import SHORT_METRIC

MAX_COLUMNS = 12

_DASHED_LINE = {"color": NEUTRAL, "dash": "dash", "width": 1.5}
_TRIAL_HOVER = "%{hovertext}<br>Ratio %{x:.3f}<br>C-index %{y:.4f}<extra></extra>"
_LEARNER_COLOURS = (ACCENT, *style.PEER_COLOURS)
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_MIN_COLOUR_SCALE = 0.03  # so that noise is never drawn in full colour


# The ablation


def trade_off_chart(
    results: Sequence[StepResult], kind: str, measure: str = IMPACT_RATIO
) -> go.Figure:
    """Plot each step's C-index against its disparity by one attribute, with 95% intervals.

    Parameters
    ----------
    results : sequence of StepResult
        An ablation's `results`.
    kind : str
        The attribute, such as "age".
    measure : str
        "adverse_impact_ratio", "demographic_parity", "equal_opportunity" or "equalised_odds".

    Returns
    -------
    plotly.graph_objects.Figure
        With a marker for each step that could be trained.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> from gbst_core.analysis.fairness.ablation import ablate
    >>> from gbst_core.comparison.plan import Plan
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> ablation = ablate(book, Plan(12, {"cox": {}}), sets=[["age"]])
    >>> [marker.name for marker in trade_off_chart(ablation.results, "age").data]
    ['Nothing dropped', 'Without age']
    """
    accuracy = accuracy_table(results).set_index(["measure", "step"]).loc["c_index"]
    disparity = disparity_table(results)
    disparity = disparity[(disparity["attribute"] == kind) & (disparity["measure"] == measure)]
    scale = "1 is parity" if measure == IMPACT_RATIO else "share of loans, 0 is parity"
    figure = style.blank_chart(
        f"{MEASURES[measure]} by {style.plain(kind)} ({scale})", "C-index (0.5 is chance)"
    )
    for step, look in _step_looks(results).items():
        x, y = disparity[disparity["step"] == step], accuracy.loc[[step]]
        faint = style.translucent(look.colour, 0.5)
        figure.add_scatter(
            x=x["value"],
            y=y["value"],
            name=_legend_label(step),
            mode="markers",
            marker={"color": look.colour, "symbol": look.marker, "size": 13},
            error_x=style.whiskers(x["value"], x["low"], x["high"], faint),
            error_y=style.whiskers(y["value"], y["low"], y["high"], faint),
            hovertemplate=f"C-index %{{y:.4f}}<br>{MEASURES[measure]} %{{x:.3f}}",
        )
    if measure == IMPACT_RATIO:
        figure.add_vline(
            FOUR_FIFTHS,
            line={"color": style.NEUTRAL, "dash": "dash", "width": 1},
            annotation_text="Four fifths",
        )
    else:
        figure.update_xaxes(rangemode="tozero")
    return style.fit_legend(figure)


def monthly_chart(results: Sequence[StepResult], column: str) -> go.Figure:
    """Plot each step's "auc", "ks" or "brier" month by month."""
    monthly, looks = monthly_table(results), _step_looks(results)
    named = monthly.assign(model=monthly["step"], label=monthly["step"], notes="")
    figure = comparison_charts.monthly_chart(named, column, looks)
    names = {style.plain(step): _legend_label(step) for step in looks}
    return figure.for_each_trace(lambda trace: trace.update(name=names.get(trace.name, trace.name)))


def _step_looks(results: Sequence[StepResult]) -> dict[str, style.Look]:
    labels = [result.step.label for result in results if not result.error]
    return style.model_looks([SimpleNamespace(name=s, label=s) for s in labels], labels[0])


def _legend_label(step: str) -> str:
    """Shorten a label word by word, because steps differ in the middle, where it would be cut."""
    return " ".join(map(style.plain, step.split()))


# Who is affected


def approval_chart(disparity: Disparity) -> go.Figure:
    """Plot each group's approval rate, with a line at four-fifths of the reference group's."""
    table = disparity.groups
    figure = _group_rows_chart("Approved (% of the group's loans)", table)
    figure.add_traces(_group_dots(table, "approval_rate", "Approved", ACCENT))
    if disparity.reference is not None:
        line = FOUR_FIFTHS * table["approval_rate"][table["group"] == disparity.reference].iloc[0]
        name = f"Four-fifths of {style.plain(disparity.reference)}"
        figure.add_scatter(
            x=[line, line], y=[-0.5, len(table) - 0.5], mode="lines", line=_DASHED_LINE, name=name
        )
    return figure.update_xaxes(**PERCENT_AXIS, range=[-0.02, 1.02])


def odds_chart(disparity: Disparity) -> go.Figure:
    """Plot each group's approval rates among its good loans and among those that default."""
    table = disparity.groups
    figure = _group_rows_chart("Approved (% of those loans)", table)
    figure.add_traces(_group_dots(table, "good_approved", "Good loans", ACCENT, -0.15))
    bad = CAUSE_COLOURS["default"]
    figure.add_traces(
        _group_dots(table, "bad_approved", "Loans that default", bad, 0.15, "diamond")
    )
    return figure.update_xaxes(**PERCENT_AXIS, range=[-0.02, 1.02])


def impact_by_horizon_chart(table: pd.DataFrame) -> go.Figure:
    """Plot the adverse impact ratio in a table from `disparity_by_horizon`."""
    horizon, name = int(table["month"].max()), IMPACT_RATIO
    figure = style.monthly_chart("Lowest approval rate ÷ highest", horizon)
    figure.add_scatter(x=table["month"], y=table[name], **Look(MEASURES[name], ACCENT).line())
    figure.add_scatter(
        x=[0, horizon + 1], y=[FOUR_FIFTHS] * 2, mode="lines", line=_DASHED_LINE, name="Four-fifths"
    )
    return figure.update_yaxes(range=[0, 1.05], hoverformat=".3f")


def gaps_by_horizon_chart(table: pd.DataFrame) -> go.Figure:
    """Plot the three gaps in a table from `disparity_by_horizon`."""
    figure = style.monthly_chart("Widest gap (percentage points)", int(table["month"].max()))
    names = list(MEASURES)[1:]
    for name, look in zip(names, _group_looks([MEASURES[name] for name in names]), strict=True):
        figure.add_scatter(x=table["month"], y=100 * table[name], **look.line())
    return figure.update_yaxes(rangemode="tozero", hoverformat=".1f")


def level_chart(accuracy: GroupAccuracy, cause: str) -> go.Figure:
    """Plot each group's observed rate beside its mean prediction, at the horizon."""
    table = accuracy.summary
    figure = _group_rows_chart(f"{cause.capitalize()} (% of loans)", table)
    figure.add_traces(_group_dots(table, "observed", "Observed", CAUSE_COLOURS[cause], -0.15))
    figure.add_traces(_group_dots(table, "predicted", "Predicted", ACCENT, 0.15, "diamond"))
    return figure.update_xaxes(**PERCENT_AXIS)


def ranking_chart(accuracy: GroupAccuracy) -> go.Figure:
    """Plot the C-index within each group."""
    figure = _group_rows_chart("C-index (0.5 is chance)", accuracy.summary)
    figure.add_traces(_group_dots(accuracy.summary, "c_index", "C-index", ACCENT))
    return figure.add_vline(0.5, line=_DASHED_LINE).update_xaxes(hoverformat=".3f")


def calibration_chart(accuracy: GroupAccuracy, groups: Sequence[str], cause: str) -> go.Figure:
    """Plot observed against predicted in each chosen group's bands of risk."""
    table = accuracy.calibration[accuracy.calibration["group"].isin(groups)]
    figure = style.blank_chart(f"Predicted {cause} (%)", f"Observed {cause} (%)")
    top = min(1.0, 1.1 * table[["predicted", "observed"]].max().max())
    figure.add_scatter(x=[0, top], y=[0, top], mode="lines", line=_DASHED_LINE, showlegend=False)
    for group, look in zip(groups, _group_looks(groups), strict=True):
        bands = table[table["group"] == group]
        value, low, high = bands["observed"], bands["observed_low"], bands["observed_high"]
        figure.add_scatter(
            x=bands["predicted"],
            y=value,
            error_y=style.whiskers(value, low, high, style.translucent(look.colour, 0.4)),
            **look._replace(dash="solid").line(marker_size=8),
        )
    return figure.update_xaxes(**PERCENT_AXIS).update_yaxes(**PERCENT_AXIS)


def incidence_chart(accuracy: GroupAccuracy, groups: Sequence[str], cause: str) -> go.Figure:
    """Plot each chosen group's observed and predicted curves."""
    figure = style.monthly_chart(
        f"Cumulative {cause} (% of loans)", int(accuracy.curves["month"].max())
    )
    for group, look in zip(groups, _group_looks(groups), strict=True):
        curves, name = accuracy.curves[accuracy.curves["group"] == group], style.plain(group)
        shared = {"x": curves["month"], "legendgroup": name}
        figure.add_scatter(y=curves["observed"], **look._replace(dash="solid").line(), **shared)
        predicted = look._replace(dash="dot", width=2).line(markers=False)
        predicted["name"] = f"{name}, predicted"
        figure.add_scatter(y=curves["predicted"], showlegend=False, **predicted, **shared)
    return figure.update_yaxes(**PERCENT_AXIS).update_layout(showlegend=True)


def _group_looks(names: Sequence[str]) -> list[Look]:
    """Give the first the accent, and draw the others as its peers."""
    stand_ins = [SimpleNamespace(name=str(index), label=name) for index, name in enumerate(names)]
    return [look._replace(width=1.5) for look in style.model_looks(stand_ins, "0").values()]


def _group_rows_chart(x_title: str, table: pd.DataFrame) -> go.Figure:
    figure = style.row_chart(x_title, table["group"])
    return figure.update_layout(showlegend=True, height=figure.layout.height + 30)


def _group_dots(
    table: pd.DataFrame, column: str, name: str, colour: str, shift: float = 0, mark: str = "circle"
) -> list[go.Scatter]:
    """Draw a marker on each group's row, hollow for a small group."""
    rows = table.assign(row=np.arange(len(table)) + shift)
    return [
        _markers(part, column, name, colour, f"{mark}-open" if small else mark).update(
            showlegend=not small, legendgroup=name
        )
        for small, part in rows.groupby("small")
    ]


def _markers(table: pd.DataFrame, column: str, name: str, colour: str, mark: str) -> go.Scatter:
    value, low, high = table[column], table.get(f"{column}_low"), table.get(f"{column}_high")
    return go.Scatter(
        x=value,
        y=table["row"],
        name=name,
        mode="markers",
        marker={"color": colour, "size": 9, "symbol": mark},
        cliponaxis=False,
        error_x=None if low is None else style.whiskers(value, low, high, colour),
        text=[style.plain(group) for group in table["group"]],
        hovertemplate="%{text}: %{x}",
    )


# Proxies


def strength_chart(results: Sequence[Proxies]) -> go.Figure:
    """Plot how well the remaining columns predict each attribute."""
    measured = [result for result in results if result.auc is not None]
    labels = [result.attribute.capitalize() for result in measured]
    figure = style.row_chart("AUC of the remaining columns (0.5 is guessing)", labels)
    for row, result in enumerate(measured):
        _add_auc(figure, row, (result.auc, result.low, result.high), result.strength != "None")
    return _with_guessing(figure)


def columns_chart(proxies: Proxies) -> go.Figure:
    """Plot the AUC that each leading column has alone. Proxies are filled."""
    columns = proxies.columns[:MAX_COLUMNS]
    title = f"AUC for {style.plain(proxies.attribute)} of the column alone (0.5 is guessing)"
    figure = style.row_chart(title, [column.column for column in columns])
    for row, column in enumerate(columns):
        _add_auc(figure, row, (column.alone, column.alone_low, column.alone_high), column.is_proxy)
    return _with_guessing(figure)


def _add_auc(figure: go.Figure, row: int, auc: Sequence[float | None], marked: bool) -> None:
    value, low, high = np.array(auc, dtype=float)[:, None]
    colour, symbol = (ACCENT, "circle") if marked else (NEUTRAL, "circle-open")
    figure.add_scatter(
        **style.interval_dots(value, low, high, colour, symbol=symbol),
        y=[row],
        hovertemplate=f"AUC %{{x:.3f}} ({SHORT_METRIC.range(low[0], high[0])})<extra></extra>",
    )


def _with_guessing(figure: go.Figure) -> go.Figure:
    figure.add_vline(0.5, line=style.GUIDE).update_layout(showlegend=False)
    return figure.update_xaxes(autorangeoptions={"include": [0.48, 1.0]})


# Less discriminatory alternatives


def frontier_chart(search: Alternatives) -> go.Figure:
    """Plot every trial on the validation loans, numbered as in `confirmation_chart`."""
    points, frontier = search.points, search.frontier
    attribute = style.plain(search.question.attribute)
    figure = style.blank_chart(f"Adverse impact ratio by {attribute} (1 is parity)", "C-index", 440)
    numbers = {
        trial: str(index + 1) for index, trial in enumerate(search.tested) if search.complete
    }
    beaten = [index for index in points if index and index not in frontier]
    for name, trials, mode, colour, symbol, size in (
        ("Other alternatives", beaten, "markers", style.NEUTRAL, "circle-open", 8),
        ("Frontier", frontier, "lines+markers+text", style.ACCENT, "circle", 10),
        (search.trials[0].label, [0], "markers", style.CAUSE_COLOURS["default"], "diamond", 13),
    ):
        figure.add_scatter(
            x=[points[index][0] for index in trials],
            y=[points[index][1] for index in trials],
            name=name,
            mode=mode,
            marker={"color": colour, "symbol": symbol, "size": size},
            text=[numbers.get(index, "") for index in trials],
            textposition="top right",
            hovertext=[html.escape(search.trials[index].label, quote=False) for index in trials],
            hovertemplate=_TRIAL_HOVER,
        )
    figure.add_hline(
        search.least_c_index,
        line=style.GUIDE,
        annotation_text="Least C-index accepted",
        annotation_position="bottom left",
    )
    if min(ratio for ratio, _ in points.values()) < FOUR_FIFTHS + 0.05:
        figure.add_vline(FOUR_FIFTHS, line=style.GUIDE, annotation_text="Four fifths")
    return figure


def confirmation_chart(search: Alternatives) -> go.Figure:
    """Plot the paired changes on held-out loans: the shortlist's, or without one the frontier's."""
    attribute = style.plain(search.question.attribute)
    title = f"Change in adverse impact ratio by {attribute}"
    figure = style.blank_chart(title, "Change in C-index", 440)
    for index, tested in enumerate(search.confirmations[: len(search.shortlist) or None]):
        ratio, c_index = (
            np.array([[tested.changes[name][end]] for end in ("change", "low", "high")], float)
            for name in ("ratio", "c_index")
        )
        colour = style.ACCENT if search.shortlist and not index else style.NEUTRAL
        figure.add_scatter(
            x=ratio[0],
            y=c_index[0],
            mode="markers+text",
            marker={"color": colour, "size": 10},
            error_x=style.whiskers(ratio[0], ratio[1], ratio[2], colour),
            error_y=style.whiskers(c_index[0], c_index[1], c_index[2], colour),
            text=[str(index + 1)],
            textposition="top right",
            hovertext=[html.escape(search.trials[tested.trial].label, quote=False)],
            hovertemplate=_TRIAL_HOVER,
        )
    figure.add_vline(0, line=style.GUIDE, annotation_text="No gain")
    figure.add_hline(
        -search.question.max_loss, line=style.GUIDE, annotation_text="Largest loss accepted"
    )
    return figure.update_layout(showlegend=False)


# The grid of classifiers


def cost_chart(grid: Grid, split: str, measure: str = "auc") -> go.Figure:
    """Draw a heat map of setups by steps: a measure, coloured by its change from the first step."""
    plan, table = grid.plan, grid.changes(measure)
    setups = [(BALANCERS[b], LEARNERS[name]) for b in plan.balancers for name in plan.learners]
    steps = [step.label for step in plan.steps]
    change = np.full((len(setups), len(steps)), np.nan)
    text = np.full(change.shape, "", dtype=object)
    for row in table[table["split"] == SPLITS[split]].to_dict("records"):
        cell = setups.index((row["balancer"], row["learner"])), steps.index(row["step"])
        change[cell] = row["change"]
        if np.isnan(row[measure]):
            text[cell] = "failed" if row["error"] else "none flagged"
            continue
        text[cell] = f"{row[measure]:.3f}"
        if cell[1] and not np.isnan(row["change"]):
            mark = "*" if measure == "auc" and row["p_value"] < 0.05 else ""
            text[cell] += f" ({round(row['change'], 3) + 0.0:+.3f}{mark})"
    limit = float(np.nanmax(np.abs(table["change"].to_numpy()), initial=_MIN_COLOUR_SCALE))
    ends = style.CAUSE_COLOURS["default"], style.NEUTRAL, style.ACCENT
    colours = [
        style.translucent(c, share) for c, share in zip(ends, (0.45, 0.1, 0.45), strict=True)
    ]
    figure = style.blank_chart("", None, height=max(240, 90 + 34 * len(setups)))
    figure.add_heatmap(
        z=change,
        zmin=-limit,
        zmax=limit,
        colorscale=list(zip((0, 0.5, 1), colours, strict=True)),
        colorbar={"title": {"text": f"Change in {GRID_MEASURES[measure]}", "side": "right"}},
        showscale=len(steps) > 1,
        xgap=2,
        ygap=2,
        hoverinfo="skip",
    )
    # A heat map's own labels take their colour from the cell's, whatever its opacity.
    rows, columns = np.nonzero(text != "")
    figure.add_scatter(x=columns, y=rows, text=text[rows, columns], mode="text", hoverinfo="skip")
    figure.update_xaxes(
        tickvals=list(range(len(steps))),
        ticktext=["<br>".join(textwrap.wrap(label, 20)) for label in steps],
        range=[-0.5, len(steps) - 0.5],
        side="top",
        showgrid=False,
    )
    return figure.update_yaxes(
        tickvals=list(range(len(setups))),
        ticktext=[f"{learner} · {balancer}" for balancer, learner in setups],
        range=[len(setups) - 0.5, -0.5],
        showgrid=False,
    )


def roc_chart(grid: Grid, split: str, balancer: str, step: int) -> go.Figure:
    """Plot each learner's ROC curve, for one split, way of balancing and step."""
    figure = style.blank_chart(
        "Good loans flagged (1 - specificity)", "Defaults flagged (recall)", style.TALL
    )
    figure.add_shape(
        type="line", x0=0, y0=0, x1=1, y1=1, line={"color": style.NEUTRAL, "dash": "dot"}
    )
    for result in grid.results:
        if result.roc and (result.split, result.balancer, result.step) == (split, balancer, step):
            index = list(LEARNERS).index(result.learner)
            label = f"{LEARNERS[result.learner]}, {result.measures['auc']:.3f}"
            look = style.Look(label, _LEARNER_COLOURS[index], _DASHES[index], width=2)
            figure.add_scatter(x=result.roc[0], y=result.roc[1], **look.line(markers=False))
    axis = {**style.PERCENT_AXIS, "range": [0, 1.005]}
    return figure.update_xaxes(axis).update_yaxes(axis).update_layout(showlegend=True)
