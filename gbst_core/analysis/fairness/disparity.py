"""How a cut-off treats groups: adverse impact, demographic parity, equal opportunity and odds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.cut_off import Ranking
from gbst_core.analysis.fairness.labels import NOT_GIVEN
from gbst_core.analysis.measures import Figure
from gbst_core.analysis.results import to_records
from gbst_core.analysis.split import ENOUGH_FOLLOWED
from gbst_core.errors import InputError
from gbst_core.metrics import parity
from gbst_core.metrics.inputs import Z_95, as_curves, as_horizon, as_loans, as_risks
from gbst_core.metrics.life_table import life_table
from gbst_core.outcomes import DEFAULT

MEASURES = {
    "adverse_impact_ratio": "Adverse impact ratio",
    "demographic_parity": "Demographic parity gap",
    "equal_opportunity": "Equal opportunity gap",
    "equalised_odds": "Equalised odds gap",
}
RATES = ("approval_rate", "good_approved", "bad_approved")
FOUR_FIFTHS, APPROVAL_RATE, RESAMPLES = 0.8, 0.8, 1000
FEWEST_LOANS, SMALLEST_SHARE, NEVER_SMALL, FEWEST_OUTCOMES = 50, 0.02, 500, 10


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
            "groups": to_records(self.groups),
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


def is_small(loans: np.ndarray) -> np.ndarray:
    """Which groups, given the size of each, are too small to be compared with the others."""
    return np.asarray(loans < np.clip(SMALLEST_SHARE * loans.sum(), FEWEST_LOANS, NEVER_SMALL))


def as_groups(groups: Any, loans: int) -> pd.Categorical:
    if np.ndim(groups) != 1 or len(groups) != loans:
        raise InputError(f"Give one group for each of the {loans:,} loans.")
    named = pd.Categorical(groups)
    if named.isna().any():
        if NOT_GIVEN not in named.categories:
            named = named.add_categories(NOT_GIVEN)
        named = named.fillna(NOT_GIVEN)
    return named.remove_unused_categories()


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
    study = _Study(outcomes, [curves], groups, approval_rate, month, resamples, seed)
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
        listed = _listed(behind.to_numpy())
        notes.insert(0, f"Small, yet below four-fifths over their whole interval: {listed}.")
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
    study = _Study(outcomes, [curves, base_curves], groups, approval_rate, month, resamples, seed)
    new, old = (_measures(rates, study.counted) for rates in study.rates)
    return {name: _figure(new[name] - old[name]) for name in MEASURES}


class _Study:
    """`rates` is (models, RATES, groups, 1 + resamples). `counted` is (RATES, groups)."""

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
            parity.approval_rates(
                outcomes[rows],
                [each.approved[rows] for each in decisions],
                month,
                resamples,
                random,
            )
            for rows in members
        ]
        self.rates = np.stack(rates, axis=2)
        bad = (outcomes.event == DEFAULT) & (outcomes.duration <= month)
        good = ~bad & ~(outcomes.censored & (outcomes.duration < month))
        self.among = np.array([(len(r), good[r].sum(), bad[r].sum()) for r in members]).T
        self.loans, _, self.defaults = self.among
        self.small = is_small(self.loans)
        followed = np.array([life_table(outcomes[rows], month).followed[-1] for rows in members])
        self.young = (followed > 0) & (followed < ENOUGH_FOLLOWED)
        seen = np.isfinite(self.rates[..., 0]).all(axis=0)
        self.counted = ~self.small & (self.among >= FEWEST_OUTCOMES) & seen

    def notes(self) -> list[str]:
        said = [
            (self.small, "Small, so shown but neither the reference nor in the headline figures"),
            (
                ~self.small & ~self.counted[1],
                "Too few good loans followed for so long to count in equal opportunity or odds",
            ),
            (
                ~self.small & self.counted[1] & ~self.counted[2],
                f"Under {FEWEST_OUTCOMES} defaults, so equalised odds counts only their good loans",
            ),
            (
                self.counted[1] & self.young,
                f"Under {ENOUGH_FOLLOWED:.0%} of loans are old enough for month {self.month}, so "
                "an earlier month gives firmer figures",
            ),
        ]
        names = np.array(self.names)
        notes = [f"{text}: {_listed(names[which])}." for which, text in said if which.any()]
        if (~self.small).sum() < 2:
            notes.append("Fewer than two groups are large enough to compare.")
        elif self.counted[2].sum() < 2:
            notes.append("Fewer than two groups have enough defaults for equalised odds.")
        if self.tied:
            notes.append(f"{self.tied:,} loans tie at the cut-off; a seeded lottery decides.")
        return notes


def _listed(names: np.ndarray, most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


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


def _measures(rates: np.ndarray, counted: np.ndarray) -> dict[str, np.ndarray]:
    approved, good, bad = (rate[which] for rate, which in zip(rates, counted, strict=True))
    gaps = [parity.widest_gap(*each) for each in ([approved], [good], [good, bad])]
    impact = gaps[0] if len(approved) < 2 else _quotient(approved.min(0), approved.max(0))
    return dict(zip(MEASURES, [impact, *gaps], strict=True))


def _intervals(rates: np.ndarray, study: _Study) -> dict[str, tuple[float, float]]:
    approved, good, bad = (rate[which] for rate, which in zip(rates, study.counted, strict=True))
    half_a_loan = 0.5 / study.loans[study.counted[0], None]
    least, most = parity.widest_gap_interval(np.log(np.maximum(approved, half_a_loan)))
    gaps = [parity.widest_gap_interval(*each) for each in ([approved], [good], [good, bad])]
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
