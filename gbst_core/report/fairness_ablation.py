"""Charts of an ablation: accuracy against disparity, and accuracy month by month."""

from collections.abc import Sequence
from types import SimpleNamespace

import plotly.graph_objects as go

from gbst_core.analysis.fairness.ablation import results as tables
from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS
from gbst_core.report import comparison, style

_RATIO = "adverse_impact_ratio"


def trade_off_chart(results: Sequence[StepResult], kind: str, measure: str = _RATIO) -> go.Figure:
    """Each step's C-index against one of `DISPARITY` for one attribute, with 95% intervals."""
    accuracy = tables.accuracy_table(results).set_index(["measure", "step"]).loc["c_index"]
    disparity = tables.disparity_table(results)
    disparity = disparity[(disparity["attribute"] == kind) & (disparity["measure"] == measure)]
    scale = "1 is parity" if measure == _RATIO else "share of loans, 0 is parity"
    figure = style.blank_chart(
        f"{tables.DISPARITY[measure]} by {style.plain(kind)} ({scale})", "C-index (0.5 is chance)"
    )
    for step, look in _looks(results).items():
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
    monthly, looks = tables.monthly_table(results), _looks(results)
    named = monthly.assign(model=monthly["step"], label=monthly["step"], notes="")
    figure = comparison.monthly_chart(named, column, looks)
    names = {style.plain(step): _legend(step) for step in looks}
    return figure.for_each_trace(lambda trace: trace.update(name=names.get(trace.name, trace.name)))


def _looks(results: Sequence[StepResult]) -> dict[str, style.Look]:
    labels = [result.step.label for result in results if not result.error]
    return style.model_looks([SimpleNamespace(name=s, label=s) for s in labels], labels[0])


def _legend(step: str) -> str:
    """Word by word, because steps differ in the middle, where a long label is cut."""
    return " ".join(map(style.plain, step.split()))
