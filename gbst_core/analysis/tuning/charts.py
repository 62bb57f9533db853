"""The spread of the training loss over many runs."""

import plotly.graph_objects as go

from gbst_core.analysis.tuning.convergence import Convergence
from gbst_core.render.style import CAUSE_COLOURS, blank_chart, translucent

_COLOUR = CAUSE_COLOURS["default"]
_MAX_BOXES = 50


def convergence_chart(study: Convergence, relative: bool = False) -> go.Figure:
    """Draw boxes on the quartiles and whiskers to the extremes, less the median if `relative`."""
    table = study.table().set_index("trees")
    if relative:
        table = table.sub(table["median"], axis=0)
    boxes = table.iloc[:: -(-(len(table) - 1) // _MAX_BOXES)]
    figure = blank_chart("Trees", "Loss minus the median" if relative else "Log loss per loan")
    figure.add_box(
        x=boxes.index,
        lowerfence=boxes["min"],
        q1=boxes["q25"],
        median=boxes["median"],
        q3=boxes["q75"],
        upperfence=boxes["max"],
        name="Quartiles and extremes",
        line={"color": _COLOUR, "width": 1},
        fillcolor=translucent(_COLOUR, 0.3),
    )
    figure.add_scatter(
        x=table.index,
        y=table["median"],
        name="Median",
        mode="lines",
        line={"color": _COLOUR, "width": 1},
        hoverinfo="skip",
    )
    return figure.update_yaxes(hoverformat=".5f", exponentformat="none")
