"""The forest plot of several regressions' ratios."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.report.style import NEUTRAL, Look, plain, row_chart, whiskers

_FINE_TICKS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4)
_TICKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)
# Powers of ten on either side of 1. One wild interval must not squeeze the others.
_WIDEST = 2


def forest_plot(table: pd.DataFrame, looks: Mapping[str, Look]) -> go.Figure:
    """`table` is one cause's rows of `hazard_ratios`, for the terms and models to be drawn."""
    terms = table.drop_duplicates("term")
    row_of = {term: at for at, term in enumerate(terms["term"])}
    measures = table["measure"].unique()
    measure = measures[0] if len(measures) == 1 else "Ratio"
    figure = row_chart(f"{measure} (log scale; 1 is no effect)", terms["term"])
    models = list(table["model"].unique())
    for at, name in enumerate(models):
        rows, look = table[table["model"] == name].dropna(subset="ratio"), looks[name]
        figure.add_scatter(
            x=rows["ratio"],
            y=rows["term"].map(row_of) + 0.7 * ((at + 0.5) / len(models) - 0.5),
            name=plain(look.label),
            mode="markers",
            marker={"color": look.colour, "symbol": look.marker, "size": 8},
            error_x=whiskers(rows["ratio"], rows["low"], rows["high"], look.colour) | {"width": 0},
            text=[_hover(row) for row in rows.itertuples()],
            hovertemplate="%{text}",
        )
    figure.add_vline(x=1, line={"color": NEUTRAL, "width": 1.5})
    ends = table[["ratio", "low", "high"]].to_numpy(float).clip(min=1e-300)
    ticks = _FINE_TICKS if np.nanmax(np.abs(np.log(ends)), initial=0) < np.log(4) else _TICKS
    figure.update_xaxes(type="log", tickvals=ticks, ticktext=[f"{tick:g}" for tick in ticks])
    if np.nanmax(np.abs(np.log10(ends)), initial=0) > _WIDEST:
        figure.update_xaxes(range=[-_WIDEST, _WIDEST])
    figure.update_yaxes(
        ticktext=[f"{plain(row.term)}, <i>{plain(row.contrast)}</i>" for row in terms.itertuples()]
    )
    height = 150 + len(terms) * max(26, 11 * len(models))
    return figure.update_layout(showlegend=True, height=height)


def _hover(row: pd.Series) -> str:
    interval = "" if np.isnan(row.low) else f" ({row.low:.3g} to {row.high:.3g})"
    remark = " (few events)" if row.few_events else interval
    return f"{plain(row.term)}, {plain(row.contrast)}: {row.ratio:.3g}{remark}"
