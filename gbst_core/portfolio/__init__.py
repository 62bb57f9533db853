"""From a file to a table, a column mapping, and outcomes and features."""

from gbst_core.portfolio.book import Portfolio
from gbst_core.portfolio.mapping import Mapping, MappingError

__all__ = ["Mapping", "MappingError", "Portfolio"]
