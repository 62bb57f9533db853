"""The C-index and the gradient of its smoothed form, without visiting every pair of loans.

A pair is a loan that had the event and one that outlasted it. Scores are spread over a grid, so
the sum over pairs is one over months and grid points.
"""

import numpy as np

from gbst_core.models.baselines.likelihood import RiskSet

GRID = 128
_GAPS = np.arange(GRID)[:, None] - np.arange(GRID)


class Pairs:
    """The comparable pairs of `risk`, each weighted by the product of its loans' weights."""

    def __init__(self, risk: RiskSet, score: np.ndarray) -> None:
        self._risk = risk
        self._spacing = max(float(np.ptp(score)), 1e-9) / (GRID - 1)
        position = (score - score.min()) / self._spacing
        below = np.minimum(position.astype(np.int64), GRID - 2)
        self._upper = position - below
        # Within a month, the loans that had the event come before those that did not.
        self._cell = (2 * risk.months + ~risk.happened) * GRID + below
        size = 2 * (int(risk.months.max()) + 1) * GRID
        mass = np.bincount(self._cell, risk.weight * (1 - self._upper), size)
        mass += np.bincount(self._cell + 1, risk.weight * self._upper, size)
        mass = mass.reshape(-1, GRID)
        self._events = mass * (np.arange(len(mass)) % 2 == 0)[:, None]
        self._later = np.cumsum(mass[::-1], axis=0)[::-1] - mass
        self._total = max(float(self._events.sum(axis=1) @ self._later.sum(axis=1)), 1e-300)

    def concordance(self) -> float:
        """The share of pairs in the right order, to the resolution of the grid."""
        outranked = np.cumsum(self._later, axis=1) - self._later / 2
        return float((self._events * outranked).sum() / self._total)

    def gradient(self) -> np.ndarray:
        """Of the pairs' mean sigmoid(score of the event - score of the other), by each score."""
        decay = np.exp(-self._spacing * np.arange(GRID))
        slope = (decay / (1 + decay) ** 2)[np.abs(_GAPS)]
        partners = self._events - np.cumsum(self._events, axis=0)
        partners[::2] += self._later[::2]
        pull = (partners @ slope).ravel()
        at_score = pull[self._cell] * (1 - self._upper) + pull[self._cell + 1] * self._upper
        return np.asarray(self._risk.weight * at_score / self._total)
