"""The design matrix of a regression, its scaling, and coefficients in the columns' own units.

A design has no blanks, no text, no constants and no wild values.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.schema import FeatureSchema
from gbst_core.models.storage import saved_array
from gbst_core.outcomes import CAUSES

MAX_LEVELS = 50
NUMBER, BLANK, LEVEL = "number", "blank", "level"

MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class Term:
    """One column of the design, made from one column of the model's matrix.

    A number is clipped to `low` and `high`, and `value` stands in for its blanks. A level is 1
    where the code equals `value`.
    """

    name: str
    column: int
    kind: str
    value: float = 0.0
    low: float = 0.0
    high: float = 0.0

    def of(self, matrix: np.ndarray) -> np.ndarray:
        """Return the term's value for each loan of the model's matrix."""
        values = np.asarray(matrix[:, self.column], dtype=float)
        if self.kind == NUMBER:
            return np.where(np.isnan(values), self.value, np.clip(values, self.low, self.high))
        return (np.isnan(values) if self.kind == BLANK else values == self.value).astype(float)


@dataclass(frozen=True)
class LinearScore:
    """A weighted sum of centred terms for each cause."""

    terms: list[Term]
    centre: np.ndarray
    coefficients: np.ndarray  # (terms, causes), per unit of each term

    def of(self, matrix: np.ndarray) -> np.ndarray:
        """Return each loan's score, (loans, causes)."""
        # Term by term, so that the design of a large book is never held whole.
        score = np.zeros((self.coefficients.shape[1], len(matrix)))
        for term, centre, row in zip(self.terms, self.centre, self.coefficients, strict=True):
            if row.any():
                score += row[:, None] * (term.of(matrix) - centre)
        return score.T

    def table(self) -> pd.DataFrame:
        """Return the coefficients, with a row for each term and a column for each cause."""
        return self._labelled(self.coefficients)

    def error_table(self, errors: np.ndarray) -> pd.DataFrame:
        """Return standard errors laid out as `table`. A 0 marks a term left out: it is NaN."""
        return self._labelled(np.where(errors > 0, errors, np.nan))

    def _labelled(self, values: np.ndarray) -> pd.DataFrame:
        names, causes = [term.name for term in self.terms], CAUSES[: values.shape[1]]
        return pd.DataFrame(values, index=names, columns=list(causes), copy=True)

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restore(cls, state: dict[str, Any], columns: int, causes: int) -> "LinearScore":
        terms, centre = _saved_terms(state, columns)
        return cls(terms, centre, saved_array(state["coefficients"], (len(terms), causes)))


