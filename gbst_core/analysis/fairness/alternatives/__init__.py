"""The search for a less discriminatory model that ranks nearly as well."""

from gbst_core.analysis.fairness.alternatives.search import search_alternatives

__all__ = ["search_alternatives"]
