"""Which columns move together among the training loans, and so which a change left behind."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.what_if.columns import (
    NumberColumn,
    TextColumn,
    TrainingColumn,
    Value,
    format_value,
)

# The share of a column's variation that the changed columns must account for.
_STRONG = 0.7
_MIN_LOANS = 50
# A text does not fit a changed number if under this share of the nearest loans have it.
_NEIGHBOURS, _UNUSUAL_SHARE = 100, 0.05

# Each changed column's old and new value, as `Relations._encode` gives them.
_Moves = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class LeftBehind:
    """An unchanged column whose value does not fit the changes, such as an instalment.

    Attributes
    ----------
    column : str
        Its name.
    value, suggested : float, str or None
        What the borrower has, and what would fit.
    follows : tuple of str
        The changed columns that it moves with.
    """

    column: str
    value: Value
    suggested: Value
    follows: tuple[str, ...]

    @property
    def message(self) -> str:
        """The warning, as a sentence."""
        return (
            f"'{self.column}' is still {format_value(self.value)}, but it moves with "
            f"{' and '.join(f'{name!r}' for name in self.follows)}: {format_value(self.suggested)} "
            "would fit."
        )


@dataclass(frozen=True, eq=False)
class _Regression:
    """A regression of one column. A text column's effect is an array by value, else a slope."""

    effects: dict[str, Any]
    unexplained: float  # standard deviation


