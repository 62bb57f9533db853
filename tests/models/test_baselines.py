"""The baselines against a simulation's truth, and without their libraries."""

import subprocess
import sys

import numpy as np
import pytest

from data_samples.generate import simulate, true_cif
from gbst_core import make_model
from tests.models.books import (
    NUMBERS,
    X,
    Y,
)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cox", "rsf", "xgboost"])
def test_curves_are_near_the_truth_with_heavy_censoring_and_short_terms(name):
    features, outcomes = simulate(12_000, seed=32)
    settings = {"n_estimators": 20} if name == "rsf" else {}
    model = make_model(name, 48, **settings).fit(features, outcomes)
    predicted, truth = model.predict(X, term=Y["term"]), true_cif(X, 48)[:, 0, -1]
    for term in (24, 60):
        loans = Y["term"] == term
        assert predicted[loans].mean() == pytest.approx(truth[loans].mean(), rel=0.15)
    assert np.mean((predicted - truth) ** 2) < 0.55 * truth.var()


@pytest.mark.slow
def test_saved_cox_and_forest_score_without_their_libraries(tmp_path):
    for name, settings in (("cox", {}), ("rsf", {"n_estimators": 2})):
        make_model(name, 12, **settings).fit(X[NUMBERS], Y).save(tmp_path / name)
    script = (
        "import sys, gbst_core\n"
        "for path in sys.argv[1:]: gbst_core.load_model(path).predict([[10, 40, 30]])\n"
        "print(sorted({'sksurv', 'lifelines', 'xgboost'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, tmp_path / "cox", tmp_path / "rsf"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
