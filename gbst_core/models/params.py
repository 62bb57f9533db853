"""A model's parameters: the values that are valid, their labels, and how a search draws them.

Validation, the Train page's form and the search spaces all read a `Parameter`. Defaults are not
here: they are those of each model's constructor.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.trees.layout import MAX_BINS
from gbst_core.utils.formatting import format_list

Draw = Callable[[np.random.Generator], Any]


@dataclass(frozen=True)
class Parameter:
    """One argument of a model's constructor.

    Parameters
    ----------
    name : str
        The argument's name.
    type : type
        `int`, `float`, `bool`, `str` for one of `options`, or `dict` for directions by column.
    label, help : str
        What the Train page calls it, and says about it. The page offers none without a label.
    low, high : float
        The range of a valid number, ends included. Infinity is never valid.
    positive : bool
        Whether a number must be above 0.
    options : mapping
        The valid values of a `str`, each with its label.
    optional : bool
        Whether None is valid too.
    lenient : bool
        Whether an `int` may be given as True or False, and a `bool` as any value at all.
    form_range : tuple of float, optional
        The part of the valid range that the Train page offers, where the rest is of no use.
    when_none : str
        What None means, for the Train page.
    draw : callable, optional
        Draws a value for a random search. Without it, a search leaves the parameter alone.

    Examples
    --------
    >>> depth = Parameter("max_depth", int, low=1, high=10)
    >>> depth.accepts(3), depth.accepts(2.5), depth.requirement
    (True, False, 'a whole number from 1 to 10')
    """

    name: str
    type: type
    label: str = ""
    help: str = ""
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False
    options: Mapping[str, str] = field(default_factory=dict, hash=False)
    optional: bool = False
    lenient: bool = False
    form_range: tuple[float, float] = (-math.inf, math.inf)
    when_none: str = "Automatic"
    draw: Draw | None = None

    def accepts(self, value: Any) -> bool:
        """Return whether a model can be trained with this value."""
        if value is None and self.optional:
            return True
        if self.type is bool:
            return self.lenient or value in (False, True)
        if self.type is str:
            return value in tuple(self.options)
        if self.type is dict:
            return isinstance(value, dict)
        if self.type is int and isinstance(value, bool) and not self.lenient:
            return False
        if not isinstance(value, Integral if self.type is int else Real):
            return False
        number: Any = value
        in_range = self.low <= number <= self.high and abs(number) < math.inf
        return bool(in_range and (number > 0 or not self.positive))

    def check(self, value: Any) -> None:
        """Raise InputError, saying what is wanted, unless the value is valid."""
        if not self.accepts(value):
            raise InputError(f"The setting '{self.name}' is {value!r}. Give {self.requirement}.")

    @property
    def requirement(self) -> str:
        """The valid values, as a phrase such as "a number above 0, up to 1"."""
        if self.type is bool:
            phrase = "True or False"
        elif self.type is str:
            phrase = "one of " + ", ".join(map(repr, self.options))
        elif self.type is dict:
            phrase = "a dict of column: 1 or -1"
        else:
            phrase = "a whole number" if self.type is int else "a number"
            has_low = self.low > -math.inf and not self.positive
            phrase += " above 0" if self.positive else f" from {self.low:g}" if has_low else ""
            if self.high < math.inf:
                phrase += f" to {self.high:g}" if has_low else f", up to {self.high:g}"
        return f"{phrase}, or None" if self.optional else phrase

    @property
    def form_bounds(self) -> tuple[Any, Any]:
        """The least and the greatest number that the Train page takes, or None for no limit."""
        ends = max(self.form_range[0], self.low), min(self.form_range[1], self.high)
        low, high = (self.type(end) if math.isfinite(end) else None for end in ends)
        return low, high


def _count(name: str, label: str, form_high: int, help: str, **rest: Any) -> Parameter:
    return Parameter(name, int, label, help, low=1, form_range=(1, form_high), **rest)


def _share(name: str, label: str, form_low: float, help: str, high: float = 1) -> Parameter:
    return Parameter(name, float, label, help, high=high, positive=True, form_range=(form_low, 1))


def _size(name: str, label: str, form_low: float, help: str, **rest: Any) -> Parameter:
    return Parameter(name, float, label, help, low=0, form_range=(form_low, 1e6), **rest)


# Each parameter as most models take it, in the order in which pages list them.
_TABLE = (
    _count("n_estimators", "Most trees", 20_000, "Or rounds. Early stopping can end sooner."),
    _share("learning_rate", "Learning rate", 0.001, "Smaller is steadier, and slower."),
    _count("max_depth", "Tree depth", 10, "Deeper trees find interactions, and noise.", high=10),
    _count(
        "n_bands",
        "Time bands",
        60,
        "Periods over which a feature's effect may differ.",
        optional=True,
        when_none="One per month",
    ),
    _share("subsample", "Share of loans", 0.05, "Each tree sees this share of the loans."),
    _share("colsample", "Share of columns", 0.05, "Each tree sees this share of them."),
    _size(
        "level_penalty",
        "Level penalty",
        0,
        "Higher pulls loans to the average.",
        optional=True,
        when_none="No level",
    ),
    _size("band_penalty", "Band penalty", 0.001, "Higher keeps effects level over time."),
    _size("min_child_weight", "Smallest leaf", 0, "Roughly, its expected defaults."),
    _size("penalty", "Penalty", 0, "Higher pulls the coefficients towards 0."),
    _count(
        "min_samples_leaf",
        "Loans per leaf",
        1_000_000,
        "The fewest. More is smoother.",
        optional=True,
    ),
    _count(
        "max_features", "Columns per split", 100_000, "Drawn at random at each node.", optional=True
    ),
    _count("n_cuts", "Cuts per column", 64, "Drawn at random in each column tried.", optional=True),
    _share("alpha", "Largest p-value", 0.001, "A node splits only on a smaller one."),
    _share("min_share", "Smallest side", 0.01, "As a share of the node's loans.", high=0.5),
    _count("n_points", "Time points", 60, "Months at which pseudo-observations are taken."),
    _count("n_units", "Units per layer", 1024, "The width of the network."),
    _count("n_epochs", "Most epochs", 10_000, "Passes over the training loans."),
    _size("dropout", "Dropout", 0, "The share of units silenced in each step.", high=0.9),
    _size("ranking_weight", "Ranking weight", 0, "At 0, only the likelihood counts.", high=1000),
    # A smaller scale would overflow the ranking loss.
    Parameter(
        "ranking_scale", float, "Ranking scale", "Smaller punishes a wrong order more.", 0.05, 1000
    ),
    Parameter(
        "max_loans",
        int,
        "Most loans",
        "Past this, it trains on a sample.",
        low=1,
        form_range=(100, 100_000_000),
    ),
    _count(
        "top_features",
        "Top features",
        100_000,
        "Train twice, and keep only this many of the most important.",
        optional=True,
        when_none="All",
    ),
    _share(
        "quantile_tolerance",
        "Quantile step",
        0.001,
        "The share of the risk that lies between two cut-offs.",
    ),
    Parameter(
        "split_search",
        str,
        "Cut-offs to try",
        "How a tree looks for the value at which to divide loans. One at random gives smooth "
        "effects. Risk-weighted quantiles and every value are the paper's searches, and slower.",
        options={
            "random": "One at random per feature",
            "histogram": "A grid of values",
            "quantile": "Risk-weighted quantiles",
            "exact": "Every value",
        },
    ),
    Parameter(
        "preprocessing",
        str,
        "Blanks and text",
        "The paper drops columns that are over 80% blank, makes a yes/no column of each category, "
        "and fills and flags blanks. Each such column counts towards Top features.",
        options={"native": "Used as they are", "paper": "Prepared as in the paper"},
    ),
    Parameter(
        "split_rule",
        str,
        "Splitting rule",
        "Gray's test parts loans by how many end this way. The log-rank test parts them by how "
        "fast they do while on book.",
        options={"gray": "Gray's test", "logrank": "Log-rank test"},
    ),
    Parameter(
        "correlation",
        str,
        "Working correlation",
        "What the GEE assumes of one loan's time points. Sandwich errors allow for a wrong one.",
        options={
            "independent": "Independent",
            "exchangeable": "Exchangeable",
            "ar1": "AR(1)",
            "unstructured": "Unstructured",
        },
    ),
    Parameter(
        "learner",
        str,
        "Learner",
        "One term at a time gives hazard ratios. Trees find interactions; depth and leaf size "
        "apply only to them.",
        options={"componentwise": "One term at a time", "tree": "Trees"},
    ),
    Parameter(
        "early_stopping",
        bool,
        "Early stopping",
        "Stop when more training no longer helps on training loans that were set aside.",
        lenient=True,
    ),
    Parameter(
        "learn_past_horizon",
        bool,
        "Learn from later months",
        "Defaults after the horizon also show which loans are risky. PD still ends at the horizon.",
    ),
    Parameter(
        "stepwise",
        bool,
        "Stepwise AIC",
        "Keep only the columns that improve Fine-Gray's AIC. Slower.",
    ),
    Parameter(
        "clip_outliers",
        bool,
        "Clip outliers",
        "Pull extreme numbers in, so that a few cannot set a slope.",
    ),
    Parameter("competing", bool),
    Parameter("max_bins", int, low=2, high=MAX_BINS),
    Parameter("monotone_constraints", dict, optional=True),
    Parameter("economy", dict, optional=True),
    Parameter("n_jobs", int, optional=True, lenient=True),
    Parameter("random_state", int, low=0, optional=True, lenient=True),
)
PARAMETERS = {entry.name: entry for entry in _TABLE}


def parameter(name: str, draw: Draw | None = None, **changes: Any) -> Parameter:
    """Return the entry of `PARAMETERS` as one model takes it, and as a search draws it."""
    return replace(PARAMETERS[name], draw=draw, **changes)


def one_of(*choices: Any) -> Draw:
    """Make a draw of one of the choices, each as likely as the others.

    Parameters
    ----------
    *choices
        The values to draw from.

    Returns
    -------
    callable
        Takes a `numpy.random.Generator`, and returns a choice.

    Examples
    --------
    >>> one_of("gray", "logrank")(np.random.default_rng(0)) in ("gray", "logrank")
    True
    """
    return lambda random: choices[random.integers(len(choices))]


def log_uniform(low: float, high: float) -> Draw:
    """Make a draw of a number whose logarithm is uniform.

    It is rounded to two significant figures, so that what is shown is exactly what was tried.

    Parameters
    ----------
    low, high : float
        The range, above 0.

    Returns
    -------
    callable
        Takes a `numpy.random.Generator`, and returns a float.

    Examples
    --------
    >>> log_uniform(0.01, 1)(np.random.default_rng(0))
    0.19
    """
    return lambda random: float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.2g}")


def whole(low: int, high: int) -> Draw:
    """Make a draw like `log_uniform`'s, rounded to a whole number.

    Parameters
    ----------
    low, high : int
        The range, above 0.

    Returns
    -------
    callable
        Takes a `numpy.random.Generator`, and returns an int.

    Examples
    --------
    >>> whole(10, 1000)(np.random.default_rng(0))
    190
    """
    draw = log_uniform(low, high)
    return lambda random: round(draw(random))


def constraint_notes(settings: Mapping[str, Any]) -> list[str]:
    """Return a sentence on the monotone constraints among a model's settings, if it has any."""
    constraints = settings.get("monotone_constraints") or {}
    promises = []
    for direction, verb in ((1, "falls"), (-1, "rises")):
        if names := [f"'{name}'" for name, sign in constraints.items() if sign == direction]:
            promises.append(f"never {verb} as {format_list(names, 'or')} rises")
    return [f"Constrained: PD {', and '.join(promises)}."] if promises else []
