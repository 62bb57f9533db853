"""Who someone is, and on whose behalf this thread is working."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class User:
    """Someone who has signed in.

    Parameters
    ----------
    id : str
        A hash of who vouches for them and their name there. Projects are owned by it.
    name : str
        What the pages and the history show.
    address : str, optional
        An email address or name that the provider or the proxy vouches for.

    Examples
    --------
    >>> User.from_proxy("Analyst@Example.com").address
    'analyst@example.com'
    """

    id: str
    name: str
    address: str | None = None

    @classmethod
    def from_claims(cls, claims: Mapping[str, Any]) -> "User | None":
        """Read an OpenID Connect token. Anyone can type an email, so it must be verified."""
        if not claims.get("iss") or not claims.get("sub"):
            return None
        key = _digest(claims["iss"], claims["sub"])
        if claims.get("email") and claims.get("email_verified") in (True, "true"):
            email = normal_address(str(claims["email"]))
            return cls(key, email, email)
        # With the id, so that a name of one's own choosing cannot pass for a colleague's.
        return cls(key, f"{claims.get('name') or claims.get('email') or claims['sub']} ({key})")

    @classmethod
    def from_proxy(cls, header: str) -> "User":
        """Read the value of the header that a proxy sets."""
        address = normal_address(header)
        return cls(_digest("proxy", address), address, address)

    def is_among(self, addresses: tuple[str, ...]) -> bool:
        """Tell whether these addresses or ids include this user's."""
        return self.id in addresses or self.address in addresses


# None without sign-in. Jobs and the history record it.
acting: ContextVar[User | None] = ContextVar("acting", default=None)


@contextmanager
def acting_as(user: User | None) -> Iterator[None]:
    """Record `user` as the one who starts jobs and makes changes inside this block.

    Parameters
    ----------
    user : User or None
        None stands for a workspace without sign-in.

    Examples
    --------
    >>> with acting_as(User.from_proxy("analyst@example.com")):
    ...     signature()["user_name"]
    'analyst@example.com'
    """
    token = acting.set(user)
    try:
        yield
    finally:
        acting.reset(token)


def signature() -> dict[str, str | None]:
    """Return the acting user as a record stores them."""
    user = acting.get()
    return {"user": user.id if user else None, "user_name": user.name if user else None}


def signer(record: Mapping[str, Any]) -> User | None:
    """Return the user whose `signature` a record holds."""
    return User(record["user"], record["user_name"]) if record.get("user") else None


def normal_address(text: str) -> str:
    """Lower an email's case, unless another alphabet could turn it into a different address."""
    text = text.strip()
    return text.lower() if "@" in text and text.isascii() else text


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]
