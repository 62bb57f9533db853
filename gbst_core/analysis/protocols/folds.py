"""The evaluation protocols, and their folds. Folds are repeatable, so no split is stored."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gbst_core.analysis.tuning.search import check_whole_number
from gbst_core.comparison.plan import OUT_OF_TIME, RANDOM, Plan
from gbst_core.comparison.split import (
    Split,
    choose_split,
    count_defaults,
    date_name,
    describe_unseen,
    format_period,
    last_judged_month,
    observed_issue_months,
    split_at_month,
    stratified_folds,
    usable_outcomes,
    vet_split,
)
from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.utils.formatting import format_count

BOTH, K_FOLD, PAPER, EXPANDING, BOOTSTRAP = "both", "kfold", "paper", "expanding", "bootstrap"
WITH_CUT_OFF = (OUT_OF_TIME, BOTH, EXPANDING)
DEFAULT_INNER_FOLDS, MAX_FOLDS = 5, 1000

# Each fold's label, and a function that makes its split when it is needed.
_SplitMakers = list[tuple[str, Callable[[], Split]]]
_BY_DATE = "by_date"
_SHARED_DEFAULTS = (
    "One default follows the snapshots of several windows, so the windows agree more than "
    "independent tests would, and intervals and p-values across them are too small."
)


class ProtocolInfo(NamedTuple):
    """An entry of `PROTOCOLS`, with its default `folds` and `trials`. A hold-out has no `unit`."""

    label: str
    description: str
    folds: int = 1
    unit: str = ""
    trials: int = 0


PROTOCOLS = {
    OUT_OF_TIME: ProtocolInfo("Out of time", "Train on the older loans and test on the newest."),
    RANDOM: ProtocolInfo(
        "Random hold-out", "Test on a random share with the same mix of outcomes."
    ),
    BOTH: ProtocolInfo(
        "Out of time and random",
        "Both hold-outs side by side, to show what a random split hides.",
        2,
    ),
    K_FOLD: ProtocolInfo(
        "K-fold", "Random folds, each tested once by a model of the others.", 5, "fold"
    ),
    PAPER: ProtocolInfo(
        "Folds by issue date",
        "The GBST paper's design: each period of issue is tested by a model of all the others, "
        "later ones included, tuned on those others alone.",
        10,
        "fold",
        5,
    ),
    EXPANDING: ProtocolInfo(
        "Expanding window",
        "Each period of issue is tested by a model of all the earlier ones.",
        5,
        "window",
    ),
    BOOTSTRAP: ProtocolInfo(
        "Bootstrap cross-validation",
        "Train on loans drawn with replacement, and test on those never drawn.",
        20,
        "draw",
    ),
}


def protocols_for(behavioural: bool) -> dict[str, ProtocolInfo]:
    """Return the protocols that suit a portfolio of loans, or one of snapshots, in its words."""
    if not behavioural:
        return PROTOCOLS
    described = {
        OUT_OF_TIME: "Train on the history up to a report date, and test on the later snapshots.",
        RANDOM: "Test on the snapshots of a random share of the borrowers.",
        K_FOLD: "Random folds of borrowers, each tested once by a model of the others.",
        EXPANDING: "Each run of report dates is tested by a model of the history before it.",
        BOOTSTRAP: "Train on borrowers drawn with replacement, and test on those never drawn.",
    }
    return {
        kind: info._replace(description=described.get(kind, info.description))
        for kind, info in PROTOCOLS.items()
        if kind != PAPER
    }


@dataclass(frozen=True)
class Protocol:
    """A way to train and test the models of a plan repeatedly.

    Parameters
    ----------
    kind : str
        A key of `PROTOCOLS`: "out_of_time", "random", "both", "kfold", "paper", "expanding" or
        "bootstrap".
    folds : int
        The number of folds, windows or draws. It is 1 for a hold-out, and 2 for "both".
    trials : int
        If above 0, every model is tuned afresh in each fold, with this many settings, its own
        among them.
    inner_folds : int
        How many folds of a fold's training loans each trial is cross-validated over.

    Examples
    --------
    >>> Protocol.usual("paper").title
    'Folds by issue date, 10 folds, tuned with 5 trials'
    """

    kind: str
    folds: int
    trials: int = 0
    inner_folds: int = DEFAULT_INNER_FOLDS

    def __post_init__(self) -> None:
        info = _info_of(self.kind)
        if info.unit:
            check_whole_number(f"number of {info.unit}s", self.folds, 2)
        elif self.folds != info.folds:
            raise InputError(f"The protocol '{self.kind}' has no folds. Leave their number out.")
        if self.folds > MAX_FOLDS:
            raise InputError(f"{self.folds} {info.unit}s are too many. Give at most {MAX_FOLDS}.")
        check_tuning(self.trials, self.inner_folds)

    @classmethod
    def usual(
        cls,
        kind: str,
        folds: int | None = None,
        trials: int | None = None,
        inner_folds: int = DEFAULT_INNER_FOLDS,
    ) -> Protocol:
        """Return a protocol, with that kind's default `folds` and `trials` where none is given."""
        info = _info_of(kind)
        folds = info.folds if folds is None else folds
        return cls(kind, folds, info.trials if trials is None else trials, inner_folds)

    @property
    def unit(self) -> str:
        """What one repeat is called, or nothing for a hold-out."""
        return PROTOCOLS[self.kind].unit

    @property
    def title(self) -> str:
        """The protocol and its numbers, as a heading."""
        repeats = f", {self.folds} {self.unit}s" if self.unit else ""
        tuned = f", tuned with {self.trials} trials" if self.trials else ""
        return f"{PROTOCOLS[self.kind].label}{repeats}{tuned}"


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
    """Return what the protocol would do, or raise `InputError` if no fold can be scored."""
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
    """Yield each fold with its split, or with None if it cannot be scored.

    They come one at a time, because a thousand draws of a large portfolio would not fit in memory.
    """
    outcomes, issued = usable_outcomes(book, plan.horizon), observed_issue_months(book)
    if not protocol.unit:
        makers = _hold_outs(partial(choose_split, book, outcomes, issued), plan, protocol.kind)
    elif protocol.kind == K_FOLD:
        makers = _k_fold(outcomes, plan, protocol.folds, book.row_name)
    elif protocol.kind == BOOTSTRAP:
        draws = range(1, protocol.folds + 1)
        makers = [
            (f"Draw {draw}", partial(_bootstrap_draw, outcomes, plan.seed, draw, book.row_name))
            for draw in draws
        ]
    elif issued is None:
        raise InputError(
            f"This protocol needs {date_name(book)}s, and this portfolio has none. Map the "
            f"{date_name(book)}, or choose k-fold or the bootstrap."
        )
    elif book.mapping.behavioural and protocol.kind == PAPER:
        raise InputError(
            "Folds by date would train on the later snapshots of the very loans that they test. "
            "Choose the expanding window, which cuts the history, or k-fold."
        )
    elif book.mapping.behavioural:
        makers = _expanding_history(book, outcomes, issued, protocol.folds, plan.horizon)
    elif protocol.kind == PAPER:
        makers = _by_date(issued, protocol.folds, outcomes.seen)
    else:
        makers = _expanding(book, outcomes, issued, protocol.folds, plan.backtest)
    remedy, unseen = (
        f"fewer {protocol.unit}s" if protocol.unit else "",
        describe_unseen(outcomes, book.row_name),
    )
    for number, (label, make) in enumerate(makers, start=1):
        try:
            split = vet_split(make(), outcomes, issued, plan.horizon, remedy)
        except InputError as error:
            yield Fold(number, label, notes=unseen, error=str(error)), None
        else:
            notes = split.notes
            # A reader sees only a fold's notes.
            if protocol.unit and split.hindsight in split.description:
                notes = (split.hindsight, *notes)
            sizes = len(split.train), len(split.test)
            yield Fold(number, label, split.description, *sizes, notes + unseen), split


