"""Samples of the training loans, folds, and the penalties that they choose."""

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate
from gbst_core import aalen_johansen, make_model
from gbst_core.models.holdout import folds
from tests.models.books import (
    HORIZON,
    TARGET,
    UNIFORM_X,
    UNIFORM_Y,
    X,
    Y,
)


def test_folds_share_out_every_loan_and_the_events():
    masks = np.array(folds(TARGET["event"], seed=0))
    assert (masks.sum(axis=0) == 1).all()
    assert np.ptp((masks & TARGET["event"]).sum(axis=1)) <= 1


@pytest.mark.parametrize("name", ["logistic", "cox_ridge", "cox_lasso"])
def test_noise_is_penalised_more_than_signal(name):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(UNIFORM_X), 20)))
    chosen = [
        make_model(name, HORIZON).fit(each, UNIFORM_Y).penalty_[0] for each in (UNIFORM_X, noise)
    ]
    assert chosen[1] > 3 * chosen[0]


@pytest.mark.parametrize(
    "name", ["logistic", "cox_lasso", "survival_tree", "gbsa", "cox_boost", "gbmci"]
)
@pytest.mark.parametrize("limit", [1, 200])
def test_a_sample_is_noted(name, limit):
    features, outcomes = simulate(600, seed=3)
    model = make_model(name, HORIZON, max_loans=limit).fit(features, outcomes)
    assert f"Trained on a random sample of {limit} of the 600 loans." in model.notes_
    assert np.isfinite(model.predict_cif(features)).all()


@pytest.mark.parametrize("name", ["cox", "rsf"])
def test_training_on_a_sample_is_said(name):
    model = make_model(name, 12, max_loans=1000).fit(X, Y)
    assert "random sample of 1,000 of the 4,000 loans" in model.notes_[0]
    assert model.predict(X).mean() == pytest.approx(aalen_johansen(Y)[0, 11], rel=0.1)
    assert make_model("cox", 12).fit(X, Y).notes_ == []
