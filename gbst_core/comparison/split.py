"""Which loans the models learn from, and which are held out to score them.

Loan outcomes as they were known on an earlier day.

Whether loans have the defaults and the history that training and scoring need.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.comparison.plan import FORMAT_VERSION, OUT_OF_TIME, RANDOM, Plan, check_version
from gbst_core.errors import InputError
from gbst_core.metrics.inputs import life_table
from gbst_core.outcomes import DEFAULT, NO_EVENT, Outcomes, as_outcomes
from gbst_core.utils.formatting import format_count

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

# How far a chosen cut-off may stray from the test share: a year start, then any month.
YEAR_START_SLACK, MONTH_SLACK = 0.1, 0.2

# Below these a split can still be scored, but it is not chosen unasked and it carries a note.
ENOUGH_DEFAULTS = 20
ENOUGH_FOLLOWED = 0.25
ENOUGH_DATED = 0.8


@dataclass(frozen=True, eq=False)
class Split:
    """Ascending row numbers of the training and held-out loans, and how they were chosen.

    `kind` is "out_of_time" or "random". Whoever shows a result also shows `notes`. Train on
    `training_outcomes`, with `weights` (one per training loan) where a bootstrap set them.
    """

    kind: str
    train: np.ndarray
    test: np.ndarray
    description: str
    first_test_month: str | None = None
    notes: tuple[str, ...] = ()
    backtest: bool = False
    weights: np.ndarray | None = None

    def training_outcomes(self, book: Portfolio) -> pd.DataFrame:
        """The training loans' outcomes: in a backtest, as known before the first test month."""
        assert book.outcomes is not None  # a file without them cannot be split
        outcomes = book.outcomes.iloc[self.train]
        if not self.backtest:
            return outcomes
        known = _training(as_outcomes(book.outcomes), origination_months(book), self)
        return outcomes.assign(duration=known.duration, event=known.event)

    def summary(self) -> dict[str, Any]:
        """Everything but the row numbers."""
        return {
            "kind": self.kind,
            "description": self.description,
            "first_test_month": self.first_test_month,
            "notes": list(self.notes),
            "backtest": self.backtest,
            "training_loans": len(self.train),
            "test_loans": len(self.test),
        }

    def to_dict(self) -> dict[str, Any]:
        rows = {"train": self.train.tolist(), "test": self.test.tolist()}
        if self.weights is not None:
            rows["weights"] = self.weights.tolist()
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
            stored.get("backtest", False),
            np.array(stored["weights"]) if "weights" in stored else None,
        )


def make_split(book: Portfolio, plan: Plan) -> Split:
    """Split the portfolio, or raise `InputError` for anything that would stop every model.

    It is quick and repeatable, so a page can call it to show what a plan would do.
    """
    outcomes, issued = usable_outcomes(book, plan.horizon), origination_months(book)
    return vetted(_choose(outcomes, issued, plan), outcomes, issued, plan.horizon)


def vetted(
    split: Split, outcomes: Outcomes, issued: np.ndarray | None, horizon: int, other: str = ""
) -> Split:
    """The split with its weaknesses noted, or `InputError` if no model could use it.

    `other` is the remedy to offer besides another horizon.
    """
    train, test = _training(outcomes, issued, split), outcomes[split.test]
    if problem := obstacle(train, test, split, horizon, other):
        raise InputError(problem)
    return replace(split, notes=split.notes + weaknesses(train, test, split, horizon))


def _training(outcomes: Outcomes, issued: np.ndarray | None, split: Split) -> Outcomes:
    if not split.backtest:
        return outcomes[split.train]
    assert issued is not None and split.first_test_month
    cut_off = np.datetime64(split.first_test_month, "M")
    return known_before(outcomes[split.train], issued[split.train], cut_off)


