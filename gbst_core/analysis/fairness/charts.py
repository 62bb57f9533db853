"""Charts of an ablation: accuracy against disparity, and accuracy month by month.

Charts of the search for less discriminatory alternatives.

Charts of the grid of classifiers: the cost of each step, and ROC curves.

Charts of who is affected. A hollow marker is a small group.

Charts of how well the remaining columns predict the protected attributes.
"""

import html
import textwrap
from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.fairness.ablation import results as tables
from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.alternatives.results import Alternatives
from gbst_core.analysis.fairness.by_group import GroupAccuracy
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS, MEASURES, Disparity
from gbst_core.analysis.fairness.grid.design import BALANCERS, LEARNERS, SPLITS
from gbst_core.analysis.fairness.grid.results import GRID_MEASURES, Grid
from gbst_core.analysis.fairness.proxies import Proxies
from gbst_core.comparison import charts
from gbst_core.render import style
from gbst_core.render.style import ACCENT, CAUSE_COLOURS, NEUTRAL, PERCENT_AXIS, Look

_RATIO = "adverse_impact_ratio"

_HOVER = "%{hovertext}<br>Ratio %{x:.3f}<br>C-index %{y:.4f}<extra></extra>"

_LEARNER_COLOURS = (style.ACCENT, *style.PEER_COLOURS)
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_SMALLEST_SCALE = 0.03  # so that noise is never drawn in full colour

_GUIDE = {"color": NEUTRAL, "dash": "dash", "width": 1.5}

MAX_COLUMNS = 12


def trade_off_chart(results: Sequence[StepResult], kind: str, measure: str = _RATIO) -> go.Figure:
    """Each step's C-index against one of `DISPARITY` for one attribute, with 95% intervals."""
    accuracy = tables.accuracy_table(results).set_index(["measure", "step"]).loc["c_index"]
    disparity = tables.disparity_table(results)
    disparity = disparity[(disparity["attribute"] == kind) & (disparity["measure"] == measure)]
    scale = "1 is parity" if measure == _RATIO else "share of loans, 0 is parity"
    figure = style.blank_chart(
        f"{tables.DISPARITY[measure]} by {style.plain(kind)} ({scale})", "C-index (0.5 is chance)"
    )
    for step, look in _step_looks(results).items():
        x, y = disparity[disparity["step"] == step], accuracy.loc[[step]]
        faint = style.translucent(look.colour, 0.5)
        figure.add_scatter(
            x=x["value"],
            y=y["value"],
            name=_legend(step),
            mode="markers",
            marker={"color": look.colour, "symbol": look.marker, "size": 13},
            error_x=style.whiskers(x["value"], x["low"], x["high"], faint),
            error_y=style.whiskers(y["value"], y["low"], y["high"], faint),
            hovertemplate=f"C-index %{{y:.4f}}<br>{tables.DISPARITY[measure]} %{{x:.3f}}",
        )
    if measure == _RATIO:
        figure.add_vline(
            FOUR_FIFTHS,
            line={"color": style.NEUTRAL, "dash": "dash", "width": 1},
            annotation_text="Four fifths",
        )
    else:
        figure.update_xaxes(rangemode="tozero")
    return style.fit_legend(figure)


def monthly_chart(results: Sequence[StepResult], column: str) -> go.Figure:
    """`column` is auc, ks or brier."""
    monthly, looks = tables.monthly_table(results), _step_looks(results)
    named = monthly.assign(model=monthly["step"], label=monthly["step"], notes="")
    figure = charts.monthly_chart(named, column, looks)
    names = {style.plain(step): _legend(step) for step in looks}
    return figure.for_each_trace(lambda trace: trace.update(name=names.get(trace.name, trace.name)))


def _step_looks(results: Sequence[StepResult]) -> dict[str, style.Look]:
    labels = [result.step.label for result in results if not result.error]
    return style.model_looks([SimpleNamespace(name=s, label=s) for s in labels], labels[0])


def _legend(step: str) -> str:
    """Word by word, because steps differ in the middle, where a long label is cut."""
    return " ".join(map(style.plain, step.split()))


