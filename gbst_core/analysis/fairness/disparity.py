"""How a cut-off treats groups: adverse impact, demographic parity, equal opportunity and odds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.approvals import MOST_NAMED, Approvals
from gbst_core.analysis.measures import Figure
from gbst_core.analysis.results import to_records
from gbst_core.metrics import parity
from gbst_core.metrics.inputs import Z_95
from gbst_core.words import listed

MEASURES = {
    "adverse_impact_ratio": "Adverse impact ratio",
    "demographic_parity": "Demographic parity gap",
    "equal_opportunity": "Equal opportunity gap",
    "equalised_odds": "Equalised odds gap",
}
RATES = ("approval_rate", "good_approved", "bad_approved")
FOUR_FIFTHS, APPROVAL_RATE, RESAMPLES = 0.8, 0.8, 1000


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
        names = listed(behind, most=MOST_NAMED)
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
    gaps = [parity.widest_gap(*each) for each in ([approved], [good], [good, bad])]
    impact = gaps[0] if len(approved) < 2 else _quotient(approved.min(0), approved.max(0))
    return dict(zip(MEASURES, [impact, *gaps], strict=True))


def _intervals(rates: np.ndarray, study: Approvals) -> dict[str, tuple[float, float]]:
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
