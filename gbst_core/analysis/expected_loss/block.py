"""One block of loans: a row for each, and sums that add across blocks."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.arithmetic import (
    Months,
    loss_without_prepayment,
    project,
    total,
)
from gbst_core.analysis.expected_loss.loans import TREATMENTS, Fallbacks, prepare
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.scenarios import Scenario, changed_loans
from gbst_core.analysis.scenarios.projection import multiply
from gbst_core.outcomes import as_terms

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio.current import Current

MONEY = ["exposure", "ecl_12m", "ecl_lifetime", "provision", "extrapolated", "without_prepayment"]
_EDGES = (0.01, 0.02, 0.05, 0.1, 0.2)
BANDS = ("PD under 1%", "PD 1-2%", "PD 2-5%", "PD 5-10%", "PD 10-20%", "PD 20% or more")


@dataclass(frozen=True, eq=False)
class Block:
    loans: pd.DataFrame
    sums: dict[str, pd.DataFrame]


def take(current: Current, rows: Any) -> Current:
    return replace(current, book=current.book.take(rows), state=current.state.iloc[rows])


def scenario_months(
    model: LifetimeModel,
    current: Current,
    loans: dict[str, np.ndarray],
    scenario: Scenario,
    schedule: str,
) -> tuple[Months, np.ndarray, np.ndarray]:
    """The months, the lives, and whose term the scenario cut short."""
    from gbst_core.models.curves import shift_to_age

    changed, age = changed_loans(model, current.book, scenario), loans["age"]
    moved = changed.term != as_terms(current.book.term, len(age))
    moved &= ~(loans["overdue"] & (changed.term <= age))
    life = np.where(moved, np.maximum(changed.term - age, 1), loans["life"]).astype(int)
    chances = model.monthly_chances(changed.features, changed.term)
    chances = shift_to_age(chances, age, int(life.max()))
    multiply(chances, scenario, changed.in_segment, age)
    loans = loans | {"life": life, "overdue": loans["overdue"] & ~moved}
    return project(chances, loans, schedule), life, moved & (changed.term <= age)


def measure(
    model: LifetimeModel,
    current: Current,
    settings: Settings,
    usual: Fallbacks,
    scale: Scale | None = None,
) -> Block:
    loans, flags = prepare(current.state, current.book.term, settings, usual)
    live, stage = loans["exposure"] > 0, loans["stage"]
    impaired = live & (stage == 3)
    lost = np.where(impaired, loans["exposure"] * loans["lgd"], loans["exposure"] * 0)
    out = {name: lost.copy() for name in MONEY[1:]} | {"extrapolated": lost * 0}
    out |= {name: np.where(impaired, 1.0, np.nan) for name in ("pd_12m", "pd_lifetime")}
    by_scenario = {scenario.name: lost.copy() for scenario, _ in settings.weighted}
    timing = np.zeros((0, 2))
    if len(at := np.flatnonzero(live & ~impaired)):
        some, inputs = take(current, at), {name: values[at] for name, values in loans.items()}
        paths = [
            (each.name, weight, *scenario_months(model, some, inputs, each, settings.schedule))
            for each, weight in settings.weighted
        ]
        for name, stop in (("pd_12m", 12), ("pd_lifetime", None)):
            out[name][at] = sum(
                w * total((m.survival * m.default)[:, :stop]) for _, w, m, *_ in paths
            )
        risen = at[_has_risen(some.state, inputs, out["pd_lifetime"][at], settings.pd_ratio)]
        stage[risen], loans["why"][risen] = 2, "Rise in PD"
        whole_life = ((stage[at] == 2) | settings.cecl)[:, None]
        timing = np.zeros((max(path[2].loss.shape[1] for path in paths), 2))
        for name, weight, months, _, cut in paths:
            month = np.arange(1, months.loss.shape[1] + 1)
            counts, past = (
                whole_life | (month <= 12),
                inputs["age"][:, None] + month > usual.horizon,
            )
            provided = months.loss * counts
            by_scenario[name][at] = total(provided)
            out["ecl_12m"][at] += weight * total(months.loss[:, :12])
            out["ecl_lifetime"][at] += weight * total(months.loss)
            out["provision"][at] += weight * by_scenario[name][at]
            out["extrapolated"][at] += weight * total(provided * past)
            plain = loss_without_prepayment(months, inputs["lgd"])
            out["without_prepayment"][at] += weight * total(plain * counts)
            for side, within in enumerate((~past, past)):
                timing[: len(month), side] += weight * (months.loss * within).sum(axis=0)
            flags["cut"][at] |= cut
    table = _table(model, current, loans, flags, out, scale)
    if settings.scenarios:
        table = table.assign(**{f"provision: {name}": v for name, v in by_scenario.items()})
    held = table[live].assign(loans=1)
    sums = {
        by: held.groupby(by)[["loans", *MONEY]].sum().rename(index=str)
        for by in ("stage", "grade", "vintage")
    }
    exposure = np.nan_to_num(loans["exposure"])
    late = live & ~impaired & ((current.state["days_past_due"] > 0) | current.state["late"])
    marks = {**flags, "late": late.to_numpy()}
    sums["treatment"] = pd.DataFrame(
        [(mark.sum(), exposure[mark].sum()) for mark in marks.values()],
        list(marks),
        ["loans", "exposure"],
    )
    sums["unknown_balance"] = (
        table.loc[flags["default_unknown"], ["exposure", "provision"]].sum().to_frame().T
    )
    sums["unknown_balance"]["written_off"] = (loans["written_off"] * loans["lgd"]).sum()
    sums["scenario"] = pd.DataFrame({"provision": pd.DataFrame(by_scenario).sum()})
    sums["timing"] = pd.DataFrame(timing, np.arange(len(timing)) + 1, ["modelled", "extrapolated"])
    return Block(table, sums)


def _has_risen(
    state: pd.DataFrame, loans: dict[str, np.ndarray], now: np.ndarray, ratio: float
) -> np.ndarray:
    then, given = state["origination_pd"].to_numpy(), state["current_pd"].to_numpy()
    # The model's PD covers fewer months than the one at origination did, so compare them per year.
    yearly_now = 1 - np.maximum(1 - now, 0) ** (12 / loans["life"])
    yearly_then = 1 - (1 - then) ** (12 / loans["term"])
    by_model = (yearly_now >= ratio * yearly_then) & (yearly_now > 0)
    risen = np.where(np.isnan(given), by_model, (given >= ratio * then - 1e-12) & (given > 0))
    return np.asarray(risen & (loans["stage"] == 1) & ~loans["stage_given"])


def _table(
    model: LifetimeModel,
    current: Current,
    loans: dict[str, np.ndarray],
    flags: dict[str, np.ndarray],
    out: dict[str, np.ndarray],
    scale: Scale | None,
) -> pd.DataFrame:
    book, live = current.book, loans["exposure"] > 0
    if "grade" in current.columns:
        grade = current.state["grade"].astype(object).fillna("Blank").to_numpy()
    elif scale:
        at_origination = model.predict_cif(book.features, book.term)[:, 0, scale.month - 1]
        grade = np.asarray(scale.assign(at_origination), object)
    else:
        band = np.where(loans["stage"] == 3, -2, np.searchsorted(_EDGES, out["pd_12m"], "right"))
        grade = np.array([*BANDS, "In default", ""], object)[np.where(live, band, -1)]
    vintage: Any = "Unknown"
    if book.origination is not None:
        codes, years = pd.factorize(book.origination.dt.year)
        vintage = pd.array([*(f"{year:.0f}" for year in years), "Unknown"], "string")[codes]
    return pd.DataFrame(
        {
            "id": book.ids.array,
            "stage": pd.Series(loans["stage"], dtype="Int64").where(live),
            "stage_reason": np.where(live, loans["why"], ""),
            "grade": grade,
            "vintage": vintage,
            "months_on_book": pd.Series(loans["age"], dtype="Int64").where(live),
            "months_left": pd.Series(loans["life"], dtype="Int64").where(live),
            "days_past_due": current.state["days_past_due"].to_numpy(),
            "exposure": loans["exposure"],
            "rate": loans["rate"],
            "lgd": loans["lgd"],
            **{name: out[name] for name in ("pd_12m", "pd_lifetime", *MONEY[1:])},
            "note": _notes(flags),
        }
    )


def _notes(flags: dict[str, np.ndarray]) -> np.ndarray:
    """Written once for each set of treatments that occurs."""
    bits = {1 << at: key for at, key in enumerate(flags)}
    codes, sets = pd.factorize(np.asarray(sum(bit * flags[key] for bit, key in bits.items())))
    texts = [" ".join(f"{TREATMENTS[k][0]}." for bit, k in bits.items() if bit & s) for s in sets]
    return np.array(texts, object)[codes]
