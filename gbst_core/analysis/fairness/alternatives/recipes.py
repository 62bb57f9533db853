"""The alternatives to try: columns to leave out, weights for the training loans, constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.metrics.inputs import life_table, ratio
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import ProgressCallback, ignore_progress

if TYPE_CHECKING:
    from gbst_core.comparison.plan import Plan
    from gbst_core.models.base import LifetimeModel

SHALLOW = 2
_DROP_COUNTS = (1, 2, 4, 8)
_MIN_REWEIGHTED, _WEIGHT_LIMIT = 50, 5.0


@dataclass(frozen=True)
class Recipe:
    """Every recipe leaves out the protected columns, and `dropped` as well. `reweighting` runs
    from 0 (none) to 1 (the groups' default rates made equal). `settings` are the model's."""

    dropped: list[str] = field(default_factory=list)
    reweighting: float = 0.0
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def label(self) -> str:
        parts = []
        if len(self.dropped) > 2:
            parts.append(f"without {self.dropped[0]} and {len(self.dropped) - 1} more")
        elif self.dropped:
            parts.append(f"without {format_list(self.dropped)}")
        if self.reweighting:
            parts.append("reweighted" if self.reweighting == 1 else "half reweighted")
        if "max_depth" in self.settings:
            parts.append(f"depth {self.settings['max_depth']}")
        if "monotone_constraints" in self.settings:
            parts.append("monotone")
        label = ", ".join(parts) or "only the attributes dropped"
        return label[0].upper() + label[1:]


def make_recipes(
    rankings: Sequence[Sequence[str]],
    columns: int,
    settings: Mapping[str, Any],
    directions: Mapping[str, int],
) -> list[Recipe]:
    """Each remedy alone, then together. `rankings` list the columns to drop, the worst first;
    `columns` is how many there are; `settings` are all those that the model has now."""
    drops: dict[frozenset[str], list[str]] = {frozenset(): []}
    for ranking in rankings:
        for count in _DROP_COUNTS:
            if len(chosen := list(ranking[:count])) < columns:
                drops.setdefault(frozenset(chosen), chosen)
    constraints: list[dict[str, Any]] = []
    if "max_depth" in settings and (settings["max_depth"] or np.inf) > SHALLOW:
        constraints.append({"max_depth": SHALLOW})
    if "monotone_constraints" in settings:
        own = settings["monotone_constraints"] or {}
        if set(directions) - set(own):
            constraints.append({"monotone_constraints": {**directions, **own}})
    plain = [Recipe(dropped) for dropped in drops.values()]
    return [
        *plain,
        Recipe(reweighting=0.5),
        *(replace(recipe, reweighting=1.0) for recipe in plain),
        *(Recipe([], strength, each) for each in constraints for strength in (0.0, 1.0)),
    ]


def fit_recipe(
    plan: Plan,
    name: str,
    recipe: Recipe,
    features: pd.DataFrame,
    outcomes: pd.DataFrame,
    groups: pd.Categorical,
    progress: ProgressCallback = ignore_progress,
) -> LifetimeModel:
    """The plan's model `name`, changed by the recipe. `groups` only ever sets weights."""
    from gbst_core.models.registry import make_model

    features = features.drop(columns=recipe.dropped)
    settings = {"random_state": plan.seed, **plan.models.get(name, {}), **recipe.settings}
    if constraints := settings.get("monotone_constraints"):
        kept = {column: sign for column, sign in constraints.items() if column in features}
        settings["monotone_constraints"] = kept or None
    weights = None
    if recipe.reweighting:
        weights = group_weights(as_outcomes(outcomes), groups, plan.horizon, recipe.reweighting)
    model = make_model(name, **{**settings, "horizon": plan.horizon})
    return model.fit(features, outcomes, sample_weight=weights, progress=progress)


def group_weights(
    outcomes: Outcomes, groups: pd.Categorical, horizon: int, strength: float = 1.0
) -> np.ndarray:
    """Weights that move each group's default rate by the horizon towards that of all loans.

    Without censoring, and at full strength, they are Kamiran and Calders's P(y) / P(y | group).
    A censored loan gets the weight that it can expect, given how long it was seen to last.
    """
    weights, overall = np.ones(len(outcomes)), _incidence(outcomes, horizon)[0][-1]
    for code in range(len(groups.categories)):
        loans = outcomes[rows := groups.codes == code]
        if len(loans) < _MIN_REWEIGHTED or not life_table(loans, horizon).observed[-1]:
            continue
        incidence, on_book = _incidence(loans, horizon)
        if not 0 < (rate := incidence[-1]) < 1:
            continue
        wanted = rate + strength * (overall - rate)
        seen = np.minimum(loans.duration, horizon) - 1
        to_come = ratio(rate - incidence, on_book)[seen] * loans.censored
        chance = np.where(loans.ended_by(horizon), 1.0, to_come)
        weights[rows] = chance * wanted / rate + (1 - chance) * (1 - wanted) / (1 - rate)
    return np.clip(weights, 1 / _WEIGHT_LIMIT, _WEIGHT_LIMIT)


def _incidence(outcomes: Outcomes, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """By the end of each month: the share that has defaulted, and the share still on book."""
    table = life_table(outcomes, horizon)
    incidence = np.cumsum(table.on_book * ratio(table.events[0], table.at_risk))
    return incidence, table.on_book * (1 - ratio(table.exits, table.at_risk))
