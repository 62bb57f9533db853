"""Everything that the dashboard changes or reads inside Streamlit, for want of a setting or hook.

No other module reaches past Streamlit's public interface. Each function has a test in
tests/pages/test_streamlit_patches.py that fails when Streamlit changes what it relies on.
"""

import hashlib
import json
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import click
import streamlit as st
from streamlit import config, net_util
from streamlit.runtime import memory_media_file_storage
from streamlit.runtime.media_file_manager import MediaFileManager
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.runtime.scriptrunner import get_script_run_ctx
from streamlit.runtime.state.session_state import SessionState
from streamlit.web.server.starlette.starlette_server_config import USER_COOKIE_NAME
from streamlit.web.server.starlette.starlette_websocket import _get_signed_cookie_with_chunks

MakeDownload: TypeAlias = Callable[[], Any]


def stay_offline() -> None:
    """Stop Streamlit from asking the web for this machine's addresses when another site calls."""
    _replace(net_util, "get_external_ip", lambda: None)
    _replace(net_util, "get_internal_ip", lambda: None)


def hash_whole_downloads() -> None:
    """Name each download by all of its bytes.

    Streamlit hashes only samples of a large file, and so could serve one download for another.
    """

    def file_id(data: bytes, mimetype: str, filename: str | None = None) -> str:
        digest = hashlib.sha256(data)
        digest.update(repr((mimetype, filename)).encode())
        return digest.hexdigest()[:40]

    _replace(memory_media_file_storage, "_calculate_file_id", file_id)


def call_before_reruns(check: Callable[[], None]) -> None:
    """Call `check` before the callbacks of every rerun, also the rerun of a fragment alone."""
    run_callbacks = SessionState.on_script_will_rerun

    def checked(*arguments: Any, **options: Any) -> None:
        check()
        run_callbacks(*arguments, **options)

    _replace(SessionState, "on_script_will_rerun", checked)


def rewrite_media_urls(rewrite: Callable[[str], str]) -> None:
    """Pass the address of every download and image, /media/FILE, through `rewrite`."""
    get_url = MemoryMediaFileStorage.get_url
    _replace(MemoryMediaFileStorage, "get_url", lambda self, file: rewrite(get_url(self, file)))


def wrap_deferred_downloads(wrap: Callable[[MakeDownload], MakeDownload]) -> None:
    """Pass each function that makes a download on a click through `wrap`, as its button draws."""
    add_deferred = MediaFileManager.add_deferred

    def add_wrapped(self: Any, make: MakeDownload, *others: Any, **options: Any) -> str:
        return add_deferred(self, wrap(make), *others, **options)

    _replace(MediaFileManager, "add_deferred", add_wrapped)


def read_claims(cookies: dict[str, str]) -> dict[str, Any]:
    """Return the claims in the cookie that `st.login` sets, or none if it is absent or forged."""
    try:
        cookie = _get_signed_cookie_with_chunks(cookies, USER_COOKIE_NAME)
        return json.loads(cookie) if cookie else {}
    except ValueError:
        return {}


def settings_from_environment() -> dict[str, Any]:
    """Return the settings in STREAMLIT_* variables, which only `streamlit run` reads by itself."""
    settings = {}
    for key, option in config._config_options_template.items():
        if not option.sensitive and (text := os.environ.get(option.env_var)):
            convert = click.types.convert_type(option.type)
            settings[key] = list(map(convert, text.split())) if option.multiple else convert(text)
    return settings


def has_session() -> bool:
    """Return whether this thread runs a browser tab's script."""
    return get_script_run_ctx(suppress_warning=True) is not None


@cache
def bundled_script(element: str) -> str:
    """Return the file name of the script that draws an element, such as "PlotlyChart"."""
    scripts = (Path(st.__file__).parent / "static" / "static" / "js").glob(f"{element}.*.js")
    return max(scripts, key=lambda script: script.stat().st_size).name


def _replace(owner: object, name: str, replacement: object) -> None:
    getattr(owner, name)  # a patch of a name that Streamlit has dropped would guard nothing
    setattr(owner, name, replacement)
