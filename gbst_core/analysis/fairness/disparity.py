"""How a cut-off treats groups: adverse impact, demographic parity, equal opportunity and odds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.groups import is_small, observed_members
from gbst_core.analysis.weighting import effective_size
from gbst_core.analysis.what_if.cut_off import Ranking
from gbst_core.comparison.results import IntervalEstimate
from gbst_core.comparison.split import ENOUGH_FOLLOWED
from gbst_core.errors import InputError
from gbst_core.metrics.censoring import divide_or_zero, life_table
from gbst_core.metrics.estimate import Z_95
from gbst_core.metrics.inputs import as_curves, as_horizon, as_loans, as_risks
from gbst_core.outcomes import DEFAULT, Outcomes
from gbst_core.utils.formatting import format_list
from gbst_core.utils.records import from_record, to_record

IMPACT_RATIO = "adverse_impact_ratio"
MEASURES = {
    IMPACT_RATIO: "Adverse impact ratio",
    "demographic_parity": "Demographic parity gap",
    "equal_opportunity": "Equal opportunity gap",
    "equalised_odds": "Equalised odds gap",
}
RATES = ("approval_rate", "good_approved", "bad_approved")  # of all, good and defaulting loans

FOUR_FIFTHS = 0.8
APPROVAL_RATE = 0.8
RESAMPLES = 1000
MIN_OUTCOMES = 10  # good or defaulting loans that a group needs for their rate to count
MAX_NAMED = 8  # groups listed in a sentence

_CENSORED, _DEFAULTED, _REPAID = range(3)
_MANY_TIES = 0.01


@dataclass(frozen=True, eq=False)
class Disparity:
    """How the groups fare when the loans of lowest PD are approved.

    Attributes
    ----------
    month : int
        Loans are ranked by their PD, and judged by their outcome, up to this month.
    approval_rate : float
        The share of all loans that is approved. Shares allow for sampling weights and late entry,
        and loans that were never observed are left out.
    reference, lowest : str or None
        The most and the least approved of the groups that are not small.
    measures : dict of str to Figure
        Each of `MEASURES` among the groups that are not small, or NaN with fewer than two. The
        adverse impact ratio is the lowest approval rate over the highest. The others are the
        widest gap in the share approved: of all loans (demographic parity), of good loans (equal
        opportunity), and of either good or defaulting loans (equalised odds).
    with_small : dict of str to float
        The same among all groups.
    groups : DataFrame
        A row for every group: group, loans, defaults and small, then each of `RATES` and
        impact_ratio (against `reference`), with _low and _high. Where rows share borrowers, loans
        counts rows, defaults counts borrowers, and a group is small by its borrowers.
    notes : list of str
        Which groups are left out of which measure, and why.
    """

    month: int
    approval_rate: float
    reference: str | None
    lowest: str | None
    measures: dict[str, IntervalEstimate]
    with_small: dict[str, float]
    groups: pd.DataFrame
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        measures = {name: none_for_nan(figure._asdict()) for name, figure in self.measures.items()}
        return to_record(self, measures=measures, with_small=none_for_nan(self.with_small))

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Disparity":
        measures = {
            name: IntervalEstimate(**_nan_for_none(m)) for name, m in record["measures"].items()
        }
        with_small = _nan_for_none(record["with_small"])
        return from_record(cls, record, measures=measures, with_small=with_small)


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
    are 95% intervals, from resampling loans or borrowers within each group at a fixed cut-off.
    """
    approvals = _GroupApprovals(outcomes, [curves], groups, approval_rate, month, resamples, seed)
    rates = approvals.rates[0]
    table, reference, lowest = _group_table(approvals)
    notes = approvals.notes()
    if len(behind := table["group"][table["small"] & (table["impact_ratio_high"] < FOUR_FIFTHS)]):
        names = format_list(behind, most=MAX_NAMED)
        notes.insert(0, f"Small, yet below four-fifths over their whole interval: {names}.")
    values = _disparity_measures(rates, approvals.counted)
    intervals = _measure_intervals(rates, approvals)
    with_small = _disparity_measures(rates, np.isfinite(rates[..., 0]))
    return Disparity(
        approvals.month,
        approval_rate,
        reference,
        lowest,
        {name: _figure_within(values[name][0], *intervals[name]) for name in MEASURES},
        {name: float(with_small[name][0]) for name in MEASURES},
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
) -> dict[str, IntervalEstimate]:
    """Return each measure of `curves` less that of `base_curves`, on the same resamples."""
    approvals = _GroupApprovals(
        outcomes, [curves, base_curves], groups, approval_rate, month, resamples, seed
    )
    new, old = (_disparity_measures(rates, approvals.counted) for rates in approvals.rates)
    return {name: _percentile_figure(new[name] - old[name]) for name in MEASURES}


