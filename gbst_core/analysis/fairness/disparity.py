"""How a cut-off treats groups: adverse impact, demographic parity, equal opportunity and odds.

Each group's approval rates at a cut-off, and which groups are large enough to compare.

A group's approval rates under censoring, and the widest gap between groups.

Loans are counted in cells of (decision, way out, last month). Resampling a group is then one
multinomial draw, and every resample's life table is computed at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.attributes import NOT_GIVEN
from gbst_core.analysis.what_if.cut_off import Ranking
from gbst_core.comparison.results import Figure
from gbst_core.comparison.split import ENOUGH_FOLLOWED
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import (
    Z_95,
    as_curves,
    as_horizon,
    as_loans,
    as_risks,
    life_table,
    ratio,
)
from gbst_core.outcomes import DEFAULT, Outcomes
from gbst_core.utils.formatting import format_list
from gbst_core.utils.records import to_rows

MEASURES = {
    "adverse_impact_ratio": "Adverse impact ratio",
    "demographic_parity": "Demographic parity gap",
    "equal_opportunity": "Equal opportunity gap",
    "equalised_odds": "Equalised odds gap",
}
RATES = ("approval_rate", "good_approved", "bad_approved")
FOUR_FIFTHS, APPROVAL_RATE, RESAMPLES = 0.8, 0.8, 1000

MIN_LOANS, SMALLEST_SHARE, NEVER_SMALL, MIN_OUTCOMES = 50, 0.02, 500, 10
MAX_NAMED = 8

_CENSORED, _DEFAULTED, _REPAID = range(3)


@dataclass(frozen=True, eq=False)
class Disparity:
    """`measures` compare the groups that are not small, and are NaN with fewer than two of them.

    `groups` has a row for every group: group, loans, defaults, small, then each of RATES and
    impact_ratio (against `reference`), with _low and _high.
    """

    month: int
    approval_rate: float
    reference: str | None  # the most approved group that is not small
    lowest: str | None  # the least approved such group
    measures: dict[str, Figure]
    with_small: dict[str, float]  # the same among all groups
    groups: pd.DataFrame
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {
            "measures": {
                name: {part: _or_none(number) for part, number in figure._asdict().items()}
                for name, figure in self.measures.items()
            },
            "with_small": {name: _or_none(value) for name, value in self.with_small.items()},
            "groups": to_rows(self.groups),
        }

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Disparity":
        groups = pd.DataFrame(record["groups"])
        figures = groups.columns[groups.columns.str.startswith((*RATES, "impact"))]
        read = {
            "measures": {
                name: Figure(*(_or_nan(parts[part]) for part in Figure._fields))
                for name, parts in record["measures"].items()
            },
            "with_small": {name: _or_nan(value) for name, value in record["with_small"].items()},
            "groups": groups.astype(dict.fromkeys(figures, float)),
        }
        return cls(**record | read)


def disparity(
    outcomes: Any,
    curves: Any,
    groups: Any,
    approval_rate: float = APPROVAL_RATE,
    month: int | None = None,
    resamples: int = 0,
    seed: int = 0,
) -> Disparity:
    """Approve the loans of lowest PD by `month` (the last by default), and compare the groups.

    `curves` is (loans, months), or one risk per loan if `month` is given. With `resamples` there
    are 95% intervals, from resampling within each group at a fixed cut-off.
    """
    study = Approvals(outcomes, [curves], groups, approval_rate, month, resamples, seed)
    rates, small = study.rates[0], study.small
    table = pd.DataFrame(
        {"group": study.names, "loans": study.loans, "defaults": study.defaults, "small": small}
    )
    for name, rate, among in zip(RATES, rates, study.among, strict=True):
        table[[name, f"{name}_low", f"{name}_high"]] = _shares(rate, among)
    reference = lowest = None
    ratios = np.full(rates[0].shape, np.nan)
    if not small.all():
        large = np.where(small, np.nan, rates[0, :, 0])
        reference, lowest = (study.names[at(large)] for at in (np.nanargmax, np.nanargmin))
        ratios = _quotient(rates[0], rates[0, np.nanargmax(large)])
    table[["impact_ratio", "impact_ratio_low", "impact_ratio_high"]] = [*map(_figure, ratios)]
    if resamples and reference is not None:  # none or all approved: resamples show no spread
        top, flat = (
            np.nanmax(large),
            np.isin(rates[0, :, 0], (0, 1)) & (table["group"] != reference),
        )
        for end, wider in (("low", np.fmin), ("high", np.fmax)):
            bound = _quotient(table[f"approval_rate_{end}"].to_numpy(), np.array(top))
            table.loc[flat, f"impact_ratio_{end}"] = wider(table[f"impact_ratio_{end}"], bound)
    notes = study.notes()
    if len(behind := table["group"][small & (table["impact_ratio_high"] < FOUR_FIFTHS)]):
        names = format_list(behind, most=MAX_NAMED)
        notes.insert(0, f"Small, yet below four-fifths over their whole interval: {names}.")
    values, ends = _measures(rates, study.counted), _intervals(rates, study)
    everyone = _measures(rates, np.isfinite(rates[..., 0]))
    return Disparity(
        study.month,
        approval_rate,
        reference,
        lowest,
        {name: _around(values[name][0], *ends[name]) for name in MEASURES},
        {name: float(everyone[name][0]) for name in MEASURES},
        table,
        notes,
    )


def disparity_change(
    outcomes: Any,
    curves: Any,
    base_curves: Any,
    groups: Any,
    approval_rate: float = APPROVAL_RATE,
    month: int | None = None,
    resamples: int = RESAMPLES,
    seed: int = 0,
) -> dict[str, Figure]:
    """Each measure of `curves` less that of `base_curves`, both on the same resamples."""
    study = Approvals(
        outcomes, [curves, base_curves], groups, approval_rate, month, resamples, seed
    )
    new, old = (_measures(rates, study.counted) for rates in study.rates)
    return {name: _figure(new[name] - old[name]) for name in MEASURES}


def _measures(rates: np.ndarray, counted: np.ndarray) -> dict[str, np.ndarray]:
    approved, good, bad = (rate[which] for rate, which in zip(rates, counted, strict=True))
    gaps = [widest_gap(*each) for each in ([approved], [good], [good, bad])]
    impact = gaps[0] if len(approved) < 2 else _quotient(approved.min(0), approved.max(0))
    return dict(zip(MEASURES, [impact, *gaps], strict=True))


class Approvals:
    """`rates` is (models, 3, groups, 1 + resamples), and `counted` is (3, groups).

    The three rates are of all loans, of the good ones and of those that default.
    """

    def __init__(
        self,
        y: Any,
        models: Sequence[Any],
        groups: Any,
        approval_rate: float,
        month: int | None,
        resamples: int,
        seed: int,
    ) -> None:
        outcomes = as_loans(y)
        named, risks = as_groups(groups, len(outcomes)), []
        for curves in models:
            risk, month = _risk(curves, len(outcomes), month)
            risks.append(risk)
        self.month = month = as_horizon(month)
        decisions = [Ranking(outcomes, risk, month).decide(approval_rate) for risk in risks]
        self.tied = decisions[0].tied
        self.names = [str(name) for name in named.categories]
        members = [np.flatnonzero(named.codes == code) for code in range(len(self.names))]
        random = np.random.default_rng(seed)
        rates = [
            approval_rates(
                outcomes[rows],
                [each.approved[rows] for each in decisions],
                month,
                resamples,
                random,
            )
            for rows in members
        ]
        self.rates = np.stack(rates, axis=2)
        bad = outcomes.ended_by(month)
        good = ~bad & ~outcomes.unknown_at(month)
        self.among = np.array([(len(r), good[r].sum(), bad[r].sum()) for r in members]).T
        self.loans, _, self.defaults = self.among
        self.small = is_small(self.loans)
        followed = np.array([life_table(outcomes[rows], month).followed[-1] for rows in members])
        self.young = (followed > 0) & (followed < ENOUGH_FOLLOWED)
        seen = np.isfinite(self.rates[..., 0]).all(axis=0)
        self.counted = ~self.small & (self.among >= MIN_OUTCOMES) & seen

    def notes(self) -> list[str]:
        said = [
            (self.small, "Small, so shown but neither the reference nor in the headline figures"),
            (
                ~self.small & ~self.counted[1],
                "Too few good loans followed for so long to count in equal opportunity or odds",
            ),
            (
                ~self.small & self.counted[1] & ~self.counted[2],
                f"Under {MIN_OUTCOMES} defaults, so equalised odds counts only their good loans",
            ),
            (
                self.counted[1] & self.young,
                f"Under {ENOUGH_FOLLOWED:.0%} of loans are old enough for month {self.month}, so "
                "an earlier month gives firmer figures",
            ),
        ]
        names = np.array(self.names)
        notes = [
            f"{text}: {format_list(names[which], most=MAX_NAMED)}."
            for which, text in said
            if which.any()
        ]
        if (~self.small).sum() < 2:
            notes.append("Fewer than two groups are large enough to compare.")
        elif self.counted[2].sum() < 2:
            notes.append("Fewer than two groups have enough defaults for equalised odds.")
        if self.tied:
            notes.append(f"{self.tied:,} loans tie at the cut-off; a seeded lottery decides.")
        return notes


def _intervals(rates: np.ndarray, study: Approvals) -> dict[str, tuple[float, float]]:
    approved, good, bad = (rate[which] for rate, which in zip(rates, study.counted, strict=True))
    half_a_loan = 0.5 / study.loans[study.counted[0], None]
    least, most = widest_gap_interval(np.log(np.maximum(approved, half_a_loan)))
    gaps = [widest_gap_interval(*each) for each in ([approved], [good], [good, bad])]
    ends = [(np.exp(-most), np.exp(-least)), *((low, min(high, 1.0)) for low, high in gaps)]
    return dict(zip(MEASURES, ends, strict=True))


def _shares(rates: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where none or all were approved every resample agrees, so Wilson's bound stands in."""
    value, low, high = np.array([*map(_figure, rates)]).T
    reach = np.where(np.isnan(low), np.nan, Z_95**2 / (among + Z_95**2))
    return np.c_[value, np.where(value == 1, 1 - reach, low), np.where(value == 0, reach, high)]


