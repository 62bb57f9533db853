"""One row for each feature: what it holds, what is missing or suspect, and how strong it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.sentinels import is_sentinel_text, sentinel_numbers
from gbst_core.analysis.strength import Yardstick
from gbst_core.errors import InputError
from gbst_core.outcomes import as_outcomes
from gbst_core.portfolio import Portfolio

COLUMNS = ["column", "type", "missing", "distinct", "lowest", "highest", "commonest", "sentinels"]
_MOST_TEXTS_SEARCHED = 1000  # of the commonest; a code for "not known" is never among the rarest


@dataclass(frozen=True, eq=False)
class DataQuality:
    table: pd.DataFrame
    """`COLUMNS` in file order, then `gini` and `strength` where they can be measured."""
    notes: list[str]


def data_quality(book: Portfolio) -> DataQuality:
    rows = [{"column": name, **_describe(values)} for name, values in book.features.items()]
    table = pd.DataFrame(rows, columns=COLUMNS)
    if book.outcomes is None:
        return DataQuality(table, ["Strength is not measured: the file has no outcomes."])
    try:
        yardstick = Yardstick.of(as_outcomes(book.outcomes))
    except InputError as error:
        return DataQuality(table, [str(error)])
    try:
        measured = [yardstick.gini(values) for _, values in book.features.items()]
    except InputError:
        reason = "Strength is not measured: too few loans are known to have outlasted a default."
        return DataQuality(table, [reason])
    table = table.join(pd.DataFrame(measured, columns=["gini", "strength"]))
    within = "" if book.mapping.shape == "flag" else f" within {yardstick.horizon} months"
    notes = [
        f"Gini is how well the column alone ranks loans by default{within}, from 0 (no better "
        "than chance) to 1. It is measured on loans it was not fitted to, so many values give "
        "a column no advantage."
    ]
    if len(yardstick.rows) < len(book):
        notes.append(
            f"Gini and strength use a random sample of {len(yardstick.rows):,} of the "
            f"{len(book):,} loans. Everything else uses them all."
        )
    return DataQuality(table, notes)


def _describe(column: pd.Series) -> dict[str, Any]:
    facts: dict[str, Any]
    if pd.api.types.is_float_dtype(column):
        numbers = column.to_numpy(dtype=float)
        values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
        suspects = np.flatnonzero(sentinel_numbers(values, counts))
        facts = {"type": "Number" if (values != np.floor(values)).any() else "Whole number"}
        if len(values):
            facts |= {"lowest": values[0], "highest": values[-1]}
    else:
        tally = column.value_counts()
        values, counts = tally.index[tally > 0].to_numpy(), tally[tally > 0].to_numpy()
        texts = values[:_MOST_TEXTS_SEARCHED]
        suspects = np.flatnonzero([is_sentinel_text(str(text)) for text in texts])
        facts = {"type": "Text"}

    def with_share(at: Any) -> str:
        value, share = values[at], counts[at] / len(column)
        shown = _digits(value) if isinstance(value, float) else value
        if counts[at] < len(column) and not 0.001 <= share <= 0.999:
            return f"{shown} ({'under 0.1%' if share < 0.5 else 'over 99.9%'})"
        return f"{shown} ({share:.1%})"

    return facts | {
        "missing": 1 - counts.sum() / len(column),
        "distinct": len(values),
        "commonest": with_share(counts.argmax()) if len(values) else None,
        "sentinels": ", ".join(map(with_share, suspects)) or None,
    }


def _digits(value: float) -> str:
    """Six significant ones, but an amount keeps its cents."""
    return f"{round(value, 2):.12g}" if abs(value) >= 1000 else f"{value:.6g}"
