"""Charts of who is affected. A hollow marker is a small group."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.fairness.affected import GroupAccuracy
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS, MEASURES, Disparity
from gbst_core.report import style
from gbst_core.report.style import ACCENT, CAUSE_COLOURS, NEUTRAL, PERCENT_AXIS, Look

_GUIDE = {"color": NEUTRAL, "dash": "dash", "width": 1.5}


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
    for name, look in zip(names, _looks([MEASURES[name] for name in names]), strict=True):
        figure.add_scatter(x=table["month"], y=100 * table[name], **look.line())
    return figure.update_yaxes(rangemode="tozero", hoverformat=".1f")


def incidence_chart(accuracy: GroupAccuracy, groups: Sequence[str], cause: str) -> go.Figure:
    figure = style.monthly_chart(
        f"Cumulative {cause} (% of loans)", int(accuracy.curves["month"].max())
    )
    for group, look in zip(groups, _looks(groups), strict=True):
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
    for group, look in zip(groups, _looks(groups), strict=True):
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


def _looks(names: Sequence[str]) -> list[Look]:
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
