"""What one cause's trees learn from: months at risk, a starting hazard, and time bands."""

import numpy as np

from gbst_core.models.curves import monthly_totals, months_at_risk
from gbst_core.outcomes import Outcomes
from gbst_core.trees.booster import Target

# Events up to this many horizons out still say who is risky within the horizon.
HORIZONS_USED = 3
# With this share of the events, the months past the horizon get a band of their own.
_OWN_BAND_SHARE = 0.1
_LOWEST_HAZARD, _HIGHEST_HAZARD = 1e-9, 1 - 1e-6


def make_target(
    outcomes: Outcomes,
    weight: np.ndarray,
    cause: int,
    horizon: int,
    n_bands: int | None,
    past_horizon: bool,
) -> Target:
    """`n_bands` None gives each month a band."""
    span = horizon
    if past_horizon:
        span = min(HORIZONS_USED * horizon, int(outcomes.duration.max()))
    months, happened = months_at_risk(outcomes, cause, span)
    events, at_risk = monthly_totals(months, happened, weight, span)
    hazard = np.divide(events, at_risk, out=np.zeros(span), where=at_risk > 0)
    hazard = np.clip(hazard, _LOWEST_HAZARD, _HIGHEST_HAZARD)
    band = np.arange(span) if n_bands is None else time_bands(events, horizon, n_bands)
    return Target(months, happened, weight, hazard / (1 - hazard), band)


def time_bands(events: np.ndarray, horizon: int, n_bands: int) -> np.ndarray:
    """The band of each month: at most `n_bands` runs of months with about equal events."""
    if n_bands > 1 and events[horizon:].sum() > _OWN_BAND_SHARE * events.sum():
        within = time_bands(events[:horizon], horizon, n_bands - 1)
        return np.pad(within, (0, len(events) - horizon), constant_values=within[-1] + 1)
    middle = (np.cumsum(events) - events / 2) / events.sum()
    band = np.minimum((middle * n_bands).astype(int), n_bands - 1)
    # A month without events joins a neighbour that has some.
    band = np.maximum.accumulate(np.where(events > 0, band, band[events > 0][0]))
    return np.asarray(np.unique(band, return_inverse=True)[1])
