"""Which features make up the gap in predicted PD between two groups of held-out loans."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.explanation.gap import Gap, explain_gap
from gbst_core.analysis.fairness.approvals import is_small
from gbst_core.analysis.fairness.labels import NOT_GIVEN
from gbst_core.errors import InputError
from gbst_core.progress import ProgressCallback, ignore_progress
from gbst_core.words import listed

if TYPE_CHECKING:
    from gbst_core.analysis.split import Split
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_NAMED = 3


def furthest_apart(groups: pd.Categorical, risk: np.ndarray) -> tuple[str, str] | None:
    """The groups of lowest and highest mean risk: among the large and named, given two such."""
    means = pd.Series(risk).groupby(groups, observed=True).agg(["mean", "size"])
    large = means[~is_small(means["size"].to_numpy())]
    for table in (large[large.index != NOT_GIVEN], large, means):
        if len(table) > 1:
            order = table["mean"].sort_values(kind="stable").index
            return str(order[0]), str(order[-1])
    return None


def group_gap(
    model: LifetimeModel,
    book: Portfolio,
    split: Split,
    groups: pd.Categorical,
    pair: tuple[str, str],
    size: int = 1000,
    progress: ProgressCallback = ignore_progress,
) -> Gap:
    """`groups` covers the whole portfolio. At most `size` loans of each are explained."""
    first, second = (split.test[groups[split.test] == name] for name in pair)
    for name, rows in zip(pair, (first, second), strict=True):
        if not len(rows):
            raise InputError(f"No held-out loan is in the group '{name}'. Choose another.")
    return explain_gap(model, book, first, second, size, split.train, progress)


def gap_finding(
    gap: Gap, pair: tuple[str, str], own: Collection[str], proxies: Collection[str] = ()
) -> str:
    """At the horizon. `own` are the attribute's columns, and `proxies` those that stand in."""
    steps = gap.steps(gap.first.cif.shape[1])
    parts = 100 * steps.parts.set_index("column")["contribution"]
    parts = parts[parts.index.isin(gap.first.columns)]
    lines = [
        f"Mean predicted PD is {steps.start:.2%} for '{pair[0]}' and {steps.end:.2%} for "
        f"'{pair[1]}', a gap of {100 * (steps.end - steps.start):+.2f} points."
    ]
    largest = [f"'{name}' ({size:+.2f})" for name, size in parts[:_NAMED].items() if size]
    if largest:
        lines.append(f"The largest parts: {listed(largest)}.")
    if (seen := parts.index.isin(own)).any():
        lines.append(f"The attribute itself makes up {parts[seen].sum():+.2f} points.")
    else:
        lines.append("The model does not see the attribute.")
    if (standing_in := parts.index.isin(proxies)).any():
        lines.append(f"Its proxies make up {parts[standing_in].sum():+.2f} points.")
    return " ".join(lines)
