from pathlib import Path

import pytest

from gbst_core.analysis.scenarios.impact import Baseline
from gbst_core.models.gbst.model import GBST
from gbst_core.portfolio import read_portfolio

SAMPLE = Path(__file__).parents[3] / "data_samples" / "simulated_durations.csv"


@pytest.fixture(scope="session")
def fit():
    def fit_small_gbst(book, **settings):
        model = GBST(12, n_estimators=30, max_depth=3, early_stopping=False, **settings)
        return model.fit(book.features, book.outcomes)

    return fit_small_gbst


@pytest.fixture(scope="module")
def book():
    return read_portfolio(SAMPLE)


@pytest.fixture(scope="module")
def model(fit, book):
    return fit(book)


@pytest.fixture(scope="module")
def baseline(model, book):
    return Baseline(model, book)
