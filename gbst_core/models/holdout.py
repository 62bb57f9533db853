"""Samples, folds and stopping rules, by which a model is tuned on its own training loans."""

from dataclasses import dataclass

import numpy as np

from gbst_core.outcomes import as_borrowers

FOLDS = 3
HELD_OUT_PARTS = 5
# With fewer loans that had the event, or that did not, held-out loans could tell nothing.
MIN_CLASS_LOANS = 30
ROUNDS_WITHOUT_VALIDATION = 30


def sample_rows(loans: int, limit: int, seed: int | None, notes: list[str]) -> slice | np.ndarray:
    """Return all the rows, or else `limit` random ones and add a note that says so."""
    if loans <= limit:
        return slice(None)
    notes.append(f"Trained on a random sample of {limit:,} of the {loans:,} loans.")
    return np.sort(np.random.default_rng(seed).choice(loans, limit, replace=False))


def folds(
    happened: np.ndarray, seed: int | None, count: int = FOLDS, groups: np.ndarray | None = None
) -> list[np.ndarray]:
    """Return masks of held-out loans with equal shares of the events, or none if too few.

    `groups` numbers each row's borrower, if rows share them. Folds then take whole borrowers.
    """
    if groups is not None:
        groups = as_borrowers(groups)
        return [held[groups] for held in folds(np.bincount(groups, happened) > 0, seed, count)]
    if min(happened.sum(), (~happened).sum()) < MIN_CLASS_LOANS:
        return []
    order = np.lexsort((np.random.default_rng(seed).random(len(happened)), happened))
    fold = np.argsort(order) % count
    return [fold == number for number in range(count)]


def hold_out(
    happened: np.ndarray, seed: int | None, groups: np.ndarray | None = None
) -> np.ndarray:
    """Return a mask of a fifth of the loans or `groups`, or of none if there are too few."""
    return next(
        iter(folds(happened, seed, HELD_OUT_PARTS, groups)), np.zeros(len(happened), dtype=bool)
    )


@dataclass
class EarlyStopping:
    """The round with the lowest held-out loss so far, and that loss."""

    patience: int
    rounds: int = 0
    loss: float = np.inf

    def is_over(self, rounds: int, loss: float) -> bool:
        """Record a round's loss, and return whether `patience` rounds have brought no gain."""
        if loss < self.loss:
            self.rounds, self.loss = rounds, loss
        return rounds - self.rounds >= self.patience


def round_limit(
    rounds: int, early_stopping: bool, held_out: np.ndarray, cause: str, notes: list[str]
) -> int:
    """Return the most rounds to boost: few, if early stopping was wanted and cannot be had."""
    if not early_stopping or held_out.any():
        return rounds
    notes.append(f"Too few loans to stop the {cause} boosting early.")
    return min(rounds, ROUNDS_WITHOUT_VALIDATION)
