"""Defaults and prepayments by calendar month, and what their gaps say about a tape.

A fall at the end is a reporting lag, and a silence at the start is a migration. Both are judged
against the rates of loans of the same age, because a young or an old book has few events anyway.
"""

from dataclasses import dataclass

import numpy as np

from gbst_core.outcomes import DEFAULT, PREPAYMENT, Outcomes, relative_weights

# A fall in the log-likelihood this large, doubled, comes by chance in under 1 tape in 500.
SURE_DEVIANCE, DOUBTFUL_DEVIANCE = 12.0, 4.0
MAX_LAG = 12

_RECENT_MONTHS = 24
# Each band's first month on book. They are wide, so that one vintage's age does not explain a lag.
_AGE_BANDS = np.array([1, 2, 3, 4, 5, 7, 13, 25, 37, 61, 121])
_STRAY = 0.02  # of the usual events, which even an unreported month may hold
_MIN_MISSING_EXITS = 15


@dataclass(frozen=True, eq=False)
class CalendarTable:
    """Loans at risk and their events, by band of age and calendar month.

    Attributes
    ----------
    months : ndarray of int, shape (months,)
        Consecutive months, as `month_number` counts them.
    at_risk, defaults, prepayments : ndarray of shape (bands, months)
        Counts of loans, with any sampling weights scaled so that defaults count about once.
    """

    months: np.ndarray
    at_risk: np.ndarray
    defaults: np.ndarray
    prepayments: np.ndarray

    @classmethod
    def of(cls, outcomes: Outcomes, issued: np.ndarray) -> "CalendarTable":
        """Count the loans whose `issued` month is known, over all the months that they span."""
        dated = ~np.isnan(issued)
        spells, loans = outcomes[dated].spells()
        start, weight = issued[dated][loans].astype(np.int64), relative_weights(spells)
        last = start + spells.last_month
        months = np.arange(start.min() + 1, last.max() + 1) if len(start) else np.arange(0)
        counts = np.zeros((3, len(_AGE_BANDS), len(months)))

        def count(rows: np.ndarray, month: np.ndarray) -> np.ndarray:
            return np.bincount(month[rows] - months[:1], weight[rows], len(months) + 1)[:-1]

        for band, ages in enumerate(zip(_AGE_BANDS, [*_AGE_BANDS[1:], 10_000], strict=True)):
            joins = start + np.maximum(spells.entry + 1, ages[0])
            leaves = np.minimum(last + 1, start + ages[1])
            inside = joins < leaves
            counts[0, band] = np.cumsum(count(inside, joins) - count(inside, leaves)).round(6)
            for event in (DEFAULT, PREPAYMENT):
                counts[event, band] = count(
                    inside & (leaves > last) & (spells.event == event), last
                )
        return cls(months, *counts)

    def __getitem__(self, months: slice) -> "CalendarTable":
        parts = (self.at_risk, self.defaults, self.prepayments)
        return CalendarTable(self.months[months], *(part[:, months] for part in parts))

    def last_months(self, count: int, baseline: int = _RECENT_MONTHS) -> tuple[float, float]:
        """Return the defaults of the last `count` months, and those that earlier ones suggest.

        The rates are those of the `baseline` months before. Ages that they lack are left out.
        """
        last, before = self[-count:], self[-count - baseline : -count]
        exposure = before.at_risk.sum(axis=1)
        rates = _ratio(before.defaults.sum(axis=1), exposure)
        return float(last.defaults[exposure > 0].sum()), float(rates @ last.at_risk.sum(axis=1))


