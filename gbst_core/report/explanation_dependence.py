"""Charts of how the prediction depends on one column."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.explanation.dependence import GRID_TEXTS, PartialDependence
from gbst_core.analysis.explanation.values import in_words, is_number
from gbst_core.analysis.segments import BLANK, OTHERS
from gbst_core.report import explanation_style as looks
from gbst_core.report import style
from gbst_core.report.explanation import QUANTITY, level_title, low_to_high, points_title

INDIVIDUAL_CURVES = 60
_JITTER = 0.25
# A highest value this many times the 95th percentile's distance from the lowest is an outlier.
_FAR = 3
_FEW_STEPS = 10  # whole numbers that span fewer would get ticks between them


def dependence_chart(
    column: pd.Series,
    values: np.ndarray,
    partner: pd.Series | None,
    ids: pd.Series,
    month: int | None,
    cause: str,
) -> go.Figure:
    """Each loan's contribution (`values`) against its value in `column`, coloured by `partner`."""
    figure = style.blank_chart(style.plain(column.name), points_title(cause, month), style.TALL)
    figure.update_yaxes(zeroline=True, zerolinecolor=style.NEUTRAL)
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(column))
    aside = column.isna().to_numpy() & is_number(column)
    if is_number(column):
        x = np.where(aside, jitter, column.to_numpy(float))
        _number_axis(figure, column)
    else:
        labels = _commonest(column, GRID_TEXTS)
        order = pd.Series(values).groupby(labels).mean().sort_values().index
        x = order.get_indexer(pd.Index(labels)) + jitter
        _text_axis(figure, list(order))
    shown = [column] if partner is None else [column, partner]
    lines = [[f"{style.plain(c.name)}: {style.plain(in_words(v))}" for v in c] for c in shown]
    names = [f"Loan {style.plain(each)}" for each in ids]
    texts = np.array(["<br>".join(each) for each in zip(names, *lines, strict=True)])
    for name, members, colour in _colour_groups(figure, partner, len(column)):
        listed = name is None
        for axis, loans in (("x", members & ~aside), ("x2", members & aside)):
            if not loans.any():
                continue
            marker = {"color": colour, "symbol": "x" if name == BLANK else "circle"}
            if partner is not None and colour is None:
                marker = {"color": partner.to_numpy(float)[loans], "coloraxis": "coloraxis"}
            figure.add_scatter(
                x=x[loans],
                y=100 * values[loans],
                xaxis=axis,
                text=texts[loans],
                name=style.plain(name),
                legendgroup=style.plain(name),
                showlegend=not listed,
                mode="markers",
                marker={"size": 7, "opacity": 0.8, **marker},
                hovertemplate="%{text}<br>%{y:+.2f} points<extra></extra>",
            )
            listed = True
    return figure


def _colour_groups(
    figure: go.Figure, partner: pd.Series | None, loans: int
) -> list[tuple[str | None, np.ndarray, str | None]]:
    """(Name in the legend, loans, colour). Without a colour, loans take the colour axis."""
    if partner is None:
        return [(None, np.ones(loans, bool), style.ACCENT)]
    figure.update_layout(legend_title=style.plain(partner.name))
    if is_number(partner):
        low, high = partner.quantile([0.05, 0.95])
        ends = {"cmin": low, "cmax": high} if low < high else {}
        figure.update_layout(coloraxis=low_to_high(style.plain(partner.name)) | ends)
        blank = partner.isna().to_numpy()
        return [(None, ~blank, None), (BLANK, blank, style.NEUTRAL)]
    labels = _commonest(partner, len(looks.SERIES))
    names = sorted(set(labels) - {BLANK, OTHERS})
    colours = dict(zip(names, looks.SERIES, strict=False))
    return [(n, labels == n, colours.get(n, style.NEUTRAL)) for n in [*names, OTHERS, BLANK]]


def partial_dependence_chart(
    found: PartialDependence, month: int, cause: str, centred: bool = False
) -> go.Figure:
    """The mean over all loans, and some loans' own curves. `centred` starts each of them at 0."""
    grid, curves = found.grid, 100 * found.individual(month, cause)
    title = level_title(cause, month if found.cif.shape[3] > 1 else None)
    if centred:
        curves, title = curves - curves[:, :1], f"Change (points of {QUANTITY[cause]})"
    figure = style.blank_chart(style.plain(grid.name), title, style.TALL)
    aside = grid.isna().to_numpy() & is_number(grid)
    if is_number(grid):
        x = grid.fillna(0.0).to_numpy(float)
        _number_axis(figure, grid)
    else:
        x = np.arange(len(grid), dtype=float)
        _text_axis(figure, [in_words(value) for value in grid])
    some = curves[np.unique(np.linspace(0, len(curves) - 1, INDIVIDUAL_CURVES).astype(int))]
    faint, colour = style.translucent(style.NEUTRAL, 0.4), style.CAUSE_COLOURS[cause]
    for axis, part in (("x", ~aside), ("x2", aside)):
        if not part.any():
            continue
        common = {"xaxis": axis, "showlegend": axis == "x"}
        figure.add_scatter(  # one trace for all, parted by gaps, draws much faster
            x=np.tile(np.append(x[part], np.nan), len(some)),
            y=np.column_stack([some[:, part], np.full(len(some), np.nan)]).ravel(),
            name=f"{len(some)} single loans",
            legendgroup="single",
            mode="lines" if part.sum() > 1 else "markers",
            line={"color": faint, "width": 1},
            hoverinfo="skip",
            **common,
        )
        figure.add_scatter(
            x=x[part].tolist(),
            y=curves[:, part].mean(axis=0).tolist(),
            text=[style.plain(in_words(value)) for value in grid[part]],
            name=f"Mean of {len(curves):,} loans",
            legendgroup="mean",
            mode="lines+markers" if is_number(grid) else "markers",
            line={"color": colour, "width": 3},
            marker={"size": 7 if is_number(grid) else 12},
            hovertemplate="%{text}: %{y:.2f}<extra></extra>",
            **common,
        )
    return figure


def _number_axis(figure: go.Figure, column: pd.Series) -> None:
    """Blanks get a strip of their own, so that they are never read as a number."""
    low, usual, high = column.min(), column.quantile(0.95), column.max()
    if low > 0 and high - low > _FAR * (usual - low) > 0:
        title = f"{style.plain(column.name)} (logarithmic scale)"
        figure.update_layout(xaxis={"type": "log", "title": title, "dtick": "D2"})
        figure.update_layout(xaxis={"minorloglabels": "complete"})
    elif high - low < _FEW_STEPS and (column.dropna() % 1 == 0).all():
        figure.update_layout(xaxis={"tick0": 0, "dtick": 1})
    if column.isna().any():
        strip = {"domain": [0.92, 1], "range": [-0.5, 0.5], "tickvals": [0], "ticktext": [BLANK]}
        figure.update_layout(
            xaxis_domain=[0, 0.9], xaxis2=strip | {"anchor": "y", "zeroline": False}
        )


def _text_axis(figure: go.Figure, labels: list[str]) -> None:
    figure.update_xaxes(
        tickvals=list(range(len(labels))),
        ticktext=[style.plain(label) for label in labels],
        range=[-0.5, len(labels) - 0.5],
    )


def _commonest(column: pd.Series, most: int) -> np.ndarray:
    texts = column.astype(str)
    kept = texts[column.notna()].value_counts().index[:most]
    return np.where(column.isna(), BLANK, np.where(texts.isin(kept), texts, OTHERS))