def _choose(outcomes: Outcomes, issued: np.ndarray | None, plan: Plan) -> Split:
    if plan.split == RANDOM:
        return _at_random(outcomes, plan)
    if issued is None:
        if plan.split == OUT_OF_TIME or plan.first_test_month or plan.backtest:
            raise InputError(
                f"{'A backtest' if plan.backtest else 'An out-of-time split'} needs origination "
                "dates, and this portfolio has none. "
                "Map the origination date or choose a random split."
            )
        return _at_random(outcomes, plan)
    if plan.first_test_month:
        return at_month(issued, np.datetime64(plan.first_test_month, "M"), plan.backtest)
    found = _search(outcomes, issued, plan)
    if isinstance(found, Split):
        return found
    if plan.backtest:
        raise InputError(
            f"No sound backtest was found: {found}. A backtest sees only the months before its "
            "cut-off. Shorten the horizon, set the first test month yourself, or turn it off."
        )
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
    fair_share = outcomes.ended_by(horizon).sum() * min(plan.test_share, 1 - plan.test_share)
    needed = min(ENOUGH_DEFAULTS, fair_share / 2)
    cut_offs, old_enough = _cut_offs(issued, plan.test_share), False
    for month in cut_offs:
        if plan.backtest and not (months_seen(issued, month) >= 1).any():
            continue
        split = at_month(issued, month, plan.backtest)
        train, test = _training(outcomes, issued, split), outcomes[split.test]
        if life_table(test, horizon).followed[-1] < ENOUGH_FOLLOWED:
            continue
        old_enough = True
        fewest = min(train.ended_by(horizon).sum(), test.ended_by(horizon).sum())
        if fewest >= needed and not obstacle(train, test, split, horizon):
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


def at_month(issued: np.ndarray, first: np.datetime64, backtest: bool = False) -> Split:
    """Train on the loans issued before the month `first`, and test on the rest."""
    train, test = np.flatnonzero(issued < first), np.flatnonzero(issued >= first)
    if not len(train) or not len(test):
        raise InputError(
            f"The first test month, {first}, leaves no loans to "
            f"{'test' if len(train) else 'train'} on: the loans were issued "
            f"{period(issued[~np.isnat(issued)])}. Choose a month inside that period."
        )
    undated = len(issued) - len(train) - len(test)
    left_out = (
        f"Left out of training and testing: {format_count(undated, 'loan')} with no issue date."
    )
    name, known = "Out of time", ""
    if backtest:
        # Those of the last month have no month on book yet, whatever became of them.
        train = train[months_seen(issued[train], first) >= 1]
        if not len(train):
            raise InputError(
                f"No loan had been on book for a month before {first}, so a backtest has nothing "
                "to train on. Choose a later first test month."
            )
        name, known = "Backtest", f" as known at the end of {pd.Timestamp(first - 1):%b %Y},"
    description = (
        f"{name}: trained on {format_count(len(train), 'loan')} issued {period(issued[train])},{known} "
        f"tested on {len(test):,} issued {period(issued[test])}."
    )
    notes = (left_out,) if undated else ()
    return Split(OUT_OF_TIME, train, test, description, str(first), notes, backtest)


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
        f"Random split: trained on {format_count(len(train), 'loan')}, tested on {len(test):,} others "
        "with the same mix of outcomes."
    )
    return Split(RANDOM, train, test, description)


def period(months: np.ndarray) -> str:
    first, last = (f"{pd.Timestamp(month):%b %Y}" for month in (months.min(), months.max()))
    return f"in {first}" if first == last else f"from {first} to {last}"


def origination_months(book: Portfolio) -> np.ndarray | None:
    if book.origination is None or book.origination.isna().all():
        return None
    return pd.DatetimeIndex(book.origination).tz_localize(None).to_numpy().astype("datetime64[M]")


def months_seen(issued: np.ndarray, cut_off: np.datetime64) -> np.ndarray:
    """Months on book that had ended before the month `cut_off`; NaN for an undated loan.

    Month 1 is the calendar month after the month of issue.
    """
    return np.asarray((cut_off - issued) / np.timedelta64(1, "M") - 1)


