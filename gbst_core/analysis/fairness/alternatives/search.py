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
from gbst_core.analysis.fairness.alternatives.recipes import (
    AlternativeRecipe,
    fit_recipe,
    make_recipes,
)
from gbst_core.analysis.fairness.alternatives.results import (
    CHANGE_KEYS,
    Alternatives,
    AlternativesConfig,
    AlternativeTrial,
    Confirmation,
)
from gbst_core.analysis.fairness.attributes import Attributes
from gbst_core.analysis.fairness.disparity import (
    IMPACT_RATIO,
    MEASURES,
    Disparity,
    disparity,
    disparity_change,
    none_for_nan,
)
from gbst_core.analysis.fairness.groups import groups_of_kind
from gbst_core.analysis.fairness.proxies import find_proxies
from gbst_core.analysis.tuning.monotone import suggest_directions
from gbst_core.analysis.weighting import sampling_weights
from gbst_core.comparison.significance import paired_change
from gbst_core.comparison.split import stratified_folds
from gbst_core.errors import InputError
from gbst_core.models.economy import dated_outcomes
from gbst_core.models.registry import traits
from gbst_core.outcomes import as_outcomes
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress, part_of

if TYPE_CHECKING:
    from gbst_core.comparison.plan import Plan
    from gbst_core.comparison.split import Split
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_VALIDATION_EVERY = 3
_EXPLAINED_LOANS, _MIN_GAP_SHARE = 300, 0.05
_TRIALS_FROM, _TRIALS_TO = 0.1, 0.8  # the part of the progress bar that the trials take


@dataclass(frozen=True, eq=False)
class SearchLoans:
    """The training loans, which are all that the search sees.

    `fit` and `validation` are positions among them, and `protected` are the sensitive features.
    """

    plan: Plan
    config: AlternativesConfig
    features: pd.DataFrame
    outcomes: pd.DataFrame
    groups: pd.Categorical
    protected: list[str]
    fit: np.ndarray
    validation: np.ndarray

    def train(
        self,
        recipe: AlternativeRecipe | None,
        rows: Any,
        progress: ProgressCallback = ignore_progress,
    ) -> LifetimeModel:
        """Train on `rows`. Without a recipe it is the model as it is, with protected columns."""
        features = self.features.drop(columns=self.protected if recipe else [])
        loans = features.iloc[rows], self.outcomes.iloc[rows], self.groups[rows]
        return fit_recipe(
            self.plan, self.config.model, recipe or AlternativeRecipe(), *loans, progress
        )


def search_alternatives(
    book: Portfolio,
    plan: Plan,
    split: Split,
    attributes: Attributes,
    question: AlternativesConfig,
    table: pd.DataFrame | None = None,
    progress: ProgressCallback = ignore_progress,
    *,
    current: np.ndarray | None = None,
    earlier: Alternatives | None = None,
    on_step: Callable[[Alternatives], None] = lambda search: None,
    on_model: Callable[[int, LifetimeModel], None] = lambda trial, model: None,
) -> Alternatives:
    """Search for a model with a higher adverse impact ratio that ranks nearly as well.

    Each alternative leaves out the sensitive columns, and may also drop proxies, reweight the loans
    or constrain the model. It learns from two thirds of the training loans and is measured on the
    rest. Those on the frontier are then refitted and tested on the held-out loans.

    Parameters
    ----------
    book : Portfolio
        The loans.
    plan : Plan
        It gives the model's settings, the horizon and the seed.
    split : Split
        The training and the held-out loans.
    attributes : Attributes
        The sensitive columns.
    question : AlternativesConfig
        The model, the attribute, the approval rate and the C-index that may be given up.
    table : DataFrame, optional
        From `attribute_table`. It is needed for attributes that are not features.
    progress : callable, optional
        Called with each `Progress`.
    current : array of shape (held-out loans, months), optional
        The model's cumulative PDs. Without them it is trained again.
    earlier : Alternatives, optional
        An interrupted search to continue.
    on_step : callable, optional
        Called with the `Alternatives` so far, after each trial and each confirmation.
    on_model : callable, optional
        Called with the position of each trial on the frontier, and its refitted model.

    Returns
    -------
    Alternatives

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> from gbst_core.analysis.fairness.attributes import suggest_attributes
    >>> from gbst_core.comparison.plan import Plan
    >>> from gbst_core.comparison.split import make_split
    >>> book, plan = read_portfolio("data_samples/simulated_durations.csv"), Plan(12, {"cox": {}})
    >>> book = replace(book, features=book.features[["gender", "credit_score"]])
    >>> split, config = make_split(book, plan), AlternativesConfig("cox", "gender")
    >>> search = search_alternatives(book, plan, split, suggest_attributes(book), config)
    >>> [trial.label for trial in search.trials]
    ['The model as it is', 'Only the attributes dropped', 'Half reweighted', 'Reweighted']
    """
    assert book.outcomes is not None  # a file without them cannot be split
    groups = groups_of_kind(question.attribute, attributes, book, table)
    loans = _set_aside_validation(book, plan, split, attributes, question, groups)
    search = earlier or _plan_search(loans, book, split, part_of(progress, 0, _TRIALS_FROM))
    on_step(search)
    count = len(search.recipes)
    for index in range(len(search.trials) - 1, count):
        fraction = _TRIALS_FROM + (_TRIALS_TO - _TRIALS_FROM) * index / count
        recipe = search.recipes[index]
        progress(Progress(fraction, f"Trying {index + 1} of {count}: {recipe.label}"))
        search = replace(search, trials=[*search.trials, try_recipe(loans, recipe)])
        on_step(search)

    known = dated_outcomes(book) if plan.follows_economy else book.outcomes
    features, outcomes = book.features.iloc[split.test], known.iloc[split.test]
    held_out = {
        kind: groups_of_kind(kind, attributes, book, table)[split.test] for kind in attributes.kinds
    }
    tested = search.tested
    for index in range(len(search.confirmations), len(tested)):
        fraction = _TRIALS_TO + (1 - _TRIALS_TO) * index / len(tested)
        message = f"Confirming {index + 1} of {len(tested)} on the held-out loans"
        progress(Progress(fraction, message))
        if current is None:
            current = _predict_pd(loans.train(None, slice(None)), features, outcomes)
        model = loans.train(search.trials[tested[index]].recipe, slice(None))
        curves = current, _predict_pd(model, features, outcomes)
        confirmed = _confirm(tested[index], outcomes, *curves, held_out, question, plan.seed)
        on_model(tested[index], model)
        search = replace(search, confirmations=[*search.confirmations, confirmed])
        on_step(search)
    return search


