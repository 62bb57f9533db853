"""Models saved by earlier releases must open, and predict what they did then.

Each file in `stored/` was trained on simulated loans, and keeps in its metadata what it predicted
for the first simulated applications. Never remake one: add a folder for each new format.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gbst_core import GBST, InputError, load_model
from gbst_core.models import storage
from gbst_core.utils import records

STORED = Path(__file__).parent / "stored"


def test_every_format_has_models():
    assert {f.name for f in STORED.iterdir()} == {f"{n + 1}" for n in range(records.MODEL.version)}


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.gbst")), ids=lambda path: path.stem)
def test_a_stored_model_predicts_as_it_did(path):
    model = load_model(path)
    curves = model.predict_cif(pd.DataFrame(model.metadata_["simulated_applications"]))
    np.testing.assert_allclose(curves, model.metadata_["curves"], rtol=1e-6)


def test_a_model_file_cannot_name_another_file_as_its_mapping(tmp_path):
    model = GBST(1, n_estimators=1).fit([[0], [1]], {"duration": [1, 1], "event": [0, 1]})
    model.metadata_["mapping"] = "mapping.json"
    model.save(tmp_path / "model.gbst")
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "model.gbst")


def test_a_newer_format_is_refused(tmp_path):
    storage.write(tmp_path / "model", {"version": records.MODEL.version + 1})
    with pytest.raises(InputError, match="Upgrade"):
        load_model(tmp_path / "model")
