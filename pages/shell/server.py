"""Starts the dashboard's web server. It imports no pandas, so that the server listens early."""

import signal
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import streamlit as st

from gbst_core.workspace.serving import LOOPBACK, Serving
from pages.shell import sign_in, streamlit_patches

_APP = Path(__file__).resolve().parents[2] / "app.py"

_loading = threading.Lock()


def serve(serving: Serving, port: int) -> None:
    """Serve app.py, as `gbst` does, until Ctrl-C or a request to terminate."""
    patch_streamlit()
    middleware = []
    if serving.shared:
        from pages.shell import gate

        middleware = [gate.install()]
    sign_in.serving = serving
    # Sending a file or a message takes the GIL many times, and waits this long for it each time.
    sys.setswitchinterval(0.001)
    sys.argv = [str(_APP)]  # Streamlit looks for .streamlit/config.toml beside this
    # The server shuts down on either signal and then raises it again. Both are a normal end.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        st.App(_APP, middleware=middleware).run(config=_streamlit_settings(serving, port))


@cache
def patch_streamlit() -> None:
    """Apply, once, the patches that every dashboard needs, with or without a sign-in."""
    streamlit_patches.stay_offline()
    streamlit_patches.hash_whole_downloads()
    streamlit_patches.call_before_reruns(_check_access)  # callbacks and fragments skip app.py


def load_pages() -> None:
    """Import what every page needs. A page waits here, so that it never meets half a pandas."""
    with _loading:
        import_module("pages.shell.layout")


def _check_access() -> None:
    load_pages()
    from pages.shell import state

    state.check_access()


def _streamlit_settings(serving: Serving, port: int) -> dict[str, Any]:
    """Return the settings that overrule any config.toml, which may be meant for another app."""
    settings = streamlit_patches.settings_from_environment() | {
        "server.address": serving.address,
        "server.fileWatcherType": "none",  # reloading a module would drop its guards
        "server.enableXsrfProtection": True,
        "server.enableAgentApi": False,
        "server.port": port,
        "server.baseUrlPath": "",
        "server.headless": True,
        "browser.gatherUsageStats": False,
        "logger.hideWelcomeMessage": True,
        "logger.level": "warning",
    }
    if public_url := serving.public_url():
        settings["secrets.files"] = [str(serving.sign_in)]
        settings["server.allowedHosts"] = [urlsplit(public_url).hostname, LOOPBACK]
    elif serving.proxy_header:  # the proxy decides which names it answers to
        settings["server.allowedHosts"] = ["*"]
    elif serving.address not in (LOOPBACK, "localhost"):
        settings["server.allowedHosts"] = [serving.address]
    return settings
