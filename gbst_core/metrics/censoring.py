"""Censoring weights, and the share of a figure's uncertainty that comes from estimating them."""

import numpy as np

from gbst_core.errors import InputError
from gbst_core.metrics.life_table import life_table, ratio
from gbst_core.outcomes import Outcomes


class Censoring:
    """The weights of some loans, in months 1 to the horizon."""

    def __init__(self, outcomes: Outcomes, horizon: int) -> None:
        table = life_table(outcomes, horizon)
        if not table.observed.all():
            raise InputError(
                f"The horizon is month {horizon}, but no loan was observed beyond month "
                f"{table.observed.sum()}. Use the months up to that one."
            )
        self.last, self._censored = outcomes.last_month, outcomes.censored
        self._horizon, self._weight = horizon, table.weight
        self._at = np.minimum(self.last, horizon) - 1
        self._once_gone = np.where(self._censored, 0, self._weight[self._at])
        self._could_be_lost = table.at_risk - table.exits
        self._lost = np.bincount(self._at[self._censored], minlength=horizon)

    def weight(self, month: int) -> np.ndarray:
        """How many loans each one stands for in the month: 0 if it was censored before."""
        return np.where(self.last < month, self._once_gone, self._weight[month - 1])

    def resting_on(self, pull: np.ndarray, month: int) -> np.ndarray:
        """For each month's censoring, the total `pull` of the loans whose weight makes up for it.

        `pull` is the figure's derivative by the log of each loan's weight in `month`.
        """
        by_exit = np.bincount(self._at, pull, minlength=self._horizon)
        later = by_exit.sum() - np.cumsum(by_exit)
        later[month - 1 :] = 0
        return later

    def through_weights(self, resting: np.ndarray) -> np.ndarray:
        """Each loan's influence by way of the Kaplan-Meier estimate behind the weights."""
        if_lost = ratio(resting, self._could_be_lost - self._lost)
        expected = if_lost * ratio(self._lost, self._could_be_lost)
        before = np.cumsum(expected) - expected
        return np.asarray(self._censored * (if_lost - expected)[self._at] - before[self._at])

    def influence(self, pull: np.ndarray) -> np.ndarray:
        """Each loan's whole influence on a figure of the horizon month."""
        return np.asarray(pull + self.through_weights(self.resting_on(pull, self._horizon)))
