"""Charts of what drives a model over a sample of loans. They show points: 100 times PD."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from gbst_core.analysis.explanation.importance import early_and_late
from gbst_core.analysis.explanation.values import in_words, is_number
from gbst_core.report import explanation_style as looks
from gbst_core.report import style

MOST_COLUMNS = 15
QUANTITY = {"default": "PD", "prepayment": "prepayment"}
_SWARM_BINS, _SWARM_WIDTH = 80, 0.4
# More dots than this in a row's fullest bin only hide each other, and take seconds to draw.
_SWARM_DEPTH = 13


def points_title(cause: str, month: int | None, what: str = "Contribution") -> str:
    """Here and in the charts, the month is None for a model of one period."""
    return f"{what}{f' at month {month}' if month else ''} (points of {QUANTITY[cause]})"


def level_title(cause: str, month: int | None) -> str:
    return f"{'PD' if cause == 'default' else 'Prepaid'}{f' by month {month}' if month else ''} (%)"


def low_to_high(title: str, **bar: Any) -> dict[str, Any]:
    """A colour axis for a column's own values."""
    heading = {"text": title, "side": "right"}
    return {"colorscale": looks.LOW_TO_HIGH, "colorbar": {"title": heading, "thickness": 12, **bar}}


def importance_chart(
    sizes: pd.Series, month: int | None, cause: str, most: int = MOST_COLUMNS
) -> go.Figure:
    """`sizes` is `importance`."""
    points = 100 * sizes.iloc[:most]
    figure = style.row_chart(points_title(cause, month, "Mean size"), points.index)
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
    """A row for each column of `features` and of `values`, and a dot for each loan, but for
    those that a crowd would hide."""
    figure = style.row_chart(points_title(cause, month), features.columns)
    edges = np.histogram_bin_edges(100 * values, _SWARM_BINS)
    rows, ends = [], []
    for at, (_, column) in enumerate(features.items()):
        points, number = 100 * values[:, at], is_number(column)
        dots = {
            "x": points,
            "y": at + _swarm(points, edges),
            "kind": np.where(column.isna(), "Blank", "Number" if number else "Text"),
            "rank": _rank(column) if number else 0.0,
        }
        seen = pd.DataFrame(dots).dropna(subset="y")
        labels = zip(ids.iloc[seen.index], column.iloc[seen.index], strict=True)
        texts = [f"Loan {style.plain(n)}: {style.plain(in_words(value))}" for n, value in labels]
        rows.append(seen.assign(text=texts))
        if not number and column.nunique() > 1:
            ends += _ends(column, points, at)
    for kind, group in pd.concat(rows).groupby("kind"):
        marker = {
            "Number": {"color": group["rank"].to_numpy(np.float32), "coloraxis": "coloraxis"},
            "Text": {"color": looks.TEXT_VALUE},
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
    colours = low_to_high("The loan's value", tickvals=[0, 1], ticktext=["Low", "High"])
    figure.update_xaxes(zeroline=True, zerolinecolor=style.NEUTRAL)
    return figure.update_layout(coloraxis=colours | {"cmin": 0, "cmax": 1})


def _ends(column: pd.Series, points: np.ndarray, row: int) -> list[dict[str, Any]]:
    """Text has no low and high to colour, so the values at both ends of its row are named."""
    known = pd.Series(points)[column.notna().to_numpy()]
    ends = ((known.idxmin(), points.min(), "right", -3), (known.idxmax(), points.max(), "left", 3))
    common = {"y": row, "showarrow": False, "font": {"size": 10, "color": looks.TEXT_VALUE}}
    return [
        {"text": style.plain(column.iloc[int(at)]), "x": x, "xanchor": side, "xshift": shift}
        | common
        for at, x, side, shift in ends
    ]


def _rank(column: pd.Series) -> np.ndarray:
    """From 0 to 1, so that one extreme value does not leave all others the same colour."""
    ranks = column.rank()
    return ((ranks - ranks.min()) / (ranks.max() - ranks.min())).fillna(0.5).to_numpy()


def _swarm(points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Dots that share a bin spread out to both sides. A crowded row's bins are thinned in
    proportion, at random, and a dot that is left out has no offset. Both extremes stay."""
    bins = np.digitize(points, edges)
    turn = np.random.default_rng(0).random(len(points))
    turn[[points.argmin(), points.argmax()]] = -1
    place = pd.Series(turn).groupby(bins).rank(method="first").to_numpy() - 1
    counts = np.bincount(bins)
    kept = place < counts[bins] * _SWARM_DEPTH / counts.max()
    offsets = (place + 1) // 2 * np.where(place % 2, 1, -1)
    return np.where(kept, _SWARM_WIDTH * offsets / (_SWARM_DEPTH // 2), np.nan)


def monthly_chart(
    shares: pd.DataFrame, relative: bool = False, most: int = MOST_COLUMNS
) -> go.Figure:
    """The largest of `monthly_shares`, early drivers on top. `relative` colours each share by its
    distance from the column's own mean, or the largest columns would hide the timing."""
    shown = shares.iloc[:most]
    shown = 100 * shown.loc[early_and_late(shown).index]
    figure = style.row_chart(style.MONTHS, shown.index)
    title = "Share (%) less the column's mean share" if relative else "Share of the month (%)"
    colours = shown.sub(shown.mean(axis=1), axis=0) if relative else shown
    scale: dict[str, Any] = {"colorscale": looks.NONE_TO_MUCH, "zmin": 0, "zauto": False}
    scale["zmax"] = shown.max(axis=None)
    if relative:  # one odd month must not wash out the rest
        limit = max(float(colours.abs().stack().quantile(0.98)), 0.1)
        scale |= {"colorscale": looks.BELOW_TO_ABOVE, "zmin": -limit, "zmax": limit}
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
