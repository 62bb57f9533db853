"""Views of a history's snapshots in which each loan counts once.

A loan's snapshots overlap, and one default follows many of them. A monthly rate therefore follows
each snapshot only to the next report date, and a curve starts from a single report date.
"""

import numpy as np
import pandas as pd

from gbst_core.errors import InputError
from gbst_core.outcomes import Outcomes
from gbst_core.portfolio import Portfolio
from gbst_core.portfolio.history import buckets
from gbst_core.portfolio.history.summaries import AGE, ARREARS


def until_next_report(book: Portfolio, outcomes: Outcomes) -> Outcomes:
    """Return the snapshots' outcomes as far as the next report date, each event once."""
    loan = pd.factorize(book.ids)[0]
    step = _months_between_reports(loan, outcomes)
    # A snapshot whose term ends by the next report has counted all that follows in that month.
    is_last = pd.Series(outcomes.term <= step)
    return outcomes.until(np.where(is_last.groupby(loan).cumsum() > is_last, 0, step))


def ages(book: Portfolio) -> np.ndarray:
    """Return each snapshot's months on book, or NaN."""
    if AGE not in book.features:
        raise InputError(f"Rates by month on book need '{AGE}', which the mapping leaves out.")
    return book.features[AGE].to_numpy(float)


def arrears_buckets(book: Portfolio) -> pd.Series | None:
    """Return each snapshot's bucket of days past due, if its arrears are a feature."""
    if ARREARS not in book.features:
        return None
    return pd.Series(buckets.arrears_buckets(book.features[ARREARS]), book.features.index)


def _months_between_reports(loan: np.ndarray, outcomes: Outcomes) -> int:
    """Return the shortest common step between a loan's snapshots. A sample has longer ones too."""
    follows = (np.diff(loan) == 0) & outcomes.seen[1:] & outcomes.seen[:-1]
    steps = -np.diff(outcomes.duration)[follows]
    counts = np.bincount(steps[steps > 0], minlength=2)[1:]
    return int(np.argmax(counts >= counts.max() / 2)) + 1
