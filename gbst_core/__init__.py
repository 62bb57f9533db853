"""Lifetime credit risk with gradient boosting survival trees."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gbst_core import released

if TYPE_CHECKING:
    from gbst_core import metrics
    from gbst_core.analysis.tuning.search import random_search
    from gbst_core.errors import Cancelled, InputError
    from gbst_core.metrics import aalen_johansen
    from gbst_core.models.gbst.model import GBST
    from gbst_core.models.registry import MODELS, load_model, make_model
    from gbst_core.portfolio import read_history, read_portfolio

released.install()

__version__ = "0.1.0"
__all__ = [
    "GBST",
    "MODELS",
    "Cancelled",
    "InputError",
    "aalen_johansen",
    "load_model",
    "make_model",
    "metrics",
    "random_search",
    "read_history",
    "read_portfolio",
]

# Imported on first use, so that `gbst --help` and the first page do not wait for numba.
_HOMES = {
    "GBST": "models.gbst",
    "MODELS": "models.registry",
    "Cancelled": "errors",
    "InputError": "errors",
    "aalen_johansen": "metrics",
    "load_model": "models.registry",
    "make_model": "models.registry",
    "random_search": "analysis.tuning.search",
    "read_history": "portfolio",
    "read_portfolio": "portfolio",
}


def __getattr__(name: str) -> Any:
    if name == "metrics":
        return import_module("gbst_core.metrics")
    if name in _HOMES:
        return getattr(import_module(f"gbst_core.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gbst_core' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
