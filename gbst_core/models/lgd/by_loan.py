"""LGD by loan in two stages: the chance of a loss, and its size if there is one.

Both are logistic and additive, with a broken line for each number and a level for each category.
A few pairs of inputs add a table each. That is small to store, and a look-up for each to apply.
"""

from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.lgd.averages import mean_of

MIN_DEFAULTS = 300
_BALANCE, _SHARE_OWED, _AGE = "(balance)", "(share still owed)", "(months on book)"
_MAX_ROWS = 20_000
_MAX_INPUTS = 10
_MAX_LEVELS = 20
_MIN_LEVEL = 20
_QUANTILES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_PENALTY = 30.0
_MAX_PAIRS = 4
_PAIR_PENALTY = 10.0
_PAIR_EVIDENCE = 3.0
_BINS = 8  # of an input in a pair: the first is for blanks and rare levels
_SIZE_WEIGHT = 3  # a size varies less than a yes or no of the same mean, so it says more
_HALF_LIFE = 3 * 365  # days: which loans lose most drifts, so recent defaults count for more
_NO_LOSS = 0.001
_LATER_SHARE = 0.3
_MIN_GAIN = 0.01


@dataclass(frozen=True)
class Term:
    """One input's effects on the log-odds of both stages, at its `knots` or its `levels`.

    A blank, or a level that was not seen, has the average effect, which is zero.
    """

    name: str
    knots: list[float]
    levels: list[str]
    chance: list[float]
    size: list[float]

    def __post_init__(self) -> None:
        points = len(self.knots) + len(self.levels)
        numbers = np.array([*self.knots, *self.chance, *self.size], float)
        if not (
            len(self.chance) == len(self.size) == points > 0
            and not (self.knots and self.levels)
            and len(set(self.levels)) == len(self.levels)
            and np.isfinite(numbers).all()
            and (np.diff(self.knots) > 0).all()
        ):
            raise ValueError(f"The LGD model's effects of '{self.name}' are not valid.")

    def effects(self, values: pd.Series, at_points: np.ndarray) -> np.ndarray:
        """Return each row's effect, from the effect at each knot or level."""
        if self.levels:
            return np.asarray(np.append(at_points, 0)[self._positions(values)])
        numbers = _numbers(values)
        effects = np.interp(numbers, self.knots, at_points)
        effects[np.isnan(numbers)] = 0
        return np.asarray(effects)

    def bins(self, values: pd.Series) -> np.ndarray:
        """Return each row's bin in a pair's table: its level, or the knots that it exceeds."""
        if self.levels:
            positions = self._positions(values) + 1
            return np.where(positions < _BINS, positions, 0).astype(np.int8)
        numbers = _numbers(values)
        bins = (~np.isnan(numbers)).astype(np.int8)
        for knot in self.knots[1:-1][: _BINS - 2] or self.knots[:1]:
            bins += numbers > knot
        return bins

    def _positions(self, values: pd.Series) -> np.ndarray:
        categories = values.astype("category").cat
        known = pd.Index(self.levels).get_indexer(categories.categories.astype(str))
        return np.asarray(np.append(known, -1)[categories.codes])


@dataclass(frozen=True)
class Pair:
    """What two terms, given by their positions, add to both stages in each pair of their bins."""

    first: int
    second: int
    chance: list[float]
    size: list[float]


