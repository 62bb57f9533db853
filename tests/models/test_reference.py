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


def test_late_entry_and_weights_give_the_curves_of_r():
    """R's survival 3.5-3: survfit(Surv(entry, duration, state) ~ 1, weights = weight, id = id).

    Maturity is a third state.
    """
    loan = np.arange(90)
    term = np.where(loan % 4 == 0, 5, 9)
    duration = np.minimum(loan * 7 % 11 + 1, term)
    y = {
        "duration": duration,
        "event": np.where(duration < term, loan % 3, 0),
        "term": term,
        "entry": loan * 5 % 13 % duration,
        "weight": 0.5 + loan % 7 / 3,
    }
    in_r = [
        [0.1275720, 0.1943086, 0.2318236, 0.2754936, 0.2916880, 0.3049823, 0.3159737, 0.3488619],
        [0.0864198, 0.1630432, 0.2070825, 0.2375192, 0.2456164, 0.2677737, 0.2919547, 0.3131729],
    ]
    model = make_model("reference", 8).fit(loan[:, None], y)
    np.testing.assert_allclose(model.predict_cif([[0]])[0], in_r, atol=1e-7)
    assert model.notes_ == []


def test_a_month_with_nobody_at_risk_is_flat_and_named():
    y = {"duration": [2, 3, 3, 3], "event": [1, 0, 0, 0], "entry": [1, 1, 1, 1]}
    model = make_model("reference", 3).fit([[0]] * 4, y)
    np.testing.assert_allclose(model.predict_cif([[0]])[0, 0], [0, 0.25, 0.25])
    assert model.notes_[0].startswith("No loan was observed in month 1 on book.")
