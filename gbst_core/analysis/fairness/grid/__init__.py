"""What dropping sensitive columns costs five ordinary classifiers, each balanced in two ways."""

from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.grid.training import preview_grid, run_grid

__all__ = ["GridPlan", "preview_grid", "run_grid"]
