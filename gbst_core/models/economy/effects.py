"""The economy as a model has learned it, and the path along which the model follows it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.economy.drivers import Driver
from gbst_core.models.economy.settings import region_key
from gbst_core.outcomes import CAUSES
from gbst_core.portfolio.macro.series import Macro, Series, folded
from gbst_core.utils.records import from_record, to_record

REVERSION_MONTHS = 24
_Z = 1.96


@dataclass(frozen=True)
class Effect:
    """What one driver adds to a cause's monthly log-odds: `coefficient` × (driver - `mean`).

    Attributes
    ----------
    driver : Driver
        With its form.
    coefficient, standard_error : float
        For a unit of the driver. The error is 0 for the analyst's own figure.
    mean : float
        The driver's long-run mean, at which the model is through the cycle. For a gap it is the
        last value, since a market rate has no level to return to.
    lowest, highest : float
        Its range in the training months.
    sign : int
        1 if the hazard rises with the driver by economics, -1 if it falls, or else 0.

    Examples
    --------
    >>> print(Effect(Driver("House prices", "growth"), -3.0, 0.5, 0.04, -0.1, 0.1))
    House prices falling 10% in a year multiplies the default rate by 1.37 (1.24 to 1.52).
    """

    driver: Driver
    coefficient: float
    standard_error: float
    mean: float
    lowest: float
    highest: float
    sign: int = 0

    @property
    def move(self) -> tuple[str, float]:
        """A round move of the series that raises the hazard, in words and in the driver's unit."""
        series, rises = self.driver.series, self.coefficient >= 0
        if self.driver.form == "growth":
            words = f"{series} {'rising' if rises else 'falling'} 10% in a year"
            return words, float(np.log(1.1 if rises else 0.9))
        swing = 0.3 / max(abs(self.coefficient), 1e-12) if self.standard_error else 1.0
        size = 1.0 if 0.3 <= swing <= 15 else 10.0 ** np.floor(np.log10(min(swing, 1e6)))
        words = {
            "change": f"{series} {'rising' if rises else 'falling'} by {size:g} over a year",
            "average": f"{series} being {size:g} {'higher' if rises else 'lower'} for a year",
            "level": f"{series} being {size:g} {'higher' if rises else 'lower'}",
            "gap": f"A loan's rate {size:g} further {'above' if rises else 'below'} {series}",
        }[str(self.driver.form)]
        return words, size if rises else -size

    @property
    def factors(self) -> tuple[float, float, float]:
        """The factor on the odds for the `move`, and the ends of its 95% interval."""
        step = self.move[1]
        ends = (self.coefficient * step + z * abs(step) * self.standard_error for z in (0, -_Z, _Z))
        factor, low, high = np.exp(list(ends)).tolist()
        return factor, low, high

    def __str__(self) -> str:
        (factor, low, high), lag = self.factors, self.driver.lag
        basis = f"{low:.2f} to {high:.2f}" if self.standard_error else "your own figure"
        later = f", {lag} month{'s' * (lag > 1)} later" if lag else ""
        rate = f"the {self.driver.cause} rate"
        return f"{self.move[0]} multiplies {rate} by {factor:.2f} ({basis}){later}."