def known_before(outcomes: Outcomes, issued: np.ndarray, cut_off: np.datetime64) -> Outcomes:
    """A loan that defaulted, prepaid or matured in the month `cut_off` or later is running."""
    seen = months_seen(issued, cut_off).astype(np.int64)
    event = np.where(outcomes.duration > seen, NO_EVENT, outcomes.event).astype(np.int8)
    return Outcomes(np.minimum(outcomes.duration, seen), event, outcomes.term)


def usable_outcomes(book: Portfolio, horizon: int) -> Outcomes:
    """The portfolio's outcomes, or `InputError` if no split of them could be scored."""
    if book.outcomes is None:
        raise InputError(
            "This file does not say what happened to its loans, so there is nothing to learn "
            "from. Map a status, a default date, or duration and event columns."
        )
    outcomes = as_outcomes(book.outcomes)
    if len(outcomes) < 4:
        raise InputError(
            f"The portfolio has only {format_count(len(outcomes), 'loan')}: too few to train on some "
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
    defaults = outcomes.ended_by(horizon).sum()
    if defaults < 2:
        raise InputError(
            f"The portfolio has {format_count(defaults, 'default')} by month {horizon}: too few to "
            "train on some and test on others. Choose a longer horizon or use more loans."
        )
    return outcomes


def obstacle(
    train: Outcomes, test: Outcomes, split: Split, horizon: int, other: str = ""
) -> str | None:
    """Why no model could be trained or scored on this split."""
    if split.backtest and (longest := train.duration.max()) < horizon:
        return (
            f"The horizon is {horizon} months, but before {split.first_test_month} no training "
            f"loan had been observed beyond month {longest}, and a backtest sees nothing later. "
            f"Use a horizon of at most {longest} or {other or 'a later cut-off'}, or turn the "
            "backtest off."
        )
    if not other:
        other = (
            "another first test month or a random split" if split.first_test_month else "more loans"
        )
    if test.ended_by(horizon).sum() == len(test):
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
    # Last, because loans too young for the horizon often lack defaults too.
    for side, loans in (("training", train), ("held-out", test)):
        if not loans.ended_by(horizon).sum():
            return f"No {side} loan defaulted by month {horizon}. Use a longer horizon or {other}."
    return None


def weaknesses(train: Outcomes, test: Outcomes, split: Split, horizon: int) -> tuple[str, ...]:
    """Why the figures from this split deserve less trust than usual."""
    notes = []
    for side, loans in (("training", train), ("held-out", test)):
        defaults = loans.ended_by(horizon).sum()
        if defaults < ENOUGH_DEFAULTS:
            notes.append(
                f"The {side} loans have only {format_count(defaults, 'default')} by month {horizon}, "
                "so every figure is rough."
            )
    if split.backtest and (seen := life_table(train, horizon)).followed[-1] < ENOUGH_FOLLOWED:
        notes.append(
            f"At the cut-off only about {seen.followed[-1]:.0%} of the training loans were old "
            f"enough to be seen in month {horizon}, so the models learn the last months from "
            f"{format_count(seen.at_risk[-1], 'loan')}."
        )
    table = life_table(test, horizon)
    if table.followed[-1] < ENOUGH_FOLLOWED:
        notes.append(
            f"Only about {table.followed[-1]:.0%} of the held-out loans are old enough to be seen "
            f"in month {horizon}, so the last months rest on {format_count(table.at_risk[-1], 'loan')}."
        )
    return tuple(notes)


def follow_up_cautions(outcomes: Outcomes, horizon: int) -> list[str]:
    """What to say beside a group's figures if none or few of its loans reached the horizon."""
    table = life_table(outcomes, horizon)
    if not table.observed[-1]:
        return [f"Not observed beyond month {table.observed.sum()}."]
    if 0 < table.followed[-1] < ENOUGH_FOLLOWED:
        return [f"Only {table.followed[-1]:.0%} are old enough for month {horizon}."]
    return []
