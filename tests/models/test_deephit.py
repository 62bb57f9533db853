"""DeepHit's losses against their definitions, its curves against a simulation's truth."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate, true_cif
from gbst_core import make_model
from gbst_core.models.deephit.network import slots_of
from gbst_core.outcomes import as_outcomes


def test_the_losses_are_the_sums_over_loans_and_pairs():
    torch = pytest.importorskip("torch")
    from gbst_core.models.deephit import training

    random, loans, horizon = np.random.default_rng(0), 40, 4
    month, event = random.integers(1, horizon + 1, loans), random.integers(3, size=loans)
    weight, scores = random.uniform(0.5, 2, loans), random.normal(size=(loans, 2 * horizon))
    slots = slots_of(as_outcomes({"duration": month, "event": event}), 2, horizon)
    batch = training.LoanBatch(scores, *slots, weight).take(np.arange(loans))
    log_share = training.log_shares(torch.tensor(scores))
    share = log_share.exp().numpy()[:, :-1].reshape(loans, horizon, 2)
    cif, weight = share.cumsum(axis=1), weight / weight.sum()

    likelihood = ranking = 0.0
    for i, (t, k) in enumerate(zip(month - 1, event - 1, strict=True)):
        likelihood -= weight[i] * np.log(share[i, t, k] if event[i] else 1 - cif[i, t].sum())
        for j in range(loans if event[i] else 0):
            if (month[j], event[j] or 3) > (month[i], event[i]):
                ranking += weight[i] * weight[j] * np.exp((cif[j, t, k] - cif[i, t, k]) / 0.1)
    assert float(training.likelihood_loss(log_share, batch)) == pytest.approx(likelihood)
    assert float(training.ranking_loss(log_share, batch, 2, 0.1)) == pytest.approx(ranking)


def test_a_matured_loan_could_have_defaulted_in_its_last_month_but_not_prepaid():
    y = pd.DataFrame({"duration": [3, 3, 9], "event": [0, 0, 1], "term": [3, 12, 12]})
    _, passed, ended = slots_of(as_outcomes(y), 2, 4)
    assert (passed.tolist(), ended.any()) == ([5, 6, 8], False)


@pytest.mark.slow
def test_it_stops_early_near_the_true_curves():
    pytest.importorskip("torch")
    model = make_model("deephit", 24).fit(*simulate(4000, seed=31))
    fresh, outcomes = simulate(3000, seed=2)
    cif, truth = model.predict_cif(fresh, outcomes["term"]), true_cif(fresh, 24)
    assert 1 < model.epochs_ < 50
    np.testing.assert_allclose(cif.mean(axis=0), truth.mean(axis=0), atol=0.015)
    assert (((cif - truth) ** 2).mean(axis=(0, 2)) < 0.5 * truth.var(axis=0).mean(axis=1)).all()


@pytest.mark.slow
def test_without_pytorch_a_saved_model_predicts_and_training_says_what_to_install():
    script = """
import sys
sys.modules["torch"] = None
import pandas as pd
from gbst_core import load_model
from gbst_core.cli import main
model = load_model(sys.argv[1])
assert model.predict(pd.DataFrame(model.metadata_["simulated_applications"])).all()
main(["compare", "data_samples/simulated_durations.csv", "--models", "deephit,reference"])
"""
    here = Path(__file__).parent
    command = [sys.executable, "-c", script, here / "stored" / "1" / "deephit.gbst"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=here.parents[1], check=True)
    assert "pip install torch" in " ".join((done.stdout + done.stderr).split())
    assert "No covariates" in done.stdout
