"""Each loan's provision: marginal PD × LGD × exposure × discount, summed over the months ahead.

No loan's figures depend on another's, so a file can be measured a block of loans at a time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.economy import THROUGH_THE_CYCLE
from gbst_core.analysis.expected_loss.exposures import (
    TREATMENTS,
    Exposures,
    Fallbacks,
    prepare_loans,
)
from gbst_core.analysis.expected_loss.months import Losses, Schedule, cumulative_pd
from gbst_core.analysis.expected_loss.settings import BASELINE, Settings
from gbst_core.analysis.expected_loss.staging import pd_has_risen
from gbst_core.analysis.expected_loss.stress import sum_by_quarter
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scenarios.projection import (
    ChangedLoans,
    apply_multipliers,
    changed_loans,
    under,
)
from gbst_core.models.late_loans import LatePD
from gbst_core.outcomes import as_terms
from gbst_core.portfolio.loan_status import LoanStatus

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel

PD_BANDS = ("PD under 1%", "PD 1-2%", "PD 2-5%", "PD 5-10%", "PD 10-20%", "PD 20% or more")
LAST_BUCKET = 5  # of the table by arrears: 120 days or more
_PD_BAND_EDGES = (0.01, 0.02, 0.05, 0.1, 0.2)
_LOSSES = ("ecl_12m", "ecl_lifetime", "provision", "extrapolated", "without_prepayment")


class ScenarioLoss(NamedTuple):
    """The loans' months under one weighted scenario, which may change how many are left."""

    name: str
    weight: float
    losses: Losses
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
    """Loans in their final stages, and the months ahead of those in `rows`.

    `steady` is through the cycle and with no scenario, for a model that follows the economy.
    """

    loans: Exposures
    treatments: dict[str, np.ndarray]
    rows: np.ndarray
    paths: list[ScenarioLoss]
    steady: Losses | None = None

    @property
    def longest(self) -> int:
        return max((path.losses.hazards.shape[2] for path in self.paths), default=0)

    def months_ahead(self) -> MonthsAhead:
        expected = np.zeros((len(MonthsAhead._fields), len(self.loans.age), self.longest or 1))
        for path in self.paths:
            months = path.losses.months()
            default, prepayment = (
                months.survival * months.default,
                months.survival * months.prepayment,
            )
            at_default = default * months.exposure
            parts = np.array(
                [default, prepayment, at_default, at_default * months.lgd, months.loss]
            )
            expected[:, self.rows, : parts.shape[2]] += path.weight * parts
        return MonthsAhead(*expected)


def project_loans(
    model: LifetimeModel, current: LoanStatus, settings: Settings, fallbacks: Fallbacks
) -> Projection:
    """Project the loans on book under each scenario, and stage those whose PD has risen."""
    loans, treatments = prepare_loans(current, settings, fallbacks)
    if model.economy_ and (link := fallbacks.lgd_link):  # a past default has its own month's LGD
        past = loans.impaired & loans.is_lgd_estimated
        since = np.nan_to_num(current.state["months_in_default"].to_numpy()[past]).astype(int)
        factors = link.factors(model.economy_, model.economy_.today - np.maximum(since, 0))
        loans.lgd[past] = np.minimum(loans.lgd[past] * factors, np.maximum(loans.lgd[past], 1))
    if not len(rows := np.flatnonzero(loans.live & ~loans.impaired)):
        return Projection(loans, treatments, rows, [])
    running, inputs = current.take(rows), loans.take(rows)
    projector = Projector(model, running, inputs, settings, fallbacks)
    paths = projector.weighted(model)
    for path in paths:
        treatments["cut"][rows] |= path.cut_short
    if running.first_seen is not None or "origination_pd" in running.columns:
        now = np.asarray(sum(path.weight * path.losses.sums.life.pd for path in paths))
        pds = now, _pd_expected_at_first_sight(model, running, inputs)
        risen = pd_has_risen(running.state, inputs.term, inputs.life, *pds, settings.pd_ratio)
        risen = rows[risen & (inputs.stage == 1) & ~inputs.stage_given]
        loans.stage[risen], loans.stage_reason[risen] = 2, "Rise in PD"
    steady = projector.under(model.through_the_cycle(), BASELINE).losses if model.economy_ else None
    return Projection(loans, treatments, rows, paths, steady)


