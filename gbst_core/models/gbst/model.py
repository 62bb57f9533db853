"""Gradient boosting survival trees: the model, in its regularised and its published form."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.economy.settings import EconomySettings
from gbst_core.models.gbst import arrears
from gbst_core.models.gbst.cause import BoostingPlan, CauseModel, boost, make_target
from gbst_core.models.gbst.economy import EconomyFit
from gbst_core.models.gbst.encoding import TreeInputs, order_categories
from gbst_core.models.gbst.sampling import are_repeats, noise_scale
from gbst_core.models.gbst.shapley import explain_trees
from gbst_core.models.hazards import unobserved_notes
from gbst_core.models.params import constraint_notes
from gbst_core.models.schema import FeatureSchema
from gbst_core.models.shapley.contributions import Contributions, EconomyOdds
from gbst_core.outcomes import CAUSES, Outcomes
from gbst_core.portfolio.history.summaries import AGE, ARREARS, DIRECTIONS
from gbst_core.trees.binning import Binned, bin_features, rank_features
from gbst_core.trees.booster import TreeParams
from gbst_core.trees.ensemble import Ensemble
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
_MIN_PENALTY = 1e-9


class GBST(LifetimeModel):
    """Boosted trees whose leaves shift a loan's monthly log-odds of default and of prepayment.

    The methods, and the attributes that every model has, are those of `LifetimeModel`. On a
    history's snapshots it stops early by borrower, keeps PD rising with arrears, and learns only up
    to the horizon.

    Parameters
    ----------
    horizon : int, optional
        Months to predict. None takes 24, or fewer where the loans are younger.
    competing : bool
        Whether to model prepayment too. False treats it as censoring, which overstates PD.
    n_estimators : int
        Boosting rounds for each cause; with early stopping, the most.
    learning_rate : float
        The share of each tree's step that is taken, above 0 and up to 1.
    max_depth : int
        The depth of each tree, from 1 to 10.
    subsample, colsample : float
        The shares of loans and of columns (at least four) that a tree sees.
    early_stopping : bool
        Whether to stop by cross-validation on the training loans, and average the folds.
    n_bands : int, optional
        Runs of months that share a weight in each leaf. None gives each month its own.
    level_penalty : float, optional
        The L2 penalty on a leaf's weight common to all bands. None allows no such weight.
    band_penalty : float
        The L2 penalty on each band's departure from that weight.
    min_child_weight : float
        The least sum of Hessians in a leaf, which is roughly its expected events.
    max_bins : int
        Bins for each column in the "random" and "histogram" searches, from 2 to 255.
    split_search : {"random", "histogram", "exact", "quantile"}
        Which thresholds of a column a node tries: one bin edge, all bin edges, all values, or
        values `quantile_tolerance` apart.
    quantile_tolerance : float
        For the "quantile" search, the step in Hessian-weighted rank.
    learn_past_horizon : bool
        Whether to learn also from events up to three horizons out.
    monotone_constraints : dict, optional
        `{column: 1}` for a PD that never falls as the column rises, and -1 for one that never
        rises. It holds for every month.
    preprocessing : {"native", "paper"}
        "paper" drops columns over 80% blank, one-hot encodes text, and fills and flags blanks.
    top_features : int, optional
        Keep only this many inputs, the most important in a first fit.
    n_jobs : int, optional
        Threads, or None for all cores. Results do not depend on it.
    random_state : int, optional
        The seed. None draws a new one for each fit.
    economy : dict, optional
        From `gbst_core.models.economy.economy_settings`. It adds a term in up to three economic
        drivers to each cause's monthly log-odds, and needs the outcomes of `dated_outcomes`.

    Attributes
    ----------
    feature_importances_ : ndarray of shape (columns,)
        Each column's share of the gain from splits, with the causes weighing equally.
    causes_ : list of CauseModel
        The trees of default, and then of prepayment.

    Examples
    --------
    >>> import pandas as pd
    >>> loans = pd.read_csv("data_samples/simulated_durations.csv")
    >>> X, y = loans[["credit_score", "interest_rate", "purpose"]], loans[["duration", "event"]]
    >>> model = GBST(horizon=12, n_estimators=20).fit(X, y)
    >>> model.predict_cif(X[:5]).shape
    (5, 2, 12)
    >>> bool(model.score(X, y) > 0.6)
    True
    """

    kind = "gbst"
    handles_late_entry = True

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
        economy: dict[str, Any] | None = None,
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
        self.economy = economy

    @classmethod
    def published(cls, horizon: int | None = None, **params: Any) -> Self:
        """Make the paper's form: a free weight for each month in each leaf, 100 trees of depth 6.

        Parameters
        ----------
        horizon : int, optional
            Months to predict.
        **params
            Parameters of `GBST` that are to differ from the paper's.

        Returns
        -------
        GBST
            An untrained model.

        Examples
        --------
        >>> model = GBST.published(12)
        >>> model.n_estimators, model.max_depth, model.n_bands
        (100, 6, None)
        """
        settings: dict[str, Any] = {**_PUBLISHED, **params}
        return cls(horizon, **settings)

    @property
    def feature_importances_(self) -> np.ndarray:
        """Each column's share of the gain from splits, with the causes weighing equally."""
        self._require_fitted()
        by_input = _gain_shares(self.causes_, len(self.inputs_.source))
        return np.bincount(self.inputs_.source, by_input, self.n_features_in_)

    def tree_contributions(
        self,
        matrix: np.ndarray,
        terms: np.ndarray,
        months: np.ndarray,
        scale: str,
        progress: ProgressCallback,
        default_shift: float = 0.0,
        economy: EconomyOdds | None = None,
    ) -> Contributions:
        """Return `contributions` for checked inputs, with the log-odds of default shifted."""
        fitted = (self.causes_, self.inputs_, list(self.schema_.names))
        threads = thread_count(self.n_jobs)
        return explain_trees(
            *fitted, matrix, terms, months, scale, progress, default_shift, threads, economy
        )

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        self.inputs_ = TreeInputs.native(matrix.shape[1])
        if self.preprocessing == "paper":
            self.inputs_ = TreeInputs.paper(matrix, self.schema_.category_counts)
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
        self.notes_ += self.economy_.warnings if self.economy_ else []
        self.notes_ += constraint_notes(self.get_params())
        self.notes_ += unobserved_notes(
            outcomes,
            self.horizon_,
            "The hazards there are assumed to be those of the nearest months.",
        )
        if not self.early_stopping and not are_repeats(weight):
            self.notes_.append(
                "Without early stopping, no held-out loans correct the level of PD for the "
                "sampling weights, and it tends to be too high. Compare its mean with the observed "
                "rate."
            )
        if not self.causes_[0].trees.gain.any():
            self.notes_.append(
                "No feature helped to predict default, so every loan has the same default hazard."
            )

    def _train(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> list[CauseModel]:
        economy = partial(self._start_economy, matrix, outcomes)
        matrix, names = self.inputs_.apply(matrix), self.inputs_.names(self.schema_.names)
        if self.split_search in ("exact", "quantile"):
            binned = rank_features(matrix)
        else:
            binned = bin_features(matrix, weight, self.max_bins, thread_count(self.n_jobs))
        # The published form, which has no bands, stays as it was published.
        if ARREARS in names and self._are_snapshots(outcomes) and self.n_bands:
            binned, days = arrears.bin_by_bucket(binned, matrix, names), names.index(ARREARS)
            causes = self._boost_causes(matrix, binned, outcomes, weight, progress, economy(), days)
            if arrears.pd_rises_with_arrears(causes, pd.DataFrame(matrix, columns=names)):
                return causes
            self.notes_.append(
                "With its own monthly hazards for each bucket of arrears, PD fell as some loans' "
                "arrears rose. It was trained without them, so late loans' PD is rougher."
            )
        return self._boost_causes(matrix, binned, outcomes, weight, progress, economy())

    def _start_economy(self, matrix: np.ndarray, outcomes: Outcomes) -> EconomyFit | None:
        if self.economy is None:
            return None
        settings, regions = (
            EconomySettings.from_dict(self.economy),
            pd.DataFrame(index=range(len(matrix))),
        )
        if (name := settings.region) is not None and name not in self.schema_.names:
            settings = replace(settings, region=None)  # as when a study leaves the column out
        elif name is not None:
            regions[name] = self.schema_.labels(matrix, name)
        return EconomyFit(settings, outcomes, regions, self.schema_.names)

    def _boost_causes(
        self,
        matrix: np.ndarray,
        binned: Binned,
        outcomes: Outcomes,
        weight: np.ndarray,
        progress: ProgressCallback,
        economy: EconomyFit | None,
        days: int | None = None,
    ) -> list[CauseModel]:
        """Boost each cause, from a start for each bucket of the input `days` if that is given."""
        threads, are_snapshots = thread_count(self.n_jobs), self._are_snapshots(outcomes)
        category_counts = self.inputs_.inherit(self.schema_.category_counts)
        streams = np.random.default_rng(self.random_state).spawn(self.n_causes_)
        # What lies past a snapshot's horizon is learned from its loan's later snapshots.
        past_horizon = self.learn_past_horizon and not are_snapshots
        causes, groups = [], outcomes.groups
        for cause, random in enumerate(streams):
            bands = (self.n_bands, past_horizon, 0 if days is None or cause else arrears.OWN_BANDS)
            whole = make_target(outcomes, weight, cause, self.horizon_, *bands)
            scale, params = noise_scale(whole, groups), self._tree_params(cause, are_snapshots)
            target, start = replace(whole, weight=weight / scale), []
            if are_snapshots:
                # One default falls in every band of its snapshots, so the bands' contrast is no
                # noisier for their overlap.
                overlap = max(scale / noise_scale(whole), 1)
                params = replace(params, band_penalty=params.band_penalty / overlap)
            if days is not None:
                tree, offset = arrears.start_by_bucket(matrix, days, whole)
                target = replace(target, offset=offset)
                start = [replace(tree, gain=tree.gain / scale)]
            ordered, category_values = order_categories(
                matrix, binned, category_counts, target, random, groups
            )
            if economy:
                target = economy.learn(cause, ordered, target, params, threads)
            plan = BoostingPlan(CAUSES[cause], self.n_estimators, self.early_stopping, threads)
            report = nth_part(progress, cause, len(streams))
            trees, base_odds = boost(ordered, target, params, plan, random, report, groups)
            base_odds, band = base_odds[: self.horizon_], target.band[: self.horizon_]
            trees = Ensemble.join([*start, trees])
            trees = replace(trees, value=trees.value[:, : band[-1] + 1])
            causes.append(CauseModel(base_odds, band, category_values, trees))
        if economy:
            self.economy_ = economy.economy
        return causes

    def _are_snapshots(self, outcomes: Outcomes) -> bool:
        return bool(outcomes.borrower[0] >= 0 and {AGE, ARREARS} & set(self.schema_.names))

    def _tree_params(self, cause: int, are_snapshots: bool = False) -> TreeParams:
        rising = {name: DIRECTIONS[name] for name in self.schema_.names if name in DIRECTIONS}
        constraints = (rising if are_snapshots else {}) | (self.monotone_constraints or {})
        direction = _constraint_directions(constraints, self.schema_)
        level_penalty = np.inf if self.level_penalty is None else self.level_penalty
        return TreeParams(
            max_depth=int(self.max_depth),
            learning_rate=self.learning_rate,
            level_penalty=max(level_penalty, _MIN_PENALTY),
            band_penalty=max(self.band_penalty, _MIN_PENALTY),
            min_child_weight=self.min_child_weight,
            subsample=self.subsample,
            colsample=self.colsample,
            random_splits=self.split_search == "random",
            quantile_tolerance=self.quantile_tolerance if self.split_search == "quantile" else 0.0,
            # PD rises with every default hazard and falls with every prepayment hazard.
            direction=self.inputs_.inherit(direction) * (-1 if cause else 1),
        )

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        hazards = np.empty((len(matrix), self.n_causes_, self.horizon_))

        def fill(rows: slice) -> None:
            inputs = self.inputs_.apply(matrix[rows])
            for cause, model in enumerate(self.causes_):
                model.fill_hazards(inputs, hazards[rows], cause)

        map_threads(fill, row_blocks(len(matrix), _PREDICTION_ROWS), thread_count(self.n_jobs))
        return hazards

    def _contributions(
        self,
        matrix: np.ndarray,
        background: np.ndarray,
        terms: np.ndarray,
        months: np.ndarray,
        scale: str,
        progress: ProgressCallback,
        economy: EconomyOdds | None = None,
    ) -> Contributions:
        return self.tree_contributions(matrix, terms, months, scale, progress, economy=economy)

    def _state(self) -> dict[str, Any]:
        return {
            "inputs": vars(self.inputs_),
            "causes": [cause.to_state() for cause in self.causes_],
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self.inputs_ = TreeInputs(**state["inputs"])
        n_inputs = self.inputs_.apply(np.zeros((1, self.n_features_in_))).shape[1]
        self.causes_ = [
            CauseModel.from_state(state["causes"][cause], self.horizon_, n_inputs)
            for cause in range(self.n_causes_)
        ]


def _gain_shares(causes: list[CauseModel], n_inputs: int) -> np.ndarray:
    """Return each input's share of the gain from splits, averaged over the causes."""
    gains = [np.bincount(cause.trees.feature, cause.trees.gain, n_inputs) for cause in causes]
    shares = [gain / gain.sum() for gain in gains if gain.any()]
    return np.asarray(np.mean(shares, axis=0)) if shares else np.zeros(n_inputs)


def _constraint_directions(constraints: dict[Any, int] | None, schema: FeatureSchema) -> np.ndarray:
    """Return for each column 1 if PD may only rise with it, -1 if only fall, and else 0."""
    directions = np.zeros(len(schema.names), np.int64)
    for column, direction in (constraints or {}).items():
        name = str(column)
        if name not in schema.names:
            raise InputError(
                f"There is a monotone constraint on '{name}', which is not a feature. "
                "Correct the name or remove the constraint."
            )
        if direction not in (-1, 0, 1):
            raise InputError(
                f"The monotone constraint on '{name}' is {direction!r}. Give 1 (PD never falls as "
                "it rises), -1 (PD never rises) or 0."
            )
        if direction and name in schema.categories:
            raise InputError(
                f"There is a monotone constraint on '{name}', which holds text and so has no "
                "order. Turn it into numbers or remove the constraint."
            )
        directions[schema.names.index(name)] = direction
    return directions
