"""Boosting under sampling weights: penalties on the scale of their noise, and a true level."""

import numpy as np

from gbst_core.trees.binning import Binned
from gbst_core.trees.booster import CauseTarget
from gbst_core.trees.ensemble import Ensemble

# A few copies of a loan add little noise, so these weights fit as repeated rows do.
_REPEATS = (1, 2, 3, 4)
_LEVEL_STEPS = 4


def are_repeats(weight: np.ndarray) -> bool:
    """Return whether every weight is a small whole number, as it is without sampling."""
    return bool(np.isin(weight, _REPEATS).all())


def noise_scale(target: CauseTarget, groups: np.ndarray | None = None) -> float:
    """Return how many times the variance of a sum of gradients is that of so many real loans.

    A row that stands for ten loans brings the evidence of one, and so do ten snapshots before one
    default. Dividing the weights by this scale lets penalties and minimum sizes hold back as much
    noise as they do among independent loans without weights.
    """
    if groups is not None:
        residual = target.happened - target.expected
        together = np.sum(np.bincount(groups, target.weight * residual) ** 2)
        return max(float(together / max(target.weight @ residual**2, 1e-12)), 1.0)
    if are_repeats(target.weight):
        return 1.0
    variance = target.weight * (target.happened - target.expected) ** 2
    return float(np.average(target.weight, weights=variance)) if variance.any() else 1.0


def level_factors(
    binned: Binned, target: CauseTarget, folds: list[Ensemble], held_out: list[np.ndarray]
) -> np.ndarray:
    """Return each month's factor on the odds at which its band's held-out events are as expected.

    Trees take a kind of good loan that the sample missed for one that does not exist, and so
    overstate the hazard of new loans.
    """
    rows = np.concatenate([np.flatnonzero(mask) for mask in held_out])
    scores = [_held_out_scores(binned, folds, *fold) for fold in enumerate(held_out)]
    log_ratio = np.concatenate(scores) + (0 if target.offset is None else target.offset[rows])
    odds_ratio = np.exp(np.clip(log_ratio.T, -300.0, 300.0), order="C")
    entry, months, weight = target.entry[rows], target.months[rows], target.weight[rows]
    factor, (base_odds, cohort) = np.ones(len(odds_ratio)), target.odds_by_cohort
    cohort = cohort[rows]
    observed = np.bincount(target.band[months - 1], weight * target.happened[rows], len(factor))
    for _ in range(_LEVEL_STEPS):
        expected = np.zeros(len(factor))
        for month, band in enumerate(target.band):
            odds = base_odds[cohort, month] * factor[band] * odds_ratio[band]
            at_risk = (entry <= month) & (month < months)
            expected[band] += (weight * odds / (1 + odds))[at_risk].sum()
        # One imagined event leaves a band without any as it is.
        factor *= (observed + 1) / (expected + 1)
    return np.asarray(factor[target.band])


def _held_out_scores(
    binned: Binned, folds: list[Ensemble], fold: int, held_out: np.ndarray
) -> np.ndarray:
    """Return the log odds ratios (loans, bands) that the folds' average would give new loans."""
    columns = binned.upper_edges(held_out)
    scores = [trees.sum_leaves(columns) for trees in folds]
    own = scores.pop(fold)
    if len(scores) < 2:
        return own
    # One fold is noisier than the average, and noise of variance v raises mean odds by exp(v / 2).
    return np.asarray(own - np.var(scores, axis=0, ddof=1) * (1 - 1 / len(folds)) / 2)
