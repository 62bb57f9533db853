"""Every model by name. A model's module is imported only when it is used."""

from dataclasses import dataclass
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.errors import InputError
from gbst_core.models import storage

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel


@dataclass(frozen=True)
class ModelInfo:
    """`factory` is "module:callable", below `gbst_core.models`."""

    label: str
    description: str
    factory: str

    def _resolve(self) -> Any:
        module, name = self.factory.split(":")
        return attrgetter(name)(import_module(f"gbst_core.models.{module}"))


MODELS = {
    "gbst": ModelInfo(
        "GBST",
        "Gradient boosting survival trees, regularised for rare defaults.",
        "gbst:GBST",
    ),
    "gbst_published": ModelInfo(
        "GBST as published",
        "The original form, with a free weight for every month in each leaf.",
        "gbst:GBST.published",
    ),
    "cox": ModelInfo(
        "Cox",
        "Proportional hazards, one regression for each cause.",
        "baselines.cox:CoxModel",
    ),
    "rsf": ModelInfo(
        "Random survival forest",
        "An average of log-rank survival trees, one forest for each cause.",
        "baselines.rsf:SurvivalForest",
    ),
    "xgboost": ModelInfo(
        "XGBoost classifier",
        "Default within the horizon, yes or no, spread over the months afterwards.",
        "baselines.xgboost:XGBoostClassifier",
    ),
    "reference": ModelInfo(
        "No covariates",
        "The portfolio's average curve for every loan: the mark that a model has to beat.",
        "baselines.reference:ReferenceModel",
    ),
}


def make_model(name: str, horizon: int | None = None, **params: Any) -> "LifetimeModel":
    """An untrained model. `name` is a key of `MODELS`."""
    if name not in MODELS:
        raise InputError(f"There is no model '{name}'. Choose from: {', '.join(MODELS)}.")
    model: LifetimeModel = MODELS[name]._resolve()(horizon=horizon)
    return model.set_params(**params)


def load_model(path: str | Path) -> "LifetimeModel":
    """Open a saved model. Nothing in the file is run as code."""
    content = storage.read(path)
    try:
        model: LifetimeModel = MODELS[content["kind"]]._resolve()._from_saved(content)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise storage.damaged(path) from error
    return model
