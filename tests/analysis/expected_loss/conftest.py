import pandas as pd
import pytest

from gbst_core.analysis.expected_loss import Settings, expected_loss, read_loans
from tests.simulated.known import HEAD, Known


@pytest.fixture
def run(tmp_path):
    def measure(*rows, head=HEAD, model=None, at_once=5000, **given):
        (path := tmp_path / "tape.csv").write_text("\n".join([head, *rows]), encoding="utf-8")
        model, settings, parts = model or Known(), Settings(**{"lgd": 0.5} | given), []
        current = read_loans(model, path, settings)
        result = expected_loss(model, current, settings, parts.append, loans_at_once=at_once)
        return result, pd.concat(parts).set_index("id")

    return measure