def lag_from_counts(table: CalendarTable) -> tuple[int, float]:
    """Return how many of the last months lack defaults, and the deviance that says so.

    Defaults are taken to show after a delay that is spread evenly between a shortest and a longest
    one. The pair that fits the last two years best is set against no delay at all.
    """
    recent = table[-_RECENT_MONTHS:]
    defaults, months_back = recent.defaults.sum(axis=0), np.arange(len(recent.months))[::-1]
    lag, best = 0, _expected(recent, np.ones(len(defaults)))
    without_lag = _log_likelihood(recent, best)
    for longest in range(1, MAX_LAG + 1):
        if 3 * defaults[:-longest].sum() <= defaults.sum():
            break  # too little would be left to say what a complete month looks like
        for shortest in range(longest + 1):
            shown = np.clip((months_back - shortest + 1) / (longest - shortest + 1), _STRAY, 1)
            expected = _expected(recent, shown)
            if _log_likelihood(recent, expected) > _log_likelihood(recent, best):
                lag, best = longest, expected
    deviance = 2 * (_log_likelihood(recent, best) - without_lag)
    return lag, deviance / _overdispersion(defaults, best.sum(axis=0))


def lag_from_arrears(defaulted: np.ndarray, running: np.ndarray) -> int:
    """Return the reporting lag of defaults that are dated the month after the last payment.

    The arguments are the months since that payment, of the defaulted and of the running loans. A
    month is complete once nine in ten of the loans that stopped paying in it show as defaults.
    """
    usual = max(int(np.median(defaulted)), 1)
    # Some tapes keep a share of dead loans as running for ever, which is no lag.
    share = 0.9 * np.sum(defaulted >= usual) / max(np.sum(np.r_[defaulted, running] >= usual), 1)
    shown, late = (
        np.bincount(behind[(behind >= 1) & (behind <= usual)].astype(int), minlength=usual + 1)[1:]
        for behind in (defaulted, running)
    )
    gain = np.cumsum((shown - share * (shown + late))[::-1])[::-1]
    # No loan stopped paying in the months between equal gains, so they fit alike.
    lags = np.flatnonzero(np.isclose(gain, gain.max()))
    return int(lags[0] + min((lags[-1] - lags[0] + 1) // 2, 2))


def migration_month(table: CalendarTable) -> int | None:
    """Return the month in which exits begin, if many loans should have left sooner but did not."""
    defaults = table.defaults
    if (month := _onset(table, table.prepayments)) is not None:
        # Loans that were late at a migration get default dates from the months before it.
        defaults = defaults * ((table.months < month - MAX_LAG) | (table.months >= month))
    return _onset(table, defaults + table.prepayments)


def _onset(table: CalendarTable, events: np.ndarray) -> int | None:
    if not events.any():
        return None
    exposure, before = (np.cumsum(part, axis=1) - part for part in (table.at_risk, events))
    total, later_exposure = events.sum(axis=1), table.at_risk.sum(axis=1)[:, None] - exposure
    rates = _ratio(total[:, None], later_exposure + _STRAY * exposure)
    fit = total @ np.log(np.where(rates > 0, rates, 1)) + before.sum(axis=0) * np.log(_STRAY)
    best = int(np.argmax(fit))
    missing = _ratio(total - before[:, best], later_exposure[:, best]) @ exposure[:, best]
    is_silent = missing >= _MIN_MISSING_EXITS and before[:, best].sum() <= 0.05 * missing
    return int(table.months[best]) if is_silent else None


def _expected(table: CalendarTable, shown: np.ndarray) -> np.ndarray:
    """Return the defaults expected in each cell, if each month shows this share of its own."""
    exposure = table.at_risk * shown
    return exposure * _ratio(table.defaults.sum(axis=1), exposure.sum(axis=1))[:, None]


def _log_likelihood(table: CalendarTable, expected: np.ndarray) -> float:
    seen = (table.defaults > 0) & (expected > 0)
    return float(table.defaults[seen] @ np.log(expected[seen]))


def _overdispersion(observed: np.ndarray, expected: np.ndarray) -> float:
    """Return how much more the months vary than counts would, unmoved by one odd month."""
    residuals = 2 * (np.sqrt(observed) - np.sqrt(expected))[expected >= 3]
    median_of_chi_squared = 0.455
    return max(float(np.median(residuals**2)) / median_of_chi_squared, 1) if len(residuals) else 1


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return numerator / np.where(denominator > 0, denominator, np.inf)