@dataclass(frozen=True)
class Scaling:
    """Terms as a solver sees them: each less its `centre`, and over its `unit`."""

    terms: list[Term]
    centre: np.ndarray
    unit: np.ndarray

    def design(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray((design_matrix(self.terms, matrix) - self.centre) / self.unit)

    def column(self, matrix: np.ndarray, term: int) -> np.ndarray:
        return np.asarray((self.terms[term].of(matrix) - self.centre[term]) / self.unit[term])

    def score(self, slopes: np.ndarray) -> LinearScore:
        """Return the score that has these slopes (terms, causes) on the scaled terms."""
        return LinearScore(self.terms, self.centre, slopes / self.unit[:, None])

    def state(self, unit_key: str = "unit") -> dict[str, Any]:
        terms = [asdict(term) for term in self.terms]
        return {"terms": terms, "centre": self.centre, unit_key: self.unit}

    @classmethod
    def restore(cls, state: dict[str, Any], columns: int, unit_key: str = "unit") -> "Scaling":
        terms, centre = _saved_terms(state, columns)
        return cls(terms, centre, saved_array(state[unit_key], (len(terms),), low=1e-300))


def learn_terms(matrix: np.ndarray, schema: FeatureSchema) -> list[Term]:
    """Return the terms that vary among these loans. A text column's mode is its base level."""
    terms = []
    for column, name in enumerate(schema.names):
        values = np.asarray(matrix[:, column], dtype=float)
        known = values[~np.isnan(values)]
        if not len(known):
            continue
        if name in schema.categories:
            labels = [*schema.categories[name], "(other)"]
            counts = np.bincount(known.astype(np.int64))
            levels = np.argsort(-counts, kind="stable")[1 : min(MAX_LEVELS, (counts > 0).sum())]
            terms += [
                Term(f"{name} = {labels[code]}", column, LEVEL, float(code))
                for code in sorted(levels)
            ]
        else:
            low, high = _fences(known)
            # Values that differ only by rounding are a constant.
            if high - low > 1e-12 * max(abs(low), abs(high), 1e-100):
                terms.append(Term(name, column, NUMBER, float(np.median(known)), low, high))
        if len(known) < len(values):
            terms.append(Term(f"{name} is blank", column, BLANK))
    return terms


def design_matrix(terms: list[Term], matrix: np.ndarray) -> np.ndarray:
    """Return the terms' values, (loans, terms)."""
    design = np.empty((len(matrix), len(terms)), order="F")
    for position, term in enumerate(terms):
        design[:, position] = term.of(matrix)
    return design


def row_limit(max_loans: int, terms: list[Term]) -> int:
    """Return the most loans to train on, so that the design stays within `MAX_CELLS`."""
    return min(max_loans, MAX_CELLS // max(len(terms), 1))


def scaled_design(
    terms: list[Term], matrix: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, Scaling]:
    """Return the centred design with standardised numbers, and its scaling.

    Indicators keep their unit, so that a penalty shrinks a rare level more than a common one.
    """
    design = design_matrix(terms, matrix)
    share = weight / weight.sum()
    centre = np.where(np.ptp(design, axis=0) > 0, share @ design, design[0])
    design -= centre
    spread = np.sqrt(share @ design**2)
    unit = np.where(are_numbers(terms) & (spread > 0), spread, 1.0)
    design /= unit
    return design, Scaling(terms, centre, unit)


def standardised_design(terms: list[Term], matrix: np.ndarray) -> tuple[np.ndarray, Scaling]:
    """Return the design with every term standardised, indicators too. A constant is all 0."""
    design = design_matrix(terms, matrix)
    varies = design.max(axis=0) > design.min(axis=0)
    centre = np.where(varies, design.mean(axis=0), design[0])
    unit = np.where(varies, design.std(axis=0), 1.0)
    design -= centre
    design /= unit
    return design, Scaling(terms, centre, unit)


def are_numbers(terms: list[Term]) -> np.ndarray:
    """Return a mask of the terms that are numbers. The others are 0/1 indicators."""
    return np.array([term.kind == NUMBER for term in terms], dtype=bool)


def not_converged_error(regression: str, cause: str) -> InputError:
    return InputError(
        f"The {regression} for {cause} did not converge. Leave out any column that gives the "
        "outcome away, or raise the setting 'penalty'."
    )


def _fences(values: np.ndarray) -> tuple[float, float]:
    """Return the limits to which a number is clipped.

    They lie half the range of the middle 98% beyond either end of it: 4.7 deviations of a normal.
    """
    # Larger values would overflow when squared.
    values = np.clip(values, -1e100, 1e100)
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    if low == high and (rare := values[values != low]).size:
        low, high = min(low, np.quantile(rare, 0.1)), max(high, np.quantile(rare, 0.9))
    margin = (high - low) / 2
    return float(low - margin), float(high + margin)


def _saved_terms(state: dict[str, Any], columns: int) -> tuple[list[Term], np.ndarray]:
    terms = [Term(**term) for term in state["terms"]]
    if any(term.column not in range(columns) for term in terms):
        raise ValueError("a term has no column")
    return terms, saved_array(state["centre"], (len(terms),))
