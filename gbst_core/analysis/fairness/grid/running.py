"""Run the grid: each configuration on its split, paired with the one that drops nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.analysis.fairness.grid.learners import MOST_TRAINING_LOANS, fit_classifier
from gbst_core.analysis.fairness.grid.measures import measures, roc_points
from gbst_core.analysis.fairness.grid.plan import BALANCERS, LEARNERS, SPLITS, Cell, GridPlan
from gbst_core.analysis.fairness.grid.results import CellResult, Grid
from gbst_core.analysis.fairness.grid.splits import GridSplit, make_grid_split
from gbst_core.analysis.fairness.grid.target import Target, make_target
from gbst_core.errors import InputError
from gbst_core.metrics.estimate import Estimate, paired_difference
from gbst_core.metrics.separation import auc_interval
from gbst_core.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.tasks import Task, run_tasks

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio


def preview_grid(book: Portfolio, plan: GridPlan) -> Grid:
    """The grid before any result, or `InputError` if none of it could run. It is quick."""
    return _prepare(book, plan)[0]


def run_grid(
    book: Portfolio,
    plan: GridPlan,
    progress: ProgressCallback = ignore_progress,
    on_result: Callable[[CellResult], None] | None = None,
    earlier: Iterable[CellResult] = (),
) -> Grid:
    """Run each configuration that is not among `earlier`. One's failure is its result."""
    grid, target, splits = _prepare(book, plan)
    cells, done = grid.plan.cells(), {result.cell: result for result in earlier}
    # After a resume the full model is fitted again, to the same scores, for the paired changes.
    lacking = {cell for cell in cells if cell not in done}
    wanted = lacking | {cell._replace(step=0) for cell in lacking}
    to_run = [cell for cell in cells if cell in wanted]

    def task(cell: Cell) -> Task:
        at = cells.index(cell)
        label = f"{LEARNERS[cell.learner]}, {BALANCERS[cell.balancer]}, {SPLITS[cell.split]}"
        place = Progress(at / len(cells), f"{at + 1} of {len(cells)}: {label}")
        return Task((cell,), lambda _: progress(place))

    found = run_tasks(_run_in_split, (book.features, target, splits, plan), map(task, to_run))
    full: dict[Cell, Estimate | None] = {}
    for cell, (result, auc) in zip(to_run, found, strict=True):
        if cell == (first := cell._replace(step=0)):
            full = {first: auc}
        if cell in done:
            continue
        if cell != first and auc and (base := full[first]):
            result = replace(result, auc_change=asdict(paired_difference(auc, base)))
        done[cell] = result
        if on_result:
            on_result(result)
    return replace(grid, results=[done[cell] for cell in cells])


def _run_in_split(
    features: pd.DataFrame,
    target: Target,
    splits: dict[str, GridSplit],
    plan: GridPlan,
    cell: Cell,
    progress: ProgressCallback,
) -> tuple[CellResult, Estimate | None]:
    progress(Progress(0.0, "Training"))
    return run_cell(features, target, splits[cell.split], plan, cell)


def run_cell(
    features: pd.DataFrame, target: Target, split: GridSplit, plan: GridPlan, cell: Cell
) -> tuple[CellResult, Estimate | None]:
    """One configuration, and its AUC with each loan's influence, for paired comparisons."""
    from threadpoolctl import threadpool_limits

    _load_thread_pools()
    try:
        with threadpool_limits(1):
            return _score(features, target, split, plan, cell)
    except InputError as error:
        return CellResult(*cell, error=str(error)), None
    except Exception as error:
        return CellResult(*cell, error=f"{type(error).__name__}: {error}"), None


def _load_thread_pools() -> None:
    """A limit reaches only the libraries that are loaded when it is set."""
    import sklearn.ensemble  # noqa: F401


def _score(
    features: pd.DataFrame, target: Target, split: GridSplit, plan: GridPlan, cell: Cell
) -> tuple[CellResult, Estimate]:
    features = features.drop(columns=list(plan.steps[cell.step].dropped))
    most, sample, scores, settings = MOST_TRAINING_LOANS[cell.learner], None, [], []
    for train, test in split.windows:
        weights = target.weights(train)
        known = np.flatnonzero(weights)
        if len(known) > most:
            known, sample = known[_sample(target.defaulted[train[known]], most, plan.seed)], most
        rows = train[known]
        loans = features.iloc[rows], target.defaulted[rows], weights[known]
        fitted = fit_classifier(*loans, cell.learner, cell.balancer, plan.tune, plan.seed)
        scores.append(fitted.score(features.iloc[test]))
        settings.append(fitted.settings)
    score = np.concatenate(scores)
    held_out = target.defaulted[split.test], score, target.weights(split.test)
    auc = auc_interval(target.outcomes[split.test], score, target.horizon)
    result = CellResult(
        *cell,
        measures=measures(*held_out),
        auc_interval=[auc.low, auc.high],
        roc=roc_points(*held_out),
        settings=settings,
        sample=sample,
    )
    return result, auc


def _sample(defaulted: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Random within each class. The rarer one keeps its share, and a tenth where it can."""
    random = np.random.default_rng(seed)
    rarer, commoner = sorted((np.flatnonzero(defaulted), np.flatnonzero(~defaulted)), key=len)
    quota = max(size // 10, size * len(rarer) // len(defaulted))
    spared = random.permutation(rarer)[:quota]
    return np.sort(np.r_[spared, random.permutation(commoner)[: size - len(spared)]])


def _prepare(book: Portfolio, plan: GridPlan) -> tuple[Grid, Target, dict[str, GridSplit]]:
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
    grid = Grid(replace(plan, splits=tuple(splits)), target.counts, target.notes + notes)
    return grid, target, splits
