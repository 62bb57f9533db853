"""Economic series, and reading them from macro files."""

from gbst_core.portfolio.macro.reader import read_macro, read_macro_scenarios
from gbst_core.portfolio.macro.series import Macro, Series

__all__ = ["Macro", "Series", "read_macro", "read_macro_scenarios"]
