"""The smallest change in chosen columns that takes a borrower's PD to a target."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import Any

import numpy as np

from gbst_core.analysis.what_if.borrower import Borrower, BorrowerWhatIf
from gbst_core.analysis.what_if.columns import NumberColumn, TrainingColumn, Value
from gbst_core.errors import InputError

MAX_COLUMNS = 5
_MAX_COMBINATIONS = 20_000  # in one sweep
_MAX_VALUES = 2_000  # of one column
_SWITCH_SIZE = 0.5  # of a change of text, or of filling a blank
_POINTS_PER_CALL, _MAX_ROUNDS = 2_500, 3


@dataclass(frozen=True)
class Route:
    """The changes that take a borrower's PD to a target, as `smallest_change` gives them.

    Attributes
    ----------
    moves : dict
        The new values of the columns that change.
    start_pd, pd : float
        The model's PD without the moves and with them, from 0 to 1.
    size : float
        The share of training loans that each move passes, added over the columns. A change of
        text, or the filling of a blank, counts 0.5.
    reached : bool
        Whether `pd` meets the target. If not, the moves are those that came nearest.
    exhaustive : bool
        Whether every combination of training values was considered.

    Examples
    --------
    >>> Route({"credit_score": 700.0}, 0.08, 0.05, 0.3, reached=True, exhaustive=True).moves
    {'credit_score': 700.0}
    """

    moves: dict[str, Value]
    start_pd: float
    pd: float
    size: float
    reached: bool
    exhaustive: bool


def smallest_change(
    lab: BorrowerWhatIf,
    borrower: Borrower,
    columns: Sequence[str],
    target: float,
    month: int | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Route:
    """Find the smallest change in some columns that takes PD down to a target, or up to it.

    A move's size is the share of training loans that it passes, added over the columns. Only
    values that training loans had are tried.

    Parameters
    ----------
    lab : BorrowerWhatIf
        The model and its training loans.
    borrower : Borrower
        The loan as it is.
    columns : sequence of str
        From one to five columns that may change.
    target : float
        The PD to reach, above 0 and below 1.
    month : int, optional
        The month of that PD. The default is the model's horizon.
    changes : mapping, optional
        New values by column, which are made before the search starts.

    Returns
    -------
    Route

    Examples
    --------
    The loans are simulated.

    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("cox", 24).fit(book.features, book.outcomes)
    >>> what_if = BorrowerWhatIf(model, book, train=np.arange(len(book)))
    >>> route = smallest_change(what_if, what_if.loan("SIM-D00001"), ["credit_score"], 0.05)
    >>> route.reached, list(route.moves), route.pd <= 0.05 < route.start_pd
    (True, ['credit_score'], True)
    """
    columns, month = list(dict.fromkeys(columns)), lab.check_month(month)
    if not 1 <= len(columns) <= MAX_COLUMNS:
        raise InputError(f"Choose from 1 to {MAX_COLUMNS} columns that may change.")
    if not 0 < target < 1:
        raise InputError(f"The target PD is {target:.2%}. Give one above 0% and below 100%.")
    changes = lab.real_changes(borrower, changes or {})
    start = {**borrower.values, **changes}
    axes = [_SearchAxis.of(lab.column(name), start[name]) for name in columns]

    def predict(points: np.ndarray) -> np.ndarray:
        places = zip(axes, points.T, strict=True)
        tried = {axis.name: axis.values[place] for axis, place in places}
        return lab.curves(borrower, {**changes, **tried}, len(points))[:, 0, month - 1]

    search = _GridSearch(axes, predict, target)
    fits = prod(len(axis.values) for axis in axes) <= _MAX_COMBINATIONS
    search.sweep(range(len(axes)), search.origin)
    if not fits:
        search.refine()
    best = zip(axes, search.best, strict=True)
    moves = {axis.name: axis.values[place] for axis, place in best if place != axis.start}
    final_pd = float(predict(search.best[None])[0])
    exhaustive = fits and all(axis.complete for axis in axes)
    return Route(moves, search.start_pd, final_pd, search.size, search.gap == 0, exhaustive)


@dataclass(frozen=True, eq=False)
class _SearchAxis:
    """The values to try in one column, and the size of the move to each from place `start`."""

    name: str
    values: np.ndarray  # objects; numbers ascend
    sizes: np.ndarray
    start: int
    complete: bool  # whether no training value was left out

    @classmethod
    def of(cls, column: TrainingColumn, value: Value) -> "_SearchAxis":
        known: list[Any] = list(column.stops)
        complete = True
        if isinstance(column, NumberColumn):
            numbers = column.distinct
            if not (complete := len(numbers) <= _MAX_VALUES):
                numbers = np.unique([column.quantile(s) for s in np.linspace(0, 1, _MAX_VALUES)])
            if isinstance(value, float):
                numbers = np.union1d(numbers, [value])
                sizes = np.abs(column.rank(numbers) - column.rank(value))
                start = int(np.searchsorted(numbers, value))
                return cls(column.name, numbers.astype(object), sizes, start, complete)
            known = numbers.tolist()
        values = np.array([value, *(other for other in known if other != value)], dtype=object)
        return cls(column.name, values, _SWITCH_SIZE * (np.arange(len(values)) > 0), 0, complete)

    def thinned(self, count: int, keep: int, largest: float) -> np.ndarray:
        """Pick about `count` evenly spaced places among the moves no larger than `largest`."""
        places = np.flatnonzero(self.sizes <= largest)
        if len(places) > count:
            places = places[np.linspace(0, len(places) - 1, count).round().astype(int)]
        return np.union1d(places, [self.start, keep])


class _GridSearch:
    """Keeps the best point: the nearest to the target, and of those that reach it the smallest.

    A point is a place on each axis, and `predict` gives the PDs of an array of points.
    """

    def __init__(
        self, axes: list[_SearchAxis], predict: Callable[[np.ndarray], np.ndarray], target: float
    ) -> None:
        self.axes, self.predict, self.target = axes, predict, target
        self.best = self.origin = np.array([axis.start for axis in axes])
        self.start_pd = float(predict(self.origin[None])[0])
        self.sign = 1 if target < self.start_pd else -1
        self.gap, self.size = abs(self.start_pd - target), 0.0

    def refine(self) -> None:
        """Sweep each column and pair finely alone, then again with the others at their best."""
        everything = range(len(self.axes))
        groups = [*combinations(everything, 1), *combinations(everything, 2)]
        for group in groups:
            self.sweep(group, self.origin, _MAX_COMBINATIONS // len(self.axes))
        for _ in range(_MAX_ROUNDS):
            before = self.best
            self.sweep(everything, self.origin)
            for group in groups:
                self.sweep(group, self.best, _MAX_COMBINATIONS // len(groups))
            if (self.best == before).all():
                break

    def sweep(
        self, free: Sequence[int], around: np.ndarray, budget: int = _MAX_COMBINATIONS
    ) -> None:
        """Try a grid over the `free` columns, smallest moves first."""
        places = [np.array([place]) for place in around]
        largest = self.size if self.gap == 0 else np.inf
        # Short columns first: what they leave of the budget goes to the long ones.
        for sized, index in enumerate(sorted(free, key=lambda index: len(self.axes[index].values))):
            count = max(2, int(budget ** (1 / (len(free) - sized)) + 1e-9))
            places[index] = self.axes[index].thinned(count, self.best[index], largest)
            budget //= min(len(places[index]), count)
        points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, len(places))
        sizes = np.sum([axis.sizes[points[:, n]] for n, axis in enumerate(self.axes)], axis=0)
        order = np.argsort(sizes, kind="stable")
        for first in range(0, len(order), _POINTS_PER_CALL):
            block = order[first : first + _POINTS_PER_CALL]
            if self.gap == 0 and not len(block := block[sizes[block] < self.size]):
                return
            gaps = np.maximum(self.sign * (self.predict(points[block]) - self.target), 0)
            nearest = block[gaps.argmin()]
            gap, size = float(gaps.min()), float(sizes[nearest])
            if (gap, size) < (self.gap, self.size):
                self.best, self.gap, self.size = points[nearest], gap, size
