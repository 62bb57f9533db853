"""LGD's link to the economy: default's drivers, tested on the losses of each quarter's defaults.

The evidence is the number of quarters and not of defaults, as it is for the hazards.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.economy.effects import Economy, Effect
from gbst_core.models.economy.evidence import PeriodEvidence
from gbst_core.models.economy.selection import MIN_ODDS, MIN_QUARTERS, QUARTER, format_odds
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.utils.records import from_record

_MIN_VARIANCE = 1e-4  # of one default's LGD
_MAX_LOG_FACTOR = 3.0
_NO_LINK = "LGD does not follow the economy"


@dataclass(frozen=True)
class Link:
    """A driver's `effect` on the logarithm of LGD, which is `level` at its long-run mean.

    The level is not 0, because the past defaults crowd into the bad years.
    """

    effect: Effect
    level: float

    def factors(self, economy: Economy, months: np.ndarray) -> np.ndarray:
        """Return the factor on the estimated LGD of a default in each calendar month."""
        moved = economy.driver_path(self.effect, months) - self.effect.mean
        logs = self.level + self.effect.coefficient * moved
        return np.asarray(np.exp(np.clip(logs, -_MAX_LOG_FACTOR, _MAX_LOG_FACTOR)))

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Link":
        link = from_record(cls, saved)
        if not np.isfinite([link.level, link.effect.coefficient, link.effect.mean]).all():
            raise ValueError("LGD's link to the economy is impossible.")
        return link


def losses_by_quarter(table: pd.DataFrame, expected: np.ndarray) -> pd.DataFrame:
    """Return each quarter's `expected` loss, the `ratio` of its loss to that, and its `precision`.

    `table` is as in `averages`, and `expected` each default's LGD without the economy. A quarter
    counts once most of its workouts are finished, and only those add to its precision.
    """
    quarter = month_number(table["default_date"].to_numpy()) // QUARTER
    table = table.assign(quarter=quarter, expected=expected, gap=table["final"] - expected)
    is_mature = table.groupby("quarter")["finished"].transform("mean") >= 0.5
    table = table[is_mature & table["final"].notna()].astype({"quarter": int})
    size, done = table["size"], table[table["finished"]]
    gaps = done["gap"] - done.groupby("quarter")["gap"].transform("mean")
    freedom = len(done) - done["quarter"].nunique()
    variance = max((gaps**2).sum() / freedom, _MIN_VARIANCE) if freedom else 1.0
    parts = {"lost": size * table["final"], "expected": size * table["expected"]}
    parts |= {"sure": parts["expected"] * table["finished"], "noise": size**2 * table["finished"]}
    sums = pd.DataFrame(parts).groupby(table["quarter"]).sum().query("sure > 0")
    return sums[["expected"]].assign(
        ratio=np.maximum(sums["lost"], 0) / sums["expected"],
        precision=sums["sure"] ** 2 / sums["noise"] / variance,
    )


def find_link(quarters: pd.DataFrame, economy: Economy) -> tuple[Link | None, str]:
    """Return the link to the best of default's drivers if it earns its place, and a sentence."""
    effects = [e for e in economy.effects if e.driver.cause == "default" and e.coefficient]
    if not effects:
        return None, f"{_NO_LINK}, as default has no driver."
    drivers = np.array([_by_quarter(economy, effect, quarters.index) for effect in effects])
    is_covered = ~np.isnan(drivers).any(axis=0)
    quarters, drivers = quarters[is_covered], drivers[:, is_covered]
    if len(quarters) < MIN_QUARTERS:
        return None, (
            f"{_NO_LINK}: testing that takes {MIN_QUARTERS} quarters of dated defaults whose "
            f"workouts have mostly finished, and there are {len(quarters)}."
        )
    spread = np.maximum(drivers.std(axis=1), 1e-12)
    place = quarters.index.to_numpy() - quarters.index[0]
    # A ratio of this precision says as much as a count of so many expected events.
    counts, standard = np.zeros((2, 1, place[-1] + 1)), np.zeros((1, place[-1] + 1, len(effects)))
    counts[:, 0, place] = quarters["ratio"] * quarters["precision"], quarters["precision"]
    standard[0, place] = (drivers.T - drivers.mean(axis=1)) / spread
    evidence = PeriodEvidence.of(counts[0], counts[1], standard)
    signs = [int(np.sign(effect.coefficient)) for effect in effects]  # bad years lose more
    logs = [evidence.posterior([at], [sign]).log_bayes_factor for at, sign in enumerate(signs)]
    best, odds = int(np.argmax(logs)), float(np.exp(np.minimum(logs, 600)).mean())
    posterior, series = evidence.posterior([best], [0]), effects[best].driver.series
    tested = f"on the losses of {len(quarters)} quarters, the odds on '{series}' are"
    if odds < MIN_ODDS or posterior.mean[0] * signs[best] <= 0:
        return None, f"{_NO_LINK}: {tested} {format_odds(odds)} to 1, and {MIN_ODDS:g} are needed."
    slope, error = (float(part[0] / spread[best]) for part in (posterior.mean, posterior.sd))
    effect = replace(effects[best], coefficient=slope, standard_error=error)
    moved = np.exp(slope * (drivers[best] - effect.mean))
    link = Link(effect, -float(np.log(np.average(moved, weights=quarters["expected"]))))
    words, step = effects[best].move
    factor, low, high = np.exp(slope * step + 1.96 * abs(step) * error * np.array([0, -1, 1]))
    return link, (
        f"LGD follows the economy: {tested} {format_odds(odds)} to 1. {words} multiplies LGD by "
        f"{factor:.2f} ({low:.2f} to {high:.2f}), up to 100%. With the driver at its long-run "
        f"mean, LGD is {np.exp(link.level):.2f} times that of the past defaults."
    )


def _by_quarter(economy: Economy, effect: Effect, quarters: pd.Index) -> np.ndarray:
    """Return the whole country's driver in some quarters, or NaN where its history lacks them."""
    months = QUARTER * quarters.to_numpy(int)[:, None] + np.arange(QUARTER)
    name = effect.driver.series
    national = economy.history.find(name)
    series = [national] if national else [s for s in economy.history.series if s.name == name]
    return np.asarray(np.mean([effect.driver.values(one, months) for one in series], axis=(0, 2)))
