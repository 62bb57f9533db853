"""What every model promises under late entry, months set aside and sampling weights."""

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate
from gbst_core import MODELS, InputError, aalen_johansen, load_model, make_model
from tests.simulated.live_tapes import AGES, TERM, hazards, true_pd

HORIZON = 12
FROM_ORIGINATION = {"pseudo_gee", "cox_ridge", "cox_lasso", "cox_net"}
FORESTS = ("rsf", "competing_forest", "conditional_forest")
TREES = {*FORESTS, "survival_tree", "gbsa", "gbmci", "xgboost"}
QUICK = ("cox", "fine_gray", "logistic")
NAMES = [
    name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
    for name, info in MODELS.items()
    if not info.needs
]
# Each book has thousands of defaults in view, so that chance explains little of the 5% allowed.
BOOKS = {
    "late entry": {"loans": 40_000, "late": True},
    "gaps": {"loans": 30_000, "gap": True},
    "weights": {"loans": 25_000, "one_in": 10},
    "all": {"loans": 55_000, "late": True, "gap": True, "one_in": 6},
}


def book(loans, seed=0, late=False, gap=False, one_in=1):
    """Simulated loans. Late entry and gaps hide exits, and sound loans are sampled."""
    random = np.random.default_rng(seed)
    score = random.normal(620, 50, loans).round()
    default, prepayment = hazards(score)
    draw = random.random(default.shape)
    ends = (draw < default + (1 - default) * prepayment) | (AGES == TERM)
    month = ends.argmax(axis=1) + 1
    event = np.where((draw < default)[np.arange(loans), month - 1], 1, 2 * (month < TERM))
    last = random.integers(6, 48, loans)
    y = pd.DataFrame({"duration": np.minimum(month, last), "event": event * (month <= last)})
    y["term"], kept = TERM, np.full(loans, True)
    if late:
        y["entry"] = random.integers(-4, 12, loans).clip(0)
        kept &= y["entry"] < y["duration"]
    if gap:
        y["gap_1_from"] = random.integers(2, 16, loans)
        y["gap_1_to"] = y["gap_1_from"] + 3
    if one_in > 1:
        y["weight"] = np.where(y["event"] == 1, 1, one_in)
        kept &= random.random(loans) < 1 / y["weight"]
    region = random.choice(["north", "south", "west", None], loans)
    return pd.DataFrame({"score": score, "region": region})[kept], y[kept]


def quick(name):
    if name == "deephit":
        pytest.importorskip("torch")
    model = make_model(name, HORIZON, n_jobs=1)
    if name in FORESTS:
        model.set_params(n_estimators=30)
    if name in ("gbst", "gbst_published", "xgboost", "gbsa", "gbmci", "fine_gray_boost"):
        model.set_params(n_estimators=25, learning_rate=0.2)
    if name in ("logistic", "cox_ridge", "cox_lasso", "cox_net"):
        model.set_params(penalty=1.0)
    if name == "deephit":
        model.set_params(n_epochs=2)
    return model


def against_truth(model):
    """Mean PD of new loans, over what is true of them."""
    new = book(20_000, seed=99)[0]
    return model.predict(new, TERM).mean() / true_pd(new["score"], HORIZON).mean()


@pytest.fixture(scope="module", params=BOOKS)
def loans(request):
    return book(**BOOKS[request.param], seed=1)


@pytest.mark.parametrize("name", NAMES)
def test_mean_pd_is_near_the_truth_and_a_model_that_drops_months_says_so(name, loans):
    X, y = loans
    model = quick(name).fit(X, y)
    drops_months = name in FROM_ORIGINATION and ("entry" in y or "gap_1_from" in y)
    warning = f"{MODELS[name].label} cannot allow for late entry"
    assert any(note.startswith(warning) for note in model.notes_) == drops_months
    doubts_level = any(f"{MODELS[name].label} tends to overstate" in note for note in model.notes_)
    assert doubts_level == (name in TREES and "weight" in y)
    assert not any(note.startswith("No loan was observed") for note in model.notes_)
    assert against_truth(model) == pytest.approx(1, abs=0.05)


