"""Guards a shared server's HTTP addresses, which Streamlit serves to anyone who has them.

A download's or an image's address gets a ticket: /media/PROJECT/SIGNATURE/FILE. It works only for
the user it was made for, and only while they may open that project.
"""

import hmac
import secrets
from typing import Any

from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gbst_core.workspace import Project
from gbst_core.workspace.identity import User
from pages.shell import navigation, sign_in, state, streamlit_patches
from pages.shell.streamlit_patches import MakeDownload

_TICKET_KEY = secrets.token_bytes(32)
_HEALTH = "/_stcore/health"
_BEFORE_SIGN_IN = (_HEALTH, "/_stcore/host-config")
_WANTED_PAGE = "gbst_wanted"  # a cookie


def install() -> Middleware:
    """Give every download's address a ticket, and return the middleware that checks them."""
    streamlit_patches.rewrite_media_urls(_add_ticket)
    streamlit_patches.wrap_deferred_downloads(_check_on_click)
    return Middleware(Gate)


class Gate:
    """Refuses HTTP requests from strangers, and downloads without a valid ticket.

    It runs before Streamlit's own middleware, so it sees paths that nothing has checked yet. The
    websocket passes: the script decides what a stranger is shown.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, path = HTTPConnection(scope), scope["path"]
        user, app = _user(request), self.app
        if user is None and not _is_public(path):
            app = PlainTextResponse("Sign in first.", 401)
        elif user and path.startswith("/media/"):
            if name := _ticketed_file(user, path):
                scope = {**scope, "path": f"/media/{name}"}
            else:
                app = PlainTextResponse("This file is not open to you.", 403)

        async def send_amended(message: Message) -> None:
            if message["type"] == "http.response.start":
                _amend_headers(MutableHeaders(scope=message), request, user)
            await send(message)

        return await app(scope, receive, send_amended)


def _add_ticket(url: str) -> str:
    if (visit := state.visit.get()) is None or visit.user is None:
        return url  # which nobody is served
    folder, _, name = url.rpartition("/")
    project = visit.project.id
    return f"{folder}/{project}/{_signature(visit.user, project, name)}/{name}"


def _check_on_click(make: MakeDownload) -> MakeDownload:
    """Return a function that makes the download only if its project is still open to its user."""
    visit = state.visit.get()

    def checked() -> Any:
        state.visit.set(visit)  # this runs on the click, in a thread without a session
        state.project()
        return make()

    return checked


def _user(request: HTTPConnection) -> User | None:
    assert sign_in.serving is not None
    if header := sign_in.serving.proxy_header:
        return sign_in.from_header(request.headers.getlist(header))
    return sign_in.from_claims(streamlit_patches.read_claims(request.cookies))


def _is_public(path: str) -> bool:
    if sign_in.serving and sign_in.serving.proxy_header:
        return path == _HEALTH
    return path in _BEFORE_SIGN_IN or not path.startswith(("/media/", "/_stcore/", "/component/"))


def _signature(user: User, project: str, name: str) -> str:
    return hmac.new(_TICKET_KEY, repr((user.id, project, name)).encode(), "sha256").hexdigest()[:32]


def _ticketed_file(user: User, path: str) -> str | None:
    """Return the file that a path names, or None if its ticket does not admit this user."""
    if len(parts := path.split("/")) != 5:
        return None
    project, signature, name = parts[2:]
    if not hmac.compare_digest(signature.encode(), _signature(user, project, name).encode()):
        return None
    visit = state.Visit(user, Project(state.workspace().folder / "projects" / project))
    return name if visit.is_allowed() else None


def _amend_headers(headers: MutableHeaders, request: HTTPConnection, user: User | None) -> None:
    """Keep downloads out of caches, and lead back to a deep link after signing in."""
    path, flags = request.scope["path"], "Path=/; HttpOnly; SameSite=Lax"
    if path.startswith("/media/"):
        headers["Cache-Control"] = "private, no-store"
    elif user is None and path[1:] in navigation.PAGES:
        headers.append("Set-Cookie", f"{_WANTED_PAGE}={path[1:]}; Max-Age=900; {flags}")
    elif path == "/oauth2callback" and request.cookies.get(_WANTED_PAGE) in navigation.PAGES:
        headers["Location"] = f"/{request.cookies[_WANTED_PAGE]}"
        headers.append("Set-Cookie", f"{_WANTED_PAGE}=; Max-Age=0; {flags}")
