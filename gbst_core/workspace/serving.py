"""Where the dashboard listens, how it knows its users, and which of them have signed out."""

import hashlib
import ipaddress
import json
import re
import time
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from urllib.parse import urlsplit

from gbst_core.errors import InputError
from gbst_core.workspace import files

LOOPBACK = "127.0.0.1"
_AUTH_KEYS = ("redirect_uri", "cookie_secret", "client_id", "client_secret", "server_metadata_url")
_SHORTEST_SECRET = 32
_CALLBACK = "/oauth2callback"

_KEPT_SECONDS = 31 * 24 * 3600  # longer than Streamlit's cookie lasts

_unwritten: set[Path] = set()


@dataclass(frozen=True)
class Serving:
    """How the dashboard is served. `sign_in` is a TOML file with Streamlit's [auth] section."""

    address: str = LOOPBACK
    sign_in: Path | None = None
    proxy_header: str | None = None
    admins: tuple[str, ...] = ()

    @property
    def shared(self) -> bool:
        return bool(self.sign_in or self.proxy_header)

    def check(self) -> None:
        """Refuse an unsafe or incomplete set-up, before anything listens."""
        if self.sign_in and self.proxy_header:
            raise InputError("Give either --sign-in or --proxy-user-header, not both.")
        if not self.shared and not is_loopback(self.address):
            raise InputError(
                f"Serving on '{self.address}' would open every loan tape to the network. Add "
                "--sign-in FILE for OpenID Connect, or --proxy-user-header NAME if a proxy signs "
                "users in."
            )
        if self.admins and not self.shared:
            raise InputError("--admin needs --sign-in or --proxy-user-header.")
        if self.proxy_header is not None and not re.fullmatch(r"[A-Za-z0-9-]+", self.proxy_header):
            raise InputError(
                f"'{self.proxy_header}' is not a header's name. Give one like X-Forwarded-Email."
            )
        self.public_url()

    def public_url(self) -> str | None:
        """Return the only address at which signing in works."""
        if self.sign_in is None:
            return None
        return _auth_section(self.sign_in)["redirect_uri"].removesuffix(_CALLBACK)


def is_loopback(address: str | None) -> bool:
    """Tell whether only this machine can connect. None means every address."""
    try:
        return address == "localhost" or ipaddress.ip_address(address or "").is_loopback
    except ValueError:
        return False


def _auth_section(path: Path) -> dict[str, str]:
    try:
        auth = tomllib.loads(path.read_text(encoding="utf-8")).get("auth")
    except OSError as error:
        raise InputError(f"Cannot read the sign-in file '{path}': {error.strerror}.") from None
    except ValueError as error:
        raise InputError(
            f"'{path}' is not valid TOML: {error}. Save it as UTF-8 without a byte-order mark."
        ) from None
    auth = auth if isinstance(auth, dict) else {}
    if missing := [key for key in _AUTH_KEYS if not (auth.get(key) and isinstance(auth[key], str))]:
        raise InputError(f"The [auth] section of '{path}' lacks {', '.join(missing)}.")
    if len(auth["cookie_secret"]) < _SHORTEST_SECRET:
        raise InputError(
            f"Whoever guesses cookie_secret can sign in as anyone. In '{path}', make it at least "
            f"{_SHORTEST_SECRET} random characters."
        )
    if not re.fullmatch(rf"https?://[\w.-]+(:\d+)?{_CALLBACK}", auth["redirect_uri"]):
        raise InputError(f"In '{path}', redirect_uri must be like https://HOST{_CALLBACK}.")
    provider = urlsplit(auth["server_metadata_url"])
    if provider.scheme != "https" and not is_loopback(provider.hostname):
        raise InputError(f"In '{path}', server_metadata_url must start with https://.")
    if find_spec("authlib") is None:
        raise InputError("Signing in needs Authlib. Install it: pip install 'streamlit[auth]'.")
    return auth


def record_sign_out(session: Sequence[str]) -> None:
    """End a sign-in, which `session` tells from every other.

    It is kept on disk, or a restart would revive a copied cookie.
    """
    path = _path(session)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError:  # a full disk must not keep anyone signed in
        _unwritten.add(path)
    with suppress(OSError):
        for earlier in path.parent.iterdir():
            if time.time() - earlier.stat().st_mtime > _KEPT_SECONDS:
                earlier.unlink()


def is_signed_out(session: Sequence[str]) -> bool:
    path = _path(session)
    return path in _unwritten or path.exists()


def _path(session: Sequence[str]) -> Path:
    name = hashlib.sha256(json.dumps(list(session)).encode()).hexdigest()[:32]
    return files.default_folder().expanduser() / "users" / "signed-out" / name
