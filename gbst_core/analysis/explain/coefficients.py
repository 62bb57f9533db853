"""A regression's coefficients as readable ratios, with intervals where they hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import erfc
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.metrics.estimate import Z_95
from gbst_core.metrics.inputs import event_code
from gbst_core.models.linear.design import LEVEL, NUMBER, Term
from gbst_core.models.registry import traits
from gbst_core.outcomes import as_outcomes
from gbst_core.utils.formatting import NumberFormat

# How to read each `ModelInfo.ratio`.
RATIO_MEANINGS = {
    "Subdistribution hazard ratio": (
        "above 1, more of such loans end this way, allowing for the other way out"
    ),
    "Cause-specific hazard ratio": "above 1, such loans end this way faster while they are on book",
    "Odds ratio": "above 1, the odds of ending this way by the horizon are higher",
}
MIN_EVENTS = 10  # behind a term, for it to have an interval
_COLUMNS = "model measure cause column term contrast ratio low high p_value few_events"
_LOANS_FOR_UNITS = 20_000
_VALUE = NumberFormat(",.8g")


@dataclass(frozen=True)
class HazardRatios:
    """A regression's ratios, as `hazard_ratios` gives them.

    Attributes
    ----------
    table : DataFrame
        A row for each cause and term. `model`, `measure`, `cause`, `column` and `term` name it,
        and `contrast` says what is compared, such as "per 20,000 more". `ratio` is blank for a
        term that the model left out. `low`, `high` and `p_value` are blank where no interval
        holds, as for a term with `few_events`.
    notes : list of str
        What a reader must know beside the table.
    """

    table: pd.DataFrame
    notes: list[str]


def hazard_ratios(model: Any, features: pd.DataFrame, outcomes: pd.DataFrame) -> HazardRatios:
    """Give a regression's exponentiated coefficients, with 95% Wald intervals where they hold.

    A ratio of 1 is no effect. A number's ratio is per a round step within its interquartile
    range, and a text's is against the reference value. Logistic regression gives odds ratios.

    Parameters
    ----------
    model : LifetimeModel
        A fitted regression, such as "cox" or "fine_gray".
    features, outcomes : DataFrame
        The training loans. They set the units, name the reference values and show which terms
        rest on too few events for an interval.

    Returns
    -------
    HazardRatios

    Raises
    ------
    InputError
        If the model is not a regression.

    Examples
    --------
    The loans are simulated.

    >>> from gbst_core import make_model, read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> X, y = book.features[["credit_score"]], book.outcomes
    >>> row = hazard_ratios(make_model("cox", 24).fit(X, y), X, y).table.iloc[0]
    >>> row["cause"], row["contrast"], bool(row["high"] < 1)
    ('default', 'per 50 more', True)
    """
    info = traits(model.kind)
    if not info.ratio:
        raise InputError(f"{info.label} has no ratios. Give a regression, such as Cox.")
    if not hasattr(model, "coef_"):
        empty = pd.DataFrame(columns=_COLUMNS.split())
        note = "It boosts trees, which have no ratios. Its other learner has."
        return HazardRatios(empty, [note])
    schema = model.schema_
    terms: list[Term] = model.score_.terms
    observed = as_outcomes(outcomes)
    features, observed = features[observed.seen], observed[observed.seen]
    rows = np.random.default_rng(0).permutation(len(features))[:_LOANS_FOR_UNITS]
    matrix = schema.transform(features.iloc[rows])
    contrasts = [_contrast(term, terms, schema, matrix[:, term.column]) for term in terms]
    steps = np.array([step for step, _ in contrasts])
    tables = []
    for cause in model.coef_:
        slope = model.coef_[cause].to_numpy() * steps
        error = steps * np.nan if info.no_intervals else model.se_[cause].to_numpy() * steps
        slope[(slope == 0) & np.isnan(error)] = np.nan
        ended = observed.ended_by(model.horizon_, event_code(cause))
        if observed.groups is not None:  # a borrower's rows are one piece of evidence
            ended &= ~pd.Series(np.where(ended, observed.borrower, -1)).duplicated().to_numpy()
        events = schema.transform(features[ended])
        # Without events a term's residuals vanish, and its sandwich error would look tiny.
        few = np.array([_count_unusual(term.of(events)) < MIN_EVENTS for term in terms], dtype=bool)
        error[few] = np.nan
        with np.errstate(over="ignore"):
            ratio, low, high = np.exp([slope, slope - Z_95 * error, slope + Z_95 * error])
        labels = {
            "model": model.kind,
            "measure": info.ratio,
            "cause": cause,
            "column": [schema.names[term.column] for term in terms],
            "term": [term.name for term in terms],
            "contrast": [text for _, text in contrasts],
        }
        p_value = [erfc(abs(z) / 2**0.5) for z in slope / error]
        figures = {"ratio": ratio, "low": low, "high": high, "p_value": p_value, "few_events": few}
        tables.append(pd.DataFrame(labels | figures))
    table = pd.concat(tables, ignore_index=True)
    if info.no_intervals:
        return HazardRatios(table, [f"No intervals: {info.no_intervals}."])
    return HazardRatios(table, _caveats(model, table))


def clearest_terms(table: pd.DataFrame, count: int) -> list[str]:
    """List, in table order, the terms furthest from 1: in standard errors if any model has them."""
    strength = np.abs(np.log(table["ratio"].astype(float)))
    if table["low"].notna().any():
        strength = strength / np.log(table["high"].astype(float) / table["ratio"].astype(float))
    strength = strength.mask(table["few_events"] & table["ratio"].notna(), 0.0)
    chosen = strength.groupby(table["term"]).max().dropna().nlargest(count).index
    return [term for term in table["term"].unique() if term in chosen]


def side_by_side(table: pd.DataFrame, models: Sequence[str]) -> pd.DataFrame:
    """Write one cause's rows as term, contrast, and "1.25 (1.10 to 1.42)" under each model."""

    def format_ratio(row: dict[str, Any]) -> str:
        if np.isnan(row["ratio"]):
            return "Left out"
        ratio, low, high = (f"{row[name]:#.3g}" for name in ("ratio", "low", "high"))
        if row["few_events"]:
            return f"{ratio} (few events)"
        return ratio if np.isnan(row["low"]) else _VALUE.interval(ratio, low, high)

    rows: dict[tuple[str, str], dict[str, str]] = {}
    for row in table.to_dict("records"):
        labels = {"term": row["term"], "contrast": row["contrast"]}
        rows.setdefault((row["column"], row["term"]), labels)[row["model"]] = format_ratio(row)
    return pd.DataFrame(list(rows.values()), columns=["term", "contrast", *models])


