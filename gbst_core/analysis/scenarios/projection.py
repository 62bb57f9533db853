"""A scenario's monthly hazards, for new loans or for loans on book, over any number of months."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.analysis.scenarios.loans import changed_loans
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES, MAX_MONTHS, as_ages

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio


def scenario_hazards(
    model: LifetimeModel,
    book: Portfolio,
    scenario: Scenario,
    *,
    age: Any = None,
    months: int | None = None,
    rows: np.ndarray | slice | None = None,
    cumulative: bool = False,
) -> np.ndarray:
    """(loans, causes, months) as `predict_hazard` gives them, or as `predict_cif` if `cumulative`.

    Month j is the j-th month from now, which is month `age` + j on book; without `age` the loans
    are new. A multiplier counts its months in the same way, unless its clock is "on_book".
    `months` (the horizon by default) may pass the horizon: there a loan keeps the average of its
    last six chances before multipliers. Hazards are 0 after the term as the scenario has it.
    `rows` picks loans, to bound memory; `age` is one number, or one for each loan picked.
    """
    from gbst_core.models import curves

    months = model.horizon_ if months is None else months
    if not isinstance(months, Integral) or not 1 <= int(months) <= MAX_MONTHS:
        raise InputError(f"Cannot project {months!r} months. Give a whole 1 to {MAX_MONTHS}.")
    loans = changed_loans(model, book, scenario, rows)
    ages = as_ages(0 if age is None else age, len(loans.term))
    chances = model.monthly_chances(loans.features, loans.term)
    chances = np.ascontiguousarray(curves.shift_to_age(chances, ages, months))
    multiply(chances, scenario, loans.in_segment, ages)
    curves.accumulate(chances, loans.term - ages, cumulative)
    return chances


def multiply(
    chances: np.ndarray, scenario: Scenario, in_segment: np.ndarray, ages: np.ndarray | None = None
) -> None:
    """Apply the multipliers in place. Every other chance keeps its bits."""
    for each in scenario.multipliers:
        if each.factor == 1:
            continue
        if (cause := CAUSES.index(each.cause)) >= chances.shape[1]:
            raise InputError(
                f"The scenario '{scenario.name}' multiplies the prepayment hazard, and this model "
                "has none. Remove that multiplier, or use a model of both causes."
            )
        month = np.arange(1, chances.shape[2] + 1)[None, :]
        if each.clock == "on_book" and ages is not None:
            month = month + ages[:, None]
        within = (month >= each.first) & (month <= (each.last or np.inf)) & in_segment[:, None]
        chances[:, cause][within] = 1.0 - (1.0 - chances[:, cause][within]) ** each.factor
