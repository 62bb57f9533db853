"""The wording of a file's reason codes. Every save is kept, under the next revision number.

It lives with the upload, so that it outlasts a change of mapping and every retraining.
"""

from dataclasses import replace
from pathlib import Path

from gbst_core.analysis.reasons_wording import Wording
from gbst_core.workspace import files
from gbst_core.workspace.portfolios import StoredPortfolio


def revisions(stored: StoredPortfolio) -> dict[int, str]:
    """Each revision and when it was saved, oldest first."""
    return {
        int(folder.name): files.read_record(folder / "wording.json")["saved"]
        for folder in files.published(_folder(stored))
    }


def load(stored: StoredPortfolio, revision: int | None = None) -> Wording:
    """The latest by default. Revision 0 is the default wording."""
    revision = _latest(stored) if revision is None else revision
    if not revision:
        return Wording()
    record = files.read_record(_folder(stored) / f"{revision:06}" / "wording.json")
    return replace(Wording.from_dict(record["wording"]), revision=revision)


def save(stored: StoredPortfolio, wording: Wording) -> Wording:
    current = load(stored)
    if replace(wording, revision=current.revision) == current:
        return current
    with files.draft_folder(_folder(stored)) as draft:
        record = {"saved": files.now(), "wording": replace(wording, revision=0).to_dict()}
        files.write_record(draft / "wording.json", record)
        while draft.exists():  # another tab may take the number first
            folder = files.publish(draft, f"{_latest(stored) + 1:06}")
    return load(stored, int(folder.name))


def _latest(stored: StoredPortfolio) -> int:
    return max((int(folder.name) for folder in files.published(_folder(stored))), default=0)


def _folder(stored: StoredPortfolio) -> Path:
    return stored.upload.folder / "wording"
