"""Starts Streamlit. It has no settings or hooks for what is done here, so this patches it."""

import hashlib
import sys
import threading
from functools import cache
from importlib import import_module
from typing import Any

from streamlit import delta_generator, net_util
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.runtime import memory_media_file_storage
from streamlit.runtime.state.session_state import SessionState

from gbst_core.workspace.serving import Serving
from pages.shell import sign_in

_loading = threading.Lock()


def serve(serving: Serving) -> None:
    """What `gbst` runs. Streamlit's flags are in sys.argv."""
    from streamlit.web.cli import main

    stay_offline()
    guard_sessions()
    if serving.shared:
        from pages.shell import gate

        gate.install()
    sign_in.serving = serving
    _start_sooner()
    main(prog_name="streamlit")


def _start_sooner() -> None:
    # Sending a file or a message takes the GIL many times, and waits this long for it each time.
    sys.setswitchinterval(0.001)
    # The check behind this warning looks up the file of every loaded module.
    delta_generator._use_warning_has_been_displayed = True
    # This reads the metadata of every installed package, for components that no page uses.
    BidiComponentManager.discover_and_register_components = lambda *_, **__: None  # type: ignore[method-assign]


def load_pages() -> None:
    """Import what every page needs. A page waits here, so that it never meets half a pandas."""
    with _loading:
        import_module("pages.shell.layout")


def stay_offline() -> None:
    """Streamlit looks up this machine's addresses on the web when another site tries to connect.

    No setting turns that off.
    """
    for lookup in ("get_external_ip", "get_internal_ip"):
        setattr(net_util, lookup, lambda: None)


@cache
def guard_sessions() -> None:
    """Check access before callbacks and fragments too, which run without app.py."""
    dispatch = SessionState.on_script_will_rerun

    def checked(*arguments: Any, **options: Any) -> None:
        load_pages()
        from pages.shell import state

        state.check_access()
        dispatch(*arguments, **options)

    SessionState.on_script_will_rerun = checked  # type: ignore[method-assign]
    memory_media_file_storage._calculate_file_id = _file_id


def _file_id(data: bytes, mimetype: str, filename: str | None = None) -> str:
    """Streamlit hashes only samples of a large download, and so could serve one for another."""
    digest = hashlib.sha256(data)
    digest.update(repr((mimetype, filename)).encode())
    return digest.hexdigest()[:40]
