"""Which loans the models learn from and which are held out, and whether both sides suffice."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.comparison.backtest import backtest_lag, known_before
from gbst_core.comparison.plan import OUT_OF_TIME, RANDOM, Plan
from gbst_core.errors import InputError
from gbst_core.metrics.censoring import life_table
from gbst_core.models.economy.settings import dated_outcomes
from gbst_core.outcomes import DEFAULT, Outcomes, as_outcomes
from gbst_core.utils import records
from gbst_core.utils.formatting import format_count, format_list

if TYPE_CHECKING:
    from gbst_core.portfolio import Portfolio

# How far a chosen cut-off may stray from the test share: a year start, then any month.
YEAR_START_SLACK, MONTH_SLACK = 0.1, 0.2

# Below these a split can still be scored, but it is not chosen unasked and it carries a note.
ENOUGH_DEFAULTS = 20
ENOUGH_FOLLOWED = 0.25
ENOUGH_DATED = 0.8
_ENOUGH_LEARNED = 0.1  # of the snapshots before a cut, to have been followed to the horizon by then

HINDSIGHT = "Training includes outcomes from after the first test loans were issued."
_SNAPSHOT_HINDSIGHT = "Training includes outcomes from after the first test snapshots' date."
TRUE_PATH = (
    "A model that follows the economy is given its true path over the tested months, which a "
    "forecast would not know."
)


@dataclass(frozen=True, eq=False)
class Split:
    """The training and held-out loans of a portfolio, and how they were chosen.

    Attributes
    ----------
    kind : str
        "out_of_time" or "random".
    train, test : ndarray of int
        Row numbers in the portfolio, ascending. A loan that was never observed is in neither.
    description : str
        The split in a sentence or two, which say so if training saw what came after the test began.
    first_test_month : str or None
        The cut-off of an out-of-time split, such as "2011-01".
    notes : tuple of str
        Its weaknesses. Whoever shows a result also shows these.
    backtest : bool
        Whether `training_outcomes` hides what happened from the first test month on.
    weights : ndarray of shape (training loans,) or None
        The sample weights to train with, where a bootstrap set them.
    reporting_lag : int
        How many months before the cut-off a backtest hides too, as their defaults had yet to show.
    row_name : str
        What the portfolio's rows are: "loan" or "snapshot".

    Examples
    --------
    >>> split = Split("random", np.array([0, 1, 3]), np.array([2]), "One loan is held out.")
    >>> Split.from_dict(split.to_dict()).summary()["training_loans"]
    3
    """

    kind: str
    train: np.ndarray
    test: np.ndarray
    description: str
    first_test_month: str | None = None
    notes: tuple[str, ...] = ()
    backtest: bool = False
    weights: np.ndarray | None = None
    reporting_lag: int = 0
    row_name: str = "loan"

    @property
    def hindsight(self) -> str:
        """The sentence that `description` has if training saw what came after the test began."""
        return HINDSIGHT if self.row_name == "loan" else _SNAPSHOT_HINDSIGHT

    def training_outcomes(self, book: Portfolio, dated: bool = False) -> pd.DataFrame:
        """Return the outcomes to train on.

        Parameters
        ----------
        book : Portfolio
            The portfolio that was split.
        dated : bool
            Whether to add `start_month`, which a model that follows the economy needs.

        Returns
        -------
        DataFrame
            A row for each training loan. In a backtest, it is what was known before the first
            test month, given the `reporting_lag`. The split's own `weights` are multiplied into
            the `weight` column.
        """
        assert book.outcomes is not None  # a file without them cannot be split
        outcomes = book.outcomes.iloc[self.train]
        if self.backtest:
            known = _training_outcomes(as_outcomes(book.outcomes), origination_months(book), self)
            outcomes = known.to_frame().set_axis(outcomes.index)
        if self.weights is not None:
            outcomes = outcomes.assign(weight=outcomes.get("weight", 1.0) * self.weights)
        if dated:
            start = dated_outcomes(book)["start_month"].to_numpy()
            outcomes = outcomes.assign(start_month=start[self.train])
        return outcomes

    def summary(self) -> dict[str, Any]:
        """Return the fields as values for JSON, with counts of loans in place of row numbers."""
        summary = {
            "kind": self.kind,
            "description": self.description,
            "first_test_month": self.first_test_month,
            "notes": list(self.notes),
            "backtest": self.backtest,
            "training_loans": len(self.train),
            "test_loans": len(self.test),
        } | ({"reporting_lag": self.reporting_lag} if self.reporting_lag else {})
        return summary | ({} if self.row_name == "loan" else {"row_name": self.row_name})

    def to_dict(self) -> dict[str, Any]:
        """Return the `summary` with the row numbers, any weights and the format's version."""
        rows = {"train": self.train.tolist(), "test": self.test.tolist()}
        if self.weights is not None:
            rows["weights"] = self.weights.tolist()
        return records.PLAN.stamp(self.summary() | rows)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Split:
        """Return the split that `to_dict` stored, or raise `InputError` if it is too new."""
        stored = records.PLAN.read(stored)
        train, test = (np.array(stored[side], dtype=np.int64) for side in ("train", "test"))
        return records.from_record(cls, stored, train=train, test=test)


