"""Charts that explain a model. They show points, which are 100 times a probability.

A `month` of None stands for a model of one period.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from pandas.api.types import is_numeric_dtype

from gbst_core.analysis.explain.dependence import GRID_TEXTS, PartialDependence
from gbst_core.analysis.explain.shap import Waterfall, early_and_late, format_feature
from gbst_core.portfolio.segments import BLANK, OTHERS
from gbst_core.render import style
from gbst_core.utils.formatting import NumberFormat

QUANTITY = {"default": "PD", "prepayment": "prepayment"}
MAX_COLUMNS = 15  # rows of a chart of importance
MAX_STEPS = 12  # bars of a waterfall

_SWARM_BINS, _SWARM_WIDTH = 80, 0.4
# More dots than this in a row's fullest bin only hide each other, and take seconds to draw.
_SWARM_DEPTH = 13

_INDIVIDUAL_CURVES = 60
_JITTER = 0.25
# A highest value this many times the 95th percentile's distance from the lowest is an outlier.
_OUTLIER_DISTANCE = 3
_FEW_STEPS = 10  # whole numbers that span fewer would get ticks between them

_RATIO = NumberFormat(".3g")
_FINE_RATIO_TICKS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4)
_RATIO_TICKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)
# Powers of ten on either side of 1. One wild interval must not squeeze the others.
_MAX_DECADES = 2

_MAX_LABELS = 10
# The room that a label takes, as a share of each axis.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.22, 0.03


def importance_chart(sizes: pd.Series, month: int | None, cause: str) -> go.Figure:
    """Draw a bar for each of the largest columns of `shap.importance`."""
    points = 100 * sizes.iloc[:MAX_COLUMNS]
    figure = style.row_chart(_points_title(cause, month, "Mean size"), points.index)
    figure.update_xaxes(range=[0, 1.2 * points.max() or 1])
    return figure.add_bar(
        x=points.tolist(),
        y=list(range(len(points))),
        orientation="h",
        marker_color=style.CAUSE_COLOURS[cause],
        texttemplate="%{x:.2f}",
        textposition="outside",
        cliponaxis=False,
        hovertemplate="%{y}: %{x:.3f} points<extra></extra>",
    )


def beeswarm_chart(
    features: pd.DataFrame, values: np.ndarray, ids: pd.Series, month: int | None, cause: str
) -> go.Figure:
    """Draw a row for each column, with a dot for each loan that a crowd would not hide."""
    figure = style.row_chart(_points_title(cause, month), features.columns)
    edges = np.histogram_bin_edges(100 * values, _SWARM_BINS)
    rows, ends = [], []
    for row, (_, column) in enumerate(features.items()):
        points, is_number = 100 * values[:, row], is_numeric_dtype(column)
        dots = {
            "x": points,
            "y": row + _swarm_offsets(points, edges),
            "kind": np.where(column.isna(), "Blank", "Number" if is_number else "Text"),
            "rank": _scaled_ranks(column) if is_number else 0.0,
        }
        drawn = pd.DataFrame(dots).dropna(subset="y")
        labels = zip(ids.iloc[drawn.index], column.iloc[drawn.index], strict=True)
        texts = [f"Loan {style.plain(loan)}: {_label(value)}" for loan, value in labels]
        rows.append(drawn.assign(text=texts))
        if not is_number and column.nunique() > 1:
            ends += _end_labels(column, points, row)
    for kind, group in pd.concat(rows).groupby("kind"):
        marker = {
            "Number": {"color": group["rank"].to_numpy(np.float32), "coloraxis": "coloraxis"},
            "Text": {"color": style.TEXT_VALUE},
            "Blank": {"color": style.NEUTRAL, "symbol": "x"},
        }[str(kind)]
        figure.add_trace(
            go.Scatter(
                x=group["x"].to_numpy(),
                y=group["y"].to_numpy(np.float32),
                text=group["text"].to_numpy(),
                name="Text, with its lowest and highest value" if kind == "Text" else kind,
                showlegend=kind != "Number",
                mode="markers",
                marker={"size": 6, **marker},
                hovertemplate="%{text}<br>%{x:+.2f} points<extra></extra>",
            )
        )
    figure.update_layout(annotations=ends)
    colours = _low_to_high("The loan's value", tickvals=[0, 1], ticktext=["Low", "High"])
    figure.update_xaxes(zeroline=True, zerolinecolor=style.NEUTRAL)
    return figure.update_layout(coloraxis=colours | {"cmin": 0, "cmax": 1})


def monthly_shares_chart(shares: pd.DataFrame, relative: bool = False) -> go.Figure:
    """Draw the largest of `shap.monthly_shares` as a heat map, with early drivers on top.

    `relative` colours each share by its distance from the column's own mean, or the largest
    columns would hide the timing.
    """
    shown = shares.iloc[:MAX_COLUMNS]
    shown = 100 * shown.loc[early_and_late(shown).index]
    figure = style.row_chart(style.MONTHS, shown.index)
    title = "Share (%) less the column's mean share" if relative else "Share of the month (%)"
    colours = shown.sub(shown.mean(axis=1), axis=0) if relative else shown
    scale: dict[str, Any] = {"colorscale": style.NONE_TO_MUCH, "zmin": 0, "zauto": False}
    scale["zmax"] = shown.max(axis=None)
    if relative:  # one odd month must not wash out the rest
        limit = max(float(colours.abs().stack().quantile(0.98)), 0.1)
        scale |= {"colorscale": style.BELOW_TO_ABOVE, "zmin": -limit, "zmax": limit}
    figure.update_xaxes(showgrid=False, tick0=0, dtick=-(-shown.shape[1] // 24))
    return figure.add_heatmap(
        x=shown.columns.tolist(),
        y=list(range(len(shown))),
        z=colours.to_numpy(),
        customdata=shown.to_numpy(),
        ygap=2,
        hoverongaps=False,
        colorbar={"title": {"text": title, "side": "right"}, "thickness": 12},
        hovertemplate="%{y}, month %{x}: %{customdata:.1f}% of the movement<extra></extra>",
        **scale,
    )


def dependence_chart(
    column: pd.Series,
    values: np.ndarray,
    partner: pd.Series | None,
    ids: pd.Series,
    month: int | None,
    cause: str,
) -> go.Figure:
    """Plot each loan's contribution (`values`) against its `column`, coloured by `partner`."""
    figure = style.blank_chart(style.plain(column.name), _points_title(cause, month), style.TALL)
    figure.update_yaxes(zeroline=True, zerolinecolor=style.NEUTRAL)
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, len(column))
    blank = column.isna().to_numpy() & is_numeric_dtype(column)
    if is_numeric_dtype(column):
        x = np.where(blank, jitter, column.to_numpy(float))
        _number_axis(figure, column)
    else:
        labels = _commonest(column, GRID_TEXTS)
        order = pd.Series(values).groupby(labels).mean().sort_values().index
        x = order.get_indexer(pd.Index(labels)) + jitter
        _text_axis(figure, list(order))
    shown = [column] if partner is None else [column, partner]
    lines = [[f"{style.plain(cells.name)}: {_label(cell)}" for cell in cells] for cells in shown]
    names = [f"Loan {style.plain(loan)}" for loan in ids]
    texts = np.array(["<br>".join(parts) for parts in zip(names, *lines, strict=True)])
    for name, members, colour in _colour_groups(figure, partner, len(column)):
        listed = name is None
        for axis, loans in (("x", members & ~blank), ("x2", members & blank)):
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


