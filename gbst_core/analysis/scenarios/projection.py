"""A portfolio's features and monthly hazards under a scenario, from origination or any age."""

from __future__ import annotations

import re
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from gbst_core.analysis.scenarios.definition import Change, Condition, Scenario
from gbst_core.errors import InputError
from gbst_core.models.economy.paths import on_path
from gbst_core.models.reading import check_suits, months_elapsed
from gbst_core.outcomes import CAUSES, MAX_MONTHS, as_ages, as_terms
from gbst_core.portfolio.history import summaries
from gbst_core.portfolio.mapping import MONTHS_PER_UNIT

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.models.schema import FeatureSchema
    from gbst_core.portfolio import Portfolio

TERM, YEAR = "Term (months)", "Year of issue"

_RATE = re.compile(
    r"\b(rate|interest|apr|coupon|margin|ratio|pct|percent|percentage|dti|c?ltv|util\w*)\b"
    r"|\b(debt|loan) to (income|value)\b"
)
_MAX_FRACTION, _MAX_PERCENTAGE = 1.5, 1000


@dataclass(frozen=True, eq=False)
class ChangedLoans:
    """Loans as a scenario has them.

    Attributes
    ----------
    features : DataFrame
        A row for each loan, with the changes made.
    term : ndarray
        In months, and infinite where unknown.
    in_segment : ndarray of bool
        The loans that the scenario applies to.
    moved : dict of str to ndarray of bool
        For each column that changed, the loans whose value did.
    """

    features: pd.DataFrame
    term: np.ndarray
    in_segment: np.ndarray
    moved: dict[str, np.ndarray]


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
    """Predict each loan's monthly hazards under a scenario.

    Month j is the j-th month from now, which is month `age` + j on book. A multiplier counts its
    months in the same way, unless its clock is "on_book".

    Parameters
    ----------
    model : LifetimeModel
        A fitted model.
    book : Portfolio
        The loans, which are left as they are.
    scenario : Scenario
        The changes and multipliers, and the economy's path from the book's as-of date.
    age : int or array-like of int, optional
        Months on book: one number, or one for each loan picked. By default the loans are new.
        Snapshots know their age, and their curves count from their own date whatever is given.
    months : int, optional
        How many months to project, by default the horizon. Past the horizon, hazards are the
        model's `hazards_ahead`, before multipliers.
    rows : ndarray or slice, optional
        Picks loans by position, to bound memory.
    cumulative : bool
        Whether to give the cumulative incidence.

    Returns
    -------
    ndarray of shape (loans, causes, months)
        Probabilities as `predict_hazard` gives them, or as `predict_cif` does if `cumulative`.
        Hazards are 0 after the term as the scenario has it.

    Examples
    --------
    >>> from gbst_core import make_model, read_portfolio
    >>> from gbst_core.analysis.scenarios import Multiplier
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("cox", horizon=12).fit(book.features, book.outcomes)
    >>> stress = Scenario(multipliers=(Multiplier("default", 2),))
    >>> curves = scenario_hazards(model, book, stress, cumulative=True)
    >>> curves.shape
    (3000, 2, 12)
    >>> bool((curves[:, 0, -1] > model.predict(book.features, book.term)).all())
    True
    """
    from gbst_core.models.hazards import accumulate  # it loads numba

    months = model.horizon_ if months is None else months
    if not isinstance(months, Integral) or not 1 <= int(months) <= MAX_MONTHS:
        raise InputError(f"Cannot project {months!r} months. Give a whole 1 to {MAX_MONTHS}.")
    loans = changed_loans(model, book, scenario, rows)
    ages = own_ages(book, loans, scenario) if age is None else as_ages(age, len(loans.term))
    elapsed = months_elapsed(book, ages)
    model = under(model, scenario, book.reading.get("as_of"))
    hazards = model.hazards_ahead(loans.features, loans.term, elapsed, months)
    apply_multipliers(hazards, scenario, loans.in_segment, ages)
    accumulate(hazards, loans.term - elapsed, cumulative)
    return hazards


