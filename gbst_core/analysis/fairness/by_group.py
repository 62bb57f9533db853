"""Who is affected: one model's accuracy in each group, and what its cut-off does to each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.fairness.disparity import (
    APPROVAL_RATE,
    FOUR_FIFTHS,
    IMPACT_RATIO,
    MEASURES,
    RATES,
    RESAMPLES,
    Disparity,
    disparity,
)
from gbst_core.analysis.fairness.groups import as_groups, is_small, observed_members
from gbst_core.analysis.weighting import granted_weights, quantiles, unless_equal
from gbst_core.comparison.significance import count_events
from gbst_core.comparison.split import ENOUGH_DEFAULTS, ENOUGH_FOLLOWED, follow_up_cautions
from gbst_core.metrics.censoring import life_table
from gbst_core.metrics.inputs import as_curves, as_loans
from gbst_core.outcomes import Outcomes
from gbst_core.utils.formatting import SHORT_METRIC, SHORT_SHARE
from gbst_core.utils.records import to_record

_MAX_BANDS, _LOANS_PER_BAND = 5, 75
_MAX_MONTHS = 24
_RANKING_RESAMPLES, _MIN_FOR_INTERVAL = 400, 5
_OBSERVED = ["observed", "observed_low", "observed_high"]


@dataclass(frozen=True, eq=False)
class GroupAccuracy:
    """How well a model predicts within each group.

    Every table has group, predicted, observed, observed_low and observed_high. These are shares of
    loans, and the observed ones are Aalen-Johansen estimates with a 95% interval.

    Attributes
    ----------
    summary : DataFrame
        A row for each group, at the horizon. It adds loans, events, c_index (with _low and _high),
        observed_by_band (the mean of `calibration`'s), followed (the share old enough), small and
        caution.
    curves : DataFrame
        A row for each group and month.
    calibration : DataFrame
        A row for each band of a group's own risk. It adds loans.
    """

    summary: pd.DataFrame
    curves: pd.DataFrame
    calibration: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        return to_record(self)


@dataclass(frozen=True, eq=False)
class Affected:
    """What `who_is_affected` finds.

    Attributes
    ----------
    accuracy : GroupAccuracy
        Calibration and ranking within each group.
    disparity : Disparity
        Approval rates and the measures of disparity, at the horizon.
    by_horizon : DataFrame
        Those measures for earlier horizons: month, and each of `MEASURES`.
    """

    accuracy: GroupAccuracy
    disparity: Disparity
    by_horizon: pd.DataFrame

    def overview(self) -> pd.DataFrame:
        """Return the summary of accuracy, with each group's approval_rate and impact_ratio."""
        rates = self.disparity.groups[["group", "approval_rate", "impact_ratio"]]
        return self.accuracy.summary.merge(rates, on="group")

    def to_dict(self) -> dict[str, Any]:
        """Return the finding and every table as strict JSON."""
        return {"finding": describe_disparity(self.disparity)} | to_record(self)


def who_is_affected(
    outcomes: Any, curves: Any, groups: Any, approval_rate: float = APPROVAL_RATE, seed: int = 0
) -> Affected:
    """Measure a model's accuracy in each group, and the disparity between groups at a cut-off.

    Parameters
    ----------
    outcomes : DataFrame
        The held-out loans' outcomes. Their entry, months set aside and weights are allowed for.
    curves : array of shape (loans, months) or (loans, causes, months)
        Their cumulative PD, or a result's whole `cif`.
    groups : array-like of shape (loans,)
        Their groups. Blanks form the group "Not given".
    approval_rate : float
        The share of loans to approve: those of lowest PD by the last month.
    seed : int
        For the resamples behind the 95% intervals.

    Returns
    -------
    Affected

    Examples
    --------
    >>> outcomes = pd.DataFrame({"duration": 1, "event": [0, 0, 0, 1] * 50})
    >>> curves = np.linspace(0.1, 0.4, 200)[:, None]
    >>> affected = who_is_affected(outcomes, curves, ["a"] * 100 + ["b"] * 100)
    >>> affected.disparity.groups["approval_rate"].tolist()
    [1.0, 0.6]
    """
    curves = curves[:, 0] if np.ndim(curves) == 3 else curves
    return Affected(
        group_accuracy(outcomes, curves, groups, seed=seed),
        disparity(outcomes, curves, groups, approval_rate, resamples=RESAMPLES, seed=seed),
        disparity_by_horizon(outcomes, curves, groups, approval_rate),
    )


def group_accuracy(
    y: Any, curves: Any, groups: Any, cause: str = "default", seed: int = 0
) -> GroupAccuracy:
    """Compare each group's predicted `curves` of a cause with what happened to its loans."""
    outcomes = as_loans(y)
    curves, members = as_curves(curves, len(outcomes)), observed_members(groups, outcomes)
    sizes = [outcomes[rows].count(np.ones(len(rows), bool)) for rows in members.values()]
    horizon, small = curves.shape[1], is_small(np.array(sizes))
    summary, monthly, calibration = [], [], []
    for code, (name, rows) in enumerate(members.items()):
        loans, risk = outcomes[rows], curves[rows, -1]
        observed = metrics.observed_incidence(loans, horizon, cause)[["rate", "low", "high"]]
        observed = observed.set_axis(_OBSERVED, axis=1).reset_index()
        weights = unless_equal(granted_weights(loans, risk))
        predicted = np.average(curves[rows], axis=0, weights=weights)
        monthly.append(observed.assign(group=name, predicted=predicted))
        bands, by_band = _calibration_bands(loans, risk, weights, horizon, cause)
        calibration += [(name, *band) for band in bands]
        events = count_events(loans, cause, horizon)
        c_index, low, high = _c_index_with_interval(loans, risk, horizon, cause, events, seed)
        summary.append(
            {"group": name, "loans": len(rows), "events": events, "predicted": predicted[-1]}
            | dict(observed[_OBSERVED].iloc[-1])
            | {"c_index": c_index, "c_index_low": low, "c_index_high": high}
            | {
                "observed_by_band": by_band,
                "followed": life_table(loans, horizon).followed[-1],
                "small": small[code],
                "caution": _describe_weaknesses(loans, small[code], events, cause, horizon),
            }
        )
    return GroupAccuracy(
        pd.DataFrame(summary),
        pd.concat(monthly, ignore_index=True)[["group", "month", "predicted", *_OBSERVED]],
        pd.DataFrame(calibration, columns=["group", "loans", "predicted", *_OBSERVED]),
    )


def disparity_by_horizon(
    outcomes: Any, curves: Any, groups: Any, approval_rate: float = APPROVAL_RATE
) -> pd.DataFrame:
    """Tabulate `MEASURES` by month, with loans ranked and judged by that month's PD and outcome.

    Beyond 24 months it takes evenly spaced months that end at the horizon.
    """
    outcomes, horizon = as_loans(outcomes), np.shape(curves)[1]
    named, rows = as_groups(groups, len(outcomes)), []
    for month in reversed(range(horizon, 0, -int(np.ceil(horizon / _MAX_MONTHS)))):
        measures = disparity(outcomes, curves, named, approval_rate, month).measures
        rows.append((month, *(measures[name].value for name in MEASURES)))
    return pd.DataFrame(rows, columns=["month", *MEASURES])


def describe_disparity(found: Disparity) -> str:
    """Put the adverse impact ratio in plain words.

    Parameters
    ----------
    found : Disparity
        Such as the `disparity` of what `who_is_affected` returns.

    Returns
    -------
    str
        The approval rates of the least and the most approved group, their ratio, and how it stands
        against four-fifths.

    Examples
    --------
    >>> outcomes = pd.DataFrame({"duration": 1, "event": [0, 0, 0, 1] * 50})
    >>> curves = np.linspace(0.1, 0.4, 200)[:, None]
    >>> print(describe_disparity(disparity(outcomes, curves, ["a"] * 100 + ["b"] * 100)))
    Approving 80% of loans approves 60.0% of 'b' and 100.0% of 'a': a ratio of 0.600, below the
    four-fifths line.
    """
    value, low, high = found.measures[IMPACT_RATIO]
    if np.isnan(value):
        return "These loans do not give two groups large enough to compare at this cut-off."
    if value == 1:
        return "The groups that are large enough to compare are approved at the same rate."
    rates = found.groups.set_index("group")["approval_rate"]
    side = "below" if value < FOUR_FIFTHS else "not below"
    text = (
        f"Approving {found.approval_rate:.0%} of loans approves {rates.loc[str(found.lowest)]:.1%} "
        f"of '{found.lowest}' and {rates.loc[str(found.reference)]:.1%} of '{found.reference}': "
        f"a ratio of {SHORT_METRIC.interval(value, low, high, '95% interval')}, "
        f"{side} the four-fifths line"
    )
    text += ", though the interval crosses it." if low < FOUR_FIFTHS <= high else "."
    return text + (" The difference may be chance." if high >= 1 else "")


def describe_misjudged(summary: pd.DataFrame, cause: str = "default") -> list[str]:
    """Name the groups, small ones aside, whose mean prediction is outside the observed interval.

    A young book's late months are seen only in its older loans. Where those are riskier or safer
    than the rest, the gap closes within bands of risk, and is not held against the model.
    """
    large = summary[~summary["small"]]
    predicted, low, high = large["predicted"], large["observed_low"], large["observed_high"]
    within_bands = predicted + large["observed"] - large["observed_by_band"]
    explained = within_bands.between(low, high)
    above, below = predicted > high, predicted < low
    young = large["followed"].between(0, ENOUGH_FOLLOWED, inclusive="neither")
    firm = ~explained & ~young
    cases = {
        f"The model expects more {cause}s than were seen in": above & firm,
        f"The model expects fewer {cause}s than were seen in": below & firm,
        "Observed and predicted differ overall but agree within bands of risk, as the loans "
        "followed longest are not typical of their group": (above | below) & explained,
        "Observed and predicted differ, but the observed rate rests on the few loans that are old "
        "enough": (above | below) & ~explained & young,
    }
    names = large["group"]
    return [f"{text}: {', '.join(names[which])}." for text, which in cases.items() if which.any()]


def format_with_intervals(table: pd.DataFrame, column: str) -> list[str]:
    """Write a column of a table of groups with its _low and _high: "78.1% (75.0% to 81.2%)"."""
    form = SHORT_SHARE if column in (*RATES, "observed") else SHORT_METRIC
    rows = table[[column, f"{column}_low", f"{column}_high"]].to_numpy()
    return [form.interval(*row) for row in rows]


def _c_index_with_interval(
    loans: Outcomes, risk: np.ndarray, horizon: int, cause: str, events: int, seed: int
) -> tuple[float, float, float]:
    from gbst_core.metrics.kernels import bootstrap_concordance

    if not events:
        return np.nan, np.nan, np.nan
    value, draws = bootstrap_concordance(loans, [risk], horizon, cause, _RANKING_RESAMPLES, seed)
    if np.isnan(value[0]) or min(events, len(loans) - events) < _MIN_FOR_INTERVAL:
        return value[0], np.nan, np.nan  # the spread among one or two events looks like precision
    low, high = np.nanquantile(draws, [0.025, 0.975])
    return value[0], low, high


def _calibration_bands(
    loans: Outcomes, risk: np.ndarray, weights: np.ndarray | None, horizon: int, cause: str
) -> tuple[list[tuple[float, ...]], float]:
    """Return each band of risk, and the mean of the bands' observed rates.

    A band is its loans, mean prediction, observed rate, low and high.
    """
    count = int(np.clip(loans.count(loans.seen) // _LOANS_PER_BAND, 1, _MAX_BANDS))
    band = np.searchsorted(quantiles(risk, np.arange(1, count) / count, weights), risk)
    rows: list[tuple[float, ...]] = []
    sizes, totals = np.bincount(band, weights), 0.0
    for number in np.unique(band):
        members = band == number
        observed = metrics.observed_incidence(loans[members], horizon, cause).iloc[-1]
        predicted = np.average(risk[members], weights=None if weights is None else weights[members])
        rows.append((members.sum(), predicted, *observed[["rate", "low", "high"]]))
        totals += sizes[number] * observed["rate"]
    return rows, totals / sizes.sum()


def _describe_weaknesses(
    loans: Outcomes, small: bool, events: int, cause: str, horizon: int
) -> str:
    reasons = ["Small group."] if small else []
    if events < ENOUGH_DEFAULTS:
        reasons.append(f"{'Few' if events else 'No'} {cause}s.")
    return " ".join([*reasons, *follow_up_cautions(loans, horizon)])