def partial_dependence_chart(
    dependence: PartialDependence,
    month: int,
    cause: str,
    centred: bool = False,
    row_name: str = "loan",
) -> go.Figure:
    """Draw the mean over all loans, and some loans' own curves. `centred` starts each at 0."""
    grid, curves = dependence.grid, 100 * dependence.individual(month, cause)
    title = _level_title(cause, month if dependence.cif.shape[3] > 1 else None)
    if centred:
        curves, title = curves - curves[:, :1], f"Change (points of {QUANTITY[cause]})"
    figure = style.blank_chart(style.plain(grid.name), title, style.TALL)
    blank = grid.isna().to_numpy() & is_numeric_dtype(grid)
    if is_numeric_dtype(grid):
        x = grid.fillna(0.0).to_numpy(float)
        _number_axis(figure, grid)
    else:
        x = np.arange(len(grid), dtype=float)
        _text_axis(figure, [format_feature(value) for value in grid])
    some = curves[np.unique(np.linspace(0, len(curves) - 1, _INDIVIDUAL_CURVES).astype(int))]
    faint, colour = style.translucent(style.NEUTRAL, 0.4), style.CAUSE_COLOURS[cause]
    for axis, part in (("x", ~blank), ("x2", blank)):
        if not part.any():
            continue
        common = {"xaxis": axis, "showlegend": axis == "x"}
        figure.add_scatter(  # one trace for all, parted by gaps, draws much faster
            x=np.tile(np.append(x[part], np.nan), len(some)),
            y=np.column_stack([some[:, part], np.full(len(some), np.nan)]).ravel(),
            name=f"{len(some)} single {row_name}s",
            legendgroup="single",
            mode="lines" if part.sum() > 1 else "markers",
            line={"color": faint, "width": 1},
            hoverinfo="skip",
            **common,
        )
        figure.add_scatter(
            x=x[part].tolist(),
            y=curves[:, part].mean(axis=0).tolist(),
            text=[_label(value) for value in grid[part]],
            name=f"Mean of {len(curves):,} {row_name}s",
            legendgroup="mean",
            mode="lines+markers" if is_numeric_dtype(grid) else "markers",
            line={"color": colour, "width": 3},
            marker={"size": 7 if is_numeric_dtype(grid) else 12},
            hovertemplate="%{text}: %{y:.2f}<extra></extra>",
            **common,
        )
    return figure


