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

from gbst_core.cli import terminal
from gbst_core.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1"
DEFAULT_PORTS = range(8501, 8601)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--port", type=int, metavar="N", help="the first free one from 8501")
    parser.add_argument(
        "--workspace", type=Path, metavar="DIR", help="where portfolios and results are kept"
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    shared = parser.add_argument_group("a shared server")
    shared.add_argument(
        "--address",
        default=DEFAULT_ADDRESS,
        help="where to listen; beyond loopback it needs a sign-in",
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
    from gbst_core.workspace import files
    from gbst_core.workspace.identity import normal_address
    from gbst_core.workspace.serving import Serving

    sign_in = arguments.sign_in.expanduser().resolve() if arguments.sign_in else None
    admins = tuple(map(normal_address, arguments.admin))
    serving = Serving(arguments.address, sign_in, arguments.proxy_user_header, admins)
    serving.check()
    port = _free_port(serving.address, arguments.port)
    workspace = files.prepare_workspace(arguments.workspace)
    os.environ[files.FOLDER_VARIABLE] = str(workspace)

    gc.disable()  # until the pages have loaded: imports make many objects and little garbage
    sys.path.insert(0, str(_dashboard_folder()))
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
    server.serve(serving, port)


def _reuse_freed_memory() -> None:
    """Stop allocators from pooling freed memory by thread, since every rerun has a new thread."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux" and "MALLOC_ARENA_MAX" not in os.environ:
        max_arenas = -8  # M_ARENA_MAX
        with suppress(AttributeError):  # a C library other than glibc
            ctypes.CDLL(None).mallopt(max_arenas, 2)


def _dashboard_folder() -> Path:
    """Return the folder of app.py: inside the installed package, or the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_dashboard" if (package / "_dashboard").is_dir() else package.parent


def _free_port(address: str, requested: int | None) -> int:
    if requested is not None and not 1 <= requested <= 65535:
        raise InputError(f"The port is {requested}. Give a number from 1 to 65535.")
    ports = DEFAULT_PORTS if requested is None else [requested]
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
    """Wait until the server accepts connections, and return its URL on this machine."""
    host = {"": DEFAULT_ADDRESS, "0.0.0.0": DEFAULT_ADDRESS, "::": "::1"}.get(address, address)
    while True:
        with suppress(OSError), socket.create_connection((host, port), timeout=1):
            return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        time.sleep(0.02)


def _announce(url: str, workspace: Path) -> None:
    terminal.show(f"GBST Workbench is at {url}. Press Ctrl-C to stop it.")
    terminal.show(f"Workspace: {workspace}")
    sys.stdout.flush()


def _has_screen() -> bool:
    """Return whether there is a screen. Without one, Python would start a text browser here."""
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(map(os.environ.get, variables))