def make_split(book: Portfolio, plan: Plan) -> Split:
    """Split a portfolio into training and held-out loans.

    It is quick and repeatable, so a page can call it to show what a plan would do. A random split
    holds out whole borrowers. An out-of-time split of snapshots is always a backtest: it cuts the
    history, because the same loans stand on both sides.

    Parameters
    ----------
    book : Portfolio
        Loans with their outcomes.
    plan : Plan
        The horizon and the kind of split. Its models play no part in who is held out.

    Returns
    -------
    Split
        The two sides, with any weaknesses in `notes`.

    Raises
    ------
    InputError
        For anything that would stop every model, such as a side without defaults.

    Examples
    --------
    >>> from gbst_core import read_portfolio
    >>> book = read_portfolio("data_samples/simulated_durations.csv")
    >>> split = make_split(book, Plan(horizon=12, test_share=0.2))
    >>> split.kind, round(len(split.test) / 3000, 2)
    ('random', 0.2)
    """
    outcomes, issued = usable_outcomes(book, plan.horizon), observed_issue_months(book)
    split = vet_split(choose_split(book, outcomes, issued, plan), outcomes, issued, plan.horizon)
    unseen = describe_unseen(outcomes, book.row_name)
    given = [TRUE_PATH] if plan.follows_economy else []
    return replace(split, description=" ".join([split.description, *unseen, *given]))


def choose_split(
    book: Portfolio, outcomes: Outcomes, issued: np.ndarray | None, plan: Plan
) -> Split:
    """Return the plan's split, not yet vetted. `issued` is the `observed_issue_months`."""
    if plan.split == RANDOM:
        return _split_at_random(outcomes, plan, book.row_name)
    if issued is None:
        if plan.split == OUT_OF_TIME or plan.first_test_month or plan.backtest:
            date = date_name(book)
            raise InputError(
                f"{'A backtest' if plan.backtest else 'An out-of-time split'} needs {date}s, and "
                f"this portfolio has none. Map the {date} or choose a random split."
            )
        return _split_at_random(outcomes, plan, book.row_name)
    if plan.first_test_month:
        first = np.datetime64(plan.first_test_month, "M")
        return split_at_month(book, outcomes, issued, first, plan.backtest)
    split_or_reason = _find_out_of_time(book, outcomes, issued, plan)
    if isinstance(split_or_reason, Split):
        return split_or_reason
    reason, change = split_or_reason, "change the horizon"
    if shorter := _shorter_horizon(book, outcomes, issued, plan):
        change = f"shorten the horizon to {format_count(shorter, 'month')}"
    if plan.backtest and not book.mapping.behavioural:
        raise InputError(
            f"No sound backtest was found: {reason}. A backtest sees only the months before its "
            f"cut-off. {change.capitalize()}, set the first test month yourself, or turn it off."
        )
    if plan.split == OUT_OF_TIME or plan.backtest:
        raise InputError(
            f"No sound out-of-time split was found: {reason}. {change.capitalize()}, set the "
            "first test month yourself, or choose a random split."
        )
    note = (
        f"The split is random, not out of time, because {reason}. A random split tends to flatter "
        f"a model. To test out of time, {change} or set the first test month."
    )
    return replace(_split_at_random(outcomes, plan, book.row_name), notes=(note,))


