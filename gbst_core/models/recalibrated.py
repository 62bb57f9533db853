"""Any fitted model, with the odds of default in every month multiplied by one factor."""

from copy import deepcopy
from typing import Any, Self

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.gbst.model import GBST
from gbst_core.models.registry import RECALIBRATED, restore_model
from gbst_core.models.shapley.contributions import Contributions, EconomyOdds
from gbst_core.utils.progress import ProgressCallback


class Recalibrated(LifetimeModel):
    """A fitted model whose log-odds of default are moved by `shift_` in every month.

    It is made by `of`, and never trained. A loan that does not default prepays as it did before.
    """

    kind = RECALIBRATED
    base_: LifetimeModel
    shift_: float

    def __init__(self, horizon: int | None = None, competing: bool = True) -> None:
        self.horizon = horizon
        self.competing = competing

    @classmethod
    def of(cls, model: LifetimeModel, shift: float) -> Self:
        """Return `model` recalibrated. The shifts of repeated recalibrations add up."""
        shifted = cls(model.horizon_, model.competing)
        shifted.base_, shifted.shift_ = model, float(shift)
        if isinstance(model, Recalibrated):
            shifted.base_, shifted.shift_ = model.base_, model.shift_ + float(shift)
        shifted.horizon_, shifted.n_causes_, shifted.schema_ = (
            model.horizon_,
            model.n_causes_,
            model.schema_,
        )
        shifted.notes_, shifted.metadata_ = list(model.notes_), deepcopy(model.metadata_)
        shifted.economy_ = model.economy_
        return shifted

    @property
    def trained_kind(self) -> str:
        return self.base_.kind

    @property
    def learns_hazards(self) -> bool:  # type: ignore[override]
        return self.base_.learns_hazards

    @property
    def handles_late_entry(self) -> bool:  # type: ignore[override]
        return self.base_.handles_late_entry

    def fit(self, *args: Any, **kwargs: Any) -> Self:
        raise InputError(
            "A recalibrated model cannot be trained. Train the original, then recalibrate that."
        )

    def _conditional_hazards(self, matrix: np.ndarray) -> np.ndarray:
        return shift_default(self.base_._chances(matrix), self.shift_)

    def _conditional_hazards_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return shift_default(self.base_._chances_for_terms(matrix, terms), self.shift_)

    def _contributions(
        self,
        matrix: np.ndarray,
        background: np.ndarray,
        terms: np.ndarray,
        months: np.ndarray,
        scale: str,
        progress: ProgressCallback,
        economy: EconomyOdds | None = None,
    ) -> Contributions:
        if isinstance(self.base_, GBST):
            return self.base_.tree_contributions(
                matrix, terms, months, scale, progress, self.shift_, economy
            )
        return super()._contributions(matrix, background, terms, months, scale, progress, economy)

    def _state(self) -> dict[str, Any]:
        base = self.base_
        return {
            "shift": self.shift_,
            "kind": base.kind,
            "params": base._saved_params(),
            "state": base._state(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self.shift_ = float(state["shift"])
        if not abs(self.shift_) < 500 or state["kind"] == RECALIBRATED:
            raise ValueError("impossible recalibration")
        shared = {"horizon": self.horizon_, "causes": self.n_causes_, "schema": vars(self.schema_)}
        self.base_ = restore_model({**state, **shared, "notes": [], "metadata": {}})


def shift_default(hazards: np.ndarray, shift: float) -> np.ndarray:
    """Return new conditional hazards, with `shift` added to the log-odds of default."""
    shifted = np.array(hazards, dtype=float, order="C")
    raised = shifted[:, 0] * np.exp(shift)
    shifted[:, 0] = raised / (raised + (1 - shifted[:, 0]))
    return shifted
