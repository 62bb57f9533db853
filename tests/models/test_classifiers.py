"""The logistic and XGBoost classifiers against their libraries, and on censored loans."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from gbst_core import aalen_johansen, make_model
from tests.models.books import (
    HORIZON,
    NUMBERS,
    STANDARD,
    UNIFORM_X,
    UNIFORM_Y,
    X,
    Y,
    within,
)


def test_logistic_equals_scikit_learn():
    model = make_model("logistic", HORIZON, penalty=20).fit(UNIFORM_X, UNIFORM_Y)
    peer = LogisticRegression(C=1 / 20, tol=1e-10).fit(STANDARD, UNIFORM_Y["event"])
    np.testing.assert_allclose(
        model.predict(UNIFORM_X), peer.predict_proba(STANDARD)[:, 1], atol=1e-5
    )
    np.testing.assert_allclose(
        model.coef_["default"] * UNIFORM_X.std(ddof=0), peer.coef_[0], atol=1e-4
    )
    assert "calibrated" in model.notes_[0]


def test_logistic_does_not_count_a_short_term_twice():
    random = np.random.default_rng(1)
    term, time = random.choice([4, 36], 6000), random.geometric(0.03, 6000)
    end = np.minimum(term, HORIZON)
    y = pd.DataFrame({"duration": np.minimum(time, end), "event": (time <= end) * 1, "term": term})
    model = make_model("logistic", HORIZON, penalty=1).fit(y[["term"]], y)
    predicted = model.predict(pd.DataFrame({"term": [4, 36]}), term=[4, 36])
    np.testing.assert_allclose(predicted, 1 - 0.97 ** np.array([4, HORIZON]), atol=0.015)


@pytest.mark.parametrize("name", ["logistic", "xgboost"])
def test_a_classifier_does_not_take_young_loans_for_risky_ones(name):
    random = np.random.default_rng(0)
    young, default = random.random(3000) < 0.6, random.geometric(0.02, 3000)
    seen = np.where(young, 4, 12)
    y = {"duration": np.minimum(default, seen), "event": default <= seen}
    predicted = make_model(name, 12).fit(young[:, None], y).predict(np.array([[0], [1]]))
    np.testing.assert_allclose(predicted, 1 - 0.98**12, atol=0.04)


def test_xgboost_pd_is_the_plain_classifier_probability():
    import xgboost

    seen = (Y["vintage"] < "2024-01").to_numpy()  # no loan is censored within 12 months
    table, label = X[NUMBERS][seen], within(12, 1)[1][seen]
    shared = {"n_estimators": 40, "learning_rate": 0.1, "max_depth": 3, "subsample": 1.0}
    model = make_model("xgboost", 12, early_stopping=False, colsample=1.0, **shared)
    plain = xgboost.XGBClassifier(
        reg_lambda=30, min_child_weight=5, base_score=label.mean(), n_jobs=1, **shared
    )
    expected = plain.fit(table, label).predict_proba(table)[:, 1]
    np.testing.assert_allclose(model.fit(table, Y[seen]).predict(table), expected, atol=1e-5)
    assert "calibrated on the training loans" in model.notes_[0]


@pytest.mark.parametrize("name", ["logistic", "xgboost"])
def test_a_classifier_with_nothing_to_go_on_gives_aalen_johansen(name):
    constant, y = np.ones((len(Y), 1)), Y[["duration", "event"]]
    cif = make_model(name, 36).fit(constant, y).predict_cif(constant[:1])
    np.testing.assert_allclose(cif[0], aalen_johansen(y, 36), atol=0.005)
