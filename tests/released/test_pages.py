"""The released addresses of the dashboard."""

import json
import socket
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
ADDRESSES = {
    "": "Lifetime credit risk",
    "projects": "Projects",
    "portfolio": "Portfolio",
    "train": "Train",
    "compare": "Compare",
    "protocols": "Protocols",
    "inside": "Inside the models",
    "curves": "Curves",
    "explain": "Explain",
    "what_if": "What if",
    "fairness": "Fairness",
    "validation": "Validation",
    "expected_loss": "Expected loss",
    "scores": "Scores",
    "report": "Report",
}
# In a process of its own, because app.py patches Streamlit and starts threads.
VISIT_EVERY_PAGE = """
import json, sys
from pathlib import Path
from unittest import mock

import streamlit as st
from streamlit.testing.v1 import AppTest

with mock.patch.object(st, "navigation", wraps=st.navigation) as navigation:
    app = AppTest.from_file(str(Path("app.py").resolve()), default_timeout=120).run()
visits = {}
for section in navigation.call_args.args[0].values():
    for page in section:
        app.switch_page(f"pages/{page.url_path or 'home'}.py").run()
        errors = [element.value for element in [*app.exception, *app.error]]
        visits[page.url_path] = {"heading": app.title[0].value, "errors": errors}
Path(sys.argv[1]).write_text(json.dumps(visits))
"""


@pytest.mark.slow
def test_every_address_opens_its_page(tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path / "workspace"))
    visits = tmp_path / "visits.json"
    command = [sys.executable, "-c", VISIT_EVERY_PAGE, visits]
    subprocess.run(command, cwd=ROOT, check=True)
    opened = json.loads(visits.read_text())
    for address, heading in ADDRESSES.items():
        assert opened[address] == {"heading": heading, "errors": []}


@pytest.mark.slow
def test_behind_a_proxy_only_the_health_check_needs_no_user(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def status(path, headers):
        connection = HTTPConnection("127.0.0.1", port, timeout=60)
        try:
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status
        finally:
            connection.close()

    command = [sys.executable, "-m", "gbst_core", "--no-browser", f"--port={port}"]
    command += [f"--workspace={tmp_path}", "--proxy-user-header=X-User"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert f"http://127.0.0.1:{port}" in server.stdout.readline()
            assert status("/_stcore/health", {}) == 200
            for address in ADDRESSES:
                assert status(f"/{address}", {}) == 401
                assert status(f"/{address}", {"X-User": "analyst@example.com"}) == 200
        finally:
            server.kill()
