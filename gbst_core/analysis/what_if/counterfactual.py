"""The smallest change in chosen columns that takes a borrower's PD to a target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

from gbst_core.analysis.what_if.borrower import Borrower, Lab
from gbst_core.analysis.what_if.columns import Column, NumberColumn, Value
from gbst_core.errors import InputError

MAX_COLUMNS = 5
GRID = 20_000  # combinations in one sweep
MAX_VALUES = 2_000  # of one column
SWITCH = 0.5  # the size of a change of text, or of filling a blank
_BLOCK, _ROUNDS = 2_500, 3


@dataclass(frozen=True)
class Route:
    """`moves` are the new values, and `pd` the model's PD with them. If the target was not
    `reached`, they are the nearest found. `exhaustive`: every combination was considered."""

    moves: dict[str, Value]
    start_pd: float
    pd: float
    size: float
    reached: bool
    exhaustive: bool


def smallest_change(
    lab: Lab,
    borrower: Borrower,
    columns: Sequence[str],
    target: float,
    month: int | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Route:
    """Bring PD down to `target`, or up to a higher one, starting from the borrower with `changes`.

    A move's size is the share of training loans that it passes, added over the columns. Only
    values that training loans had are tried.
    """
    columns, month = list(dict.fromkeys(columns)), lab.check_month(month)
    if not 1 <= len(columns) <= MAX_COLUMNS:
        raise InputError(f"Choose from 1 to {MAX_COLUMNS} columns that may change.")
    if not 0 < target < 1:
        raise InputError(f"The target PD is {target:.2%}. Give one above 0% and below 100%.")
    changes = lab.real_changes(borrower, changes or {})
    start = {**borrower.values, **changes}
    axes = [_Axis.of(lab.column(name), start[name]) for name in columns]

    def risk(points: np.ndarray) -> np.ndarray:
        tried = {axis.name: axis.values[at] for axis, at in zip(axes, points.T, strict=True)}
        return lab.curves(borrower, {**changes, **tried}, len(points))[:, 0, month - 1]

    search = _Search(axes, risk, target)
    fits = prod(len(axis.values) for axis in axes) <= GRID
    search.sweep(range(len(axes)), search.origin)
    if not fits:
        search.refine()
    best = search.best
    moves = {a.name: a.values[at] for a, at in zip(axes, best, strict=True) if at != a.start}
    checked = float(risk(best[None])[0])
    exhaustive = fits and all(axis.complete for axis in axes)
    return Route(moves, search.start_pd, checked, search.size, search.gap == 0, exhaustive)


@dataclass(frozen=True, eq=False)
class _Axis:
    name: str
    values: np.ndarray  # objects; numbers ascend
    sizes: np.ndarray
    start: int
    complete: bool

    @classmethod
    def of(cls, column: Column, value: Value) -> "_Axis":
        known: list[Any] = list(column.stops)
        complete = True
        if isinstance(column, NumberColumn):
            numbers = column.distinct
            if not (complete := len(numbers) <= MAX_VALUES):
                numbers = np.unique([column.quantile(s) for s in np.linspace(0, 1, MAX_VALUES)])
            if isinstance(value, float):
                numbers = np.union1d(numbers, [value])
                sizes = np.abs(column.rank(numbers) - column.rank(value))
                start = int(np.searchsorted(numbers, value))
                return cls(column.name, numbers.astype(object), sizes, start, complete)
            known = numbers.tolist()
        values = np.array([value, *(each for each in known if each != value)], dtype=object)
        return cls(column.name, values, SWITCH * (np.arange(len(values)) > 0), 0, complete)

    def thinned(self, count: int, keep: int, largest: float) -> np.ndarray:
        """About `count` evenly spaced places among the moves no larger than `largest`."""
        places = np.flatnonzero(self.sizes <= largest)
        if len(places) > count:
            places = places[np.linspace(0, len(places) - 1, count).round().astype(int)]
        return np.union1d(places, [self.start, keep])


class _Search:
    """Keeps the best point: the nearest to the target, and of those that reach it the smallest."""

    def __init__(self, axes: list[_Axis], risk: Any, target: float) -> None:
        self.axes, self.risk, self.target = axes, risk, target
        self.best = self.origin = np.array([axis.start for axis in axes])
        self.start_pd = float(risk(self.origin[None])[0])
        self.sign = 1 if target < self.start_pd else -1
        self.gap, self.size = abs(self.start_pd - target), 0.0

    def refine(self) -> None:
        """Finer sweeps: of each column and pair alone, then again with the others at their best."""
        everything = range(len(self.axes))
        groups = [*combinations(everything, 1), *combinations(everything, 2)]
        for group in groups:
            self.sweep(group, self.origin, GRID // len(self.axes))
        for _ in range(_ROUNDS):
            before = self.best
            self.sweep(everything, self.origin)
            for group in groups:
                self.sweep(group, self.best, GRID // len(groups))
            if (self.best == before).all():
                break

    def sweep(self, free: Sequence[int], around: np.ndarray, budget: int = GRID) -> None:
        """Try a grid over the `free` columns, smallest moves first."""
        places = [np.array([at]) for at in around]
        largest = self.size if self.gap == 0 else np.inf
        # Short columns first: what they leave of the budget goes to the long ones.
        for done, at in enumerate(sorted(free, key=lambda at: len(self.axes[at].values))):
            count = max(2, int(budget ** (1 / (len(free) - done)) + 1e-9))
            places[at] = self.axes[at].thinned(count, self.best[at], largest)
            budget //= min(len(places[at]), count)
        points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, len(places))
        sizes = np.sum([axis.sizes[points[:, at]] for at, axis in enumerate(self.axes)], axis=0)
        order = np.argsort(sizes, kind="stable")
        for first in range(0, len(order), _BLOCK):
            block = order[first : first + _BLOCK]
            if self.gap == 0 and not len(block := block[sizes[block] < self.size]):
                return
            gaps = np.maximum(self.sign * (self.risk(points[block]) - self.target), 0)
            at = block[gaps.argmin()]
            if (gaps.min(), sizes[at]) < (self.gap, self.size):
                self.best, self.gap, self.size = points[at], float(gaps.min()), float(sizes[at])
