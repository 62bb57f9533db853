"""The interface of every lifetime model.

scikit-learn's estimator protocol, without importing scikit-learn.

That import takes longer than a small fit, and every command and background job would pay for it.

The methods by which every model explains its predictions.
"""

import inspect
from numbers import Integral
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models import hazards, storage
from gbst_core.models.schema import FeatureSchema, as_table
from gbst_core.models.shapley.contributions import PD, SCALES, Contributions, as_months, cause_index
from gbst_core.models.shapley.permutation import explain_predictions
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
from gbst_core.utils.progress import Progress, ProgressCallback, ignore_progress


class Estimator:
    """Settings are the constructor's arguments, kept as given. Fitted attributes end in `_`."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        known = self.get_params()
        if unknown := [name for name in params if name not in known]:
            raise InputError(
                f"{type(self).__name__} has no setting '{unknown[0]}'. It has: {', '.join(known)}."
            )
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        changed = [
            f"{name}={getattr(self, name)!r}"
            for name, parameter in inspect.signature(type(self)).parameters.items()
            if repr(getattr(self, name)) != repr(parameter.default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        inputs = InputTags(allow_nan=True, string=True, categorical=True)
        return Tags(estimator_type=None, target_tags=TargetTags(required=True), input_tags=inputs)

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self._fitted_attributes())

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            from sklearn.exceptions import NotFittedError

            raise NotFittedError(f"This {type(self).__name__} is not trained yet. Call fit first.")

    def _forget(self) -> None:
        for name in self._fitted_attributes():
            delattr(self, name)

    def _fitted_attributes(self) -> list[str]:
        return [name for name in vars(self) if name.endswith("_")]


class Explainable(Estimator):
    """A model with a quicker way than asking for predictions overrides `_contributions`."""

    horizon_: int
    n_causes_: int
    schema_: FeatureSchema

    def _chances_for_terms(self, matrix: np.ndarray, terms: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def shap_values(
        self,
        X: Any,
        month: int | None = None,
        cause: str = "default",
        *,
        term: Any = None,
        scale: str = PD,
        background: Any = None,
        progress: ProgressCallback | None = None,
    ) -> Any:
        """A `shap.Explanation` with one value for each of the model's columns.

        The base value plus a loan's values is `predict_cif(X, term)` at `month` (the horizon by
        default). GBST also has `scale="log_odds"`, of that month's chance of the event. Models
        other than GBST compare each loan with a sample of `background`, by default of `X`.
        """
        self._require_fitted()
        cause_index(cause, self.n_causes_)
        month = self.horizon_ if month is None else month
        found = self.contributions(
            X, [month], term=term, scale=scale, background=background, progress=progress
        )
        return found.to_shap(self.schema_.select(X), month, cause)

    def contributions(
        self,
        X: Any,
        months: Any = None,
        *,
        term: Any = None,
        scale: str = PD,
        background: Any = None,
        progress: ProgressCallback | None = None,
    ) -> Contributions:
        """`shap_values` as arrays, for both causes and several months (all by default) at once."""
        self._require_fitted()
        if scale not in SCALES:
            raise InputError(f"The scale is '{scale}'. Choose one of: {', '.join(SCALES)}.")
        matrix = self.schema_.transform(X)
        return self._contributions(
            matrix,
            matrix if background is None else self.schema_.transform(background),
            np.require(as_terms(term, len(matrix)), float, ["C", "W"]),
            as_months(months, self.horizon_),
            scale,
            progress or ignore_progress,
        )

    def _contributions(
        self,
        matrix: np.ndarray,
        background: np.ndarray,
        terms: np.ndarray,
        months: np.ndarray,
        scale: str,
        progress: ProgressCallback,
    ) -> Contributions:
        if scale != PD:
            raise InputError("Only GBST is explained on the log-odds scale. Leave the scale out.")
        if len(background) < 2:
            raise InputError(
                "This model explains a loan by comparing it with others. Give some as "
                "`background`, such as the loans that it was trained on."
            )
        names = list(self.schema_.names)
        return explain_predictions(
            self._chances_for_terms, names, matrix, background, terms, months, progress
        )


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
            chances = np.ascontiguousarray(hazards.shift_to_age(chances, ages))
            months_left = months_left - ages
        hazards.accumulate(chances, months_left, cumulative)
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
