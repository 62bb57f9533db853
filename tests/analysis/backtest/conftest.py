"""A backtest of any table, with the model that has no features and so trains at once."""

import pytest

from gbst_core.analysis.backtest.pipeline import backtest
from gbst_core.analysis.backtest.settings import Training
from tests.simulated import lender


@pytest.fixture(scope="session")
def loans():
    return lender.lend(900)


@pytest.fixture
def save(tmp_path):
    def write(table, name="loans.csv"):
        table.to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.fixture
def run(save):
    def of(table, *dates, model="reference", **options):
        return backtest(save(table), dates, Training(model, horizon=12), **options)

    return of
