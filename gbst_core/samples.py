"""The simulated portfolios that come with the product."""

import filecmp
import json
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Sample:
    """`macro` is its economy's history, and `scenarios` has files of paths with their weights."""

    path: Path
    title: str
    description: str
    has_outcomes: bool
    macro: tuple[Path, ...] = ()
    scenarios: tuple[tuple[Path, float], ...] = ()


def list_samples() -> list[Sample]:
    """The samples, the best one for a first look first."""
    package = Path(__file__).resolve().parent
    # A wheel carries the folder inside the package; a checkout has it alongside.
    folder = package / "_dashboard" / "data_samples"
    if not folder.is_dir():
        folder = package.parent / "data_samples"
    index = json.loads((folder / "index.json").read_text(encoding="utf-8"))
    return [
        Sample(
            folder / entry["file"],
            entry["title"],
            entry["description"],
            entry["has_outcomes"],
            tuple(folder / name for name in entry.get("macro", ())),
            tuple((folder / name, weight) for name, weight in entry.get("scenarios", {}).items()),
        )
        for entry in index["samples"]
    ]


def is_sample(path: Path) -> bool:
    """Tell whether a file has the bytes of one of the samples, whatever it is called."""
    return any(filecmp.cmp(path, sample.path, shallow=False) for sample in list_samples())
