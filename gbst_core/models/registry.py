"""Every model by name. A model's module is imported only when it is used."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.errors import InputError
from gbst_core.models import storage

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel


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

    def _resolve(self) -> Any:
        module, name = self.factory.split(":")
        return attrgetter(name)(import_module(f"gbst_core.models.{module}"))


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
    ),
    "gbst_published": ModelInfo(
        "GBST as published",
        "The original form, with a free weight for every month in each leaf.",
        "gbst:GBST.published",
        is_gbst=True,
        predicts_quickly=True,
    ),
    "cox": ModelInfo(
        "Cox",
        "Proportional hazards, one regression for each cause.",
        "linear.cox:CoxModel",
        predicts_quickly=True,
        ratio=_CAUSE_SPECIFIC,
    ),
    "rsf": ModelInfo(
        "Random survival forest",
        "An average of log-rank survival trees, one forest for each cause.",
        "scikit_survival.forest:SurvivalForest",
    ),
    "xgboost": ModelInfo(
        "XGBoost classifier",
        "Default within the horizon, yes or no, spread over the months afterwards.",
        "classifiers.xgboost:XGBoostClassifier",
    ),
    "competing_forest": ModelInfo(
        "Competing-risk forest",
        "Trees split by Gray's test, with both curves in each leaf.",
        "ensembles.forests:CompetingForest",
        has_importances=True,
    ),
    "conditional_forest": ModelInfo(
        "Conditional forest",
        "Trees that choose a column by its p-value, so many-valued ones get no edge.",
        "ensembles.forests:ConditionalForest",
        has_importances=True,
    ),
    "fine_gray": ModelInfo(
        "Fine-Gray",
        "A regression on the subdistribution hazard of each cause.",
        "linear.fine_gray:FineGray",
        predicts_quickly=True,
        ratio=_SUBDISTRIBUTION,
    ),
    "pseudo_gee": ModelInfo(
        "Pseudo-observation GEE",
        "A regression on jackknife pseudo-observations of each curve.",
        "linear.pseudo_gee:PseudoGEE",
        ratio=_SUBDISTRIBUTION,
    ),
    "fine_gray_boost": ModelInfo(
        "Fine-Gray boosting",
        "Boosting on the subdistribution hazard of each cause.",
        "linear.fine_gray:FineGrayBoost",
        ratio=_SUBDISTRIBUTION,
        no_intervals=_BOOSTED,
    ),
    "cox_boost": ModelInfo(
        "Cox boosting",
        "Componentwise boosting of Cox's partial likelihood.",
        "linear.cox:CoxBoost",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_BOOSTED,
    ),
    "gbmci": ModelInfo(
        "Concordance boosting",
        "Trees boosted on a smoothed C-index (GBMCI).",
        "ensembles.gbmci:GBMCI",
    ),
    "cox_ridge": ModelInfo(
        "Cox, ridge",
        "Cox with a ridge penalty.",
        "scikit_survival.coxnet:CoxRidge",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_PENALISED,
    ),
    "cox_lasso": ModelInfo(
        "Cox, lasso",
        "Cox with a lasso penalty, which drops weak columns.",
        "scikit_survival.coxnet:CoxLasso",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_PENALISED,
    ),
    "cox_net": ModelInfo(
        "Cox, elastic net",
        "Cox with both penalties.",
        "scikit_survival.coxnet:CoxNet",
        ratio=_CAUSE_SPECIFIC,
        no_intervals=_PENALISED,
    ),
    "survival_tree": ModelInfo(
        "Survival tree",
        "One log-rank tree for each cause.",
        "scikit_survival.forest:SurvivalTree",
    ),
    "gbsa": ModelInfo(
        "Boosted Cox trees",
        "Trees boosted on Cox's partial likelihood, by scikit-survival.",
        "scikit_survival.gbsa:BoostedCox",
    ),
    "logistic": ModelInfo(
        "Logistic regression",
        "Default within the horizon, yes or no: the usual scorecard.",
        "classifiers.logistic:Logistic",
        predicts_quickly=True,
        ratio="Odds ratio",
        no_intervals=_PENALISED,
    ),
    "deephit": ModelInfo(
        "DeepHit",
        "A neural network for the month and cause of a loan's end. Training needs PyTorch.",
        "deephit.model:DeepHit",
    ),
    "reference": ModelInfo(
        "No covariates",
        "The portfolio's average curve for every loan: the mark that a model has to beat.",
        "reference:ReferenceModel",
        uses_features=False,
        predicts_quickly=True,
    ),
}


# A kind of saved model that cannot be trained, and so is not in MODELS.
RECALIBRATED = "recalibrated"


def traits(kind: str) -> ModelInfo:
    """Return the entry of `MODELS`, or the default traits for a kind that has none."""
    return MODELS.get(kind) or ModelInfo(kind, "", "")


def check_name(name: str) -> None:
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. Choose from: {', '.join(MODELS)}.")


def missing_extra(name: str) -> str | None:
    """How to install what this model needs for training, if that is not installed."""
    if name != "deephit" or find_spec("torch"):
        return None
    return (
        "Training DeepHit needs PyTorch, the optional extra 'deephit'. Run 'python -m pip install "
        "torch' with the Python that runs GBST Workbench, then train again."
    )


def make_model(name: str, horizon: int | None = None, **params: Any) -> "LifetimeModel":
    """An untrained model. `name` is a key of `MODELS`."""
    check_name(name)
    model: LifetimeModel = MODELS[name]._resolve()(horizon=horizon)
    return model.set_params(**params)


def load_model(path: str | Path) -> "LifetimeModel":
    """Open a saved model. Nothing in the file is run as code."""
    content = storage.read(path)
    try:
        return restore_model(content)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise storage.damaged(path) from error


def restore_model(content: dict[str, Any]) -> "LifetimeModel":
    """The model in the content of a saved file."""
    if content["kind"] == RECALIBRATED:
        factory = import_module("gbst_core.models.recalibrated").Recalibrated
    else:
        factory = MODELS[content["kind"]]._resolve()
    model: LifetimeModel = factory.from_saved(content)
    return model
