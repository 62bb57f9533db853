"""One classifier of the grid, fitted. It is handed the training loans and sees no others."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.baselines.design import NUMBER, Term, design_matrix, learn_terms
from gbst_core.models.schema import FeatureSchema

BAGS, FOLDS, SMOTE_NEIGHBOURS = 10, 3, 5
MOST_TRAINING_LOANS = {
    "logistic": 50_000,
    "knn": 10_000,
    "tree": 50_000,
    "forest": 10_000,
    "boosting": 20_000,
}
# The first of each is used without tuning, and wins a tie.
CANDIDATES: dict[str, list[dict[str, Any]]] = {
    "logistic": [{"C": c} for c in (0.1, 0.01, 1.0)],
    "knn": [{"n_neighbors": k} for k in (25, 9, 75)],
    "tree": [{"max_depth": depth} for depth in (5, 3, 8)],
    "forest": [{"min_samples_leaf": loans} for loans in (10, 3, 30)],
    "boosting": [{"max_depth": depth} for depth in (3, 2, 5)],
}


@dataclass(frozen=True, eq=False)
class Encoder:
    """Blanks filled, text as 0/1 columns, and numbers clipped and standardised."""

    schema: FeatureSchema
    terms: list[Term]
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(cls, features: pd.DataFrame) -> "Encoder":
        schema = FeatureSchema.learn(features)
        matrix = schema.transform(features)
        if not (terms := learn_terms(matrix, schema)):
            raise InputError("No remaining column varies among the training loans.")
        design = design_matrix(terms, matrix)
        # Standardising a rare level would let it swamp every distance between loans.
        number = np.array([term.kind == NUMBER for term in terms])
        return cls(schema, terms, design.mean(axis=0), np.where(number, design.std(axis=0), 1.0))

    def __call__(self, features: pd.DataFrame) -> np.ndarray:
        design = design_matrix(self.terms, self.schema.transform(features))
        return np.ascontiguousarray((design - self.centre) / self.scale)


@dataclass(frozen=True, eq=False)
class Classifier:
    encoder: Encoder
    model: Any
    settings: dict[str, Any]

    def score(self, features: pd.DataFrame) -> np.ndarray:
        """The chance of default if defaults were as common as good loans. It is not a PD."""
        return np.asarray(self.model.predict_proba(self.encoder(features))[:, 1])


def fit_classifier(
    features: pd.DataFrame,
    defaulted: np.ndarray,
    weights: np.ndarray,
    learner: str,
    balancer: str,
    tune: bool,
    seed: int,
) -> Classifier:
    """With `tune`, each candidate is encoded, balanced and fitted anew inside every fold."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics import roc_auc_score
    from sklearn.model_selection import StratifiedKFold

    def fit(rows: np.ndarray, settings: dict[str, Any]) -> Classifier:
        rows = rows[draw_by_weight(defaulted[rows], weights[rows], seed)]
        loans, labels = features.iloc[rows], defaulted[rows].astype(int)
        encoder, rarer = Encoder.learn(loans), int(np.bincount(labels, minlength=2).min())
        if rarer < 2:
            raise InputError("The training loans have too few defaults or good loans to balance.")
        model = _balanced(learner, balancer, settings, rarer, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the ranking has long settled
            return Classifier(encoder, model.fit(encoder(loans), labels), settings)

    def validated(settings: dict[str, Any]) -> float:
        folds = StratifiedKFold(FOLDS, shuffle=True, random_state=seed).split(features, defaulted)
        return sum(
            roc_auc_score(
                defaulted[out],
                fit(kept, settings).score(features.iloc[out]),
                sample_weight=weights[out],
            )
            for kept, out in folds
        )

    best = max(CANDIDATES[learner], key=validated) if tune else CANDIDATES[learner][0]
    return fit(np.arange(len(features)), best)


def draw_by_weight(defaulted: np.ndarray, weights: np.ndarray, seed: int) -> np.ndarray:
    """Rows drawn systematically within each class: all of them once if the weights are equal.

    SMOTE and k-nearest neighbours take no weights, so this is how censoring reaches training.
    """
    start, drawn = np.random.default_rng(seed).uniform(0.01, 0.99), []
    for rows in (np.flatnonzero(defaulted), np.flatnonzero(~defaulted)):
        if len(rows):
            reach = np.cumsum(weights[rows] / weights[rows].mean())
            drawn.append(rows[np.searchsorted(reach, start + np.arange(len(rows)))])
    return np.sort(np.concatenate(drawn))


def _balanced(learner: str, balancer: str, settings: dict[str, Any], rarer: int, seed: int) -> Any:
    from imblearn.ensemble import BalancedBaggingClassifier
    from imblearn.over_sampling import SMOTE
    from imblearn.pipeline import make_pipeline

    model = _learner(learner, settings, balancer == "bagging", rarer, seed)
    if balancer == "smote":
        neighbours = min(SMOTE_NEIGHBOURS, rarer - 1)
        return make_pipeline(SMOTE(k_neighbors=neighbours, random_state=seed), model)
    # A bootstrap of a handful of defaults may hold none, and then that bag cannot be balanced.
    return BalancedBaggingClassifier(model, BAGS, bootstrap=rarer >= 20, random_state=seed)


def _learner(name: str, settings: dict[str, Any], bagged: bool, rarer: int, seed: int) -> Any:
    from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.neighbors import KNeighborsClassifier
    from sklearn.tree import DecisionTreeClassifier

    leaf = int(np.clip(rarer // 4, 1, 20))
    if name == "logistic":
        return LogisticRegression(max_iter=300, tol=1e-3, **settings)
    if name == "knn":
        neighbours = min(settings["n_neighbors"], max(1, rarer // 2))
        return KNeighborsClassifier(neighbours, algorithm="brute")
    if name == "tree":
        return DecisionTreeClassifier(min_samples_leaf=leaf, random_state=seed, **settings)
    if name == "forest":
        return RandomForestClassifier(
            100 // BAGS if bagged else 100,
            max_depth=12,
            min_samples_leaf=min(settings["min_samples_leaf"], max(1, rarer // 4)),
            random_state=seed,
        )
    return HistGradientBoostingClassifier(
        max_iter=25 if bagged else 80,
        learning_rate=0.2 if bagged else 0.1,
        max_bins=63,
        min_samples_leaf=leaf,
        early_stopping=False,
        random_state=seed,
        **settings,
    )
