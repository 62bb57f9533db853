"""The alternatives to try: columns to leave out, weights for the training loans, constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.metrics.censoring import divide_or_zero, life_table
from gbst_core.models.registry import make_model
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import ProgressCallback, ignore_progress

if TYPE_CHECKING:
    from gbst_core.comparison.plan import Plan
    from gbst_core.models.base import LifetimeModel

SHALLOW_DEPTH = 2
_DROP_COUNTS = (1, 2, 4, 8)
_MIN_REWEIGHTED = 50  # loans in a group
_WEIGHT_LIMIT = 5.0


@dataclass(frozen=True)
class AlternativeRecipe:
    """How an alternative differs from the model. Every one leaves out the sensitive columns.

    Attributes
    ----------
    dropped : list of str
        Other columns to leave out.
    reweighting : float
        From 0 (none) to 1 (the groups' default rates are made equal).
    settings : dict
        Settings of the model to change.
    """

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
) -> list[AlternativeRecipe]:
    """Return each remedy alone, and then with reweighting.

    Each of `rankings` lists columns to drop, the worst first, and `columns` is how many the model
    has. `settings` are all its present ones, and `directions` the monotone constraints to try.
    """
    drops: dict[frozenset[str], list[str]] = {frozenset(): []}
    for ranking in rankings:
        for count in _DROP_COUNTS:
            if len(chosen := list(ranking[:count])) < columns:
                drops.setdefault(frozenset(chosen), chosen)
    constraints: list[dict[str, Any]] = []
    if "max_depth" in settings and (settings["max_depth"] or np.inf) > SHALLOW_DEPTH:
        constraints.append({"max_depth": SHALLOW_DEPTH})
    if "monotone_constraints" in settings:
        constrained = settings["monotone_constraints"] or {}
        if set(directions) - set(constrained):
            constraints.append({"monotone_constraints": {**directions, **constrained}})
    plain = [AlternativeRecipe(dropped) for dropped in drops.values()]
    return [
        *plain,
        AlternativeRecipe(reweighting=0.5),
        *(replace(recipe, reweighting=1.0) for recipe in plain),
        *(
            AlternativeRecipe([], strength, change)
            for change in constraints
            for strength in (0.0, 1.0)
        ),
    ]


def fit_recipe(
    plan: Plan,
    name: str,
    recipe: AlternativeRecipe,
    features: pd.DataFrame,
    outcomes: pd.DataFrame,
    groups: pd.Categorical,
    progress: ProgressCallback = ignore_progress,
) -> LifetimeModel:
    """Train the plan's model `name`, changed by the recipe. `groups` only ever sets weights."""
    features = features.drop(columns=recipe.dropped)
    settings = {"random_state": plan.seed, **plan.models.get(name, {}), **recipe.settings}
    if constraints := settings.get("monotone_constraints"):
        kept = {column: sign for column, sign in constraints.items() if column in features}
        settings["monotone_constraints"] = kept or None
    weights = None
    if recipe.reweighting:
        loans = as_outcomes(outcomes)  # `sample_weight` replaces their own weights
        weights = loans.weight * group_weights(loans, groups, plan.horizon, recipe.reweighting)
    model = make_model(name, **{**settings, "horizon": plan.horizon})
    return model.fit(features, outcomes, sample_weight=weights, progress=progress)


def group_weights(
    outcomes: Outcomes, groups: pd.Categorical, horizon: int, strength: float = 1.0
) -> np.ndarray:
    """Return weights that move each group's default rate by the horizon towards that of all loans.

    Without censoring, and at full strength, they are Kamiran and Calders's P(y) / P(y | group).
    A censored loan gets the weight that it can expect, given how long it was seen to last.
    """
    weights, overall = np.ones(len(outcomes)), _incidence(outcomes, horizon)[0][-1]
    blind = life_table(outcomes, horizon).blind
    for code in range(len(groups.categories)):
        loans = outcomes[rows := (groups.codes == code) & outcomes.seen]
        if len(loans) < _MIN_REWEIGHTED:
            continue
        table = life_table(loans, horizon)
        if not table.observed[-1] or (table.blind != blind).any():
            continue  # its rate is not of the same months as that of all loans
        incidence, on_book = _incidence(loans, horizon)
        if not 0 < (rate := incidence[-1]) < 1:
            continue
        wanted = rate + strength * (overall - rate)
        last_month = np.minimum(loans.duration, horizon) - 1
        to_come = divide_or_zero(rate - incidence, on_book)[last_month] * loans.censored
        may_default = np.where(loans.ended_by(horizon), 1.0, to_come)
        weights[rows] = may_default * wanted / rate + (1 - may_default) * (1 - wanted) / (1 - rate)
    return np.clip(weights, 1 / _WEIGHT_LIMIT, _WEIGHT_LIMIT)


def _incidence(outcomes: Outcomes, horizon: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares that have defaulted, and that are still on book, after each month."""
    table = life_table(outcomes, horizon)
    incidence = np.cumsum(table.on_book * divide_or_zero(table.events[0], table.at_risk))
    return incidence, table.on_book * (1 - divide_or_zero(table.exits, table.at_risk))
