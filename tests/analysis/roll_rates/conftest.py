import pytest

from data_samples.generate import loan_history
from gbst_core import read_history


@pytest.fixture(scope="package")
def tape():
    """A simulated history with gaps and repeats, in which every third loan stands for five."""
    table = loan_history(700, seed=1)
    return table.assign(sampling_weight=1 + 4 * (table["loan_id"].str[-3:].astype(int) % 3 == 0))


@pytest.fixture(scope="package")
def tape_path(tape, tmp_path_factory):
    tape.to_csv(path := tmp_path_factory.mktemp("rolls") / "history.csv", index=False)
    return path


@pytest.fixture
def read(tmp_path):
    def read(table, **mapping):
        table.to_csv(path := tmp_path / "table.csv", index=False)
        return read_history(path, mapping)

    return read