def vet_split(
    split: Split, outcomes: Outcomes, issued: np.ndarray | None, horizon: int, remedy: str = ""
) -> Split:
    """Return the split with its weaknesses noted, or raise `InputError` if no model could use it.

    `remedy` is what the message offers besides another horizon.
    """
    train, test = _training_outcomes(outcomes, issued, split), outcomes[split.test]
    if problem := _find_obstacle(train, test, split, horizon, remedy):
        raise InputError(problem)
    if issued is not None:
        tested = issued[split.test][~np.isnat(issued[split.test])]
        if len(tested) and (issued[split.train] + train.last_month >= tested.min()).any():
            split = replace(split, description=f"{split.description} {split.hindsight}")
    return replace(split, notes=split.notes + _describe_weaknesses(train, test, split, horizon))


def split_at_month(
    book: Portfolio, outcomes: Outcomes, issued: np.ndarray, first: np.datetime64, backtest: bool
) -> Split:
    """Train on the loans issued before the month `first`, and test on the other dated ones."""
    if book.mapping.behavioural:
        return _cut_history(book, outcomes, issued, first)
    train, test = np.flatnonzero(issued < first), np.flatnonzero(issued >= first)
    if not len(train) or not len(test):
        raise InputError(
            f"The first test month, {first}, leaves no loans to "
            f"{'test' if len(train) else 'train'} on: the loans that were observed were issued "
            f"{format_period(issued[~np.isnat(issued)])}. Choose a month inside that period."
        )
    undated = int(outcomes.seen.sum()) - len(train) - len(test)
    left_out = (
        f"Left out of training and testing: {format_count(undated, 'loan')} with no issue date."
    )
    name, known, lag, notes = "Out of time", "", 0, [left_out] if undated else []
    if backtest:
        lag, with_lag = backtest_lag(book)
        # The newest have no observed month yet, whatever became of them.
        train = train[known_before(outcomes[train], issued[train], first, lag).seen]
        if not len(train):
            raise InputError(
                f"With {with_lag}, no loan had been observed for a month before {first}, so a "
                "backtest has nothing to train on. Choose a later first test month."
            )
        if book.mapping.shape == "flag":
            notes.append(
                "The file does not say when loans defaulted, so the backtest cannot hide the "
                "defaults that came after its cut-off."
            )
        name = "Backtest"
        known = f" as known at the end of {pd.Timestamp(first - 1):%b %Y} with {with_lag},"
    description = (
        f"{name}: trained on {format_count(len(train), 'loan')} "
        f"issued {format_period(issued[train])},{known} "
        f"tested on {len(test):,} issued {format_period(issued[test])}."
    )
    return Split(OUT_OF_TIME, train, test, description, str(first), (*notes,), backtest, None, lag)


def date_name(book: Portfolio) -> str:
    """Return what the dates in the portfolio's `origination` are."""
    return "report date" if book.mapping.behavioural else "origination date"


def describe_unseen(outcomes: Outcomes, row: str = "loan") -> tuple[str, ...]:
    """Return a sentence on the loans that no split uses, if there are any."""
    if not (unseen := int(np.sum(~outcomes.seen))):
        return ()
    why = "no observed month" if outcomes.weight.all() else "no observed month or no weight"
    return (f"Left out: {format_count(unseen, row)} with {why}.",)


