"""Choosing a model's parameters: random search, convergence and monotone constraints."""

from gbst_core.analysis.tuning.search import random_search, search_loans

__all__ = ["random_search", "search_loans"]
