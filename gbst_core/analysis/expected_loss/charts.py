"""Charts of the expected loss."""

import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.expected_loss.results import Result
from gbst_core.render import style

BAR_LABELS = "Each bar is labelled with its coverage: the provision over the exposure."


def provision_chart(table: pd.DataFrame) -> go.Figure:
    """Of the table by stage, grade or vintage."""
    name = str(table.columns[0])
    labels = [f"Stage {each}" if name == "Stage" else each for each in table[name]]
    figure = style.row_chart("Provision (the file's currency)", labels)
    figure.add_bar(
        x=table["Provision"],
        y=list(range(len(table))),
        orientation="h",
        marker_color=style.ACCENT,
        text=[f"{share:.1%}" for share in table["Coverage"]],
        textposition="auto",
        hovertemplate="%{x:,.0f}, covering %{text}<extra></extra>",
    )
    return figure


def timing_chart(result: Result) -> go.Figure:
    table = result.tables["timing"]
    figure = style.blank_chart("Months ahead", "Discounted loss (the file's currency)")
    for name, colour in (("Modelled", style.ACCENT), ("Extrapolated", style.NEUTRAL)):
        figure.add_bar(x=table["Month ahead"], y=table[name], name=name, marker_color=colour)
    return figure.update_layout(barmode="stack", hovermode="x unified", yaxis_hoverformat=",.0f")
