"""A forest's permutation importance against its minimal depth."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.report.style import CAUSE_COLOURS, GUIDE, TALL, blank_chart, plain

_MOST_LABELS = 10
# The room that a label takes, as a share of each axis.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.22, 0.03


def importance_chart(table: pd.DataFrame, cause: str) -> go.Figure:
    """`table` is `Importance.table(cause)`. The columns that matter are at the top left."""
    figure = blank_chart(
        "Minimal depth (splits from the root)", "Rise in integrated Brier score when shuffled", TALL
    )
    names = [plain(name) for name in table["column"]]
    points = table[["minimal_depth", "brier_rise"]].to_numpy()
    figure.add_scatter(
        x=points[:, 0],
        y=points[:, 1],
        mode="markers+text",
        marker={"color": CAUSE_COLOURS[cause], "size": 9, "opacity": 0.85},
        text=[name if fits else "" for name, fits in zip(names, _has_room(points), strict=True)],
        textposition="middle right",
        cliponaxis=False,
        hovertext=names,
        hovertemplate="%{hovertext}<br>Depth %{x:.2f}, rise %{y:.6f}<extra></extra>",
    )
    figure.add_hline(y=0, line=GUIDE)
    return figure.update_yaxes(tickformat="~g", exponentformat="none")


def _has_room(points: np.ndarray) -> np.ndarray:
    """Which of the first points can be named without writing over an earlier name."""
    named = np.zeros(len(points), bool)
    for at, point in enumerate(points[:_MOST_LABELS]):
        room = np.ptp(points, axis=0) * [_LABEL_WIDTH, _LABEL_HEIGHT]
        named[at] = not (np.abs(points[named] - point) <= room).all(axis=1).any()
    return named
