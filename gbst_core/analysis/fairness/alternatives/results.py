"""What a search for less discriminatory alternatives was asked, and what it found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gbst_core.analysis.fairness.ablation.results import ACCURACY
from gbst_core.analysis.fairness.alternatives.recipes import AlternativeRecipe
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE, FOUR_FIFTHS, IMPACT_RATIO, MEASURES
from gbst_core.errors import InputError
from gbst_core.utils.formatting import (
    METRIC,
    SHORT_METRIC,
    FormattedTable,
    NumberFormat,
    format_list,
)
from gbst_core.utils.records import from_record, to_record

NOT_LEGAL_ADVICE = (
    "These are measurements, not a legal opinion. Whether a disparity is justified, and whether "
    "an attribute may be used to weight the training loans, depends on the law that applies."
)
CONFIRMED, NOT_CONFIRMED, TOO_COSTLY = "Confirmed", "Not confirmed", "Costs too much"
MAX_CONFIRMED = 4
CHANGE_KEYS = ("before", "after", "change", "low", "high")

_MEASURE_LABELS = {
    **MEASURES,
    **ACCURACY,
    "ratio": MEASURES[IMPACT_RATIO],
    "integrated_brier": "Integrated Brier score",
}


@dataclass(frozen=True)
class AlternativesConfig:
    """What a search for a less discriminatory model is asked to do.

    Parameters
    ----------
    model : str
        The name of one of the plan's models.
    attribute : str
        The kind of attribute, such as "gender", whose adverse impact ratio is to be raised.
    approval_rate : float
        The share of loans that is approved, strictly between 0 and 1.
    max_loss : float
        The most C-index to give up, from 0 to 0.5.

    Examples
    --------
    >>> AlternativesConfig("gbst", "age", max_loss=0.02)
    AlternativesConfig(model='gbst', attribute='age', approval_rate=0.8, max_loss=0.02)
    """

    model: str
    attribute: str
    approval_rate: float = APPROVAL_RATE
    max_loss: float = 0.01

    def __post_init__(self) -> None:
        if not 0 < self.approval_rate < 1:
            raise InputError(
                f"The approval rate is {self.approval_rate}. Give a share between 0 and 1."
            )
        if not 0 <= self.max_loss <= 0.5:
            raise InputError(f"The C-index to give up is {self.max_loss}. Give from 0 to 0.5.")


@dataclass(frozen=True)
class AlternativeTrial:
    """A recipe's C-index and adverse impact ratio on the validation loans, or its error.

    Without a recipe, it is the model as it is.
    """

    recipe: AlternativeRecipe | None
    c_index: float | None = None
    ratio: float | None = None
    error: str | None = None

    @property
    def label(self) -> str:
        return self.recipe.label if self.recipe else "The model as it is"


@dataclass(frozen=True)
class Confirmation:
    """A trial, refitted on all training loans, against the model as it is on the held-out loans.

    Attributes
    ----------
    trial : int
        Its position in `Alternatives.trials`.
    changes : dict
        By measure, the `CHANGE_KEYS`. Low and high are the change's paired 95% interval. The
        adverse impact ratio is under "ratio".
    others : dict
        The same for the adverse impact ratio of each other attribute.
    """

    trial: int
    changes: dict[str, dict[str, Any]]
    others: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class Alternatives:
    """What `search_alternatives` has found. The lists grow until the search is `complete`.

    Attributes
    ----------
    question : AlternativesConfig
        What was asked.
    recipes : list of AlternativeRecipe
        Everything that is to be tried.
    notes : list of str
        Which loans and columns were used.
    trials : list of AlternativeTrial
        The model as it is, then each recipe so far. Other members name a trial by its position.
    confirmations : list of Confirmation
        The tests on the held-out loans, in the order of `tested`.
    """

    question: AlternativesConfig
    recipes: list[AlternativeRecipe] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    trials: list[AlternativeTrial] = field(default_factory=list)
    confirmations: list[Confirmation] = field(default_factory=list)

    @property
    def complete(self) -> bool:
        """Whether every recipe has been tried and the whole frontier tested."""
        tried = len(self.trials) > len(self.recipes)
        return tried and len(self.confirmations) == len(self.tested)

    @property
    def points(self) -> dict[int, tuple[float, float]]:
        """The ratio and the C-index of each trial that could be measured."""
        return {
            index: (trial.ratio, trial.c_index)
            for index, trial in enumerate(self.trials)
            if trial.ratio is not None and trial.c_index is not None
        }

    @property
    def frontier(self) -> list[int]:
        """The trials that no other beats in both ratio and C-index, the fairest first."""
        points, best = self.points, list[int]()
        for trial in sorted(
            set(points) - {0}, key=lambda trial: (points[trial], -trial), reverse=True
        ):
            if not best or points[trial][1] > points[best[-1]][1]:
                best.append(trial)
        return best

    @property
    def least_c_index(self) -> float:
        """The lowest C-index on the validation loans that the bound allows."""
        return self.points[0][1] - self.question.max_loss

    @property
    def shortlist(self) -> list[int]:
        """The frontier's fairest trials that beat the model's ratio within the bound.

        The first is the search's choice. The held-out loans have no say in this.
        """
        points = self.points
        fairer = [trial for trial in self.frontier if points[trial][0] > points[0][0]]
        return [trial for trial in fairer if points[trial][1] >= self.least_c_index][:MAX_CONFIRMED]

    @property
    def tested(self) -> list[int]:
        """The trials to test on held-out loans: the shortlist, then the rest of the frontier."""
        return list(dict.fromkeys([*self.shortlist, *self.frontier]))

    def reading(self, confirmation: Confirmation) -> str:
        """Return `CONFIRMED`, `NOT_CONFIRMED` or `TOO_COSTLY`."""
        if not (confirmation.changes["ratio"]["low"] or 0) > 0:
            return NOT_CONFIRMED
        loss = -(confirmation.changes["c_index"]["change"] or 0)
        return TOO_COSTLY if loss > self.question.max_loss else CONFIRMED

    def verdict(self, confirmation: Confirmation) -> str:
        """Say what the held-out loans show of one alternative."""
        ratio, c_index = confirmation.changes["ratio"], confirmation.changes["c_index"]
        reading, bound = self.reading(confirmation), f"the bound of {self.question.max_loss:g}"
        lines = [
            f"On the held-out loans, the adverse impact ratio by {self.question.attribute} goes "
            f"{_describe_move(ratio, 3)}, and the C-index {_describe_move(c_index, 4)}.",
            {
                CONFIRMED: "The gain is confirmed.",
                TOO_COSTLY: f"The gain is confirmed, but it costs more C-index than {bound}.",
                NOT_CONFIRMED: "The gain is not confirmed: these loans do not show that it is "
                "any fairer.",
            }[reading],
        ]
        if (ratio["change"] or 0) < 0:
            lines.append("Here the ratio falls.")
        if reading == CONFIRMED and -(c_index["low"] or 0) > self.question.max_loss:
            lines.append(f"The interval allows a loss of C-index beyond {bound}.")
        if ratio["after"] is not None and ratio["after"] < FOUR_FIFTHS:
            lines.append("The ratio is below four fifths.")
        lines += [
            f"The ratio by {kind} gets worse: {_describe_move(change, 3)}."
            for kind, change in confirmation.others.items()
            if (change["high"] or 0) < 0
        ]
        return " ".join(lines)

    @property
    def finding(self) -> str:
        """The search's choice and its verdict, or why there is none."""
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
        losses = [c_index - point[1] for point in self.points.values() if point[0] > ratio]
        if not losses:
            return f"{text}."
        return (
            f"{text} for at most {self.question.max_loss:g} of C-index. The cheapest that raises "
            f"it costs {min(losses):.4f}."
        )

    def model_notes(self, confirmation: Confirmation, base: str) -> list[str]:
        """Return the notes that an adopted alternative carries. `base` is the original's label."""
        recipe = self.trials[confirmation.trial].recipe or AlternativeRecipe()
        attribute = self.question.attribute
        also = f", nor {format_list(recipe.dropped, 'or')}" if recipe.dropped else ""
        notes = [f"An alternative to {base} that uses no sensitive column{also}."]
        if recipe.reweighting:
            notes.append(
                f"Its training loans were reweighted by {attribute}, so its PDs may be off for "
                "each group: check their calibration before provisioning with them."
            )
        if "max_depth" in recipe.settings:
            notes.append(f"Its trees are limited to depth {recipe.settings['max_depth']}.")
        shown = "not confirmed" if self.reading(confirmation) == NOT_CONFIRMED else "confirmed"
        notes.append(
            f"A gain in adverse impact ratio by {attribute} at {self.question.approval_rate:.0%} "
            f"approved is {shown} on held-out loans. The change is "
            f"{_format_change(confirmation.changes['ratio'], 3)}."
        )
        return notes

    def summary(self) -> list[str]:
        """Return the finding, the verdicts on the rest of the shortlist, and the notes."""
        others = [
            f"Also tested, '{self.trials[other.trial].label}': {self.verdict(other)}"
            for other in self.confirmations[1 : len(self.shortlist)]
        ]
        return [self.finding, *others, *self.notes, NOT_LEGAL_ADVICE]

    def confirmation_table(self) -> pd.DataFrame:
        """Return a row for each tested alternative and measure, on the held-out loans."""
        rows = []
        for tested in self.confirmations:
            named = {_MEASURE_LABELS[name]: change for name, change in tested.changes.items()}
            named |= {
                f"{_MEASURE_LABELS['ratio']} by {kind}": c for kind, c in tested.others.items()
            }
            label = self.trials[tested.trial].label
            rows += [{"alternative": label, "measure": name, **c} for name, c in named.items()]
        return pd.DataFrame(rows).rename(columns=str.capitalize)

    def trial_table(self) -> pd.DataFrame:
        """Return a row for each trial, on the validation loans."""
        frontier = self.frontier
        return pd.DataFrame(
            {
                "Alternative": trial.label,
                "Adverse impact ratio": trial.ratio,
                "C-index": trial.c_index,
                "On the frontier": index in frontier,
                "Also left out": ", ".join(trial.recipe.dropped) if trial.recipe else "",
                "Error": trial.error or "",
            }
            for index, trial in enumerate(self.trials)
        )

    def formatted_trials(self) -> FormattedTable:
        """Return `trial_table` with the formats of its numbers."""
        formats = {"Adverse impact ratio": SHORT_METRIC, "C-index": METRIC}
        return FormattedTable(self.trial_table(), formats)

    def to_dict(self) -> dict[str, Any]:
        """Return the search as strict JSON, with its labels and verdicts."""
        stored = to_record(self, frontier=self.frontier, complete=self.complete)
        for record, trial in zip(stored["trials"], self.trials, strict=True):
            record["label"] = trial.label
        for record, confirmation in zip(stored["confirmations"], self.confirmations, strict=True):
            record |= {"reading": self.reading(confirmation), "verdict": self.verdict(confirmation)}
        return stored | {"finding": self.finding, "caution": NOT_LEGAL_ADVICE}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Alternatives:
        return from_record(cls, stored)


def _describe_move(change: Mapping[str, Any], decimals: int) -> str:
    if change["change"] is None:
        return "unmeasured"
    ends = NumberFormat(f".{decimals}f").range(change["before"], change["after"])
    return f"from {ends}, by {_format_change(change, decimals)}"


def _format_change(change: Mapping[str, Any], decimals: int) -> str:
    if change["change"] is None:
        return "not known"
    text = NumberFormat(f"+.{decimals}f").interval(change["change"], change["low"], change["high"])
    return f"{text} (too few loans for an interval)" if change["low"] is None else text
