"""Charts of the grid of classifiers: the cost of each step, and ROC curves."""

import textwrap

import numpy as np
import plotly.graph_objects as go

from gbst_core.analysis.fairness.grid.measures import MEASURES
from gbst_core.analysis.fairness.grid.plan import BALANCERS, LEARNERS, SPLITS
from gbst_core.analysis.fairness.grid.results import Grid
from gbst_core.report import style

_LEARNER_COLOURS = (style.ACCENT, *style.PEER_COLOURS)
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash")
_SMALLEST_SCALE = 0.03  # so that noise is never drawn in full colour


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
        colorbar={"title": {"text": f"Change in {MEASURES[measure]}", "side": "right"}},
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
