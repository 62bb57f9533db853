"""The loss curve of a model while it trains."""

from collections.abc import Sequence

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from gbst_core.progress import LossPoint
from gbst_core.report.style import CAUSE_COLOURS, NEUTRAL, blank_chart

_HEIGHT = 280


def loss_chart(points: Sequence[LossPoint]) -> go.Figure:
    """A panel for each cause, as their losses differ in size. Validation has the cause's colour."""
    causes = [cause for cause in CAUSE_COLOURS if any(point.cause == cause for point in points)]
    figure = make_subplots(cols=max(len(causes), 1), horizontal_spacing=0.14)
    for column, cause in enumerate(causes, start=1):
        own = [point for point in points if point.cause == cause]
        checked = [point for point in own if point.validation is not None]
        lines = (
            ("Training", own, [point.training for point in own], "dot" if checked else "solid"),
            ("Validation", checked, [point.validation for point in checked], "solid"),
        )
        for name, drawn, losses, dash in lines:
            if drawn:
                line = go.Scatter(
                    x=[point.trees for point in drawn],
                    y=losses,
                    name=name if dash == "dot" else f"{name}, {cause}",
                    showlegend=dash != "dot" or column == 1,
                    mode="lines" if len(drawn) > 1 else "markers",
                    line={
                        "color": NEUTRAL if dash == "dot" else CAUSE_COLOURS[cause],
                        "dash": dash,
                    },
                )
                figure.add_trace(line, row=1, col=column)
        figure.update_xaxes(title=f"Trees for {cause}", row=1, col=column)
    plain = blank_chart("", None).layout
    figure.update_layout(
        height=_HEIGHT, margin=plain.margin, legend=plain.legend, hovermode="x unified"
    )
    figure.update_yaxes(hoverformat=".4f", automargin=True)
    return figure.update_yaxes(title="Log loss per loan", row=1, col=1)
