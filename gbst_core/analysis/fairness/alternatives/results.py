"""What a search for less discriminatory alternatives was asked, what it found, and in words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from gbst_core.analysis.fairness.alternatives.recipes import Recipe
from gbst_core.analysis.fairness.disparity import FOUR_FIFTHS, MEASURES
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_list

NOT_LEGAL_ADVICE = (
    "These are measurements, not a legal opinion. Whether a disparity is justified, and whether "
    "an attribute may be used to weight the training loans, depends on the law that applies."
)
CONFIRMED, NOT_CONFIRMED, TOO_COSTLY = "Confirmed", "Not confirmed", "Costs too much"
MAX_CONFIRMED = 4
_NAMES = MEASURES | {
    "ratio": MEASURES["adverse_impact_ratio"],
    "c_index": "C-index",
    "auc": "AUC",
    "ks": "KS",
    "integrated_brier": "Integrated Brier score",
}


@dataclass(frozen=True)
class Question:
    """Lower the disparity by `attribute` of the plan's `model`, where `approval_rate` of the
    loans are approved, for at most `max_loss` of C-index."""

    model: str
    attribute: str
    approval_rate: float = 0.8
    max_loss: float = 0.01

    def __post_init__(self) -> None:
        if not 0 < self.approval_rate < 1:
            raise InputError(
                f"The approval rate is {self.approval_rate}. Give a share between 0 and 1."
            )
        if not 0 <= self.max_loss <= 0.5:
            raise InputError(f"The C-index to give up is {self.max_loss}. Give from 0 to 0.5.")


@dataclass(frozen=True)
class Trial:
    """C-index and adverse impact ratio on the validation loans. No recipe: the model as it is."""

    recipe: Recipe | None
    c_index: float | None = None
    ratio: float | None = None
    error: str | None = None

    @property
    def label(self) -> str:
        return self.recipe.label if self.recipe else "The model as it is"

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Trial:
        recipe = Recipe(**stored["recipe"]) if stored["recipe"] else None
        return cls(recipe, stored["c_index"], stored["ratio"], stored["error"])


@dataclass(frozen=True)
class Confirmation:
    """Trial number `trial`, refitted on all training loans, against the model as it is on the
    held-out loans. `changes` has by measure: before, after, change, low and high (paired, 95%).
    `others` has the same for the adverse impact ratio of each other attribute."""

    trial: int
    changes: dict[str, dict[str, Any]]
    others: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Alternatives:
    """`trials[0]` is the model as it is. The lists grow until the search is `complete`."""

    question: Question
    recipes: list[Recipe] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    trials: list[Trial] = field(default_factory=list)
    confirmations: list[Confirmation] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        tried = len(self.trials) > len(self.recipes)
        return tried and len(self.confirmations) == len(self.tested)

    @property
    def points(self) -> dict[int, tuple[float, float]]:
        """By trial, where it could be measured: its ratio and its C-index."""
        return {
            at: (trial.ratio, trial.c_index)
            for at, trial in enumerate(self.trials)
            if trial.ratio is not None and trial.c_index is not None
        }

    @property
    def frontier(self) -> list[int]:
        """The alternatives that no other beats in both ratio and C-index, the fairest first."""
        points, best = self.points, list[int]()
        for at in sorted(set(points) - {0}, key=lambda at: (points[at], -at), reverse=True):
            if not best or points[at][1] > points[best[-1]][1]:
                best.append(at)
        return best

    @property
    def least_c_index(self) -> float:
        return self.points[0][1] - self.question.max_loss

    @property
    def shortlist(self) -> list[int]:
        """The frontier's fairest that beat the model's ratio within the bound. The first is the
        search's choice. The held-out loans have no say in this."""
        points = self.points
        fairer = [at for at in self.frontier if points[at][0] > points[0][0]]
        return [at for at in fairer if points[at][1] >= self.least_c_index][:MAX_CONFIRMED]

    @property
    def tested(self) -> list[int]:
        """The order of `confirmations`: the shortlist, then the rest of the frontier."""
        return list(dict.fromkeys([*self.shortlist, *self.frontier]))

    def reading(self, found: Confirmation) -> str:
        if not (found.changes["ratio"]["low"] or 0) > 0:
            return NOT_CONFIRMED
        loss = -(found.changes["c_index"]["change"] or 0)
        return TOO_COSTLY if loss > self.question.max_loss else CONFIRMED

    def verdict(self, found: Confirmation) -> str:
        ratio, c_index = found.changes["ratio"], found.changes["c_index"]
        bound = f"the bound of {self.question.max_loss:g}"
        lines = [
            f"On the held-out loans, the adverse impact ratio by {self.question.attribute} goes "
            f"{_moves(ratio, 3)}, and the C-index {_moves(c_index, 4)}.",
            {
                CONFIRMED: "The gain is confirmed.",
                TOO_COSTLY: f"The gain is confirmed, but it costs more C-index than {bound}.",
                NOT_CONFIRMED: "The gain is not confirmed: these loans do not show that it is "
                "any fairer.",
            }[reading := self.reading(found)],
        ]
        if (ratio["change"] or 0) < 0:
            lines.append("Here the ratio falls.")
        if reading == CONFIRMED and -(c_index["low"] or 0) > self.question.max_loss:
            lines.append(f"The interval allows a loss of C-index beyond {bound}.")
        if ratio["after"] is not None and ratio["after"] < FOUR_FIFTHS:
            lines.append("The ratio is below four fifths.")
        lines += [
            f"The ratio by {kind} gets worse: {_moves(change, 3)}."
            for kind, change in found.others.items()
            if (change["high"] or 0) < 0
        ]
        return " ".join(lines)

    @property
    def finding(self) -> str:
        if not self.complete:
            return f"{max(len(self.trials) - 1, 0)} of {len(self.recipes)} alternatives are tried."
        if self.shortlist:
            chosen = self.confirmations[0]
            return (
                f"Of {len(self.recipes)} alternatives, the search chose "
                f"'{self.trials[chosen.trial].label}'. {self.verdict(chosen)}"
            )
        ratio, c_index = self.points[0]
        text = (
            f"None of {len(self.recipes)} alternatives raises the adverse impact ratio by "
            f"{self.question.attribute} from {ratio:.3f} on the validation loans"
        )
        losses = [c_index - each[1] for each in self.points.values() if each[0] > ratio]
        if not losses:
            return f"{text}."
        return (
            f"{text} for at most {self.question.max_loss:g} of C-index. The cheapest that raises "
            f"it costs {min(losses):.4f}."
        )

    def model_notes(self, found: Confirmation, base: str) -> list[str]:
        """What must go with the model once it is adopted. `base` is the original's label."""
        recipe, attribute = self.trials[found.trial].recipe or Recipe(), self.question.attribute
        also = f", nor {format_list(recipe.dropped, 'or')}" if recipe.dropped else ""
        notes = [f"An alternative to {base} that uses no sensitive column{also}."]
        if recipe.reweighting:
            notes.append(
                f"Its training loans were reweighted by {attribute}, so its PDs may be off for "
                "each group: check their calibration before provisioning with them."
            )
        if "max_depth" in recipe.settings:
            notes.append(f"Its trees are limited to depth {recipe.settings['max_depth']}.")
        shown = "not confirmed" if self.reading(found) == NOT_CONFIRMED else "confirmed"
        notes.append(
            f"A gain in adverse impact ratio by {attribute} at {self.question.approval_rate:.0%} "
            f"approved is {shown} on held-out loans. The change is "
            f"{with_interval(found.changes['ratio'], 3)}."
        )
        return notes

    def summary(self) -> list[str]:
        others = [
            f"Also tested, '{self.trials[each.trial].label}': {self.verdict(each)}"
            for each in self.confirmations[1 : len(self.shortlist)]
        ]
        return [self.finding, *others, *self.notes, NOT_LEGAL_ADVICE]

    def confirmation_table(self) -> pd.DataFrame:
        rows = []
        for each in self.confirmations:
            named = {_NAMES[name]: change for name, change in each.changes.items()}
            named |= {f"{_NAMES['ratio']} by {kind}": c for kind, c in each.others.items()}
            label = self.trials[each.trial].label
            rows += [{"alternative": label, "measure": name, **c} for name, c in named.items()]
        return pd.DataFrame(rows).rename(columns=str.capitalize)

    def trial_table(self) -> pd.DataFrame:
        frontier = self.frontier
        return pd.DataFrame(
            {
                "Alternative": trial.label,
                "Adverse impact ratio": trial.ratio,
                "C-index": trial.c_index,
                "On the frontier": at in frontier,
                "Also left out": ", ".join(trial.recipe.dropped) if trial.recipe else "",
                "Error": trial.error or "",
            }
            for at, trial in enumerate(self.trials)
        )

    def to_dict(self) -> dict[str, Any]:
        stored = asdict(self)
        for record, trial in zip(stored["trials"], self.trials, strict=True):
            record["label"] = trial.label
        for record, found in zip(stored["confirmations"], self.confirmations, strict=True):
            record |= {"reading": self.reading(found), "verdict": self.verdict(found)}
        words = {"finding": self.finding, "caution": NOT_LEGAL_ADVICE}
        return stored | {"frontier": self.frontier, "complete": self.complete} | words

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Alternatives:
        return cls(
            Question(**stored["question"]),
            [Recipe(**each) for each in stored["recipes"]],
            stored["notes"],
            [Trial.from_dict(each) for each in stored["trials"]],
            [Confirmation(c["trial"], c["changes"], c["others"]) for c in stored["confirmations"]],
        )


def with_interval(change: Mapping[str, Any], decimals: int) -> str:
    """'+0.031 (+0.012 to +0.050)'."""
    if change["change"] is None:
        return "not known"
    size = f"{change['change']:+.{decimals}f}"
    if change["low"] is None:
        return f"{size} (too few loans for an interval)"
    return f"{size} ({change['low']:+.{decimals}f} to {change['high']:+.{decimals}f})"


def _moves(change: Mapping[str, Any], decimals: int) -> str:
    if change["change"] is None:
        return "unmeasured"
    ends = f"from {change['before']:.{decimals}f} to {change['after']:.{decimals}f}"
    return f"{ends}, by {with_interval(change, decimals)}"
