"""Gradient boosting survival trees.

A fitted GBST for one cause.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gbst_core.models.base import LifetimeModel
from gbst_core.models.gbst.encoding import Inputs, encode_categories, order_categories
from gbst_core.models.gbst.training import Training, boost, make_target
from gbst_core.models.params import check_settings, constraint_directions, constraint_notes
from gbst_core.models.shapley.contributions import Contributions
from gbst_core.models.shapley.permutation import explain_trees
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.trees.binning import bin_features, rank_features
from gbst_core.trees.booster import Growth
from gbst_core.trees.ensemble import Ensemble
from gbst_core.utils.jit import bare_kernel
from gbst_core.utils.progress import Progress, ProgressCallback, nth_part, part_of
from gbst_core.utils.threads import map_threads, row_blocks, thread_count

_PUBLISHED = {
    "n_estimators": 100,
    "learning_rate": 0.1,
    "max_depth": 6,
    "subsample": 1.0,
    "colsample": 1.0,
    "early_stopping": False,
    "n_bands": None,
    "level_penalty": None,
    "band_penalty": 5.0,
    "min_child_weight": 0.0,
    "split_search": "histogram",
    "learn_past_horizon": False,
}
_PREDICTION_ROWS = 2048
# Keeps a band with no loans at risk from dividing 0 by 0.
_LEAST_PENALTY = 1e-9


@dataclass(frozen=True)
class CauseModel:
    """A loan's odds in month j are `base_odds[j] * exp(sum of its leaves[band[j]])`.

    The trees see a text column as `category_values[column][code]`.
    """

    base_odds: np.ndarray
    band: np.ndarray
    category_values: dict[int, np.ndarray]
    trees: Ensemble

    def encode(self, matrix: np.ndarray) -> np.ndarray:
        """(features, loans) as the trees see them."""
        return encode_categories(matrix, self.category_values)

    def fill_chances(self, matrix: np.ndarray, out: np.ndarray, cause: int) -> None:
        """Write each loan's monthly chances into `out[:, cause]`."""
        self.fill_from_scores(self.trees.sum_leaves(self.encode(matrix)), out, cause)

    def fill_from_scores(self, scores: np.ndarray, out: np.ndarray, cause: int) -> None:
        """The same, from each loan's sum of leaves (loans, bands)."""
        odds_ratio = np.exp(np.clip(scores, -300.0, 300.0))
        _fill_chances(odds_ratio, self.base_odds, self.band, out, cause)

    def to_state(self) -> dict[str, Any]:
        return {
            "base_odds": self.base_odds,
            "band": self.band,
            "category_values": list(self.category_values.items()),
            "trees": self.trees.arrays(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], horizon: int, n_features: int) -> "CauseModel":
        base_odds, band = state["base_odds"].astype(float), state["band"].astype(np.int64)
        if not (
            base_odds.shape == band.shape == (horizon,)
            and (np.isfinite(base_odds) & (base_odds >= 0) & (band >= 0)).all()
        ):
            raise ValueError("the baseline does not fit the horizon")
        trees = Ensemble(**state["trees"])
        trees.check(n_features, int(band.max()) + 1)
        return cls(base_odds, band, dict(state["category_values"]), trees)