def stratified_folds(
    event: np.ndarray, duration: np.ndarray, folds: int, seed: int, groups: np.ndarray | None = None
) -> np.ndarray:
    """Return each loan's fold, from 0. Every fold gets its share of each outcome and duration.

    With `Outcomes.groups`, it gets whole borrowers: its share of those that default, and of rows.
    """
    if groups is not None:
        defaults = np.bincount(groups, event == DEFAULT) > 0
        return np.asarray(stratified_folds(defaults, np.bincount(groups), folds, seed)[groups])
    ties = np.random.default_rng(seed).random(len(event))
    return np.argsort(np.lexsort((ties, duration, event))) % folds


def format_period(months: np.ndarray) -> str:
    """Write the span of some months, as "in Jan 2011" or "from Jan 2010 to Dec 2011"."""
    first, last = (f"{pd.Timestamp(month):%b %Y}" for month in (months.min(), months.max()))
    return f"in {first}" if first == last else f"from {first} to {last}"


def origination_months(book: Portfolio) -> np.ndarray | None:
    """Return each loan's month of issue, NaT if unknown, or None if no loan has one."""
    if book.origination is None or book.origination.isna().all():
        return None
    return pd.DatetimeIndex(book.origination).tz_localize(None).to_numpy().astype("datetime64[M]")


def observed_issue_months(book: Portfolio) -> np.ndarray | None:
    """Return the `origination_months`, with NaT also for each loan that was never observed."""
    issued = origination_months(book)
    if issued is None or book.outcomes is None:
        return issued
    issued = np.where(as_outcomes(book.outcomes).seen, issued, np.datetime64("NaT"))
    return None if np.isnat(issued).all() else issued


def last_judged_month(outcomes: Outcomes, dated: np.ndarray, horizon: int) -> np.datetime64:
    """Return the last report date whose snapshots the history follows for the whole horizon."""
    end = (dated + np.where(outcomes.matured, 0, outcomes.duration))[outcomes.seen].max()
    return np.datetime64(end - horizon, "M")


def possible_first_test_months(book: Portfolio) -> list[str]:
    """Return the observed loans' months of issue but the earliest, written like 2011-01."""
    issued = observed_issue_months(book)
    return [] if issued is None else [str(m) for m in np.unique(issued[~np.isnat(issued)])[1:]]


def usable_outcomes(book: Portfolio, horizon: int) -> Outcomes:
    """Return the portfolio's outcomes, or raise `InputError` if no split of them can be scored."""
    if book.outcomes is None:
        raise InputError(
            "This file does not say what happened to its loans, so there is nothing to learn "
            "from. Map a status, a default date, or duration and event columns."
        )
    every_loan = as_outcomes(book.outcomes)
    outcomes = every_loan[every_loan.seen]
    if (size := every_loan.count(every_loan.seen)) < 4:
        unit = "loan" if every_loan.groups is None else "borrower"
        unit = unit if len(outcomes) == len(every_loan) else f"observed {unit}"
        raise InputError(
            f"The portfolio has only {format_count(size, unit)}: too few to train on "
            "some and test on others. Use a file with more loans."
        )
    if not (outcomes.event == DEFAULT).any():
        raise InputError(
            "No loan in this portfolio defaulted in an observed month, so there is nothing to "
            "learn from. Check which statuses are mapped to default."
        )
    longest = int(outcomes.duration.max())
    if horizon > longest:
        raise InputError(
            f"The horizon is {horizon} months, but no {book.row_name} was observed beyond month "
            f"{longest}. Choose a horizon of at most {longest}."
        )
    if count_defaults(outcomes, horizon) < 2:
        raise InputError(
            f"The portfolio has {format_defaults(outcomes, horizon)} by month {horizon}: too few "
            "to train on some and test on others. Choose a longer horizon or use more loans."
        )
    return every_loan


def count_defaults(outcomes: Outcomes, horizon: int) -> int:
    """Count the defaults seen by the horizon. A borrower's count once, in however many rows."""
    return outcomes.count(outcomes.ended_by(horizon) & outcomes.seen)