def under(model: LifetimeModel, scenario: Scenario, as_of: str | None = None) -> LifetimeModel:
    """Return the model on the scenario's path of the economy, from the loans' as-of date."""
    return model.following(on_path(model.economy_, scenario.economy, as_of))


def changed_loans(
    model: LifetimeModel,
    book: Portfolio,
    scenario: Scenario,
    rows: np.ndarray | slice | None = None,
) -> ChangedLoans:
    """Apply a scenario's changes to the loans' features and terms. Blanks stay blank.

    Parameters
    ----------
    model : LifetimeModel
        A fitted model, which knows each feature's kind and unit.
    book : Portfolio
        The loans, which are left as they are.
    scenario : Scenario
        Its multipliers play no part here.
    rows : ndarray or slice, optional
        Picks loans by position. By default all are taken.

    Returns
    -------
    ChangedLoans
        The new `features` and `term`, which loans are `in_segment`, and which `moved`.

    Raises
    ------
    InputError
        If a column is unknown, or a change or a condition does not suit its kind.

    Examples
    --------
    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> model = make_model("reference", horizon=12).fit(book.features, book.outcomes)
    >>> longer = Scenario(changes=(Change("term_months", "shift", 12),))
    >>> book.term[:2].tolist(), changed_loans(model, book, longer, slice(2)).term.tolist()
    ([24.0, 48.0], [36.0, 60.0])
    """
    check_suits(model, book)
    rows = slice(None) if rows is None else rows
    features = book.features.iloc[rows].copy(deep=False)
    term = as_terms(None if book.term is None else book.term.iloc[rows], len(features))
    in_segment = np.ones(len(features), bool)
    for condition in scenario.segment:
        in_segment &= _meets_condition(book, condition)[rows]
    moved = {}
    for change in scenario.changes:
        if change.column not in model.schema_.names or change.column not in features:
            raise InputError(
                f"The scenario '{scenario.name}' changes '{change.column}', which is not a "
                "feature of this model. Remove that change, or use a model trained with it."
            )
        if change.column in fixed_columns(book):
            raise InputError(
                f"The scenario '{scenario.name}' changes '{change.column}'. A behavioural model's "
                "summaries and the term depend on one another, so none can change alone. Remove "
                "that change, and multiply a hazard instead."
            )
        before = features[change.column]
        chosen = in_segment & before.notna().to_numpy()
        after = _apply_change(before, change, chosen, model.schema_)
        if (differs := chosen & (after != before).to_numpy()).any():
            features[change.column], moved[change.column] = after, differs
            if change.column == book.mapping.term and book.term is not None:
                term = np.where(differs, _as_months(after, book), term)
    return ChangedLoans(features, term, in_segment, moved)


def fixed_columns(book: Portfolio) -> list[str]:
    """List the features of snapshots that cannot change alone: the summaries, and the term."""
    names = (*summaries.NAMES, book.mapping.term) if book.mapping.behavioural else ()
    return [str(name) for name in book.features if name in names]


def own_ages(book: Portfolio, loans: ChangedLoans, scenario: Scenario) -> np.ndarray:
    """Return the months on book at which the loans' features were known: 0, but for snapshots."""
    if book.mapping.behavioural and summaries.AGE in loans.features:
        return loans.features[summaries.AGE].fillna(0).to_numpy(int)
    if book.mapping.behavioural and any(m.clock == "on_book" for m in scenario.multipliers):
        raise InputError(
            f"The scenario '{scenario.name}' counts months on book, and these snapshots lack "
            f"'{summaries.AGE}'. Count its months from the reporting date."
        )
    return np.zeros(len(loans.term), int)


