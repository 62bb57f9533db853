"""Every model's entry: its label, its traits and its parameters. No model is imported here.

To add a model, write a `LifetimeModel` and list it in `MODELS` under its `kind`. Validation, the
Train page and the random search then follow its entry.
"""

import math
from dataclasses import dataclass, field
from importlib.util import find_spec

from gbst_core.errors import InputError
from gbst_core.models.params import (
    PARAMETERS,
    Draw,
    Parameter,
    log_uniform,
    one_of,
    parameter,
    whole,
)

# A kind of saved model that cannot be trained, and so is not in MODELS.
RECALIBRATED = "recalibrated"


@dataclass(frozen=True)
class ModelInfo:
    """A model's entry in `MODELS`, with the traits that analyses ask about.

    Parameters
    ----------
    label, description : str
        What pages and the report call it, and say about it.
    factory : str
        "module:callable" below `gbst_core.models`, which makes an untrained one.
    is_gbst : bool
        Whether it is a form of GBST, whose Shapley values come from its trees at once.
    uses_features : bool
        False for the model that gives every loan the same curve.
    predicts_quickly : bool
        Whether it can score a whole book between two moves of a slider.
    has_importances : bool
        Whether it is a forest with importances for each cause.
    ratio : str
        For a regression, what its exponentiated coefficients are called.
    no_intervals : str
        For a regression whose coefficients have no intervals, the reason.
    parameters : tuple of Parameter
        The constructor's arguments that are checked before a fit, offered on the Train page or
        drawn by a search. A search draws in this order, so reordering them changes its trials.
    needs : str
        For a model of snapshots only, the summary of a history that it cannot do without.

    Examples
    --------
    >>> MODELS["cox"].label, list(MODELS["cox"].search_space)
    ('Cox', ['penalty'])
    >>> ModelInfo("Flat", "One rate for every loan.", "flat:FlatModel").uses_features
    True
    """

    label: str
    description: str
    factory: str
    is_gbst: bool = False
    uses_features: bool = True
    predicts_quickly: bool = False
    has_importances: bool = False
    ratio: str = ""
    no_intervals: str = ""
    parameters: tuple[Parameter, ...] = field(default=(), repr=False)
    needs: str = ""

    @property
    def search_space(self) -> dict[str, Draw]:
        """How a random search draws each parameter that it changes."""
        return {entry.name: entry.draw for entry in self.parameters if entry.draw}


def _gbst_parameters(**draws: Draw) -> tuple[Parameter, ...]:
    """Return GBST's parameters, starting with those that a search draws."""
    names = """competing n_estimators learning_rate max_depth subsample colsample early_stopping
    n_bands level_penalty band_penalty min_child_weight max_bins split_search quantile_tolerance
    learn_past_horizon preprocessing top_features monotone_constraints n_jobs random_state
    economy"""
    return tuple(
        parameter(name, draws.get(name), lenient=PARAMETERS[name].type is int)
        for name in dict.fromkeys([*draws, *names.split()])
    )


def _penalised(low: float, high: float, optional: bool = True) -> tuple[Parameter, ...]:
    """Return the parameters of a regression that needs a penalty, searched within this range."""
    draw = log_uniform(low, high)
    return (
        parameter("penalty", draw, positive=True, optional=optional, form_range=(1e-6, 1e6)),
        parameter("max_loans"),
    )


def _boosted_trees(low: float, high: float, max_depth: float = 10) -> tuple[Parameter, ...]:
    """Return the parameters of boosted trees whose learning rate is searched within this range."""
    return (
        parameter("learning_rate", log_uniform(low, high)),
        parameter("max_depth", one_of(1, 2, 3, 4, 5, 6), high=max_depth),
        parameter("subsample", one_of(0.5, 0.7, 0.85, 1.0)),
        parameter("colsample", one_of(0.25, 0.5, 0.75, 1.0)),
        parameter("n_estimators"),
        parameter("early_stopping"),
    )


_FOREST = (
    parameter("min_samples_leaf", whole(5, 300)),
    parameter("max_features", one_of(1, 2, 3, 5, 8, 12, 20)),
    *map(parameter, ("n_estimators", "max_loans", "random_state")),
)
_REGRESSION = (
    parameter("penalty", log_uniform(0.3, 3000)),
    parameter("clip_outliers", one_of(False, True)),
    *map(parameter, ("stepwise", "max_loans")),
)
_CAUSE_SPECIFIC, _SUBDISTRIBUTION = "Cause-specific hazard ratio", "Subdistribution hazard ratio"
_PENALISED = "its penalty pulls the ratios towards 1 on purpose, so the usual ones would not hold"
_BOOSTED = "boosting chooses and shrinks the terms as it goes, and gives no standard errors"