class Projector:
    """Projects running loans from their present age to their term.

    The scenarios that change no feature share one prediction, which is through the cycle.
    """

    def __init__(
        self,
        model: LifetimeModel,
        current: LoanStatus,
        loans: Exposures,
        settings: Settings,
        fallbacks: Fallbacks,
    ) -> None:
        self._steady, self._book, self._loans = model.through_the_cycle(), current.book, loans
        self._settings, self._fallbacks = settings, fallbacks
        self._unchanged: tuple[Schedule, np.ndarray, np.ndarray] | None = None

    def weighted(self, model: LifetimeModel) -> list[ScenarioLoss]:
        """Project each weighted scenario. `model` is the projector's own, in any economy."""
        return [self.under(model, *weighted) for weighted in self._settings.weighted]

    def under(self, model: LifetimeModel, scenario: Scenario, weight: float = 1.0) -> ScenarioLoss:
        changed, model = changed_loans(model, self._book, scenario), under(model, scenario)
        if changed.moved:
            schedule, hazards, cut_short = self._predict(changed)
        else:
            self._unchanged = self._unchanged or self._predict(changed)
            schedule, hazards, cut_short = self._unchanged
        hazards = model.follow_economy(hazards.copy(), changed.features)
        # After the economy, which a late loan's chance already holds: it has stopped paying.
        (self._fallbacks.experience.late or LatePD()).apply(hazards, self._loans.late_pd)
        apply_multipliers(hazards, scenario, changed.in_segment, self._loans.age)
        factors = None
        if (economy := model.economy_) and (link := self._fallbacks.lgd_link):
            factors = link.factors(economy, economy.today + np.arange(1, hazards.shape[2] + 1))
        return ScenarioLoss(scenario.name, weight, Losses(schedule, hazards, factors), cut_short)

    def _predict(self, changed: ChangedLoans) -> tuple[Schedule, np.ndarray, np.ndarray]:
        loans = self._loans
        is_due = changed.term <= loans.elapsed
        moved = changed.term != as_terms(self._book.term, len(loans.age))
        moved &= ~(loans.overdue & is_due)
        life = np.where(moved, np.maximum(changed.term - loans.elapsed, 1), loans.life).astype(int)
        loans = loans._replace(life=life, overdue=loans.overdue & ~moved)
        return (
            Schedule.of(loans, self._settings.schedule, self._fallbacks.last_month_learned),
            self._steady.hazards_ahead(
                changed.features, changed.term, loans.elapsed, int(life.max())
            ),
            moved & is_due,
        )


def measure_block(
    model: LifetimeModel,
    current: LoanStatus,
    projection: Projection,
    settings: Settings,
    fallbacks: Fallbacks,
    scale: Scale | None = None,
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Return a row for each loan, and named tables of sums that add across blocks."""
    loans, treatments, rows, paths, steady = projection
    # One without a known exposure stays blank.
    impaired = loans.live & loans.impaired
    lost = np.where(impaired, loans.exposure * loans.lgd, loans.exposure * 0)
    figures = {name: np.where(impaired, 1.0, np.nan) for name in ("pd_12m", "pd_lifetime")}
    figures |= {name: lost.copy() for name in _LOSSES} | {"extrapolated": lost * 0}
    by_scenario = {scenario.name: lost.copy() for scenario, _ in settings.weighted}
    timing, at_risk = np.zeros((projection.longest, 2)), np.zeros(len(rows))
    is_for_life = (loans.stage[rows] > 1) | settings.cecl
    for name in ("pd_12m", "pd_lifetime"):
        figures[name][rows] = 0
    for path in paths:
        year, life, by_month = sums = path.losses.sums
        provided = sums.provided(is_for_life)
        own = (year.pd, life.pd, year.loss, life.loss, *provided[1:4])
        for name, values in zip(("pd_12m", "pd_lifetime", *_LOSSES), own, strict=True):
            figures[name][rows] += path.weight * values
        by_scenario[path.name][rows] = provided.loss
        at_risk += path.weight * provided.at_risk
        timing[: len(by_month.loss)] += path.weight * np.array(by_month[:2]).T
    if fallbacks.lgd_link:  # the table has the average LGD of the defaults that are provided for
        is_moved, lgd = loans.is_lgd_estimated[rows] & (at_risk > 0), loans.lgd.copy()
        lgd[rows[is_moved]] = figures["provision"][rows[is_moved]] / at_risk[is_moved]
        loans = loans._replace(lgd=lgd)
    grades = _grades(model, current, loans, figures["pd_12m"], scale)
    table = _loan_table(current, loans, grades).assign(**figures, note=_notes(treatments))
    if settings.scenarios:
        table = table.assign(**{f"provision: {name}": loss for name, loss in by_scenario.items()})
    # Last, because programs may read the other columns by position.
    table["late_pd"] = np.where(loans.live, loans.late_pd, np.nan)
    table["state"] = _loan_states(current.state, loans)
    table["as_of"] = pd.Categorical([current.book.reading.get("as_of", "")]).repeat(len(table))
    if model.economy_:
        cycle = np.tile(np.where(impaired, 1.0, np.nan), (2, 1))
        cycle[:, rows] = (steady.sums.year.pd, steady.sums.life.pd) if steady else 0
        table[f"pd_12m{THROUGH_THE_CYCLE}"], table[f"pd_lifetime{THROUGH_THE_CYCLE}"] = cycle
    provision = np.nan_to_num(figures["provision"])
    parts = {"projected": provision[rows], "estimated_lgd": provision[loans.is_lgd_estimated]}
    return table, _sum_by_group(table, current.state, loans, treatments) | {
        "scenario": pd.DataFrame({"provision": pd.DataFrame(by_scenario).sum()}),
        "timing": pd.DataFrame(timing, np.arange(len(timing)) + 1, ["modelled", "extrapolated"]),
        "stress": sum_by_quarter({path.name: path.losses.sums.by_month for path in paths}),
        "parts": pd.DataFrame({name: [part.sum()] for name, part in parts.items()}),
    }


def _pd_expected_at_first_sight(
    model: LifetimeModel, current: LoanStatus, loans: Exposures
) -> np.ndarray:
    """Return the PD that a loan's first snapshot gives for the months that it now has left.

    It is through the cycle: nobody knew then what the economy would be today.
    """
    if (first := current.first_seen) is None:
        return np.full(len(loans.age), np.nan)
    seen = current.state["months_seen"].to_numpy()
    hazards = model.through_the_cycle().hazards_ahead(
        first.features, first.term, seen, int(loans.life.max())
    )
    return cumulative_pd(hazards, loans.life)[:, -1]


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
