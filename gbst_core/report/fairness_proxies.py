"""Charts of how well the remaining columns predict the protected attributes."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from gbst_core.analysis.fairness.proxies import Proxies
from gbst_core.report import style

MOST_COLUMNS = 12


def strength_chart(found: Sequence[Proxies]) -> go.Figure:
    measured = [each for each in found if each.auc is not None]
    labels = [each.attribute.capitalize() for each in measured]
    figure = style.row_chart("AUC of the remaining columns (0.5 is guessing)", labels)
    for at, each in enumerate(measured):
        _add_auc(figure, at, (each.auc, each.low, each.high), each.strength != "None")
    return _with_guessing(figure).update_layout(showlegend=False)


def columns_chart(found: Proxies) -> go.Figure:
    columns = found.columns[:MOST_COLUMNS]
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