def waterfall_chart(
    steps: Waterfall, start: str, end: str, month: int | None, cause: str
) -> go.Figure:
    """Draw the steps from one probability to another as a waterfall, in percentage points.

    Parameters
    ----------
    steps : Waterfall
        As `Gap.steps` gives them. Each row of its `parts` becomes a bar.
    start, end : str
        The names of the marks before the first bar and after the last.
    month : int or None
        The month that the axis names, or None for a model of one period.
    cause : {"default", "prepayment"}
        The event that the axis names.

    Returns
    -------
    plotly.graph_objects.Figure

    Examples
    --------
    >>> steps = Waterfall.of(0.02, ["income"], ["900"], np.array([0.015]))
    >>> waterfall_chart(steps, "2010", "2011", 12, "default").data[0].text
    ('+1.50',)
    """
    parts = steps.parts
    moves = 100 * parts["contribution"].to_numpy(float)
    levels = 100 * steps.start + np.concatenate([[0.0], np.cumsum(moves)])
    labels = [
        f"{style.plain(column)}: {style.plain(value)}" if value else style.plain(column)
        for column, value in zip(parts["column"], parts["value"], strict=True)
    ]
    figure = style.row_chart(_level_title(cause, month), [start, *labels, end])
    ticks = [f"<b>{style.plain(start)}</b>", *labels, f"<b>{style.plain(end)}</b>"]
    room = 0.12 * (np.ptp(levels) or 1.0)
    figure.update_yaxes(ticktext=ticks)
    figure.update_xaxes(range=[levels.min() - room, levels.max() + room])
    figure.add_bar(
        x=moves.tolist(),
        base=levels[:-1].tolist(),
        y=list(range(1, len(moves) + 1)),
        orientation="h",
        marker_color=[style.RAISES if move > 0 else style.LOWERS for move in moves],
        text=[f"{move:+.2f}" for move in moves],
        textposition="outside",
        cliponaxis=False,
        hovertemplate="%{y}<br>%{text} points<extra></extra>",
    )
    figure.add_scatter(
        x=[x for level in levels for x in (level, level, None)],
        y=[y for row in range(len(levels)) for y in (row, row + 1, None)],
        mode="lines",
        line={"color": style.NEUTRAL, "width": 1},
        hoverinfo="skip",
    )
    figure.add_scatter(
        x=[levels[0], levels[-1]],
        y=[0, len(moves) + 1],
        mode="markers+text",
        marker={"color": style.NEUTRAL, "size": 12, "symbol": "diamond"},
        texttemplate="<b>%{x:.2f}%</b>",
        textposition="middle right",
        cliponaxis=False,
        hoverinfo="skip",
    )
    return figure.update_layout(showlegend=False)


