"""Charts that set models side by side."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from gbst_core.report import style
from gbst_core.report.style import Look

_AXIS_TITLES = {
    "auc": "AUC (0.5 is chance)",
    "ks": "KS (0 is chance)",
    "brier": "Brier score",
    "brier_skill": "Error removed (% of Brier score)",
}


def c_index_chart(board: pd.DataFrame, looks: Mapping[str, Look]) -> go.Figure:
    """Each scored model of a `leaderboard`, with its interval."""
    scored = board.dropna(subset="c_index").reset_index(drop=True)
    figure = style.row_chart("C-index (0.5 is chance, 1 is perfect)", scored["label"])
    for at, name in enumerate(scored["model"]):
        row, colour = scored.loc[[at]], looks[name].colour
        figure.add_scatter(
            x=row["c_index"],
            y=[at],
            mode="markers",
            marker={"color": colour, "size": 11},
            error_x=style.whiskers(row["c_index"], row["c_index_low"], row["c_index_high"], colour),
            customdata=row[["c_index_low", "c_index_high"]],
            hovertemplate="%{x:.4f} (%{customdata[0]:.4f} to %{customdata[1]:.4f})<extra></extra>",
        )
    figure.add_vline(0.5, line={"color": style.NEUTRAL, "dash": "dot", "width": 1})
    return figure.update_layout(showlegend=False, height=max(style.HEIGHT, figure.layout.height))


def monthly_chart(monthly: pd.DataFrame, column: str, looks: Mapping[str, Look]) -> go.Figure:
    """One column of `monthly_scores`: a line for each model, or a bar if there is one month."""
    title, horizon = _AXIS_TITLES[column.removesuffix("_at_risk")], int(monthly["month"].max())
    is_share = column == "brier_skill"
    ticks, digits = (".2~%", ".2%") if is_share else ("", ".4f")
    if horizon == 1:
        figure = style.row_chart(title, monthly["label"]).update_xaxes(tickformat=ticks)
        figure.update_layout(height=max(style.HEIGHT, figure.layout.height))
        return figure.add_bar(
            x=monthly[column],
            y=list(range(len(monthly))),
            orientation="h",
            marker_color=[looks[name].colour for name in monthly["model"]],
            width=0.5,
            texttemplate=f"%{{x:{digits}}}",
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
