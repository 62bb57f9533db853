"""Expected credit loss under IFRS 9 or CECL."""

from gbst_core.analysis.expected_loss.movement import read_previous
from gbst_core.analysis.expected_loss.pipeline import expected_loss, read_loans
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.settings import Settings

__all__ = ["Result", "Settings", "expected_loss", "read_loans", "read_previous"]