def check_tuning(trials: int, inner_folds: int) -> None:
    """Raise `InputError` for numbers of trials and tuning folds that make no sense."""
    check_whole_number("number of trials", trials, 0)
    if trials == 1:
        raise InputError("One trial tries only a model's own settings. Give 0, or 2 or more.")
    check_whole_number("number of tuning folds", inner_folds, 2)


def date_blocks(issued: np.ndarray, blocks: int) -> np.ndarray:
    """Return each loan's block of whole months of issue, or -1 if it is undated.

    The blocks hold as nearly the same number of loans as the months allow.
    """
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


def _info_of(name: str) -> ProtocolInfo:
    if name not in PROTOCOLS:
        raise InputError(f"There is no protocol '{name}'. Choose from: {', '.join(PROTOCOLS)}.")
    return PROTOCOLS[name]


def _hold_outs(choose: Callable[[Plan], Split], plan: Plan, kind: str) -> _SplitMakers:
    plans = {
        "Out of time": replace(plan, split=OUT_OF_TIME),
        "Random": replace(plan, split=RANDOM, first_test_month=None, backtest=False),
    }
    return [
        (label, partial(choose, chosen))
        for label, chosen in plans.items()
        if kind in (BOTH, chosen.split)
    ]


def _k_fold(outcomes: Outcomes, plan: Plan, folds: int, row: str) -> _SplitMakers:
    seen, defaults = outcomes.seen, count_defaults(outcomes, plan.horizon)
    if defaults < folds:
        raise InputError(
            f"{folds} folds need a default each, and the portfolio has {defaults} by month "
            f"{plan.horizon}. Use fewer folds or a longer horizon."
        )
    fold_of = np.full(len(outcomes), -1)
    fold_of[seen] = stratified_folds(
        outcomes.event[seen], outcomes.duration[seen], folds, plan.seed, outcomes[seen].groups
    )

    def split(fold: int) -> Split:
        tested = "others" if outcomes.groups is None else "of other borrowers"
        return _split_of(RANDOM, seen & (fold_of != fold), fold_of == fold, tested, row)

    return [(f"Fold {fold + 1}", partial(split, fold)) for fold in range(folds)]


