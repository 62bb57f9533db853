"""Run the grid: train each configuration, and pair it with the one that drops nothing."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.grid.design import (
    BALANCERS,
    LEARNERS,
    SPLITS,
    Cell,
    GridPlan,
    GridSplit,
    GridTarget,
    make_grid_split,
    make_target,
)
from gbst_core.analysis.fairness.grid.results import (
    CellResult,
    Grid,
    classifier_measures,
    roc_points,
)
from gbst_core.comparison.split import stratified_folds
from gbst_core.errors import InputError
from gbst_core.metrics.discrimination import auc_interval
from gbst_core.metrics.estimate import Estimate, paired_difference
from gbst_core.models.linear.design import NUMBER, Term, design_matrix, learn_terms
from gbst_core.models.schema import FeatureSchema
from gbst_core.portfolio import Portfolio
from gbst_core.tasks import Task, run_tasks
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress

BAGS, FOLDS, SMOTE_NEIGHBOURS = 10, 3, 5
MAX_TRAINING_LOANS = {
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


def preview_grid(book: Portfolio, plan: GridPlan) -> Grid:
    """Say what a grid would run and on which loans, without training anything.

    Parameters
    ----------
    book : Portfolio
        The loans.
    plan : GridPlan
        What to run.

    Returns
    -------
    Grid
        With counts and notes, and no results.

    Raises
    ------
    InputError
        If none of it could run.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> undated = read_portfolio("data_samples/simulated_durations.csv")
    >>> preview_grid(undated, GridPlan(12)).plan.splits
    ('random',)
    """
    return _prepare(book, plan)[0]


def run_grid(
    book: Portfolio,
    plan: GridPlan,
    progress: ProgressCallback = ignore_progress,
    on_result: Callable[[CellResult], None] | None = None,
    earlier: Iterable[CellResult] = (),
) -> Grid:
    """Train and measure every configuration of a plan.

    Parameters
    ----------
    book : Portfolio
        The loans.
    plan : GridPlan
        What to run.
    progress : callable, optional
        Called with each `Progress`.
    on_result : callable, optional
        Called with each new `CellResult`.
    earlier : iterable of CellResult
        Results of an interrupted call, which are kept.

    Returns
    -------
    Grid
        A configuration that fails has its error as its result, and the others still run.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> grid = run_grid(book, GridPlan(12, learners=("logistic",), balancers=("smote",)))
    >>> grid.table()[["split", "learner", "step"]].to_numpy().tolist()
    [['Random', 'Logistic regression', 'Nothing dropped']]
    """
    grid, target, splits = _prepare(book, plan)
    cells, results = grid.plan.cells(), {result.cell: result for result in earlier}
    # After a resume the full model is fitted again, to the same scores, for the paired changes.
    lacking = {cell for cell in cells if cell not in results}
    wanted = lacking | {cell._replace(step=0) for cell in lacking}
    to_run = [cell for cell in cells if cell in wanted]

    def task(cell: Cell) -> Task:
        index = cells.index(cell)
        label = f"{LEARNERS[cell.learner]}, {BALANCERS[cell.balancer]}, {SPLITS[cell.split]}"
        position = Progress(index / len(cells), f"{index + 1} of {len(cells)}: {label}")
        return Task((cell,), lambda _: progress(position))

    trained = run_tasks(_run_cell, (book.features, target, splits, plan), map(task, to_run))
    full_auc: dict[Cell, Estimate | None] = {}
    for cell, (result, auc) in zip(to_run, trained, strict=True):
        if cell == (first := cell._replace(step=0)):
            full_auc = {first: auc}
        if cell in results:
            continue
        if cell != first and auc and (base := full_auc[first]):
            result = replace(result, auc_change=asdict(paired_difference(auc, base)))
        results[cell] = result
        if on_result:
            on_result(result)
    return replace(grid, results=[results[cell] for cell in cells])


def _prepare(book: Portfolio, plan: GridPlan) -> tuple[Grid, GridTarget, dict[str, GridSplit]]:
    """Return the grid without results, its target, and the splits that the loans allow."""
    dropped = {name for step in plan.steps for name in step.dropped}
    if absent := sorted(dropped - set(book.features.columns)):
        raise InputError(f"A step drops '{absent[0]}', which is no feature. Make the steps again.")
    target, splits, notes = make_target(book, plan.horizon), {}, []
    for kind in dict.fromkeys(plan.splits):
        try:
            splits[kind] = make_grid_split(target, kind, plan.windows, plan.seed)
            notes += splits[kind].notes
        except InputError as error:
            name = SPLITS[kind].lower().replace(" ", "-")
            notes.append(f"The {name} split is left out. {error}")
    if not splits:
        raise InputError(" ".join(notes))
    grid = Grid(
        replace(plan, splits=tuple(splits)),
        target.counts,
        target.notes + notes,
        row_name=book.row_name,
    )
    return grid, target, splits


def _run_cell(
    features: pd.DataFrame,
    target: GridTarget,
    splits: dict[str, GridSplit],
    plan: GridPlan,
    cell: Cell,
    progress: ProgressCallback,
) -> tuple[CellResult, Estimate | None]:
    """Return one configuration's result, and its AUC with each loan's influence for pairing."""
    # A limit on threads reaches only the libraries that are loaded when it is set.
    import sklearn.ensemble  # noqa: F401
    from threadpoolctl import threadpool_limits

    progress(Progress(0.0, "Training"))
    try:
        with threadpool_limits(1):
            return _train_and_measure(features, target, splits[cell.split], plan, cell)
    except InputError as error:
        return CellResult(*cell, error=str(error)), None
    except Exception as error:
        return CellResult(*cell, error=f"{type(error).__name__}: {error}"), None


def _train_and_measure(
    features: pd.DataFrame, target: GridTarget, split: GridSplit, plan: GridPlan, cell: Cell
) -> tuple[CellResult, Estimate]:
    features = features.drop(columns=list(plan.steps[cell.step].dropped))
    limit, sample, scores, settings = MAX_TRAINING_LOANS[cell.learner], None, [], []
    for train, test in split.windows:
        weights = target.weights(train)
        known = np.flatnonzero(weights)
        if len(known) > limit:
            known = known[_sample_by_class(target.defaulted[train[known]], limit, plan.seed)]
            sample = limit
        rows = train[known]
        loans = features.iloc[rows], target.defaulted[rows], weights[known]
        fitted = fit_classifier(
            *loans, cell.learner, cell.balancer, plan.tune, plan.seed, target.outcomes[rows].groups
        )
        scores.append(fitted.score(features.iloc[test]))
        settings.append(fitted.settings)
    score = np.concatenate(scores)
    held_out = target.defaulted[split.test], score, target.weights(split.test)
    auc = auc_interval(target.outcomes[split.test], score, target.horizon)
    result = CellResult(
        *cell,
        measures=classifier_measures(*held_out),
        auc_interval=[auc.low, auc.high],
        roc=roc_points(*held_out),
        settings=settings,
        sample=sample,
    )
    return result, auc


def _sample_by_class(defaulted: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Sample within each class. The rarer one keeps its share, and a tenth where it can."""
    random = np.random.default_rng(seed)
    rarer, commoner = sorted((np.flatnonzero(defaulted), np.flatnonzero(~defaulted)), key=len)
    quota = max(size // 10, size * len(rarer) // len(defaulted))
    kept = random.permutation(rarer)[:quota]
    return np.sort(np.r_[kept, random.permutation(commoner)[: size - len(kept)]])


@dataclass(frozen=True, eq=False)
class Encoder:
    """Fills blanks, turns text into 0/1 columns, and clips and standardises numbers."""

    schema: FeatureSchema
    terms: list[Term]
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(cls, features: pd.DataFrame) -> Encoder:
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
        """Return the probability of default if defaults were as common as good loans: not a PD."""
        return np.asarray(self.model.predict_proba(self.encoder(features))[:, 1])


def fit_classifier(
    features: pd.DataFrame,
    defaulted: np.ndarray,
    weights: np.ndarray,
    learner: str,
    balancer: str,
    tune: bool,
    seed: int,
    groups: np.ndarray | None = None,
) -> Classifier:
    """Fit one classifier of the grid. It is handed the training loans and sees no others.

    With `tune`, each candidate is encoded, balanced and fitted anew inside every fold. The folds
    keep each of the `groups` whole.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics import roc_auc_score
    from sklearn.model_selection import PredefinedSplit, StratifiedKFold

    def fit(rows: np.ndarray, settings: dict[str, Any]) -> Classifier:
        rows = rows[draw_by_weight(defaulted[rows], weights[rows], seed)]
        loans, labels = features.iloc[rows], defaulted[rows].astype(int)
        encoder, rarer = Encoder.learn(loans), int(np.bincount(labels, minlength=2).min())
        if rarer < 2:
            raise InputError("The training loans have too few defaults or good loans to balance.")
        model = _balanced_model(learner, balancer, settings, rarer, seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the ranking has long settled
            return Classifier(encoder, model.fit(encoder(loans), labels), settings)

    def cross_validated_auc(settings: dict[str, Any]) -> float:
        folds = StratifiedKFold(FOLDS, shuffle=True, random_state=seed)
        if groups is not None:
            folds = PredefinedSplit(stratified_folds(defaulted, weights, FOLDS, seed, groups))
        return sum(
            roc_auc_score(
                defaulted[left_out],
                fit(kept, settings).score(features.iloc[left_out]),
                sample_weight=weights[left_out],
            )
            for kept, left_out in folds.split(features, defaulted)
        )

    best = max(CANDIDATES[learner], key=cross_validated_auc) if tune else CANDIDATES[learner][0]
    return fit(np.arange(len(features)), best)


def draw_by_weight(defaulted: np.ndarray, weights: np.ndarray, seed: int) -> np.ndarray:
    """Draw rows systematically within each class: all of them once if the weights are equal.

    SMOTE and k-nearest neighbours take no weights, so this is how weights reach training.
    """
    start, drawn = np.random.default_rng(seed).uniform(0.01, 0.99), []
    for rows in (np.flatnonzero(defaulted), np.flatnonzero(~defaulted)):
        if len(rows):
            cumulative = np.cumsum(weights[rows] / weights[rows].mean())
            drawn.append(rows[np.searchsorted(cumulative, start + np.arange(len(rows)))])
    return np.sort(np.concatenate(drawn))


def _balanced_model(
    learner: str, balancer: str, settings: dict[str, Any], rarer: int, seed: int
) -> Any:
    """Wrap a learner in its way of balancing. `rarer` counts the loans of the rarer class."""
    from imblearn.ensemble import BalancedBaggingClassifier
    from imblearn.over_sampling import SMOTE
    from imblearn.pipeline import make_pipeline

    model = _make_learner(learner, settings, balancer == "bagging", rarer, seed)
    if balancer == "smote":
        neighbours = min(SMOTE_NEIGHBOURS, rarer - 1)
        return make_pipeline(SMOTE(k_neighbors=neighbours, random_state=seed), model)
    # A bootstrap of a handful of defaults may hold none, and then that bag cannot be balanced.
    return BalancedBaggingClassifier(model, BAGS, bootstrap=rarer >= 20, random_state=seed)


def _make_learner(name: str, settings: dict[str, Any], bagged: bool, rarer: int, seed: int) -> Any:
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
