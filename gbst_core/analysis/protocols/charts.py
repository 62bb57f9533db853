"""Charts of a protocol's results."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from gbst_core.comparison.results import MEASURES, columns_of
from gbst_core.render import style
from gbst_core.render.style import Look

_MAX_LABELLED_FOLDS = 12


def difference_chart(means: pd.DataFrame, figure_name: str, looks: Mapping[str, Look]) -> go.Figure:
    """Draw each rival's mean difference from the champion, with the corrected interval."""
    rivals = means.dropna(subset="difference").reset_index(drop=True)
    name = MEASURES[figure_name].label
    figure = style.row_chart(f"{name}, minus the champion's", rivals["label"])
    for position, model in enumerate(rivals["model"]):
        row, colour = rivals.loc[[position]], looks[model].colour
        ends = row[["difference_low", "difference_high"]]
        figure.add_scatter(
            **style.interval_dots(row["difference"], ends.iloc[:, 0], ends.iloc[:, 1], colour),
            y=[position],
            customdata=ends,
            hovertemplate="%{x:.4f} (%{customdata[0]:.4f} to %{customdata[1]:.4f})<extra></extra>",
        )
    figure.add_vline(0, line={"color": style.ACCENT, "width": 2})
    figure.update_xaxes(rangemode="tozero", exponentformat="none")
    return figure.update_layout(showlegend=False, height=max(style.HEIGHT, figure.layout.height))


def fold_chart(
    per_fold: pd.DataFrame, figure_name: str, unit: str, looks: Mapping[str, Look]
) -> go.Figure:
    """Draw a line for each model across the folds."""
    figure = style.blank_chart(unit.capitalize(), _axis_title(figure_name))
    for model, rows in per_fold.groupby("model", sort=False):
        if rows[figure_name].notna().any():
            figure.add_scatter(x=rows["fold"], y=rows[figure_name], **looks[str(model)].line())
    folds = per_fold.drop_duplicates("fold")
    if len(folds) <= _MAX_LABELLED_FOLDS:
        labels = folds["fold_label"].str.removeprefix(f"{unit.capitalize()} ")
        starts = labels.str.partition(" to ")[0].str.replace(" ", "<br>")
        figure.update_xaxes(tickvals=folds["fold"], ticktext=starts, tickangle=0)
        if not labels.str.isdigit().all():
            figure.update_xaxes(title=f"{unit.capitalize()}, by its first month")
    figure.update_yaxes(hoverformat=".4f").update_layout(hovermode="x unified")
    return style.fit_legend(figure)


def hold_out_chart(per_fold: pd.DataFrame, figure_name: str) -> go.Figure:
    """Draw each model's figure and interval, with the hold-outs one under the other."""
    scored = per_fold.dropna(subset=figure_name).sort_values(
        ["fold", figure_name], ascending=[True, not MEASURES[figure_name].higher_is_better]
    )
    place = {label: position for position, label in enumerate(scored["label"].unique())}
    figure = style.row_chart(_axis_title(figure_name), place)
    sides = scored.groupby("fold_label", sort=False)
    for position, (side, rows) in enumerate(sides):
        colour, symbol = ((style.ACCENT, "circle"), (style.NEUTRAL, "diamond"))[position]
        value, low, high = columns_of(figure_name)
        figure.add_scatter(
            **style.interval_dots(rows[value], rows[low], rows[high], colour, symbol=symbol),
            y=rows["label"].map(place) + 0.3 * (position - (len(sides) - 1) / 2),
            name=side,
            customdata=rows[[low, high]],
            hovertemplate="%{x:.4f} (%{customdata[0]:.4f} to %{customdata[1]:.4f})",
        )
    return figure.update_layout(showlegend=True, height=max(260, 110 + 44 * len(place)))


def _axis_title(figure_name: str) -> str:
    measure = MEASURES[figure_name]
    return f"{measure.label} ({'higher' if measure.higher_is_better else 'lower'} is better)"
