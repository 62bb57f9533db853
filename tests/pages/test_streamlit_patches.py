"""Each patch has its effect through Streamlit's own code, so a change there fails a test here."""

import asyncio
import runpy
import sys
from http.cookies import SimpleCookie
from pathlib import Path

import pytest
import streamlit as st
from starlette.responses import Response
from streamlit import net_util, runtime
from streamlit.runtime import memory_media_file_storage
from streamlit.runtime.media_file_manager import MediaFileManager
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.testing.v1 import AppTest
from streamlit.web.server.server_util import is_url_from_allowed_origins
from streamlit.web.server.starlette import starlette_auth_routes

from pages.shell import streamlit_patches as patches
from pages.widgets import plot

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def _undo_patches(monkeypatch):
    replace = patches._replace

    def replace_for_this_test(owner, name, replacement):
        monkeypatch.setattr(owner, name, getattr(owner, name))
        replace(owner, name, replacement)

    monkeypatch.setattr(patches, "_replace", replace_for_this_test)
    # Streamlit leaves its script there, which a process spawned by a later test would run.
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.fixture
def media():
    return MediaFileManager(MemoryMediaFileStorage("/media"))


def test_a_foreign_origin_is_refused_without_a_look_up(monkeypatch):
    look_ups = []

    def no_network(*arguments, **options):
        look_ups.append("socket")
        raise OSError("no network in this test")

    monkeypatch.setattr("socket.getaddrinfo", no_network)
    monkeypatch.setattr("socket.socket.connect", no_network)
    monkeypatch.setattr(net_util, "get_internal_ip", lambda: look_ups.append("internal"))
    monkeypatch.setattr(net_util, "get_external_ip", lambda: look_ups.append("external"))
    assert not is_url_from_allowed_origins("https://elsewhere.invalid")
    assert look_ups == ["internal", "external"]

    look_ups.clear()
    patches.stay_offline()
    assert not is_url_from_allowed_origins("https://elsewhere.invalid")
    assert look_ups == []


def test_large_downloads_that_differ_in_one_byte_have_different_addresses(media, monkeypatch):
    # An earlier test in this process may have started the app, which applies the patch.
    as_shipped = runpy.run_path(memory_media_file_storage.__file__)["_calculate_file_id"]
    monkeypatch.setattr(memory_media_file_storage, "_calculate_file_id", as_shipped)

    def addresses():
        files = [bytes(500_000) + byte + bytes(3_000_000) for byte in (b"0", b"1")]
        return {media.add(file, "text/csv", "place", "scores.csv") for file in files}

    assert len(addresses()) == 1, "Streamlit hashes whole files, so the patch can go."
    patches.hash_whole_downloads()
    assert len(addresses()) == 2


def test_the_check_comes_before_a_callback():
    patches.call_before_reruns(lambda: st.session_state.setdefault("calls", []).append("check"))
    app = AppTest.from_string(
        "import streamlit as st\n"
        "st.button('Delete', on_click=lambda: st.session_state.calls.append('callback'))",
        default_timeout=60,
    ).run()
    app.session_state["calls"] = []
    app.button[0].click().run()
    assert app.session_state["calls"] == ["check", "callback"]


def test_the_addresses_of_images_and_of_deferred_downloads_are_rewritten(media):
    patches.rewrite_media_urls(lambda url: f"/ticket{url}")
    deferred = media.add_deferred(lambda: b"rows", "text/csv", "button")
    for url in (media.add(b"image", "image/png", "place"), media.execute_deferred(deferred)):
        assert url.split("/")[:-1] == ["", "ticket", "media"]


def test_a_download_is_wrapped_as_its_button_draws_and_made_on_the_click():
    calls, managers = [], []

    def wrap(make):
        calls.append("wrapped")
        managers.append(runtime.get_instance().media_file_mgr)
        return lambda: calls.append("checked") or make()

    patches.wrap_deferred_downloads(wrap)
    app = AppTest.from_string(
        "import streamlit as st\nst.download_button('CSV', lambda: b'rows')", default_timeout=60
    ).run()
    assert calls == ["wrapped"]
    managers[0].execute_deferred(app.download_button[0].proto.deferred_file_id)
    assert calls == ["wrapped", "checked"]


@pytest.mark.parametrize("n_groups", [1, 500], ids=["one cookie", "several cookies"])
def test_the_claims_that_streamlit_signs_are_read_back(n_groups):
    claims = {"is_logged_in": True, "groups": [f"group {number}" for number in range(n_groups)]}
    response, jar = Response(), SimpleCookie()
    asyncio.run(starlette_auth_routes._set_auth_cookie(response, claims, {}))
    for header in response.headers.getlist("set-cookie"):
        jar.load(header)
    cookies = {name: cookie.value for name, cookie in jar.items()}
    assert patches.read_claims(cookies) == claims
    assert patches.read_claims({name: f"x{value}" for name, value in cookies.items()}) == {}
    assert patches.read_claims({}) == {}


def test_only_a_script_has_a_session():
    app = AppTest.from_string(
        "import streamlit as st\n"
        "from pages.shell.streamlit_patches import has_session\n"
        "st.session_state['has_session'] = has_session()",
        default_timeout=60,
    )
    assert app.run().session_state["has_session"]
    assert not patches.has_session()


def test_the_bundle_has_each_script_and_its_plotly_is_a_global():
    folder = Path(st.__file__).parent / "static" / "static" / "js"
    for element in plot._COMMON_ELEMENTS:
        assert (folder / patches.bundled_script(element)).is_file()
    assert b"window.Plotly=" in (folder / patches.bundled_script("PlotlyChart")).read_bytes()


def test_no_other_module_imports_streamlits_internals():
    allowed = (
        "import streamlit as st",
        "from streamlit.delta_generator import DeltaGenerator",  # the type of a container
    )
    imports = {
        (path.name, line.strip())
        for path in [ROOT / "app.py", *(ROOT / "pages").rglob("*.py")]
        for line in path.read_text(encoding="utf-8").splitlines()
        if line.strip().startswith(("from streamlit", "import streamlit"))
    }
    assert {name for name, line in imports if line not in allowed} == {"streamlit_patches.py"}


def test_streamlits_variables_are_read_with_their_types(monkeypatch):
    monkeypatch.setenv("STREAMLIT_SERVER_MAX_UPLOAD_SIZE", "50")
    monkeypatch.setenv("STREAMLIT_SERVER_ENABLE_CORS", "false")
    settings = patches.settings_from_environment()
    assert (settings["server.maxUploadSize"], settings["server.enableCORS"]) == (50, False)
