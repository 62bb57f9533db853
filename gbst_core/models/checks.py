"""Checks of a model's settings, and of the arrays that it finds in a saved file."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from gbst_core.errors import InputError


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
