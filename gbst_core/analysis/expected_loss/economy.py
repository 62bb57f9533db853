"""The economy behind a figure from the as-of date: its date, its paths, and their description."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from gbst_core.analysis.scenarios.definition import Scenario
from gbst_core.models.economy.effects import Economy
from gbst_core.models.economy.paths import describe_path, on_path, path_warnings

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio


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
        "PD is point-in-time: it follows the economy from the as-of date. "
        + " ".join(map(str, economy.effects)),
        *_by_scenario({name: [describe_path(one)] for name, one in economies.items()}),
    ]


def warn_of_economies(economies: dict[str, Economy]) -> list[str]:
    """List the reasons to doubt the economy's effects, and each scenario's path."""
    return _by_scenario(
        {name: [*one.warnings, *path_warnings(one)] for name, one in economies.items()}
    )


def _by_scenario(sentences: dict[str, list[str]]) -> list[str]:
    """Say once what holds for every scenario, and name the scenarios of the rest."""
    said = []
    for sentence in dict.fromkeys(text for own in sentences.values() for text in own):
        names = [name for name, own in sentences.items() if sentence in own]
        said.append(sentence if len(names) == len(sentences) else f"{', '.join(names)}: {sentence}")
    return said
