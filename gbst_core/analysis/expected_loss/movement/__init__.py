"""What moved since last time: from an earlier result's provision to today's, loan by loan."""

from gbst_core.analysis.expected_loss.movement.previous import PreviousResult, read_previous
from gbst_core.analysis.expected_loss.movement.statement import Movement
from gbst_core.analysis.expected_loss.movement.tracker import MovementTracker

__all__ = ["Movement", "MovementTracker", "PreviousResult", "read_previous"]
