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
    """`id` owns projects. `address` is a name that the provider or the proxy vouches for."""

    id: str
    name: str
    address: str | None = None

    @classmethod
    def from_claims(cls, claims: Mapping[str, Any]) -> "User | None":
        """From an OpenID Connect token. Anyone can type an email, so it counts only if verified."""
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
        address = normal_address(header)
        return cls(_digest("proxy", address), address, address)

    def is_among(self, addresses: tuple[str, ...]) -> bool:
        return self.id in addresses or self.address in addresses


# None without sign-in. Jobs and the history record it.
acting: ContextVar[User | None] = ContextVar("acting", default=None)


@contextmanager
def acting_as(user: User | None) -> Iterator[None]:
    token = acting.set(user)
    try:
        yield
    finally:
        acting.reset(token)


def signature() -> dict[str, str | None]:
    """The acting user, as a record stores them."""
    user = acting.get()
    return {"user": user.id if user else None, "user_name": user.name if user else None}


def signer(record: Mapping[str, Any]) -> User | None:
    return User(record["user"], record["user_name"]) if record.get("user") else None


def normal_address(text: str) -> str:
    """Emails ignore case. Lowering other alphabets could turn one address into another."""
    text = text.strip()
    return text.lower() if "@" in text and text.isascii() else text


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]
