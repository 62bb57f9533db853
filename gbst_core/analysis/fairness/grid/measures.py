"""The measures of a yes-or-no classifier, with default as the positive class."""

import numpy as np

MEASURES = {
    "auc": "AUC",
    "recall": "Recall",
    "precision": "Precision",
    "specificity": "Specificity",
    "f1": "F1",
    "geometric_mean": "Geometric mean",
    "iba": "Index of balanced accuracy",
}
THRESHOLD, IBA_ALPHA, ROC_POINTS = 0.5, 0.1, 200


def measures(
    defaulted: np.ndarray, score: np.ndarray, weights: np.ndarray
) -> dict[str, float | None]:
    """A loan is flagged when its score is above one half. Precision is None if none is."""
    from sklearn.metrics import roc_auc_score

    flagged = score > THRESHOLD
    caught, alarms = float(weights[flagged & defaulted].sum()), float(weights[flagged].sum())
    defaults = float(weights[defaulted].sum())
    recall = caught / defaults
    specificity = float(weights[~flagged & ~defaulted].sum() / weights[~defaulted].sum())
    return {
        "auc": float(roc_auc_score(defaulted, score, sample_weight=weights)),
        "recall": recall,
        "precision": caught / alarms if alarms else None,
        "specificity": specificity,
        "f1": 2 * caught / (alarms + defaults),
        "geometric_mean": (recall * specificity) ** 0.5,
        "iba": (1 + IBA_ALPHA * (recall - specificity)) * recall * specificity,
    }


def roc_points(defaulted: np.ndarray, score: np.ndarray, weights: np.ndarray) -> list[list[float]]:
    """The false and true positive rates, thinned to points evenly spaced along the curve."""
    from sklearn.metrics import roc_curve

    false, true, _ = roc_curve(defaulted, score, sample_weight=weights)
    along = false + true
    after = np.searchsorted(along, np.linspace(0, along[-1], ROC_POINTS // 2))
    kept = np.unique(np.r_[after, np.maximum(after - 1, 0)])  # both ends of a long edge
    return [false[kept].round(4).tolist(), true[kept].round(4).tolist()]
