"""Gradient boosting of Fine and Gray's partial likelihood."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.models.checks import require_choice, require_counts, require_positive, saved_array
from gbst_core.models.regressions.learners import NO_SPLIT, Componentwise, Step, Trees
from gbst_core.models.regressions.risk_sets import Exits, RiskSets
from gbst_core.models.regressions.subdistribution import SubdistributionModel
from gbst_core.outcomes import CAUSES
from gbst_core.progress import Progress, ProgressCallback, nth_part, part_of
from gbst_core.threads import row_blocks

LEARNERS = ("componentwise", "tree")
MAX_DEPTH = 8
# One loan in this many is held out to choose the number of rounds.
HELD_OUT = 5
PATIENCE = 30
# With fewer events nothing can be held out, and the rounds are few.
MIN_EVENTS, ROUNDS_WITH_FEW_EVENTS = 25, 20


class FineGrayBoost(SubdistributionModel):
    """Each round fits a learner to the gradient, and takes a share of a Newton step along it.

    With `early_stopping`, held-out training loans choose the number of rounds, and the model is
    then fitted on all of them. After fitting, `rounds_` has that number for each cause, and the
    componentwise form has `coef_`. Boosting gives no standard errors.
    """

    kind = "fine_gray_boost"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        learner: str = "componentwise",
        n_estimators: int = 500,
        learning_rate: float = 0.2,
        max_depth: int = 2,
        min_samples_leaf: int = 50,
        early_stopping: bool = True,
        clip_outliers: bool = False,
        max_loans: int = 100_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.learner = learner
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.early_stopping = early_stopping
        self.clip_outliers = clip_outliers
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def coef_(self) -> pd.DataFrame:
        """Log subdistribution hazard ratios per unit, (terms, causes). 0 if never chosen."""
        if any(self.trees_):
            raise AttributeError("Trees have no coefficients. Use learner='componentwise'.")
        return self.score_.table()

    def _check_settings(self) -> None:
        require_choice(self, "learner", LEARNERS)
        require_choice(self, "early_stopping", (False, True))
        require_counts(self, "n_estimators", "max_depth", "min_samples_leaf")
        require_positive(self, "learning_rate", at_most=1)
        require_positive(self, "max_depth", at_most=MAX_DEPTH)

    def _learn(self, design: np.ndarray, exits: Exits, progress: ProgressCallback) -> None:
        self.trees_: list[list[Step]] = [[] for _ in range(self.n_causes_)]
        self.rounds_ = [0] * self.n_causes_
        for cause in range(self.n_causes_ if self.scaling_.terms else 0):
            report = nth_part(progress, cause, self.n_causes_)
            rounds = self.n_estimators
            if self.early_stopping:
                rounds = self._choose_rounds(design, exits, cause, part_of(report, 0.0, 0.5))
                report = part_of(report, 0.5, 1.0)
            for step in islice(self._boost(design, RiskSets(exits, cause)), rounds):
                report(Progress(self.rounds_[cause] / rounds, f"Boosting for {CAUSES[cause]}"))
                self.rounds_[cause] += 1
                if self.learner == "tree":
                    self.trees_[cause].append(step)
                else:
                    self.slopes_[step.terms, cause] += step.values

    def _choose_rounds(
        self, design: np.ndarray, exits: Exits, cause: int, progress: ProgressCallback
    ) -> int:
        happened = exits.status == cause + 1
        if happened.sum() < MIN_EVENTS:
            return min(self.n_estimators, ROUNDS_WITH_FEW_EVENTS)
        shuffled = np.random.default_rng(self.random_state).permutation(len(design))
        held = np.zeros(len(design), dtype=bool)
        held[shuffled[np.argsort(happened[shuffled], kind="stable")][::HELD_OUT]] = True
        columns, sets = np.ascontiguousarray(design[held].T), RiskSets(exits[held], cause)
        log_risk = np.zeros(held.sum())
        best, least = 0, sets.loss(log_risk)
        steps = self._boost(np.asfortranarray(design[~held]), RiskSets(exits[~held], cause))
        for rounds, step in enumerate(islice(steps, self.n_estimators), 1):
            message = f"Choosing the rounds for {CAUSES[cause]}"
            progress(Progress((rounds - 1) / self.n_estimators, message))
            log_risk += step.predict(columns.__getitem__, len(log_risk))
            if (loss := sets.loss(log_risk)) < least:
                best, least = rounds, loss
            if rounds - best >= PATIENCE:
                break
        return best

    def _boost(self, design: np.ndarray, sets: RiskSets) -> Iterator[Step]:
        """Steps, for as long as they lower the loss."""
        learner = (
            Trees(design, sets.weight, self.max_depth, self.min_samples_leaf)
            if self.learner == "tree"
            else Componentwise(design, sets.weight)
        )
        log_risk = np.zeros(len(design))
        loss = sets.loss(log_risk)
        while True:
            step, fitted = learner.fit(sets.residuals(log_risk))
            score, information = sets.derivatives(fitted[:, None], log_risk)
            if np.ptp(fitted) < 1e-12 or information.item() <= 0:
                return
            size = self.learning_rate * score.item() / information.item()
            for _ in range(30):
                if (reached := sets.loss(log_risk + size * fitted)) < loss:
                    break
                size /= 2
            else:
                return
            log_risk, loss = log_risk + size * fitted, reached
            yield replace(step, values=size * step.values)

    def _log_risks(self, matrix: np.ndarray) -> np.ndarray:
        log_risk = super()._log_risks(matrix)
        for rows in row_blocks(len(matrix), 32_768):
            block = matrix[rows]
            column = cache(partial(self.scaling_.column, block))
            for cause, trees in enumerate(self.trees_):
                for tree in trees:
                    log_risk[rows, cause] += tree.predict(column, len(block))
        return log_risk

    def _state(self) -> dict[str, Any]:
        fields = ("terms", "thresholds", "values")
        trees = [
            {field: np.array([getattr(tree, field) for tree in trees]) for field in fields}
            for trees in self.trees_
        ]
        return super()._state() | {"rounds": self.rounds_, "trees": trees}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.rounds_ = [int(rounds) for rounds in state["rounds"]]
        self.trees_ = [self._saved_trees(**arrays) for arrays in state["trees"]]
        if not len(self.trees_) == len(self.rounds_) == self.n_causes_:
            raise ValueError("the trees do not match the causes")

    def _saved_trees(self, terms: Any, thresholds: Any, values: Any) -> list[Step]:
        if not len(terms):
            return []
        trees, splits = np.shape(terms)
        if not splits or splits & (splits + 1):
            raise ValueError("a tree is not full")
        arrays = (
            saved_array(terms, (trees, splits), NO_SPLIT, len(self.scaling_.terms) - 1).astype(
                np.int64
            ),
            saved_array(thresholds, (trees, splits)),
            saved_array(values, (trees, splits + 1)),
        )
        return [Step(*tree) for tree in zip(*arrays, strict=True)]
