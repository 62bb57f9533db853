"""Loads what later pages need while the analyst reads the home page."""

import threading
from contextlib import suppress
from importlib import import_module

import streamlit as st

from gbst_core.errors import InputError
from gbst_core.workspace import Run, StoredPortfolio

_LIBRARIES = ("scipy.special", "scipy.linalg", "numba", "plotly.subplots")
_DELAY = 0.5  # seconds, in which the home page reaches the browser


def start(stored: StoredPortfolio | None, run: Run | None) -> None:
    _once(bool(stored and run and "gbst" in run.scored_models()), stored, run)


@st.cache_resource(show_spinner=False)
def _once(trained: bool, _stored: StoredPortfolio | None, _run: Run | None) -> None:
    timer = threading.Timer(_DELAY, _load, (_stored, _run) if trained else (None, None))
    timer.daemon = True
    timer.start()


def _load(stored: StoredPortfolio | None, run: Run | None) -> None:
    for name in _LIBRARIES:
        import_module(name)
    if stored and run:
        # A process's first prediction loads the kernels. A page that meets a fault will report it.
        with suppress(InputError, OSError):
            run.load_model("gbst").predict(stored.load().features.head(2))
