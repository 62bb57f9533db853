"""Charts of a cut-off: default against approval rate, and the loans that two models swap."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.cut_off import Group
from gbst_core.report import style

_OBSERVED = style.CAUSE_COLOURS["default"]


def cut_off_chart(
    curve: pd.DataFrame, approval_rate: float, other: tuple[str, pd.DataFrame] | None = None
) -> go.Figure:
    """`curve` is `Ranking.curve`; `other` is a second model's label and curve."""
    figure = style.blank_chart("Approval rate (% of loans)", "Default rate of approved loans (%)")
    seen = curve.dropna(subset="observed")
    figure.add_scatter(**style.band(seen["approval_rate"], seen["low"], seen["high"], _OBSERVED))
    lines = [
        (curve, "expected", style.Look("Expected", style.ACCENT, width=3).line(markers=False)),
        (curve, "observed", style.Look("Observed", _OBSERVED).line()),
    ]
    if other:
        look = style.Look(f"Observed, {other[0]}", style.NEUTRAL, "dash")
        lines.append((other[1], "observed", look.line(markers=False)))
    for table, column, line in lines:
        figure.add_scatter(x=table["approval_rate"], y=table[column], **line)
    figure.add_vline(approval_rate, line={"color": style.NEUTRAL, "dash": "dot"})
    figure.update_xaxes(tickformat=".0%", range=[0, 1.02]).update_yaxes(**style.PERCENT_AXIS)
    return figure.update_layout(hovermode="x unified")


def swap_chart(groups: Mapping[str, Group]) -> go.Figure:
    figure = style.row_chart("Observed default rate (%)", groups)
    _, _, rate, low, high = np.array(list(groups.values())).T
    figure.add_scatter(
        **style.interval_dots(rate, low, high, _OBSERVED),
        y=list(range(len(groups))),
        hovertemplate="%{x:.2%}<extra></extra>",
    )
    return figure.update_xaxes(**style.PERCENT_AXIS)