def _count_unusual(values: np.ndarray) -> int:
    """Count the values that are not the median: for an indicator, those on its rarer side."""
    return int((values != np.quantile(values, 0.5, method="lower")).sum()) if len(values) else 0


def _caveats(model: Any, table: pd.DataFrame) -> list[str]:
    notes = []
    if model.penalty:
        notes.append(
            f"A ridge penalty of {model.penalty:g} pulls the ratios towards 1, most of all for "
            "rare values and columns that overlap. Their intervals are approximate."
        )
    values = table[table["term"] != table["column"].astype(str) + " is blank"]
    left_out = values["ratio"].isna().groupby([values["cause"], values["column"]]).mean()
    partly_left_out = left_out.index[left_out.between(0, 1, "neither")]
    if columns := sorted({column for _, column in partly_left_out}):
        notes.append(
            f"Some terms of {', '.join(columns)} repeat other columns and are left out. They act "
            "as further reference values, so the ratios of these overlapping columns cannot be "
            "read singly. Train with only one of them for that."
        )
    return notes


def _contrast(term: Term, terms: list[Term], schema: Any, values: np.ndarray) -> tuple[float, str]:
    """Return the change in the term that its ratio is for, as a number and as text."""
    name, known = schema.names[term.column], values[~np.isnan(values)]
    siblings = [other for other in terms if other.column == term.column]
    if name in schema.categories:
        labels = [*schema.categories[name], "(other)"]
        counts = np.bincount(known.astype(np.int64), minlength=len(labels))
        counts[[int(other.value) for other in siblings if other.kind == LEVEL]] = -1
        pooled = " and rare values" if (counts[:-1] >= 0).sum() > 1 else ""
        return 1.0, f"against {labels[counts.argmax()]}{pooled}"
    if term.kind != NUMBER:
        median = next((other.value for other in siblings if other.kind == NUMBER), None)
        reference = "filled in" if median is None else f"the median, {_VALUE(median)}"
        return 1.0, f"against {reference}"
    known = np.clip(known, -1e100, 1e100)
    if len(distinct := np.unique(known)) == 2:
        return float(np.ptp(distinct)), f"{_VALUE(distinct[1])} against {_VALUE(distinct[0])}"
    step = _round_step(known) if len(distinct) > 2 else 1.0
    return step, f"per {_VALUE(step)} more"


def _round_step(values: np.ndarray) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten within the interquartile range."""
    spread = float(np.ptp(np.quantile(values, [0.25, 0.75]))) or float(values.std()) or 1.0
    power = 10.0 ** np.floor(np.log10(spread))
    step = float(max((m for m in (2, 5) if m * power <= spread), default=1) * power)
    return max(step, 1.0) if (values == np.round(values)).all() else step
