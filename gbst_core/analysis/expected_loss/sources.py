"""The files that a run's provision rests on besides its tape: past losses and an earlier result."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbst_core.errors import InputError
from gbst_core.utils.records import from_record


@dataclass(frozen=True)
class SourceFile:
    """A file that is kept with a run, and found there by its hash."""

    name: str
    sha256: str

    def beside_recipe(self) -> Path:
        """Return the file in the working folder, from which a report is being reproduced."""
        if (path := Path(Path(self.name).name)).is_file():
            with path.open("rb") as stream:
                if hashlib.file_digest(stream, "sha256").hexdigest() == self.sha256:
                    return path
        raise InputError(
            f"The recipe's provision also rests on '{self.name}', whose SHA-256 is {self.sha256}. "
            "Download it from the Expected loss page, under Assumptions, into the folder where "
            "you run this command."
        )


@dataclass(frozen=True)
class Sources:
    """Where LGD is estimated from, and what the provision is set against.

    `loss_columns` are the analyst's choice by role, in `losses` or without it in the tape.
    `previous_overlay` is None if the overlay that went with `previous` is not known.
    """

    losses: SourceFile | None = None
    loss_columns: dict[str, str] = field(default_factory=dict)
    previous: SourceFile | None = None
    previous_overlay: float | None = None

    @property
    def files(self) -> list[SourceFile]:
        return [file for file in (self.losses, self.previous) if file]

    def describe_losses(self) -> list[str]:
        """Name the separate file of past losses, if there is one."""
        return [f"Those defaults are in '{self.losses.name}'."] if self.losses else []

    @classmethod
    def from_recipe(cls, saved: dict[str, Any]) -> "Sources":
        """Read a recipe's part, and refuse it before training if one of its files is missing."""
        sources = from_record(cls, saved)
        for file in sources.files:
            file.beside_recipe()
        return sources
