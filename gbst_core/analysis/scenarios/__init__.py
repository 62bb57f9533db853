"""What a portfolio's curves become when its features or hazards are changed."""

from gbst_core.analysis.scenarios.definition import Change, Condition, Multiplier, Scenario
from gbst_core.analysis.scenarios.projection import changed_loans, scenario_hazards

__all__ = ["Change", "Condition", "Multiplier", "Scenario", "changed_loans", "scenario_hazards"]
