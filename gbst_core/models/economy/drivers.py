"""The ways in which a series can drive a hazard, and what economics says of each beforehand."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.macro.series import Macro, Series, folded

# What each form makes of a series. All but "growth" are in the series' own unit.
FORMS = {
    "change": "the change over 12 months",
    "growth": "the growth over 12 months",
    "average": "the average over 12 months",
    "level": "the level",
    "gap": "the loan's rate less this one",
}
MAX_DRIVERS, MAX_LAG = 3, 24
YEAR = 12
# How likely each lag is beforehand, in months. A default takes months of arrears to reach.
_LAGS = {
    "default": {0: 0.25, 3: 0.4, 6: 0.25, 12: 0.1},
    "prepayment": {0: 0.5, 3: 0.3, 6: 0.15, 12: 0.05},
}


@dataclass(frozen=True)
class Driver:
    """A series as it enters one cause's monthly log-odds.

    Parameters
    ----------
    series : str
        Its name in the macro file.
    form : {"change", "growth", "average", "level", "gap"}, optional
        The change, the growth or the average over 12 months, or the level. "gap" is the loan's
        interest rate less the series, and needs that rate among the features. By default it is the
        usual form for such a series.
    lag : int
        The months by which the hazard follows the series.
    cause : {"default", "prepayment"}
        Whose hazard it drives.
    factor : float, optional
        The analyst's own sensitivity, which is then not estimated: the factor on the odds when the
        series is 1 higher, or for "growth" when it grows by 10%.

    Examples
    --------
    >>> print(Driver("Unemployment rate", "change", lag=3))
    Unemployment rate, the change over 12 months, 3 months earlier
    """

    series: str
    form: str | None = None
    lag: int = 0
    cause: str = "default"
    factor: float | None = None

    def __post_init__(self) -> None:
        for holds, problem in (
            (self.form in (None, *FORMS), f"its form is one of: {', '.join(FORMS)}"),
            (self.cause in CAUSES, f"it drives {' or '.join(CAUSES)}"),
            (self.lag in range(MAX_LAG + 1), f"give a lag of 0 to {MAX_LAG} whole months"),
            (self.factor is None or 0.01 <= self.factor <= 100, "give a factor from 0.01 to 100"),
        ):
            if not holds:
                raise InputError(f"For the driver '{self.series}', {problem}.")

    def __str__(self) -> str:
        lag = f", {self.lag} month{'s' * (self.lag > 1)} earlier" if self.lag else ""
        return f"{self.series}{f', {FORMS[self.form]}' if self.form else ''}{lag}"

    @property
    def unit(self) -> float:
        """The move in `values` that `factor` is about."""
        return math.log(1.1) if self.form == "growth" else 1.0

    def shown(self, value: Any) -> Any:
        """Return values of the driver as people quote them.

        Parameters
        ----------
        value : float or ndarray
            From `values`.

        Returns
        -------
        float or ndarray
            Growth as a share, and for a gap the market's rate.
        """
        return np.expm1(value) if self.form == "growth" else -value if self.form == "gap" else value

    def format(self, value: float) -> str:
        """Write one value of the driver, such as "-12.0% a year".

        Parameters
        ----------
        value : float
            From `values`.

        Returns
        -------
        str
        """
        specs = {"growth": "{:+.1%} a year", "change": "{:+.3g} a year"}
        return specs.get(str(self.form), "{:.3g}").format(self.shown(value))

    def values(self, series: Series, months: np.ndarray) -> np.ndarray:
        """Return the driver in some months, and NaN where the series lacks what that takes.

        Parameters
        ----------
        series : Series
            The series of this name.
        months : ndarray of int
            Counted from January 1970.

        Returns
        -------
        ndarray of float
            Growth is a difference of logarithms. A gap is minus the market's rate, since the
            loan's own rate does not move and the trees learn its part.
        """
        then = months - self.lag
        now, before = series.at(then), series.at(then - YEAR)
        if self.form == "change":
            return np.asarray(now - before)
        if self.form == "growth":
            is_positive = (now > 0) & (before > 0)
            return np.asarray(
                np.log(np.where(is_positive, now, np.nan) / np.where(is_positive, before, 1))
            )
        if self.form == "average":
            return np.asarray(np.mean([series.at(then - back) for back in range(YEAR)], axis=0))
        return -now if self.form == "gap" else now


class Kind(NamedTuple):
    """A kind of series. Signs are of its effect when it rises, and weights are prior odds."""

    pattern: str
    form: str
    default: tuple[int, float]
    prepayment: tuple[int, float]


# The first that matches a name without its spaces decides. FRED's codes are among the names.
KINDS = {
    "unemployment": Kind(
        "unemploy|unrate|jobless|arbeitslos|ch[oô]mage|desempl|^[a-z]{2}ur$",
        "change",
        (1, 0.6),
        (-1, 0.2),
    ),
    "commercial property": Kind(
        "commercial(real|prop)|^cre(price|index|$)", "growth", (-1, 0.05), (1, 0.02)
    ),
    "house prices": Kind(
        "(hous(e|ing)|home|property)(price|value)|hpi|shiller|immobil|vivienda",
        "growth",
        (-1, 0.2),
        (1, 0.05),
    ),
    "nominal output": Kind("nominal(gdp|gross|disposable|income)", "growth", (-1, 0.03), (1, 0.02)),
    "output": Kind(
        "gdp|grossdomestic|^bip|^pib|industrialprod|indpro", "growth", (-1, 0.25), (1, 0.1)
    ),
    "income": Kind(
        "(?<!to)income|wage|earnings|payems|^employment", "growth", (-1, 0.1), (1, 0.05)
    ),
    "inflation": Kind("inflation|^cpi|hicp|consumerprice", "growth", (1, 0.03), (0, 0.01)),
    "stress": Kind("volatil|^vix|spread", "level", (1, 0.05), (-1, 0.02)),
    "shares": Kind(
        "stock|equity|dowjones|sp500|ftse|^dax|shareprice", "growth", (-1, 0.05), (1, 0.02)
    ),
    "lending rate": Kind(
        "mortgage|lendingrate|marketrate|refinanc", "change", (1, 0.05), (-1, 0.2)
    ),
    "interest rate": Kind(
        "treasury|yield|prime|interest|fedfunds|euribor|libor|sofr|sonia|(policy|base|bank)rate|^d?gs\\d",
        "change",
        (1, 0.03),
        (-1, 0.05),
    ),
}
_UNKNOWN = Kind("", "", (0, 0.05), (0, 0.05))
_RATES = ("lending rate", "interest rate")
_SECURED_WEIGHT = 8  # of house prices for default, where there is a loan-to-value ratio
_LEVEL_WEIGHT = 0.2  # two levels that both drift look related, so changes go first
_GAP_WEIGHT = 2
_LOAN_TO_VALUE = re.compile("ltv|loantovalue|(property|home|house)value")
_LOAN_RATE = re.compile("(interest|int|note|coupon|loan)rate|^(rate|apr|interest|coupon)|zinssatz")


class Candidate(NamedTuple):
    """A driver that may be chosen: its kind, any sign that economics fixes, and its odds."""

    driver: Driver
    kind: str
    sign: int
    odds: float


def kind_of(name: str) -> str:
    """Return the key in `KINDS` that a series' name suggests, or else the name itself."""
    return next((key for key, kind in KINDS.items() if re.search(kind.pattern, folded(name))), name)


