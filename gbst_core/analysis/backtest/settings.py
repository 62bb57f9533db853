"""What a backtest is of: the files, the model, and the provision's assumptions."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.models.economy.settings import EconomySettings
from gbst_core.portfolio.events.spells import has_spells
from gbst_core.portfolio.mapping import Mapping


@dataclass(frozen=True)
class Source:
    """The loans' files, with the `losses` and `loss_columns` that `learn_experience` takes."""

    paths: Path | list[Path]
    applicants: Path | None = None
    losses: Path | None = None
    loss_columns: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Training:
    """The model to train on each date.

    Parameters
    ----------
    model : str
        Its name in `MODELS`.
    parameters : dict
        Those that differ from its defaults. With GBST's `economy` for the whole file, each date
        chooses its drivers from the history up to then, and forecasts along the rest.
    horizon : int, optional
        By default, the one that suits the loans known on each date.

    Examples
    --------
    >>> Training("cox", horizon=12).model
    'cox'
    """

    model: str = "gbst"
    parameters: dict[str, Any] = field(default_factory=dict)
    horizon: int | None = None

    @property
    def economy(self) -> EconomySettings | None:
        """The whole file's macro history and any drivers of the analyst's, if it has them."""
        saved = self.parameters.get("economy")
        return None if saved is None else EconomySettings.from_dict(saved)


def assumptions_of(settings: Settings) -> Settings:
    """Return a provision's settings without those that hold only for today."""
    without_overlay = replace(settings, overlay=0.0, overlay_reason="")
    return replace(without_overlay, as_of=None, status=None, worked_loan=None, scenarios=())


def why_not(mapping: Mapping) -> str:
    """Return why a file with this mapping cannot be rewound, or nothing if it may be."""
    cannot = "so it cannot be put back as it stood on a past date"
    if mapping.shape in ("flag", "none"):
        lacking = "when its loans defaulted" if mapping.shape == "flag" else "how its loans ended"
        return (
            f"The file does not say {lacking}, {cannot}. Give a file with dates, or choose their "
            "columns in the mapping."
        )
    if has_spells(mapping):
        return (
            f"The file has start and stop times, {cannot}. Give a row for each loan and report "
            "date."
        )
    if mapping.shape != "panel" and not mapping.origination:
        return (
            f"The file has no origination dates, {cannot}. Add them, or set 'origination' in the "
            "mapping."
        )
    return ""