def frontier_chart(found: Alternatives) -> go.Figure:
    """The validation loans' figures. The frontier is numbered as in `confirmation_chart`."""
    points, frontier = found.points, found.frontier
    by = style.plain(found.question.attribute)
    figure = style.blank_chart(f"Adverse impact ratio by {by} (1 is parity)", "C-index", 440)
    numbers = {trial: str(at + 1) for at, trial in enumerate(found.tested) if found.complete}
    beaten = [at for at in points if at and at not in frontier]
    for name, trials, mode, colour, symbol, size in (
        ("Other alternatives", beaten, "markers", style.NEUTRAL, "circle-open", 8),
        ("Frontier", frontier, "lines+markers+text", style.ACCENT, "circle", 10),
        (found.trials[0].label, [0], "markers", style.CAUSE_COLOURS["default"], "diamond", 13),
    ):
        figure.add_scatter(
            x=[points[at][0] for at in trials],
            y=[points[at][1] for at in trials],
            name=name,
            mode=mode,
            marker={"color": colour, "symbol": symbol, "size": size},
            text=[numbers.get(at, "") for at in trials],
            textposition="top right",
            hovertext=[html.escape(found.trials[at].label, quote=False) for at in trials],
            hovertemplate=_HOVER,
        )
    figure.add_hline(
        found.least_c_index,
        line=style.GUIDE,
        annotation_text="Least C-index accepted",
        annotation_position="bottom left",
    )
    if min(ratio for ratio, _ in points.values()) < FOUR_FIFTHS + 0.05:
        figure.add_vline(FOUR_FIFTHS, line=style.GUIDE, annotation_text="Four fifths")
    return figure


def confirmation_chart(found: Alternatives) -> go.Figure:
    """Paired changes on the held-out loans: the shortlist's, or without one the frontier's."""
    by = style.plain(found.question.attribute)
    figure = style.blank_chart(f"Change in adverse impact ratio by {by}", "Change in C-index", 440)
    for at, each in enumerate(found.confirmations[: len(found.shortlist) or None]):
        ratio, c_index = (
            np.array([[each.changes[name][end]] for end in ("change", "low", "high")], dtype=float)
            for name in ("ratio", "c_index")
        )
        colour = style.ACCENT if found.shortlist and not at else style.NEUTRAL
        figure.add_scatter(
            x=ratio[0],
            y=c_index[0],
            mode="markers+text",
            marker={"color": colour, "size": 10},
            error_x=style.whiskers(ratio[0], ratio[1], ratio[2], colour),
            error_y=style.whiskers(c_index[0], c_index[1], c_index[2], colour),
            text=[str(at + 1)],
            textposition="top right",
            hovertext=[html.escape(found.trials[each.trial].label, quote=False)],
            hovertemplate=_HOVER,
        )
    figure.add_vline(0, line=style.GUIDE, annotation_text="No gain")
    figure.add_hline(
        -found.question.max_loss, line=style.GUIDE, annotation_text="Largest loss accepted"
    )
    return figure.update_layout(showlegend=False)


