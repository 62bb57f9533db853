"""What to compare and how, and the file that carries models' settings from a search to it."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from gbst_core.errors import InputError
from gbst_core.outcomes import DEFAULT_HORIZON, MAX_MONTHS
from gbst_core.utils import records

AUTO, OUT_OF_TIME, RANDOM = SPLITS = ("auto", "out_of_time", "random")
DEFAULT_MODELS = ("gbst", "gbst_published", "cox", "rsf", "xgboost", "reference")
BEHAVIOURAL_MODELS = ("gbst", "arrears_bucket", "origination", "xgboost", "logistic", "reference")

ModelSettings = dict[str, dict[str, Any]]
ECONOMY = "economy"  # the setting that holds a macro history


@dataclass(frozen=True)
class Plan:
    """Everything that a comparison needs besides the portfolio.

    Parameters
    ----------
    horizon : int
        How many months on book to predict and score.
    models : mapping of str to mapping
        The parameters of each model, by its name in `MODELS`. By default these are the
        `DEFAULT_MODELS`, each with its own defaults.
    split : {"auto", "out_of_time", "random"}
        How loans are held out. "auto" is out of time where the dates allow it, and else random.
    first_test_month : str, optional
        The out-of-time cut-off, such as "2011-01". By default it follows from `test_share`.
    test_share : float
        About what share of the loans to hold out.
    seed : int
        Seeds the random split, the models and the bootstrap of the paired tests.
    backtest : bool
        Whether to hide from training whatever was not known before the first test month, which
        includes the months of the reporting lag.

    Examples
    --------
    >>> plan = Plan(12, {"gbst": {"max_depth": 3}, "cox": {}}, first_test_month="2011-01")
    >>> Plan.from_dict(plan.to_dict()) == plan
    True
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
        """Whether prepayment is a competing risk: False if any model treats it as censoring."""
        return all(settings.get("competing", True) for settings in self.models.values())

    @property
    def follows_economy(self) -> bool:
        """Whether some model is given a macro history."""
        return any(settings.get(ECONOMY) for settings in self.models.values())

    def to_dict(self) -> dict[str, Any]:
        """Return the plan and its format's version, as values for JSON."""
        whole = {"horizon": int(self.horizon), "seed": int(self.seed)}
        return records.PLAN.stamp({**asdict(self), **whole, "backtest": bool(self.backtest)})

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Plan":
        """Return the plan that `to_dict` stored, or raise `InputError` if it is too new."""
        stored = records.PLAN.read(stored)
        return cls(**{item.name: stored[item.name] for item in fields(cls) if item.name in stored})


def without_series(record: Any) -> Any:
    """Return JSON values to be shown, in which each macro history is only its names and a hash."""
    if isinstance(record, list | tuple):
        return [without_series(item) for item in record]
    if not isinstance(record, Mapping):
        return record
    if not (isinstance(history := record.get("history"), Mapping) and "series" in history):
        return {key: without_series(item) for key, item in record.items()}
    brief = {
        "names": list(dict.fromkeys(series["name"] for series in history["series"])),
        "sha256": hashlib.sha256(json.dumps(history["series"]).encode()).hexdigest(),
    }
    return {key: item for key, item in record.items() if key != "later"} | {"history": brief}


def format_settings(settings: Mapping[str, Any]) -> str:
    """Write a model's settings as "max_depth=3 economy=on"."""
    shown = {**settings, ECONOMY: "on"} if settings.get(ECONOMY) else settings
    return " ".join(f"{name}={value}" for name, value in shown.items())


def settings_to_json(models: ModelSettings) -> str:
    """Return the text of a settings file, as `--settings` reads it.

    It holds no macro history, which ends at one file's as-of date and would be stale for the next.
    """
    models = {
        model: {name: value for name, value in settings.items() if name != ECONOMY}
        for model, settings in models.items()
    }
    return json.dumps(records.SETTINGS.stamp({"models": models}), indent=2) + "\n"


def load_settings(path: Path) -> ModelSettings:
    """Return each model's parameters from a settings file."""
    try:
        content = records.SETTINGS.read(json.loads(path.read_bytes()), path)
        return {name: {**settings} for name, settings in content["models"].items()}
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"'{path}' is not a settings file: line {error.lineno} is not valid JSON. Correct it, "
            "or make one with gbst tune -o."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"'{path}' is not a settings file. Make one with gbst tune -o.") from None
