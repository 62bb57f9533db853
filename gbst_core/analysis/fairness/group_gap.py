"""Which features make up the gap in predicted PD between two groups of held-out loans."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.gap import Gap, explain_gap
from gbst_core.analysis.fairness.attributes import NOT_GIVEN
from gbst_core.analysis.fairness.groups import is_small
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import ProgressCallback, ignore_progress

if TYPE_CHECKING:
    from gbst_core.comparison.split import Split
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_MAX_NAMED = 3


def furthest_apart(groups: pd.Categorical, risk: np.ndarray) -> tuple[str, str] | None:
    """Return the groups of lowest and highest mean risk, or None if there is only one.

    Large groups with a name are preferred, as long as there are two of them.
    """
    means = pd.Series(risk).groupby(groups, observed=True).agg(["mean", "size"])
    large = means[~is_small(means["size"].to_numpy())]
    for table in (large[large.index != NOT_GIVEN], large, means):
        if len(table) > 1:
            order = table["mean"].sort_values(kind="stable").index
            return str(order[0]), str(order[-1])
    return None


def explain_group_gap(
    model: LifetimeModel,
    book: Portfolio,
    split: Split,
    groups: pd.Categorical,
    pair: tuple[str, str],
    size: int = 1000,
    progress: ProgressCallback = ignore_progress,
) -> Gap:
    """Share the gap in mean PD between a `pair` of groups among the model's columns.

    `groups` covers the whole portfolio. At most `size` held-out loans of each are explained.
    """
    first, second = (split.test[groups[split.test] == name] for name in pair)
    for name, rows in zip(pair, (first, second), strict=True):
        if not len(rows):
            raise InputError(f"No held-out loan is in the group '{name}'. Choose another.")
    return explain_gap(model, book, first, second, size, split.train, progress)


def describe_gap(
    gap: Gap,
    pair: tuple[str, str],
    attribute_columns: Collection[str],
    proxies: Collection[str] = (),
) -> str:
    """Say how wide the gap is at the horizon, and how much the attribute and its proxies add."""
    steps = gap.steps(gap.first.cif.shape[1])
    parts = 100 * steps.parts.set_index("column")["contribution"]
    parts = parts[parts.index.isin(gap.first.columns)]
    lines = [
        f"Mean predicted PD is {steps.start:.2%} for '{pair[0]}' and {steps.end:.2%} for "
        f"'{pair[1]}', a gap of {100 * (steps.end - steps.start):+.2f} points."
    ]
    largest = [f"'{name}' ({size:+.2f})" for name, size in parts[:_MAX_NAMED].items() if size]
    if largest:
        lines.append(f"The largest parts: {format_list(largest)}.")
    if (seen := parts.index.isin(attribute_columns)).any():
        lines.append(f"The attribute itself makes up {parts[seen].sum():+.2f} points.")
    else:
        lines.append("The model does not see the attribute.")
    if (standing_in := parts.index.isin(proxies)).any():
        lines.append(f"Its proxies make up {parts[standing_in].sum():+.2f} points.")
    return " ".join(lines)
