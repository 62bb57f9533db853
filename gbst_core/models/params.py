"""Checks of a model's settings, and of the arrays that it finds in a saved file.

Checks on GBST's settings, and their translation for the kernels.
"""

from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.schema import FeatureSchema
from gbst_core.trees.layout import MAX_BINS
from gbst_core.utils.formatting import format_list

MAX_DEPTH = 10
SPLIT_SEARCHES = ("histogram", "random", "exact", "quantile")
PREPROCESSINGS = ("native", "paper")

_Rule = tuple[Callable[[Any], bool], str]


_SHARE: _Rule = (lambda v: isinstance(v, Real) and 0 < float(v) <= 1, "a number above 0, up to 1")
_SIZE: _Rule = (lambda v: isinstance(v, Real) and 0 <= float(v) < np.inf, "a number from 0")


def require_counts(model: Any, *names: str) -> None:
    for name in names:
        value = getattr(model, name)
        if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
            raise InputError(f"The setting '{name}' is {value!r}. Give a whole number, from 1.")


def require_positive(model: Any, *names: str, at_most: float = np.inf) -> None:
    for name in names:
        value = getattr(model, name)
        if not (isinstance(value, Real) and 0 < float(value) <= at_most and float(value) < np.inf):
            limit = f" and at most {at_most:g}" if np.isfinite(at_most) else ""
            raise InputError(f"The setting '{name}' is {value!r}. Give a number above 0{limit}.")


def require_between(model: Any, name: str, low: float, high: float = np.inf) -> None:
    value = getattr(model, name)
    if not (isinstance(value, Real) and low <= float(value) <= high and float(value) < np.inf):
        limit = f" to {high}" if np.isfinite(high) else ""
        raise InputError(f"The setting '{name}' is {value!r}. Give a number from {low}{limit}.")


def require_choice(model: Any, name: str, choices: tuple[Any, ...]) -> None:
    if (value := getattr(model, name)) not in choices:
        raise InputError(
            f"The setting '{name}' is {value!r}. Choose from: {', '.join(map(str, choices))}."
        )


def saved_array(
    value: Any, shape: tuple[int, ...], low: float = -np.inf, high: float = np.inf
) -> np.ndarray:
    """`value` as finite floats of this shape and range, or ValueError."""
    array = np.asarray(value, dtype=float)
    if array.shape != shape or not (np.isfinite(array) & (array >= low) & (array <= high)).all():
        raise ValueError("an array has an impossible shape or value")
    return array


def saved_by_category(saved: list[Any], category_counts: np.ndarray) -> list[np.ndarray]:
    """For each column a number for each of its categories, or ValueError."""
    return [saved_array(each, (count,)) for each, count in zip(saved, category_counts, strict=True)]


def _whole(low: int, high: float = np.inf) -> _Rule:
    words = f"a whole number from {low}" + (f" to {high}" if high < np.inf else "")
    return lambda value: isinstance(value, Integral) and low <= int(value) <= high, words


def _one_of(*choices: Any) -> _Rule:
    return lambda value: value in choices, "one of " + ", ".join(map(repr, choices))


def _or_none(rule: _Rule) -> _Rule:
    return lambda value: value is None or rule[0](value), f"{rule[1]}, or None"


_RULES: dict[str, _Rule] = {
    "competing": _one_of(True, False),
    "n_estimators": _whole(1),
    "learning_rate": _SHARE,
    "max_depth": _whole(1, MAX_DEPTH),
    "subsample": _SHARE,
    "colsample": _SHARE,
    "early_stopping": _one_of(True, False),
    "n_bands": _or_none(_whole(1)),
    "level_penalty": _or_none(_SIZE),
    "band_penalty": _SIZE,
    "min_child_weight": _SIZE,
    "max_bins": _whole(2, MAX_BINS),
    "split_search": _one_of(*SPLIT_SEARCHES),
    "quantile_tolerance": _SHARE,
    "learn_past_horizon": _one_of(True, False),
    "preprocessing": _one_of(*PREPROCESSINGS),
    "top_features": _or_none(_whole(1)),
    "monotone_constraints": _or_none((lambda v: isinstance(v, dict), "a dict of column: 1 or -1")),
    "n_jobs": _or_none((lambda v: isinstance(v, Integral), "a whole number")),
    "random_state": _or_none(_whole(0)),
}


def check_settings(settings: dict[str, Any]) -> None:
    for name, (accepts, wanted) in _RULES.items():
        if not accepts(settings[name]):
            raise InputError(f"The setting '{name}' is {settings[name]!r}. Give {wanted}.")


def constraint_directions(constraints: dict[Any, int] | None, schema: FeatureSchema) -> np.ndarray:
    """For each column, 1 if PD may only rise with it, -1 if only fall, else 0."""
    directions = np.zeros(len(schema.names), np.int64)
    for column, direction in (constraints or {}).items():
        name = str(column)
        if name not in schema.names:
            raise InputError(
                f"There is a monotone constraint on '{name}', which is not a feature. "
                "Correct the name or remove the constraint."
            )
        if direction not in (-1, 0, 1):
            raise InputError(
                f"The monotone constraint on '{name}' is {direction!r}. Give 1 (PD never falls as "
                "it rises), -1 (PD never rises) or 0."
            )
        if direction and name in schema.categories:
            raise InputError(
                f"There is a monotone constraint on '{name}', which holds text and so has no "
                "order. Turn it into numbers or remove the constraint."
            )
        directions[schema.names.index(name)] = direction
    return directions


def constraint_notes(settings: Mapping[str, Any]) -> list[str]:
    """A sentence on a model's constraints, or nothing if it has none."""
    constraints = settings.get("monotone_constraints") or {}
    promises = []
    for direction, verb in ((1, "falls"), (-1, "rises")):
        if names := [f"'{name}'" for name, sign in constraints.items() if sign == direction]:
            promises.append(f"never {verb} as {format_list(names, 'or')} rises")
    return [f"Constrained: PD {', and '.join(promises)}."] if promises else []