def none_for_nan(numbers: dict[str, float]) -> dict[str, float | None]:
    """Return the numbers as strict JSON holds them, with None for any that is not finite."""
    return {name: float(value) if np.isfinite(value) else None for name, value in numbers.items()}


def _nan_for_none(numbers: dict[str, float | None]) -> dict[str, float]:
    return {name: np.nan if value is None else value for name, value in numbers.items()}


class _GroupApprovals:
    """Each group's approval rates under one or more models, and which groups can be compared.

    `rates` is (models, 3, groups, 1 + resamples), where the three are `RATES`. `among` is
    (3, groups), the loans or borrowers behind each rate, `effective` is how many equal ones they
    are worth, and `counted` says whether the rate enters the measures.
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
        by_name, risks = observed_members(groups, outcomes), []
        for curves in models:
            risk, month = _risk_by_month(curves, len(outcomes), month)
            risks.append(risk)
        self.month = month = as_horizon(month)
        rankings = [Ranking(outcomes, risk, month, outcomes.row_name) for risk in risks]
        decisions = [ranking.decide(approval_rate) for ranking in rankings]
        self.tied, self.basis = decisions[0].tied, rankings[0].notes
        if outcomes.groups is not None and self.tied < _MANY_TIES * len(outcomes):
            self.tied = 0  # one loan's snapshots are often alike, and a few decide nothing
        self.names, members = list(by_name), list(by_name.values())
        random = np.random.default_rng(seed)
        rates = [
            _resample_approval_rates(
                outcomes[rows],
                [decision.approved[rows] for decision in decisions],
                [ranking.weights[rows] for ranking in rankings],
                month,
                resamples,
                random,
            )
            for rows in members
        ]
        self.rates = np.stack(rates, axis=2)
        bad = outcomes.ended_by(month)
        good = ~bad & ~outcomes.unknown_at(month) & (outcomes.entry < month)
        behind = [members, *([rows[which[rows]] for rows in members] for which in (good, bad))]
        weights = rankings[0].weights
        units = [[outcomes[r].by_borrower(weights[r]) for r in parts] for parts in behind]
        self.among = np.array([[*map(len, parts)] for parts in units])
        self.effective = np.array([[*map(effective_size, parts)] for parts in units])
        self.loans, self.defaults = np.array([*map(len, members)]), self.among[2]
        self.small, self.row_name = is_small(self.among[0]), outcomes.row_name
        tables = [life_table(outcomes[rows], month) for rows in members]
        followed = np.array([table.followed[-1] for table in tables])
        self.blind = np.array([table.blind.any() for table in tables])
        self.young = (followed > 0) & (followed < ENOUGH_FOLLOWED)
        seen = np.isfinite(self.rates[..., 0]).all(axis=0)
        self.counted = ~self.small & (self.among >= MIN_OUTCOMES) & seen

    def notes(self) -> list[str]:
        cautions = [
            (self.small, "Small, so shown but neither the reference nor in the headline figures"),
            (
                self.blind,
                f"No loan was in view in some month up to {self.month}, so there are no rates by "
                "outcome, and approval rates miss any loans that ended unseen then",
            ),
            (
                ~self.small & ~self.counted[1] & ~self.blind,
                "Too few good loans followed for so long to count in equal opportunity or odds",
            ),
            (
                ~self.small & self.counted[1] & ~self.counted[2],
                f"Under {MIN_OUTCOMES} defaults, so equalised odds counts only their good loans",
            ),
            (
                self.counted[1] & self.young,
                f"Under {ENOUGH_FOLLOWED:.0%} of {self.row_name}s are old enough for month "
                f"{self.month}, so an earlier month gives firmer figures",
            ),
        ]
        names = np.array(self.names)
        notes = [
            f"{text}: {format_list(names[which], most=MAX_NAMED)}."
            for which, text in cautions
            if which.any()
        ]
        if (~self.small).sum() < 2:
            notes.append("Fewer than two groups are large enough to compare.")
        elif self.counted[2].sum() < 2:
            notes.append("Fewer than two groups have enough defaults for equalised odds.")
        if self.tied:
            notes.append(
                f"{self.tied:,} {self.row_name}s tie at the cut-off; a seeded lottery decides."
            )
        return notes + self.basis


def _group_table(approvals: _GroupApprovals) -> tuple[pd.DataFrame, str | None, str | None]:
    """Return `Disparity.groups`, and the most and the least approved of the large groups."""
    rates, small, names = approvals.rates[0], approvals.small, approvals.names
    table = pd.DataFrame(
        {"group": names, "loans": approvals.loans, "defaults": approvals.defaults, "small": small}
    )
    for name, rate, among in zip(RATES, rates, approvals.effective, strict=True):
        table[[name, f"{name}_low", f"{name}_high"]] = _rates_with_intervals(rate, among)
    ratio_columns = ["impact_ratio", "impact_ratio_low", "impact_ratio_high"]
    if small.all():
        return table.assign(**dict.fromkeys(ratio_columns, np.nan)), None, None

    approved = rates[0]
    of_large = np.where(small, np.nan, approved[:, 0])
    most, least = np.nanargmax(of_large), np.nanargmin(of_large)
    table[ratio_columns] = [*map(_percentile_figure, _quotient(approved, approved[most]))]
    if approved.shape[1] > 1:  # where none or all were approved, resamples show no spread
        no_spread = np.isin(approved[:, 0], (0, 1)) & (table["group"] != names[most])
        for end, wider in (("low", np.fmin), ("high", np.fmax)):
            bound = _quotient(table[f"approval_rate_{end}"].to_numpy(), of_large[most])
            table.loc[no_spread, f"impact_ratio_{end}"] = wider(table[f"impact_ratio_{end}"], bound)
    return table, names[most], names[least]


def _disparity_measures(rates: np.ndarray, counted: np.ndarray) -> dict[str, np.ndarray]:
    """Return each of `MEASURES` in every resample, from one model's rates."""
    approved, good, bad = (rate[which] for rate, which in zip(rates, counted, strict=True))
    gaps = [_widest_gap(*compared) for compared in ([approved], [good], [good, bad])]
    impact = gaps[0] if len(approved) < 2 else _quotient(approved.min(0), approved.max(0))
    return dict(zip(MEASURES, [impact, *gaps], strict=True))