@dataclass(frozen=True)
class TwoStages:
    """The fitted model: `ceiling` times the chance of a loss times its size."""

    terms: list[Term]
    pairs: list[Pair]
    chance: float
    size: float
    ceiling: float

    def __post_init__(self) -> None:
        is_valid = np.isfinite([self.chance, self.size, self.ceiling]).all() and self.ceiling > 0
        for pair in self.pairs:
            is_valid &= {pair.first, pair.second} <= set(range(len(self.terms)))
            is_valid &= np.isfinite(np.reshape([pair.chance, pair.size], (2, _BINS**2))).all()
        if not is_valid:
            raise ValueError("The LGD model's numbers are not valid.")

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "TwoStages":
        terms, pairs = [Term(**t) for t in saved["terms"]], [Pair(**p) for p in saved["pairs"]]
        return cls(terms, pairs, saved["chance"], saved["size"], saved["ceiling"])

    def predict(self, inputs: dict[str, pd.Series]) -> np.ndarray:
        chance, size = self.log_odds(inputs)
        return np.asarray(self.ceiling * _share(chance) * _share(size))

    def log_odds(self, inputs: dict[str, pd.Series]) -> tuple[np.ndarray, np.ndarray]:
        # As the two parts of a complex number, both stages share each look-up.
        total = np.full(len(inputs[_AGE]), complex(self.chance, self.size))
        for term in self.terms:
            if term.name in inputs:
                total += term.effects(inputs[term.name], _both(term))
        for pair in self.pairs:
            one, other = self.terms[pair.first], self.terms[pair.second]
            if one.name in inputs and other.name in inputs:
                cells = one.bins(inputs[one.name]) * _BINS + other.bins(inputs[other.name])
                total += _both(pair)[cells]
        return total.real, total.imag


def _both(effects: Term | Pair) -> np.ndarray:
    return np.asarray(np.array(effects.chance) + 1j * np.array(effects.size))


def _numbers(values: pd.Series) -> np.ndarray:
    if not pd.api.types.is_numeric_dtype(values):
        values = pd.to_numeric(values.astype(object), errors="coerce")
    return np.asarray(values.to_numpy(float, na_value=np.nan))


def model_inputs(
    features: pd.DataFrame, balance: np.ndarray, amount: np.ndarray, age: np.ndarray
) -> dict[str, pd.Series]:
    """Return the features, and what the loan owes and its age: today, or at its default."""
    balance, amount = np.asarray(balance, float), np.asarray(amount, float)
    own = {_BALANCE: balance, _SHARE_OWED: balance / np.where(amount > 0, amount, np.nan)}
    own[_AGE] = np.asarray(age, float)
    return dict(features.items()) | {name: pd.Series(values) for name, values in own.items()}


def fit_if_better(
    table: pd.DataFrame, features: pd.DataFrame, mean: float, seed: int
) -> tuple[TwoStages | None, str]:
    """Return a model of finished workouts if it beats their mean out of time, and a sentence."""
    dated = np.flatnonzero(table["default_date"].notna())
    if len(dated) < MIN_DEFAULTS:
        return None, (
            f"Every loan gets the mean: LGD by loan takes {MIN_DEFAULTS} finished workouts with "
            "dates of default."
        )
    if len(dated) > _MAX_ROWS:
        dated = np.random.default_rng(seed).choice(dated, _MAX_ROWS, replace=False)
    table, features = table.iloc[dated], features.iloc[dated]
    dates = table["default_date"]
    cut = dates.quantile(1 - _LATER_SHARE, interpolation="higher")
    later = (dates >= cut).to_numpy()
    if (~later).sum() < MIN_DEFAULTS / 2:
        return None, "Every loan gets the mean: the defaults are too close in time to test a model."
    earlier, test = table[~later], table[later]
    level = mean_of(earlier)
    trial = fit_two_stages(earlier, features[~later], level)
    plain = (test["final"] - level) ** 2
    gains = plain - (test["final"] - trial.predict(_inputs(test, features[later]))) ** 2
    weight = test["size"] / test["size"].sum()
    gain, before = float(weight @ gains), max(float(weight @ plain), 1e-12)
    error = np.sqrt(np.sum((weight * (gains - gain)) ** 2))
    result = (
        f"fitted to earlier defaults, its squared error on the {len(test):,} from {cut:%Y-%m} on "
        f"was {abs(gain) / before:.1%} {'below' if gain > 0 else 'above'} the mean's"
    )
    if not trial.terms or gain < max(_MIN_GAIN * before, 1.645 * error):
        return (
            None,
            f"Every loan gets the mean, as a model did not clearly beat it: {result}.",
        )
    return fit_two_stages(table, features, mean), (
        f"Each loan gets its own LGD, from the chance of a loss and its size: {result}."
    )