def format_defaults(outcomes: Outcomes, horizon: int) -> str:
    """Write `count_defaults` with what it counts, as "3 defaults" or "3 defaulting borrowers"."""
    unit = "default" if outcomes.groups is None else "defaulting borrower"
    return format_count(count_defaults(outcomes, horizon), unit)


def follow_up_cautions(outcomes: Outcomes, horizon: int) -> list[str]:
    """Return what to say beside a group's figures if few or no loans reached the horizon."""
    table = life_table(outcomes, horizon)
    if not table.observed[-1]:
        return [f"Not observed beyond month {table.observed.sum()}."]
    if 0 < table.followed[-1] < ENOUGH_FOLLOWED:
        return [f"Only {table.followed[-1]:.0%} are old enough for month {horizon}."]
    return []


def _find_out_of_time(
    book: Portfolio, outcomes: Outcomes, issued: np.ndarray, plan: Plan
) -> Split | str:
    """Return the best sound out-of-time split, or the reason why there is none."""
    horizon, seen = plan.horizon, outcomes.seen
    if 1 - (undated := np.isnat(issued[seen]).mean()) < ENOUGH_DATED:
        return f"{undated:.0%} of the loans have no origination date"
    # Where defaults are few, a random split would not have enough either.
    fair_share = count_defaults(outcomes, horizon) * min(plan.test_share, 1 - plan.test_share)
    needed = min(ENOUGH_DEFAULTS, fair_share / 2)
    never_seen = _unobserved_months(outcomes[seen], horizon)
    cut_offs, old_enough = (
        _cut_offs(_candidates(book, outcomes, issued, horizon), plan.test_share),
        False,
    )
    for month in cut_offs:
        if life_table(test := outcomes[issued >= month], horizon).followed[-1] < ENOUGH_FOLLOWED:
            continue
        old_enough = True
        try:
            split = split_at_month(book, outcomes, issued, month, plan.backtest)
        except InputError:  # too early for a backtest
            continue
        train = _training_outcomes(outcomes, issued, split)
        if book.mapping.behavioural and life_table(train, horizon).followed[-1] < _ENOUGH_LEARNED:
            continue
        if not _find_obstacle(train, test, split, horizon) and all(
            count_defaults(side, horizon) >= needed
            and _unobserved_months(side, horizon) == never_seen
            for side in (train, test)
        ):
            return split
    if book.mapping.behavioural:
        return f"no report date leaves enough defaults and {horizon} months of history on each side"
    if not cut_offs:
        return "the loans were issued too close together to set the latest ones apart"
    if not old_enough:
        return f"too few of the latest loans have been on book for {horizon} months"
    return f"no cut-off leaves enough defaults and {horizon} months of history on each side"


def _shorter_horizon(
    book: Portfolio, outcomes: Outcomes, issued: np.ndarray, plan: Plan
) -> int | None:
    """Return the longest horizon that enough of the latest loans reach, if it splits soundly."""
    if book.mapping.behavioural:
        shorter = (replace(plan, horizon=months) for months in (24, 12, 6, 3))
        for other in (other for other in shorter if other.horizon < plan.horizon):
            if isinstance(_find_out_of_time(book, outcomes, issued, other), Split):
                return other.horizon
        return None
    if not (cut_offs := _cut_offs(issued, plan.test_share)):
        return None
    followed = life_table(outcomes[issued >= min(cut_offs)], plan.horizon).followed
    months = int(np.flatnonzero(followed >= ENOUGH_FOLLOWED).max(initial=-1)) + 1
    if not 0 < months < plan.horizon:
        return None
    found = _find_out_of_time(book, outcomes, issued, replace(plan, horizon=months))
    return months if isinstance(found, Split) else None


def _candidates(
    book: Portfolio, outcomes: Outcomes, issued: np.ndarray, horizon: int
) -> np.ndarray:
    """Return the dates among which the test share is reckoned.

    The latest snapshots are always too young to judge, so only the others count.
    """
    if not book.mapping.behavioural:
        return issued
    return np.asarray(issued[issued <= last_judged_month(outcomes, issued, horizon)])


