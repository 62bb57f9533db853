"""How the dashboard starts, guards a shared server's addresses, and stops."""

import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
DRAW_HOME = """
from pathlib import Path
from streamlit.testing.v1 import AppTest
from pages.shell import navigation

navigation._PRELOAD_DELAY_SECONDS = 3600
app = AppTest.from_file(str(Path("app.py").resolve()), default_timeout=120).run()
assert app.title[0].value == "Lifetime credit risk" and not app.error and not app.exception
"""


def modules_after(code):
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    return set(subprocess.check_output(command, cwd=ROOT, text=True).split())


@pytest.fixture
def shared_server(tmp_path):
    """A dashboard behind a proxy's header, and a function that gives a request's status."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def status(method, path, user=None):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        try:
            connection.request(method, path, headers={"X-User": user} if user else {})
            return connection.getresponse().status
        finally:
            connection.close()

    command = [sys.executable, "-m", "gbst_core", f"--port={port}", f"--workspace={tmp_path}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, "--proxy-user-header=X-User"], cwd=ROOT, **pipes) as process:
        try:
            assert str(port) in process.stdout.readline()
            assert status("GET", "/_stcore/health") == 200
            yield process, status
        finally:
            process.kill()


def test_the_server_starts_without_pandas():
    assert not {"pandas", "numpy"} & modules_after("import pages.shell.server")


def test_a_new_users_home_page_loads_no_analysis_and_nothing_heavy(tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path))
    loaded = modules_after(DRAW_HOME)
    heavy = {"numba", "scipy", "matplotlib", "typst", "sklearn", "lifelines", "sksurv"}
    assert not (heavy | {"xgboost", "shap"}) & loaded
    analyses = [name for name in loaded if name.startswith("gbst_core.analysis.")]
    assert not [name for name in analyses if name.endswith(".jobs")]


def test_uploads_need_a_user_and_downloads_a_ticket(shared_server):
    _, status = shared_server
    assert status("PUT", "/_stcore/upload_file/session/file") == 401
    assert status("GET", "/media/file.csv") == 401
    assert status("GET", "/media/file.csv", "analyst@example.com") == 403
    assert status("GET", "/media/project/ticket/file.csv", "analyst@example.com") == 403


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send these to one process")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
def test_a_signal_ends_the_server_quietly(shared_server, stop):
    process, _ = shared_server
    process.send_signal(stop)
    _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (0, "")
