"""Models saved by earlier releases must open, and predict what they did then.

Each file in `stored/` was trained on simulated loans, and keeps in its metadata what it predicted
for the first simulated applications. Never remake one: add a folder for each new format.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gbst_core import load_model
from gbst_core.models import storage

STORED = Path(__file__).parent / "stored"


def test_every_format_has_models():
    assert {f.name for f in STORED.iterdir()} == {f"{n + 1}" for n in range(storage.VERSION)}


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.gbst")), ids=lambda path: path.stem)
def test_a_stored_model_predicts_as_it_did(path):
    model = load_model(path)
    curves = model.predict_cif(pd.DataFrame(model.metadata_["simulated_applications"]))
    np.testing.assert_allclose(curves, model.metadata_["curves"], rtol=1e-6)
