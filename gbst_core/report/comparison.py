"""Charts that set models side by side."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.measures import MEASURES, columns_of
from gbst_core.report import style
from gbst_core.report.style import Look

_AXIS_TITLES = {
    "auc": "AUC (0.5 is chance)",
    "gini": "Gini (0 is chance)",
    "ks": "KS (0 is chance)",
    "brier": "Brier score",
    "brier_skill": "Error removed (% of Brier score)",
}


def c_index_chart(board: pd.DataFrame, looks: Mapping[str, Look]) -> go.Figure:
    """Each scored model of a `leaderboard`, with its interval."""
    chart = measure_chart(board, "c_index", looks)
    return chart.update_xaxes(title="C-index (0.5 is chance, 1 is perfect)")


def measure_chart(board: pd.DataFrame, measure: str, looks: Mapping[str, Look]) -> go.Figure:
    """One of `MEASURES` for each model of a `leaderboard` that has it, with its interval."""
    scored = board.dropna(subset=measure)
    figure = _interval_rows(scored, columns_of(measure), _axis_title(measure), measure, looks)
    return _with_line(figure, MEASURES[measure].chance, style.HEIGHT)


def difference_chart(tests: pd.DataFrame, measure: str, looks: Mapping[str, Look]) -> go.Figure:
    """One measure of `paired_tests`: each model's gap to the champion, with its interval."""
    about = MEASURES[measure]
    side = "right" if about.higher_is_better else "left"
    title = f"{about.label}, minus the champion's ({side} is better)"
    rows = tests[tests["measure"] == measure]
    figure = _interval_rows(rows, ["difference", "low", "high"], title, measure, looks)
    return _with_line(figure.update_xaxes(exponentformat="none"), 0)


def segment_chart(table: pd.DataFrame, measure: str, looks: Mapping[str, Look]) -> go.Figure:
    """From `scores_by_segment`: a row for each segment, with hollow marks where it is small."""
    segments = table.drop_duplicates("segment")
    row_of = {name: at for at, name in enumerate(segments["segment"])}
    labels = segments["segment"].astype(str) + segments["small"].map({True: " (small)", False: ""})
    figure, models = (
        style.row_chart(_axis_title(measure), labels),
        table.groupby("model", sort=False),
    )
    for at, (name, rows) in enumerate(models):
        look = looks[str(name)]
        marks = _marks(rows, columns_of(measure), measure, look.colour)
        shape = look.marker if name != "reference" else "circle"
        marks["marker"].update(size=8, symbol=[shape + "-open" * small for small in rows["small"]])
        offset = 0.7 * ((at + 0.5) / len(models) - 0.5)
        figure.add_scatter(
            y=rows["segment"].map(row_of) + offset, name=style.plain(look.label), **marks
        )
    height = 130 + len(segments) * (18 + 12 * len(models))
    return style.fit_legend(_with_line(figure, MEASURES[measure].chance, height))


def _axis_title(measure: str) -> str:
    about = MEASURES[measure]
    hint = "lower is better" if about.chance is None else f"{about.chance:g} is chance"
    return f"{about.label} ({hint})"


def _interval_rows(
    rows: pd.DataFrame, columns: list[str], title: str, measure: str, looks: Mapping[str, Look]
) -> go.Figure:
    figure = style.row_chart(title, rows["label"])
    for at, name in enumerate(rows["model"]):
        figure.add_scatter(y=[at], **_marks(rows.iloc[[at]], columns, measure, looks[name].colour))
    return figure.update_layout(showlegend=False)


def _marks(rows: pd.DataFrame, columns: list[str], measure: str, colour: str) -> dict[str, Any]:
    value, low, high = (rows[column] for column in columns)
    digits = f".{MEASURES[measure].decimals}f"
    return {
        **style.interval_dots(value, low, high, colour),
        "customdata": rows[columns[1:]],
        "hovertemplate": f"%{{x:{digits}}} (%{{customdata[0]:{digits}}} to "
        f"%{{customdata[1]:{digits}}})<extra></extra>",
    }


def _with_line(figure: go.Figure, at: float | None, height: int = 0) -> go.Figure:
    if at is not None:
        figure.add_vline(at, line=style.GUIDE)
    return figure.update_layout(height=max(height, figure.layout.height))


def _with_room_for_labels(bars: pd.Series) -> list[float]:
    """Plotly's own range ends at the longest bar, and cuts off the figure beside it."""
    low, high = min(0.0, bars.min()), max(0.0, bars.max())
    room = 0.3 * (high - low or 1.0)
    return [low - room if low else 0.0, high + room]


def monthly_chart(monthly: pd.DataFrame, column: str, looks: Mapping[str, Look]) -> go.Figure:
    """One column of `monthly_scores`: a line for each model, or a bar if there is one month."""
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
