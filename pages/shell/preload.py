"""Loads what later pages need while the analyst reads the first one."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

from gbst_core.errors import InputError
from gbst_core.workspace import Run
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.project import portfolio_of

_LIBRARIES = ("scipy.special", "scipy.linalg", "numba")
_DELAY_SECONDS = 1.0  # in which the page reaches the browser

_loaded: set[bool] = set()  # False once loaded without a trained model, True once with one


@contextmanager
def afterwards(run: Run | None) -> Iterator[None]:
    """Start loading in the background once the page in the block ends, even by `st.stop`."""
    trained = run is not None and "gbst" in run.finished_models()
    try:
        yield
    finally:
        if not _loaded & {trained, True}:
            _loaded.add(trained)
            timer = threading.Timer(_DELAY_SECONDS, _load, (run if trained else None,))
            timer.daemon = True
            timer.start()


def _load(run: Run | None) -> None:
    supervisor.compile_kernels()
    for name in _LIBRARIES:
        import_module(name)
    _build_a_chart()
    gc.collect()
    gc.freeze()  # or a page would pause whenever the collector went through these libraries
    if run:
        # A process's first prediction loads the kernels. A page that meets a fault will report it.
        with suppress(InputError, OSError):
            run.load_model("gbst").predict(portfolio_of(run).load().features.head(2))


def _build_a_chart() -> None:
    """Use Plotly once, because it loads the checks of each property on first use."""
    import pandas as pd

    from gbst_core.render import style

    values, figure = pd.Series([0.0, 1.0]), style.row_chart("", "ab")
    figure.add_scatter(**style.interval_dots(values, values, values, style.ACCENT)).add_bar()
    figure.add_vline(0, line=style.GUIDE).to_json()
