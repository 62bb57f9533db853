"""What penalised regressions share: a scaled design, and coefficients in the columns' own units."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.baselines.checks import saved_array
from gbst_core.models.baselines.design import NUMBER, Term, design_matrix
from gbst_core.outcomes import CAUSES

MAX_CELLS = 20_000_000


@dataclass(frozen=True)
class LinearScore:
    """A weighted sum of centred terms for each cause."""

    terms: list[Term]
    centre: np.ndarray
    coefficients: np.ndarray  # (terms, causes)

    def of(self, matrix: np.ndarray) -> np.ndarray:
        # Term by term, so that the design of a large book is never held whole.
        score = np.zeros((self.coefficients.shape[1], len(matrix)))
        for term, centre, row in zip(self.terms, self.centre, self.coefficients, strict=True):
            if row.any():
                score += row[:, None] * (term.of(matrix) - centre)
        return score.T

    def table(self) -> pd.DataFrame:
        names, causes = [term.name for term in self.terms], CAUSES[: self.coefficients.shape[1]]
        return pd.DataFrame(self.coefficients, index=names, columns=list(causes), copy=True)

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restore(cls, state: dict[str, Any], columns: int, causes: int) -> "LinearScore":
        terms = [Term(**term) for term in state["terms"]]
        if any(term.column not in range(columns) for term in terms):
            raise ValueError("a term has no column")
        centre = saved_array(state["centre"], (len(terms),))
        return cls(terms, centre, saved_array(state["coefficients"], (len(terms), causes)))


def row_limit(max_loans: int, terms: list[Term]) -> int:
    return min(max_loans, MAX_CELLS // max(len(terms), 1))


def scaled_design(
    terms: list[Term], matrix: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centred design with standardised numbers, and each term's centre and unit.

    Indicators keep their unit, so that a penalty shrinks a rare level more than a common one.
    """
    design = design_matrix(terms, matrix)
    share = weight / weight.sum()
    centre = np.where(np.ptp(design, axis=0) > 0, share @ design, design[0])
    design -= centre
    spread = np.sqrt(share @ design**2)
    is_number = np.array([term.kind == NUMBER for term in terms], dtype=bool)
    unit = np.where(is_number & (spread > 0), spread, 1.0)
    design /= unit
    return design, centre, unit
