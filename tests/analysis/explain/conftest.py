import pytest

from gbst_core import make_model
from tests.analysis.explain.books import HORIZON, early_and_late_book


@pytest.fixture(scope="session")
def book():
    return early_and_late_book()


@pytest.fixture(scope="session")
def model(book):
    return make_model("gbst", HORIZON, n_estimators=60).fit(book.features, book.outcomes)


@pytest.fixture(scope="session")
def cif(book, model):
    return model.predict_cif(book.features, term=book.term)