def _cut_offs(issued: np.ndarray, test_share: float) -> list[np.datetime64]:
    """Return the first test months that are worth trying, the best first."""
    months, loans = np.unique(issued[~np.isnat(issued)], return_counts=True)
    miss = np.abs(np.cumsum(loans[::-1])[::-1] / loans.sum() - test_share)[1:]
    years = months.astype("datetime64[Y]")
    year_start = (years[1:] != years[:-1]) & (miss <= YEAR_START_SLACK)
    return [
        months[1:][index] for index in np.lexsort((miss, ~year_start)) if miss[index] <= MONTH_SLACK
    ]


def _cut_history(
    book: Portfolio, outcomes: Outcomes, issued: np.ndarray, first: np.datetime64
) -> Split:
    """Train on the history up to its last report date before `first`, and test on what follows."""
    train, test = np.flatnonzero(issued < first), np.flatnonzero(issued >= first)
    lag, with_lag = backtest_lag(book)
    if len(train):
        # What happened between two report dates shows only at the second.
        last = issued[train].max()
        hidden = lag + int((first - 1 - last).astype(int))
        train = train[known_before(outcomes[train], issued[train], first, hidden).seen]
    if not len(train) or not len(test):
        raise InputError(
            f"The first test month, {first}, leaves no snapshots to "
            f"{'test' if len(train) else 'train'} on: those that were observed are dated "
            f"{format_period(issued[~np.isnat(issued)])}, and training needs two report dates. "
            f"Choose {'an earlier' if len(train) else 'a later'} month."
        )
    description = (
        f"Out of time: trained on {format_count(len(train), 'snapshot')} dated "
        f"{format_period(issued[train])}, with their outcomes as reported by "
        f"{pd.Timestamp(last):%b %Y}{f' and {with_lag}' if lag else ''}, "
        f"tested on {len(test):,} dated {format_period(issued[test])}."
    )
    return Split(
        OUT_OF_TIME, train, test, description, str(first), (), True, None, hidden, book.row_name
    )


def _split_at_random(outcomes: Outcomes, plan: Plan, row: str) -> Split:
    """Hold out the same share of each outcome within the horizon, or of borrowers that default."""
    event = np.where(outcomes.duration <= plan.horizon, outcomes.event, 0)
    stratum = np.where((event == 0) & (outcomes.duration < plan.horizon), -1, event)
    seen = outcomes.seen
    if (groups := outcomes.groups) is None:
        held_out = _draw_share(stratum, seen, plan)
    else:
        defaults, observed = (
            outcomes.by_borrower(rows) > 0 for rows in (seen & (event == DEFAULT), seen)
        )
        held_out = seen & _draw_share(defaults, observed, plan)[groups]
    train, test = np.flatnonzero(seen & ~held_out), np.flatnonzero(held_out)
    description = (
        f"Random split: trained on {format_count(len(train), row)}, "
        f"tested on {len(test):,} others with the same mix of outcomes."
    )
    if groups is not None:
        description = (
            f"Random split by borrower: trained on {format_count(len(train), row)} of "
            f"{format_count(outcomes.count(seen & ~held_out), 'borrower')}, tested on "
            f"{len(test):,} of {format_count(outcomes.count(held_out), 'other')}."
        )
    return Split(RANDOM, train, test, description, row_name=row)


def _draw_share(stratum: np.ndarray, among: np.ndarray, plan: Plan) -> np.ndarray:
    """Return a mask of the plan's test share of each stratum, out of those that `among` marks."""
    random, drawn = np.random.default_rng(plan.seed), np.zeros(len(stratum), dtype=bool)
    for value in np.unique(stratum[among]):
        rows = random.permutation(np.flatnonzero(among & (stratum == value)))
        size = min(max(round(plan.test_share * len(rows)), 1), len(rows) - 1)
        drawn[rows[:size]] = True
    return drawn


