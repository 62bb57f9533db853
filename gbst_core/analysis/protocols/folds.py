"""The protocols by name, and the settings of one.

The splits of each protocol. They are repeatable, so none has to be stored.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gbst_core.analysis.tuning.search import check_whole
from gbst_core.comparison.plan import OUT_OF_TIME, RANDOM, Plan
from gbst_core.comparison.split import (
    Split,
    at_month,
    make_split,
    origination_months,
    period,
    usable_outcomes,
    vetted,
)
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from gbst_core.utils.formatting import format_count

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

BOTH, K_FOLD, PAPER, EXPANDING, BOOTSTRAP = "both", "kfold", "paper", "expanding", "bootstrap"
WITH_CUT_OFF = (OUT_OF_TIME, BOTH, EXPANDING)
INNER_FOLDS, MAX_FOLDS = 5, 1000

Recipes = list[tuple[str, Callable[[], Split]]]
_BY_DATE = "by_date"


class Kind(NamedTuple):
    """`folds` and `trials` are the usual numbers. A hold-out has no `unit`."""

    label: str
    description: str
    folds: int = 1
    unit: str = ""
    trials: int = 0


PROTOCOLS = {
    OUT_OF_TIME: Kind("Out of time", "Train on the older loans and test on the newest."),
    RANDOM: Kind("Random hold-out", "Test on a random share with the same mix of outcomes."),
    BOTH: Kind(
        "Out of time and random",
        "Both hold-outs side by side, to show what a random split hides.",
        2,
    ),
    K_FOLD: Kind("K-fold", "Random folds, each tested once by a model of the others.", 5, "fold"),
    PAPER: Kind(
        "Folds by issue date",
        "The GBST paper's design: each period of issue is tested by a model of all the others, "
        "later ones included, tuned on those others alone.",
        10,
        "fold",
        5,
    ),
    EXPANDING: Kind(
        "Expanding window",
        "Each period of issue is tested by a model of all the earlier ones.",
        5,
        "window",
    ),
    BOOTSTRAP: Kind(
        "Bootstrap cross-validation",
        "Train on loans drawn with replacement, and test on those never drawn.",
        20,
        "draw",
    ),
}


@dataclass(frozen=True)
class Protocol:
    """`kind` is a key of `PROTOCOLS`; `usual` fills in that kind's numbers.

    With `trials`, every model is tuned afresh in each fold: that many settings, its own among
    them, each cross-validated over `inner_folds` of the fold's training loans.
    """

    kind: str
    folds: int
    trials: int = 0
    inner_folds: int = INNER_FOLDS

    def __post_init__(self) -> None:
        usual = _kind(self.kind)
        if usual.unit:
            check_whole(f"number of {usual.unit}s", self.folds, 2)
        elif self.folds != usual.folds:
            raise InputError(f"The protocol '{self.kind}' has no folds. Leave their number out.")
        if self.folds > MAX_FOLDS:
            raise InputError(f"{self.folds} {usual.unit}s are too many. Give at most {MAX_FOLDS}.")
        check_tuning(self.trials, self.inner_folds)

    @classmethod
    def usual(
        cls,
        kind: str,
        folds: int | None = None,
        trials: int | None = None,
        inner_folds: int = INNER_FOLDS,
    ) -> Protocol:
        usual = _kind(kind)
        folds = usual.folds if folds is None else folds
        return cls(kind, folds, usual.trials if trials is None else trials, inner_folds)

    @property
    def unit(self) -> str:
        """What one repeat is called, or nothing for a hold-out."""
        return PROTOCOLS[self.kind].unit

    @property
    def title(self) -> str:
        repeats = f", {self.folds} {self.unit}s" if self.unit else ""
        tuned = f", tuned with {self.trials} trials" if self.trials else ""
        return f"{PROTOCOLS[self.kind].label}{repeats}{tuned}"


def check_tuning(trials: int, inner_folds: int) -> None:
    check_whole("number of trials", trials, 0)
    if trials == 1:
        raise InputError("One trial tries only a model's own settings. Give 0, or 2 or more.")
    check_whole("number of tuning folds", inner_folds, 2)


def _kind(name: str) -> Kind:
    if name not in PROTOCOLS:
        raise InputError(f"There is no protocol '{name}'. Choose from: {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


@dataclass(frozen=True)
class Fold:
    """One split without its row numbers. With an `error`, no model can be scored on it."""

    number: int
    label: str
    description: str = ""
    training_loans: int = 0
    test_loans: int = 0
    notes: tuple[str, ...] = ()
    error: str | None = None


def plan_folds(book: Portfolio, plan: Plan, protocol: Protocol) -> list[Fold]:
    """What the protocol would do, or `InputError` if none of its folds can be scored."""
    folds = [fold for fold, _ in make_folds(book, plan, protocol)]
    if all(fold.error for fold in folds):
        # The last has the longest history to train on.
        last = folds[-1]
        prefix = f"No {protocol.unit} can be scored. {last.label}: " if protocol.unit else ""
        raise InputError(f"{prefix}{last.error}")
    return folds


def make_folds(
    book: Portfolio, plan: Plan, protocol: Protocol
) -> Iterator[tuple[Fold, Split | None]]:
    """One at a time: a thousand draws of a large portfolio would not fit in memory."""
    outcomes, issued = usable_outcomes(book, plan.horizon), origination_months(book)
    if not protocol.unit:
        recipes = _hold_outs(book, plan, protocol.kind)
    elif protocol.kind == K_FOLD:
        recipes = _k_fold(outcomes, plan, protocol.folds)
    elif protocol.kind == BOOTSTRAP:
        draws = range(1, protocol.folds + 1)
        recipes = [(f"Draw {at}", partial(_draw, len(outcomes), plan.seed, at)) for at in draws]
    elif issued is None:
        raise InputError(
            "This protocol needs origination dates, and this portfolio has none. Map the "
            "origination date, or choose k-fold or the bootstrap."
        )
    elif protocol.kind == PAPER:
        recipes = _by_date(issued, protocol.folds)
    else:
        recipes = _expanding(issued, protocol.folds, plan.backtest)
    for number, (label, recipe) in enumerate(recipes, start=1):
        try:
            split = recipe()
            if protocol.unit:  # `make_split` has vetted a hold-out
                split = vetted(split, outcomes, issued, plan.horizon, f"fewer {protocol.unit}s")
        except InputError as error:
            yield Fold(number, label, error=str(error)), None
        else:
            sizes = len(split.train), len(split.test)
            yield Fold(number, label, split.description, *sizes, split.notes), split


def _hold_outs(book: Portfolio, plan: Plan, kind: str) -> Recipes:
    plans = {
        "Out of time": replace(plan, split=OUT_OF_TIME),
        "Random": replace(plan, split=RANDOM, first_test_month=None, backtest=False),
    }
    return [
        (label, partial(make_split, book, chosen))
        for label, chosen in plans.items()
        if kind in (BOTH, chosen.split)
    ]


def _k_fold(outcomes: Outcomes, plan: Plan, folds: int) -> Recipes:
    defaults = int(outcomes.ended_by(plan.horizon).sum())
    if defaults < folds:
        raise InputError(
            f"{folds} folds need a default each, and the portfolio has {defaults} by month "
            f"{plan.horizon}. Use fewer folds or a longer horizon."
        )
    # Dealt in order of outcome and duration, so that every fold gets its share of each.
    ties = np.random.default_rng(plan.seed).random(len(outcomes))
    fold_of = np.argsort(np.lexsort((ties, outcomes.duration, outcomes.event))) % folds

    def split(at: int) -> Split:
        return _split(RANDOM, fold_of != at, fold_of == at, "others")

    return [(f"Fold {at + 1}", partial(split, at)) for at in range(folds)]


def _draw(loans: int, seed: int, number: int) -> Split:
    drawn = np.bincount(
        np.random.default_rng([seed, number]).integers(0, loans, loans), None, loans
    )
    # Weights, not copies: a copy could land on both sides of a model's own early-stopping split.
    split = _split(RANDOM, drawn > 0, drawn == 0, "never drawn")
    return replace(split, weights=drawn[split.train].astype(float))


def _by_date(issued: np.ndarray, folds: int) -> Recipes:
    block = date_blocks(issued, folds)

    def split(at: int) -> Split:
        tested = f"issued {period(issued[block == at])}"
        made = _split(_BY_DATE, (block >= 0) & (block != at), block == at, tested)
        return replace(made, notes=_undated(block))

    return [(_label(issued[block == at]), partial(split, at)) for at in range(folds)]


def _expanding(issued: np.ndarray, windows: int, backtest: bool) -> Recipes:
    block = date_blocks(issued, windows + 1)

    def split(at: int) -> Split:
        so_far = np.where(block <= at, issued, np.datetime64("NaT"))
        made = at_month(so_far, issued[block == at].min(), backtest)
        return replace(made, notes=_undated(block))

    return [(_label(issued[block == at]), partial(split, at)) for at in range(1, windows + 1)]


def date_blocks(issued: np.ndarray, blocks: int) -> np.ndarray:
    """Each loan's run of whole months, the runs as equal as the months allow; -1 if undated."""
    dated = ~np.isnat(issued)
    months, loans = np.unique(issued[dated], return_counts=True)
    if len(months) < blocks:
        raise InputError(
            f"This needs {blocks} periods of issue, but the loans were issued in only "
            f"{format_count(len(months), 'different month')}. Ask for fewer, or choose "
            "k-fold or the bootstrap."
        )
    starts = [0]
    for left in range(blocks, 1, -1):
        taken = np.cumsum(loans[starts[-1] :])
        # Each of the later blocks must keep a month.
        misses = np.abs(taken - taken[-1] / left)[: len(taken) - left + 1]
        starts.append(starts[-1] + int(misses.argmin()) + 1)
    return np.where(dated, np.searchsorted(months[starts], issued, side="right") - 1, -1)


def _split(kind: str, train: np.ndarray, test: np.ndarray, tested: str) -> Split:
    description = f"Trained on {train.sum():,} loans, tested on {test.sum():,} {tested}."
    return Split(kind, np.flatnonzero(train), np.flatnonzero(test), description)


def _undated(block: np.ndarray) -> tuple[str, ...]:
    undated = int((block < 0).sum())
    return (f"Loans with no issue date are left out: {undated:,}.",) if undated else ()


def _label(months: np.ndarray) -> str:
    return period(months).partition(" ")[2]
