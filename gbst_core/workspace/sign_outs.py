"""The sign-ins that were ended early. Kept on disk, or a restart would revive a copied cookie."""

import hashlib
import json
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gbst_core.workspace import root

_KEPT_SECONDS = 31 * 24 * 3600  # longer than Streamlit's cookie lasts

_unwritten: set[Path] = set()


def add(session: Sequence[str]) -> None:
    """`session` is whatever tells one sign-in from every other."""
    path = _path(session)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError:  # a full disk must not keep anyone signed in
        _unwritten.add(path)
    with suppress(OSError):
        for each in path.parent.iterdir():
            if time.time() - each.stat().st_mtime > _KEPT_SECONDS:
                each.unlink()


def has(session: Sequence[str]) -> bool:
    path = _path(session)
    return path in _unwritten or path.exists()


def _path(session: Sequence[str]) -> Path:
    name = hashlib.sha256(json.dumps(list(session)).encode()).hexdigest()[:32]
    return root.default_folder().expanduser() / "users" / "signed-out" / name
