"""Several files as one zip, so that monthly tapes and their applicants are a single upload."""

import shutil
import zipfile
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

from gbst_core.errors import InputError


def bundle(files: Mapping[str, Path | BinaryIO], target: Path) -> None:
    """Write files, given by name, to a zip. The same files in any order give the same bytes."""
    names = {PureWindowsPath(name).name: source for name, source in files.items()}
    if len(names) < len(files):
        raise InputError("Two of the files have the same name. Rename one of them.")
    with zipfile.ZipFile(target, "w") as archive:
        for name, source in sorted(names.items()):
            # Stored as they are: packing would take longer than reading, and vary with zlib.
            member = zipfile.ZipInfo(name)
            member.create_system = 3
            with (
                source.open("rb") if isinstance(source, Path) else nullcontext(source) as content,
                archive.open(member, "w", force_zip64=True) as stored,
            ):
                content.seek(0)
                shutil.copyfileobj(content, stored)
