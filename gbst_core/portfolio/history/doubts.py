"""Columns whose course over the months shows that they are not what their names suggest."""

import numpy as np
import pandas as pd

from gbst_core.portfolio.columns.names import unit_in, words_of
from gbst_core.portfolio.columns.tape import Tape
from gbst_core.portfolio.history.rows import DEFAULTED, starts_of
from gbst_core.portfolio.mapping import MappingError

_MIN_CASES = 3
_MOST_DAYS_A_MONTH, _SLACK_DAYS = 31, 10
_MOST_LEAPS = 0.1  # of the defaults by arrears


def check_pace_of_arrears(tape: Tape, rows: pd.DataFrame, is_guess: bool) -> None:
    """Question days past due that rise faster than time passes: amounts do, and codes like 999."""
    mapping = tape.mapping
    if not (name := mapping.days_past_due) or mapping.arrears_unit == "months":
        return
    days, month = rows["days_past_due"].to_numpy(), rows["month"].to_numpy()
    rose = np.flatnonzero(~starts_of(rows["loan"].to_numpy()) & (days > np.roll(days, 1)))
    rose = rose[rows["at_risk"].to_numpy()[rose - 1]]
    excess = days[rose] - days[rose - 1] - _MOST_DAYS_A_MONTH * (month[rose] - month[rose - 1])

    def example(marked: np.ndarray) -> str:
        return tape.example(name, np.arange(len(tape)) == rows["position"][rose[marked][0]])

    fast = excess > _SLACK_DAYS
    says_days = unit_in(name) == "days" or {"dpd", "bucket"} & set(words_of(name))
    if is_guess and not says_days and fast.sum() >= max(_MIN_CASES, 0.5 * len(rose)):
        raise MappingError(
            f"Column '{name}' rises faster than days pass, as to {example(fast)}, so it seems to "
            "be an amount. Set 'days_past_due' in the mapping to another column or to \"\" for "
            "none, or else set 'arrears_unit'.",
            "days_past_due",
        )
    defaults = days[rose] >= mapping.default_threshold
    leaps = defaults & (excess > _MOST_DAYS_A_MONTH + _SLACK_DAYS)
    if leaps.sum() >= max(_MIN_CASES, _MOST_LEAPS * defaults.sum()):
        tape.log.warn(
            f"In {leaps.sum():,} defaults, '{name}' rises faster than days pass, as to "
            f"{example(leaps)}. If such a value stands for not known, leave it blank."
        )


def check_term(tape: Tape, rows: pd.DataFrame) -> None:
    """Refuse a term that counts down, from which the age would be taken a second time."""
    if not (name := tape.mapping.term):
        return
    follows = ~starts_of(rows["loan"].to_numpy())[1:]
    falls = follows & (np.diff(rows["term"]) < 0)
    if falls.sum() >= max(_MIN_CASES, 0.5 * follows.sum()):
        raise MappingError(
            f"Column '{name}' falls from month to month, so it is the time left and not the term. "
            "Set 'term' in the mapping to the term at origination, or to \"\" for none.",
            "term",
        )


def defaults_come_early(rows: pd.DataFrame, threshold: int) -> bool:
    """Return whether most loans are marked as in default while sound, and get that late later."""
    if "days_past_due" not in rows:
        return False
    marked = rows[rows["state"] == DEFAULTED]
    first = marked.drop_duplicates("loan")
    late = marked["loan"][marked["days_past_due"] >= threshold]
    early = (first["days_past_due"] < threshold - 30) & first["loan"].isin(late)
    return bool(early.sum() >= max(_MIN_CASES, 0.5 * len(first)))
