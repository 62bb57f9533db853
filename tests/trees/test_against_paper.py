import numpy as np
import pandas as pd
import pytest

from gbst_core import GBST
from tests.trees import naive

HORIZON = 6


def book(seed, loans=500, levels=12):
    """Few enough distinct values that every one has a bin, with blanks that carry risk."""
    random = np.random.default_rng(seed)
    X = random.integers(0, levels, (loans, 4)) / levels
    blank = random.random(X.shape) < [0.0, 0.2, 0.0, 0.1]
    risk = 2 * X[:, 0] - 2 * X[:, 1] * X[:, 2] + blank[:, 1]
    times = [
        random.integers(1, 2 * HORIZON, loans) + 0.5,
        random.geometric(1 / (1 + np.exp(3 - risk))),
        random.geometric(0.03 + 0.1 * X[:, 2]),
    ]
    duration = np.minimum(np.min(times, axis=0).astype(int), HORIZON)
    event = np.where(np.min(times, axis=0) > HORIZON, 0, np.argmin(times, axis=0))
    X[blank] = np.nan
    return X, pd.DataFrame({"duration": duration, "event": event}), random.uniform(0.5, 2, loans)


def check(model, X, y, weight, settings):
    reports = []
    model.set_params(
        n_estimators=settings.trees,
        max_depth=settings.depth,
        learning_rate=settings.rate,
        band_penalty=settings.band_penalty,
        level_penalty=settings.level_penalty,
        min_child_weight=0.0,
    ).fit(X, y, weight, progress=reports.append)
    weight = np.ones(len(X)) if weight is None else weight
    month = np.arange(1, HORIZON + 1)
    columns = y.reindex(columns=["duration", "event", "entry"], fill_value=0)
    duration, event, entry = columns.to_numpy().T[:, :, None]
    predicted, left_to_prepay = model.predict_hazard(X), 1.0
    for cause, fitted in enumerate(model.causes_):
        at_risk = (month <= duration) & ~((month == duration) & (event == 1) & (cause == 1))
        at_risk &= month > entry
        happened = (month == duration) & (event == cause + 1)
        scaled = naive.on_noise_scale(at_risk, happened, weight)
        trees, hazards, losses = naive.boost(X, at_risk, happened, scaled, fitted.band, settings)
        assert len(fitted.trees) == settings.trees
        for number, leaves in enumerate(trees):
            grown = naive.leaves_of(fitted.trees, number, X)
            assert set(grown) == {tuple(rows) for rows, _ in leaves}
            for rows, weights in leaves:
                np.testing.assert_allclose(grown[tuple(rows)], settings.rate * weights, atol=1e-5)
        np.testing.assert_allclose(predicted[:, cause], left_to_prepay * hazards, rtol=1e-4)
        left_to_prepay = 1 - hazards
        name = ("default", "prepayment")[cause]
        reported = [p.training for r in reports for p in r.losses if p.cause == name and p.trees]
        np.testing.assert_allclose(reported, losses, rtol=1e-5)


@pytest.mark.parametrize("search", ["histogram", "exact"])
@pytest.mark.parametrize(("competing", "weighted"), [(False, False), (True, True)])
def test_published_form_grows_the_papers_trees(search, competing, weighted):
    X, y, weight = book(seed=1)
    model = GBST.published(HORIZON, competing=competing, split_search=search)
    check(model, X, y, weight if weighted else None, naive.Settings())
    assert len(model.causes_) == 1 + competing


@pytest.mark.parametrize("bands", [1, 3, 5])
def test_shared_level_and_bands_equal_a_linear_solve(bands):
    X, y, weight = book(seed=2)
    model = GBST.published(HORIZON, n_bands=bands)
    check(model, X, y, weight, naive.Settings(level_penalty=1.5, band_penalty=6.0))
    assert model.causes_[0].band.max() < bands


def test_exact_search_finds_thresholds_that_bins_would_miss():
    X, y, weight = book(seed=3, loans=400, levels=10**6)
    model = GBST.published(HORIZON, split_search="exact", competing=False, max_bins=4)
    check(model, X, y, weight, naive.Settings(trees=2, depth=2))


@pytest.mark.parametrize("tolerance", [0.07, 0.3])
def test_weighted_quantile_proposals(tolerance):
    X, y, weight = book(seed=4, loans=400, levels=10**6)
    model = GBST.published(HORIZON, split_search="quantile", quantile_tolerance=tolerance)
    check(model, X, y, weight, naive.Settings(trees=2, depth=2, tolerance=tolerance))
    exact = GBST(**{**model.get_params(), "split_search": "exact"}).fit(X, y, weight)
    assert not np.allclose(exact.predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("search", "bands"), [("histogram", None), ("histogram", 2), ("exact", 3), ("quantile", None)]
)
def test_a_loan_is_at_risk_only_after_its_entry(search, bands):
    X, y, weight = book(seed=5, loans=900)
    y["entry"] = np.random.default_rng(5).integers(-2, HORIZON, len(y)).clip(0)
    seen = (y["entry"] < y["duration"]).to_numpy()
    model = GBST.published(HORIZON, split_search=search, n_bands=bands, quantile_tolerance=0.1)
    settings = naive.Settings(depth=2, level_penalty=1.5, tolerance=0.1 * (search == "quantile"))
    check(model, X[seen], y[seen], weight[seen], settings)