def over_time_chart(table: pd.DataFrame, month: int, cause: str) -> go.Figure:
    """Stack the contributions of `shap.loan_over_time` by month, and shade `month`."""
    figure = style.monthly_chart(f"Contribution (points of {QUANTITY[cause]})", len(table))
    colours = [*style.SERIES[: table.shape[1] - 1], style.NEUTRAL]
    for (name, values), colour in zip(table.items(), colours, strict=True):
        figure.add_bar(
            x=table.index.tolist(),
            y=(100 * values).tolist(),
            name=style.plain(name),
            marker_color=colour,
            hovertemplate="%{y:+.2f}",
        )
    figure.add_scatter(
        x=table.index.tolist(),
        y=(100 * table.sum(axis=1)).tolist(),
        name="All together",
        mode="markers",
        marker={"color": "white", "line": {"color": "black", "width": 1.5}, "symbol": "diamond"},
        hovertemplate="%{y:+.2f}",
    )
    shade = style.translucent(style.NEUTRAL, 0.2)
    figure.add_vrect(month - 0.5, month + 0.5, fillcolor=shade, line_width=0, layer="below")
    return figure.update_layout(barmode="relative", height=style.TALL)


def forest_plot(table: pd.DataFrame, looks: Mapping[str, style.Look]) -> go.Figure:
    """Draw some of one cause's rows of `hazard_ratios`, with their intervals."""
    terms = table.drop_duplicates("term")
    row_of = {term: row for row, term in enumerate(terms["term"])}
    measures = table["measure"].unique()
    measure = measures[0] if len(measures) == 1 else "Ratio"
    figure = style.row_chart(f"{measure} (log scale; 1 is no effect)", terms["term"])
    models = list(table["model"].unique())
    for place, name in enumerate(models):
        rows, look = table[table["model"] == name].dropna(subset="ratio"), looks[name]
        figure.add_scatter(
            x=rows["ratio"],
            y=rows["term"].map(row_of) + 0.7 * ((place + 0.5) / len(models) - 0.5),
            name=style.plain(look.label),
            mode="markers",
            marker={"color": look.colour, "symbol": look.marker, "size": 8},
            error_x=style.whiskers(rows["ratio"], rows["low"], rows["high"], look.colour)
            | {"width": 0},
            text=[_ratio_tooltip(row) for row in rows.itertuples()],
            hovertemplate="%{text}",
        )
    figure.add_vline(x=1, line={"color": style.NEUTRAL, "width": 1.5})
    ends = table[["ratio", "low", "high"]].to_numpy(float).clip(min=1e-300)
    near_one = np.nanmax(np.abs(np.log(ends)), initial=0) < np.log(4)
    ticks = _FINE_RATIO_TICKS if near_one else _RATIO_TICKS
    figure.update_xaxes(type="log", tickvals=ticks, ticktext=[f"{tick:g}" for tick in ticks])
    if np.nanmax(np.abs(np.log10(ends)), initial=0) > _MAX_DECADES:
        figure.update_xaxes(range=[-_MAX_DECADES, _MAX_DECADES])
    names, contrasts = terms["term"].map(style.plain), terms["contrast"].map(style.plain)
    figure.update_yaxes(ticktext=list(names + ", <i>" + contrasts + "</i>"))
    height = 150 + len(terms) * max(26, 11 * len(models))
    return figure.update_layout(showlegend=True, height=height)


def forest_importance_chart(table: pd.DataFrame, cause: str) -> go.Figure:
    """Plot the two measures of `ForestImportance.table`. What matters is at the top left."""
    figure = style.blank_chart(
        "Minimal depth (splits from the root)",
        "Rise in integrated Brier score when shuffled",
        style.TALL,
    )
    names = [style.plain(name) for name in table["column"]]
    points = table[["minimal_depth", "brier_rise"]].to_numpy()
    figure.add_scatter(
        x=points[:, 0],
        y=points[:, 1],
        mode="markers+text",
        marker={"color": style.CAUSE_COLOURS[cause], "size": 9, "opacity": 0.85},
        text=[name if fits else "" for name, fits in zip(names, _has_room(points), strict=True)],
        textposition="middle right",
        cliponaxis=False,
        hovertext=names,
        hovertemplate="%{hovertext}<br>Depth %{x:.2f}, rise %{y:.6f}<extra></extra>",
    )
    figure.add_hline(y=0, line=style.GUIDE)
    return figure.update_yaxes(tickformat="~g", exponentformat="none")


def _end_labels(column: pd.Series, points: np.ndarray, row: int) -> list[dict[str, Any]]:
    """Name the values at both ends of a row of text, which has no low and high to colour."""
    known = pd.Series(points)[column.notna().to_numpy()]
    ends = ((known.idxmin(), points.min(), "right", -3), (known.idxmax(), points.max(), "left", 3))
    common = {"y": row, "showarrow": False, "font": {"size": 10, "color": style.TEXT_VALUE}}
    return [
        {"text": style.plain(column.iloc[int(loan)]), "x": x, "xanchor": side, "xshift": shift}
        | common
        for loan, x, side, shift in ends
    ]


