"""The economy's part in a model's hazards: its drivers, their effects, and a path to follow."""

from gbst_core.models.economy.drivers import Driver
from gbst_core.models.economy.effects import Economy, Effect
from gbst_core.models.economy.paths import Downturn, FilePath, Replay, on_path
from gbst_core.models.economy.settings import dated_outcomes, economy_settings

__all__ = [
    "Downturn",
    "Driver",
    "Economy",
    "Effect",
    "FilePath",
    "Replay",
    "dated_outcomes",
    "economy_settings",
    "on_path",
]
