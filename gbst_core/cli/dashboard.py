"""Serve the dashboard to this machine or to a team, and open it in a browser."""

import argparse
import ctypes
import errno
import gc
import os
import socket
import sys
import threading
import time
import webbrowser
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from gbst_core.cli import terminal
from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.workspace.serving import Serving

ADDRESS = "127.0.0.1"
DEFAULT_PORTS = range(8501, 8601)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, metavar="N", help="the first free one from 8501")
    parser.add_argument(
        "--workspace", type=Path, metavar="DIR", help="where portfolios and results are kept"
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    shared = parser.add_argument_group("a shared server")
    shared.add_argument(
        "--address", default=ADDRESS, help="where to listen; beyond loopback it needs a sign-in"
    )
    shared.add_argument(
        "--sign-in", type=Path, metavar="FILE", help="a TOML file of OpenID Connect settings"
    )
    shared.add_argument(
        "--proxy-user-header", metavar="NAME", help="a proxy signs users in, and names them here"
    )
    shared.add_argument(
        "--admin",
        action="append",
        default=[],
        metavar="EMAIL",
        help="who manages the projects made without sign-in; may be repeated",
    )


def run(arguments: argparse.Namespace) -> None:
    _reuse_freed_memory()  # before Arrow loads
    from gbst_core.workspace import root
    from gbst_core.workspace.identity import normal_address
    from gbst_core.workspace.serving import Serving

    sign_in = arguments.sign_in.expanduser().resolve() if arguments.sign_in else None
    admins = tuple(map(normal_address, arguments.admin))
    serving = Serving(arguments.address, sign_in, arguments.proxy_user_header, admins)
    serving.check()
    port = _free_port(serving.address, arguments.port)
    workspace = root.prepare(arguments.workspace)
    os.environ[root.FOLDER_VARIABLE] = str(workspace)

    gc.disable()  # until the pages have loaded: imports make many objects and little garbage
    home = _dashboard_folder()
    sys.argv = ["streamlit", "run", str(home / "app.py"), *_streamlit_flags(serving, port)]
    sys.path.insert(0, str(home))
    server = import_module("pages.shell.server")  # by name: the library has no Streamlit

    def welcome() -> None:
        try:
            local_url = _wait_until_listening(serving.address, port)
            _announce(serving.public_url() or local_url, workspace)
            if _has_screen() and not (arguments.no_browser or serving.shared):
                # Some browsers hold their caller until they are closed.
                threading.Thread(target=webbrowser.open, args=(local_url,), daemon=True).start()
            server.load_pages()  # while the browser loads its scripts
        finally:
            gc.freeze()
            gc.enable()

    threading.Thread(target=welcome, daemon=True).start()
    server.serve(serving)


def _streamlit_flags(serving: "Serving", port: int) -> list[str]:
    # As flags, these also overrule STREAMLIT_* variables that were set for some other app.
    settings = {
        "server.address": serving.address,
        "server.fileWatcherType": "none",  # reloading a module would drop its guards
        "server.enableXsrfProtection": "true",
        "server.enableAgentApi": "false",
        "server.port": port,
        "server.baseUrlPath": "",
        "server.headless": "true",
        "browser.gatherUsageStats": "false",
        "logger.hideWelcomeMessage": "true",
        "logger.level": "warning",
    }
    flags = [f"--{name}={value}" for name, value in settings.items()]
    if public_url := serving.public_url():
        flags += [f"--secrets.files={serving.sign_in}"]
        flags += [f"--server.allowedHosts={h}" for h in (urlsplit(public_url).hostname, ADDRESS)]
    elif serving.proxy_header:  # the proxy decides which names it answers to
        flags += ["--server.allowedHosts=*"]
    elif serving.address not in (ADDRESS, "localhost"):
        flags += [f"--server.allowedHosts={serving.address}"]
    return flags


def _reuse_freed_memory() -> None:
    """Every rerun has a new thread, and allocators keep a pool of freed memory for each thread."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        most_arenas = -8  # M_ARENA_MAX
        with suppress(AttributeError):  # a C library other than glibc
            ctypes.CDLL(None).mallopt(most_arenas, 2)


def _dashboard_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    return package / "_dashboard" if (package / "_dashboard").is_dir() else package.parent


def _free_port(address: str, asked: int | None) -> int:
    if asked is not None and not 1 <= asked <= 65535:
        raise InputError(f"The port is {asked}. Give a number from 1 to 65535.")
    ports = DEFAULT_PORTS if asked is None else [asked]
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    for port in ports:
        try:
            with socket.create_server((address, port), family=family):
                return port
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise InputError(
                    f"Cannot listen on '{address}'. Give --address one of this machine's own."
                ) from None
    raise InputError(f"Port {ports[0]} is in use or not allowed. Choose another with --port.")


def _wait_until_listening(address: str, port: int) -> str:
    """The dashboard's address on this machine."""
    host = {"": ADDRESS, "0.0.0.0": ADDRESS, "::": "::1"}.get(address, address)
    while True:
        with suppress(OSError), socket.create_connection((host, port), timeout=1):
            return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        time.sleep(0.02)


def _announce(url: str, workspace: Path) -> None:
    terminal.show(f"GBST Workbench is at {url}. Press Ctrl-C to stop it.")
    terminal.show(f"Workspace: {workspace}")
    sys.stdout.flush()


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(map(os.environ.get, variables))
