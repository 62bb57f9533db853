"""A regression's coefficients as readable ratios, with intervals where they hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import erfc
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.metrics.inputs import Z_95, event_code
from gbst_core.outcomes import as_outcomes

if TYPE_CHECKING:
    from gbst_core.models.linear.design import Term

_CAUSE_SPECIFIC, _SUBDISTRIBUTION = "Cause-specific hazard ratio", "Subdistribution hazard ratio"
_PENALISED = "its penalty pulls the ratios towards 1 on purpose, so the usual ones would not hold"
_BOOSTED = "boosting chooses and shrinks the terms as it goes, and gives no standard errors"
# By model name: what its ratios are, and why it has no intervals.
REGRESSIONS = {
    "fine_gray": (_SUBDISTRIBUTION, ""),
    "pseudo_gee": (_SUBDISTRIBUTION, ""),
    "cox": (_CAUSE_SPECIFIC, ""),
    "cox_ridge": (_CAUSE_SPECIFIC, _PENALISED),
    "cox_lasso": (_CAUSE_SPECIFIC, _PENALISED),
    "cox_net": (_CAUSE_SPECIFIC, _PENALISED),
    "cox_boost": (_CAUSE_SPECIFIC, _BOOSTED),
    "fine_gray_boost": (_SUBDISTRIBUTION, _BOOSTED),
    "logistic": ("Odds ratio", _PENALISED),
}
MEANINGS = {
    _SUBDISTRIBUTION: "above 1, more of such loans end this way, allowing for the other way out",
    _CAUSE_SPECIFIC: "above 1, such loans end this way faster while they are on book",
    "Odds ratio": "above 1, the odds of ending this way by the horizon are higher",
}
COLUMNS = ["model", "measure", "cause", "column", "term", "contrast", "ratio", "low", "high"]
COLUMNS += ["p_value", "few_events"]
FEW_EVENTS = 10
_UNIT_LOANS = 20_000


@dataclass(frozen=True)
class Ratios:
    """`table` has `COLUMNS`. A term that the model left out has a blank ratio."""

    table: pd.DataFrame
    notes: list[str]


def hazard_ratios(model: Any, features: pd.DataFrame, outcomes: pd.DataFrame) -> Ratios:
    """Ratios with 95% Wald intervals. The training loans set the units, name the reference
    values and show which terms rest on too few events for an interval."""
    measure, why_not = REGRESSIONS[model.kind]
    if not hasattr(model, "coef_"):
        empty = pd.DataFrame(columns=COLUMNS)
        return Ratios(empty, ["It boosts trees, which have no ratios. Its other learner has."])
    schema = model.schema_
    terms: list[Term] = model.score_.terms
    rows = np.random.default_rng(0).permutation(len(features))[:_UNIT_LOANS]
    matrix = schema.transform(features.iloc[rows])
    contrasts = [_contrast(term, terms, schema, matrix[:, term.column]) for term in terms]
    steps = np.array([step for step, _ in contrasts])
    tables = []
    for cause in model.coef_:
        slope = model.coef_[cause].to_numpy() * steps
        error = model.se_[cause].to_numpy() * steps if not why_not else steps * np.nan
        slope[(slope == 0) & np.isnan(error)] = np.nan
        ended = as_outcomes(outcomes).ended_by(model.horizon_, event_code(cause))
        events = schema.transform(features[ended])
        # Without events a term's residuals vanish, and its sandwich error would look tiny.
        few = np.array([_differing(term.of(events)) < FEW_EVENTS for term in terms], dtype=bool)
        error[few] = np.nan
        with np.errstate(over="ignore"):
            ratio, low, high = np.exp([slope, slope - Z_95 * error, slope + Z_95 * error])
        described = {
            "model": model.kind,
            "measure": measure,
            "cause": cause,
            "column": [schema.names[term.column] for term in terms],
            "term": [term.name for term in terms],
            "contrast": [words for _, words in contrasts],
        }
        p_value = [erfc(abs(z) / 2**0.5) for z in slope / error]
        figures = {"ratio": ratio, "low": low, "high": high, "p_value": p_value, "few_events": few}
        tables.append(pd.DataFrame(described | figures))
    table = pd.concat(tables, ignore_index=True)
    return Ratios(table, [f"No intervals: {why_not}."] if why_not else _caveats(model, table))


def _differing(values: np.ndarray) -> int:
    """How many are not the usual value: for an indicator, those on its rarer side."""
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
    if partly := sorted(
        {column for _, column in left_out.index[left_out.between(0, 1, "neither")]}
    ):
        notes.append(
            f"Some terms of {', '.join(partly)} repeat other columns and are left out. They act as "
            "further reference values, so the ratios of these overlapping columns cannot be read "
            "singly. Train with only one of them for that."
        )
    return notes


def _contrast(term: Term, terms: list[Term], schema: Any, values: np.ndarray) -> tuple[float, str]:
    """The change in the term that its ratio is for, and that change in words."""
    from gbst_core.models.linear.design import LEVEL, NUMBER

    name, known = schema.names[term.column], values[~np.isnan(values)]
    siblings = [each for each in terms if each.column == term.column]
    if name in schema.categories:
        labels = [*schema.categories[name], "(other)"]
        counts = np.bincount(known.astype(np.int64), minlength=len(labels))
        counts[[int(each.value) for each in siblings if each.kind == LEVEL]] = -1
        pooled = " and rare values" if (counts[:-1] >= 0).sum() > 1 else ""
        return 1.0, f"against {labels[counts.argmax()]}{pooled}"
    if term.kind != NUMBER:
        median = next((each.value for each in siblings if each.kind == NUMBER), None)
        return (
            1.0,
            "against filled in" if median is None else f"against the median, {_number(median)}",
        )
    distinct = np.unique(np.clip(known, -1e100, 1e100))
    if len(distinct) == 2:
        return float(np.ptp(distinct)), f"{_number(distinct[1])} against {_number(distinct[0])}"
    step = _round_step(np.clip(known, -1e100, 1e100)) if len(distinct) > 2 else 1.0
    return step, f"per {_number(step)} more"


def _round_step(values: np.ndarray) -> float:
    """1, 2 or 5 times a power of ten: the largest within the middle half of the values."""
    spread = float(np.ptp(np.quantile(values, [0.25, 0.75]))) or float(values.std()) or 1.0
    power = 10.0 ** np.floor(np.log10(spread))
    step = float(max((m for m in (2, 5) if m * power <= spread), default=1) * power)
    return max(step, 1.0) if (values == np.round(values)).all() else step


def _number(value: float) -> str:
    return f"{value:,.8g}"


def clearest_terms(table: pd.DataFrame, count: int) -> list[str]:
    """The terms furthest from 1, in standard errors where any model has them. In table order."""
    strength = np.abs(np.log(table["ratio"].astype(float)))
    if table["low"].notna().any():
        strength = strength / np.log(table["high"].astype(float) / table["ratio"].astype(float))
    strength = strength.mask(table["few_events"] & table["ratio"].notna(), 0.0)
    chosen = strength.groupby(table["term"]).max().dropna().nlargest(count).index
    return [term for term in table["term"].unique() if term in chosen]


def side_by_side(table: pd.DataFrame, models: Sequence[str]) -> pd.DataFrame:
    """One cause's rows as text: term, contrast, and "1.25 (1.10 to 1.42)" under each model."""

    def words(row: dict[str, Any]) -> str:
        if np.isnan(row["ratio"]):
            return "Left out"
        interval = "" if np.isnan(row["low"]) else " ({low:#.3g} to {high:#.3g})".format(**row)
        return f"{row['ratio']:#.3g}{' (few events)' if row['few_events'] else interval}"

    rows: dict[tuple[str, str], dict[str, str]] = {}
    for row in table.to_dict("records"):
        named = {"term": row["term"], "contrast": row["contrast"]}
        rows.setdefault((row["column"], row["term"]), named)[row["model"]] = words(row)
    return pd.DataFrame(list(rows.values()), columns=["term", "contrast", *models])
