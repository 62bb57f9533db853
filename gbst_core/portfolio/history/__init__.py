"""Loan histories: a row for each loan and report date, and the snapshots that models learn from.

Start at `reader`. It opens the files as one tape and puts the `rows` in order. A `History` then
makes `snapshots`, with `summaries` of each one's past, and counts the `transitions` between states.
"""

from gbst_core.portfolio.history.history import History
from gbst_core.portfolio.history.reader import read_history, read_history_as_trained

__all__ = ["History", "read_history", "read_history_as_trained"]
