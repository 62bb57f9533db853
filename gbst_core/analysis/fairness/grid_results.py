"""Moved."""

from gbst_core.analysis.fairness.grid.results import *  # noqa: F403
