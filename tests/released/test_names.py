"""Every released name imports from its released path, and takes the arguments that it took."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from gbst_core.analysis.search_spaces import SPACES, log_uniform
from sklearn.base import clone

import gbst_core.models
from data_samples.generate import simulate
from gbst_core import GBST, MODELS, InputError, load_model, make_model
from gbst_core.analysis.tuning import search_loans
from tests.released.signatures import ATTRIBUTE, assert_accepts

PINS = json.loads(Path(__file__).with_name("names.json").read_text("utf-8"))
NAMES = PINS["names"]

# Each module is the program's first import of ours, so it cannot lean on another's having loaded.
IMPORT_EACH_MODULE = """
import json, sys

for module, names in json.load(sys.stdin).items():
    for loaded in [name for name in sys.modules if name.split(".")[0] in ("gbst_core", "pages")]:
        del sys.modules[loaded]
    exec("\\n".join([f"import {module}", *(f"{module}.{name}" for name in names)]), {})
"""

OWN_MODEL = """
import numpy as np

from gbst_core.models.base import LifetimeModel


class FlatModel(LifetimeModel):
    kind = "flat"

    def __init__(self, horizon=None, *, prior=0.0, competing=True, n_jobs=None, random_state=0):
        self.horizon = horizon
        self.prior = prior
        self.competing = competing
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _fit(self, matrix, outcomes, weight, progress):
        months = weight @ outcomes.duration + self.prior
        causes = range(1, self.n_causes_ + 1)
        self.rates_ = np.array([weight @ (outcomes.event == cause) for cause in causes]) / months

    def _chances(self, matrix):
        return np.tile(self.rates_[:, None], (len(matrix), 1, self.horizon_))

    def _state(self):
        return {"rates": self.rates_}

    def _restore(self, state):
        self.rates_ = state["rates"]
"""


def imported(path):
    """What `from module import name` gives for "module:name"."""
    module, name = path.split(":")
    return getattr(__import__(module, fromlist=[name]), name)


@pytest.mark.parametrize("path", [path for path in NAMES if "." not in path.split(":")[1]])
def test_a_name_is_what_it_was(path):
    value, pin = imported(path), NAMES[path]
    match pin:
        case "module":
            assert inspect.ismodule(value)
            within = path.replace(":", ".") + ":"
            for name in NAMES:
                if name.startswith(within) and "." not in (short := name.removeprefix(within)):
                    assert getattr(value, short) is imported(name)
        case "exception":
            assert issubclass(value, Exception)
        case {"is": other}:
            assert value is imported(other)
        case "constant":
            assert value is not None
        case {"has": entries}:
            assert not set(entries) - set(value)
        case {"equals": expected}:
            assert value == expected
        case _:
            assert_accepts(value, pin)


@pytest.mark.slow
def test_a_name_is_reached_through_a_plain_import_of_its_module():
    modules = {}
    for path, pin in NAMES.items():
        module, name = path.split(":")
        if pin == "module":
            modules.setdefault(f"{module}.{name}", [])
        elif "." not in name:
            modules.setdefault(module, []).append(name)
    done = subprocess.run(
        [sys.executable, "-c", IMPORT_EACH_MODULE],
        input=json.dumps(modules),
        cwd=Path(__file__).resolve().parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", [path for path in NAMES if "." in path.split(":")[1]])
def test_a_class_keeps_its_member(path):
    owner, _, name = path.rpartition(".")
    cls = imported(owner)
    if NAMES[path] != ATTRIBUTE:
        assert_accepts(getattr(cls, name), NAMES[path])
        return
    is_field = any(name in inspect.get_annotations(base) for base in cls.__mro__)
    assert is_field or hasattr(cls, name)
    assert not inspect.isfunction(getattr(cls, name, None))


@pytest.mark.parametrize(
    ("child", "parent"),
    [
        ("gbst_core:InputError", "builtins:ValueError"),
        ("gbst_core.portfolio:MappingError", "gbst_core:InputError"),
        ("gbst_core:GBST", "gbst_core.models.base:LifetimeModel"),
        ("gbst_core.workspace:Run", "gbst_core.workspace:Job"),
    ],
)
def test_a_class_keeps_its_parent(child, parent):
    assert issubclass(imported(child), imported(parent))


@pytest.mark.parametrize("name", PINS["models"])
def test_a_model_keeps_its_settings_and_their_defaults(name):
    released = PINS["models"][name]
    model = make_model(name)
    assert isinstance(model, imported("gbst_core.models.base:LifetimeModel"))
    assert {key: model.get_params()[key] for key in released} == released
    assert clone(make_model(name, **released)).get_params() == model.get_params()
    assert MODELS[name].label and MODELS[name].description


def test_the_published_form_is_the_model_of_that_name():
    assert GBST.published().get_params() == make_model("gbst_published").get_params()


@pytest.fixture
def own_model(tmp_path, monkeypatch):
    """A module below `gbst_core.models`, listed in `MODELS` and `SPACES`."""
    (tmp_path / "flat_model.py").write_text(OWN_MODEL, "utf-8")
    monkeypatch.setattr(gbst_core.models, "__path__", [*gbst_core.models.__path__, str(tmp_path)])
    model_info = imported("gbst_core.models.registry:ModelInfo")
    monkeypatch.setitem(MODELS, "flat", model_info("Flat", "One rate.", "flat_model:FlatModel"))
    monkeypatch.setitem(SPACES, "flat", {"prior": log_uniform(1, 100)})
    yield "flat"
    sys.modules.pop("gbst_core.models.flat_model", None)


def test_a_model_written_with_the_four_hooks_fits_predicts_saves_and_loads(own_model, tmp_path):
    X, y = simulate(600, seed=1)
    model = make_model(own_model, horizon=12).fit(X, y)
    default, prepayment = ((y["event"] == cause).sum() / y["duration"].sum() for cause in (1, 2))
    survival = ((1 - default) * (1 - prepayment)) ** np.arange(12)
    curves = model.predict_cif(X)
    assert curves.shape == (600, 2, 12)
    np.testing.assert_allclose(curves[0, 0], np.cumsum(default * survival))
    np.testing.assert_allclose(model.predict(X, term=3), curves[:, 0, 2])

    model.save(tmp_path / "flat.gbst")
    np.testing.assert_array_equal(load_model(tmp_path / "flat.gbst").predict_cif(X), curves)
    with pytest.raises(InputError, match="horizon"):
        make_model(own_model, horizon=600).fit(X, y)


def test_such_a_model_is_tuned_in_its_search_space(own_model):
    plan = imported("gbst_core.analysis.plan:Plan")(12, {own_model: {}})
    search = search_loans(*simulate(600, seed=1), plan, model=own_model, max_trials=2)
    (drawn,) = filter(None, search.table()["changes"])
    assert 1 <= drawn["prior"] <= 100
