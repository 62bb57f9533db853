"""The model file: a zip of one JSON document and the NumPy arrays that it refers to."""

import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gbst_core.errors import InputError
from gbst_core.utils import records

FORMAT = "gbst-model"
MAX_UNPACKED_BYTES = 4 << 30

_DOCUMENT = "model.json"
_ARRAY = "$array"


def write(path: str | Path, content: dict[str, Any]) -> None:
    """Store JSON values and arrays. The file appears whole or not at all."""
    arrays: list[np.ndarray] = []

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise InputError(
                f"A model that holds a {type(value).__name__} cannot be saved. Use numbers, "
                "text, lists and dicts in its settings and metadata."
            )
        arrays.append(value)
        return {_ARRAY: len(arrays) - 1}

    document = json.dumps({"format": FORMAT, **records.MODEL.stamp(content)}, default=set_aside)
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(_DOCUMENT, document)
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(
            f"The model cannot be written to {path}: {error.strerror}. Choose another place."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | Path) -> dict[str, Any]:
    """Return what `write` stored. Raise InputError for a missing, damaged or newer file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks too far")

            def fetch(value: dict[str, Any]) -> Any:
                if list(value) != [_ARRAY] or not isinstance(value[_ARRAY], int):
                    return value
                with archive.open(f"{value[_ARRAY]}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            content: dict[str, Any] = json.loads(archive.read(_DOCUMENT), object_hook=fetch)
        if content["format"] != FORMAT:
            raise ValueError("another format")
        return records.MODEL.read(content, Path(path).name)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"The model {path} cannot be opened: {error.strerror}. Check the path."
        ) from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise damaged_file_error(path) from error


def damaged_file_error(path: str | Path) -> InputError:
    return InputError(
        f"{Path(path).name} is not a GBST Workbench model, or is damaged. Use a file written by "
        "'gbst train', the dashboard or model.save()."
    )


def saved_array(
    value: Any, shape: tuple[int, ...], low: float = -np.inf, high: float = np.inf
) -> np.ndarray:
    """Return `value` as finite floats of this shape and range, or raise ValueError."""
    array = np.asarray(value, dtype=float)
    if array.shape != shape or not (np.isfinite(array) & (array >= low) & (array <= high)).all():
        raise ValueError("an array has an impossible shape or value")
    return array


def saved_by_category(saved: list[Any], category_counts: np.ndarray) -> list[np.ndarray]:
    """Return an array for each column with a number for each category, or raise ValueError."""
    return [
        saved_array(values, (count,)) for values, count in zip(saved, category_counts, strict=True)
    ]
