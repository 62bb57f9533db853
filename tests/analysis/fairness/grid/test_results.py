import numpy as np
import pytest
from imblearn import metrics as imbalanced
from sklearn import metrics

from gbst_core.analysis.fairness.grid.results import classifier_measures, roc_points


def test_measures_equal_those_of_imbalanced_learn_and_scikit_learn():
    random = np.random.default_rng(0)
    truth, weights = random.random(900) < 0.2, random.integers(0, 4, 900)
    score = np.round(0.7 * random.random(900) + 0.25 * truth, 2)
    iba = imbalanced.make_index_balanced_accuracy()(imbalanced.geometric_mean_score)
    oracles = {
        "recall": metrics.recall_score,
        "precision": metrics.precision_score,
        "specificity": imbalanced.specificity_score,
        "f1": metrics.f1_score,
        "geometric_mean": imbalanced.geometric_mean_score,
        "iba": iba,
    }
    measured = classifier_measures(truth, score, weights)
    # Rows are repeated, as imbalanced-learn counts true negatives without their weights.
    repeated = np.repeat(truth, weights), np.repeat(score > 0.5, weights)
    for name, oracle in oracles.items():
        expected = oracle(*repeated, average="binary")
        assert measured[name] == pytest.approx(expected), name
    assert metrics.auc(*roc_points(truth, score, weights)) == pytest.approx(
        measured["auc"], abs=1e-3
    )
    assert classifier_measures(truth, score * 0, weights)["precision"] is None
