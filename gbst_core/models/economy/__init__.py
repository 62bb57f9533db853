"""The economy's part in a model's hazards: its drivers, their effects, and a path to follow."""

from gbst_core.models.economy.drivers import Driver
from gbst_core.models.economy.effects import Economy, Effect
from gbst_core.models.economy.settings import dated_outcomes, economy_settings

__all__ = ["Driver", "Economy", "Effect", "dated_outcomes", "economy_settings"]
