"""The interface of every lifetime model."""

from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models import curves, storage
from gbst_core.models.schema import FeatureSchema, as_table
from gbst_core.models.shapley.explainable import Explainable
from gbst_core.outcomes import (
    DEFAULT,
    PREPAYMENT,
    Outcomes,
    as_ages,
    as_outcomes,
    as_terms,
    as_weights,
    outcomes_for,
    suggest_horizon,
)
from gbst_core.progress import Progress, ProgressCallback, ignore_progress


class LifetimeModel(Explainable):
    """Monthly default and prepayment curves for each loan.

    A subclass names its `kind` in the registry, takes at least `horizon`, `competing`, `n_jobs`
    and `random_state`, and supplies `_fit`, `_chances`, `_state` and `_restore`.

    After fitting: `horizon_`; `n_causes_` (1 where prepayment is not modelled); `notes_`, which
    belong beside every figure of the model; `metadata_`, any JSON to be saved with it.
    """

    kind: ClassVar[str]
    # False where the months are derived from cumulative figures: PD from a later age is rough.
    learns_hazards: bool = True
    horizon: int | None
    competing: bool

    def _fit(
        self, matrix: np.ndarray, outcomes: Outcomes, weight: np.ndarray, progress: ProgressCallback
    ) -> None:
        """Learn from `schema_.transform(X)`. Weights are positive; outcomes may pass `horizon_`."""
        raise NotImplementedError

    def _chances(self, matrix: np.ndarray) -> np.ndarray:
        """A new array (loans, n_causes_, horizon_), as `curves` defines it."""
        raise NotImplementedError

    def _chances_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Overridden by a model whose chances differ where the term is unknown (infinite)."""
        return self._chances(matrix)

    def _state(self) -> dict[str, Any]:
        """What `_fit` learned, as JSON values and NumPy arrays in nested dicts and lists."""
        raise NotImplementedError

    def _restore(self, state: dict[str, Any]) -> None:
        """Undo `_state`. Raise ValueError if the state could not have come from it."""
        raise NotImplementedError

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, progress: ProgressCallback | None = None
    ) -> Self:
        """Train on features `X` (text and blanks welcome) and outcomes `y`, matched by position.

        `progress` is called now and then, and cancels the fit by raising `Cancelled`.
        """
        progress = progress or ignore_progress
        self._forget()
        table = as_table(X)
        outcomes = outcomes_for(y, len(table))
        weight = as_weights(sample_weight, len(table))
        if not (counted := weight > 0).all():
            table, outcomes, weight = table[counted], outcomes[counted], weight[counted]
        horizon = suggest_horizon(outcomes) if self.horizon is None else self.horizon
        check_trainable(outcomes, horizon)
        try:
            progress(Progress(0.0, "Preparing the loans"))
            prepaid = outcomes.ended_by(horizon, PREPAYMENT)
            self.horizon_ = int(horizon)
            self.n_causes_ = 2 if self.competing and prepaid.any() else 1
            self.schema_ = FeatureSchema.learn(table)
            self.notes_: list[str] = []
            self.metadata_: dict[str, Any] = {}
            if prepaid.any() and not self.competing:
                self.notes_.append("Prepayment is treated as censoring, which overstates PD.")
            self._fit(self.schema_.transform(table), outcomes, weight, progress)
            progress(Progress(1.0, "Trained"))
        except BaseException:
            # A failed or cancelled fit must not leave half a model that still predicts.
            self._forget()
            raise
        return self

    @property
    def trained_kind(self) -> str:
        """`kind`, or for a recalibrated model that of its original."""
        return self.kind

    @property
    def feature_names_in_(self) -> np.ndarray:
        return np.array(self.schema_.names, dtype=object)

    @property
    def n_features_in_(self) -> int:
        return len(self.schema_.names)

    def predict_cif(self, X: Any, term: Any = None, age: Any = None) -> np.ndarray:
        """Chance of each event by each month: (loans, causes, horizon). Cause 0 is default.

        With `term` (months; one number or one per loan), curves are flat after it, and paying
        off in its last month is no prepayment. With `age`, they cover the next months of loans
        that have come through that many; months past the horizon take the loan's average hazard
        of the horizon's last six.
        """
        return self._curves(X, term, age, cumulative=True)

    def predict_hazard(self, X: Any, term: Any = None, age: Any = None) -> np.ndarray:
        """Chance of each event in each month, for a loan on book at its start."""
        return self._curves(X, term, age, cumulative=False)

    def predict_survival(self, X: Any, term: Any = None, age: Any = None) -> np.ndarray:
        """Chance of neither event by each month: (loans, horizon)."""
        survival = np.maximum(1.0 - self.predict_cif(X, term, age).sum(axis=1), 0.0)
        return np.asarray(survival)

    def predict(self, X: Any, term: Any = None) -> np.ndarray:
        """PD at the horizon."""
        return self.predict_cif(X, term)[:, 0, -1].copy()

    def score(self, X: Any, y: Any) -> float:
        """Harrell's C-index for default within the horizon."""
        from gbst_core.metrics import concordance

        terms = as_outcomes(y).term
        return concordance(y, self.predict(X, terms), self.horizon_)

    def input_notes(self, X: Any) -> list[str]:
        """Unseen categories, new blanks and shifted units in `X`, in words."""
        self._require_fitted()
        return self.schema_.surprises(X)

    def monthly_chances(self, X: Any, term: Any = None) -> np.ndarray:
        """What `predict_cif(X, term)` is accumulated from, as `curves` defines it.

        A new array (loans, causes, horizon), not yet cut at the term.
        """
        self._require_fitted()
        matrix = self.schema_.transform(X)
        terms = as_terms(term, len(matrix))
        if not len(matrix):
            return np.zeros((0, self.n_causes_, self.horizon_))
        return np.require(self._chances_for_terms(matrix, terms), float, ["C", "W"])

    def _curves(self, X: Any, term: Any, age: Any, cumulative: bool) -> np.ndarray:
        chances = self.monthly_chances(X, term)
        months_left = as_terms(term, len(chances))
        if age is not None:
            ages = as_ages(age, len(chances))
            chances = np.ascontiguousarray(curves.shift_to_age(chances, ages))
            months_left = months_left - ages
        curves.accumulate(chances, months_left, cumulative)
        return chances

    def save(self, path: str | Path) -> None:
        """Write a file for `load_model`. It holds no code and no training rows."""
        self._require_fitted()
        content = {
            "kind": self.kind,
            "params": self.get_params(),
            "horizon": self.horizon_,
            "causes": self.n_causes_,
            "schema": vars(self.schema_),
            "notes": self.notes_,
            "metadata": self.metadata_,
            "state": self._state(),
        }
        storage.write(path, content)

    @classmethod
    def from_saved(cls, content: dict[str, Any]) -> Self:
        """Undo `save`, for `load_model`, which turns any error into one about the file."""
        model = cls(**content["params"])
        model.horizon_ = int(content["horizon"])
        model.n_causes_ = int(content["causes"])
        if model.horizon_ < 1 or model.n_causes_ not in (1, 2):
            raise ValueError("impossible horizon or number of causes")
        model.schema_ = FeatureSchema(**content["schema"])
        model.notes_ = content["notes"]
        model.metadata_ = content["metadata"]
        if not isinstance(model.metadata_.get("mapping", {}), dict):
            raise ValueError("a mapping given as text would be opened as a path")
        model._restore(content["state"])
        return model


def check_trainable(outcomes: Outcomes, horizon: Any) -> None:
    """Refuse loans from which no model can learn default up to `horizon`."""
    if isinstance(horizon, bool) or not isinstance(horizon, Integral) or int(horizon) < 1:
        raise InputError(f"The horizon is {horizon!r}. Give a whole number of months, from 1.")
    if len(outcomes) < 2:
        raise InputError(
            f"There {'is only one loan' if len(outcomes) else 'are no loans'} to train on. "
            "Use a portfolio with both defaulted and sound loans."
        )
    defaults = outcomes.duration[outcomes.event == DEFAULT]
    if not len(defaults):
        raise InputError(
            "There are no defaults to learn from. Check which status or event code means "
            "default, or use a portfolio that has some."
        )
    if (longest := int(outcomes.duration.max())) < int(horizon):
        raise InputError(
            f"The horizon of {horizon} months is past all the data: no loan was observed beyond "
            f"month {longest}. Choose a horizon of {longest} or less."
        )
    if defaults.min() > horizon:
        raise InputError(
            f"There are no defaults within the horizon of {horizon} months; the first is in month "
            f"{defaults.min()}. Choose a longer horizon."
        )
