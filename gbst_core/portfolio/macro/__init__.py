"""Economic series, and reading them from macro files."""

from gbst_core.portfolio.macro.series import Macro, Series

__all__ = ["Macro", "Series"]
