"""Each loan's provision: marginal PD × LGD × exposure × discount, summed over the months ahead.

No loan's figures depend on another's, so a file can be measured a block of loans at a time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.exposures import (
    TREATMENTS,
    Exposures,
    Fallbacks,
    prepare_loans,
)
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.expected_loss.staging import pd_has_risen
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scenarios.projection import apply_multipliers, changed_loans
from gbst_core.models.late_loans import LatePD
from gbst_core.outcomes import as_terms
from gbst_core.portfolio.columns.servicing import share_owed
from gbst_core.portfolio.loan_status import LoanStatus

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel

PD_BANDS = ("PD under 1%", "PD 1-2%", "PD 2-5%", "PD 5-10%", "PD 10-20%", "PD 20% or more")
LAST_BUCKET = 5  # of the table by arrears: 120 days or more
_PD_BAND_EDGES = (0.01, 0.02, 0.05, 0.1, 0.2)
_LOSSES = ("ecl_12m", "ecl_lifetime", "provision", "extrapolated", "without_prepayment")


class MonthlyLoss(NamedTuple):
    """The loss and its factors, each (loans, months ahead). The names are stored keys."""

    default: np.ndarray  # the hazard, for a loan on book at the month's start
    prepayment: np.ndarray
    survival: np.ndarray  # to the month's start
    exposure: np.ndarray
    discount: np.ndarray
    loss: np.ndarray


class ScenarioLoss(NamedTuple):
    """The loans' months under one weighted scenario."""

    name: str
    weight: float
    hazards: np.ndarray  # conditional, (loans, causes, months ahead)
    loans: Exposures  # with the months left, which a scenario may change
    months: MonthlyLoss
    cut_short: np.ndarray  # the scenario puts the term at the loan's age or less


class MonthsAhead(NamedTuple):
    """What is expected in each month, (loans, months ahead), weighted over the scenarios.

    It is 0 for the loans that are not on book, and for those that lose LGD × balance.
    """

    default: np.ndarray  # the probability, as seen from today
    prepayment: np.ndarray
    exposure_at_default: np.ndarray  # times that probability
    loss: np.ndarray
    discounted_loss: np.ndarray


class Projection(NamedTuple):
    """Loans in their final stages, and the months ahead of those in `rows`."""

    loans: Exposures
    treatments: dict[str, np.ndarray]
    rows: np.ndarray
    paths: list[ScenarioLoss]

    def months_ahead(self) -> MonthsAhead:
        longest = max((path.hazards.shape[2] for path in self.paths), default=1)
        expected = np.zeros((len(MonthsAhead._fields), len(self.loans.age), longest))
        for path in self.paths:
            months, default = path.months, path.months.survival * path.months.default
            at_default, prepayment = default * months.exposure, months.survival * months.prepayment
            loss = at_default * path.loans.lgd[:, None]
            parts = np.array([default, prepayment, at_default, loss, months.loss])
            expected[:, self.rows, : parts.shape[2]] += path.weight * parts
        return MonthsAhead(*expected)


def project_loans(
    model: LifetimeModel, current: LoanStatus, settings: Settings, fallbacks: Fallbacks
) -> Projection:
    """Project the loans on book under each scenario, and stage those whose PD has risen."""
    loans, treatments = prepare_loans(current, settings, fallbacks)
    if not len(rows := np.flatnonzero(loans.live & ~loans.impaired)):
        return Projection(loans, treatments, rows, [])
    running, inputs = current.take(rows), loans.take(rows)
    paths = [
        _project(model, running, inputs, *weighted, settings, fallbacks)
        for weighted in settings.weighted
    ]
    for path in paths:
        treatments["cut"][rows] |= path.cut_short
    if running.first_seen is not None or "origination_pd" in running.columns:
        pds = _weighted_pd(paths, None), _pd_expected_at_first_sight(model, running, inputs)
        risen = pd_has_risen(running.state, inputs.term, inputs.life, *pds, settings.pd_ratio)
        risen = rows[risen & (inputs.stage == 1) & ~inputs.stage_given]
        loans.stage[risen], loans.stage_reason[risen] = 2, "Rise in PD"
    return Projection(loans, treatments, rows, paths)


