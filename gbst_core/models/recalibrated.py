"""Any fitted model, with the odds of default in every month multiplied by one factor."""

from copy import deepcopy
from typing import Any, Self

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.base import LifetimeModel
from gbst_core.models.gbst.model import GBST
from gbst_core.models.registry import RECALIBRATED, restore_model
from gbst_core.models.shapley.contributions import Contributions
from gbst_core.models.shapley.permutation import explain_trees
from gbst_core.utils.progress import ProgressCallback


def shift_default(chances: np.ndarray, shift: float) -> np.ndarray:
    """New chances, with `shift` added to the log-odds of default. They stay within 0 and 1."""
    shifted = np.array(chances, dtype=float, order="C")
    raised = shifted[:, 0] * np.exp(shift)
    shifted[:, 0] = raised / (raised + (1 - shifted[:, 0]))
    return shifted


class Recalibrated(LifetimeModel):
    """Made by `of`, never trained. A loan that does not default prepays as it did before."""

    kind = RECALIBRATED
    base_: LifetimeModel
    shift_: float

    def __init__(self, horizon: int | None = None, competing: bool = True) -> None:
        self.horizon = horizon
        self.competing = competing

    @classmethod
    def of(cls, model: LifetimeModel, shift: float) -> Self:
        new = cls(model.horizon_, model.competing)
        new.base_, new.shift_ = model, float(shift)
        if isinstance(model, Recalibrated):
            new.base_, new.shift_ = model.base_, model.shift_ + float(shift)
        new.horizon_, new.n_causes_, new.schema_ = model.horizon_, model.n_causes_, model.schema_
        new.notes_, new.metadata_ = list(model.notes_), deepcopy(model.metadata_)
        return new

    @property
    def trained_kind(self) -> str:
        return self.base_.kind

    @property
    def learns_hazards(self) -> bool:  # type: ignore[override]
        return self.base_.learns_hazards

    def fit(self, *args: Any, **kwargs: Any) -> Self:
        raise InputError(
            "A recalibrated model cannot be trained. Train the original, then recalibrate that."
        )

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        return shift_default(self.base_._chances(matrix), self.shift_)

    def _chances_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        return shift_default(self.base_._chances_for_terms(matrix, terms), self.shift_)

    def _contributions(
        self,
        matrix: np.ndarray,
        background: np.ndarray,
        terms: np.ndarray,
        months: np.ndarray,
        scale: str,
        progress: ProgressCallback,
    ) -> Contributions:
        if isinstance(self.base_, GBST):
            return explain_trees(self.base_, matrix, terms, months, scale, progress, self.shift_)
        return super()._contributions(matrix, background, terms, months, scale, progress)

    def _state(self) -> dict[str, Any]:
        base = self.base_
        return {
            "shift": self.shift_,
            "kind": base.kind,
            "params": base.get_params(),
            "state": base._state(),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self.shift_ = float(state["shift"])
        if not abs(self.shift_) < 500 or state["kind"] == RECALIBRATED:
            raise ValueError("impossible recalibration")
        shared = {"horizon": self.horizon_, "causes": self.n_causes_, "schema": vars(self.schema_)}
        self.base_ = restore_model({**state, **shared, "notes": [], "metadata": {}})
