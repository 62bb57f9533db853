"""What one model achieved on the held-out loans, and its stored form."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.plan import FORMAT_VERSION, check_version
from gbst_core.outcomes import CAUSES


@dataclass(frozen=True, eq=False)
class Scores:
    """One cause's figures: Harrell's C-index with its 95% interval, and `metrics.by_month`."""

    c_index: float
    c_index_low: float
    c_index_high: float
    integrated_brier: float
    by_month: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "by_month": to_records(self.by_month.reset_index())}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Scores":
        table = pd.DataFrame(stored["by_month"]).set_index("month")
        blank = [name for name in table if table[name].isna().all()]
        return cls(**{**stored, "by_month": table.astype(dict.fromkeys(blank, float))})


@dataclass(frozen=True, eq=False)
class ModelResult:
    """A trained and scored model, or in `error` the reason why there is none.

    `scores` has "default" and, where it was modelled and seen, "prepayment". `cif` is
    (held-out loans, causes, horizon), in the order of `Split.test`. `to_dict` leaves out `cif`
    and `model`, which are stored in their own formats.
    """

    name: str
    label: str
    seconds: float | None = None
    notes: tuple[str, ...] = ()
    error: str | None = None
    scores: Mapping[str, Scores] = field(default_factory=dict)
    cif: np.ndarray | None = None
    model: Any = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "name": self.name,
            "label": self.label,
            "seconds": self.seconds,
            "notes": list(self.notes),
            "error": self.error,
            "scores": {cause: scores.to_dict() for cause, scores in self.scores.items()},
        }

    @classmethod
    def from_dict(
        cls, stored: Mapping[str, Any], cif: np.ndarray | None = None, model: Any = None
    ) -> "ModelResult":
        check_version(stored)
        return cls(
            stored["name"],
            stored["label"],
            stored["seconds"],
            tuple(stored["notes"]),
            stored["error"],
            {cause: Scores.from_dict(scores) for cause, scores in stored["scores"].items()},
            cif,
            model,
        )


def score(y: Any, cif: np.ndarray) -> dict[str, Scores]:
    """Score predicted CIFs (loans, causes, horizon) for each cause that they and `y` both have."""
    scores = {}
    for at, cause in enumerate(CAUSES[: cif.shape[1]]):
        curves = cif[:, at]
        months = metrics.by_month(y, curves, cause)
        if cause != "default" and months["auc"].isna().all():
            continue
        c_index = metrics.concordance_interval(y, curves[:, -1], curves.shape[1], cause=cause)
        brier = metrics.integrated_brier(y, curves, cause)
        scores[cause] = Scores(c_index.value, c_index.low, c_index.high, brier, months)
    return scores


def to_records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Rows for strict JSON, which has no NaN."""
    return table.astype(object).where(table.notna(), None).to_dict("records")