def _bootstrap_draw(outcomes: Outcomes, seed: int, number: int, row: str) -> Split:
    seen, drawn = outcomes.seen, np.zeros(len(outcomes), dtype=np.int64)
    groups, size = outcomes[seen].groups, outcomes.count(seen)
    draws = np.bincount(np.random.default_rng([seed, number]).integers(0, size, size), None, size)
    drawn[seen] = draws if groups is None else draws[groups]
    tested = "never drawn" if groups is None else "of the borrowers never drawn"
    # Weights, not copies: a copy could land on both sides of a model's own early-stopping split.
    split = _split_of(RANDOM, drawn > 0, seen & (drawn == 0), tested, row)
    return replace(split, weights=drawn[split.train].astype(float))


def _by_date(issued: np.ndarray, folds: int, seen: np.ndarray) -> _SplitMakers:
    block = date_blocks(issued, folds)

    def split(fold: int) -> Split:
        tested = f"issued {format_period(issued[block == fold])}"
        made = _split_of(_BY_DATE, (block >= 0) & (block != fold), block == fold, tested)
        return replace(made, notes=_undated_notes(block[seen]))

    return [(_period_label(issued[block == fold]), partial(split, fold)) for fold in range(folds)]


def _expanding(
    book: Portfolio, outcomes: Outcomes, issued: np.ndarray, windows: int, backtest: bool
) -> _SplitMakers:
    block = date_blocks(issued, windows + 1)

    def split(window: int) -> Split:
        so_far = np.where(block <= window, issued, np.datetime64("NaT"))
        made = split_at_month(book, outcomes, so_far, issued[block == window].min(), backtest)
        return replace(made, notes=_undated_notes(block[outcomes.seen]))

    return [
        (_period_label(issued[block == window]), partial(split, window))
        for window in range(1, windows + 1)
    ]


def _expanding_history(
    book: Portfolio, outcomes: Outcomes, dated: np.ndarray, windows: int, horizon: int
) -> _SplitMakers:
    """Cut the windows from the report dates that have a horizon before them, and one after."""
    first, last = dated[outcomes.seen].min() + horizon, last_judged_month(outcomes, dated, horizon)
    testable = np.where((first < dated) & (dated <= last), dated, np.datetime64("NaT"))
    if (dates := len(np.unique(testable[~np.isnat(testable)]))) < windows:
        raise InputError(
            f"{windows} windows need as many report dates with {horizon} months of history on each "
            f"side, and there are {dates}. Use fewer windows or a shorter horizon, or choose "
            "k-fold."
        )
    block = date_blocks(testable, windows)

    def split(months: np.ndarray) -> Split:
        so_far = np.where(dated <= months.max(), dated, np.datetime64("NaT"))
        made = split_at_month(book, outcomes, so_far, months.min(), backtest=True)
        return replace(made, notes=(_SHARED_DEFAULTS,))

    spans = [np.unique(dated[block == window]) for window in range(windows)]
    return [(_period_label(months), partial(split, months)) for months in spans]


def _split_of(
    kind: str, train: np.ndarray, test: np.ndarray, tested: str, row: str = "loan"
) -> Split:
    description = f"Trained on {train.sum():,} {row}s, tested on {test.sum():,} {tested}."
    return Split(kind, np.flatnonzero(train), np.flatnonzero(test), description, row_name=row)


def _undated_notes(block: np.ndarray) -> tuple[str, ...]:
    undated = int((block < 0).sum())
    return (f"Loans with no issue date are left out: {undated:,}.",) if undated else ()


def _period_label(months: np.ndarray) -> str:
    return format_period(months).partition(" ")[2]
