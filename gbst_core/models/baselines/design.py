"""The design matrix of a regression: no blanks, no text, no constants, no wild values."""

from dataclasses import dataclass

import numpy as np

from gbst_core.models.schema import FeatureSchema

MAX_LEVELS = 50
NUMBER, BLANK, LEVEL = "number", "blank", "level"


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
        values = np.asarray(matrix[:, self.column], dtype=float)
        if self.kind == NUMBER:
            return np.where(np.isnan(values), self.value, np.clip(values, self.low, self.high))
        return (np.isnan(values) if self.kind == BLANK else values == self.value).astype(float)


def learn_terms(matrix: np.ndarray, schema: FeatureSchema) -> list[Term]:
    """The terms that vary among these loans. A text column's commonest value is its base level."""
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
    design = np.empty((len(matrix), len(terms)), order="F")
    for position, term in enumerate(terms):
        design[:, position] = term.of(matrix)
    return design


def _fences(values: np.ndarray) -> tuple[float, float]:
    """Half the range of the middle 98% beyond either end of it: 4.7 deviations of a normal."""
    # Larger values would overflow when squared.
    values = np.clip(values, -1e100, 1e100)
    low, high = np.quantile(values, [0.01, 0.99], method="nearest")
    if low == high and (rare := values[values != low]).size:
        low, high = min(low, np.quantile(rare, 0.1)), max(high, np.quantile(rare, 0.9))
    margin = (high - low) / 2
    return float(low - margin), float(high + margin)