def fit_two_stages(table: pd.DataFrame, features: pd.DataFrame, mean: float) -> TwoStages:
    """Fit both stages, and set the level so that these defaults' weighted average is `mean`."""
    inputs, lgd = _inputs(table, features), table["final"].to_numpy()
    days_before = (table["default_date"].max() - table["default_date"]).dt.days
    weight = (table["weight"] * 0.5 ** (days_before / _HALF_LIFE)).to_numpy()
    weight = weight * weight.sum() / np.sum(weight**2)  # they add up to the effective number
    candidates = [term for name, values in inputs.items() if (term := _blank_term(name, values))]
    scored = [(_evidence(_basis(t, inputs[t.name]), lgd), t) for t in candidates]
    terms = [t for score, t in sorted(scored, key=lambda s: -s[0])[:_MAX_INPUTS] if score > 2]
    bases = [_basis(term, inputs[term.name]) for term in terms]
    design = np.column_stack([np.ones(len(lgd)), *bases])
    ends = np.cumsum([1, *(basis.shape[1] for basis in bases)])
    penalty = np.eye(ends[-1]) * 1e-3
    for term, (start, end) in zip(terms, pairwise(ends), strict=True):
        steps = np.diff(np.eye(end - start), axis=0) if term.knots else np.eye(end - start)
        penalty[start:end, start:end] += _PENALTY * steps.T @ steps

    lost, ceiling = lgd > _NO_LOSS, max(1.0, float(np.quantile(lgd, 0.99)), 1.05 * mean)
    chance = _logistic(design, lost.astype(float), weight, penalty)
    size = _logistic(design[lost], lgd[lost] / ceiling, _SIZE_WEIGHT * weight[lost], penalty)
    for index, (start, end) in enumerate(pairwise(ends)):
        centre = _basis(terms[index], inputs[terms[index].name], centred=False)
        share = centre.sum(axis=0) / centre.sum()
        effects = [(part[start:end] - share @ part[start:end]).tolist() for part in (chance, size)]
        terms[index] = replace(terms[index], chance=effects[0], size=effects[1])
    model = TwoStages(terms, [], float(chance[0]), float(size[0]), ceiling)
    model = replace(model, pairs=_fit_pairs(model, inputs, lgd, weight))
    return _at_level(model, inputs, table["size"].to_numpy(), mean)


def _fit_pairs(
    model: TwoStages, inputs: dict[str, pd.Series], lgd: np.ndarray, weight: np.ndarray
) -> list[Pair]:
    """Add, one at a time, the pairs whose tables explain most of what is still unexplained."""
    bins = [term.bins(inputs[term.name]).astype(np.intp) for term in model.terms]
    cells = {(i, j): bins[i] * _BINS + bins[j] for i, j in combinations(range(len(bins)), 2)}
    log_odds, lost = np.array(model.log_odds(inputs)), lgd > _NO_LOSS
    targets = np.array([lost, lgd / model.ceiling])
    weights = np.array([weight, _SIZE_WEIGHT * weight * lost])
    pairs: list[Pair] = []

    def sums(cell: np.ndarray, stages: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(cell, values, _BINS**2) for values in stages])

    def evidence(cell: np.ndarray, error: np.ndarray) -> float:
        total, noise = sums(cell, np.array([error, error**2]))
        noise += error.var() + 1e-12
        freedom = int(np.count_nonzero(total)) or 1
        return float((np.sum(total**2 / noise) - freedom) / np.sqrt(2 * freedom))

    while cells and len(pairs) < _MAX_PAIRS:
        fitted = _share(log_odds)
        error = weight * (lgd - model.ceiling * fitted.prod(axis=0))
        scores = {pair: evidence(cell, error) for pair, cell in cells.items()}
        best = max(scores, key=scores.__getitem__)
        if scores[best] < _PAIR_EVIDENCE:
            break
        cell = cells.pop(best)
        slope = sums(cell, weights * (targets - fitted))
        table = slope / (sums(cell, weights * fitted * (1 - fitted)) + _PAIR_PENALTY)
        log_odds += table[:, cell]
        pairs.append(Pair(*best, *table.round(5).tolist()))
    return pairs


