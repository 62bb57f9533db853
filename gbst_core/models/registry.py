"""Makes and loads the models of the catalogue. A model's module is imported when it is used."""

from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbst_core.models import storage
from gbst_core.models.catalogue import (
    MODELS,
    RECALIBRATED,
    ModelInfo,
    check_name,
    missing_extra,
    traits,
)

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

__all__ = [
    "MODELS",
    "RECALIBRATED",
    "ModelInfo",
    "check_name",
    "load_model",
    "make_model",
    "missing_extra",
    "restore_model",
    "traits",
]


def make_model(name: str, horizon: int | None = None, **params: Any) -> "LifetimeModel":
    """Make an untrained model.

    Parameters
    ----------
    name : str
        A key of `MODELS`, such as "gbst" or "cox".
    horizon : int, optional
        Months to predict. None takes 24, or fewer where the loans are younger.
    **params
        The model's other parameters. Their values are checked when it is fitted.

    Returns
    -------
    LifetimeModel

    Raises
    ------
    InputError
        If there is no such model, or it has no such parameter.

    Examples
    --------
    >>> make_model("cox", 12, penalty=1.0)
    CoxModel(horizon=12, penalty=1.0)
    """
    check_name(name)
    model: LifetimeModel = _import_factory(MODELS[name].factory)(horizon=horizon)
    return model.set_params(**params)


def load_model(path: str | Path) -> "LifetimeModel":
    """Open a saved model. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or Path
        A file written by `LifetimeModel.save`, `gbst train` or the dashboard.

    Returns
    -------
    LifetimeModel
        The fitted model, which predicts what it did before it was saved.

    Raises
    ------
    InputError
        If the file is missing or damaged, or needs a newer release.

    Examples
    --------
    >>> outcomes = {"duration": [1, 2, 2, 2], "event": [1, 1, 0, 0]}
    >>> make_model("reference", 2).fit([[0]] * 4, outcomes).save("model.gbst")
    >>> load_model("model.gbst").predict([[0]]).round(2)
    array([0.5])
    """
    content = storage.read(path)
    try:
        return restore_model(content)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise storage.damaged_file_error(path) from error


def restore_model(content: dict[str, Any]) -> "LifetimeModel":
    """Return the model that the content of a saved file describes."""
    kind = content["kind"]
    factory = "recalibrated:Recalibrated" if kind == RECALIBRATED else MODELS[kind].factory
    model: LifetimeModel = _import_factory(factory).from_saved(content)
    return model


def _import_factory(factory: str) -> Any:
    module, name = factory.split(":")
    return attrgetter(name)(import_module(f"gbst_core.models.{module}"))
