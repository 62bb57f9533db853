"""The methods by which every model explains its predictions."""

from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.models.estimator import Estimator
from gbst_core.models.schema import FeatureSchema
from gbst_core.models.shapley.contributions import (
    PD,
    SCALES,
    Contributions,
    as_months,
    cause_index,
)
from gbst_core.models.shapley.from_predictions import explain_predictions
from gbst_core.outcomes import as_terms
from gbst_core.progress import ProgressCallback, ignore_progress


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
