"""The charts of a comparison: measures, curves, deciles and the loss while training.

Wherever predictions meet observations, predictions are lines and observations are dots or bars.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from gbst_core.comparison.curves import DECILES
from gbst_core.comparison.results import MEASURES, columns_of
from gbst_core.models.registry import traits
from gbst_core.render import style
from gbst_core.render.style import Look
from gbst_core.utils.progress import LossPoint

_AXIS_TITLES = {
    "auc": "AUC (0.5 is chance)",
    "gini": "Gini (0 is chance)",
    "ks": "KS (0 is chance)",
    "brier": "Brier score",
    "brier_skill": "Error removed (% of Brier score)",
}

_DECILE_HOVER = "%{y:.2%} of %{customdata[0]:,} loans (predicted %{customdata[1]:.2%})"

_LOSS_CHART_HEIGHT = 280


def c_index_chart(board: pd.DataFrame, looks: Mapping[str, Look]) -> go.Figure:
    """Draw each scored model of a `leaderboard` with its C-index and interval."""
    chart = measure_chart(board, "c_index", looks)
    return chart.update_xaxes(title="C-index (0.5 is chance, 1 is perfect)")


def measure_chart(board: pd.DataFrame, measure: str, looks: Mapping[str, Look]) -> go.Figure:
    """Draw one of the `MEASURES`, with its interval, for each model of a `leaderboard`."""
    scored = board.dropna(subset=measure)
    figure = _interval_rows(scored, columns_of(measure), _axis_title(measure), measure, looks)
    return _with_guide(figure, MEASURES[measure].chance, style.HEIGHT)


def difference_chart(tests: pd.DataFrame, measure: str, looks: Mapping[str, Look]) -> go.Figure:
    """Draw each model's gap to the champion, with its interval, from `paired_tests`."""
    definition = MEASURES[measure]
    side = "right" if definition.higher_is_better else "left"
    title = f"{definition.label}, minus the champion's ({side} is better)"
    rows = tests[tests["measure"] == measure]
    figure = _interval_rows(rows, ["difference", "low", "high"], title, measure, looks)
    return _with_guide(figure.update_xaxes(exponentformat="none"), 0)


def segment_scores_chart(table: pd.DataFrame, measure: str, looks: Mapping[str, Look]) -> go.Figure:
    """Draw `scores_by_segment`: a row for each segment, with hollow marks where it is small."""
    segments = table.drop_duplicates("segment")
    row_of = {name: position for position, name in enumerate(segments["segment"])}
    labels = segments["segment"].astype(str) + segments["small"].map({True: " (small)", False: ""})
    figure = style.row_chart(_axis_title(measure), labels)
    models = table.groupby("model", sort=False)
    for position, (name, rows) in enumerate(models):
        look = looks[str(name)]
        marks = _marks(rows, columns_of(measure), measure, look.colour)
        shape = look.marker if traits(str(name)).uses_features else "circle"
        symbols = [f"{shape}-open" if small else shape for small in rows["small"]]
        marks["marker"].update(size=8, symbol=symbols)
        offset = 0.7 * ((position + 0.5) / len(models) - 0.5)
        figure.add_scatter(
            y=rows["segment"].map(row_of) + offset, name=style.plain(look.label), **marks
        )
    height = 130 + len(segments) * (18 + 12 * len(models))
    return style.fit_legend(_with_guide(figure, MEASURES[measure].chance, height))


def monthly_chart(monthly: pd.DataFrame, column: str, looks: Mapping[str, Look]) -> go.Figure:
    """Draw a column of `monthly_scores`: a line for each model, or a bar if there is one month."""
    title, horizon = _AXIS_TITLES[column.removesuffix("_at_risk")], int(monthly["month"].max())
    is_share = column == "brier_skill"
    ticks, digits = (".2~%", ".2%") if is_share else ("", ".4f")
    if horizon == 1:
        figure = style.row_chart(title, monthly["label"]).update_xaxes(tickformat=ticks)
        figure.update_layout(height=max(style.HEIGHT, figure.layout.height))
        figure.update_xaxes(range=_with_room_for_labels(monthly[column]))
        return figure.add_bar(
            x=monthly[column],
            y=list(range(len(monthly))),
            orientation="h",
            marker_color=[looks[name].colour for name in monthly["model"]],
            width=0.5,
            texttemplate=f"%{{x:{digits}}}",
            textposition="outside",
            cliponaxis=False,
            hoverinfo="skip",
        )
    figure = style.monthly_chart(title, horizon)
    marker_size = 6 if horizon <= style.MANY_MONTHS else 3
    for name, rows in monthly.groupby("model", sort=False):
        look = looks[name].line(marker_size=marker_size)
        figure.add_scatter(x=rows["month"], y=rows[column], **look)
    figure.update_yaxes(
        tickformat=ticks, hoverformat=digits, rangemode="normal" if "auc" in column else "tozero"
    )
    return style.fit_legend(figure)


