"""Which loans the models learn from, and which are held out to score them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.analysis.plan import FORMAT_VERSION, OUT_OF_TIME, RANDOM, Plan, check_version
from gbst_core.errors import InputError
from gbst_core.metrics.life_table import life_table
from gbst_core.outcomes import DEFAULT, Outcomes, as_outcomes

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

# Below these a split can still be scored, but it is not chosen unasked and it carries a note.
ENOUGH_DEFAULTS = 20
ENOUGH_FOLLOWED = 0.25
ENOUGH_DATED = 0.8
# How far a chosen cut-off may stray from the test share: a year start, then any month.
YEAR_START_SLACK, MONTH_SLACK = 0.1, 0.2


@dataclass(frozen=True, eq=False)
class Split:
    """Ascending row numbers of the training and held-out loans, and how they were chosen.

    `kind` is "out_of_time" or "random". Whoever shows a result also shows `notes`.
    """

    kind: str
    train: np.ndarray
    test: np.ndarray
    description: str
    first_test_month: str | None = None
    notes: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        """Everything but the row numbers."""
        return {
            "kind": self.kind,
            "description": self.description,
            "first_test_month": self.first_test_month,
            "notes": list(self.notes),
            "training_loans": len(self.train),
            "test_loans": len(self.test),
        }

    def to_dict(self) -> dict[str, Any]:
        rows = {"train": self.train.tolist(), "test": self.test.tolist()}
        return {"version": FORMAT_VERSION, **self.summary(), **rows}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Split:
        check_version(stored)
        return cls(
            stored["kind"],
            np.array(stored["train"], dtype=np.int64),
            np.array(stored["test"], dtype=np.int64),
            stored["description"],
            stored["first_test_month"],
            tuple(stored["notes"]),
        )


def make_split(book: Portfolio, plan: Plan) -> Split:
    """Split the portfolio, or raise `InputError` for anything that would stop every model.

    It is quick and repeatable, so a page can call it to show what a plan would do.
    """
    outcomes = _usable_outcomes(book, plan.horizon)
    split = _choose(outcomes, _origination_months(book), plan)
    obstacle = _obstacle(outcomes, split, plan.horizon)
    if obstacle:
        raise InputError(obstacle)
    return replace(split, notes=split.notes + _weaknesses(outcomes, split, plan.horizon))


def _usable_outcomes(book: Portfolio, horizon: int) -> Outcomes:
    if book.outcomes is None:
        raise InputError(
            "This file does not say what happened to its loans, so there is nothing to learn "
            "from. Map a status, a default date, or duration and event columns."
        )
    outcomes = as_outcomes(book.outcomes)
    if len(outcomes) < 4:
        raise InputError(
            f"The portfolio has only {_count(len(outcomes), 'loan')}: too few to train on some "
            "and test on others. Use a file with more loans."
        )
    if not (outcomes.event == DEFAULT).any():
        raise InputError(
            "No loan in this portfolio defaulted, so there is nothing to learn from. Check "
            "which statuses are mapped to default."
        )
    longest = int(outcomes.duration.max())
    if horizon > longest:
        raise InputError(
            f"The horizon is {horizon} months, but no loan was observed beyond month {longest}. "
            f"Choose a horizon of at most {longest}."
        )
    defaults = _defaults(outcomes, horizon)
    if defaults < 2:
        raise InputError(
            f"The portfolio has {_count(defaults, 'default')} by month {horizon}: too few to "
            "train on some and test on others. Choose a longer horizon or use more loans."
        )
    return outcomes


def _origination_months(book: Portfolio) -> np.ndarray | None:
    if book.origination is None or book.origination.isna().all():
        return None
    return pd.DatetimeIndex(book.origination).tz_localize(None).to_numpy().astype("datetime64[M]")


def _choose(outcomes: Outcomes, issued: np.ndarray | None, plan: Plan) -> Split:
    if plan.split == RANDOM:
        return _at_random(outcomes, plan)
    if issued is None:
        if plan.split == OUT_OF_TIME or plan.first_test_month:
            raise InputError(
                "An out-of-time split needs origination dates, and this portfolio has none. "
                "Map the origination date or choose a random split."
            )
        return _at_random(outcomes, plan)
    if plan.first_test_month:
        return _at_month(issued, np.datetime64(plan.first_test_month, "M"))
    found = _search(outcomes, issued, plan)
    if isinstance(found, Split):
        return found
    if plan.split == OUT_OF_TIME:
        raise InputError(
            f"No sound out-of-time split was found: {found}. Change the horizon, set the first "
            "test month yourself, or choose a random split."
        )
    note = (
        f"The split is random, not out of time, because {found}. A random split tends to flatter "
        "a model. To test out of time, change the horizon or set the first test month."
    )
    return replace(_at_random(outcomes, plan), notes=(note,))


def _search(outcomes: Outcomes, issued: np.ndarray, plan: Plan) -> Split | str:
    """The best sound out-of-time split, or why there is none."""
    horizon, undated = plan.horizon, np.isnat(issued).mean()
    if 1 - undated < ENOUGH_DATED:
        return f"{undated:.0%} of the loans have no origination date"
    # Where defaults are few, a random split would not have enough either.
    fair_share = _defaults(outcomes, horizon) * min(plan.test_share, 1 - plan.test_share)
    needed = min(ENOUGH_DEFAULTS, fair_share / 2)
    cut_offs, old_enough = _cut_offs(issued, plan.test_share), False
    for month in cut_offs:
        split = _at_month(issued, month)
        train, test = outcomes[split.train], outcomes[split.test]
        if life_table(test, horizon).followed[-1] < ENOUGH_FOLLOWED:
            continue
        old_enough = True
        fewest = min(_defaults(train, horizon), _defaults(test, horizon))
        if fewest >= needed and not _obstacle(outcomes, split, horizon):
            return split
    if not cut_offs:
        return "the loans were issued too close together to set the latest ones apart"
    if not old_enough:
        return f"too few of the latest loans have been on book for {horizon} months"
    return f"no cut-off leaves enough defaults and {horizon} months of history on each side"


def _cut_offs(issued: np.ndarray, test_share: float) -> list[np.datetime64]:
    """First test months worth trying, best first."""
    months, loans = np.unique(issued[~np.isnat(issued)], return_counts=True)
    miss = np.abs(np.cumsum(loans[::-1])[::-1] / loans.sum() - test_share)[1:]
    years = months.astype("datetime64[Y]")
    year_start = (years[1:] != years[:-1]) & (miss <= YEAR_START_SLACK)
    return [months[1:][at] for at in np.lexsort((miss, ~year_start)) if miss[at] <= MONTH_SLACK]


def _at_month(issued: np.ndarray, first: np.datetime64) -> Split:
    train, test = np.flatnonzero(issued < first), np.flatnonzero(issued >= first)
    if not len(train) or not len(test):
        raise InputError(
            f"The first test month, {first}, leaves no loans to "
            f"{'test' if len(train) else 'train'} on: the loans were issued "
            f"{_period(issued[~np.isnat(issued)])}. Choose a month inside that period."
        )
    undated = len(issued) - len(train) - len(test)
    left_out = f"Left out of training and testing: {_count(undated, 'loan')} with no issue date."
    description = (
        f"Out of time: trained on {_count(len(train), 'loan')} issued {_period(issued[train])}, "
        f"tested on {len(test):,} issued {_period(issued[test])}."
    )
    return Split(OUT_OF_TIME, train, test, description, str(first), (left_out,) if undated else ())


def _at_random(outcomes: Outcomes, plan: Plan) -> Split:
    """Hold out the same share of each outcome within the horizon."""
    event = np.where(outcomes.duration <= plan.horizon, outcomes.event, 0)
    stratum = np.where((event == 0) & (outcomes.duration < plan.horizon), -1, event)
    random = np.random.default_rng(plan.seed)
    held_out = np.zeros(len(outcomes), dtype=bool)
    for value in np.unique(stratum):
        rows = random.permutation(np.flatnonzero(stratum == value))
        size = min(max(round(plan.test_share * len(rows)), 1), len(rows) - 1)
        held_out[rows[:size]] = True
    train, test = np.flatnonzero(~held_out), np.flatnonzero(held_out)
    description = (
        f"Random split: trained on {_count(len(train), 'loan')}, tested on {len(test):,} others "
        "with the same mix of outcomes."
    )
    return Split(RANDOM, train, test, description)


def _obstacle(outcomes: Outcomes, split: Split, horizon: int) -> str | None:
    """Why no model could be trained or scored on this split."""
    train, test = outcomes[split.train], outcomes[split.test]
    other = "another first test month or a random split" if split.first_test_month else "more loans"
    for side, loans in (("training", train), ("held-out", test)):
        if not _defaults(loans, horizon):
            return f"No {side} loan defaulted by month {horizon}. Use a longer horizon or {other}."
    if _defaults(test, horizon) == len(test):
        return (
            f"Every held-out loan defaulted by month {horizon}, so there are no good loans to "
            "tell them from. Check which statuses are mapped to default."
        )
    for side, loans, reaches in (
        ("training", train, train.duration.max() >= horizon),
        ("held-out", test, life_table(test, horizon).observed[-1]),
    ):
        if not reaches:
            longest = loans.duration.max()
            return (
                f"The horizon is {horizon} months, but no {side} loan was observed beyond month "
                f"{longest}. Use a horizon of at most {longest}, or {other}."
            )
    return None


def _weaknesses(outcomes: Outcomes, split: Split, horizon: int) -> tuple[str, ...]:
    """Why the figures from this split deserve less trust than usual."""
    notes = []
    for side, rows in (("training", split.train), ("held-out", split.test)):
        defaults = _defaults(outcomes[rows], horizon)
        if defaults < ENOUGH_DEFAULTS:
            notes.append(
                f"The {side} loans have only {_count(defaults, 'default')} by month {horizon}, "
                "so every figure is rough."
            )
    table = life_table(outcomes[split.test], horizon)
    if table.followed[-1] < ENOUGH_FOLLOWED:
        notes.append(
            f"Only about {table.followed[-1]:.0%} of the held-out loans are old enough to be seen "
            f"in month {horizon}, so the last months rest on {_count(table.at_risk[-1], 'loan')}."
        )
    return tuple(notes)


def _defaults(outcomes: Outcomes, horizon: int) -> int:
    return int(((outcomes.event == DEFAULT) & (outcomes.duration <= horizon)).sum())


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _period(months: np.ndarray) -> str:
    first, last = (f"{pd.Timestamp(month):%b %Y}" for month in (months.min(), months.max()))
    return f"in {first}" if first == last else f"from {first} to {last}"
