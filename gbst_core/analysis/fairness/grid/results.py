"""What the grid measures of a classifier, and its results as tables and in words."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.grid.design import BALANCERS, LEARNERS, SPLITS, Cell, GridPlan
from gbst_core.metrics.estimate import holm
from gbst_core.utils import records
from gbst_core.utils.formatting import SHORT_METRIC, format_count
from gbst_core.utils.records import to_record

GRID_MEASURES = {
    "auc": "AUC",
    "recall": "Recall",
    "precision": "Precision",
    "specificity": "Specificity",
    "f1": "F1",
    "geometric_mean": "Geometric mean",
    "iba": "Index of balanced accuracy",
}
SETUP = ["split", "balancer", "learner"]  # the columns that a cell shares with its other steps
THRESHOLD = 0.5
IBA_ALPHA = 0.1
ROC_POINTS = 200

_LOW_RECALL = 0.2
_CHANCE_NOTE = (
    "Intervals and tests allow for the luck of which loans were held out, not for that of "
    "training. A single tree, above all, can move with the seed alone."
)


@dataclass(frozen=True)
class CellResult:
    """One configuration's figures on the held-out loans, or its error.

    `auc_change` is the paired `Difference` from the same setup with nothing dropped.
    """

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
    """The results of a grid, finished or not.

    Attributes
    ----------
    plan : GridPlan
        With only the splits that the portfolio allows.
    counts : dict of str to int
        All loans, and how they divide into defaults, good, censored, too_young and undated, and
        unobserved if there are any.
    notes : list of str
        On the target and the splits, and why any split is left out.
    results : list of CellResult
        The configurations that have run.
    row_name : str
        What `counts` counts: "loan" or "snapshot".
    """

    plan: GridPlan
    counts: dict[str, int]
    notes: list[str]
    results: list[CellResult] = field(default_factory=list)
    row_name: str = "loan"

    def table(self) -> pd.DataFrame:
        """Return a row for each configuration.

        Returns
        -------
        DataFrame
            The labels split, balancer, learner and step; each of `GRID_MEASURES`; the AUC's 95%
            interval; auc_change from the setup's first step, with its interval and a p_value that
            is Holm-adjusted over all changes so far; training_sample, settings and error.
        """
        rows = []
        for result in self.results:
            change, interval = result.auc_change or {}, result.auc_interval or (None, None)
            settings = (f"{k}={v}" for window in result.settings for k, v in window.items())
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
        """Return `table` with each row's `change` in a measure from its setup's first step."""
        table = self.table()
        full = table[measure].where(table["step"] == self.plan.steps[0].label)
        first = full.groupby([table[name] for name in SETUP]).transform("first")
        return table.assign(change=table[measure] - first)

    def summary(self) -> list[str]:
        """Return sentences on the best classifier, each step's cost and the ways of balancing."""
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
            auc = SHORT_METRIC.interval(
                best["auc"], best["auc_low"], best["auc_high"], "95% interval"
            )
            lines.append(
                f"{str(split).replace(' ', '-')} split: with nothing dropped, the highest AUC is "
                f"{auc}, from {best['learner'].lower()} with {_in_sentence(best['balancer'])}."
            )
        for step, rows in scored.dropna(subset="auc_change").groupby("step", sort=False):
            lines.append(f"{step}, {_describe_cost(rows)}")
        if len(self.plan.steps) == 1:
            lines.append("No sensitive column is dropped, so this compares only the classifiers.")
        return lines + _describe_balancing(scored)

    def all_notes(self) -> list[str]:
        """Return `notes`, with cautions on the tests and on training from samples."""
        sampled = {
            LEARNERS[result.learner]: result.sample for result in self.results if result.sample
        }
        samples = [
            f"{learner} is trained on a random sample of {loans:,} of the training "
            f"{self.row_name}s."
            for learner, loans in sampled.items()
        ]
        compared = any(result.auc_change for result in self.results)
        return [*self.notes, *([_CHANCE_NOTE] if compared else []), *samples]

    def to_dict(self) -> dict[str, Any]:
        """Return the plan, the sentences and every result as strict JSON."""
        adjusted = [None if pd.isna(p) else p for p in self.table()["p_value"].tolist()]
        report = {
            "plan": self.plan.to_dict(),
            "counts": self.counts,
            "notes": self.all_notes(),
            "summary": self.summary(),
            "results": [
                to_record(result, holm_p_value=p)
                for result, p in zip(self.results, adjusted, strict=True)
            ],
        }
        return records.PLAN.stamp(report)


def classifier_measures(
    defaulted: np.ndarray, score: np.ndarray, weights: np.ndarray
) -> dict[str, float | None]:
    """Return each of `GRID_MEASURES`, with default as the positive class.

    A loan is flagged when its score is above one half. Precision is None if none is.
    """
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
    """Return the false and true positive rates, at points evenly spaced along the curve."""
    from sklearn.metrics import roc_curve

    false, true, _ = roc_curve(defaulted, score, sample_weight=weights)
    along = false + true
    after = np.searchsorted(along, np.linspace(0, along[-1], ROC_POINTS // 2))
    kept = np.unique(np.r_[after, np.maximum(after - 1, 0)])  # both ends of a long edge
    return [false[kept].round(4).tolist(), true[kept].round(4).tolist()]


def _describe_cost(rows: pd.DataFrame) -> str:
    change = rows["auc_change"]
    clear = change[rows["p_value"] < 0.05]
    falls, rises = int((clear < 0).sum()), int((clear > 0).sum())
    size = f"AUC changes by {change.mean():+.3f}"
    if len(rows) > 1:
        size += f" on average over {len(rows)} setups ({change.min():+.3f} to {change.max():+.3f})"
    if not len(clear):
        return f"{size}. No change is larger than chance allows."
    counts = [format_count(n, word) for n, word in ((falls, "fall"), (rises, "rise")) if n]
    return f"{size}. Larger than chance allows: {' and '.join(counts)}."


def _describe_balancing(scored: pd.DataFrame) -> list[str]:
    lines = []
    pairs = scored.pivot(index=["split", "learner", "step"], columns="balancer", values="auc")
    if pairs.shape[1] == 2 and len(pairs := pairs.dropna()):
        gap = pairs[BALANCERS["bagging"]] - pairs[BALANCERS["smote"]]
        lines.append(
            f"Balanced bagging has a higher AUC than SMOTE in {(gap > 0).sum()} of "
            f"{format_count(len(gap), 'pair')}; the mean difference is {gap.mean():+.3f}."
        )
    if low_recall := int((scored["recall"] < _LOW_RECALL).sum()):
        lines.append(
            f"In {format_count(low_recall, 'configuration')}, a score above 0.5 catches under "
            f"{_LOW_RECALL:.0%} of the defaults. Compare those by AUC, which needs no threshold."
        )
    return lines


def _in_sentence(label: str) -> str:
    return label if label.isupper() else label.lower()