def cif_chart(table: pd.DataFrame, observed: str = "observed", stacked: bool = False) -> go.Figure:
    """Draw `predicted_and_observed` or `loan_and_peers`. `observed` names the dots.

    Each cause has its own panel, because prepayment can be thirty times as common as default.
    """
    causes = table.groupby("cause", sort=False)
    figure = _cumulative_chart("", int(table["month"].max()))
    panels = style.split_into_panels(figure, len(causes), 0.12 if stacked else 0.1, stacked)
    for panel, (cause, months) in zip(panels, causes, strict=True):
        colour, seen = style.CAUSE_COLOURS[cause], months.dropna(subset="observed")
        name = cause.capitalize()
        for trace in (
            style.band(seen["month"], seen["low"], seen["high"], colour),
            _line(months["month"], months["predicted"], f"{name}, predicted", colour),
            _dots(months["month"], months["observed"], f"{name}, {observed}", colour),
        ):
            figure.add_scatter(**trace, **panel.axes)
        panel.y.title = f"{'Defaulted' if cause == 'default' else 'Prepaid'} so far (%)"
        if stacked and panel is not panels[-1]:
            panel.x.title = ""
    return figure.update_layout(height=style.TALL if stacked else style.HEIGHT)


def segment_rates_chart(table: pd.DataFrame, row: str = "loan") -> go.Figure:
    """Draw each segment's predicted and observed default rate at the horizon, from `by_segment`."""
    rows = table[(table["cause"] == "default") & (table["month"] == table["month"].max())]
    colour, places = style.CAUSE_COLOURS["default"], list(range(len(rows)))
    figure = style.row_chart(f"Default rate (% of {row}s)", rows["segment"])
    figure.add_scatter(
        x=rows["predicted"],
        y=places,
        name="Predicted",
        mode="markers",
        marker={"symbol": "line-ns", "size": 16, "line": {"color": colour, "width": 3}},
        hovertemplate="Predicted %{x:.2%}<extra></extra>",
    )
    figure.add_scatter(
        x=rows["observed"],
        y=places,
        name="Observed",
        cliponaxis=False,
        mode="markers",
        marker={"symbol": "circle-open", "size": 9, "color": colour, "line_width": 2},
        error_x=style.whiskers(
            rows["observed"], rows["low"], rows["high"], style.translucent(colour, 0.5)
        ),
        customdata=rows["loans"],
        hovertemplate="Observed %{x:.2%} of %{customdata:,} " + f"{row}s<extra></extra>",
    )
    figure.update_xaxes(**style.PERCENT_AXIS)
    return figure.update_layout(height=max(style.TALL, figure.layout.height))


def prepayment_bias_chart(table: pd.DataFrame, row: str = "loan") -> go.Figure:
    """Draw the PD with prepayment and ignoring it, from `prepayment_bias`."""
    figure = _cumulative_chart(f"Cumulative PD (% of {row}s)", len(table))
    for suffix, name, colour, dash in (
        ("", "With prepayment", style.CAUSE_COLOURS["default"], "solid"),
        ("_ignoring", "Ignoring it", style.NEUTRAL, "dash"),
    ):
        if (predicted := table[f"predicted{suffix}"]).notna().any():
            figure.add_scatter(**_line(table.index, predicted, f"{name}, predicted", colour, dash))
        figure.add_scatter(
            **_dots(table.index, table[f"observed{suffix}"], f"{name}, observed", colour)
        )
    return figure


def across_months_chart(table: pd.DataFrame, row: str = "loan") -> go.Figure:
    """Draw a line of observed rates by decile for each month of `deciles_across_months`."""
    figure, months = _decile_chart(row), table.groupby("month")
    for colour, (month, rows) in zip(style.default_shades(len(months)), months, strict=True):
        figure.add_scatter(**_decile_line(rows, Look(f"Month {month}", colour, width=2), row))
    return figure


def across_models_chart(
    table: pd.DataFrame, looks: Mapping[str, Look], row: str = "loan"
) -> go.Figure:
    """Draw a line of observed rates by decile for each model of `deciles_across_models`."""
    figure = _decile_chart(row)
    for name, rows in table.groupby("model", sort=False):
        figure.add_scatter(**_decile_line(rows, looks[name], row))
    return style.fit_legend(figure)


def calibration_chart(table: pd.DataFrame, cause: str = "default", row: str = "loan") -> go.Figure:
    """Draw one month's predicted and observed rates, from `decile_table`."""
    colour = style.CAUSE_COLOURS[cause]
    figure = _decile_chart(row).update_yaxes(title=f"{cause.capitalize()} rate (% of {row}s)")
    if cause != "default":
        figure.update_xaxes(title=f"Decile of predicted {cause} (1 is least likely, 10 most)")
    figure.add_bar(
        x=table["decile"],
        y=table["observed"],
        name="Observed",
        width=0.7,
        marker_color=style.translucent(colour, 0.35),
        error_y=style.whiskers(table["observed"], table["low"], table["high"], style.NEUTRAL),
    )
    predicted = Look("Predicted", colour, width=2.5).line()
    return figure.add_scatter(x=table["decile"], y=table["predicted"], **predicted)


