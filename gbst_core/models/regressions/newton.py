"""Newton's method with a ridge and step halving, and what it needs of a design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Tick = Callable[[], None]


class Diverged(Exception):
    """The loss has no minimum, or none that the steps could reach."""


@dataclass(frozen=True)
class Minimum:
    """`loss` and `information` include the ridge."""

    coefficients: np.ndarray
    loss: float
    information: np.ndarray

    def errors(self, score_variance: np.ndarray) -> np.ndarray:
        """Sandwich standard errors."""
        bread = np.linalg.inv(self.information)
        return np.sqrt(np.maximum(np.diag(bread @ score_variance @ bread), 0.0))


def minimise(
    loss: Callable[[np.ndarray], float],
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, ...]],
    start: np.ndarray,
    ridge: np.ndarray,
    max_steps: int,
    tick: Tick,
) -> Minimum:
    """Minimise loss + ½·Σ ridge·β². `derivatives` gives the score and the information."""

    def penalised(point: np.ndarray) -> float:
        return loss(point) + float(ridge @ point**2) / 2

    point, current = start, penalised(start)
    if not len(start):
        return Minimum(start, current, np.zeros((0, 0)))
    for _ in range(max_steps):
        tick()
        score, information = derivatives(point)
        information = information + np.diag(ridge)
        sizes, axes = np.linalg.eigh(information)
        if sizes[0] <= 1e-12 * max(sizes[-1], 1.0):
            raise Diverged
        step = axes @ ((score - ridge * point) @ axes / sizes)
        if np.abs(step).max() < 1e-7:
            return Minimum(point + step, current, information)
        for _ in range(40):
            if (reached := penalised(point + step)) <= current + 1e-13 * abs(current):
                break
            step /= 2
        else:
            raise Diverged
        point, current = point + step, reached
    raise Diverged


def independent_terms(design: np.ndarray) -> np.ndarray:
    """Which centred columns are not combinations of earlier ones."""
    remainder = design.T @ design
    whole = np.diag(remainder).copy()
    kept = np.zeros(len(whole), dtype=bool)
    for term in range(len(whole)):
        if remainder[term, term] > 1e-8 * whole[term]:
            kept[term] = True
            row = remainder[term, term:].copy()
            remainder[term:, term:] -= np.outer(row, row / row[0])
    return kept