def cost_chart(grid: Grid, split: str, measure: str = "auc") -> go.Figure:
    """A heat map of setups by steps: the measure, coloured by its change from the first step."""
    plan, table = grid.plan, grid.changes(measure)
    setups = [(BALANCERS[b], LEARNERS[name]) for b in plan.balancers for name in plan.learners]
    steps = [step.label for step in plan.steps]
    change = np.full((len(setups), len(steps)), np.nan)
    text = np.full(change.shape, "", dtype=object)
    for row in table[table["split"] == SPLITS[split]].to_dict("records"):
        at = setups.index((row["balancer"], row["learner"])), steps.index(row["step"])
        change[at] = row["change"]
        if np.isnan(row[measure]):
            text[at] = "failed" if row["error"] else "none flagged"
            continue
        text[at] = f"{row[measure]:.3f}"
        if at[1] and not np.isnan(row["change"]):
            mark = "*" if measure == "auc" and row["p_value"] < 0.05 else ""
            text[at] += f" ({round(row['change'], 3) + 0.0:+.3f}{mark})"
    reach = float(np.nanmax(np.abs(table["change"].to_numpy()), initial=_SMALLEST_SCALE))
    ends = style.CAUSE_COLOURS["default"], style.NEUTRAL, style.ACCENT
    colours = [
        style.translucent(c, share) for c, share in zip(ends, (0.45, 0.1, 0.45), strict=True)
    ]
    figure = style.blank_chart("", None, height=max(240, 90 + 34 * len(setups)))
    figure.add_heatmap(
        z=change,
        zmin=-reach,
        zmax=reach,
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
    """A curve for each learner that has one."""
    figure = style.blank_chart(
        "Good loans flagged (1 - specificity)", "Defaults flagged (recall)", style.TALL
    )
    figure.add_shape(
        type="line", x0=0, y0=0, x1=1, y1=1, line={"color": style.NEUTRAL, "dash": "dot"}
    )
    for result in grid.results:
        if result.roc and (result.split, result.balancer, result.step) == (split, balancer, step):
            at = list(LEARNERS).index(result.learner)
            label = f"{LEARNERS[result.learner]}, {result.measures['auc']:.3f}"
            look = style.Look(label, _LEARNER_COLOURS[at], _DASHES[at], width=2)
            figure.add_scatter(x=result.roc[0], y=result.roc[1], **look.line(markers=False))
    axis = {**style.PERCENT_AXIS, "range": [0, 1.005]}
    return figure.update_xaxes(axis).update_yaxes(axis).update_layout(showlegend=True)


def approval_chart(found: Disparity) -> go.Figure:
    table = found.groups
    figure = _rows("Approved (% of the group's loans)", table)
    figure.add_traces(_dots(table, "approval_rate", "Approved", ACCENT))
    if found.reference is not None:
        line = FOUR_FIFTHS * table["approval_rate"][table["group"] == found.reference].iloc[0]
        name = f"Four-fifths of {style.plain(found.reference)}"
        figure.add_scatter(
            x=[line, line], y=[-0.5, len(table) - 0.5], mode="lines", line=_GUIDE, name=name
        )
    return figure.update_xaxes(**PERCENT_AXIS, range=[-0.02, 1.02])


def odds_chart(found: Disparity) -> go.Figure:
    table = found.groups
    figure = _rows("Approved (% of those loans)", table)
    figure.add_traces(_dots(table, "good_approved", "Good loans", ACCENT, -0.15))
    bad = CAUSE_COLOURS["default"]
    figure.add_traces(_dots(table, "bad_approved", "Loans that default", bad, 0.15, "diamond"))
    return figure.update_xaxes(**PERCENT_AXIS, range=[-0.02, 1.02])


def impact_by_horizon_chart(table: pd.DataFrame) -> go.Figure:
    horizon, name = int(table["month"].max()), "adverse_impact_ratio"
    figure = style.monthly_chart("Lowest approval rate ÷ highest", horizon)
    figure.add_scatter(x=table["month"], y=table[name], **Look(MEASURES[name], ACCENT).line())
    figure.add_scatter(
        x=[0, horizon + 1], y=[FOUR_FIFTHS] * 2, mode="lines", line=_GUIDE, name="Four-fifths"
    )
    return figure.update_yaxes(range=[0, 1.05], hoverformat=".3f")


def gaps_by_horizon_chart(table: pd.DataFrame) -> go.Figure:
    figure = style.monthly_chart("Widest gap (percentage points)", int(table["month"].max()))
    names = list(MEASURES)[1:]
    for name, look in zip(names, _group_looks([MEASURES[name] for name in names]), strict=True):
        figure.add_scatter(x=table["month"], y=100 * table[name], **look.line())
    return figure.update_yaxes(rangemode="tozero", hoverformat=".1f")


def incidence_chart(accuracy: GroupAccuracy, groups: Sequence[str], cause: str) -> go.Figure:
    figure = style.monthly_chart(
        f"Cumulative {cause} (% of loans)", int(accuracy.curves["month"].max())
    )
    for group, look in zip(groups, _group_looks(groups), strict=True):
        own, name = accuracy.curves[accuracy.curves["group"] == group], style.plain(group)
        shared = {"x": own["month"], "legendgroup": name}
        figure.add_scatter(y=own["observed"], **look._replace(dash="solid").line(), **shared)
        predicted = look._replace(dash="dot", width=2).line(markers=False)
        predicted["name"] = f"{name}, predicted"
        figure.add_scatter(y=own["predicted"], showlegend=False, **predicted, **shared)
    return figure.update_yaxes(**PERCENT_AXIS).update_layout(showlegend=True)


def level_chart(accuracy: GroupAccuracy, cause: str) -> go.Figure:
    table = accuracy.summary
    figure = _rows(f"{cause.capitalize()} (% of loans)", table)
    figure.add_traces(_dots(table, "observed", "Observed", CAUSE_COLOURS[cause], -0.15))
    figure.add_traces(_dots(table, "predicted", "Predicted", ACCENT, 0.15, "diamond"))
    return figure.update_xaxes(**PERCENT_AXIS)


def calibration_chart(accuracy: GroupAccuracy, groups: Sequence[str], cause: str) -> go.Figure:
    table = accuracy.calibration[accuracy.calibration["group"].isin(groups)]
    figure = style.blank_chart(f"Predicted {cause} (%)", f"Observed {cause} (%)")
    top = min(1.0, 1.1 * table[["predicted", "observed"]].max().max())
    figure.add_scatter(x=[0, top], y=[0, top], mode="lines", line=_GUIDE, showlegend=False)
    for group, look in zip(groups, _group_looks(groups), strict=True):
        own = table[table["group"] == group]
        value, low, high = own["observed"], own["observed_low"], own["observed_high"]
        figure.add_scatter(
            x=own["predicted"],
            y=value,
            error_y=style.whiskers(value, low, high, style.translucent(look.colour, 0.4)),
            **look._replace(dash="solid").line(marker_size=8),
        )
    return figure.update_xaxes(**PERCENT_AXIS).update_yaxes(**PERCENT_AXIS)


def ranking_chart(accuracy: GroupAccuracy) -> go.Figure:
    figure = _rows("C-index (0.5 is chance)", accuracy.summary)
    figure.add_traces(_dots(accuracy.summary, "c_index", "C-index", ACCENT))
    return figure.add_vline(0.5, line=_GUIDE).update_xaxes(hoverformat=".3f")


def _group_looks(names: Sequence[str]) -> list[Look]:
    """The first has the accent, and the others are drawn as its peers."""
    stand_ins = [SimpleNamespace(name=str(at), label=name) for at, name in enumerate(names)]
    return [look._replace(width=1.5) for look in style.model_looks(stand_ins, "0").values()]


def _rows(x_title: str, table: pd.DataFrame) -> go.Figure:
    figure = style.row_chart(x_title, table["group"])
    return figure.update_layout(showlegend=True, height=figure.layout.height + 30)


def _dots(
    table: pd.DataFrame, column: str, name: str, colour: str, shift: float = 0, mark: str = "circle"
) -> list[go.Scatter]:
    rows = table.assign(row=np.arange(len(table)) + shift)
    return [
        _markers(own, column, name, colour, f"{mark}-open" if small else mark).update(
            showlegend=not small, legendgroup=name
        )
        for small, own in rows.groupby("small")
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


def strength_chart(found: Sequence[Proxies]) -> go.Figure:
    measured = [each for each in found if each.auc is not None]
    labels = [each.attribute.capitalize() for each in measured]
    figure = style.row_chart("AUC of the remaining columns (0.5 is guessing)", labels)
    for at, each in enumerate(measured):
        _add_auc(figure, at, (each.auc, each.low, each.high), each.strength != "None")
    return _with_guessing(figure).update_layout(showlegend=False)


def columns_chart(found: Proxies) -> go.Figure:
    columns = found.columns[:MAX_COLUMNS]
    title = f"AUC for {style.plain(found.attribute)} of the column alone (0.5 is guessing)"
    figure = style.row_chart(title, [each.column for each in columns])
    for at, each in enumerate(columns):
        _add_auc(figure, at, (each.alone, each.alone_low, each.alone_high), each.is_proxy)
    return _with_guessing(figure).update_layout(showlegend=False)


def _add_auc(figure: go.Figure, row: int, auc: Sequence[float | None], marked: bool) -> None:
    value, low, high = np.array(auc, dtype=float)[:, None]
    colour = style.ACCENT if marked else style.NEUTRAL
    figure.add_scatter(
        **style.interval_dots(
            value, low, high, colour, symbol="circle" if marked else "circle-open"
        ),
        y=[row],
        hovertemplate=f"AUC %{{x:.3f}} ({low[0]:.3f} to {high[0]:.3f})<extra></extra>",
    )


def _with_guessing(figure: go.Figure) -> go.Figure:
    figure.add_vline(0.5, line=style.GUIDE)
    return figure.update_xaxes(autorangeoptions={"include": [0.48, 1.0]})
