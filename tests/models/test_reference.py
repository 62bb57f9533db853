"""The model without covariates against the Aalen-Johansen curves."""

import numpy as np
import pytest

from gbst_core import aalen_johansen, make_model, metrics
from tests.models.books import (
    X,
    Y,
)


@pytest.mark.parametrize("horizon", [12, 60])
def test_the_reference_is_aalen_johansen_also_past_some_terms(horizon):
    model = make_model("reference", horizon).fit(X, Y)
    observed = aalen_johansen(Y, horizon)
    np.testing.assert_allclose(model.predict_cif(X[:1])[0], observed, atol=1e-12)
    with_terms = model.predict_cif(X, term=Y["term"]).mean(axis=0)
    np.testing.assert_allclose(with_terms, observed, atol=0.005)
    alone = make_model("reference", horizon, competing=False).fit(X, Y)
    np.testing.assert_allclose(alone.predict_survival(X[:1])[0], metrics.kaplan_meier(Y, horizon))
