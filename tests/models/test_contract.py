"""What every model of loans promises. Those of snapshots only have tests of their own."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from data_samples.generate import simulate
from gbst_core import MODELS, Cancelled, InputError, aalen_johansen, load_model, make_model
from gbst_core.metrics import concordance

HORIZON = 30  # past the shortest term
X, Y = simulate(3000, seed=21)
NEW_X, NEW_Y = simulate(3000, seed=22)
FEW_X, FEW_Y = X[::6], Y[::6]

# The quick run holds three kinds of model to the contract, and the full run holds all.
QUICK = ("gbst", "fine_gray", "reference")
NAMES = [
    name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
    for name, info in MODELS.items()
    if not info.needs
]


@pytest.fixture(scope="module", params=NAMES)
def name(request):
    if request.param == "deephit":
        pytest.importorskip("torch")
    return request.param


@pytest.fixture(scope="module")
def model(name):
    return quick(name, HORIZON).fit(X, Y)


def quick(name, horizon=12, **params):
    model = make_model(name, horizon=horizon, n_jobs=1, **params)
    if "n_estimators" in model.get_params():
        model.set_params(n_estimators=20 if name == "rsf" else 60)
    if name == "deephit":
        model.set_params(n_epochs=4)
    return model


def assert_valid(cif, shape):
    assert cif.shape == shape
    assert np.isfinite(cif).all()
    assert (cif >= 0).all()
    assert (np.diff(cif, axis=2) >= 0).all()
    assert (cif.sum(axis=1) <= 1 + 1e-12).all()


def test_curves_hazards_and_survival_tell_one_story(model):
    cif, hazard = model.predict_cif(NEW_X), model.predict_hazard(NEW_X)
    survival = model.predict_survival(NEW_X)
    assert_valid(cif, (len(NEW_X), 2, HORIZON))
    np.testing.assert_allclose(cif.sum(axis=1) + survival, 1)
    np.testing.assert_allclose(np.cumprod(1 - hazard.sum(axis=1), axis=1), survival)
    np.testing.assert_array_equal(model.predict(NEW_X), cif[:, 0, -1])
    assert model.predict_cif(NEW_X[:0]).shape == (0, 2, HORIZON)


def test_it_ranks_new_loans_and_predicts_their_average(name, model):
    cif = model.predict_cif(NEW_X, term=NEW_Y["term"])
    np.testing.assert_allclose(cif.mean(axis=0), aalen_johansen(Y, HORIZON), atol=0.025)
    if name != "reference":
        assert concordance(NEW_Y, cif[:, 0, -1], HORIZON) > 0.64


def test_curves_are_flat_after_the_term(model):
    short, long = model.predict_cif(NEW_X, term=10), model.predict_cif(NEW_X, term=60)
    np.testing.assert_allclose(short[:, :, :9], long[:, :, :9])
    assert (short[:, :, 10:] == short[:, :, 9:10]).all()
    assert (short[:, 1, 9] == short[:, 1, 8]).all(), "paying off at the term is no prepayment"
    assert (long[:, :, -1].mean(axis=0) > short[:, :, -1].mean(axis=0)).all()


def test_age_conditions_on_having_come_this_far(model):
    cif, survival = model.predict_cif(NEW_X), model.predict_survival(NEW_X)
    aged = model.predict_cif(NEW_X, age=6)
    assert_valid(aged, cif.shape)
    expected = (cif[:, :, 6:] - cif[:, :, 5:6]) / survival[:, None, 5:6]
    np.testing.assert_allclose(aged[:, :, :-6], expected, atol=1e-12)
    assert not model.predict_cif(NEW_X, term=24, age=24).any()


def test_columns_are_matched_by_name_and_rows_scored_alone(model):
    cif = model.predict_cif(NEW_X)
    shuffled = NEW_X[NEW_X.columns[::-1]].assign(extra="x").astype({"purpose": "category"})
    np.testing.assert_array_equal(model.predict_cif(shuffled), cif)
    np.testing.assert_allclose(model.predict_cif(NEW_X[7:8]), cif[7:8], atol=1e-12)
    with pytest.raises(InputError, match="credit_score"):
        model.predict_cif(NEW_X.drop(columns="credit_score"))


def test_unseen_categories_new_blanks_and_wild_values_are_scored(model):
    odd = NEW_X[:5].assign(
        purpose="Yacht",
        housing=None,
        age=np.nan,
        annual_income=[1e300, -1e300, np.inf, 0, np.nan],
    )
    assert_valid(model.predict_cif(odd), (5, 2, HORIZON))
    notes = " ".join(model.input_notes(odd))
    assert "Yacht" in notes
    assert "'age' is blank" in notes


def test_a_saved_model_predicts_the_same_and_holds_no_pickle(model, tmp_path):
    path = tmp_path / "model.gbst"
    model.save(path)
    loaded = load_model(path)
    np.testing.assert_array_equal(loaded.predict_cif(NEW_X), model.predict_cif(NEW_X))
    np.testing.assert_array_equal(loaded.predict(NEW_X, term=36), model.predict(NEW_X, term=36))
    assert (loaded.get_params(), loaded.notes_) == (model.get_params(), model.notes_)
    with zipfile.ZipFile(path) as archive:
        for member in set(archive.namelist()) - {"model.json"}:
            assert len(X) not in np.load(archive.open(member), allow_pickle=False).shape


def test_a_clone_on_more_threads_learns_the_same(model):
    twin = clone(model).set_params(n_jobs=2)
    with pytest.raises(NotFittedError):
        twin.predict(X)
    np.testing.assert_allclose(twin.fit(X, Y).predict_cif(X), model.predict_cif(X), atol=1e-9)


def test_progress_rises_to_one_and_a_cancelled_fit_leaves_nothing(name):
    reports = []
    model = quick(name).fit(FEW_X, FEW_Y, progress=reports.append)
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)

    def cancel(report):
        if report.fraction > 0:
            raise Cancelled

    with pytest.raises(Cancelled):
        model.fit(FEW_X, FEW_Y, progress=cancel)
    with pytest.raises(NotFittedError):
        model.predict(FEW_X)


def test_weights_count_loans_more_or_not_at_all(name):
    weight = np.where(Y["event"] == 1, 3.0, 1.0)
    repeated = Y.loc[Y.index.repeat(weight.astype(int))]
    weighted = quick(name).fit(X, Y, sample_weight=weight)
    average = np.average(weighted.predict(X), weights=weight)
    assert average == pytest.approx(aalen_johansen(repeated)[0, 11], rel=0.1)

    kept = np.arange(len(X)) % 6 == 0
    without = quick(name).fit(X, Y, sample_weight=kept * 1.0)
    np.testing.assert_allclose(without.predict(X), quick(name).fit(FEW_X, FEW_Y).predict(X))


def test_a_default_flag_is_one_period(name):
    flag = pd.DataFrame({"duration": 1, "event": (Y["event"] > 0).astype(int)})
    cif = quick(name, horizon=1).fit(X, flag).predict_cif(X)
    assert_valid(cif, (len(X), 1, 1))
    assert cif.mean() == pytest.approx(flag["event"].mean(), abs=0.01)


def test_without_prepayment_there_is_one_cause_and_a_higher_pd(name, model):
    censored = Y.assign(event=Y["event"] % 2)
    cif = quick(name, HORIZON).fit(X, censored).predict_cif(X)
    assert_valid(cif, (len(X), 1, HORIZON))
    ignoring = quick(name, HORIZON, competing=False).fit(X, Y)
    np.testing.assert_allclose(ignoring.predict_cif(X), cif)
    assert any("overstates PD" in note for note in ignoring.notes_)
    assert cif[:, 0, -1].mean() > model.predict(X).mean()


AWKWARD_COLUMNS = {
    "constant, collinear, empty, unique and huge": FEW_X.assign(
        constant=7,
        word="same",
        twice=FEW_X["loan_amount"] * 2,
        empty=np.nan,
        key=[f"id{row}" for row in range(len(FEW_X))],
        huge=np.where(np.arange(len(FEW_X)) % 2, 1e300, -1e300),
        tiny=FEW_X["age"] * 1e-200,
    ),
    "the outcome itself": FEW_X.assign(event=FEW_Y["event"], duration=FEW_Y["duration"]),
    "only a constant": FEW_X[[]].assign(constant=1.0),
    "none": FEW_X[[]],
}


@pytest.mark.parametrize("columns", AWKWARD_COLUMNS)
def test_awkward_columns_give_valid_curves(name, columns):
    features = AWKWARD_COLUMNS[columns]
    assert_valid(quick(name).fit(features, FEW_Y).predict_cif(features), (len(features), 2, 12))


@pytest.mark.parametrize("events", [[1, 0], [1, 1], [1, 2], [2, 1], [1, 1, 2, 0, 0]])
def test_tiny_portfolios_give_valid_curves(name, events):
    loans = len(events)
    outcomes = pd.DataFrame({"duration": np.arange(1, loans + 1), "event": events})
    cif = quick(name, horizon=loans).fit(X[:loans], outcomes).predict_cif(FEW_X)
    assert_valid(cif, (len(FEW_X), 1 + (2 in events), loans))


@pytest.mark.parametrize(
    ("features", "outcomes", "horizon", "message"),
    [
        (X, Y.assign(event=0), 12, "no defaults"),
        (X[:1], Y[:1], 1, "only one loan"),
        (X, Y.assign(duration=-Y["duration"]), 12, "'duration' is '-.* in row 1"),
        (X, Y.assign(event=Y["event"] + 3), 12, "'event'"),
        (X, Y, 100, "past all the data"),
        (X, Y[:10], 12, "one outcome per loan"),
    ],
)
def test_bad_input_gets_a_clear_message(name, features, outcomes, horizon, message):
    with pytest.raises(InputError, match=message):
        quick(name, horizon).fit(features, outcomes)
