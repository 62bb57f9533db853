"""What to compare and how: everything that a comparison needs besides the portfolio.

The file that carries models' settings from a search to a training.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from gbst_core.errors import InputError
from gbst_core.outcomes import DEFAULT_HORIZON, MAX_MONTHS

FORMAT_VERSION = 1
AUTO, OUT_OF_TIME, RANDOM = SPLITS = ("auto", "out_of_time", "random")
DEFAULT_MODELS = ("gbst", "gbst_published", "cox", "rsf", "xgboost", "reference")

VERSION = 1
Models = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Plan:
    """The settings of one comparison.

    `models` maps names in `MODELS` to their parameters. `split="auto"` is out of time where the
    dates allow it and random otherwise. `first_test_month` ("2011-01") fixes the out-of-time
    cut-off; without it, the cut-off holds out about `test_share` of the loans. `backtest`
    hides from training whatever happened from the first test month on.
    """

    horizon: int = DEFAULT_HORIZON
    models: Mapping[str, Mapping[str, Any]] = field(
        default_factory=lambda: {name: {} for name in DEFAULT_MODELS}
    )
    split: str = AUTO
    first_test_month: str | None = None
    test_share: float = 0.3
    seed: int = 0
    backtest: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.horizon, Integral) or not 1 <= int(self.horizon) <= MAX_MONTHS:
            raise InputError(
                f"The horizon is {self.horizon}. Give whole months, from 1 to {MAX_MONTHS}."
            )
        if not self.models:
            raise InputError("Choose at least one model to train.")
        if self.split not in SPLITS:
            raise InputError(f"The split is '{self.split}'. Choose one of: {', '.join(SPLITS)}.")
        if not isinstance(self.test_share, Real) or not 0 < self.test_share < 1:
            raise InputError(f"The test share is {self.test_share}. Give a share between 0 and 1.")
        if not isinstance(self.seed, Integral) or not 0 <= int(self.seed) < 2**32:
            raise InputError(f"The seed is {self.seed}. Give a whole number from 0 to {2**32 - 1}.")
        if self.backtest and self.split == RANDOM:
            raise InputError("A random split has no cut-off date to backtest from. Split by time.")
        if self.first_test_month is None:
            return
        if not re.fullmatch(r"[12][0-9]{3}-(0[1-9]|1[0-2])", str(self.first_test_month)):
            raise InputError(
                f"The first test month is '{self.first_test_month}'. Write it like 2011-01."
            )
        if self.split == RANDOM:
            raise InputError("A random split has no first test month. Set one or the other.")

    @property
    def competing(self) -> bool:
        """False if any model is set to treat prepayment as censoring."""
        return all(settings.get("competing", True) for settings in self.models.values())

    def to_dict(self) -> dict[str, Any]:
        whole = {"horizon": int(self.horizon), "seed": int(self.seed)}
        return {"version": FORMAT_VERSION, **asdict(self), **whole, "backtest": bool(self.backtest)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Plan":
        check_version(stored)
        return cls(**{item.name: stored[item.name] for item in fields(cls) if item.name in stored})


def check_version(stored: Mapping[str, Any]) -> None:
    """Refuse a stored plan, split or result that a later release wrote."""
    if stored.get("version", FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError("This run was stored by a newer GBST Workbench. Upgrade to open it.")


def to_json(models: Models) -> str:
    return json.dumps({"version": VERSION, "models": models}, indent=2) + "\n"


def load(path: Path) -> Models:
    try:
        content = json.loads(path.read_bytes())
        version = content["version"]
        models = {name: {**settings} for name, settings in content["models"].items()}
    except json.JSONDecodeError as error:
        raise InputError(
            f"'{path}' is not a settings file: line {error.lineno} is not valid JSON. Correct it, "
            "or make one with gbst tune -o."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"'{path}' is not a settings file. Make one with gbst tune -o.") from None
    if str(version) != str(VERSION):
        raise InputError(f"'{path}' has version {version}. Upgrade GBST Workbench to read it.")
    return models