def _figure(draws: np.ndarray) -> Figure:
    """The value, which comes first, with the percentile interval of the rest."""
    usable = draws[1:][np.isfinite(draws[1:])]
    ends = np.quantile(usable, [0.025, 0.975]) if len(usable) > 1 else (np.nan, np.nan)
    return _around(draws[0], *ends)


def _around(value: float, low: float, high: float) -> Figure:
    return Figure(float(value), float(np.minimum(low, value)), float(np.maximum(high, value)))


def _quotient(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.asarray(above / np.where(below > 0, below, np.nan))


def _or_none(number: float) -> float | None:
    return None if np.isnan(number) else number


def _or_nan(number: float | None) -> float:
    return np.nan if number is None else number


def is_small(loans: np.ndarray) -> np.ndarray:
    """Which groups, given the size of each, are too small to be compared with the others."""
    return np.asarray(loans < np.clip(SMALLEST_SHARE * loans.sum(), MIN_LOANS, NEVER_SMALL))


def as_groups(groups: Any, loans: int) -> pd.Categorical:
    if np.ndim(groups) != 1 or len(groups) != loans:
        raise InputError(f"Give one group for each of the {loans:,} loans.")
    named = pd.Categorical(groups)
    if named.isna().any():
        if NOT_GIVEN not in named.categories:
            named = named.add_categories(NOT_GIVEN)
        named = named.fillna(NOT_GIVEN)
    return named.remove_unused_categories()


def _risk(curves: Any, loans: int, month: int | None) -> tuple[np.ndarray, int]:
    if np.ndim(curves) == 1 and month is not None:
        return as_risks(curves, loans), month
    months = np.shape(curves)[1] if np.ndim(curves) == 2 else 0
    if not months:
        as_curves(curves, loans)  # says what is wrong
    month = months if month is None else as_horizon(month)
    if month > months:
        raise InputError(f"The curves end at month {months}. Choose a month up to that one.")
    return as_risks(np.asarray(curves)[:, month - 1], loans), month


def approval_rates(
    outcomes: Outcomes,
    decisions: Sequence[np.ndarray],
    month: int,
    resamples: int,
    random: np.random.Generator,
) -> np.ndarray:
    """The share approved of all loans, of the good and of those that default by `month`.

    Shaped (decisions, 3, 1 + resamples), the loans themselves first. All decisions are measured
    on the same resamples. NaN where there is no such loan, or none was observed for so long.
    """
    way = np.where(outcomes.event == DEFAULT, _DEFAULTED, _REPAID)
    way[outcomes.censored] = _CENSORED
    size = 3 * (month + 1)
    fate = way * (month + 1) + np.minimum(outcomes.last_month, month + 1) - 1
    pattern = sum(approved.astype(np.int64) << at for at, approved in enumerate(decisions))
    cells, counts = np.unique(pattern * size + fate, return_counts=True)
    drawn = np.vstack([counts, random.multinomial(len(fate), counts / len(fate), resamples)])
    rates = np.empty((len(decisions), 3, len(drawn)))
    for at in range(len(decisions)):
        table = np.zeros((2 * size, len(drawn)))
        np.add.at(table, (cells // size >> at & 1) * size + cells % size, drawn.T)
        rates[at] = _rates(table.T.reshape(len(drawn), 2, 3, month + 1))
    if not life_table(outcomes, month).observed[-1]:
        rates[:, 1:] = np.nan
    return rates


def _rates(table: np.ndarray) -> np.ndarray:
    """`table` is (resamples, decision, way out, month); its last month holds all later ones.

    Aalen-Johansen estimates, which are the same as weighting for censoring. The approved and the
    declined each have their own, since a book's newer loans are often its safer or its riskier
    ones. In months when only one side is still in view, the other takes its hazards.
    """
    at_risk = np.cumsum(table.sum(axis=2, keepdims=True)[..., ::-1], axis=3)[..., ::-1]
    own = ratio(table, at_risk)
    hazards = np.where(at_risk > 0, own, own[:, ::-1])[..., :-1]
    staying = 1 - hazards[:, :, _DEFAULTED] - hazards[:, :, _REPAID]
    on_book = np.cumprod(np.dstack([np.ones(staying.shape[:2]), staying[..., :-1]]), axis=2)
    loans = at_risk[:, :, 0, 0]
    # Rounded, so that a side whose loans all defaulted has exactly no good ones.
    bad = np.round(loans * (on_book * hazards[:, :, _DEFAULTED]).sum(axis=2), 10)
    with np.errstate(invalid="ignore"):
        return np.array([each[:, 1] / each.sum(axis=1) for each in (loans, loans - bad, bad)])


def widest_gap(*rates: np.ndarray) -> np.ndarray:
    """The largest difference between two groups in any of the (groups, resamples) rates."""
    if any(len(each) < 2 for each in rates):
        return np.full(rates[0].shape[1], np.nan)
    return np.asarray(np.max([np.ptp(each, axis=0) for each in rates], axis=0))


def widest_gap_interval(*rates: np.ndarray) -> tuple[float, float]:
    """Its 95% interval, from simultaneous intervals of every pair's difference.

    Percentiles of the gap itself would never reach 0, and so would find a disparity in any data.
    """
    if any(len(each) < 2 for each in rates):
        return np.nan, np.nan
    pairs = [(each, *np.triu_indices(len(each), 1)) for each in rates]
    gaps = np.vstack([each[first] - each[second] for each, first, second in pairs])
    errors = gaps[:, 1:] - gaps[:, :1]
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    if errors.shape[1] < 2:
        return np.nan, np.nan
    spread = errors.std(axis=1, keepdims=True)
    reach = np.quantile(ratio(np.abs(errors), spread).max(axis=0), 0.95) * spread[:, 0]
    sizes = np.abs(gaps[:, 0])
    return max(float((sizes - reach).max()), 0.0), float((sizes + reach).max())