def _measure_intervals(
    rates: np.ndarray, approvals: _GroupApprovals
) -> dict[str, tuple[float, float]]:
    approved, good, bad = (
        rate[which] for rate, which in zip(rates, approvals.counted, strict=True)
    )
    half_a_loan = 0.5 / approvals.loans[approvals.counted[0], None]
    least, most = _widest_gap_interval(np.log(np.maximum(approved, half_a_loan)))
    gaps = [_widest_gap_interval(*compared) for compared in ([approved], [good], [good, bad])]
    ends = [(np.exp(-most), np.exp(-least)), *((low, min(high, 1.0)) for low, high in gaps)]
    return dict(zip(MEASURES, ends, strict=True))


def _widest_gap(*rates: np.ndarray) -> np.ndarray:
    """Return the largest difference between two groups in any of the (groups, resamples) rates."""
    if any(len(rate) < 2 for rate in rates):
        return np.full(rates[0].shape[1], np.nan)
    return np.asarray(np.max([np.ptp(rate, axis=0) for rate in rates], axis=0))


def _widest_gap_interval(*rates: np.ndarray) -> tuple[float, float]:
    """Return the widest gap's 95% interval, from simultaneous intervals of all pairs' differences.

    Percentiles of the gap itself would never reach 0, and so would find a disparity in any data.
    """
    if any(len(rate) < 2 for rate in rates):
        return np.nan, np.nan
    pairs = [(rate, *np.triu_indices(len(rate), 1)) for rate in rates]
    gaps = np.vstack([rate[first] - rate[second] for rate, first, second in pairs])
    errors = gaps[:, 1:] - gaps[:, :1]
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    if errors.shape[1] < 2:
        return np.nan, np.nan
    spread = errors.std(axis=1, keepdims=True)
    margin = np.quantile(divide_or_zero(np.abs(errors), spread).max(axis=0), 0.95) * spread[:, 0]
    sizes = np.abs(gaps[:, 0])
    return max(float((sizes - margin).max()), 0.0), float((sizes + margin).max())


