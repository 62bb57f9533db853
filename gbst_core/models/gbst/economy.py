"""Fitting the economy's effects with GBST's trees, one cause at a time.

A few trees and a free effect for each calendar quarter are fitted in turn, so that neither takes
the other's part. The drivers are chosen and weighed on those quarters, and the model's own trees
then grow with the drivers' term as an offset by loan and month.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.economy.effects import Economy
from gbst_core.models.economy.selection import QUARTER, CalendarEvents, select_drivers
from gbst_core.models.economy.settings import EconomySettings
from gbst_core.outcomes import CAUSES, NO_START, Outcomes
from gbst_core.portfolio.macro.series import Macro
from gbst_core.trees.binning import Binned
from gbst_core.trees.booster import Booster, CauseTarget, TreeParams
from gbst_core.utils.jit import bare_kernel

_TURNS, _TREES_PER_TURN, _LEARNING_RATE, _DEPTH = 4, 15, 0.2, 3
_BALANCING_STEPS = 20
_IMAGINED_EVENTS = 0.5  # keep a period without events from an effect of minus infinity


class EconomyFit:
    """The economy of one fit, which gains each cause's effects in turn.

    `regions` has each row's value of the region's column, if there is one.
    """

    def __init__(
        self,
        settings: EconomySettings,
        outcomes: Outcomes,
        regions: pd.DataFrame,
        features: list[str],
    ) -> None:
        if outcomes.start[0] == NO_START:
            raise InputError(
                "To follow the economy, the outcomes need the column 'start_month'. Give "
                "dated_outcomes(book) in place of book.outcomes."
            )
        self._settings, self._outcomes, self._features = settings, outcomes, features
        self._economy = Economy((), settings.history, settings.as_of, settings.region)
        self._regions, region = self._economy.regions_of(regions)
        pairs, cohort = np.unique(
            np.column_stack([region, outcomes.start]), axis=0, return_inverse=True
        )
        (self._region, self._start), self._cohort = pairs.T, cohort.ravel()

    @property
    def economy(self) -> Economy:
        """What has been learned, with only the series that it uses."""
        economy, settings = self._economy, self._settings
        used = tuple(
            series for series in settings.history.series if economy.effects_of(series.name)
        )
        later = tuple(series for series in settings.later.series if economy.effects_of(series.name))
        warnings = list(dict.fromkeys(economy.warnings))
        if Macro(used).regions and (outside := np.mean(self._region[self._cohort] == 0)):
            warnings.append(
                f"{outside:.1%} of the training rows have a value of '{settings.region}' that is "
                "no "
                "region of the macro file, and follow the whole country."
            )
        return replace(economy, history=Macro(used), later=Macro(later), warnings=warnings)

    def learn(
        self, cause: int, binned: Binned, target: CauseTarget, params: TreeParams, threads: int
    ) -> CauseTarget:
        """Choose and weigh one cause's drivers, and return its target with their offsets."""
        calendar = self._start[:, None] + np.arange(1, len(target.band) + 1)
        quarter = calendar // QUARTER - calendar.min() // QUARTER
        dated = replace(target, cohort=self._cohort, cohort_odds=np.ones(calendar.shape))
        by_cohort = _period_totals(binned, dated, quarter, params, threads)
        # At even odds, half of the loans at risk are expected to have the event.
        at_risk = (
            _cohort_totals(replace(dated, base_odds=np.ones(len(target.band)), offset=None))[1] * 2
        )
        months = np.arange(calendar[at_risk > 0].min(), calendar[at_risk > 0].max() + 1)
        place = self._region[:, None] * len(months) + np.clip(
            calendar - months[0], 0, len(months) - 1
        )
        observed, expected, at_risk = (
            np.bincount(place.ravel(), cells.ravel(), len(self._regions) * len(months)).reshape(
                -1, len(months)
            )
            for cells in (*by_cohort, at_risk)
        )
        # An event is evidence once, whatever its weight and however many snapshots lead up to it.
        scale = self._outcomes.count(target.happened) / observed.sum()
        events = CalendarEvents(
            CAUSES[cause], self._regions, months, scale * observed, scale * expected
        )
        selection, before = select_drivers(events, self._settings, self._features), self._economy
        self._economy = replace(
            before,
            effects=(*before.effects, *selection.effects),
            findings=before.findings + selection.findings,
            warnings=before.warnings + selection.warnings,
        )
        # Training sees no period that ended after its last month, as a backtest must not.
        known = replace(self._economy, today=int(months[-1]))
        factors = np.exp([known.log_odds(months, region)[cause] for region in self._regions])
        fitted = expected * factors * observed.sum() / (expected * factors).sum()
        rates = {"observed": observed, "fitted": fitted, "without": expected}
        seen = at_risk.sum(axis=0) > 0
        self._economy.by_month[CAUSES[cause]] = (
            {"month": months[seen].tolist()}
            | {
                name: (cells.sum(axis=0)[seen] / at_risk.sum(axis=0)[seen]).tolist()
                for name, cells in rates.items()
            }
            | {"events": events.observed.sum(axis=0)[seen].tolist()}
            | {"at_risk": at_risk.sum(axis=0)[seen].tolist()}
        )
        return _with_cohort_odds(dated, factors.ravel()[place]) if selection.effects else target


