"""A scenario's monthly hazards, for new loans or for loans on book, over any number of months.

A portfolio's features and terms under a scenario.
"""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.explain.shap import is_number
from gbst_core.analysis.scenarios.definition import Change, Condition, Scenario, point_size
from gbst_core.errors import InputError
from gbst_core.outcomes import CAUSES, MAX_MONTHS, as_ages, as_terms
from gbst_core.portfolio.mapping import MONTHS_PER_UNIT

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.models.schema import FeatureSchema
    from gbst_core.portfolio import Portfolio

TERM, YEAR = "Term (months)", "Year of issue"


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
    from gbst_core.models import hazards

    months = model.horizon_ if months is None else months
    if not isinstance(months, Integral) or not 1 <= int(months) <= MAX_MONTHS:
        raise InputError(f"Cannot project {months!r} months. Give a whole 1 to {MAX_MONTHS}.")
    loans = changed_loans(model, book, scenario, rows)
    ages = as_ages(0 if age is None else age, len(loans.term))
    chances = model.monthly_chances(loans.features, loans.term)
    chances = np.ascontiguousarray(hazards.shift_to_age(chances, ages, months))
    multiply(chances, scenario, loans.in_segment, ages)
    hazards.accumulate(chances, loans.term - ages, cumulative)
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


@dataclass(frozen=True, eq=False)
class ChangedLoans:
    features: pd.DataFrame
    term: np.ndarray  # months; infinite where unknown
    in_segment: np.ndarray
    moved: dict[str, np.ndarray]  # column -> the loans whose value is now another


def segment_columns(book: Portfolio) -> dict[str, pd.Series]:
    columns = {str(name): values for name, values in book.features.items()}
    if book.term is not None:
        columns.setdefault(TERM, book.term)
    if book.origination is not None:
        columns.setdefault(YEAR, book.origination.dt.year)
    return columns


def changed_loans(
    model: LifetimeModel,
    book: Portfolio,
    scenario: Scenario,
    rows: np.ndarray | slice | None = None,
) -> ChangedLoans:
    """The loans at `rows` (all by default) as the scenario has them. Blanks stay blank."""
    rows = slice(None) if rows is None else rows
    features = book.features.iloc[rows].copy(deep=False)
    term = as_terms(None if book.term is None else book.term.iloc[rows], len(features))
    in_segment = np.ones(len(features), bool)
    for condition in scenario.segment:
        in_segment &= _meets(book, condition)[rows]
    moved = {}
    for change in scenario.changes:
        if change.column not in model.schema_.names or change.column not in features:
            raise InputError(
                f"The scenario '{scenario.name}' changes '{change.column}', which is not a "
                "feature of this model. Remove that change, or use a model trained with it."
            )
        before = features[change.column]
        chosen = in_segment & before.notna().to_numpy()
        after = _change(before, change, chosen, model.schema_)
        if (differs := chosen & (after != before).to_numpy()).any():
            features[change.column], moved[change.column] = after, differs
            if change.column == book.mapping.term and book.term is not None:
                term = np.where(differs, _as_months(after, book), term)
    return ChangedLoans(features, term, in_segment, moved)


def _meets(book: Portfolio, condition: Condition) -> np.ndarray:
    values = segment_columns(book).get(condition.column)
    if values is None:
        raise InputError(
            f"The scenario's segment uses '{condition.column}', which these loans do not have. "
            "Choose another column for it."
        )
    if is_number(values) != (condition.values is None):
        form = "numbers: give 'low' and 'high'" if is_number(values) else "text: give 'values'"
        raise InputError(f"The segment's column '{condition.column}' holds {form}.")
    if condition.values is not None:
        codes, labels = pd.factorize(values)
        # As the model reads a later tape: "RENT" is "Rent".
        wanted = {value.strip().casefold() for value in condition.values}
        listed = [str(label).strip().casefold() in wanted for label in labels]
        return np.array([*listed, False])[codes]
    low = -np.inf if condition.low is None else condition.low
    high = np.inf if condition.high is None else condition.high
    return values.between(low, high).to_numpy(dtype=bool, na_value=False)


def _change(
    before: pd.Series, change: Change, chosen: np.ndarray, schema: FeatureSchema
) -> pd.Series:
    if (known := schema.categories.get(change.column)) is not None:
        if change.how != "set" or change.value not in known:
            raise InputError(
                f"'{change.column}' holds text, so it can only be set to a value that the model "
                f"knows, such as: {', '.join(known[:8])}."
            )
        return before.astype(object).mask(chosen, change.value)
    if isinstance(change.value, str) or not is_number(before):
        raise InputError(f"'{change.column}' held numbers in training. Give it a number.")
    old = before.to_numpy(dtype=float, na_value=np.nan)
    unit = point_size(schema, change.column) if change.how == "points" else 1.0
    with np.errstate(over="ignore"):
        if change.how == "set":
            new = np.full(len(old), float(change.value))
        else:
            new = old * change.value if change.how == "scale" else old + change.value * unit
    if (np.isinf(new) & np.isfinite(old) & chosen).any():
        raise InputError(f"The change to '{change.column}' is too large. Give a smaller one.")
    return pd.Series(np.where(chosen, new, old), before.index, name=before.name)


def _as_months(values: pd.Series, book: Portfolio) -> np.ndarray:
    """The terms that go with new values of the term's column, which may be in years, or text."""
    assert book.term is not None
    column = book.features[values.name]
    if not is_number(column):
        months = book.term.groupby(column.astype(object)).median()
        return as_terms(values.map(months), len(values))
    seen = (book.term / column.where(column > 0)).dropna()
    ratio = seen.median() if len(seen) else 1.0
    unit = min(MONTHS_PER_UNIT.values(), key=lambda months: abs(np.log(months / ratio)))
    # Rounded as the reader rounds a term.
    return as_terms(np.maximum(np.ceil(values * unit - 0.25), 1), len(values))
