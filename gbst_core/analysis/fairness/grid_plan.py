"""Moved."""

from gbst_core.analysis.fairness.grid.plan import *  # noqa: F403
