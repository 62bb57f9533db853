"""The sum itself. Arrays are (loans, months ahead), and no loan's figures depend on another's.

One block of loans: a row for each, and sums that add across blocks.

From a model and a tape to the result, a block of loans at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss import results
from gbst_core.analysis.expected_loss.exposures import TREATMENTS, Fallbacks, prepare, share_owed
from gbst_core.analysis.expected_loss.results import Result, tables_of, totals_of
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scenarios.projection import changed_loans, multiply
from gbst_core.analysis.scoring.scores import input_notes
from gbst_core.errors import InputError
from gbst_core.outcomes import as_terms
from gbst_core.portfolio.files.out_of_core import release
from gbst_core.portfolio.loan_status import Current, read_current
from gbst_core.portfolio.mapping import MappingLike, as_mapping
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.utils.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.analysis.validation.grades import Scale
    from gbst_core.models.base import LifetimeModel

MONEY = ["exposure", "ecl_12m", "ecl_lifetime", "provision", "extrapolated", "without_prepayment"]
_EDGES = (0.01, 0.02, 0.05, 0.1, 0.2)
BANDS = ("PD under 1%", "PD 1-2%", "PD 2-5%", "PD 5-10%", "PD 10-20%", "PD 20% or more")

_MIN_LOANS, _LOAN_MONTHS = 5_000, 1_800_000
ONE_PERIOD = (
    "This model has one period: it knows whether loans default but not when, so it has no "
    "12-month or lifetime loss. Train on a file with dates or durations, over at least 2 months."
)


class Months(NamedTuple):
    default: np.ndarray  # for a loan on book at the month's start
    prepayment: np.ndarray
    survival: np.ndarray  # to the month's start
    exposure: np.ndarray
    discount: np.ndarray
    loss: np.ndarray


def project(chances: np.ndarray, loans: dict[str, np.ndarray], schedule: str) -> Months:
    """`chances` as `models.curves` has them; `loans` has exposure, rate, life, lgd and overdue."""
    exposure, rate, life, lgd, overdue = (
        loans[name][:, None] for name in ("exposure", "rate", "life", "lgd", "overdue")
    )
    month = np.arange(1, chances.shape[2] + 1)
    default = np.where(month <= life, chances[:, 0], 0.0)
    prepayment = np.zeros_like(default)
    if chances.shape[1] > 1:
        prepayment = np.where(month < life, (1 - default) * chances[:, 1], 0.0)
    survival = _survival(1 - default - prepayment)
    owed = exposure * np.where(overdue, month <= life, share_owed(schedule, rate, life, month - 1))
    discount = np.exp(-np.log1p(rate / 12) * month)
    loss = survival * default * lgd * owed * discount
    return Months(default, prepayment, survival, owed, discount, loss)


def loss_without_prepayment(months: Months, lgd: np.ndarray) -> np.ndarray:
    default, survival = months.default, _survival(1 - months.default)
    return np.asarray(survival * default * lgd[:, None] * months.exposure * months.discount)


def _survival(staying: np.ndarray) -> np.ndarray:
    survival = np.ones_like(staying)
    survival[:, 1:] = np.cumprod(np.maximum(staying, 0), axis=1)[:, :-1]
    return survival


def total(values: np.ndarray) -> np.ndarray:
    """Summed in order: `sum` would round differently with the length of the block's longest."""
    return np.asarray(np.cumsum(values, axis=1)[:, -1])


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
    from gbst_core.models.hazards import shift_to_age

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


def read_loans(
    model: LifetimeModel, path: str | Path, settings: Settings, mapping: MappingLike = None
) -> Current:
    """Read a tape as the model's training file was read, unless it has a `mapping` of its own."""
    if model.horizon_ == 1:
        raise InputError(ONE_PERIOD)
    current = read_current(
        path,
        as_mapping(model.metadata_.get("mapping") if mapping is None else mapping),
        list(model.feature_names_in_),
        settings.columns,
        own=mapping is not None,
        status=settings.status,
        as_of=settings.as_of,
        rate_unit=settings.rate_unit,
    )
    if not {"balance", "amount"} & set(current.columns):
        raise InputError(
            "No column was recognised as the current balance or the amount lent. Name one of "
            "them: on the page under Columns, or with --balance or --amount."
        )
    return current


