"""Moved."""

from gbst_core.analysis.fairness.grid.measures import *  # noqa: F403
