"""From a file to a table, a column mapping, and outcomes and features."""

from gbst_core.portfolio.files.detect import SUFFIXES
from gbst_core.portfolio.mapping import Mapping, MappingError
from gbst_core.portfolio.portfolio import Portfolio
from gbst_core.portfolio.reader import read_for_scoring, read_portfolio

__all__ = ["SUFFIXES", "Mapping", "MappingError", "Portfolio", "read_for_scoring", "read_portfolio"]
