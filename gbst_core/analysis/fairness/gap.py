"""Moved."""

from gbst_core.analysis.fairness.pd_gap import *  # noqa: F403
