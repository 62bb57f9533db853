"""What dropping sensitive columns costs five ordinary classifiers, each balanced in two ways."""

from gbst_core.analysis.fairness.grid.plan import GridPlan
from gbst_core.analysis.fairness.grid.running import preview_grid, run_grid

__all__ = ["GridPlan", "preview_grid", "run_grid"]
