"""Whether loans have the defaults and the history that training and scoring need."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gbst_core.errors import InputError
from gbst_core.metrics.life_table import life_table
from gbst_core.outcomes import DEFAULT, Outcomes, as_outcomes
from gbst_core.words import counted

if TYPE_CHECKING:
    from gbst_core.analysis.split import Split
    from gbst_core.portfolio import Portfolio

# Below these a split can still be scored, but it is not chosen unasked and it carries a note.
ENOUGH_DEFAULTS = 20
ENOUGH_FOLLOWED = 0.25
ENOUGH_DATED = 0.8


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
            f"The portfolio has only {counted(len(outcomes), 'loan')}: too few to train on some "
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
            f"The portfolio has {counted(defaults, 'default')} by month {horizon}: too few to "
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
                f"The {side} loans have only {counted(defaults, 'default')} by month {horizon}, "
                "so every figure is rough."
            )
    if split.backtest and (seen := life_table(train, horizon)).followed[-1] < ENOUGH_FOLLOWED:
        notes.append(
            f"At the cut-off only about {seen.followed[-1]:.0%} of the training loans were old "
            f"enough to be seen in month {horizon}, so the models learn the last months from "
            f"{counted(seen.at_risk[-1], 'loan')}."
        )
    table = life_table(test, horizon)
    if table.followed[-1] < ENOUGH_FOLLOWED:
        notes.append(
            f"Only about {table.followed[-1]:.0%} of the held-out loans are old enough to be seen "
            f"in month {horizon}, so the last months rest on {counted(table.at_risk[-1], 'loan')}."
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
