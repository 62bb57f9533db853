"""LGD by loan in two stages: the chance of a loss, and its size if there is one.

Both are logistic and additive, with a broken line for each number and a level for each category.
That takes a few hundred numbers to store, and one look-up for each input to apply.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from gbst_core.models.lgd.averages import mean_of

MIN_DEFAULTS = 300
_BALANCE, _SHARE_OWED, _AGE = "(balance)", "(share still owed)", "(months on book)"
_MAX_ROWS = 20_000
_MAX_INPUTS = 10
_MAX_LEVELS = 20
_MIN_LEVEL = 20
_QUANTILES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_PENALTY = 10.0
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
            categories = values.astype("category").cat
            known = pd.Index(self.levels).get_indexer(categories.categories.astype(str))
            return np.asarray(np.append(np.append(at_points, 0)[known], 0)[categories.codes])
        if not pd.api.types.is_numeric_dtype(values):
            values = pd.to_numeric(values.astype(object), errors="coerce")
        numbers = values.to_numpy(float, na_value=np.nan)
        effects = np.interp(numbers, self.knots, at_points)
        effects[np.isnan(numbers)] = 0
        return np.asarray(effects)


@dataclass(frozen=True)
class TwoStages:
    """The fitted model: `ceiling` times the chance of a loss times its size."""

    terms: list[Term]
    chance: float
    size: float
    ceiling: float

    def __post_init__(self) -> None:
        if not np.isfinite([self.chance, self.size, self.ceiling]).all() or self.ceiling <= 0:
            raise ValueError("The LGD model's constants are not valid.")

    def predict(self, inputs: dict[str, pd.Series]) -> np.ndarray:
        chance, size = self.log_odds(inputs)
        return np.asarray(self.ceiling * expit(chance) * expit(size))

    def log_odds(self, inputs: dict[str, pd.Series]) -> tuple[np.ndarray, np.ndarray]:
        # As the two parts of a complex number, both stages share each look-up.
        total = np.full(len(inputs[_AGE]), complex(self.chance, self.size))
        for term in self.terms:
            if term.name in inputs:
                both = np.array(term.chance) + 1j * np.array(term.size)
                total += term.effects(inputs[term.name], both)
        return total.real, total.imag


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
            f"Every loan gets the mean, since a model by loan did not clearly win: {result}.",
        )
    return fit_two_stages(table, features, mean), (
        f"Each loan gets its own LGD, from the chance of a loss and its size: {result}."
    )


def fit_two_stages(table: pd.DataFrame, features: pd.DataFrame, mean: float) -> TwoStages:
    """Fit both stages, and set the level so that these defaults' weighted average is `mean`."""
    inputs, lgd = _inputs(table, features), table["final"].to_numpy()
    weight = (table["weight"] / table["weight"].mean()).to_numpy()
    candidates = [term for name, values in inputs.items() if (term := _blank_term(name, values))]
    scored = [(_evidence(_basis(t, inputs[t.name]), lgd), t) for t in candidates]
    terms = [t for score, t in sorted(scored, key=lambda s: -s[0])[:_MAX_INPUTS] if score > 2]
    bases = [_basis(term, inputs[term.name]) for term in terms]
    design = np.column_stack([np.ones(len(lgd)), *bases])
    ends = np.cumsum([1, *(basis.shape[1] for basis in bases)])
    penalty = np.eye(ends[-1]) * 1e-3
    for term, start, end in zip(terms, ends, ends[1:], strict=False):
        steps = np.diff(np.eye(end - start), axis=0) if term.knots else np.eye(end - start)
        penalty[start:end, start:end] += _PENALTY * steps.T @ steps

    lost, ceiling = lgd > _NO_LOSS, max(1.0, float(np.quantile(lgd, 0.99)), 1.05 * mean)
    chance = _logistic(design, lost.astype(float), weight, penalty)
    # Sizes vary far less than a yes or no of the same mean, so each says more.
    size = _logistic(design[lost], lgd[lost] / ceiling, 3 * weight[lost], penalty)
    for index, (start, end) in enumerate(zip(ends, ends[1:], strict=False)):
        centre = _basis(terms[index], inputs[terms[index].name], centred=False)
        share = centre.sum(axis=0) / centre.sum()
        effects = [(part[start:end] - share @ part[start:end]).tolist() for part in (chance, size)]
        terms[index] = replace(terms[index], chance=effects[0], size=effects[1])
    model = TwoStages(terms, float(chance[0]), float(size[0]), ceiling)
    return _at_level(model, inputs, table["size"].to_numpy(), mean)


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
    """Fit a penalised logistic mean by Newton's method. The target may be any share, even over 1."""
    coefficients = np.zeros(design.shape[1])
    for _ in range(30):
        fitted = expit(design @ coefficients)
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
        average = np.average(expit(chance + shift) * expit(size + shift), weights=weight)
        low, high = (shift, high) if model.ceiling * average < mean else (low, shift)
    return replace(model, chance=model.chance + shift, size=model.size + shift)
