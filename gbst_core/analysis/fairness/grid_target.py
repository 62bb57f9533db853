"""Moved."""

from gbst_core.analysis.fairness.grid.target import *  # noqa: F403
