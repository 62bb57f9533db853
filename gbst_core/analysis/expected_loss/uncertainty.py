"""How far a provision moves with PD, prepayment and LGD, and the range that follows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gbst_core.analysis.expected_loss.exposures import Fallbacks
from gbst_core.analysis.expected_loss.provisions import monthly_loss, project_loans
from gbst_core.analysis.expected_loss.settings import Settings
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
    responses = _responses(model, current, settings, fallbacks, list(multipliers.values()))
    changes = {
        name: (factor, parts["projected"] * response)
        for (name, (_, factor)), response in zip(multipliers.items(), responses, strict=True)
    }
    if (lgd := fallbacks.experience.lgd) and parts["estimated_lgd"] and lgd.mean > 0:
        ends = {"LGD, low end": lgd.low, "LGD, high end": lgd.high, "Downturn LGD": lgd.downturn}
        for name, value in ends.items():
            if np.isfinite(value):
                changes[name] = value / lgd.mean, parts["estimated_lgd"] * (value / lgd.mean - 1)
    changes["LGD up 10%"] = 1.1, 0.1 * provision
    table = pd.DataFrame(changes.values(), list(changes), ["Factor", "Change"])
    table.insert(1, "Provision", provision + table["Change"])

    def end(side: str) -> float:  # the two errors are independent, and multiply
        moved = table["Provision"][table.index.str.endswith(f"{side} end")] / (provision or 1)
        return float(np.linalg.norm(np.log(np.maximum(moved, 1e-9)))) if provision else 0.0

    low, high = provision * np.exp(-end("low")), provision * np.exp(end("high"))
    return Uncertainty(float(low), float(high), table.rename_axis("Assumption").reset_index())


def _responses(
    model: LifetimeModel,
    current: LoanStatus,
    settings: Settings,
    fallbacks: Fallbacks,
    multipliers: list[tuple[int, float]],
) -> np.ndarray:
    """Return by what share the projected provision moves with each (cause, factor) on hazards.

    A large book is sampled, as the share differs little between loans.
    """
    rows = np.flatnonzero(current.is_open)
    sample = current.take(rows[:: len(rows) // _SAMPLE + 1])
    projected = project_loans(model, sample, settings, fallbacks)
    loans, provisions = projected.loans.take(projected.rows), np.zeros(len(multipliers) + 1)
    for path in projected.paths:
        provided = loans.provided_for(path.hazards.shape[2], settings.cecl)
        for place, (cause, factor) in enumerate([(0, 1.0), *multipliers]):
            hazards = path.hazards.copy()
            hazards[:, cause] = 1 - (1 - hazards[:, cause]) ** factor
            loss = monthly_loss(hazards, path.loans, settings.schedule).loss
            provisions[place] += path.weight * (loss * provided).sum()
    return provisions[1:] / provisions[0] - 1 if provisions[0] else provisions[1:]