def _inputs(table: pd.DataFrame, features: pd.DataFrame) -> dict[str, pd.Series]:
    return model_inputs(
        features, *(table[name].to_numpy() for name in ("exposure", "amount", "age"))
    )


def _blank_term(name: str, values: pd.Series) -> Term | None:
    """Return an input's knots or levels with no effects yet, or None if it hardly varies."""
    knots, levels = [], []
    if not pd.api.types.is_numeric_dtype(values):
        counts = values.value_counts()
        levels = [str(level) for level in counts.index[counts >= _MIN_LEVEL][:_MAX_LEVELS]]
    elif values.count() >= _MIN_LEVEL:
        knots = np.unique(values.astype(float).quantile(_QUANTILES, interpolation="lower")).tolist()
    zeros = [0.0] * (len(knots) + len(levels))
    return Term(name, knots, levels, zeros, zeros) if len(zeros) > 1 else None


def _basis(term: Term, values: pd.Series, centred: bool = True) -> np.ndarray:
    """Return a column for each knot or level. Once centred, a blank row is an average one."""
    basis = np.column_stack([term.effects(values, unit) for unit in np.eye(len(term.size))])
    if not centred:
        return basis
    return np.asarray(basis - np.outer(basis.sum(axis=1), basis.sum(axis=0) / basis.sum()))


def _evidence(basis: np.ndarray, lgd: np.ndarray) -> float:
    """Return how far an input alone explains LGD beyond chance, in standard deviations."""
    moment, freedom = basis.T @ (lgd - lgd.mean()), basis.shape[1] - 1
    explained = moment @ np.linalg.solve(basis.T @ basis + np.eye(freedom + 1), moment)
    return float((explained / max(lgd.var(), 1e-12) - freedom) / np.sqrt(2 * freedom))


def _logistic(
    design: np.ndarray, target: np.ndarray, weight: np.ndarray, penalty: np.ndarray
) -> np.ndarray:
    """Fit a penalised logistic mean by Newton's method. A target may be any share, even over 1."""
    coefficients = np.zeros(design.shape[1])
    for _ in range(30):
        fitted = _share(design @ coefficients)
        slope = design.T @ (weight * (target - fitted)) - penalty @ coefficients
        curvature = (design.T * (weight * fitted * (1 - fitted))) @ design + penalty
        step = np.linalg.solve(curvature, slope)
        coefficients += step / max(1, np.abs(step).max() / 2)
        if np.abs(step).max() < 1e-3:
            break
    return coefficients


def _at_level(
    model: TwoStages, inputs: dict[str, pd.Series], weight: np.ndarray, mean: float
) -> TwoStages:
    """Shift both stages alike, which brings in the unfinished workouts and any gains."""
    chance, size = model.log_odds(inputs)
    low, high = -10.0, 10.0
    for _ in range(30):
        shift = (low + high) / 2
        average = np.average(_share(chance + shift) * _share(size + shift), weights=weight)
        low, high = (shift, high) if model.ceiling * average < mean else (low, shift)
    return replace(model, chance=model.chance + shift, size=model.size + shift)


def _share(log_odds: np.ndarray) -> np.ndarray:
    return np.asarray(0.5 + 0.5 * np.tanh(log_odds / 2))
