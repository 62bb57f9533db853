"""Trees boosted on Cox's partial likelihood, by scikit-survival (GPL-3.0)."""

from typing import Any

import numpy as np

from gbst_core.models.ensembles.boosted_trees import MAX_MAGNITUDE, BoostedTrees
from gbst_core.models.holdout import EarlyStopping
from gbst_core.models.linear.proportional import CoxRiskSet
from gbst_core.trees.ensemble import Ensemble
from gbst_core.trees.layout import NO_SPLIT
from gbst_core.utils.progress import Progress, ProgressCallback

PATIENCE = 30
# A larger step overshoots in a leaf where nearly every loan has the event.
MAX_RATE = 2.0


class BoostedCox(BoostedTrees):
    """Regression trees boosted on Cox's partial likelihood, one ensemble for each cause.

    The library's leaves hold mean residuals, which are small where events are rare. It is
    therefore given `learning_rate` over the share of loans with the event.
    """

    kind = "gbsa"
    handles_late_entry = True  # the gradient is that of our own risk sets

    def __init__(
        self,
        horizon: int | None = None,
        *,
        n_estimators: int = 500,
        learning_rate: float = 0.05,
        max_depth: int = 3,
        subsample: float = 0.5,
        colsample: float = 0.3,
        early_stopping: bool = True,
        max_loans: int = 30_000,
        competing: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.subsample = subsample
        self.colsample = colsample
        self.early_stopping = early_stopping
        self.max_loans = max_loans
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _encode(self, matrix: np.ndarray, cause: int) -> np.ndarray:
        # The library refuses blanks. Below every value, one split can part them from the rest.
        return np.nan_to_num(super()._encode(matrix, cause), nan=-2 * MAX_MAGNITUDE)

    def _boost(
        self,
        encoded: np.ndarray,
        risk: CoxRiskSet,
        held: np.ndarray,
        rounds: int,
        cause: str,
        progress: ProgressCallback,
    ) -> Ensemble:
        from sksurv.util import Surv

        training, validation, unseen = risk[~held], risk[held], encoded[held]
        rate = min(self.learning_rate / training.event_share, MAX_RATE)
        stopping, score = EarlyStopping(PATIENCE), np.zeros(len(unseen))

        def monitor(index: int, booster: Any, _: Any) -> bool:
            if index % 10 == 0:
                progress(Progress(index / rounds, f"Boosting {cause}: {index + 1} trees"))
            if not len(unseen):
                return False
            score[:] += rate * booster.estimators_[index, 0].tree_.predict(unseen).ravel()
            return stopping.is_over(index + 1, validation.loss(score))

        booster = _booster_class()(
            n_estimators=rounds,
            learning_rate=rate,
            max_depth=self.max_depth,
            min_samples_leaf=int(np.clip(len(training.months) // 50, 3, 100)),
            subsample=float(self.subsample),
            max_features=min(max(round(self.colsample * encoded.shape[1]), 4), encoded.shape[1]),
            random_state=self.random_state,
        )
        booster.risk = training
        target = Surv.from_arrays(training.happened, training.months)
        booster.fit(encoded[~held], target, sample_weight=training.weight, monitor=monitor)
        kept = booster.estimators_[: stopping.rounds or None, 0]
        return Ensemble.join([_as_ensemble(estimator.tree_) for estimator in kept]).scaled(rate)


def _booster_class() -> Any:
    """Return the library's booster with its loss in linear time, and weights in the risk sets.

    Its own takes time in the square of the loans, which would confine it to a small sample.
    """
    from sksurv.ensemble import GradientBoostingSurvivalAnalysis
    from sksurv.ensemble.survival_loss import CoxPH

    class MonthlyLoss(CoxPH):
        risk: CoxRiskSet

        def __call__(self, y_true: Any, raw_prediction: Any, sample_weight: Any = None) -> float:
            return CoxRiskSet(y_true["time"].astype(int), y_true["event"], sample_weight).loss(
                raw_prediction.ravel()
            )

        def gradient(self, y_true: Any, raw_prediction: Any, **_: Any) -> np.ndarray:
            return np.asarray(self.risk.happened - self.risk.expected(raw_prediction.ravel()))

    class MonthlyBooster(GradientBoostingSurvivalAnalysis):
        def _get_loss(self, sample_weight: Any) -> Any:
            loss = MonthlyLoss()
            loss.risk = self.risk
            return loss

        def _set_baseline_model(self, *_: Any) -> None:
            """The baseline is estimated afterwards, on all loans."""

    return MonthlyBooster


def _as_ensemble(tree: Any) -> Ensemble:
    """Convert a scikit-learn tree, renumbered so that siblings are neighbours."""
    order, left, children = [0], [], (tree.children_left, tree.children_right)
    for node in order:
        left.append(len(order) if children[0][node] >= 0 else NO_SPLIT)
        if children[0][node] >= 0:
            order.extend(side[node] for side in children)
    splits = np.array(left) != NO_SPLIT
    return Ensemble(
        sizes=np.array([len(order)]),
        left=np.array(left),
        feature=tree.feature[order] * splits,
        threshold=tree.threshold[order] * splits,
        missing_left=splits,
        cover=tree.n_node_samples[order].astype(float),
        gain=np.zeros(len(order)),
        value=tree.value[order, 0] * ~splits[:, None],
    )
