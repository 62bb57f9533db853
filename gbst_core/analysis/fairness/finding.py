"""Moved."""

from gbst_core.analysis.fairness.ablation.finding import *  # noqa: F403
