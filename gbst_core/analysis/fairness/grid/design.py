"""The design of the grid of classifiers: its configurations, its target and its two splits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gbst_core.analysis.fairness.ablation.steps import AblationStep
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import (
    ENOUGH_DATED,
    ENOUGH_DEFAULTS,
    format_period,
    origination_months,
    usable_outcomes,
)
from gbst_core.errors import InputError
from gbst_core.metrics.censoring import Censoring
from gbst_core.outcomes import Outcomes, as_outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.utils import records
from gbst_core.utils.formatting import format_count
from gbst_core.utils.records import from_record, to_record

LEARNERS = {
    "logistic": "Logistic regression",
    "knn": "k-nearest neighbours",
    "tree": "Decision tree",
    "forest": "Random forest",
    "boosting": "Gradient boosting",
}
BALANCERS = {"bagging": "Balanced bagging", "smote": "SMOTE"}
SPLITS = {"random": "Random", "time": "Time window"}
MAX_WINDOWS = 12

TEST_SHARE = 1 / 3
MAX_TEST_LOANS = 20_000
MIN_OF_A_CLASS = 6  # two for each tuning fold
_MIN_KEPT = 1 / 3  # of the loans, at the suggested horizon


class Cell(NamedTuple):
    """One configuration. `step` is a position in the plan's steps, where 0 drops nothing."""

    split: str
    balancer: str
    learner: str
    step: int


