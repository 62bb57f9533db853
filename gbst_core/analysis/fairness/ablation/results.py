"""What each step of an ablation measured, in its stored form and as tables.

One step's accuracy and disparity on the held-out loans, and their change from the full model.

The steps of an ablation: which attributes go at each one, and so which columns.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.disparity import MEASURES, RESAMPLES, disparity, disparity_change
from gbst_core.analysis.what_if.cut_off import Ranking
from gbst_core.comparison.results import Figure, ModelResult, Scores
from gbst_core.comparison.significance import paired_change
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import as_loans
from gbst_core.outcomes import Outcomes
from gbst_core.utils.formatting import format_list
from gbst_core.utils.records import to_rows

ACCURACY = {"c_index": "C-index", "auc": "AUC", "ks": "KS", "integrated_brier": "Integrated Brier"}
DISPARITY = MEASURES
FIGURE = ("value", "low", "high", "change", "change_low", "change_high")

Figures = dict[str, dict[str, float | None]]


_STORED = ("accuracy", "by_month", "disparity", "approvals", "notes", "error")

USUAL = ("gender", "education", "age")
CUMULATIVE, ALONE, BOTH = PRESETS = ("cumulative", "alone", "both")

Sets = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Step:
    """`dropped` are the features that go with the attributes, whose kinds are `attributes`."""

    attributes: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        return f"Without {format_list(self.attributes)}" if self.attributes else "Nothing dropped"

    def to_dict(self) -> dict[str, Any]:
        return {
            "label": self.label,
            "attributes": list(self.attributes),
            "dropped": list(self.dropped),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Step":
        return cls(tuple(stored["attributes"]), tuple(stored["dropped"]))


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


def measure_step(
    step: Step,
    trained: ModelResult,
    full: np.ndarray | None,
    held_out: pd.DataFrame,
    groups: Mapping[str, pd.Categorical],
    approval_rate: float,
    seed: int,
) -> StepResult:
    """`full` is the full model's PD curves, or None if `trained` is that model."""
    assert trained.cif is not None
    outcomes, curves, scores = as_loans(held_out), trained.cif[:, 0], trained.scores["default"]
    now, before = (
        Ranking(outcomes, each[:, -1], curves.shape[1]).decide(approval_rate).approved
        for each in (curves, curves if full is None else full)
    )
    disparities, notes = {}, list(trained.notes)
    for kind, named in groups.items():
        cut_off: dict[str, Any] = {"approval_rate": approval_rate, "resamples": RESAMPLES}
        found = disparity(outcomes, curves, named, seed=seed, **cut_off)
        changes = {}
        if full is not None:
            changes = disparity_change(outcomes, curves, full, named, seed=seed, **cut_off)
        disparities[kind] = {
            name: _figure(value, changes.get(name, Figure()))
            for name, value in found.measures.items()
        }
        notes += [f"Disparity by {kind}. {note}" for note in found.notes]
    return StepResult(
        step,
        _accuracy(scores, outcomes, full, curves, seed),
        to_rows(scores.by_month[["auc", "ks", "brier"]].reset_index()),
        disparities,
        {kind: _approvals(named, now, before) for kind, named in groups.items()},
        notes,
    )


def _accuracy(
    scores: Scores, outcomes: Outcomes, full: np.ndarray | None, curves: np.ndarray, seed: int
) -> Figures:
    changes = {} if full is None else paired_change(outcomes, full, curves, seed=seed).T.to_dict()
    figures = {}
    for name in ACCURACY:
        paired = changes.get(name, {})
        *change, p_value = (paired.get(key, np.nan) for key in ("change", "low", "high", "p_value"))
        figures[name] = _figure(scores.figure(name), Figure(*change)) | {"p_value": _known(p_value)}
    return figures


def _approvals(groups: pd.Categorical, now: np.ndarray, before: np.ndarray) -> list[dict[str, Any]]:
    flags = {"loans": True, "approved": now, "gained": now & ~before, "lost": before & ~now}
    counts = pd.DataFrame({"group": groups, **flags}).groupby("group", observed=True).sum()
    return to_rows(counts.reset_index().astype({"group": str}))


def _figure(value: Figure, change: Figure) -> dict[str, float | None]:
    return dict(zip(FIGURE, map(_known, (*value, *change)), strict=True))


def _known(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None


def cumulative(order: Sequence[str] = USUAL) -> list[list[str]]:
    return [list(order[: at + 1]) for at in range(len(order))]


def alone(kinds: Sequence[str] = USUAL) -> list[list[str]]:
    return [[kind] for kind in kinds]


def preset(name: str, order: Sequence[str] = USUAL) -> list[list[str]]:
    return (cumulative(order) if name != ALONE else []) + (
        alone(order) if name != CUMULATIVE else []
    )


def parse_sets(text: str, order: Sequence[str] = USUAL) -> list[list[str]]:
    """One of `PRESETS` in this `order`, or steps spelled out, as in "age,age+gender"."""
    if text.strip() in PRESETS:
        return preset(text.strip(), order)
    sets = [[kind.strip() for kind in step.split("+")] for step in text.split(",")]
    if not all(map(all, sets)):
        raise InputError(
            f"The steps are '{text}'. Choose {', '.join(PRESETS)}, or write them like "
            "age,age+gender."
        )
    return sets


def make_steps(
    columns: Mapping[str, Iterable[str]], features: Iterable[str], sets: Sets | None = None
) -> tuple[list[Step], list[str]]:
    """The steps that the portfolio allows, the full model first, and notes on those it does not.

    `columns` has, by kind of attribute, its column and those derived from it. Each of `sets`
    names the kinds that one step drops; by default gender, then education too, then age too.
    """
    sets, features = cumulative() if sets is None else sets, list(features)
    held = {kind: list(names) for kind, names in columns.items()}
    seen = {kind: [name for name in names if name in features] for kind, names in held.items()}
    asked = list(dict.fromkeys(kind for each in sets for kind in each))
    steps, notes = [Step()], []
    if missing := [kind for kind in asked if not held.get(kind)]:
        them = "them" if len(missing) > 1 else "it"
        notes.append(
            f"No sensitive column holds {format_list(missing, 'or')}, so no step drops {them}."
        )
    if unseen := [kind for kind in asked if held.get(kind) and not seen[kind]]:
        notes.append(
            f"The features already leave out {format_list(unseen)}, so there is nothing to drop. "
            "The disparity is measured all the same."
        )
    for each in sets:
        kinds = tuple(kind for kind in dict.fromkeys(each) if seen.get(kind))
        step = Step(kinds, tuple(dict.fromkeys(name for kind in kinds for name in seen[kind])))
        if any(set(step.dropped) == set(earlier.dropped) for earlier in steps):
            continue
        if len(step.dropped) == len(features):
            notes.append(
                f"No feature is left without {format_list(kinds)}, so that step is left out."
            )
        else:
            steps.append(step)
    return steps, list(dict.fromkeys(notes))
