"""Who is affected: one model's accuracy in each group, and what its cut-off does to each.

Which features make up the gap in predicted PD between two groups of held-out loans.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core import metrics
from gbst_core.analysis.explain.gap import Gap, explain_gap
from gbst_core.analysis.fairness.attributes import NOT_GIVEN
from gbst_core.analysis.fairness.disparity import (
    APPROVAL_RATE,
    FOUR_FIFTHS,
    MEASURES,
    RESAMPLES,
    Disparity,
    as_groups,
    disparity,
    is_small,
)
from gbst_core.comparison.significance import count_events
from gbst_core.comparison.split import ENOUGH_DEFAULTS, ENOUGH_FOLLOWED, follow_up_cautions
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import as_curves, as_loans, life_table
from gbst_core.outcomes import Outcomes
from gbst_core.utils.formatting import format_list
from gbst_core.utils.progress import ProgressCallback, ignore_progress
from gbst_core.utils.records import to_rows

if TYPE_CHECKING:
    from gbst_core.comparison.split import Split
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio

_MAX_BANDS, _LOANS_PER_BAND, _MAX_MONTHS = 5, 75, 24
_RANKING_RESAMPLES, _MIN_FOR_INTERVAL = 400, 5
_OBSERVED = ["observed", "observed_low", "observed_high"]

_NAMED = 3


@dataclass(frozen=True, eq=False)
class GroupAccuracy:
    """Each table has group, predicted, observed, observed_low and observed_high.

    `summary` is at the horizon, and adds loans, events, c_index (with _low and _high),
    observed_by_band (the mean of `calibration`'s), followed (the share old enough), small and
    caution. `curves` adds month. `calibration` adds loans, for each band of the group's own risk.
    """

    summary: pd.DataFrame
    curves: pd.DataFrame
    calibration: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        return {name: to_rows(table) for name, table in vars(self).items()}


@dataclass(frozen=True, eq=False)
class Affected:
    accuracy: GroupAccuracy
    disparity: Disparity
    by_horizon: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        return {
            "finding": finding(self.disparity),
            "accuracy": self.accuracy.to_dict(),
            "disparity": self.disparity.to_dict(),
            "by_horizon": to_rows(self.by_horizon),
        }


def who_is_affected(
    outcomes: Any, curves: Any, groups: Any, approval_rate: float = APPROVAL_RATE, seed: int = 0
) -> Affected:
    """`curves` is the held-out loans' PD, shaped (loans, months), or a result's whole `cif`."""
    curves = curves[:, 0] if np.ndim(curves) == 3 else curves
    return Affected(
        group_accuracy(outcomes, curves, groups, seed=seed),
        disparity(outcomes, curves, groups, approval_rate, resamples=RESAMPLES, seed=seed),
        by_horizon(outcomes, curves, groups, approval_rate),
    )


def group_accuracy(
    y: Any, curves: Any, groups: Any, cause: str = "default", seed: int = 0
) -> GroupAccuracy:
    """Observed rates are Aalen-Johansen estimates within the group, or within the band."""
    outcomes = as_loans(y)
    curves, named = as_curves(curves, len(outcomes)), as_groups(groups, len(outcomes))
    horizon, small = curves.shape[1], is_small(np.bincount(named.codes))
    summary, monthly, bands = [], [], []
    for code, name in enumerate(map(str, named.categories)):
        rows = np.flatnonzero(named.codes == code)
        own, risk = outcomes[rows], curves[rows, -1]
        seen = metrics.observed_incidence(own, horizon, cause)[["rate", "low", "high"]]
        seen = seen.set_axis(_OBSERVED, axis=1).reset_index()
        monthly.append(seen.assign(group=name, predicted=curves[rows].mean(axis=0)))
        events = count_events(own, cause, horizon)
        banded = _calibration(own, risk, horizon, cause)
        by_band = sum(loans * rate for loans, _, rate, *_ in banded) / len(rows)
        summary.append(
            (
                *(name, len(rows), events, risk.mean(), *seen[_OBSERVED].iloc[-1]),
                *_c_index(own, risk, horizon, cause, events, seed),
                *(by_band, life_table(own, horizon).followed[-1]),
                *(small[code], _caution(own, small[code], events, cause, horizon)),
            )
        )
        bands += [(name, *band) for band in banded]
    ranking = ["c_index", "c_index_low", "c_index_high", "observed_by_band", "followed"]
    first = ["group", "loans", "events", "predicted"]
    return GroupAccuracy(
        pd.DataFrame(summary, columns=[*first, *_OBSERVED, *ranking, "small", "caution"]),
        pd.concat(monthly, ignore_index=True)[["group", "month", "predicted", *_OBSERVED]],
        pd.DataFrame(bands, columns=["group", "loans", "predicted", *_OBSERVED]),
    )


def by_horizon(
    outcomes: Any, curves: Any, groups: Any, approval_rate: float = APPROVAL_RATE
) -> pd.DataFrame:
    """month and each of MEASURES, with loans ranked and judged by that month's PD and outcome.

    Beyond 24 months it takes evenly spaced months that end at the horizon.
    """
    outcomes, horizon = as_loans(outcomes), np.shape(curves)[1]
    named, rows = as_groups(groups, len(outcomes)), []
    for month in reversed(range(horizon, 0, -int(np.ceil(horizon / _MAX_MONTHS)))):
        found = disparity(outcomes, curves, named, approval_rate, month).measures
        rows.append((month, *(found[name].value for name in MEASURES)))
    return pd.DataFrame(rows, columns=["month", *MEASURES])


def finding(found: Disparity) -> str:
    """The adverse impact ratio in plain words."""
    value, low, high = found.measures["adverse_impact_ratio"]
    if np.isnan(value):
        return "These loans do not give two groups large enough to compare at this cut-off."
    if value == 1:
        return "The groups that are large enough to compare are approved at the same rate."
    rates = found.groups.set_index("group")["approval_rate"]
    text = (
        f"Approving {found.approval_rate:.0%} of loans approves {rates.loc[str(found.lowest)]:.1%} "
        f"of '{found.lowest}' and {rates.loc[str(found.reference)]:.1%} of '{found.reference}': "
        f"a ratio of {value:.3f}"
    )
    side = "below" if value < FOUR_FIFTHS else "not below"
    if np.isnan(low):
        return f"{text}, {side} the four-fifths line."
    text += f" (95% interval {low:.3f} to {high:.3f}), {side} the four-fifths line"
    text += ", though the interval crosses it." if low < FOUR_FIFTHS <= high else "."
    return text + (" The difference may be chance." if high >= 1 else "")


def misjudged(summary: pd.DataFrame, cause: str = "default") -> list[str]:
    """The groups, small ones aside, whose mean prediction is outside the observed interval.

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
    said = {
        f"The model expects more {cause}s than were seen in": above & firm,
        f"The model expects fewer {cause}s than were seen in": below & firm,
        "Observed and predicted differ overall but agree within bands of risk, as the loans "
        "followed longest are not typical of their group": (above | below) & explained,
        "Observed and predicted differ, but the observed rate rests on the few loans that are old "
        "enough": (above | below) & ~explained & young,
    }
    names = large["group"]
    return [f"{text}: {', '.join(names[which])}." for text, which in said.items() if which.any()]


def _c_index(
    own: Outcomes, risk: np.ndarray, horizon: int, cause: str, events: int, seed: int
) -> tuple[float, float, float]:
    from gbst_core.metrics.kernels import bootstrap_concordance

    if not events:
        return np.nan, np.nan, np.nan
    value, draws = bootstrap_concordance(own, [risk], horizon, cause, _RANKING_RESAMPLES, seed)
    if np.isnan(value[0]) or min(events, len(own) - events) < _MIN_FOR_INTERVAL:
        return value[0], np.nan, np.nan  # the spread among one or two events looks like precision
    low, high = np.nanquantile(draws, [0.025, 0.975])
    return value[0], low, high


def _calibration(
    own: Outcomes, risk: np.ndarray, horizon: int, cause: str
) -> list[tuple[float, ...]]:
    count = int(np.clip(len(own) // _LOANS_PER_BAND, 1, _MAX_BANDS))
    band = np.searchsorted(np.quantile(risk, np.arange(1, count) / count), risk)
    rows: list[tuple[float, ...]] = []
    for members in (band == each for each in np.unique(band)):
        seen = metrics.observed_incidence(own[members], horizon, cause).iloc[-1]
        rows.append((members.sum(), risk[members].mean(), seen["rate"], seen["low"], seen["high"]))
    return rows


def _caution(own: Outcomes, small: bool, events: int, cause: str, horizon: int) -> str:
    reasons = ["Small group."] if small else []
    if events < ENOUGH_DEFAULTS:
        reasons.append(f"{'Few' if events else 'No'} {cause}s.")
    return " ".join([*reasons, *follow_up_cautions(own, horizon)])


def furthest_apart(groups: pd.Categorical, risk: np.ndarray) -> tuple[str, str] | None:
    """The groups of lowest and highest mean risk: among the large and named, given two such."""
    means = pd.Series(risk).groupby(groups, observed=True).agg(["mean", "size"])
    large = means[~is_small(means["size"].to_numpy())]
    for table in (large[large.index != NOT_GIVEN], large, means):
        if len(table) > 1:
            order = table["mean"].sort_values(kind="stable").index
            return str(order[0]), str(order[-1])
    return None


def group_gap(
    model: LifetimeModel,
    book: Portfolio,
    split: Split,
    groups: pd.Categorical,
    pair: tuple[str, str],
    size: int = 1000,
    progress: ProgressCallback = ignore_progress,
) -> Gap:
    """`groups` covers the whole portfolio. At most `size` loans of each are explained."""
    first, second = (split.test[groups[split.test] == name] for name in pair)
    for name, rows in zip(pair, (first, second), strict=True):
        if not len(rows):
            raise InputError(f"No held-out loan is in the group '{name}'. Choose another.")
    return explain_gap(model, book, first, second, size, split.train, progress)


def gap_finding(
    gap: Gap, pair: tuple[str, str], own: Collection[str], proxies: Collection[str] = ()
) -> str:
    """At the horizon. `own` are the attribute's columns, and `proxies` those that stand in."""
    steps = gap.steps(gap.first.cif.shape[1])
    parts = 100 * steps.parts.set_index("column")["contribution"]
    parts = parts[parts.index.isin(gap.first.columns)]
    lines = [
        f"Mean predicted PD is {steps.start:.2%} for '{pair[0]}' and {steps.end:.2%} for "
        f"'{pair[1]}', a gap of {100 * (steps.end - steps.start):+.2f} points."
    ]
    largest = [f"'{name}' ({size:+.2f})" for name, size in parts[:_NAMED].items() if size]
    if largest:
        lines.append(f"The largest parts: {format_list(largest)}.")
    if (seen := parts.index.isin(own)).any():
        lines.append(f"The attribute itself makes up {parts[seen].sum():+.2f} points.")
    else:
        lines.append("The model does not see the attribute.")
    if (standing_in := parts.index.isin(proxies)).any():
        lines.append(f"Its proxies make up {parts[standing_in].sum():+.2f} points.")
    return " ".join(lines)
