"""Guards a shared server's HTTP addresses, which Streamlit serves to anyone who has them.

A download's or an image's address gets a ticket: /media/PROJECT/SIGNATURE/FILE. It works only for
the user it was made for, and only while they may open that project.
"""

import hmac
import json
import secrets
from collections.abc import Callable
from typing import Any

from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from streamlit.runtime.media_file_manager import MediaFileManager
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.web.server.starlette import starlette_app
from streamlit.web.server.starlette.starlette_server_config import USER_COOKIE_NAME
from streamlit.web.server.starlette.starlette_websocket import _get_signed_cookie_with_chunks

from gbst_core.workspace import Project
from gbst_core.workspace.identity import User
from pages.shell import navigation, sign_in, state

_KEY = secrets.token_bytes(32)
_HEALTH = "/_stcore/health"
_BEFORE_SIGN_IN = (_HEALTH, "/_stcore/host-config")
_WANTED = "gbst_wanted"


def install() -> None:
    middleware = starlette_app.create_streamlit_middleware
    plain_url, add_deferred = MemoryMediaFileStorage.get_url, MediaFileManager.add_deferred

    def get_url(storage: MemoryMediaFileStorage, file_id: str) -> str:
        folder, _, name = plain_url(storage, file_id).rpartition("/")
        if (visit := state.visit.get()) is None or visit.user is None:
            return f"{folder}/{name}"  # which nobody is served
        project = visit.project.id
        return f"{folder}/{project}/{_signature(visit.user, project, name)}/{name}"

    def add_checked(manager: Any, make: Callable[[], Any], *others: Any, **options: Any) -> str:
        visit = state.visit.get()

        def checked() -> Any:
            state.visit.set(visit)  # this runs on the click, in a thread without a session
            state.project()
            return make()

        return add_deferred(manager, checked, *others, **options)

    patches = (
        (starlette_app, "create_streamlit_middleware", lambda: [*middleware(), Middleware(Gate)]),
        (MemoryMediaFileStorage, "get_url", get_url),
        (MediaFileManager, "add_deferred", add_checked),
    )
    for owner, name, replacement in patches:
        setattr(owner, name, replacement)


class Gate:
    """The websocket passes: the script decides what a stranger is shown."""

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

        async def amended(message: Message) -> None:
            if message["type"] == "http.response.start":
                _amend(MutableHeaders(scope=message), request, user)
            await send(message)

        return await app(scope, receive, amended)


def _user(request: HTTPConnection) -> User | None:
    assert sign_in.serving is not None
    if header := sign_in.serving.proxy_header:
        return sign_in.from_header(request.headers.getlist(header))
    try:
        cookie = _get_signed_cookie_with_chunks(request.cookies, USER_COOKIE_NAME)
        return sign_in.from_claims(json.loads(cookie)) if cookie else None
    except ValueError:
        return None


def _is_public(path: str) -> bool:
    if sign_in.serving and sign_in.serving.proxy_header:
        return path == _HEALTH
    return path in _BEFORE_SIGN_IN or not path.startswith(("/media/", "/_stcore/", "/component/"))


def _signature(user: User, project: str, name: str) -> str:
    return hmac.new(_KEY, repr((user.id, project, name)).encode(), "sha256").hexdigest()[:32]


def _ticketed_file(user: User, path: str) -> str | None:
    if len(parts := path.split("/")) != 5:
        return None
    project, signature, name = parts[2:]
    if not hmac.compare_digest(signature.encode(), _signature(user, project, name).encode()):
        return None
    visit = state.Visit(user, Project(state.workspace().folder / "projects" / project))
    return name if visit.is_allowed() else None


def _amend(headers: MutableHeaders, request: HTTPConnection, user: User | None) -> None:
    """Keep downloads out of caches, and lead back to a deep link after signing in."""
    path, flags = request.scope["path"], "Path=/; HttpOnly; SameSite=Lax"
    if path.startswith("/media/"):
        headers["Cache-Control"] = "private, no-store"
    elif user is None and path[1:] in navigation.PAGES:
        headers.append("Set-Cookie", f"{_WANTED}={path[1:]}; Max-Age=900; {flags}")
    elif path == "/oauth2callback" and request.cookies.get(_WANTED) in navigation.PAGES:
        headers["Location"] = f"/{request.cookies[_WANTED]}"
        headers.append("Set-Cookie", f"{_WANTED}=; Max-Age=0; {flags}")