def usual_form(series: Series) -> str:
    """Return the form in which a series is a business cycle's, and has no trend."""
    known = series.values[~np.isnan(series.values)]
    form = KINDS.get(kind_of(series.name), _UNKNOWN).form
    is_growth_already = re.search("growth|inflation|(?<!ex)change|yoy|qoq", folded(series.name))
    if is_growth_already or (form == "growth" and not (known > 0).all()):
        return "average"
    return form or ("growth" if (known > 30).all() else "change")


def has_loan_rate(features: list[str]) -> bool:
    return any(_LOAN_RATE.search(folded(name)) for name in features)


def list_candidates(macro: Macro, cause: str, features: list[str]) -> list[Candidate]:
    """List each series' forms and lags that could drive a cause of loans with `features`."""
    is_secured = any(_LOAN_TO_VALUE.search(folded(name)) for name in features)
    candidates = []
    for series in {series.name: series for series in macro.series}.values():
        kind, form = kind_of(series.name), usual_form(series)
        sign, odds = getattr(KINDS.get(kind, _UNKNOWN), cause)
        odds *= (
            _SECURED_WEIGHT if is_secured and (kind, cause) == ("house prices", "default") else 1
        )
        forms = {form: (sign, odds)}
        if kind in _RATES and cause == "prepayment" and has_loan_rate(features):
            forms["gap"] = (1, _GAP_WEIGHT * odds)
        elif form in ("change", "average"):
            forms["level"] = (sign, _LEVEL_WEIGHT * odds)
        elif kind not in KINDS:
            forms |= dict.fromkeys(("change", "level"), (sign, _LEVEL_WEIGHT * odds))
        group = _RATES[1] if kind in _RATES else kind
        candidates += [
            Candidate(Driver(series.name, form, lag, cause), group, sign, odds * share)
            for form, (sign, odds) in forms.items()
            for lag, share in _LAGS[cause].items()
        ]
    return candidates
