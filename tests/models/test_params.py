"""Each model's parameters, as validation, the search spaces and the Train page read them."""

import hashlib
import json
import subprocess
import sys

import numpy as np
import pytest

from data_samples.generate import simulate
from gbst_core import GBST, MODELS, InputError, make_model
from gbst_core.analysis.tuning.spaces import SPACES, draw_settings

X, Y = simulate(200, seed=1)
RELEASED_NAMES = """
gbst gbst_published cox rsf xgboost competing_forest conditional_forest fine_gray pseudo_gee
fine_gray_boost cox_boost gbmci cox_ridge cox_lasso cox_net survival_tree gbsa logistic deephit
"""


@pytest.mark.parametrize("name", MODELS)
def test_an_entry_lists_the_constructors_parameters_and_accepts_its_defaults(name):
    model, declared = make_model(name), [entry.name for entry in MODELS[name].parameters]
    model.check_params()
    assert len(set(declared)) == len(declared)
    assert set(declared) <= set(model.get_params())
    assert set(model.get_params()) - set(declared) <= {
        "horizon",
        "competing",
        "n_jobs",
        "random_state",
    }


@pytest.mark.parametrize(
    ("name", "setting", "value", "wanted"),
    [
        ("gbst", "max_depth", 0, "a whole number from 1 to 10"),
        ("gbst", "subsample", 2, "a number above 0, up to 1"),
        ("gbst", "split_search", "best", "one of 'random', "),
        ("gbst", "early_stopping", "no", "True or False"),
        ("gbst", "monotone_constraints", ["age"], "a dict"),
        ("gbst_published", "max_bins", 256, "a whole number from 2 to 255"),
        ("cox", "penalty", 0, "a number above 0."),
        ("cox", "penalty", None, "a number above 0."),
        ("cox", "penalty", np.inf, "a number above 0."),
        ("logistic", "penalty", 0, "a number above 0, or None"),
        ("cox_net", "penalty", -1, "a number above 0, or None"),
        ("cox_boost", "n_estimators", 0, "a whole number from 1."),
        ("rsf", "n_estimators", 0, "a whole number from 1."),
        ("rsf", "n_estimators", True, "a whole number from 1."),
        ("survival_tree", "min_samples_leaf", 0.5, "a whole number from 1, or None"),
        ("xgboost", "subsample", 2, "a number above 0, up to 1"),
        ("gbmci", "subsample", 2, "a number above 0, up to 1"),
        ("gbsa", "max_depth", 50, "a whole number from 1 to 10"),
        ("competing_forest", "split_rule", "gini", "one of 'gray', 'logrank'"),
        ("competing_forest", "n_cuts", 0, "a whole number from 1, or None"),
        ("competing_forest", "max_features", "sqrt", "a whole number"),
        ("competing_forest", "random_state", -1, "a whole number from 0, or None"),
        ("conditional_forest", "min_samples_leaf", 0, "a whole number"),
        ("conditional_forest", "alpha", 2, "a number above 0, up to 1"),
        ("conditional_forest", "min_share", 0.6, "a number above 0, up to 0.5"),
        ("fine_gray", "penalty", -1, "a number from 0."),
        ("fine_gray", "stepwise", "no", "True or False"),
        ("pseudo_gee", "correlation", "AR", "one of 'independent', "),
        ("pseudo_gee", "n_points", 0, "a whole number"),
        ("fine_gray_boost", "learner", "spline", "one of 'componentwise', 'tree'"),
        ("fine_gray_boost", "max_depth", 9, "a whole number from 1 to 8"),
        ("deephit", "dropout", 1, "a number from 0 to 0.9"),
        ("deephit", "ranking_scale", 0, "a number from 0.05 to 1000"),
        ("deephit", "n_units", 0, "a whole number"),
    ],
)
def test_a_bad_setting_is_named_with_what_is_wanted(name, setting, value, wanted):
    with pytest.raises(InputError) as refusal:
        make_model(name, 6, **{setting: value}).fit(X, Y)
    assert f"'{setting}' is {value!r}. Give {wanted}" in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("gbst", {"n_estimators": True, "early_stopping": 0, "band_penalty": 0}),
        ("gbst", {"n_estimators": np.int64(2), "learning_rate": 1e-6, "n_bands": 500}),
        ("fine_gray", {"penalty": 0, "max_loans": 50}),
        ("cox_boost", {"n_estimators": 2, "early_stopping": None, "competing": "yes"}),
        ("cox_boost", {"n_estimators": 2, "random_state": np.random.default_rng(0)}),
    ],
)
def test_python_takes_more_than_the_train_page_offers(name, settings):
    assert np.isfinite(make_model(name, 6, **settings).fit(X, Y).predict(X)).all()


def test_a_subclass_of_another_kind_is_held_to_its_parents_entry():
    class Deep(GBST):
        kind = "deep"

    with pytest.raises(InputError, match="max_bins"):
        Deep(6, max_bins=1000).fit(X, Y)


def test_every_model_but_the_plain_baselines_has_a_search_space():
    assert set(MODELS) - set(SPACES) == {"reference", "arrears_bucket", "origination"}


@pytest.mark.parametrize("name", SPACES)
def test_every_draw_is_valid_and_fits_the_train_pages_form(name):
    parameters = {entry.name: entry for entry in MODELS[name].parameters}
    for trial in range(50):
        for setting, value in draw_settings(name, 0, trial).items():
            parameter = parameters[setting]
            assert parameter.label and parameter.accepts(value)
            assert type(value) is parameter.type
            if parameter.type in (int, float):
                assert parameter.form_bounds[0] <= value <= parameter.form_bounds[1]


@pytest.mark.parametrize("name", SPACES)
def test_the_ends_of_the_forms_ranges_are_valid(name):
    for parameter in MODELS[name].parameters:
        if parameter.label and parameter.type in (int, float):
            assert all(map(parameter.accepts, parameter.form_bounds)), parameter.name


def test_a_seed_draws_the_trials_that_it_did_in_the_first_release():
    names = RELEASED_NAMES.split()
    draws = [draw_settings(name, 7, trial) for name in names for trial in range(20)]
    assert hashlib.sha256(json.dumps(draws).encode()).hexdigest()[:16] == "ecf7540ad503377e"


def test_the_parameters_are_read_without_importing_a_model():
    script = (
        "import sys; from gbst_core import MODELS; assert MODELS['gbst'].parameters; "
        "assert not {'gbst_core.models.base', 'numba', 'pandas'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
