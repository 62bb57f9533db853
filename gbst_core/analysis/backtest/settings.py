"""What a backtest is of: the files, the model, and the provision's assumptions."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gbst_core.analysis.expected_loss.settings import Settings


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
        Those that differ from its defaults.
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


def assumptions_of(settings: Settings) -> Settings:
    """Return a provision's settings without those that hold only for today."""
    today = {"as_of": None, "status": None, "worked_loan": None, "scenarios": ()}
    return replace(settings, **today, overlay=0.0, overlay_reason="")