MODELS = {
    "gbst": ModelInfo(
        "GBST",
        "Gradient boosting survival trees, regularised for rare defaults.",
        "gbst:GBST",
        is_gbst=True,
        predicts_quickly=True,
        parameters=_gbst_parameters(
            learning_rate=log_uniform(0.03, 0.2),
            max_depth=one_of(2, 3, 4, 5, 6, 7),
            n_bands=one_of(1, 2, 3, 4, 6, 8),
            subsample=one_of(0.5, 0.7, 0.85, 1.0),
            colsample=one_of(0.25, 0.5, 0.75, 1.0),
            level_penalty=log_uniform(1, 200),
            band_penalty=log_uniform(10, 1000),
            min_child_weight=log_uniform(0.3, 30),
        ),
    ),
    "arrears_bucket": ModelInfo(
        "Arrears bucket alone",
        "The observed curves of the snapshots in each arrears bucket.",
        "arrears_bucket:ArrearsBucket",
        predicts_quickly=True,
        needs="arrears_days",
    ),
    "origination": ModelInfo(
        "Origination features alone",
        "GBST on months on book and the columns that do not change within a loan.",
        "origination:OriginationOnly",
        predicts_quickly=True,
        parameters=_gbst_parameters(),
        needs="months_on_book",
    ),
    "gbst_published": ModelInfo(
        "GBST as published",
        "The original form, with a free weight for every month in each leaf.",
        "gbst:GBST.published",
        is_gbst=True,
        predicts_quickly=True,
        # A search leaves bands and the level penalty alone: they define the published form.
        parameters=_gbst_parameters(
            n_estimators=one_of(30, 50, 100, 200, 300),
            learning_rate=log_uniform(0.03, 0.3),
            max_depth=one_of(2, 3, 4, 5, 6, 7),
            subsample=one_of(0.2, 0.5, 0.8, 1.0),
            colsample=one_of(0.5, 0.75, 1.0),
            band_penalty=log_uniform(1, 300),
        ),
    ),
    "cox": ModelInfo(
        "Cox",
        "Proportional hazards, one regression for each cause.",
        "linear.cox:CoxModel",
        predicts_quickly=True,
        ratio=_CAUSE_SPECIFIC,
        parameters=_penalised(0.3, 3000, optional=False),
    ),
    "rsf": ModelInfo(
        "Random survival forest",
        "An average of log-rank survival trees, one forest for each cause.",
        "scikit_survival.forest:SurvivalForest",
        parameters=(
            parameter("min_samples_leaf", whole(5, 200)),
            parameter("n_estimators", one_of(50, 100, 200)),
            parameter("max_bins", optional=True),
            parameter("max_loans"),
        ),
    ),
    "xgboost": ModelInfo(
        "XGBoost classifier",
        "Default within the horizon, yes or no, spread over the months afterwards.",
        "classifiers:XGBoostClassifier",
        parameters=_boosted_trees(0.02, 0.2, max_depth=math.inf),
    ),
    "competing_forest": ModelInfo(
        "Competing-risk forest",
        "Trees split by Gray's test, with both curves in each leaf.",
        "ensembles.forests:CompetingForest",
        has_importances=True,
        parameters=(
            *_FOREST,
            parameter("split_rule", one_of("gray", "logrank")),
            parameter("n_cuts", one_of(1, 2, 4, 10)),
        ),
    ),
    "conditional_forest": ModelInfo(
        "Conditional forest",
        "Trees that choose a column by its p-value, so many-valued ones get no edge.",
        "ensembles.forests:ConditionalForest",
        has_importances=True,
        parameters=(
            *_FOREST,
            parameter("alpha", one_of(0.05, 0.2, 0.5, 0.9)),
            parameter("min_share", one_of(0.05, 0.1, 0.25)),
        ),
    ),
    "fine_gray": ModelInfo(
        "Fine-Gray",
        "A regression on the subdistribution hazard of each cause.",
        "linear.fine_gray:FineGray",
        predicts_quickly=True,
        ratio=_SUBDISTRIBUTION,
        parameters=_REGRESSION,
    ),
    "pseudo_gee": ModelInfo(
        "Pseudo-observation GEE",
        "A regression on jackknife pseudo-observations of each curve.",
        "linear.pseudo_gee:PseudoGEE",
        ratio=_SUBDISTRIBUTION,
        parameters=(
            *_REGRESSION,
            parameter("correlation", one_of("independent", "exchangeable", "ar1", "unstructured")),
            parameter("n_points", one_of(3, 4, 6, 10)),
        ),
    ),
    "fine_gray_boost": ModelInfo(
        "Fine-Gray boosting",
        "Boosting on the subdistribution hazard of each cause.",
        "linear.fine_gray:FineGrayBoost",
        ratio=_SUBDISTRIBUTION,
        no_intervals=_BOOSTED,
        parameters=(
            parameter("learner", one_of("componentwise", "tree")),
            parameter("learning_rate", log_uniform(0.05, 0.5)),
            parameter("max_depth", one_of(1, 2, 3, 4), high=8),
            parameter("min_samples_leaf", whole(20, 500), optional=False),
            parameter("clip_outliers", one_of(False, True)),
            parameter("early_stopping", lenient=False),
            parameter("n_estimators"),
            parameter("max_loans"),
        ),
    ),
    "cox_boost": ModelInfo(
        "Cox boosting",
        "Componentwise boosting of Cox's partial likelihood.",
        "linear.cox:CoxBoost",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_BOOSTED,
        parameters=(
            parameter("learning_rate", log_uniform(0.05, 1)),
            parameter("n_estimators", one_of(200, 500, 1000)),
            parameter("early_stopping"),
            parameter("max_loans"),
        ),
    ),
    "gbmci": ModelInfo(
        "Concordance boosting",
        "Trees boosted on a smoothed C-index (GBMCI).",
        "ensembles.gbmci:GBMCI",
        parameters=(*_boosted_trees(0.05, 0.5), parameter("max_loans")),
    ),
    "cox_ridge": ModelInfo(
        "Cox, ridge",
        "Cox with a ridge penalty.",
        "scikit_survival.coxnet:CoxRidge",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_PENALISED,
        parameters=_penalised(0.3, 3000),
    ),
    "cox_lasso": ModelInfo(
        "Cox, lasso",
        "Cox with a lasso penalty, which drops weak columns.",
        "scikit_survival.coxnet:CoxLasso",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_PENALISED,
        parameters=_penalised(0.5, 200),
    ),
    "cox_net": ModelInfo(
        "Cox, elastic net",
        "Cox with both penalties.",
        "scikit_survival.coxnet:CoxNet",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_PENALISED,
        parameters=_penalised(0.5, 200),
    ),
    "survival_tree": ModelInfo(
        "Survival tree",
        "One log-rank tree for each cause.",
        "scikit_survival.forest:SurvivalTree",
        parameters=(parameter("min_samples_leaf", whole(20, 2000)), parameter("max_loans")),
    ),
    "gbsa": ModelInfo(
        "Boosted Cox trees",
        "Trees boosted on Cox's partial likelihood, by scikit-survival.",
        "scikit_survival.gbsa:BoostedCox",
        parameters=(*_boosted_trees(0.02, 0.2), parameter("max_loans")),
    ),
    "logistic": ModelInfo(
        "Logistic regression",
        "Default within the horizon, yes or no: the usual scorecard.",
        "classifiers:Logistic",
        predicts_quickly=True,
        ratio="Odds ratio",
        no_intervals=_PENALISED,
        parameters=_penalised(0.3, 3000),
    ),
    "deephit": ModelInfo(
        "DeepHit",
        "A neural network for the month and cause of a loan's end. Training needs PyTorch.",
        "deephit.model:DeepHit",
        parameters=(
            parameter("learning_rate", log_uniform(0.001, 0.01)),
            parameter("n_units", one_of(16, 32, 64, 128)),
            parameter("dropout", one_of(0.0, 0.2, 0.4, 0.6)),
            parameter("ranking_weight", log_uniform(0.01, 3)),
            parameter("ranking_scale", one_of(0.1, 0.25, 0.5, 1.0)),
            parameter("n_epochs"),
            parameter("early_stopping"),
            parameter("max_loans"),
        ),
    ),
    "reference": ModelInfo(
        "No covariates",
        "The portfolio's average curve for every loan: the mark that a model has to beat.",
        "reference:ReferenceModel",
        uses_features=False,
        predicts_quickly=True,
    ),
}


def traits(kind: str) -> ModelInfo:
    """Return the entry of `MODELS`, or the default traits for a kind that has none."""
    return MODELS.get(kind) or ModelInfo(kind, "", "")


def check_name(name: str) -> None:
    """Raise InputError unless `MODELS` has this name."""
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. Choose from: {', '.join(MODELS)}.")


def missing_extra(name: str) -> str | None:
    """Return how to install what this model needs for training, or None if nothing is missing."""
    if name != "deephit" or find_spec("torch"):
        return None
    return (
        "Training DeepHit needs PyTorch, the optional extra 'deephit'. Run 'python -m pip install "
        "torch' with the Python that runs GBST Workbench, then train again."
    )