def loss_chart(points: Sequence[LossPoint], row: str = "loan") -> go.Figure:
    """Draw the loss while training, in a panel for each cause, as their losses differ in size."""
    causes = [
        cause for cause in style.CAUSE_COLOURS if any(point.cause == cause for point in points)
    ]
    figure = style.blank_chart("", f"Log loss per {row}", _LOSS_CHART_HEIGHT).update_yaxes(
        hoverformat=".4f"
    )
    panels = style.split_into_panels(figure, max(len(causes), 1), gap=0.14)
    for panel, cause in zip(panels, causes, strict=False):
        trained = [point for point in points if point.cause == cause]
        validated = [point for point in trained if point.validation is not None]
        training_dash = "dot" if validated else "solid"
        lines = (
            ("Training", trained, [point.training for point in trained], training_dash),
            ("Validation", validated, [point.validation for point in validated], "solid"),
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
                        "color": style.NEUTRAL if dash == "dot" else style.CAUSE_COLOURS[cause],
                        "dash": dash,
                    },
                    **panel.axes,
                )
        panel.x.title = f"Trees for {cause}"
    for panel in panels[1:]:
        panel.y.title = None
    return figure.update_layout(hovermode="x unified")


def _axis_title(measure: str) -> str:
    definition = MEASURES[measure]
    hint = "lower is better" if definition.chance is None else f"{definition.chance:g} is chance"
    return f"{definition.label} ({hint})"


def _interval_rows(
    rows: pd.DataFrame, columns: list[str], title: str, measure: str, looks: Mapping[str, Look]
) -> go.Figure:
    figure = style.row_chart(title, rows["label"])
    for position, name in enumerate(rows["model"]):
        figure.add_scatter(
            y=[position], **_marks(rows.iloc[[position]], columns, measure, looks[name].colour)
        )
    return figure.update_layout(showlegend=False)


def _marks(rows: pd.DataFrame, columns: list[str], measure: str, colour: str) -> dict[str, Any]:
    value, low, high = (rows[column] for column in columns)
    digits = MEASURES[measure].value_format.spec
    return {
        **style.interval_dots(value, low, high, colour),
        "customdata": rows[columns[1:]],
        "hovertemplate": f"%{{x:{digits}}} (%{{customdata[0]:{digits}}} to "
        f"%{{customdata[1]:{digits}}})<extra></extra>",
    }


def _with_guide(figure: go.Figure, x: float | None, height: int = 0) -> go.Figure:
    if x is not None:
        figure.add_vline(x, line=style.GUIDE)
    return figure.update_layout(height=max(height, figure.layout.height))


def _with_room_for_labels(bars: pd.Series) -> list[float]:
    """Plotly's own range ends at the longest bar, and cuts off the figure beside it."""
    low, high = min(0.0, bars.min()), max(0.0, bars.max())
    room = 0.3 * (high - low or 1.0)
    return [low - room if low else 0.0, high + room]


def _cumulative_chart(y_title: str, horizon: int) -> go.Figure:
    return style.monthly_chart(y_title, horizon).update_yaxes(**style.PERCENT_AXIS)


def _line(
    x: pd.Series, y: pd.Series, name: str, colour: str, dash: str = "solid"
) -> dict[str, Any]:
    line = {"color": colour, "width": 2.5, "dash": dash}
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": line}


def _dots(x: pd.Series, y: pd.Series, name: str, colour: str) -> dict[str, Any]:
    size = 6 if len(x) <= style.MANY_MONTHS else 4
    marker = {"symbol": "circle-open", "size": size, "color": colour, "line_width": 1.5}
    return {"x": x, "y": y, "name": name, "mode": "markers", "marker": marker, "cliponaxis": False}


def _decile_chart(row: str) -> go.Figure:
    figure = style.blank_chart(
        "Decile of predicted PD (1 is safest, 10 riskiest)", f"Observed default rate (% of {row}s)"
    )
    figure.update_xaxes(
        range=[0.5, DECILES + 0.5], dtick=1, unifiedhovertitle={"text": "Decile %{x}"}
    )
    figure.update_yaxes(**style.PERCENT_AXIS)
    return figure.update_layout(hovermode="x unified", showlegend=True)


def _decile_line(rows: pd.DataFrame, look: Look, row: str) -> dict[str, Any]:
    ranks = len(rows) > 1
    if not ranks:
        # One prediction for all loans: the same rate whichever tenth is taken.
        rows = rows.iloc[[0] * DECILES].assign(decile=range(1, DECILES + 1))
    return {
        "x": rows["decile"],
        "y": rows["observed"],
        "customdata": rows[["loans", "predicted"]],
        "hovertemplate": _DECILE_HOVER.replace("loan", row),
        **look.line(markers=ranks),
    }