def apply_multipliers(
    hazards: np.ndarray, scenario: Scenario, in_segment: np.ndarray, ages: np.ndarray | None = None
) -> None:
    """Multiply conditional hazards, (loans, causes, months), in place. Others keep their bits."""
    for multiplier in scenario.multipliers:
        if multiplier.factor == 1:
            continue
        if (cause := CAUSES.index(multiplier.cause)) >= hazards.shape[1]:
            raise InputError(
                f"The scenario '{scenario.name}' multiplies the prepayment hazard, and this model "
                "has none. Remove that multiplier, or use a model of both causes."
            )
        month = np.arange(1, hazards.shape[2] + 1)[None, :]
        if multiplier.clock == "on_book" and ages is not None:
            month = month + ages[:, None]
        in_months = (month >= multiplier.first) & (month <= (multiplier.last or np.inf))
        within = in_months & in_segment[:, None]
        hazards[:, cause][within] = 1.0 - (1.0 - hazards[:, cause][within]) ** multiplier.factor


def segment_columns(book: Portfolio) -> dict[str, pd.Series]:
    """Return the columns that a `Condition` may use, by name."""
    columns = {str(name): values for name, values in book.features.items()}
    if book.mapping.behavioural:  # a snapshot's term and date count from its report
        if (age := columns.get(summaries.AGE)) is None:
            return columns
        if book.term is not None:
            columns.setdefault(TERM, age + columns.get(summaries.MONTHS_LEFT, book.term))
        if book.origination is not None and book.mapping.origination:
            date = book.origination.dt
            columns.setdefault(YEAR, date.year + (date.month - 1 - age) // 12)
        return columns
    if book.term is not None:
        columns.setdefault(TERM, book.term)
    if book.origination is not None:
        columns.setdefault(YEAR, book.origination.dt.year)
    return columns


def is_rate(schema: FeatureSchema, column: str) -> bool:
    """Guess from its name and its range whether a column holds a rate."""
    if column not in schema.ranges:
        return False
    return bool(_RATE.search(plain_name(column))) and schema.ranges[column][1] <= _MAX_PERCENTAGE


def point_size(schema: FeatureSchema, column: str) -> float:
    """Return one percentage point: 0.01 if training held rates like 0.112, and 1 if like 11.2."""
    largest = max(map(abs, schema.ranges.get(column, [0.0])))
    return 0.01 if largest <= _MAX_FRACTION else 1.0


def plain_name(column: str) -> str:
    """Return a column's name as lower-case words: 'loanAmount' is 'loan amount'."""
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", column).lower().strip()


def _meets_condition(book: Portfolio, condition: Condition) -> np.ndarray:
    values = segment_columns(book).get(condition.column)
    if values is None:
        raise InputError(
            f"The scenario's segment uses '{condition.column}', which these loans do not have. "
            "Choose another column for it."
        )
    holds_numbers = is_numeric_dtype(values)
    if holds_numbers != (condition.values is None):
        form = "numbers: give 'low' and 'high'" if holds_numbers else "text: give 'values'"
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


def _apply_change(
    before: pd.Series, change: Change, chosen: np.ndarray, schema: FeatureSchema
) -> pd.Series:
    if (known := schema.categories.get(change.column)) is not None:
        if change.how != "set" or change.value not in known:
            raise InputError(
                f"'{change.column}' holds text, so it can only be set to a value that the model "
                f"knows, such as: {', '.join(known[:8])}."
            )
        return before.astype(object).mask(chosen, change.value)
    if isinstance(change.value, str) or not is_numeric_dtype(before):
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
    """Return the terms for new values of the term's column, which may be in years, or text."""
    assert book.term is not None
    column = book.features[values.name]
    if not is_numeric_dtype(column):
        months = book.term.groupby(column.astype(object)).median()
        return as_terms(values.map(months), len(values))
    months_per_unit = (book.term / column.where(column > 0)).dropna()
    ratio = months_per_unit.median() if len(months_per_unit) else 1.0
    unit = min(MONTHS_PER_UNIT.values(), key=lambda months: abs(np.log(months / ratio)))
    # Rounded as the reader rounds a term.
    return as_terms(np.maximum(np.ceil(values * unit - 0.25), 1), len(values))