def test_each_book_misleads_a_model_that_is_not_told(loans):
    X, y = loans
    if "gap_1_from" in y:
        hidden = y["duration"].between(y["gap_1_from"], y["gap_1_to"])
        y = y.assign(event=y["event"].mask(hidden, 0))
    model = quick("reference").fit(X, y[["duration", "event", "term"]])
    assert abs(against_truth(model) - 1) > 0.15


@pytest.mark.parametrize("name", NAMES)
def test_months_with_no_loan_at_risk_are_named_once_or_refused(name):
    X, y = book(2000)
    y = y.assign(entry=2, gap_1_from=7, gap_1_to=7)[y["duration"] > 2]
    X, model = X.loc[y.index], quick(name)
    if name in FROM_ORIGINATION:
        with pytest.raises(InputError) as refusal:
            model.fit(X, y)
        assert str(refusal.value).startswith(f"{MODELS[name].label} cannot allow for late entry")
        return
    (note,) = (note for note in model.fit(X, y).notes_ if "was observed" in note)
    assert note.startswith("No loan was observed in months 1 to 2, 7 on book.")
    hazard = model.predict_hazard(X, TERM)[:, 0]
    assert np.isfinite(hazard).all()
    assert ("flat" in note) == (hazard[:, [0, 1, 6]].max() < 1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_the_scale_of_the_weights_does_not_matter_and_the_model_reloads(name, tmp_path):
    X, y = book(3000, seed=3, late=True, gap=True, one_in=3)
    weight = y["weight"] * np.random.default_rng(0).lognormal(0, 0.5, len(y))
    large = quick(name).fit(X, y.assign(weight=1e6 * weight))
    small = quick(name).fit(X, y, sample_weight=weight / weight.sum())
    curves = small.predict_cif(X, TERM)
    np.testing.assert_allclose(curves, large.predict_cif(X, TERM), rtol=1e-5, atol=1e-9)
    assert name == "reference" or np.ptp(curves[:, 0, -1]) > 0.05

    small.save(tmp_path / "model.gbst")
    loaded = load_model(tmp_path / "model.gbst")
    np.testing.assert_array_equal(loaded.predict_cif(X, TERM), curves)
    assert loaded.notes_ == small.notes_


@pytest.mark.slow
@pytest.mark.parametrize("name", FORESTS)
def test_a_forest_stays_near_the_truth_with_one_sound_loan_in_twenty(name):
    X, y = simulate(40_000, seed=1)
    weight = np.where(y["event"] == 1, 1, 20)
    kept = np.random.default_rng(0).random(len(y)) * weight < 1
    model = quick(name).fit(X[kept], y[kept], weight[kept])
    new, new_y = simulate(8000, seed=2)
    # Leaves of the usual size give 14% to 19% too much. The rest is what the note warns of.
    assert model.predict(new, new_y["term"]).mean() == pytest.approx(
        aalen_johansen(y, HORIZON)[0, -1], rel=0.1
    )
    assert model.score(new, new_y) > 0.7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "partly_seen"),
    [("cox", True), ("fine_gray", True), ("fine_gray", False), ("pseudo_gee", False)],
)
def test_errors_under_sampling_are_the_spread_of_the_coefficient(name, partly_seen):
    books = (book(2500, seed, partly_seen, partly_seen, one_in=5) for seed in range(200))
    competing = name == "fine_gray"
    fits = [make_model(name, HORIZON, competing=competing).fit(X[["score"]], y) for X, y in books]
    spread = np.std([model.coef_.loc["score", "default"] for model in fits], ddof=1)
    errors = [model.se_.loc["score", "default"] for model in fits]
    # The spread of 200 fits is itself uncertain by 5%.
    assert np.mean(errors) == pytest.approx(spread, rel=0.15)
