"""Charts of a validation."""

import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.validation.tables import bin_rows, calendar_rows
from gbst_core.analysis.validation.validate import Validation
from gbst_core.render import style

RECENT_MONTHS_CAPTION = (
    "All of the tape's loans, with no model. Bars that stay far under the line in the shaded last "
    "months are the mark of defaults that have yet to show."
)
_MAX_COLUMNS = 15


def grade_chart(validation: Validation, month: int) -> go.Figure:
    rows = validation.grades_at(month)
    labels = [style.plain(grade) for grade in rows["grade"]]
    return _predicted_and_observed(
        rows,
        labels,
        "Grade, safest first",
        f"Default {validation.by(month)} (% of {validation.row_name}s)",
    )


def vintage_chart(validation: Validation) -> go.Figure:
    rows = validation.vintages
    labels = [
        name if month == validation.horizon else f"{name}<br>month {month}"
        for name, month in zip(rows["vintage"], rows["month"], strict=True)
    ]
    return _predicted_and_observed(
        rows,
        labels,
        validation.cohort.capitalize(),
        f"Default {validation.by(validation.horizon)} (% of {validation.row_name}s)",
    )


def recent_months_chart(validation: Validation) -> go.Figure:
    """Draw the tape's monthly default rate against its earlier months', shading the last ones."""
    rows = calendar_rows(validation)
    months = pd.to_datetime(rows["Calendar month"])
    figure = style.blank_chart("Calendar month", "Defaulted (% a month)")
    figure.add_bar(
        x=months,
        y=rows["Default rate"],
        name="Observed",
        marker_color=style.CAUSE_COLOURS["default"],
    )
    ages = ", at like ages" if validation.row_name == "loan" else ""
    look = style.Look(f"Expected from the year before{ages}", style.ACCENT, "solid")
    figure.add_scatter(x=months, y=rows["Expected rate"], **look.line(markers=False))
    last, half = months[validation.calendar.table["last"]], pd.Timedelta(days=15)
    shade = {"fillcolor": style.translucent(style.NEUTRAL), "line_width": 0, "layer": "below"}
    figure.add_vrect(str(last.min() - half), str(last.max() + half), **shade)
    figure.update_xaxes(type="date", hoverformat="%b %Y")
    return figure.update_yaxes(**style.PERCENT_AXIS).update_layout(hovermode="x unified")


def stability_chart(validation: Validation) -> go.Figure:
    """Draw the PSI of the score and of the features that moved most."""
    rows = validation.stability.head(_MAX_COLUMNS)
    figure = style.row_chart("Population stability index", rows["column"])
    colours = [style.ACCENT] + [style.NEUTRAL] * (len(rows) - 1)
    figure.add_bar(
        x=rows["psi"],
        y=list(range(len(rows))),
        orientation="h",
        marker_color=colours,
        showlegend=False,
        hovertemplate="%{x:.3f}<extra></extra>",
    )
    limits = zip(
        ("Amber", "Red"), validation.settings.limits("feature_psi"), ("dot", "dash"), strict=True
    )
    for name, limit, dash in limits:
        look = style.Look(f"{name} above {limit:g}", style.CAUSE_COLOURS["default"], dash)
        figure.add_scatter(x=[limit] * 2, y=[-0.5, len(rows) - 0.5], **look.line(markers=False))
    return figure


def bin_chart(validation: Validation, position: int) -> go.Figure:
    """Draw the bins behind one row of `validation.stability`, in training and now."""
    rows = bin_rows(validation, position)
    figure = style.row_chart(f"Share of {validation.row_name}s", rows["Bin"])
    for name, colour in (("Training", style.NEUTRAL), ("Now", style.ACCENT)):
        places = list(range(len(rows)))
        figure.add_bar(x=rows[name], y=places, orientation="h", name=name, marker_color=colour)
    return figure.update_xaxes(**style.PERCENT_AXIS)


def _predicted_and_observed(
    rows: pd.DataFrame, labels: list[str], x_title: str, y_title: str
) -> go.Figure:
    figure, places = style.blank_chart(x_title, y_title), list(range(len(rows)))
    colour = style.CAUSE_COLOURS["default"]
    figure.add_bar(
        x=places,
        y=rows["predicted"],
        name="Predicted",
        marker_color=style.translucent(style.ACCENT, 0.45),
    )
    figure.add_scatter(
        x=places,
        y=rows["observed"],
        name="Observed, with 95% interval",
        mode="markers",
        marker={"color": colour, "size": 9},
        error_y=style.whiskers(rows["observed"], rows["low"], rows["high"], colour),
    )
    figure.update_xaxes(tickvals=places, ticktext=labels)
    return figure.update_yaxes(**style.PERCENT_AXIS).update_layout(hovermode="x unified")
