"""The loss curve of a model while it trains."""

from collections.abc import Sequence

import plotly.graph_objects as go

from gbst_core.progress import LossPoint
from gbst_core.report.style import CAUSE_COLOURS, NEUTRAL, blank_chart, split_into_panels

_HEIGHT = 280


def loss_chart(points: Sequence[LossPoint]) -> go.Figure:
    """A panel for each cause, as their losses differ in size. Validation has the cause's colour."""
    causes = [cause for cause in CAUSE_COLOURS if any(point.cause == cause for point in points)]
    figure = blank_chart("", "Log loss per loan", _HEIGHT).update_yaxes(hoverformat=".4f")
    panels = split_into_panels(figure, max(len(causes), 1), gap=0.14)
    for panel, cause in zip(panels, causes, strict=False):
        own = [point for point in points if point.cause == cause]
        checked = [point for point in own if point.validation is not None]
        lines = (
            ("Training", own, [point.training for point in own], "dot" if checked else "solid"),
            ("Validation", checked, [point.validation for point in checked], "solid"),
        )
        for name, drawn, losses, dash in lines:
            if drawn:
                figure.add_scatter(
                    x=[point.trees for point in drawn],
                    y=losses,
                    name=name if dash == "dot" else f"{name}, {cause}",
                    showlegend=dash != "dot" or cause == causes[0],
                    mode="lines" if len(drawn) > 1 else "markers",
                    line={
                        "color": NEUTRAL if dash == "dot" else CAUSE_COLOURS[cause],
                        "dash": dash,
                    },
                    **panel.axes,
                )
        panel.x.title = f"Trees for {cause}"
    for panel in panels[1:]:
        panel.y.title = None
    return figure.update_layout(hovermode="x unified")
