"""What each step of an ablation measured, in its stored form and as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gbst_core.analysis.fairness.disparity import MEASURES
from gbst_core.analysis.fairness.steps import Step

ACCURACY = {"c_index": "C-index", "auc": "AUC", "ks": "KS", "integrated_brier": "Integrated Brier"}
DISPARITY = MEASURES
FIGURE = ("value", "low", "high", "change", "change_low", "change_high")

Figures = dict[str, dict[str, float | None]]


@dataclass(frozen=True)
class StepResult:
    """One step on the held-out loans, in strict JSON. With an `error` it has no figures.

    `accuracy` has, by measure, the keys of `FIGURE` and `p_value`: 95% intervals, and changes from
    the full model. `disparity` has the keys of `FIGURE` by attribute and measure. `approvals`
    counts, for each attribute's groups, the `loans`, those `approved`, and those `gained` and
    `lost` next to the full model.
    """

    step: Step
    accuracy: Figures = field(default_factory=dict)
    by_month: list[dict[str, Any]] = field(default_factory=list)
    disparity: dict[str, Figures] = field(default_factory=dict)
    approvals: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: str | None = None

    def to_dict(self) -> dict[str, Any]:
        values = {name: self.accuracy.get(name, {}).get("value") for name in ACCURACY}
        return self.step.to_dict() | values | {name: getattr(self, name) for name in _STORED}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "StepResult":
        return cls(Step.from_dict(stored), **{name: stored[name] for name in _STORED})


_STORED = ("accuracy", "by_month", "disparity", "approvals", "notes", "error")


def accuracy_table(results: Sequence[StepResult]) -> pd.DataFrame:
    """A row for each step and measure. Columns: step, measure, and those of `FIGURE`."""
    rows = [
        {"step": result.step.label, "measure": name, **figure}
        for result in results
        for name, figure in result.accuracy.items()
    ]
    return _table(rows, ["step", "measure"])


def disparity_table(results: Sequence[StepResult]) -> pd.DataFrame:
    """Like `accuracy_table`, with the column attribute too."""
    rows = [
        {"step": result.step.label, "attribute": kind, "measure": name, **figure}
        for result in results
        for kind, figures in result.disparity.items()
        for name, figure in figures.items()
    ]
    return _table(rows, ["step", "attribute", "measure"])


def monthly_table(results: Sequence[StepResult]) -> pd.DataFrame:
    """Columns: step, month, auc, ks and brier."""
    rows = [{"step": each.step.label, **month} for each in results for month in each.by_month]
    figures = ["auc", "ks", "brier"]
    table = pd.DataFrame(rows, columns=["step", "month", *figures])
    return table.astype(dict.fromkeys(figures, float))


def in_words(table: pd.DataFrame, changes: bool = False) -> pd.DataFrame:
    """Steps by measures, from one of the tables above: "0.702 (0.690 to 0.714)"."""
    columns = list(FIGURE[3:] if changes else FIGURE[:3])
    cells: dict[str, dict[str, str]] = {}
    for row in table.to_dict("records"):
        if changes and row["step"] == Step().label:
            continue
        digits = 4 if row["measure"] in ACCURACY else 3
        digits += changes and row["measure"] == "integrated_brier"
        form = f"{'+' if changes else ''}z.{digits}f"
        value, low, high = (row[column] for column in columns)
        text = "–" if pd.isna(value) else f"{value:{form}}"
        if pd.notna(low) and pd.notna(high):
            text += f" ({low:{form}} to {high:{form}})"
        cells.setdefault(row["step"], {})[(ACCURACY | DISPARITY)[row["measure"]]] = text
    return pd.DataFrame([{"Step": step, **row} for step, row in cells.items()]).fillna("–")


def _table(rows: list[dict[str, Any]], keys: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=[*keys, *FIGURE]).astype(dict.fromkeys(FIGURE, float))