@dataclass(frozen=True, eq=False)
class Economy:
    """A model's `economy_`: its effects, and the path of their series.

    The path is the history up to `today`, then the `scenario` if there is one. After it ends, each
    driver returns to its long-run mean in a straight line over 24 months.

    Attributes
    ----------
    effects : tuple of Effect
        Empty if no driver earned its place.
    history : Macro
        The drivers' series, up to the training file's as-of date.
    today : int
        The month after which forecasts start, counted from January 1970.
    region : str or None
        The feature that names a loan's region.
    later : Macro
        The macro file's national periods after that date. They only ever give a scenario that is
        moved the value from which it starts.
    by_month : dict
        For each cause, lists of the calendar `month`, its `events` and weight `at_risk`, and the
        training loans' rates: `observed`, `fitted`, and expected `without` the economy.
    findings, warnings : list of str
        How the drivers were chosen, and the reasons to doubt them.
    scenario : Macro or None
        The path after `today`.

    Examples
    --------
    >>> history = Macro((Series("Jobless", 0, np.array([5.0, 7.0])),))
    >>> effect = Effect(Driver("Jobless", "level"), 0.1, 0.0, mean=5.0, lowest=5.0, highest=7.0)
    >>> Economy((effect,), history, today=1).driver_path(effect, np.array([1, 13, 25]))
    array([7., 6., 5.])
    """

    effects: tuple[Effect, ...]
    history: Macro
    today: int
    region: str | None = None
    later: Macro = field(default_factory=lambda: Macro(()))
    by_month: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    findings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    scenario: Macro | None = None

    @property
    def sentences(self) -> list[str]:
        """Each effect in words, and then the `findings`."""
        return [*map(str, self.effects), *self.findings]

    def path(self, name: str, region: str = "") -> Series | None:
        """Return a series by month: its history up to `today`, and then the scenario's.

        Months that neither has lie on a straight line between them.

        Parameters
        ----------
        name, region : str
            As in `Macro.find`.

        Returns
        -------
        Series or None
            None if the history has no such series.
        """
        if (past := self.history.find(name, region)) is None:
            return None
        past = past.until(self.today)
        values = past.at(np.arange(past.first, past.last + 1))
        if self.scenario and (ahead := self.scenario.find(name, region)):
            later = ahead.at(np.arange(past.last + 1, ahead.last + 1))
            if len(values) and (gap := int(np.argmax(~np.isnan(later)))):
                later[:gap] = np.linspace(values[-1], later[gap], gap + 2)[1:-1]
            values = np.r_[values, later]
        return Series(past.name, past.first, values, 1, past.region)

    def is_index(self, name: str) -> bool:
        """Tell whether a series moves by shares, as prices do, and not by points.

        Parameters
        ----------
        name : str
            In any case and spacing.

        Returns
        -------
        bool
        """
        return any(effect.driver.form == "growth" for effect in self.effects_of(name))

    def effects_of(self, name: str) -> list[Effect]:
        """List the effects of one series.

        Parameters
        ----------
        name : str
            In any case and spacing.

        Returns
        -------
        list of Effect
        """
        return [effect for effect in self.effects if folded(effect.driver.series) == folded(name)]

    def driver_path(self, effect: Effect, months: np.ndarray, region: str = "") -> np.ndarray:
        """Return a driver in some months. Where the path says nothing, it is the long-run mean.

        Parameters
        ----------
        effect : Effect
            One of `effects`.
        months : ndarray of int
            Counted from January 1970.
        region : str
            Blank for the national series, or without one the mean over the regions.

        Returns
        -------
        ndarray of float
        """
        if (series := self.path(effect.driver.series, region)) is None:
            regions = [s.region for s in self.history.series if s.name == effect.driver.series]
            return np.asarray(
                np.mean([self.driver_path(effect, months, r) for r in regions], axis=0)
            )
        end = series.last + effect.driver.lag
        values = effect.driver.values(series, np.minimum(months, end))
        left = np.clip(1 - (months - end) / REVERSION_MONTHS, 0, 1)
        if effect.driver.form == "gap":
            left = np.ones_like(left)
        return np.asarray(effect.mean + np.nan_to_num(values - effect.mean) * left)

    def log_odds(self, months: np.ndarray, region: str = "") -> np.ndarray:
        """Return what the economy adds to each cause's log-odds in some calendar months.

        Parameters
        ----------
        months : ndarray of int
            Counted from January 1970, in any shape.
        region : str
            As in `driver_path`.

        Returns
        -------
        ndarray of shape (2, *months.shape)
        """
        added = np.zeros((len(CAUSES), *months.shape))
        for effect in self.effects:
            moved = self.driver_path(effect, months, region) - effect.mean
            added[CAUSES.index(effect.driver.cause)] += effect.coefficient * moved
        return added

    def odds_factors(
        self, features: pd.DataFrame, months: int, start: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors on the odds of each cohort of loans, and each loan's cohort.

        Parameters
        ----------
        features : DataFrame
            Of the loans, for their regions.
        months : int
            How many months after the start.
        start : ndarray of int, optional
            The calendar month before each loan's first. By default it is `today`.

        Returns
        -------
        factors : ndarray of shape (cohorts, 2, months)
        cohort : ndarray of int, shape (loans,)
        """
        regions, codes = self.regions_of(features)
        start = np.full(len(codes), self.today) if start is None else start
        first = int(start.min(initial=self.today))
        span = int(start.max(initial=first)) - first + 1
        cohort, distinct = pd.factorize(codes * span + (start - first))
        calendar = first + np.arange(1, span + months)
        by_region = np.exp(
            np.clip([self.log_odds(calendar, region) for region in regions], -30, 30)
        )
        ahead = (distinct % span)[:, None] + np.arange(months)
        factors = by_region[(distinct // span)[:, None], :, ahead]
        return np.ascontiguousarray(factors.transpose(0, 2, 1)), cohort

    def regions_of(self, features: pd.DataFrame) -> tuple[list[str], np.ndarray]:
        """Return the regions, after a blank for loans in none, and each loan's place among them.

        Parameters
        ----------
        features : DataFrame
            Of the loans.

        Returns
        -------
        regions : list of str
        codes : ndarray of int, shape (loans,)
        """
        if not (self.region and self.history.regions):
            return [""], np.zeros(len(features), np.int64)
        regions = ["", *self.history.regions]
        places = {folded(region): place for place, region in enumerate(regions)}
        codes, values = pd.factorize(features[self.region])
        return regions, np.array([*(places.get(region_key(v), 0) for v in values), 0])[codes]

    def to_dict(self) -> dict[str, Any]:
        """Return what was learned as JSON values. The scenario is no part of that."""
        return to_record(replace(self, scenario=None))

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Economy:
        """Read what `to_dict` gave, or raise ValueError."""
        economy = from_record(cls, saved, history=Macro.from_dict(saved["history"]), scenario=None)
        for effect in economy.effects:
            numbers = (effect.coefficient, effect.standard_error, effect.mean, economy.today)
            if not np.isfinite(numbers).all() or effect.driver.series not in economy.history.names:
                raise ValueError("an effect of the economy is impossible")
        return economy
