"""The workspace's own folder. Nothing heavy is imported here: the server checks it as it starts."""

import os
from pathlib import Path

import platformdirs

from gbst_core.errors import InputError
from gbst_core.workspace import files

FOLDER_VARIABLE = "GBST_WORKSPACE"


def default_folder() -> Path:
    """Return where the dashboard keeps its workspace unless it is told otherwise.

    Returns
    -------
    Path
        The value of `GBST_WORKSPACE`, or else a folder among the user's application data.

    Examples
    --------
    >>> default_folder().is_absolute()
    True
    """
    chosen = os.environ.get(FOLDER_VARIABLE)
    return Path(chosen) if chosen else platformdirs.user_data_path("gbst-workbench", False)


def prepare(workspace: str | Path | None = None) -> Path:
    """Return the workspace's absolute path, and make its folder of projects if it is new."""
    root = Path(workspace or default_folder()).expanduser().resolve()
    try:
        root.mkdir(parents=True, exist_ok=True)
        if files.read_optional(root / "workspace.json") is None:
            files.write_record(root / "workspace.json", {})
        (root / "projects").mkdir(mode=0o700, exist_ok=True)  # loan tapes are confidential
    except OSError as error:
        raise InputError(
            f"Cannot use '{root}' as the workspace: {error.strerror}. "
            "Choose another folder with --workspace."
        ) from None
    return root