def _training_outcomes(outcomes: Outcomes, issued: np.ndarray | None, split: Split) -> Outcomes:
    if not split.backtest:
        return outcomes[split.train]
    assert issued is not None and split.first_test_month
    cut_off = np.datetime64(split.first_test_month, "M")
    return known_before(outcomes[split.train], issued[split.train], cut_off, split.reporting_lag)


def _unobserved_months(loans: Outcomes, horizon: int) -> list[int]:
    """Return the months on book that late entry or gaps hide for every one of these loans."""
    if not loans.has_late_entry:
        return []
    at_risk = life_table(loans, horizon).at_risk[: loans.last_month.max()]
    return [int(month) for month in np.flatnonzero(at_risk == 0) + 1]


def _find_obstacle(
    train: Outcomes, test: Outcomes, split: Split, horizon: int, remedy: str = ""
) -> str | None:
    """Return the reason why no model could be trained or scored on this split, if there is one."""
    row = split.row_name
    if split.backtest and (longest := train.duration.max()) < horizon:
        escape = "turn the backtest off" if row == "loan" else "choose a random split"
        return (
            f"The horizon is {horizon} months, but before {split.first_test_month} no training "
            f"{row} had been observed beyond month {longest}, and a backtest sees nothing later. "
            f"Use a horizon of at most {longest} or {remedy or 'a later cut-off'}, or {escape}."
        )
    if not remedy:
        remedy = (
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
                f"The horizon is {horizon} months, but no {side} {row} was observed beyond month "
                f"{longest}. Use a horizon of at most {longest}, or {remedy}."
            )
    if horizon in _unobserved_months(test, horizon):
        return (
            f"The horizon is {horizon} months, but no held-out {row} was observed in that month "
            f"{_counted(split)}. Use another horizon, or {remedy}."
        )
    # Last, because loans too young for the horizon often lack defaults too.
    for side, loans in (("training", train), ("held-out", test)):
        if not loans.ended_by(horizon).sum():
            verb = "defaulted" if row == "loan" else "was followed by a default"
            return f"No {side} {row} {verb} by month {horizon}. Use a longer horizon or {remedy}."
    return None


def _describe_weaknesses(
    train: Outcomes, test: Outcomes, split: Split, horizon: int
) -> tuple[str, ...]:
    """Return the reasons why the figures from this split deserve less trust than usual."""
    notes, row = [], split.row_name
    for side, loans in (("training", train), ("held-out", test)):
        if count_defaults(loans, horizon) < ENOUGH_DEFAULTS:
            notes.append(
                f"The {side} {row}s have only {format_defaults(loans, horizon)} "
                f"by month {horizon}, so every figure is rough."
            )
        if months := _unobserved_months(loans, horizon):
            notes.append(
                f"No {side} {row} was observed in month "
                f"{format_list(map(str, months), 'or', most=6)} {_counted(split)}, so "
                f"{'predicted' if loans is train else 'observed'} PD leaves out the defaults of "
                f"that {'age' if row == 'loan' else 'month'} and is too low."
            )
    if split.backtest and (seen := life_table(train, horizon)).followed[-1] < ENOUGH_FOLLOWED:
        notes.append(
            f"At the cut-off only about {seen.followed[-1]:.0%} of the training {row}s were old "
            f"enough to be seen in month {horizon}, so the models learn the last months from "
            f"{format_count(train.in_view(horizon).sum(), row)}."
        )
    table = life_table(test, horizon)
    if table.followed[-1] < ENOUGH_FOLLOWED:
        notes.append(
            f"Only about {table.followed[-1]:.0%} of the held-out {row}s are old enough to be seen "
            f"in month {horizon}, so the last months rest on "
            f"{format_count(test.in_view(horizon).sum(), row)}."
        )
    return tuple(notes)


def _counted(split: Split) -> str:
    return "on book" if split.row_name == "loan" else "ahead"
