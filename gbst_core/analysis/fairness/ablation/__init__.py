"""What dropping sensitive columns costs one model, and whether the disparity goes with them."""

from gbst_core.analysis.fairness.ablation.study import Ablation, ablate, check, run_steps, steps_for
from gbst_core.analysis.fairness.disparity import APPROVAL_RATE
from gbst_core.analysis.fairness.groups import groups_for

__all__ = ["APPROVAL_RATE", "Ablation", "ablate", "check", "groups_for", "run_steps", "steps_for"]
