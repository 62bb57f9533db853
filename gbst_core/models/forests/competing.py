"""The random survival forest for competing risks."""

import numpy as np

from gbst_core.models.checks import require_choice, require_counts
from gbst_core.models.forests.forest import Forest
from gbst_core.trees.forest.layout import SLOTS, Rule

SPLIT_RULES = ("gray", "logrank")


class CompetingForest(Forest):
    """Trees on bootstrap samples, split where the two sides differ most.

    `split_rule` "gray" compares their cumulative incidence, and "logrank" their cause-specific
    hazards. A node tries `n_cuts` random cuts (None: all) in each of `max_features` random columns.
    """

    kind = "competing_forest"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 200,
        split_rule: str = "gray",
        n_cuts: int | None = 2,
        max_features: int | None = None,
        min_samples_leaf: int | None = None,
        max_loans: int = 50_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.split_rule = split_rule
        self.n_cuts = n_cuts
        self.max_features = max_features
        self.min_samples_leaf = min_samples_leaf
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _rule(self, max_features: int, min_leaf: int) -> Rule:
        require_choice(self, "split_rule", SPLIT_RULES)
        if self.n_cuts is not None:
            require_counts(self, "n_cuts")
        return Rule(False, max_features, min_leaf, n_cuts=int(self.n_cuts or SLOTS))

    def _uses_gray(self) -> bool:
        return self.split_rule == "gray"

    def _draws(self, loans: int) -> int:
        return loans

    def _sample(self, random: np.random.Generator, loans: int, draws: int) -> np.ndarray:
        return np.bincount(random.integers(loans, size=draws), minlength=loans)
