"""The grid's results so far, as tables and in words.

The measures of a yes-or-no classifier, with default as the positive class.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.grid.design import BALANCERS, LEARNERS, SPLITS, Cell, GridPlan
from gbst_core.comparison.plan import FORMAT_VERSION
from gbst_core.metrics.estimate import holm
from gbst_core.utils.formatting import format_count

SETUP = ["split", "balancer", "learner"]
_LOW_RECALL = 0.2
_CHANCE = (
    "Intervals and tests allow for the luck of which loans were held out, not for that of "
    "training. A single tree, above all, can move with the seed alone."
)

GRID_MEASURES = {
    "auc": "AUC",
    "recall": "Recall",
    "precision": "Precision",
    "specificity": "Specificity",
    "f1": "F1",
    "geometric_mean": "Geometric mean",
    "iba": "Index of balanced accuracy",
}
THRESHOLD, IBA_ALPHA, ROC_POINTS = 0.5, 0.1, 200


@dataclass(frozen=True)
class CellResult:
    """`auc_change` is the paired `Difference` from the same setup with nothing dropped."""

    split: str
    balancer: str
    learner: str
    step: int
    measures: dict[str, float | None] = field(default_factory=dict)
    auc_interval: list[float] | None = None
    auc_change: dict[str, float] | None = None
    roc: list[list[float]] | None = None
    settings: list[dict[str, Any]] = field(default_factory=list)  # one for each window
    sample: int | None = None  # training loans, where they are a sample
    error: str | None = None

    @property
    def cell(self) -> Cell:
        return Cell(self.split, self.balancer, self.learner, self.step)


@dataclass(frozen=True)
class Grid:
    """`plan` has only the splits that the portfolio allows; `notes` say why others are gone."""

    plan: GridPlan
    counts: dict[str, int]
    notes: list[str]
    results: list[CellResult] = field(default_factory=list)

    def table(self) -> pd.DataFrame:
        """A row for each configuration. `p_value` is Holm-adjusted over all changes so far."""
        rows = []
        for result in self.results:
            change, interval = result.auc_change or {}, result.auc_interval or (None, None)
            settings = (f"{k}={v}" for each in result.settings for k, v in each.items())
            rows.append(
                [
                    SPLITS[result.split],
                    BALANCERS[result.balancer],
                    LEARNERS[result.learner],
                    self.plan.steps[result.step].label,
                    *map(result.measures.get, GRID_MEASURES),
                    *interval,
                    *map(change.get, ("value", "low", "high", "p_value")),
                    result.sample,
                    ", ".join(dict.fromkeys(settings)),
                    result.error,
                ]
            )
        intervals = ["auc_low", "auc_high", "auc_change", "change_low", "change_high"]
        numbers = [*GRID_MEASURES, *intervals, "p_value", "training_sample"]
        table = pd.DataFrame(rows, columns=[*SETUP, "step", *numbers, "settings", "error"])
        table = table.astype(dict.fromkeys(numbers, float))
        return table.assign(p_value=holm(table["p_value"]))

    def changes(self, measure: str = "auc") -> pd.DataFrame:
        """The table with each row's `change` in the measure from its setup's first step."""
        table = self.table()
        full = table[measure].where(table["step"] == self.plan.steps[0].label)
        first = full.groupby([table[name] for name in SETUP]).transform("first")
        return table.assign(change=table[measure] - first)

    def summary(self) -> list[str]:
        table = self.table()
        scored, total = table[table["error"].isna()], len(self.plan.cells())
        lines = []
        if len(table) < total:
            lines.append(f"So far {len(table)} of {total} configurations have run.")
        if failed := len(table) - len(scored):
            lines.append(f"{format_count(failed, 'configuration')} failed; the table says why.")
        full = scored[scored["step"] == self.plan.steps[0].label]
        for split, rows in full.groupby("split", sort=False):
            best = rows.loc[rows["auc"].idxmax()]
            lines.append(
                f"{str(split).replace(' ', '-')} split: with nothing dropped, the highest AUC is "
                f"{best['auc']:.3f} (95% interval {best['auc_low']:.3f} to "
                f"{best['auc_high']:.3f}), from "
                f"{best['learner'].lower()} with {_in_sentence(best['balancer'])}."
            )
        for step, rows in scored.dropna(subset="auc_change").groupby("step", sort=False):
            lines.append(f"{step}, {_cost(rows)}")
        if len(self.plan.steps) == 1:
            lines.append("No sensitive column is dropped, so this compares only the classifiers.")
        return lines + _balancing(scored)

    def all_notes(self) -> list[str]:
        sampled = {LEARNERS[each.learner]: each.sample for each in self.results if each.sample}
        samples = [
            f"{learner} is trained on a random sample of {loans:,} of the training loans."
            for learner, loans in sampled.items()
        ]
        compared = any(each.auc_change for each in self.results)
        return self.notes + [_CHANCE] * compared + samples

    def to_dict(self) -> dict[str, Any]:
        adjusted = [None if pd.isna(p) else p for p in self.table()["p_value"].tolist()]
        return {
            "version": FORMAT_VERSION,
            "plan": self.plan.to_dict(),
            "counts": self.counts,
            "notes": self.all_notes(),
            "summary": self.summary(),
            "results": [
                asdict(result) | {"holm_p_value": p}
                for result, p in zip(self.results, adjusted, strict=True)
            ],
        }


def _cost(rows: pd.DataFrame) -> str:
    change = rows["auc_change"]
    clear = change[rows["p_value"] < 0.05]
    falls, rises = int((clear < 0).sum()), int((clear > 0).sum())
    size = f"AUC changes by {change.mean():+.3f}"
    if len(rows) > 1:
        size += f" on average over {len(rows)} setups ({change.min():+.3f} to {change.max():+.3f})"
    if not len(clear):
        return f"{size}. No change is larger than chance allows."
    found = [format_count(n, word) for n, word in ((falls, "fall"), (rises, "rise")) if n]
    return f"{size}. Larger than chance allows: {' and '.join(found)}."


def _balancing(scored: pd.DataFrame) -> list[str]:
    lines = []
    pairs = scored.pivot(index=["split", "learner", "step"], columns="balancer", values="auc")
    if pairs.shape[1] == 2 and len(pairs := pairs.dropna()):
        gap = pairs[BALANCERS["bagging"]] - pairs[BALANCERS["smote"]]
        lines.append(
            f"Balanced bagging has a higher AUC than SMOTE in {(gap > 0).sum()} of "
            f"{format_count(len(gap), 'pair')}; the mean difference is {gap.mean():+.3f}."
        )
    if timid := int((scored["recall"] < _LOW_RECALL).sum()):
        lines.append(
            f"In {format_count(timid, 'configuration')}, a score above 0.5 catches under "
            f"{_LOW_RECALL:.0%} of the defaults. Compare those by AUC, which needs no threshold."
        )
    return lines


def _in_sentence(label: str) -> str:
    return label if label.isupper() else label.lower()


def measures(
    defaulted: np.ndarray, score: np.ndarray, weights: np.ndarray
) -> dict[str, float | None]:
    """A loan is flagged when its score is above one half. Precision is None if none is."""
    from sklearn.metrics import roc_auc_score

    flagged = score > THRESHOLD
    caught, alarms = float(weights[flagged & defaulted].sum()), float(weights[flagged].sum())
    defaults = float(weights[defaulted].sum())
    recall = caught / defaults
    specificity = float(weights[~flagged & ~defaulted].sum() / weights[~defaulted].sum())
    return {
        "auc": float(roc_auc_score(defaulted, score, sample_weight=weights)),
        "recall": recall,
        "precision": caught / alarms if alarms else None,
        "specificity": specificity,
        "f1": 2 * caught / (alarms + defaults),
        "geometric_mean": (recall * specificity) ** 0.5,
        "iba": (1 + IBA_ALPHA * (recall - specificity)) * recall * specificity,
    }


def roc_points(defaulted: np.ndarray, score: np.ndarray, weights: np.ndarray) -> list[list[float]]:
    """The false and true positive rates, thinned to points evenly spaced along the curve."""
    from sklearn.metrics import roc_curve

    false, true, _ = roc_curve(defaulted, score, sample_weight=weights)
    along = false + true
    after = np.searchsorted(along, np.linspace(0, along[-1], ROC_POINTS // 2))
    kept = np.unique(np.r_[after, np.maximum(after - 1, 0)])  # both ends of a long edge
    return [false[kept].round(4).tolist(), true[kept].round(4).tolist()]
