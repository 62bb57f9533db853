"""Charts of the search for less discriminatory alternatives."""

import html

import numpy as np
import plotly.graph_objects as go

from gbst_core.analysis.fairness.alternatives_results import Alternatives
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS
from gbst_core.report import style

_HOVER = "%{hovertext}<br>Ratio %{x:.3f}<br>C-index %{y:.4f}<extra></extra>"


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
