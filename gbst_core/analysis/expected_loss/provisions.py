"""Each loan's provision: marginal PD × LGD × exposure × discount, summed over the months ahead.

No loan's figures depend on another's, so a file can be measured a block of loans at a time.
"""

from __future__ import annotations

from dataclasses import replace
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
from gbst_core.analysis.scenarios.projection import apply_multipliers, changed_loans
from gbst_core.outcomes import as_terms
from gbst_core.portfolio.columns.servicing import share_owed
from gbst_core.portfolio.loan_status import LoanStatus

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel

PD_BANDS = ("PD under 1%", "PD 1-2%", "PD 2-5%", "PD 5-10%", "PD 10-20%", "PD 20% or more")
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
    months: MonthlyLoss
    life: np.ndarray  # months left, which a scenario may change
    cut_short: np.ndarray  # the scenario puts the term at the loan's age or less


def measure_block(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    fallbacks: Fallbacks,
    scale: Scale | None = None,
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return a row for each loan, and named tables of sums that add across blocks."""
    loans, treatments = prepare_loans(current, settings, fallbacks)
    # A loan in stage 3 loses LGD × balance. One without a known exposure stays blank.
    impaired = loans.live & (loans.stage == 3)
    lost = np.where(impaired, loans.exposure * loans.lgd, loans.exposure * 0)
    figures = {name: np.where(impaired, 1.0, np.nan) for name in ("pd_12m", "pd_lifetime")}
    figures |= {name: lost.copy() for name in _LOSSES} | {"extrapolated": lost * 0}
    by_scenario = {scenario.name: lost.copy() for scenario, _ in settings.weighted}
    timing = np.zeros((0, 2))
    if len(rows := np.flatnonzero(loans.live & ~impaired)):
        running, inputs = take_loans(current, rows), loans.take(rows)
        paths = project_scenarios(model, running, inputs, settings)
        figures["pd_12m"][rows] = _weighted_pd(paths, 12)
        figures["pd_lifetime"][rows] = lifetime_pd = _weighted_pd(paths, None)
        risen = rows[_pd_has_risen(running.state, inputs, lifetime_pd, settings.pd_ratio)]
        loans.stage[risen], loans.stage_reason[risen] = 2, "Rise in PD"
        for_life = ((loans.stage[rows] == 2) | settings.cecl)[:, None]
        timing = np.zeros((max(path.months.loss.shape[1] for path in paths), 2))
        for path in paths:
            month = np.arange(1, path.months.loss.shape[1] + 1)
            past_horizon = inputs.elapsed[:, None] + month > fallbacks.horizon
            losses = _sum_losses(path.months, inputs.lgd, for_life | (month <= 12), past_horizon)
            for name, loss in losses.items():
                figures[name][rows] += path.weight * loss
            by_scenario[path.name][rows] = losses["provision"]
            for side, within in enumerate((~past_horizon, past_horizon)):
                timing[: len(month), side] += path.weight * (path.months.loss * within).sum(axis=0)
            treatments["cut"][rows] |= path.cut_short
    grades = _grades(model, current, loans, figures["pd_12m"], scale)
    table = _loan_table(current, loans, grades).assign(**figures, note=_notes(treatments))
    if settings.scenarios:
        table = table.assign(**{f"provision: {name}": loss for name, loss in by_scenario.items()})
    return table, _sum_by_group(table, current.state, loans, treatments) | {
        "scenario": pd.DataFrame({"provision": pd.DataFrame(by_scenario).sum()}),
        "timing": pd.DataFrame(timing, np.arange(len(timing)) + 1, ["modelled", "extrapolated"]),
    }


def project_scenarios(
    model: LifetimeModel, current: LoanStatus, loans: Exposures, settings: Settings
) -> list[ScenarioLoss]:
    """Project the loans from their present age to their term, under each weighted scenario."""
    from gbst_core.models.hazards import shift_to_age  # it loads numba

    paths = []
    for scenario, weight in settings.weighted:
        changed = changed_loans(model, current.book, scenario)
        is_due = changed.term <= loans.elapsed
        moved = changed.term != as_terms(current.book.term, len(loans.age))
        moved &= ~(loans.overdue & is_due)
        life = np.where(moved, np.maximum(changed.term - loans.elapsed, 1), loans.life).astype(int)
        hazards = model.monthly_chances(changed.features, changed.term)
        hazards = shift_to_age(hazards, loans.elapsed, int(life.max()))
        apply_multipliers(hazards, scenario, changed.in_segment, loans.age)
        rescheduled = loans._replace(life=life, overdue=loans.overdue & ~moved)
        months = monthly_loss(hazards, rescheduled, settings.schedule)
        paths.append(ScenarioLoss(scenario.name, weight, months, life, moved & is_due))
    return paths


def monthly_loss(hazards: np.ndarray, loans: Exposures, schedule: str) -> MonthlyLoss:
    """Return the discounted loss of each month ahead.

    `hazards` is (loans, causes, months ahead), with prepayment conditional on no default.
    """
    rate, life = loans.rate[:, None], loans.life[:, None]
    month = np.arange(1, hazards.shape[2] + 1)
    default, prepayment, survival = months_ahead(hazards, loans.life)
    scheduled = share_owed(schedule, rate, life, month - 1)
    owed = loans.exposure[:, None] * np.where(loans.overdue[:, None], month <= life, scheduled)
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


def take_loans(current: LoanStatus, rows: Any) -> LoanStatus:
    return replace(current, book=current.book.take(rows), state=current.state.iloc[rows])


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
    months: MonthlyLoss, lgd: np.ndarray, provided_for: np.ndarray, past_horizon: np.ndarray
) -> dict[str, np.ndarray]:
    """Return each loan's `_LOSSES` under one scenario. The two masks are (loans, months ahead)."""
    provided = months.loss * provided_for
    marginal_pd = _survival(1 - months.default) * months.default
    without_prepayment = marginal_pd * lgd[:, None] * months.exposure * months.discount
    return {
        "ecl_12m": _sum_months(months.loss[:, :12]),
        "ecl_lifetime": _sum_months(months.loss),
        "provision": _sum_months(provided),
        "extrapolated": _sum_months(provided * past_horizon),
        "without_prepayment": _sum_months(without_prepayment * provided_for),
    }


def _pd_has_risen(
    state: pd.DataFrame, loans: Exposures, model_pd: np.ndarray, ratio: float
) -> np.ndarray:
    """Return the stage 1 loans whose lifetime PD is `ratio` times that at origination, or more."""
    original, stated = state["origination_pd"].to_numpy(), state["current_pd"].to_numpy()
    # The model's PD covers fewer months than the one at origination did, so compare them per year.
    yearly_now = 1 - np.maximum(1 - model_pd, 0) ** (12 / loans.life)
    yearly_original = 1 - (1 - original) ** (12 / loans.term)
    by_model = (yearly_now >= ratio * yearly_original) & (yearly_now > 0)
    by_file = (stated >= ratio * original - 1e-12) & (stated > 0)
    risen = np.where(np.isnan(stated), by_model, by_file)
    return np.asarray(risen & (loans.stage == 1) & ~loans.stage_given)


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
    """Sum by stage, grade, vintage and treatment, and over the defaults without a balance."""
    on_book = table[loans.live].assign(loans=1)
    sums = {
        group: on_book.groupby(group)[["loans", "exposure", *_LOSSES]].sum().rename(index=str)
        for group in ("stage", "grade", "vintage")
    }
    late = loans.live & (loans.stage != 3) & ((state["days_past_due"] > 0) | state["late"])
    masks, exposure = {**treatments, "late": late.to_numpy()}, np.nan_to_num(loans.exposure)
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