def _scaled_ranks(column: pd.Series) -> np.ndarray:
    """Rank from 0 to 1, so that one extreme value does not leave all others the same colour."""
    ranks = column.rank()
    return ((ranks - ranks.min()) / (ranks.max() - ranks.min())).fillna(0.5).to_numpy()


def _swarm_offsets(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Spread the dots that share a bin out to both sides.

    A crowded row's bins are thinned in proportion, at random, and a dot that is left out has NaN
    for its offset. Both extremes stay.
    """
    bins = np.digitize(points, edges)
    turn = np.random.default_rng(0).random(len(points))
    turn[[points.argmin(), points.argmax()]] = -1
    place = pd.Series(turn).groupby(bins).rank(method="first").to_numpy() - 1
    counts = np.bincount(bins)
    kept = place < counts[bins] * _SWARM_DEPTH / counts.max()
    offsets = (place + 1) // 2 * np.where(place % 2, 1, -1)
    return np.where(kept, _SWARM_WIDTH * offsets / (_SWARM_DEPTH // 2), np.nan)


def _colour_groups(
    figure: go.Figure, partner: pd.Series | None, loans: int
) -> list[tuple[str | None, np.ndarray, str | None]]:
    """List (name in the legend, loans, colour). Without a colour, loans take the colour axis."""
    if partner is None:
        return [(None, np.ones(loans, bool), style.ACCENT)]
    figure.update_layout(legend_title=style.plain(partner.name))
    if is_numeric_dtype(partner):
        low, high = partner.quantile([0.05, 0.95])
        ends = {"cmin": low, "cmax": high} if low < high else {}
        figure.update_layout(coloraxis=_low_to_high(style.plain(partner.name)) | ends)
        blank = partner.isna().to_numpy()
        return [(None, ~blank, None), (BLANK, blank, style.NEUTRAL)]
    labels = _commonest(partner, len(style.SERIES))
    names = sorted(set(labels) - {BLANK, OTHERS})
    colours = dict(zip(names, style.SERIES, strict=False))
    return [(n, labels == n, colours.get(n, style.NEUTRAL)) for n in [*names, OTHERS, BLANK]]


def _number_axis(figure: go.Figure, column: pd.Series) -> None:
    """Set up the x axis. Blanks get a strip of their own, so that none is read as a number."""
    low, usual, high = column.min(), column.quantile(0.95), column.max()
    if low > 0 and high - low > _OUTLIER_DISTANCE * (usual - low) > 0:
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
    """Return the column as text, with all but its commonest values pooled."""
    texts = column.astype(str)
    kept = texts[column.notna()].value_counts().index[:most]
    return np.where(column.isna(), BLANK, np.where(texts.isin(kept), texts, OTHERS))


def _ratio_tooltip(row: pd.Series) -> str:
    ratio = _RATIO.interval(row.ratio, row.low, row.high)
    remark = " (few events)" if row.few_events else ""
    return f"{style.plain(row.term)}, {style.plain(row.contrast)}: {ratio}{remark}"


def _has_room(points: np.ndarray) -> np.ndarray:
    """Flag those of the first points that can be named without writing over an earlier name."""
    named = np.zeros(len(points), bool)
    for index, point in enumerate(points[:_MAX_LABELS]):
        room = np.ptp(points, axis=0) * [_LABEL_WIDTH, _LABEL_HEIGHT]
        named[index] = not (np.abs(points[named] - point) <= room).all(axis=1).any()
    return named


def _label(value: Any) -> str:
    return style.plain(format_feature(value))


def _points_title(cause: str, month: int | None, what: str = "Contribution") -> str:
    return f"{what}{f' at month {month}' if month else ''} (points of {QUANTITY[cause]})"


def _level_title(cause: str, month: int | None) -> str:
    return f"{'PD' if cause == 'default' else 'Prepaid'}{f' by month {month}' if month else ''} (%)"


def _low_to_high(title: str, **bar: Any) -> dict[str, Any]:
    """Return a colour axis for a column's own values."""
    heading = {"text": title, "side": "right"}
    return {"colorscale": style.LOW_TO_HIGH, "colorbar": {"title": heading, "thickness": 12, **bar}}
