"""The simulated portfolios that come with the product."""

import filecmp
import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Sample:
    path: Path
    title: str
    description: str
    has_outcomes: bool


def list_samples() -> list[Sample]:
    """The samples, the best one for a first look first."""
    package = Path(__file__).resolve().parent
    # A wheel carries the folder inside the package; a checkout has it alongside.
    folder = package / "_dashboard" / "data_samples"
    if not folder.is_dir():
        folder = package.parent / "data_samples"
    index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
    return [
        Sample(folder / entry["file"], entry["title"], entry["description"], entry["has_outcomes"])
        for entry in index["samples"]
    ]


def is_sample(path: Path) -> bool:
    """Tell whether a file has the bytes of one of the samples, whatever it is called."""
    return any(filecmp.cmp(path, sample.path, shallow=False) for sample in list_samples())
