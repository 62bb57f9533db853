"""What a protocol has found so far, as figures per fold and the notes that belong to them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gbst_core.analysis.measures import MEASURES, Figure, columns_of
from gbst_core.analysis.plan import Plan
from gbst_core.analysis.protocols.folds import Fold
from gbst_core.analysis.protocols.protocol import BOTH, PAPER, WITH_CUT_OFF, Protocol
from gbst_core.analysis.results import ModelResult
from gbst_core.outcomes import CAUSES

_NAMED_FOLDS = 3


@dataclass(frozen=True, eq=False)
class FoldResult:
    """One model on the fold of that number, and the settings that it was trained with."""

    fold: int
    result: ModelResult
    settings: Mapping[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return {"fold": self.fold, "settings": dict(self.settings), "result": self.result.to_dict()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "FoldResult":
        return cls(stored["fold"], ModelResult.from_dict(stored["result"]), stored["settings"])


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`folds` is complete from the start; `results` grows, fold by fold.

    `pairs` has each finished hold-out's `significance.all_pairs`, by its label and the cause.
    """

    plan: Plan
    protocol: Protocol
    folds: list[Fold]
    results: list[FoldResult]
    pairs: Mapping[str, Mapping[str, pd.DataFrame]] = field(default_factory=dict)

    @property
    def usable(self) -> list[Fold]:
        return [fold for fold in self.folds if not fold.error]

    @property
    def complete(self) -> bool:
        return len(self.results) == len(self.usable) * len(self.plan.models)

    @property
    def labels(self) -> dict[str, str]:
        """Of the models that have a result, in the plan's order."""
        known = {found.result.name: found.result.label for found in self.results}
        return {name: known[name] for name in self.plan.models if name in known}

    @property
    def causes(self) -> list[str]:
        return [c for c in CAUSES if any(c in found.result.scores for found in self.results)]

    @property
    def overlap(self) -> float:
        """Test loans per distinct training loan: what Nadeau and Bengio's correction needs."""
        tested = sum(fold.test_loans for fold in self.usable)
        return tested / sum(fold.training_loans for fold in self.usable)

    def featured_model(self) -> str:
        """The champion if none is chosen: GBST where it was scored, and else the best ranked."""
        means = self.per_fold().groupby("model")["c_index"].mean().dropna()
        return "gbst" if "gbst" in means or means.empty else str(means.idxmax())

    def per_fold(self, cause: str = "default") -> pd.DataFrame:
        """A row for each result. Its `MEASURES` are NaN where it failed or lacks the cause."""
        rows = []
        for found in self.results:
            fold, result = self.folds[found.fold - 1], found.result
            scores = result.scores.get(cause)
            figures: dict[str, float] = {}
            for name in MEASURES:
                figure = scores.figure(name) if scores else Figure()
                figures.update(zip(columns_of(name), figure, strict=True))
            rows.append(
                {
                    "fold": fold.number,
                    "fold_label": fold.label,
                    "model": result.name,
                    "label": result.label,
                    "training_loans": fold.training_loans,
                    "test_loans": fold.test_loans,
                    **figures,
                    "settings": " ".join(f"{k}={v}" for k, v in found.settings.items()),
                    "notes": " ".join(result.notes),
                    "error": result.error or "",
                }
            )
        return pd.DataFrame(rows)

    def model_notes(self, name: str) -> list[str]:
        mine = (found for found in self.results if found.result.name == name)
        return self._gather((f.fold, note) for f in mine for note in f.result.notes)

    def notes(self) -> list[str]:
        """What belongs beside every table: the folds' weaknesses and the models' notes."""
        lines = self._gather((fold.number, note) for fold in self.folds for note in fold.notes)
        if self.protocol.kind == PAPER:
            lines.append(
                "As in the paper, models also train on later loans than they are tested on."
            )
        if self.plan.backtest and self.protocol.kind not in WITH_CUT_OFF:
            lines.append("This protocol has no cut-off date, so it is no backtest.")
        elif self.plan.backtest and self.protocol.kind == BOTH:
            lines.append("Only the out-of-time side is a backtest.")
        for name, label in self.labels.items():
            lines += [f"{label}: {note}" for note in self.model_notes(name)]
        return lines

    def failures(self) -> list[str]:
        skipped = self._gather((fold.number, fold.error) for fold in self.folds if fold.error)
        lines = [f"Not scored. {line}" for line in skipped]
        for name, label in self.labels.items():
            mine = (found for found in self.results if found.result.name == name)
            errors = self._gather((f.fold, f.result.error) for f in mine if f.result.error)
            lines += [f"{label} failed. {error}" for error in errors]
        return lines

    def _gather(self, remarks: Iterable[tuple[int, str]]) -> list[str]:
        """Say once what several folds say, be it with other numbers, and say which folds."""
        alike: dict[str, list[tuple[str, str]]] = {}
        for number, text in remarks:
            shape = re.sub(r"\d[\d,.]*", "0", text)
            alike.setdefault(shape, []).append((self.folds[number - 1].label, text))
        lines = []
        for group in alike.values():
            places, texts = zip(*group, strict=True)
            if len(set(texts)) > 1:
                where = f" ({places[0]}; likewise in {len(places) - 1} more)"
            elif len(places) == len(self.folds):
                where = ""
            elif len(places) <= _NAMED_FOLDS:
                where = f" ({'; '.join(places)})"
            else:
                where = f" (in {len(places)} of {len(self.folds)} {self.protocol.unit}s)"
            lines.append(texts[0] + where)
        return lines