class Relations:
    """The relations between the columns of a sample of training loans, learned as they are needed.

    Numbers are compared as logarithms where they can be, because amounts move in proportion.
    """

    def __init__(self, columns: dict[str, TrainingColumn], sample: dict[str, pd.Series]) -> None:
        self._columns = columns
        self._labels: dict[str, list[str]] = {}
        self._data: dict[str, np.ndarray] = {}  # scaled numbers or codes; NaN is blank
        for name, cells in sample.items():
            if isinstance(columns[name], TextColumn):
                codes, labels = pd.factorize(cells)
                self._labels[name] = [str(label) for label in labels]
                self._data[name] = np.where(codes < 0, np.nan, codes)
            else:
                self._data[name] = self._scaled(name, cells.to_numpy(float))
        self._anchors = self._find_anchors()
        self._fits: dict[tuple[str, tuple[str, ...]], _Regression | None] = {}
        self._ties: dict[tuple[str, str], bool] = {}

    def left_behind(self, values: dict[str, Value], changes: dict[str, Value]) -> list[LeftBehind]:
        """List the unchanged columns of a loan with `values` that do not fit its `changes`."""
        old = {name: self._encode(name, values[name]) for name in changes}
        new = {name: self._encode(name, value) for name, value in changes.items()}
        moves = {n: (old[n], new[n]) for n in sorted(changes) if np.isfinite(old[n] + new[n])}
        candidates = (
            self._check_text(name, value, moves)
            if name in self._labels
            else self._check_number(name, values, changes, moves)
            for name, value in values.items()
            if moves and name not in changes and value is not None
        )
        return [candidate for candidate in candidates if candidate]

    def _check_number(
        self,
        name: str,
        values: dict[str, Value],
        changes: dict[str, Value],
        moves: _Moves,
    ) -> LeftBehind | None:
        column, key = self._columns[name], (name, tuple(moves))
        if key not in self._fits:
            self._fits[key] = self._strong_fit(name, list(moves))
        if (fit := self._fits[key]) is None or not isinstance(column, NumberColumn):
            return None
        shifts = {}
        for driver, (old, new) in moves.items():
            effect = fit.effects[driver]
            is_text = driver in self._labels
            shifts[driver] = (
                effect[int(new)] - effect[int(old)] if is_text else effect * (new - old)
            )
        # A shift from the loan's own value, so that what is particular to it stays.
        shift = sum(shifts.values())
        moved = self._encode(name, values[name]) + shift
        if not np.isfinite(moved) or abs(shift) <= max(fit.unexplained / 2, 1e-9):
            return None
        follows = tuple(
            n for n, part in shifts.items() if abs(part) >= abs(shift) / len(shifts) / 2
        )
        suggested: Value = column.plausible(self._unscaled(name, moved))
        if len(follows) == 1 and values[follows[0]] == values[name]:
            twin = self._columns[follows[0]]
            if isinstance(twin, NumberColumn) and self._mostly_equal(name, twin.name):
                suggested = changes[twin.name]
        if suggested == values[name]:
            return None
        return LeftBehind(name, values[name], suggested, follows)

    def _mostly_equal(self, one: str, other: str) -> bool:
        first, second = (self._unscaled(name, self._data[name]) for name in (one, other))
        return bool(np.isclose(first, second).mean() > 0.5)

    def _strong_fit(self, name: str, drivers: list[str]) -> _Regression | None:
        """Regress a column on the changed ones, or return None if they account for too little."""
        fit, spread = self._regress(name, drivers)
        if fit and fit.unexplained**2 <= (1 - _STRONG) * spread**2:
            return fit
        # A term says little about an instalment until the amount is held still.
        if (anchor := self._anchors.get(name)) and anchor not in drivers:
            fit = self._regress(name, [*drivers, anchor])[0]
            alone = self._regress(name, [anchor])[0]
            if fit and alone and fit.unexplained**2 < alone.unexplained**2 / 2:
                return fit
        return None

    def _regress(self, name: str, drivers: list[str]) -> tuple[_Regression | None, float]:
        """Return the fit, if the loans allow one, and the column's own standard deviation."""
        known = np.isfinite(self._data[name] + sum(self._data[driver] for driver in drivers))
        target = self._data[name][known]
        if len(target) < _MIN_LOANS or not np.ptp(target):
            return None, 0.0
        design, means, parameters = [], {}, 1
        for driver in drivers:
            cells = self._data[driver][known]
            if driver in self._labels:
                codes = cells.astype(int)
                means[driver] = _means_by_code(codes, target, len(self._labels[driver]))
                cells = means[driver][codes]
            parameters += int(np.isfinite(means[driver]).sum()) if driver in means else 1
            design.append(cells - cells.mean())
        if parameters > len(target) / 2:
            return None, 0.0
        matrix, centred = np.column_stack(design), target - target.mean()
        slopes = np.linalg.lstsq(matrix, centred, rcond=1e-9)[0]
        unexplained = np.sqrt(((centred - matrix @ slopes) ** 2).sum() / (len(target) - parameters))
        effects = {n: slope * means.get(n, 1.0) for n, slope in zip(drivers, slopes, strict=True)}
        return _Regression(effects, float(unexplained)), float(target.std())

    def _find_anchors(self) -> dict[str, str]:
        """Find each column's closest partner with fewer values: a computed column has the more."""
        numbers = [column for column in self._columns.values() if isinstance(column, NumberColumn)]
        if not numbers:
            return {}
        matrix = np.ma.masked_invalid(np.column_stack([self._data[one.name] for one in numbers]))
        matrix = ((matrix - matrix.mean(axis=0)) / matrix.std(axis=0)).filled(0)
        sizes = np.array([len(column.distinct) for column in numbers])
        closeness = (matrix.T @ matrix / len(matrix)) ** 2 * (sizes < sizes[:, None])
        return {
            column.name: numbers[row.argmax()].name
            for column, row in zip(numbers, closeness, strict=True)
            if row.max() >= _STRONG
        }

    def _check_text(self, name: str, value: Value, moves: _Moves) -> LeftBehind | None:
        if np.isnan(code := self._encode(name, value)):
            return None
        for driver, places in moves.items():
            if (name, driver) not in self._ties:
                self._ties[name, driver] = self._tied(name, driver)
            if self._ties[name, driver]:
                before, after = (self._shares_near(name, driver, place) for place in places)
                if after.any() and after[int(code)] < min(_UNUSUAL_SHARE, before[int(code)] + 1e-9):
                    return LeftBehind(name, value, self._labels[name][after.argmax()], (driver,))
        return None

    def _tied(self, text: str, driver: str) -> bool:
        """Say whether a text column and a changed column largely determine each other."""
        if driver not in self._labels:
            fit, spread = self._regress(driver, [text])
            return fit is not None and fit.unexplained**2 <= (1 - _STRONG) * spread**2
        known = np.isfinite(self._data[text] + self._data[driver])
        rows, columns = (self._data[name][known].astype(int) for name in (text, driver))
        shape = len(self._labels[text]), len(self._labels[driver])
        if known.sum() < max(_MIN_LOANS, 5 * max(shape)):
            return False
        counts = np.zeros(shape)
        np.add.at(counts, (rows, columns), 1)
        # Goodman and Kruskal's lambda, either way: the wrong guesses that knowing one saves.
        for table in (counts, counts.T):
            blind = table.sum() - table.sum(axis=1).max()
            if blind and table.sum() - table.max(axis=0).sum() <= (1 - _STRONG) * blind:
                return True
        return False

    def _shares_near(self, text: str, driver: str, place: float) -> np.ndarray:
        """Return each text's share among the loans whose `driver` is at or near `place`."""
        known = np.isfinite(self._data[text] + self._data[driver])
        gaps = np.abs(self._data[driver][known] - place)
        reach = 0 if driver in self._labels else np.sort(gaps)[min(_NEIGHBOURS, len(gaps) // 10)]
        codes = self._data[text][known][gaps <= reach].astype(int)
        return np.bincount(codes, minlength=len(self._labels[text])) / max(len(codes), 1)

    def _encode(self, name: str, value: Value) -> float:
        """Return a value as `_data` would hold it."""
        if name in self._labels:
            labels = self._labels[name]
            return labels.index(value) if isinstance(value, str) and value in labels else np.nan
        return float(self._scaled(name, np.array(value, dtype=float)))

    def _log_offset(self, name: str) -> float | None:
        """Return what is added before taking logarithms, or None where none are taken."""
        column = self._columns[name]
        assert isinstance(column, NumberColumn)
        if column.ordered[0] > 0:
            return 0.0
        if column.ordered[0] == 0 and column.skewed:
            return (column.quantile(0.5) or float(column.distinct[1])) / 10
        return None

    def _scaled(self, name: str, values: np.ndarray) -> np.ndarray:
        values = np.where(np.isfinite(values), values, np.nan)
        if (offset := self._log_offset(name)) is None:
            return values
        return np.log(np.where(values + offset > 0, values + offset, np.nan))

    def _unscaled(self, name: str, scaled: Any) -> Any:
        offset = self._log_offset(name)
        return scaled if offset is None else np.exp(np.minimum(scaled, 700)) - offset


def _means_by_code(codes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    loans = np.bincount(codes, minlength=size)
    return np.where(loans, np.bincount(codes, values, size) / np.maximum(loans, 1), np.nan)
