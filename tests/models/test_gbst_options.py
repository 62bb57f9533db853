import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbst_core import GBST, InputError, load_model
from gbst_core.models.gbst.encoding import TreeInputs


def wavy_book(seed, loans=1500):
    """Both hazards rise and fall with `x`, so an unconstrained model is far from monotone."""
    random = np.random.default_rng(seed)
    X = pd.DataFrame({"x": random.random(loans), "z": random.random(loans)})
    default = random.geometric(0.06 + 0.05 * np.sin(9 * X["x"] + 4 * X["z"]))
    prepay = random.geometric(0.02 + 0.3 * X["x"] ** 2)
    duration = np.minimum(np.minimum(default, prepay), 8)
    event = np.select([default == duration, prepay == duration], [1, 2])
    X.loc[random.random(loans) < 0.1, "x"] = np.nan
    return X, pd.DataFrame({"duration": duration, "event": event})


def along(column, predict):
    """Steps of a prediction as `column` rises, for several values of the other."""
    moving, other = np.meshgrid(np.linspace(-0.1, 1.1, 60), [0.1, 0.4, 0.6, 0.9, np.nan])
    grid = pd.DataFrame({"x": other.ravel(), "z": other.ravel()} | {column: moving.ravel()})
    return np.diff(predict(grid)[:, 0].reshape(5, 60, -1), axis=1)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 1000),
    form=st.sampled_from([GBST, GBST.published]),
    directions=st.tuples(st.sampled_from([-1, 1]), st.sampled_from([-1, 0, 1])),
    search=st.sampled_from(["random", "histogram", "exact", "quantile"]),
    preprocessing=st.sampled_from(["native", "paper"]),
)
def test_constraints_hold_for_hazard_and_pd(seed, form, directions, search, preprocessing):
    constraints = dict(zip("xz", directions, strict=True))
    model = form(
        8,
        n_estimators=12,
        learning_rate=0.5,
        band_penalty=1.0,
        early_stopping=False,
        split_search=search,
        preprocessing=preprocessing,
        monotone_constraints=constraints,
        random_state=seed,
    ).fit(*wavy_book(seed))
    for column, direction in constraints.items():
        assert (direction * along(column, model.predict_hazard) >= -1e-12).all()
        assert (direction * along(column, model.predict_cif) >= -1e-12).all()


def test_a_constraint_binds_and_still_lets_the_column_matter():
    free = GBST(8).fit(*wavy_book(0, 6000))
    held = GBST(8, monotone_constraints={"x": -1}).fit(*wavy_book(0, 6000))
    assert along("x", free.predict_cif).max() > 0.005
    assert along("x", held.predict_cif)[..., -1].sum(axis=1).max() < -0.05


@pytest.mark.parametrize(
    ("constraints", "words"), [({"y": 1}, "not a feature"), ({"x": 2}, "is 2"), ({"t": 1}, "text")]
)
def test_an_impossible_constraint_is_refused(constraints, words):
    X, y = wavy_book(0)
    with pytest.raises(InputError, match=words):
        GBST(8, monotone_constraints=constraints).fit(X.assign(t="a"), y)


def test_the_papers_preprocessing():
    nan = np.nan
    matrix = np.array([[1, 0, nan], [nan, 1, nan], [5, nan, nan], [6, 1, nan]])
    inputs = TreeInputs.paper(matrix, category_counts=np.array([0, 3, 0]))
    expected = [[1, 0, 1, 0, 0], [5, 1, 0, 1, 0], [5, 0, 0, 0, 1], [6, 0, 0, 1, 0]]
    np.testing.assert_array_equal(inputs.apply(matrix), expected)


@pytest.mark.parametrize("preprocessing", ["native", "paper"])
def test_top_features_keeps_the_informative_ones(preprocessing, tmp_path):
    X, y = wavy_book(1, 6000)
    noise = np.random.default_rng(9).random((len(X), 4))
    X = pd.concat([pd.DataFrame(noise, columns=list("abcd")), X], axis=1)
    model = GBST(8, preprocessing=preprocessing, top_features=2).fit(X, y)
    assert list(X.columns[model.feature_importances_ > 0]) == ["x", "z"]
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(load_model(tmp_path / "model").predict(X), model.predict(X))