def expected_loss(
    model: LifetimeModel,
    current: Current,
    settings: Settings,
    write: Callable[[pd.DataFrame], object] = lambda loans: None,
    progress: ProgressCallback = ignore_progress,
    scale: Scale | None = None,
    loans_at_once: int | None = None,
) -> Result:
    """`write` is given each block's rows, in file order. Only sums are kept.

    `scale` grades the loans by PD at origination, in place of bands of 12-month PD.
    """
    usual, count = Fallbacks.of(current, settings, model.horizon_), len(current.book)
    sums: dict[str, pd.DataFrame] = {}
    worked: tuple[int, pd.Series] | None = None
    for rows in row_blocks(count, loans_at_once or _block_size(current, settings, usual)):
        progress(Progress(rows.start / count, "Projecting the loans"))
        block = measure(model, take(current, rows), settings, usual, scale)
        write(block.loans)
        release()
        for name, part in block.sums.items():
            sums[name] = sums[name].add(part, fill_value=0) if name in sums else part
        able = block.loans.loc[block.loans["stage"].isin((1, 2)), ["id", "provision"]]
        if settings.worked_loan:
            able = able[able["id"] == settings.worked_loan]
        if len(able):
            at = int(able["provision"].idxmax())
            if worked is None or able["provision"][at] > worked[1]["provision"]:
                worked = rows.start + at, block.loans.loc[at]
    if settings.worked_loan and worked is None:
        raise InputError(
            f"No open loan in stage 1 or 2 has the id '{settings.worked_loan}'. Choose another "
            "to work month by month."
        )
    totals = totals_of(sums, count)
    warnings = results.warnings(model, current, settings, usual, sums["treatment"], totals)
    return Result(
        settings,
        current.columns,
        totals,
        tables_of(sums, settings, scale.names if scale else BANDS),
        results.sentences(totals, settings, model, usual),
        results.assumptions(current, settings, usual, scale is not None),
        warnings + input_notes(model, current.book),
        worked and _work(model, take(current, [worked[0]]), worked[1], settings, usual),
    )


def _block_size(current: Current, settings: Settings, usual: Fallbacks) -> int:
    """Short loans go in larger blocks, which are quicker. A scenario can lengthen any term."""
    if settings.scenarios:
        return _MIN_LOANS
    longest = max(usual.horizon, usual.term or 0, settings.overdue_months)
    if current.book.term is not None:
        longest = int(np.fmax(longest, current.book.term.max()))
    return max(_MIN_LOANS, _LOAN_MONTHS // max(longest, 60))


def _work(
    model: LifetimeModel, one: Current, row: pd.Series, settings: Settings, usual: Fallbacks
) -> dict[str, Any]:
    loan, _ = prepare(one.state, one.book.term, settings, usual)
    paths = []
    for scenario, weight in settings.weighted:
        months, life, _ = scenario_months(model, one, loan, scenario, settings.schedule)
        held = loan["overdue"][0] and np.ptp(months.exposure) == 0
        paths.append(
            {"name": scenario.name, "weight": weight, "life": int(life[0])}
            | {"schedule": "bullet" if held else settings.schedule}
            | {name: values[0].tolist() for name, values in months._asdict().items()}
        )
    facts = {name: float(row[name]) for name in ("exposure", "rate", "lgd", "provision")}
    whole = {
        "stage": int(row["stage"]),
        "age": int(row["months_on_book"]),
        "horizon": usual.horizon,
    }
    return {"id": str(row["id"]), **facts, **whole, "scenarios": paths}
