"""The search for less discriminatory alternatives to one of a plan's models.

Everything is chosen within the training loans. The held-out loans only test the frontier.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.explain.gap import explain_gap
from gbst_core.analysis.fairness.alternatives.recipes import Recipe, fit_recipe, make_recipes
from gbst_core.analysis.fairness.alternatives.results import (
    Alternatives,
    Confirmation,
    Question,
    Trial,
)
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.disparity import MEASURES, Disparity, disparity, disparity_change
from gbst_core.analysis.fairness.proxies import find_proxies, groups_by
from gbst_core.analysis.tuning.monotone import suggest_directions
from gbst_core.comparison.significance import paired_change
from gbst_core.errors import InputError
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of

if TYPE_CHECKING:
    from gbst_core.comparison.plan import Plan
    from gbst_core.comparison.split import Split
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

RATIO = "adverse_impact_ratio"
_VALIDATION_EVERY = 3
_EXPLAINED_LOANS, _LEAST_GAP_SHARE = 300, 0.05
_TRIALS_FROM, _TRIALS_TO = 0.1, 0.8


@dataclass(frozen=True, eq=False)
class Training:
    """All that the search sees. `fit` and `validation` are positions among the training loans."""

    plan: Plan
    question: Question
    features: pd.DataFrame
    outcomes: pd.DataFrame
    groups: pd.Categorical
    protected: list[str]
    fit: np.ndarray
    validation: np.ndarray

    def train(
        self, recipe: Recipe | None, rows: Any, progress: ProgressCallback = ignore_progress
    ) -> LifetimeModel:
        """No recipe is the model as it is, which alone may see the protected columns."""
        features = self.features.drop(columns=self.protected if recipe else [])
        loans = features.iloc[rows], self.outcomes.iloc[rows], self.groups[rows]
        return fit_recipe(self.plan, self.question.model, recipe or Recipe(), *loans, progress)


def search_alternatives(
    book: Portfolio,
    plan: Plan,
    split: Split,
    attributes: Attributes,
    question: Question,
    table: pd.DataFrame | None = None,
    progress: ProgressCallback = ignore_progress,
    *,
    current: np.ndarray | None = None,
    earlier: Alternatives | None = None,
    on_step: Callable[[Alternatives], None] = lambda found: None,
    on_model: Callable[[int, LifetimeModel], None] = lambda trial, model: None,
) -> Alternatives:
    """`table` is `attribute_table`'s. `current` is the model's PD curves for the held-out loans;
    without them it is trained again. `on_model` gets each model of the frontier, by its trial."""
    assert book.outcomes is not None  # a file without them cannot be split
    groups = groups_by(question.attribute, attributes, book, table)
    training = _training(book, plan, split, attributes, question, groups)
    found = earlier or _prepare(training, book, split, part_of(progress, 0, _TRIALS_FROM))
    on_step(found)
    count = len(found.recipes)
    for at in range(len(found.trials) - 1, count):
        done = _TRIALS_FROM + (_TRIALS_TO - _TRIALS_FROM) * at / count
        progress(Progress(done, f"Trying {at + 1} of {count}: {found.recipes[at].label}"))
        found = replace(found, trials=[*found.trials, try_recipe(training, found.recipes[at])])
        on_step(found)

    features, outcomes = book.features.iloc[split.test], book.outcomes.iloc[split.test]
    held_out = {k: groups_by(k, attributes, book, table)[split.test] for k in attributes.kinds}
    tested = found.tested
    for at in range(len(found.confirmations), len(tested)):
        done = _TRIALS_TO + (1 - _TRIALS_TO) * at / len(tested)
        progress(Progress(done, f"Confirming {at + 1} of {len(tested)} on the held-out loans"))
        if current is None:
            current = _curves(training.train(None, slice(None)), features, outcomes)
        model = training.train(found.trials[tested[at]].recipe, slice(None))
        curves = current, _curves(model, features, outcomes)
        confirmed = _confirm(tested[at], outcomes, *curves, held_out, question, plan.seed)
        on_model(tested[at], model)
        found = replace(found, confirmations=[*found.confirmations, confirmed])
        on_step(found)
    return found


def try_recipe(training: Training, recipe: Recipe) -> Trial:
    try:
        return _measure(training, recipe, training.train(recipe, training.fit))[0]
    except InputError as error:
        return Trial(recipe, error=str(error))


def _training(
    book: Portfolio,
    plan: Plan,
    split: Split,
    attributes: Attributes,
    question: Question,
    groups: pd.Categorical,
) -> Training:
    if question.model not in plan.models or question.model == "reference":
        raise InputError(
            f"There are no alternatives to '{question.model}'. Choose a model of this run's plan "
            "that uses features."
        )
    protected = [name for name in attributes.columns if name in book.features]
    if len(protected) == book.features.shape[1]:
        raise InputError("No feature is left without the sensitive columns. Add other features.")
    outcomes, groups = split.training_outcomes(book), groups[split.train]
    # Every third loan in this order, so that both parts have the same groups and outcomes.
    lottery = np.random.default_rng(plan.seed).random(len(outcomes))
    order = np.lexsort((lottery, outcomes["duration"], outcomes["event"], groups.codes))
    validating = np.zeros(len(order), bool)
    validating[order[1::_VALIDATION_EVERY]] = True
    parts = np.flatnonzero(~validating), np.flatnonzero(validating)
    features = book.features.iloc[split.train]
    return Training(plan, question, features, outcomes, groups, protected, *parts)


def _prepare(
    training: Training, book: Portfolio, split: Split, progress: ProgressCallback
) -> Alternatives:
    """Measure the model as it is, and decide what to try."""
    question, fit, plan = training.question, training.fit, training.plan
    progress(Progress(0.0, "Measuring the model as it is"))
    model = training.train(None, fit)
    as_it_is, found = _measure(training, None, model)
    if as_it_is.error:
        raise InputError(f"{as_it_is.error} Choose another attribute, or use more loans.")
    allowed = training.features.drop(columns=training.protected)
    parts = fit, training.validation
    within = part_of(progress, 0.3, 0.8)
    proxies = find_proxies(allowed, training.groups, *parts, question.attribute, plan.seed, within)
    rankings = [proxies.proxies]
    if model.kind == "gbst":  # any other model would take minutes to explain
        progress(Progress(0.8, "Finding the columns behind the gap"))
        blind = training.train(Recipe(), fit)
        pair = found.reference, found.lowest
        rows = [split.train[fit[training.groups[fit] == name]] for name in pair]
        rankings.append(_gap_makers(blind, book, *rows))
    trends = suggest_directions(allowed.iloc[fit], training.outcomes.iloc[fit], plan.horizon)
    directions = {
        str(name): int(sign)
        for name, sign in zip(trends["feature"], trends["direction"], strict=True)
        if sign
    }
    recipes = make_recipes(rankings, allowed.shape[1], model.get_params(), directions)
    notes = [
        f"Each alternative learns from {len(fit):,} training loans and is measured on the other "
        f"{len(training.validation):,}, with {question.approval_rate:.0%} of them approved.",
        f"None uses {format_list(training.protected, 'or')}."
        if training.protected
        else "The features hold no sensitive column.",
        *found.notes,
    ]
    return Alternatives(question, recipes, notes, [as_it_is])


def _gap_makers(
    model: LifetimeModel, book: Portfolio, favoured: np.ndarray, other: np.ndarray
) -> list[str]:
    """The columns that raise the other group's PD the most above the favoured one's."""
    gap = explain_gap(model, book, favoured, other, _EXPLAINED_LOANS)
    parts = pd.Series((gap.second.values - gap.first.values)[:, 0, -1], gap.first.columns)
    large = parts[parts > _LEAST_GAP_SHARE * parts.abs().sum()]
    return list(large.sort_values(ascending=False).index)


def _curves(model: LifetimeModel, features: pd.DataFrame, outcomes: pd.DataFrame) -> np.ndarray:
    return model.predict_cif(features, term=outcomes.get("term"))[:, 0]


def _measure(
    training: Training, recipe: Recipe | None, model: LifetimeModel
) -> tuple[Trial, Disparity]:
    rows, plan = training.validation, training.plan
    outcomes = training.outcomes.iloc[rows]
    curves = _curves(model, training.features.iloc[rows], outcomes)
    found = disparity(outcomes, curves, training.groups[rows], training.question.approval_rate)
    ratio = found.measures[RATIO].value
    c_index = metrics.concordance(outcomes, curves[:, -1], plan.horizon)
    if np.isnan(ratio):
        error = "Fewer than two groups are large enough to compare among the validation loans."
        return Trial(recipe, error=error), found
    return Trial(recipe, float(c_index), float(ratio)), found


def _confirm(
    trial: int,
    outcomes: pd.DataFrame,
    before: np.ndarray,
    after: np.ndarray,
    groups: dict[str, pd.Categorical],
    question: Question,
    seed: int,
) -> Confirmation:
    def changes(kind: str) -> dict[str, dict[str, Any]]:
        asked = groups[kind], question.approval_rate
        old, new = (disparity(outcomes, each, *asked).measures for each in (before, after))
        paired = disparity_change(outcomes, after, before, *asked, seed=seed)
        return {m: _change(old[m].value, new[m].value, *paired[m]) for m in MEASURES}

    accuracy = paired_change(outcomes, before, after, seed=seed)[list(_ENDS)]
    found = {str(name): _change(*row) for name, row in accuracy.iterrows()}
    found |= changes(question.attribute)
    found["ratio"] = found.pop(RATIO)
    others = {kind: changes(kind)[RATIO] for kind in groups if kind != question.attribute}
    return Confirmation(trial, found, others)


_ENDS = ("before", "after", "change", "low", "high")


def _change(*numbers: float) -> dict[str, Any]:
    return {end: None if np.isnan(n) else float(n) for end, n in zip(_ENDS, numbers, strict=True)}
