"""The PDF report on a run, and the standard analysis that prepares its results."""