def try_recipe(loans: SearchLoans, recipe: AlternativeRecipe) -> AlternativeTrial:
    """Train and measure one recipe. If the model refuses it, the trial holds the error."""
    try:
        return _measure_trial(loans, recipe, loans.train(recipe, loans.fit))[0]
    except InputError as error:
        return AlternativeTrial(recipe, error=str(error))


def _set_aside_validation(
    book: Portfolio,
    plan: Plan,
    split: Split,
    attributes: Attributes,
    config: AlternativesConfig,
    groups: pd.Categorical,
) -> SearchLoans:
    """Take the training loans, and set a third of them aside for validation."""
    if config.model not in plan.models or not traits(config.model).uses_features:
        raise InputError(
            f"There are no alternatives to '{config.model}'. Choose a model of this run's plan "
            "that uses features."
        )
    protected = [name for name in attributes.columns if name in book.features]
    if len(protected) == book.features.shape[1]:
        raise InputError("No feature is left without the sensitive columns. Add other features.")
    outcomes, groups = split.training_outcomes(book, plan.follows_economy), groups[split.train]
    # Every third loan in this order, so that both parts have the same groups and outcomes.
    seen = np.flatnonzero(as_outcomes(outcomes).seen)
    lottery = np.random.default_rng(plan.seed).random(len(seen))
    keys = outcomes["duration"], outcomes["event"], groups.codes
    order = seen[np.lexsort((lottery, *(np.asarray(key)[seen] for key in keys)))]
    validation, loans = np.sort(order[1::_VALIDATION_EVERY]), as_outcomes(outcomes)[seen]
    if loans.groups is not None:
        dealt = stratified_folds(
            loans.event, loans.duration, _VALIDATION_EVERY, plan.seed, loans.groups
        )
        validation = seen[dealt == 1]
    parts = np.setdiff1d(seen, validation), validation
    features = book.features.iloc[split.train]
    return SearchLoans(plan, config, features, outcomes, groups, protected, *parts)


