"""A simulated portfolio with origination dates."""

import pytest

from data_samples.generate import loan_tape
from gbst_core import read_portfolio


@pytest.fixture(scope="session")
def book(tmp_path_factory):
    path = tmp_path_factory.mktemp("profile") / "tape.csv"
    loan_tape(2000, seed=1).to_csv(path, index=False)
    return read_portfolio(path)
