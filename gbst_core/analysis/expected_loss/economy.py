"""The economy behind a figure from the as-of date: its date, its paths, and their description."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.models.economy.effects import Economy
from gbst_core.models.economy.paths import describe_path, on_path, path_warnings
from gbst_core.utils.formatting import format_list

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.models.lgd import LgdEstimate
    from gbst_core.portfolio import Portfolio

THROUGH_THE_CYCLE = "_ttc"  # ends the name of a column
_MONTHS_BEFORE, _MIN_MONTHS_AHEAD = 12, 60


def at_as_of(model: LifetimeModel, book: Portfolio, as_of: str | None = None) -> LifetimeModel:
    """Return the model at the tape's as-of date. An undated tape takes `as_of`, or the model's."""
    return model.following(on_path(model.economy_, None, book.reading.get("as_of") or as_of))


def economies_of(model: LifetimeModel, scenarios: Iterable[Scenario]) -> dict[str, Economy]:
    """Return each scenario's economy by its name, or refuse a path that the model cannot follow."""
    paths = {scenario.name: on_path(model.economy_, scenario.economy) for scenario in scenarios}
    return {name: economy for name, economy in paths.items() if economy is not None}


def describe_economies(economies: dict[str, Economy]) -> list[str]:
    """State the economy's effects, and the path that each scenario assumes."""
    if (economy := next(iter(economies.values()), None)) is None:
        return []
    if not economy.effects:
        return [describe_path(economy)]
    return [
        f"PD is point-in-time: it follows the economy after {_label(economy.today)}. Through the "
        "cycle, every driver stays at its long-run mean.",
        *map(str, economy.effects),
        *_by_scenario({name: [describe_path(one)] for name, one in economies.items()}),
    ]


def warn_of_economies(economies: dict[str, Economy]) -> list[str]:
    """List the reasons to doubt each scenario's path. The model's notes have the rest."""
    return _by_scenario({name: path_warnings(one) for name, one in economies.items()})


def record_economies(
    economies: dict[str, Economy], lgd: LgdEstimate | None
) -> dict[str, Any] | None:
    """Return `Result.economy`: the effects, and the whole country's drivers along each path."""
    if (economy := next(iter(economies.values()), None)) is None:
        return None
    effects = [(effect.driver.cause, effect) for effect in economy.effects]
    effects += [("LGD", lgd.link.effect)] if lgd and lgd.link else []
    ends = [s.last for one in economies.values() if one.scenario for s in one.scenario.series]
    last = max(economy.today + _MIN_MONTHS_AHEAD, *ends, 0)
    months = np.arange(economy.today + 1 - _MONTHS_BEFORE, last + 1)
    return {
        "as_of": _label(economy.today),
        "sentences": describe_economies(economies),
        "region": economy.region if economy.history.regions else None,
        "effects": [
            {"on": on, "driver": str(effect.driver)}
            | {name: getattr(effect, name) for name in ("coefficient", "standard_error", "mean")}
            for on, effect in effects
        ],
        "lgd_level": lgd.link.level if lgd and lgd.link else None,
        "months": list(map(_label, months.tolist())),
        "paths": {
            name: [one.driver_path(effect, months).tolist() for _, effect in effects]
            for name, one in economies.items()
        },
    }


def _label(month: int) -> str:
    return str(np.datetime64(int(month), "M"))


def _by_scenario(sentences: dict[str, list[str]]) -> list[str]:
    """Say once what holds for every scenario, and name the scenarios of the rest."""
    said = []
    for sentence in dict.fromkeys(text for own in sentences.values() for text in own):
        names = [name for name, own in sentences.items() if sentence in own]
        said.append(
            sentence if len(names) == len(sentences) else f"{format_list(names)}: {sentence}"
        )
    return said
