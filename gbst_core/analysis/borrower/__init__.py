"""What if one borrower were different: the curves, what moved them, and what reaches a target."""

from gbst_core.analysis.borrower.change import Change, explain_change
from gbst_core.analysis.borrower.lab import Borrower, Lab
from gbst_core.analysis.borrower.target import Route, smallest_change

__all__ = ["Borrower", "Change", "Lab", "Route", "explain_change", "smallest_change"]
