import pandas as pd
import pytest

from gbst_core.portfolio import read_portfolio


@pytest.fixture
def write(tmp_path):
    """Writes indented text, bytes or a table to a file."""

    def write(content, name="tape.csv"):
        path = tmp_path / name
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        elif isinstance(content, str):
            content = "\n".join(line.lstrip(" ") for line in content.lstrip("\n").split("\n"))
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **mapping: read_portfolio(write(content), mapping)