def measure_block(
    model: LifetimeModel,
    current: LoanStatus,
    projection: Projection,
    settings: Settings,
    fallbacks: Fallbacks,
    scale: Scale | None = None,
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return a row for each loan, and named tables of sums that add across blocks."""
    loans, treatments, rows, paths = projection
    # One without a known exposure stays blank.
    impaired = loans.live & loans.impaired
    lost = np.where(impaired, loans.exposure * loans.lgd, loans.exposure * 0)
    figures = {name: np.where(impaired, 1.0, np.nan) for name in ("pd_12m", "pd_lifetime")}
    figures |= {name: lost.copy() for name in _LOSSES} | {"extrapolated": lost * 0}
    by_scenario = {scenario.name: lost.copy() for scenario, _ in settings.weighted}
    timing = np.zeros((max((path.hazards.shape[2] for path in paths), default=0), 2))
    if paths:
        figures["pd_12m"][rows] = _weighted_pd(paths, 12)
        figures["pd_lifetime"][rows] = _weighted_pd(paths, None)
    inputs = loans.take(rows)
    for path in paths:
        month = np.arange(1, path.hazards.shape[2] + 1)
        unobserved = inputs.elapsed[:, None] + month > fallbacks.last_month_learned
        unobserved[inputs.late_pd > 0, 0] = False
        provided_for = inputs.provided_for(len(month), settings.cecl)
        losses = _sum_losses(path.months, inputs.lgd, provided_for, unobserved)
        for name, loss in losses.items():
            figures[name][rows] += path.weight * loss
        by_scenario[path.name][rows] = losses["provision"]
        for side, within in enumerate((~unobserved, unobserved)):
            timing[: len(month), side] += path.weight * (path.months.loss * within).sum(axis=0)
    grades = _grades(model, current, loans, figures["pd_12m"], scale)
    table = _loan_table(current, loans, grades).assign(**figures, note=_notes(treatments))
    if settings.scenarios:
        table = table.assign(**{f"provision: {name}": loss for name, loss in by_scenario.items()})
    # Last, because programs may read the other columns by position.
    table["late_pd"] = np.where(loans.live, loans.late_pd, np.nan)
    table["state"] = _loan_states(current.state, loans)
    table["as_of"] = pd.Categorical([current.book.reading.get("as_of", "")]).repeat(len(table))
    provision = np.nan_to_num(figures["provision"])
    parts = {"projected": provision[rows], "estimated_lgd": provision[loans.is_lgd_estimated]}
    return table, _sum_by_group(table, current.state, loans, treatments) | {
        "scenario": pd.DataFrame({"provision": pd.DataFrame(by_scenario).sum()}),
        "timing": pd.DataFrame(timing, np.arange(len(timing)) + 1, ["modelled", "extrapolated"]),
        "parts": pd.DataFrame({name: [part.sum()] for name, part in parts.items()}),
    }


def _project(
    model: LifetimeModel,
    current: LoanStatus,
    loans: Exposures,
    scenario: Scenario,
    weight: float,
    settings: Settings,
    fallbacks: Fallbacks,
) -> ScenarioLoss:
    """Project the loans from their present age to their term, under one scenario."""
    changed = changed_loans(model, current.book, scenario)
    is_due = changed.term <= loans.elapsed
    moved = changed.term != as_terms(current.book.term, len(loans.age))
    moved &= ~(loans.overdue & is_due)
    life = np.where(moved, np.maximum(changed.term - loans.elapsed, 1), loans.life).astype(int)
    hazards = model.hazards_ahead(changed.features, changed.term, loans.elapsed, int(life.max()))
    (fallbacks.experience.late or LatePD()).apply(hazards, loans.late_pd)
    apply_multipliers(hazards, scenario, changed.in_segment, loans.age)
    loans = loans._replace(life=life, overdue=loans.overdue & ~moved)
    months = monthly_loss(hazards, loans, settings.schedule)
    return ScenarioLoss(scenario.name, weight, hazards, loans, months, moved & is_due)


def _pd_expected_at_first_sight(
    model: LifetimeModel, current: LoanStatus, loans: Exposures
) -> np.ndarray:
    """Return the PD that a loan's first snapshot gives for the months that it now has left."""
    if (first := current.first_seen) is None:
        return np.full(len(loans.age), np.nan)
    seen = current.state["months_seen"].to_numpy()
    hazards = model.hazards_ahead(first.features, first.term, seen, int(loans.life.max()))
    default, _, survival = months_ahead(hazards, loans.life)
    return _sum_months(survival * default)


def monthly_loss(hazards: np.ndarray, loans: Exposures, schedule: str) -> MonthlyLoss:
    """Return the discounted loss of each month ahead.

    `hazards` is (loans, causes, months ahead), with prepayment conditional on no default.
    """
    rate, life = loans.rate[:, None], loans.life[:, None]
    month = np.arange(1, hazards.shape[2] + 1)
    default, prepayment, survival = months_ahead(hazards, loans.life)
    paid = np.maximum(month - 1 - loans.unpaid[:, None], 0)
    scheduled = share_owed(schedule, rate, life, paid) * (month <= life)
    is_level = (loans.overdue | loans.credit_line)[:, None]
    owed = loans.exposure[:, None] * np.where(is_level, month <= life, scheduled)
    discount = np.exp(-np.log1p(rate / 12) * month)
    loss = survival * default * loans.lgd[:, None] * owed * discount
    return MonthlyLoss(default, prepayment, survival, owed, discount, loss)


def months_ahead(hazards: np.ndarray, life: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return `MonthlyLoss`'s default, prepayment and survival, with `life` months left."""
    month = np.arange(1, hazards.shape[2] + 1)
    default = np.where(month <= life[:, None], hazards[:, 0], 0.0)
    prepayment = np.zeros_like(default)
    if hazards.shape[1] > 1:
        prepayment = np.where(month < life[:, None], (1 - default) * hazards[:, 1], 0.0)
    return default, prepayment, _survival(1 - default - prepayment)


def _survival(staying: np.ndarray) -> np.ndarray:
    survival = np.ones_like(staying)
    survival[:, 1:] = np.cumprod(np.maximum(staying, 0), axis=1)[:, :-1]
    return survival


def _sum_months(values: np.ndarray) -> np.ndarray:
    """Add in order: `sum` would round differently with the length of the block's longest loan."""
    return np.asarray(np.cumsum(values, axis=1)[:, -1])


def _weighted_pd(paths: list[ScenarioLoss], months: int | None) -> np.ndarray:
    """Return the PD over the next `months`, or over the whole life for None."""
    marginal = ((path.weight, path.months.survival * path.months.default) for path in paths)
    return np.asarray(sum(weight * _sum_months(pds[:, :months]) for weight, pds in marginal))


def _sum_losses(
    months: MonthlyLoss, lgd: np.ndarray, provided_for: np.ndarray, unobserved: np.ndarray
) -> dict[str, np.ndarray]:
    """Return each loan's `_LOSSES` under one scenario. The two masks are (loans, months ahead)."""
    provided = months.loss * provided_for
    marginal_pd = _survival(1 - months.default) * months.default
    without_prepayment = marginal_pd * lgd[:, None] * months.exposure * months.discount
    return {
        "ecl_12m": _sum_months(months.loss[:, :12]),
        "ecl_lifetime": _sum_months(months.loss),
        "provision": _sum_months(provided),
        "extrapolated": _sum_months(provided * unobserved),
        "without_prepayment": _sum_months(without_prepayment * provided_for),
    }


def _grades(
    model: LifetimeModel,
    current: LoanStatus,
    loans: Exposures,
    pd_12m: np.ndarray,
    scale: Scale | None,
) -> np.ndarray:
    """Grade by the file's column, or else by `scale`, or else by bands of the 12-month PD."""
    if "grade" in current.columns:
        return current.state["grade"].astype(object).fillna("Blank").to_numpy()
    if scale and current.book.mapping.behavioural:
        today = model.predict_cif(current.book.features, loans.life)[:, 0, scale.month - 1]
        grades = np.where(loans.stage == 3, "In default", np.asarray(scale.assign(today), object))
        return np.where(loans.live, grades, "")
    if scale:
        at_origination = model.predict_cif(current.book.features, current.book.term)
        return np.asarray(scale.assign(at_origination[:, 0, scale.month - 1]), object)
    band = np.where(loans.stage == 3, -2, np.searchsorted(_PD_BAND_EDGES, pd_12m, "right"))
    return np.array([*PD_BANDS, "In default", ""], object)[np.where(loans.live, band, -1)]


def _loan_table(current: LoanStatus, loans: Exposures, grades: np.ndarray) -> pd.DataFrame:
    book, live = current.book, loans.live
    vintage: Any = "Unknown"
    if current.origination is not None:
        codes, years = pd.factorize(current.origination.dt.year)
        vintage = pd.array([*(f"{year:.0f}" for year in years), "Unknown"], "string")[codes]
    return pd.DataFrame(
        {
            "id": book.ids.array,
            "stage": pd.Series(loans.stage, dtype="Int64").where(live),
            "stage_reason": np.where(live, loans.stage_reason, ""),
            "grade": grades,
            "vintage": vintage,
            "months_on_book": pd.Series(loans.age, dtype="Int64").where(live),
            "months_left": pd.Series(loans.life, dtype="Int64").where(live),
            "days_past_due": current.state["days_past_due"].to_numpy(),
            "exposure": loans.exposure,
            "rate": loans.rate,
            "lgd": loans.lgd,
        }
    )


def _loan_states(state: pd.DataFrame, loans: Exposures) -> pd.Categorical:
    """Say whether each loan is on book, or how it left."""
    conditions = {
        "on book": loans.live,
        "unmeasured": np.isnan(loans.exposure),
        "written off": state["defaulted"],
        "left": state["departed"] & ~state["closed"],
    }
    codes = np.select(list(conditions.values()), range(len(conditions)), len(conditions))
    return pd.Categorical.from_codes(codes, pd.Index([*conditions, "repaid"]))


def _notes(treatments: dict[str, np.ndarray]) -> np.ndarray:
    """Return each loan's treatments as text, written once for each combination that occurs."""
    bits = {key: 1 << place for place, key in enumerate(treatments)}
    codes, combinations = pd.factorize(np.asarray(sum(bits[key] * treatments[key] for key in bits)))
    texts = [
        " ".join(f"{TREATMENTS[key][0]}." for key, bit in bits.items() if bit & combination)
        for combination in combinations
    ]
    return np.array(texts, object)[codes]


def _sum_by_group(
    table: pd.DataFrame, state: pd.DataFrame, loans: Exposures, treatments: dict[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
    """Sum by stage, grade, vintage, arrears and treatment, and over defaults with no balance."""
    on_book = table[loans.live].assign(loans=1)
    sums = {
        group: on_book.groupby(group)[["loans", "exposure", *_LOSSES]].sum().rename(index=str)
        for group in ("stage", "grade", "vintage")
    }
    is_open = loans.live & ~state["defaulted"].to_numpy()
    by_bucket = table[["exposure", "provision", "pd_12m"]][is_open].assign(loans=1)
    sums["arrears"] = by_bucket.groupby(np.minimum(loans.buckets[is_open, 0], LAST_BUCKET)).sum()
    late = loans.live & ~loans.impaired & (loans.buckets[:, 0] > 0)
    masks = {**treatments, "late": late, "late_without_pd": late & np.isnan(loans.late_pd)}
    masks["lgd_estimated"] = loans.live & loans.is_lgd_estimated
    exposure = np.nan_to_num(loans.exposure)
    sums["treatment"] = pd.DataFrame(
        [(mask.sum(), exposure[mask].sum()) for mask in masks.values()],
        list(masks),
        ["loans", "exposure"],
    )
    still_owed = table.loc[treatments["default_unknown"], ["exposure", "provision"]].sum()
    written_off = (loans.written_off * loans.lgd).sum()
    if "weight" in state:
        weighted = table[["exposure", "provision"]].mul(state["weight"].to_numpy(), axis=0)
        sums["weighted"] = weighted.sum().to_frame().T
    return sums | {"unknown_balance": still_owed.to_frame().T.assign(written_off=written_off)}
