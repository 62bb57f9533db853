import pytest

from tests.analysis.what_if.books import make_what_if, simulate_tape


@pytest.fixture(scope="session")
def tape():
    return simulate_tape()


@pytest.fixture(scope="session", params=["cox", "gbst"])
def what_if(request, tape, tmp_path_factory):
    return make_what_if(tape, tmp_path_factory.mktemp("borrower"), request.param)
