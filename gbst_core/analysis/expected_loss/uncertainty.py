"""How far a provision moves with PD, prepayment and LGD, and the range that follows."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.exposures import Fallbacks
from gbst_core.analysis.expected_loss.provisions import Projector, ScenarioLoss, project_loans
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.models.economy.effects import Economy
from gbst_core.portfolio.loan_status import LoanStatus

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

_Z = 1.96
_SAMPLE = 4_000


class Uncertainty(NamedTuple):
    """The ends of the provision's 95% range, and a row for each change of one assumption."""

    low: float
    high: float
    sensitivity: pd.DataFrame


def measure_uncertainty(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    fallbacks: Fallbacks,
    provision: float,
    parts: pd.Series,
) -> Uncertainty:
    """Change one assumption at a time, with every loan kept in its stage.

    `parts` has the provision that is `projected` from hazards, and that on an `estimated_lgd`.
    """
    spread = float(np.exp(_Z * fallbacks.experience.pd_spread))
    multipliers = {
        "PD, low end": (0, 1 / spread),
        "PD, high end": (0, spread),
        "PD up 10%": (0, 1.1),
        **({"Prepayment down 25%": (1, 0.75)} if model.n_causes_ > 1 else {}),
    }
    responses = _responses(model, current, settings, fallbacks, multipliers)
    changes = {
        name: (factor, parts["projected"] * response)
        for name, (factor, response) in responses.items()
    }
    if (lgd := fallbacks.experience.lgd) and parts["estimated_lgd"] and lgd.mean > 0:
        ends = {"LGD, low end": lgd.low, "LGD, high end": lgd.high}
        if not lgd.link:  # or a bad scenario's downturn would count twice
            ends["Downturn LGD"] = lgd.downturn
        for name, value in ends.items():
            if np.isfinite(value):
                changes[name] = value / lgd.mean, parts["estimated_lgd"] * (value / lgd.mean - 1)
    changes["LGD up 10%"] = 1.1, 0.1 * provision
    table = pd.DataFrame(changes.values(), list(changes), ["Factor", "Change"])
    table.insert(1, "Provision", provision + table["Change"])

    def end(side: str) -> float:  # the errors are independent, and multiply
        moved = table["Provision"][table.index.str.endswith(f"{side} end")] / (provision or 1)
        return float(np.linalg.norm(np.log(np.maximum(moved, 1e-9)))) if provision else 0.0

    low, high = provision * np.exp(-end("low")), provision * np.exp(end("high"))
    return Uncertainty(float(low), float(high), table.rename_axis("Assumption").reset_index())


def _responses(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    fallbacks: Fallbacks,
    multipliers: dict[str, tuple[int, float]],
) -> dict[str, tuple[float, float]]:
    """Return each change's factor, and the share by which it moves the projected provision.

    The changes are each (cause, factor) on hazards, and the errors of the economy's effects. A
    large book is sampled, as the share differs little between loans.
    """
    rows = np.flatnonzero(current.is_open)
    sample = current.sample(rows, _SAMPLE)
    projected = project_loans(model, sample, settings, fallbacks)
    loans = projected.loans.take(projected.rows)
    is_for_life = (loans.stage > 1) | settings.cecl

    def provision(paths: list[ScenarioLoss], cause: int = 0, factor: float = 1.0) -> float:
        total = 0.0
        for path in paths:
            losses = path.losses
            if factor != 1:
                losses = replace(losses, hazards=losses.hazards.copy())
                losses.hazards[:, cause] = 1 - (1 - losses.hazards[:, cause]) ** factor
            total += path.weight * losses.sums.provided(is_for_life).loss.sum()
        return total

    moved = {
        name: (factor, provision(projected.paths, cause, factor))
        for name, (cause, factor) in multipliers.items()
    }
    if projected.paths and (economies := _at_interval_ends(model.economy_)):
        projector = Projector(model, sample.take(projected.rows), loans, settings, fallbacks)
        ends = [(by, provision(projector.weighted(model.following(end)))) for by, end in economies]
        # In good years it is the stronger effect that gives the lower provision.
        low, high = sorted(ends, key=lambda end: end[1])
        moved |= {"Economy's effect, low end": low, "Economy's effect, high end": high}
    base = provision(projected.paths)
    return {name: (by, new / base - 1 if base else 0.0) for name, (by, new) in moved.items()}


def _at_interval_ends(economy: Economy | None) -> list[tuple[float, Economy]]:
    """Return the economy with its estimated effects on default all weaker, and all stronger.

    Each comes with the factor on the first of those effects.
    """
    errors = {
        effect: _Z * effect.standard_error / abs(effect.coefficient)
        for effect in (economy.effects if economy else ())
        if effect.driver.cause == "default" and effect.standard_error and effect.coefficient
    }
    if economy is None or not errors:
        return []
    ends = []
    for side in (-1, 1):
        effects = tuple(
            replace(effect, coefficient=effect.coefficient * (1 + side * errors.get(effect, 0)))
            for effect in economy.effects
        )
        ends.append((1 + side * next(iter(errors.values())), replace(economy, effects=effects)))
    return ends