def _plan_search(
    loans: SearchLoans, book: Portfolio, split: Split, progress: ProgressCallback
) -> Alternatives:
    """Measure the model as it is, and decide what to try."""
    config, fit, plan = loans.config, loans.fit, loans.plan
    progress(Progress(0.0, "Measuring the model as it is"))
    model = loans.train(None, fit)
    as_it_is, measured = _measure_trial(loans, None, model)
    if as_it_is.error:
        raise InputError(f"{as_it_is.error} Choose another attribute, or use more loans.")
    allowed = loans.features.drop(columns=loans.protected)
    parts = fit, loans.validation
    part = part_of(progress, 0.3, 0.8)
    weights, borrowers = sampling_weights(book, split.train), as_outcomes(loans.outcomes).groups
    proxies = find_proxies(
        allowed, loans.groups, *parts, config.attribute, plan.seed, part, weights, borrowers
    )
    rankings = [proxies.proxies]
    if traits(model.kind).is_gbst:  # any other model would take minutes to explain
        progress(Progress(0.8, "Finding the columns behind the gap"))
        blind = loans.train(AlternativeRecipe(), fit)
        pair = measured.reference, measured.lowest
        rows = [split.train[fit[loans.groups[fit] == name]] for name in pair]
        rankings.append(_columns_behind_gap(blind, book, *rows))
    trends = suggest_directions(allowed.iloc[fit], loans.outcomes.iloc[fit], plan.horizon)
    directions = {
        str(name): int(sign)
        for name, sign in zip(trends["feature"], trends["direction"], strict=True)
        if sign
    }
    recipes = make_recipes(rankings, allowed.shape[1], model.get_params(), directions)
    notes = [
        f"Each alternative learns from {len(fit):,} training {book.row_name}s and is measured on "
        f"the other {len(loans.validation):,}, with {config.approval_rate:.0%} of them approved.",
        f"None uses {format_list(loans.protected, 'or')}."
        if loans.protected
        else "The features hold no sensitive column.",
        *measured.notes,
    ]
    return Alternatives(config, recipes, notes, [as_it_is])


def _columns_behind_gap(
    model: LifetimeModel, book: Portfolio, favoured: np.ndarray, other: np.ndarray
) -> list[str]:
    """List the columns that raise the other group's PD the most above the favoured one's."""
    gap = explain_gap(model, book, favoured, other, _EXPLAINED_LOANS)
    parts = pd.Series((gap.second.values - gap.first.values)[:, 0, -1], gap.first.columns)
    parts = parts[parts.index.isin(book.features.columns)]  # the economy is no column to drop
    large = parts[parts > _MIN_GAP_SHARE * parts.abs().sum()]
    return list(large.sort_values(ascending=False).index)


def _predict_pd(model: LifetimeModel, features: pd.DataFrame, outcomes: pd.DataFrame) -> np.ndarray:
    return model.predict_cif(features, outcomes.get("term"), start=outcomes.get("start_month"))[
        :, 0
    ]


def _measure_trial(
    loans: SearchLoans, recipe: AlternativeRecipe | None, model: LifetimeModel
) -> tuple[AlternativeTrial, Disparity]:
    rows, plan = loans.validation, loans.plan
    outcomes = loans.outcomes.iloc[rows]
    curves = _predict_pd(model, loans.features.iloc[rows], outcomes)
    measured = disparity(outcomes, curves, loans.groups[rows], loans.config.approval_rate)
    ratio = measured.measures[IMPACT_RATIO].value
    c_index = metrics.concordance(outcomes, curves[:, -1], plan.horizon)
    if np.isnan(ratio):
        error = "Fewer than two groups are large enough to compare among the validation loans."
        return AlternativeTrial(recipe, error=error), measured
    return AlternativeTrial(recipe, float(c_index), float(ratio)), measured


def _confirm(
    trial: int,
    outcomes: pd.DataFrame,
    before: np.ndarray,
    after: np.ndarray,
    groups: dict[str, pd.Categorical],
    config: AlternativesConfig,
    seed: int,
) -> Confirmation:
    """Compare the held-out loans' PD curves `before` and `after`, in accuracy and disparity."""

    def changes(kind: str) -> dict[str, dict[str, Any]]:
        asked = groups[kind], config.approval_rate
        old, new = (disparity(outcomes, curves, *asked).measures for curves in (before, after))
        paired = disparity_change(outcomes, after, before, *asked, seed=seed)
        return {
            name: _stored_change(old[name].value, new[name].value, *paired[name])
            for name in MEASURES
        }

    accuracy = paired_change(outcomes, before, after, seed=seed)[list(CHANGE_KEYS)]
    by_measure = {str(name): _stored_change(*row) for name, row in accuracy.iterrows()}
    by_measure |= changes(config.attribute)
    by_measure["ratio"] = by_measure.pop(IMPACT_RATIO)
    others = {kind: changes(kind)[IMPACT_RATIO] for kind in groups if kind != config.attribute}
    return Confirmation(trial, by_measure, others)


def _stored_change(*numbers: float) -> dict[str, Any]:
    return none_for_nan(dict(zip(CHANGE_KEYS, numbers, strict=True)))
