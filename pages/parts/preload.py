"""Loads what later pages need while the analyst reads the first one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from gbst_core.errors import InputError
from gbst_core.workspace import Run, supervisor
from gbst_core.workspace.lookup import portfolio_of

_LIBRARIES = ("scipy.special", "scipy.linalg", "numba")
_DELAY = 1.0  # seconds, in which the page reaches the browser

_done: set[bool] = set()  # without a trained model, and with one


@contextmanager
def afterwards(run: Run | None) -> Iterator[None]:
    """Around a page, which may end by `st.stop`."""
    trained = run is not None and "gbst" in run.finished_models()
    try:
        yield
    finally:
        if not _done & {trained, True}:
            _done.add(trained)
            timer = threading.Timer(_DELAY, _load, (run if trained else None,))
            timer.daemon = True
            timer.start()


def _load(run: Run | None) -> None:
    supervisor.compile_kernels()
    for name in _LIBRARIES:
        import_module(name)
    if run:
        # A process's first prediction loads the kernels. A page that meets a fault will report it.
        with suppress(InputError, OSError):
            run.load_model("gbst").predict(portfolio_of(run).load().features.head(2))
