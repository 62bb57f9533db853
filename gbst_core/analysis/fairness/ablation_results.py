"""Moved."""

from gbst_core.analysis.fairness.ablation.results import *  # noqa: F403
