"""Serve the dashboard on loopback, and open it in a browser."""

import argparse
import os
import runpy
import socket
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from pathlib import Path

from gbst_core.cli import terminal
from gbst_core.errors import InputError

ADDRESS = "127.0.0.1"
USUAL_PORTS = range(8501, 8601)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, metavar="N", help="the first free one from 8501")
    parser.add_argument(
        "--workspace", type=Path, metavar="DIR", help="where portfolios and results are kept"
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")


def run(arguments: argparse.Namespace) -> None:
    from gbst_core.workspace import default_folder, open_project, supervisor
    from gbst_core.workspace.project import FOLDER_VARIABLE

    port = _free_port(arguments.port)
    workspace = (arguments.workspace or default_folder()).expanduser().resolve()
    open_project(workspace)
    os.environ[FOLDER_VARIABLE] = str(workspace)
    supervisor.compile_kernels()
    announcing = (port, workspace, not arguments.no_browser)
    threading.Thread(target=_announce, args=announcing, daemon=True).start()

    home = _dashboard_folder()
    # As flags, these also overrule STREAMLIT_* variables that were set for some other app.
    settings = {
        "server.address": ADDRESS,
        "server.port": port,
        "server.baseUrlPath": "",
        "server.headless": "true",
        "browser.gatherUsageStats": "false",
        "logger.hideWelcomeMessage": "true",
        "logger.level": "warning",
    }
    flags = [f"--{name}={value}" for name, value in settings.items()]
    sys.argv = ["streamlit", "run", str(home / "app.py"), *flags]
    runpy.run_path(str(home / "pages" / "parts" / "server.py"), run_name="__main__")


def _dashboard_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    return package / "_dashboard" if (package / "_dashboard").is_dir() else package.parent


def _free_port(asked: int | None) -> int:
    if asked is not None and not 1 <= asked <= 65535:
        raise InputError(f"The port is {asked}. Give a number from 1 to 65535.")
    ports = USUAL_PORTS if asked is None else [asked]
    for port in ports:
        with suppress(OSError), socket.create_server((ADDRESS, port)):
            return port
    raise InputError(f"Port {ports[0]} is in use or not allowed. Choose another with --port.")


def _announce(port: int, workspace: Path, open_browser: bool) -> None:
    while True:
        with suppress(OSError), socket.create_connection((ADDRESS, port), timeout=1):
            break
        time.sleep(0.1)
    url = f"http://{ADDRESS}:{port}"
    terminal.show(f"GBST Workbench is at {url}. Press Ctrl-C to stop it.")
    terminal.show(f"Workspace: {workspace}")
    sys.stdout.flush()
    if open_browser and _has_screen():
        webbrowser.open(url)


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(map(os.environ.get, variables))