@dataclass(frozen=True)
class GridPlan:
    """What the grid runs: every combination of split, balancing, learner and step.

    Parameters
    ----------
    horizon : int
        The target is default within this many months.
    steps : tuple of AblationStep
        From `make_steps`. The first must drop nothing.
    learners : tuple of str
        Any of "logistic", "knn", "tree", "forest" and "boosting".
    balancers : tuple of str
        Either or both of "bagging" and "smote".
    splits : tuple of str
        Either or both of "random" and "time". Each holds out about a third of the loans.
    tune : bool
        Whether to try three settings of each learner, on three folds of the training loans.
    windows : int
        Into how many runs of months the time split cuts its held-out loans, from 1 to 12.
    seed : int
        For the random split, the balancing and the learners.

    Examples
    --------
    >>> plan = GridPlan(12, learners=("logistic", "tree"), splits=("random",))
    >>> len(plan.cells()), GridPlan.from_dict(plan.to_dict()) == plan
    (4, True)
    """

    horizon: int
    steps: tuple[AblationStep, ...] = (AblationStep(),)
    learners: tuple[str, ...] = tuple(LEARNERS)
    balancers: tuple[str, ...] = tuple(BALANCERS)
    splits: tuple[str, ...] = tuple(SPLITS)
    tune: bool = False
    windows: int = 3
    seed: int = 0

    def __post_init__(self) -> None:
        Plan(self.horizon, seed=self.seed)  # refuses a bad horizon or seed
        for noun, chosen, known in (
            ("learner", self.learners, LEARNERS),
            ("way of balancing", self.balancers, BALANCERS),
            ("split", self.splits, SPLITS),
        ):
            if not chosen:
                raise InputError(f"Choose at least one {noun}.")
            if unknown := [name for name in chosen if name not in known]:
                raise InputError(f"'{unknown[0]}' is no {noun}. Choose from: {', '.join(known)}.")
        if not self.steps or self.steps[0].dropped:
            raise InputError("The first step must drop nothing: the others are compared with it.")
        if self.windows not in range(1, MAX_WINDOWS + 1):
            raise InputError(f"There are {self.windows} time windows. Choose 1 to {MAX_WINDOWS}.")

    def cells(self) -> list[Cell]:
        """List the configurations, with a setup's steps adjacent so that it is soon comparable."""
        axes = product(self.splits, self.balancers, self.learners, range(len(self.steps)))
        return list(dict.fromkeys(Cell(*choice) for choice in axes))

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as JSON values, with the version of the format."""
        return records.PLAN.stamp(to_record(self))

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> GridPlan:
        """Read what `to_dict` gave. A newer version raises `InputError`."""
        return from_record(cls, records.PLAN.read(stored))


@dataclass(frozen=True, eq=False)
class GridTarget:
    """The yes-or-no target, default within the horizon, and the `rows` that can carry it.

    The other arrays cover the whole portfolio.
    """

    horizon: int
    outcomes: Outcomes
    issued: np.ndarray | None
    rows: np.ndarray
    counts: dict[str, int]  # the loans, and the parts into which they divide
    notes: list[str]
    row_name: str = "loan"

    @property
    def defaulted(self) -> np.ndarray:
        return self.outcomes.ended_by(self.horizon)

    @property
    def unknown(self) -> np.ndarray:
        return _is_unknown(self.outcomes, self.horizon)

    def weights(self, rows: np.ndarray) -> np.ndarray:
        """Return the sampling weights times censoring weights estimated from these loans alone.

        They are 0 for an unknown outcome.
        """
        return Censoring(self.outcomes[rows], self.horizon).weight(self.horizon)


@dataclass(frozen=True, eq=False)
class GridSplit:
    """Pairs of training and test rows. The test loans of all pairs are scored together."""

    windows: list[tuple[np.ndarray, np.ndarray]]
    notes: list[str]

    @property
    def test(self) -> np.ndarray:
        return np.concatenate([test for _, test in self.windows])


def make_target(book: Portfolio, horizon: int) -> GridTarget:
    """Make the target, leaving out young vintages whole, and count the loans that are left.

    Leaving out only their running loans would keep their early defaults: the default rate would
    be too high, and any column that tracks the vintage would seem to predict it.
    """
    outcomes, issued = usable_outcomes(book, horizon), _issue_months(book)
    row, dated = book.row_name, "dated" if book.mapping.behavioural else "issued"
    undated = young = np.zeros(len(outcomes), dtype=bool)
    if issued is not None:
        undated, young = np.isnat(issued), _months_since_issue(book, outcomes, issued) < horizon
    if (undated | young).all():
        raise InputError(f"No {row} is {horizon} months old yet. Choose a shorter horizon.")
    unobserved = ~undated & ~young & ~outcomes.until(horizon).seen
    if not (used := ~undated & ~young & ~unobserved).any():
        raise InputError(
            f"No {row} that is {horizon} months old was observed in those months. Choose another "
            "horizon."
        )
    defaulted, unknown = outcomes.ended_by(horizon), _is_unknown(outcomes, horizon)
    groups = {
        "defaults": used & defaulted,
        "good": used & ~defaulted & ~unknown,
        "censored": used & unknown,
        "too_young": young,
        "undated": undated,
    } | ({"unobserved": unobserved} if unobserved.any() else {})
    counts = {"loans": len(outcomes)} | {name: int(rows.sum()) for name, rows in groups.items()}
    within = f" within {format_count(horizon, 'month')}" if outcomes.duration.max() > 1 else ""
    notes = [
        f"The target is default{within}: {format_count(counts['defaults'], 'loan')} defaulted and "
        f"{counts['good']:,} are known not to have."
    ]
    if book.mapping.behavioural:
        notes[0] = (
            f"The target is default{within}. It followed {format_count(counts['defaults'], row)} "
            f"of {format_count(outcomes.count(groups['defaults']), 'borrower')}, and is known not "
            f"to have followed {counts['good']:,}."
        )
    if young.any():
        notes.append(
            f"Left out: {format_count(counts['too_young'], row)} {dated} too late to have "
            f"reached month {horizon}, with the {(young & defaulted).sum():,} of them that have "
            "already defaulted. Keeping those alone would inflate the default rate."
        )
    if undated.any():
        notes.append(f"Left out: {format_count(counts['undated'], 'loan')} with no issue date.")
    if unobserved.any():
        loans = format_count(counts["unobserved"], row)
        notes.append(f"Left out: {loans} with no observed month up to month {horizon}.")
    if outcomes[used].is_weighted or outcomes[used].has_late_entry:
        notes.append(
            "Training and every measure are weighted for sampling, late entry and months set "
            f"aside, where there are any. Counts are of the {row}s in the file."
        )
    if counts["censored"]:
        notes.append(
            f"Running but out of view in month {horizon}, and not taken as good: "
            f"{format_count(counts['censored'], row)}. The {row}s with a known outcome are "
            "weighted for censoring to stand in for them, which assumes that being lost from view "
            "says nothing about a loan."
        )
    return GridTarget(horizon, outcomes, issued, np.flatnonzero(used), counts, notes, row)


def suggest_grid_horizon(book: Portfolio, longest: int) -> int:
    """Return `longest`, or a shorter horizon if under a third of the loans are that old."""
    issued = _issue_months(book)
    if issued is None or book.outcomes is None:
        return longest
    ages = _months_since_issue(book, as_outcomes(book.outcomes), issued)
    options = [longest, *(months for months in (24, 18, 12, 9, 6, 3) if months < longest)]
    return next((months for months in options if np.mean(ages >= months) >= _MIN_KEPT), options[-1])


def make_grid_split(target: GridTarget, kind: str, windows: int, seed: int) -> GridSplit:
    """Make the split that all cells share, or raise `InputError` if these loans do not allow it."""
    random = np.random.default_rng(seed)
    split = (
        _split_at_random(target, random) if kind == "random" else _split_by_time(target, windows)
    )
    if (held_out := len(split.test)) > MAX_TEST_LOANS:
        sample = random.choice(split.test, MAX_TEST_LOANS, replace=False)
        pairs = [(train, test[np.isin(test, sample)]) for train, test in split.windows]
        whole = format_count(held_out, f"held-out {target.row_name}")
        note = f"Scored on a random {MAX_TEST_LOANS:,} of those {whole}."
        split = GridSplit([pair for pair in pairs if len(pair[1])], [*split.notes, note])
    for side, rows, needed in (
        ("training", split.windows[0][0], MIN_OF_A_CLASS),
        ("held-out", split.test, 2),
    ):
        loans, defaulted = target.outcomes[rows], target.defaulted[rows]
        defaults, good = loans.count(defaulted), loans.count(~target.unknown[rows] & ~defaulted)
        if min(defaults, good) < needed:
            raise InputError(
                f"Its {side} {target.row_name}s have {format_count(defaults, 'default')} and "
                f"{format_count(good, 'good loan')}, and {needed} of each are needed. "
                "Choose another horizon or use more loans."
            )
        target.weights(rows)  # refuses loans of which none was followed to the horizon
        if defaults < ENOUGH_DEFAULTS:
            split.notes.append(
                f"Its {side} {target.row_name}s have only {defaults} defaults, so it is rough."
            )
    return split


def _split_at_random(target: GridTarget, random: np.random.Generator) -> GridSplit:
    stratum = (target.defaulted + 2 * target.unknown)[target.rows]
    unit, others = np.arange(len(stratum)), "others with the same mix of outcomes"
    if (groups := target.outcomes[target.rows].groups) is not None:
        unit, stratum, others = groups, np.bincount(groups, stratum == 1) > 0, "of other borrowers"
    shuffled = [random.permutation(np.flatnonzero(stratum == value)) for value in range(3)]
    held_out = np.isin(
        unit, np.concatenate([some[: round(TEST_SHARE * len(some))] for some in shuffled])
    )
    train, test = target.rows[~held_out], target.rows[held_out]
    note = (
        f"Random split: trained on {format_count(len(train), target.row_name)}, tested on "
        f"{len(test):,} {others}."
    )
    return GridSplit([(train, test)], [note])


def _split_by_time(target: GridTarget, windows: int) -> GridSplit:
    """Test on runs of the latest months, each with a model trained on all earlier loans."""
    row, are_loans = target.row_name, target.row_name == "loan"
    date, dated = ("origination", "issued") if are_loans else ("report", "dated")
    if target.issued is None:
        raise InputError(f"It needs {date} dates, which these {row}s lack.")
    issued = target.issued[target.rows]
    months, loans = np.unique(issued, return_counts=True)
    if len(months) < 2:
        raise InputError(
            f"All {row}s old enough for the horizon were {dated} {format_period(issued)}. "
            "Choose a shorter horizon if there are later ones."
        )
    share_from = np.cumsum(loans[::-1])[::-1] / loans.sum()
    first = 1 + int(np.argmin(np.abs(share_from[1:] - TEST_SHARE)))
    spans = np.array_split(months[first:], min(windows, len(months) - first))
    # The same loans stand on both sides, so a snapshot's outcome must be in before the window.
    known = issued if are_loans else issued + target.horizon
    pairs = [(target.rows[known < span[0]], target.rows[np.isin(issued, span)]) for span in spans]
    tested = "; ".join(
        f"{len(test):,} {dated} {format_period(span)}"
        for span, (_, test) in zip(spans, pairs, strict=True)
    )
    note = (
        f"Time-window split: tested on {format_count(len(pairs), 'window')} of loans ({tested}), "
        f"each with a model trained on all loans issued before it ({len(pairs[0][0]):,} for the "
        "first). Training knows those loans' whole outcomes, so this is not a backtest."
    )
    if not are_loans:
        note = (
            f"Time-window split: tested on {format_count(len(pairs), 'window')} of snapshots "
            f"({tested}), each with a model trained on the snapshots whose {target.horizon} months "
            f"had passed before it ({len(pairs[0][0]):,} for the first)."
        )
    return GridSplit(pairs, [note])


def _is_unknown(outcomes: Outcomes, horizon: int) -> np.ndarray:
    """Return which loans were neither in view in the horizon's month, nor seen to end before."""
    ended = (outcomes.last_month < horizon) & ~outcomes.censored
    return np.asarray(~(outcomes.seen & (ended | outcomes.in_view(horizon))))


def _issue_months(book: Portfolio) -> np.ndarray | None:
    """Return each loan's month of issue, or None if too few loans have one."""
    issued = origination_months(book)
    return None if issued is None or np.mean(~np.isnat(issued)) < ENOUGH_DATED else issued


def _months_since_issue(book: Portfolio, outcomes: Outcomes, issued: np.ndarray) -> np.ndarray:
    """Count months from issue to the last that the tape has seen in full. NaN if undated."""
    start = (issued - np.datetime64(0, "M")) / np.timedelta64(1, "M")
    if outcomes.duration.max() == 1:  # one period, which every loan has completed
        return np.where(np.isnan(start), np.nan, 1.0)
    if last := (book.observation and book.observation.last_month) or book.reading.get("as_of"):
        now = float(np.datetime64(last, "M").astype(np.int64))
    else:  # not the very latest, which may be a slip
        now = float(np.nanquantile(start + outcomes.duration, 0.995, method="higher"))
    return np.asarray(now - start)