def _resample_approval_rates(
    outcomes: Outcomes,
    decisions: Sequence[np.ndarray],
    weights: Sequence[np.ndarray],
    month: int,
    resamples: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Return one group's `RATES` by `month`, for each of the `decisions` and its `weights`.

    The shape is (decisions, 3, 1 + resamples), with the loans themselves first. A rate is NaN where
    there is no such loan, or none was observed for so long.

    A resample is one multinomial draw of the cells of like loans, which all decisions share, and
    every life table is computed at once. A cell is drawn as often as its effective size says, so
    that the spread is that of the rows that there are. Rows that share borrowers are drawn by
    borrower instead.
    """
    cell, examples = _cells_of_like_loans(outcomes, decisions, month)
    # A survivor stands for more loans granted, but is at risk only with its sampling weight.
    weights, cells = [*weights, outcomes.weight / outcomes.weight.max()], outcomes[examples]
    if (groups := outcomes.groups) is None:
        *all_granted, sampled = _draw_cells(cell, weights, resamples, random)
    else:
        *all_granted, sampled = _draw_borrowers(cell, weights, groups, resamples, random)
    in_view = np.column_stack([cells.in_view(number) for number in range(1, month + 1)])
    ends = (cells.last_month[:, None] == np.arange(1, month + 1)) & ~cells.censored[:, None]
    defaulted = (cells.event == DEFAULT)[:, None]
    flags = np.hstack([in_view, ends & defaulted, ends & ~defaulted]).astype(float)
    rates = np.empty((len(decisions), 3, len(sampled)))
    for index, (approved, granted) in enumerate(zip(decisions, all_granted, strict=True)):
        sides = ~approved[examples], approved[examples]
        loans = np.column_stack([granted[:, side].sum(axis=1) for side in sides])
        counts = np.stack([sampled[:, side] @ flags[side] for side in sides], axis=1)
        rates[index] = _rates_from_counts(loans, *np.split(counts, 3, axis=2))
    if not life_table(outcomes, month).complete[-1]:
        rates[:, 1:] = np.nan
    return rates


def _draw_cells(
    cell: np.ndarray, weights: Sequence[np.ndarray], resamples: int, random: np.random.Generator
) -> list[np.ndarray]:
    """Return the total of each of the `weights` in each cell, as (1 + resamples, cells)."""
    sizes = np.bincount(cell, weights[0]) ** 2 / np.bincount(cell, weights[0] ** 2)
    drawn = random.multinomial(round(sizes.sum()), sizes / sizes.sum(), resamples)
    return [np.vstack([sizes, drawn]) * (np.bincount(cell, weight) / sizes) for weight in weights]


def _draw_borrowers(
    cell: np.ndarray,
    weights: Sequence[np.ndarray],
    groups: np.ndarray,
    resamples: int,
    random: np.random.Generator,
) -> list[np.ndarray]:
    """Return what `_draw_cells` does, from resamples of whole borrowers."""
    from scipy.sparse import csr_array, vstack

    size = int(groups.max()) + 1
    by_borrower = vstack([csr_array((weight, (cell, groups))) for weight in weights])
    totals = [by_borrower @ np.ones(size)]
    for _ in range(resamples):
        totals.append(by_borrower @ np.bincount(random.integers(size, size=size), None, size))
    return np.split(np.array(totals), len(weights), axis=1)


def _cells_of_like_loans(
    outcomes: Outcomes, decisions: Sequence[np.ndarray], month: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each loan's cell, and a loan of each cell.

    A cell's loans have the same decisions, kind of exit, and months in view up to `month`.
    """
    exit_kind = np.where(outcomes.event == DEFAULT, _DEFAULTED, _REPAID)
    exit_kind[outcomes.censored] = _CENSORED
    pattern = sum(approved.astype(np.int64) << index for index, approved in enumerate(decisions))
    cell, months = 3 * pattern + exit_kind, [outcomes.last_month]
    if outcomes.has_late_entry:
        months += [outcomes.entry, *outcomes.gaps.reshape(len(outcomes), -1).T]
    for column in months:
        key = cell * (month + 2) + np.minimum(column, month + 1)
        cell = pd.factorize(key, sort=True)[0]
    examples = np.empty(cell.max() + 1, np.int64)
    examples[cell] = np.arange(len(cell))
    return cell, examples


def _rates_from_counts(
    loans: np.ndarray, at_risk: np.ndarray, defaults: np.ndarray, repaid: np.ndarray
) -> np.ndarray:
    """Return `RATES` from `loans` as (resamples, decision), and from the others by month too.

    These are Aalen-Johansen estimates, which are the same as weighting for censoring. The approved
    and the declined each have their own, since a book's newer loans are often its safer or its
    riskier ones. In months when only one side is in view, the other takes its hazards.
    """
    own_hazards = (divide_or_zero(exits, at_risk) for exits in (defaults, repaid))
    of_default, of_repaying = (np.where(at_risk > 0, own, own[:, ::-1]) for own in own_hazards)
    staying = 1 - of_default - of_repaying
    on_book = np.cumprod(np.dstack([np.ones(staying.shape[:2]), staying[..., :-1]]), axis=2)
    # Rounded, so that a side whose loans all defaulted has exactly no good ones.
    bad = np.round(loans * (on_book * of_default).sum(axis=2), 10)
    good = np.maximum(np.round(loans, 10) - bad, 0)
    with np.errstate(invalid="ignore"):
        return np.array([sides[:, 1] / sides.sum(axis=1) for sides in (loans, good, bad)])


def _rates_with_intervals(rates: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return each group's rate, low and high.

    Where none or all were approved every resample agrees, so Wilson's bound stands in.
    """
    value, low, high = np.array([*map(_percentile_figure, rates)]).T
    margin = np.where(np.isnan(low), np.nan, Z_95**2 / (among + Z_95**2))
    return np.c_[value, np.where(value == 1, 1 - margin, low), np.where(value == 0, margin, high)]


def _percentile_figure(draws: np.ndarray) -> IntervalEstimate:
    """Return the first draw as the value, with the percentile interval of the rest."""
    usable = draws[1:][np.isfinite(draws[1:])]
    ends = np.quantile(usable, [0.025, 0.975]) if len(usable) > 1 else (np.nan, np.nan)
    return _figure_within(draws[0], *ends)


def _figure_within(value: float, low: float, high: float) -> IntervalEstimate:
    """Return a figure whose interval is widened, if need be, to hold its value."""
    return IntervalEstimate(
        float(value), float(np.minimum(low, value)), float(np.maximum(high, value))
    )


def _quotient(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.asarray(numerator / np.where(denominator > 0, denominator, np.nan))


def _risk_by_month(curves: Any, loans: int, month: int | None) -> tuple[np.ndarray, int]:
    if np.ndim(curves) == 1 and month is not None:
        return as_risks(curves, loans), month
    months = np.shape(curves)[1] if np.ndim(curves) == 2 else 0
    if not months:
        as_curves(curves, loans)  # says what is wrong
    month = months if month is None else as_horizon(month)
    if month > months:
        raise InputError(f"The curves end at month {months}. Choose a month up to that one.")
    return as_risks(np.asarray(curves)[:, month - 1], loans), month