class GBST(LifetimeModel):
    """Boosted trees whose leaves shift a loan's monthly log-odds of default and of prepayment.

    Parameters
    ----------
    horizon : months to predict. None takes 24, or fewer where the loans are younger.
    competing : model prepayment too. False treats it as censoring, which overstates PD.
    n_estimators : boosting rounds per cause; with early stopping, the most.
    learning_rate, max_depth : of each tree.
    subsample, colsample : the shares of loans and of columns (at least four) that a tree sees.
    early_stopping : stop by cross-validation on the training loans, and average the folds.
    n_bands : runs of months that share a weight in each leaf. None gives each month its own.
    level_penalty : L2 penalty on a leaf's weight common to all bands. None allows no such weight.
    band_penalty : L2 penalty on each band's departure from it.
    min_child_weight : the least sum of Hessians in a leaf, roughly its expected events.
    max_bins : per column, for the "random" and "histogram" searches.
    split_search : which thresholds of a column a node tries. "random": one bin edge;
        "histogram": all bin edges; "exact": all values; "quantile": values
        `quantile_tolerance` apart in Hessian-weighted rank.
    learn_past_horizon : also learn from events up to three horizons out.
    monotone_constraints : {column: 1} for a PD that never falls as the column rises, -1 for one
        that never rises. It holds for every month.
    preprocessing : "native", or "paper" to drop columns over 80% blank, one-hot encode text, and
        fill and flag blanks.
    top_features : keep only this many inputs, the most important in a first fit.
    n_jobs : threads; None for all cores. Results do not depend on it.
    random_state : the seed. None draws a new one for each fit.
    """

    kind = "gbst"

    def __init__(
        self,
        horizon: int | None = None,
        *,
        competing: bool = True,
        n_estimators: int = 1000,
        learning_rate: float = 0.05,
        max_depth: int = 5,
        subsample: float = 0.7,
        colsample: float = 0.5,
        early_stopping: bool = True,
        n_bands: int | None = 4,
        level_penalty: float | None = 5.0,
        band_penalty: float = 100.0,
        min_child_weight: float = 1.0,
        max_bins: int = 64,
        split_search: str = "random",
        quantile_tolerance: float = 0.05,
        learn_past_horizon: bool = True,
        monotone_constraints: dict[str, int] | None = None,
        preprocessing: str = "native",
        top_features: int | None = None,
        n_jobs: int | None = None,
        random_state: int | None = 0,
    ) -> None:
        self.horizon = horizon
        self.competing = competing
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.subsample = subsample
        self.colsample = colsample
        self.early_stopping = early_stopping
        self.n_bands = n_bands
        self.level_penalty = level_penalty
        self.band_penalty = band_penalty
        self.min_child_weight = min_child_weight
        self.max_bins = max_bins
        self.split_search = split_search
        self.quantile_tolerance = quantile_tolerance
        self.learn_past_horizon = learn_past_horizon
        self.monotone_constraints = monotone_constraints
        self.preprocessing = preprocessing
        self.top_features = top_features
        self.n_jobs = n_jobs
        self.random_state = random_state

    @classmethod
    def published(cls, horizon: int | None = None, **params: Any) -> Self:
        """The paper's form: a free weight for each month in each leaf, 100 trees of depth 6."""
        settings: dict[str, Any] = {**_PUBLISHED, **params}
        return cls(horizon, **settings)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each column's share of the gain from splits, with the causes weighing equally."""
        self._require_fitted()
        by_input = _gain_shares(self.causes_, len(self.inputs_.source))
        return np.bincount(self.inputs_.source, by_input, self.n_features_in_)

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        check_settings(self.get_params())
        self.inputs_ = Inputs.native(matrix.shape[1])
        if self.preprocessing == "paper":
            self.inputs_ = Inputs.paper(matrix, self.schema_.category_counts)
        if self.top_features is not None and self.top_features < len(self.inputs_.source):
            first_fit = self._train(
                matrix,
                outcomes,
                weight,
                lambda step: progress(Progress(step.fraction / 2, "Ranking the features")),
            )
            ranking = np.argsort(-_gain_shares(first_fit, len(self.inputs_.source)), kind="stable")
            self.inputs_ = self.inputs_.keep(np.sort(ranking[: self.top_features]))
            progress = part_of(progress, 0.5, 1.0)
        self.causes_ = self._train(matrix, outcomes, weight, progress)
        self.notes_ += constraint_notes(self.get_params())
        if not self.causes_[0].trees.gain.any():
            self.notes_.append(
                "No feature helped to predict default, so every loan has the same default hazard."
            )

    def _train(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> list[CauseModel]:
        threads, matrix = thread_count(self.n_jobs), self.inputs_.apply(matrix)
        if self.split_search in ("exact", "quantile"):
            binned = rank_features(matrix)
        else:
            binned = bin_features(matrix, weight, self.max_bins, threads)
        category_counts = self.inputs_.inherit(self.schema_.category_counts)
        streams = np.random.default_rng(self.random_state).spawn(self.n_causes_)
        causes = []
        for cause, random in enumerate(streams):
            target = make_target(
                outcomes, weight, cause, self.horizon_, self.n_bands, self.learn_past_horizon
            )
            ordered, category_values = order_categories(
                matrix, binned, category_counts, target, random
            )
            trees = boost(
                ordered,
                target,
                self._growth(cause),
                Training(CAUSES[cause], self.n_estimators, self.early_stopping, threads),
                random,
                nth_part(progress, cause, len(streams)),
            )
            base_odds, band = target.base_odds[: self.horizon_], target.band[: self.horizon_]
            trees = replace(trees, value=trees.value[:, : band[-1] + 1])
            causes.append(CauseModel(base_odds, band, category_values, trees))
        return causes

    def _growth(self, cause: int) -> Growth:
        direction = constraint_directions(self.monotone_constraints, self.schema_)
        level_penalty = np.inf if self.level_penalty is None else self.level_penalty
        return Growth(
            max_depth=int(self.max_depth),
            learning_rate=self.learning_rate,
            level_penalty=max(level_penalty, _LEAST_PENALTY),
            band_penalty=max(self.band_penalty, _LEAST_PENALTY),
            min_child_weight=self.min_child_weight,
            subsample=self.subsample,
            colsample=self.colsample,
            random_splits=self.split_search == "random",
            quantile_tolerance=self.quantile_tolerance if self.split_search == "quantile" else 0.0,
            # PD rises with every default hazard and falls with every prepayment hazard.
            direction=self.inputs_.inherit(direction) * (-1 if cause else 1),
        )

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        chances = np.empty((len(matrix), self.n_causes_, self.horizon_))

        def fill(rows: slice) -> None:
            inputs = self.inputs_.apply(matrix[rows])
            for cause, model in enumerate(self.causes_):
                model.fill_chances(inputs, chances[rows], cause)

        map_threads(fill, row_blocks(len(matrix), _PREDICTION_ROWS), thread_count(self.n_jobs))
        return chances

    def _contributions(
        self,
        matrix: np.ndarray,
        background: np.ndarray,
        terms: np.ndarray,
        months: np.ndarray,
        scale: str,
        progress: ProgressCallback,
    ) -> Contributions:
        return explain_trees(self, matrix, terms, months, scale, progress)

    def _state(self) -> dict[str, Any]:
        return {"inputs": vars(self.inputs_), "causes": [each.to_state() for each in self.causes_]}

    def _restore(self, state: dict[str, Any]) -> None:
        self.inputs_ = Inputs(**state["inputs"])
        n_inputs = self.inputs_.apply(np.zeros((1, self.n_features_in_))).shape[1]
        self.causes_ = [
            CauseModel.from_state(state["causes"][cause], self.horizon_, n_inputs)
            for cause in range(self.n_causes_)
        ]


def _gain_shares(causes: list[CauseModel], n_inputs: int) -> np.ndarray:
    gains = [np.bincount(each.trees.feature, each.trees.gain, n_inputs) for each in causes]
    shares = [gain / gain.sum() for gain in gains if gain.any()]
    return np.asarray(np.mean(shares, axis=0)) if shares else np.zeros(n_inputs)


@bare_kernel
def _fill_chances(
    odds_ratio: np.ndarray, base_odds: np.ndarray, band: np.ndarray, out: np.ndarray, cause: int
) -> None:
    for loan in range(len(out)):
        for month in range(len(band)):
            odds = base_odds[month] * odds_ratio[loan, band[month]]
            out[loan, cause, month] = odds / (1.0 + odds)
