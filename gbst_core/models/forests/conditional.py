"""The conditional inference forest, by maximally selected rank statistics."""

import numpy as np

from gbst_core.models.checks import require_positive
from gbst_core.models.forests.forest import Forest
from gbst_core.trees.forest.layout import Rule

SAMPLE_SHARE = 0.632


class ConditionalForest(Forest):
    """Trees that choose a column by a p-value that allows for its number of cuts.

    A node is split only if the best p-value, adjusted for the columns tried, is at most `alpha`.
    Each side of a split has at least `min_share` of the node's loans.
    """

    kind = "conditional_forest"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 200,
        alpha: float = 0.5,
        min_share: float = 0.1,
        max_features: int | None = None,
        min_samples_leaf: int | None = None,
        max_loans: int = 50_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.alpha = alpha
        self.min_share = min_share
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _rule(self, max_features: int, min_leaf: int) -> Rule:
        require_positive(self, "alpha", at_most=1)
        require_positive(self, "min_share", at_most=0.5)
        alpha, min_share = float(self.alpha), float(self.min_share)
        return Rule(True, max_features, min_leaf, alpha=alpha, min_share=min_share)

    def _draws(self, loans: int) -> int:
        return int(np.ceil(SAMPLE_SHARE * loans))

    def _sample(self, random: np.random.Generator, loans: int, draws: int) -> np.ndarray:
        # Without replacement: a loan drawn twice would make the p-values too small.
        return np.bincount(random.choice(loans, draws, replace=False), minlength=loans)
