"""Reading a loan tape: from a file to a column mapping, features and outcomes.

Start at `reader`. It takes a file through `files` (bytes to cells), `columns` (types and roles) and
`events` (what happened to each loan), and then through `features` and `filters`. A file with a row
for each loan and month can also go through `history`, which makes a snapshot of each row.
"""

from gbst_core.portfolio.files.detect import SUFFIXES
from gbst_core.portfolio.history import History, read_history
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import Portfolio
from gbst_core.portfolio.reader import read_for_scoring, read_portfolio

__all__ = [
    "SUFFIXES",
    "History",
    "Mapping",
    "MappingError",
    "Portfolio",
    "read_for_scoring",
    "read_history",
    "read_portfolio",
]
