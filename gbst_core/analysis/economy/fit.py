"""Fitted against actual rates by calendar period, and the drivers behind them."""

import numpy as np
import pandas as pd

from gbst_core.models.economy import Economy, Effect
from gbst_core.models.economy.effects import REVERSION_MONTHS

MIN_EVENTS = 20  # expected in a period, or its rate is mostly noise
_MIN_PERIODS, _MAX_MONTHS, _QUARTER = 12, 72, 3
_MONTHS_BEFORE, _MONTHS_AFTER = 60, 12
_RATES = ["observed", "fitted", "without"]


def by_period(economy: Economy, cause: str) -> pd.DataFrame:
    """Return the training loans' monthly rates of a cause, with thin months pooled.

    A period has its `first`, `last` and `middle` month, its `events`, the rates `observed`,
    `fitted` and `without` the economy, and the `low` and `high` ends of the first's 95% interval.
    """
    from scipy.special import gammaincinv

    months = pd.DataFrame(economy.by_month[cause])
    exposure, period = months["at_risk"], _periods(months)
    sums = months[[*_RATES, "month"]].mul(exposure, axis=0).groupby(period).sum()
    means = sums.div(exposure.groupby(period).sum(), axis=0).rename(columns={"month": "middle"})
    table = months.groupby(period).agg(
        first=("month", "min"), last=("month", "max"), events=("events", "sum")
    )
    events = table["events"]
    per_event = (months["observed"] @ exposure) / events.sum() / exposure.groupby(period).sum()
    low = gammaincinv(events.clip(lower=1e-9), 0.025) * per_event
    high = gammaincinv(events + 1, 0.975) * per_event
    return table.join(means).assign(low=low, high=high).reset_index(drop=True)


def driver_history(economy: Economy, effect: Effect) -> pd.DataFrame:
    """Return a driver's `value` by `month`, as it is quoted, and whether that `is_assumed`.

    It is dated as its series is, before any lag. Series by region are averaged.
    """
    driver = effect.driver
    own = [series for series in economy.history.series if series.name == driver.series]
    trained = economy.by_month[driver.cause]["month"]
    known = min(max(series.last for series in own), economy.today)
    months = np.arange(
        int(trained[0]) - _MONTHS_BEFORE, economy.today + REVERSION_MONTHS + _MONTHS_AFTER + 1
    )
    values = economy.driver_path(effect, months + driver.lag)
    series = economy.history.find(driver.series) or own[0]
    # Where the history is silent, the model takes the long-run mean. That is no history.
    values[(months <= known) & np.isnan(driver.values(series, months + driver.lag))] = np.nan
    table = {"month": months, "value": driver.shown(values), "is_assumed": months > known}
    return pd.DataFrame(table).dropna()


def _periods(months: pd.DataFrame) -> np.ndarray:
    """Give each month its period. The ends follow expected events, and so not the rates' luck."""
    calendar, events = months["month"].to_numpy(int), months["events"].to_numpy()
    expected = (months["fitted"] * months["at_risk"]).to_numpy()
    expected = expected * events.sum() / expected.sum()
    is_quarterly = np.bincount(calendar % _QUARTER, events).max() > 0.6 * events.sum()
    is_thin = np.median(expected) < MIN_EVENTS or len(calendar) > _MAX_MONTHS
    step = _QUARTER if is_quarterly or (is_thin and len(calendar) > 2 * _MIN_PERIODS) else 1
    # Quarters end with the last month, so that none but the first is a part of one.
    unit = np.unique((calendar - calendar[-1] - 1) // step, return_inverse=True)[1]
    enough, numbers, number, so_far = min(MIN_EVENTS, events.sum() / _MIN_PERIODS), [], 0, 0.0
    for count in np.bincount(unit, expected):
        numbers.append(number)
        if (so_far := so_far + count) >= enough:
            number, so_far = number + 1, 0.0
    return np.asarray(np.minimum(numbers, max(number - 1, 0))[unit])  # a thin end joins the last