def _period_totals(
    binned: Binned, target: CauseTarget, period: np.ndarray, params: TreeParams, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the events of each cohort and month, and those expected in an average period.

    `period` numbers the calendar period of each cohort and month.
    """
    params = replace(params, learning_rate=_LEARNING_RATE, max_depth=min(params.max_depth, _DEPTH))
    bins, nobody = binned.pack(threads), np.zeros(len(target.months), bool)
    effect = np.ones(period.max() + 1)
    target = replace(target, cohort_odds=effect[period])
    for turn in range(_TURNS + 1):
        if turn and len(binned.codes):
            booster = Booster(binned, bins, target, nobody, params, seed=turn)
            booster.advance(_TREES_PER_TURN, threads)
            target = replace(target, offset=booster.log_odds_ratios())
        observed, expected = _cohort_totals(target)
        expected, by_month = expected / effect[period], np.ones(period.shape[1])
        seen = np.bincount(period.ravel(), observed.ravel()) + _IMAGINED_EVENTS
        for _ in range(_BALANCING_STEPS):
            effect = seen / (
                np.bincount(period.ravel(), (expected * by_month).ravel()) + _IMAGINED_EVENTS
            )
            by_month = _ratio(observed.sum(axis=0), (expected * effect[period]).sum(axis=0))
        target = replace(target, base_odds=target.base_odds * by_month, cohort_odds=effect[period])
    expected *= by_month
    return observed, expected * observed.sum() / max(expected.sum(), 1e-300)


def _with_cohort_odds(target: CauseTarget, cohort_odds: np.ndarray) -> CauseTarget:
    """Return the target with these factors, and base odds that keep each month's events."""
    plain = _cohort_totals(replace(target, offset=None, cohort_odds=np.ones_like(cohort_odds)))[1]
    moved = replace(target, cohort_odds=cohort_odds)
    for _ in range(3):
        expected = _cohort_totals(replace(moved, offset=None))[1]
        moved = replace(
            moved, base_odds=moved.base_odds * _ratio(plain.sum(axis=0), expected.sum(axis=0))
        )
    return moved


def _cohort_totals(target: CauseTarget) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed and the expected events of each cohort and month."""
    odds, cohort = target.odds_by_cohort
    ratios = (
        np.ones((len(cohort), target.band[-1] + 1))
        if target.offset is None
        else np.exp(target.offset)
    )
    observed, expected = np.zeros((2, *odds.shape))
    rows = np.flatnonzero(target.happened)
    np.add.at(observed, (cohort[rows], target.months[rows] - 1), target.weight[rows])
    spells = (values.astype(np.int64) for values in (cohort, target.entry, target.months))
    _add_hazards(odds, np.ascontiguousarray(ratios), target.band, *spells, target.weight, expected)
    return observed, expected


@bare_kernel
def _add_hazards(
    odds: np.ndarray,
    ratios: np.ndarray,
    band: np.ndarray,
    cohort: np.ndarray,
    entry: np.ndarray,
    months: np.ndarray,
    weight: np.ndarray,
    out: np.ndarray,
) -> None:
    for loan in range(len(cohort)):
        for month in range(entry[loan], months[loan]):
            own = odds[cohort[loan], month] * ratios[loan, band[month]]
            out[cohort[loan], month] += weight[loan] * own / (1.0 + own)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.asarray(
        np.divide(part, whole, out=np.ones(len(part)), where=(part > 0) & (whole > 0))
    )
