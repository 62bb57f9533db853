"""Reads a file to score as the model's training file was read, and on the same clock."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gbst_core.errors import InputError
from gbst_core.portfolio import Portfolio, read_for_scoring
from gbst_core.portfolio.columns.sensitive import find_sensitive
from gbst_core.portfolio.files.out_of_core import in_use, release
from gbst_core.portfolio.mapping import Mapping, MappingLike, as_mapping

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel


def remember_reading(model: "LifetimeModel", book: Portfolio) -> None:
    """Keep the book's mapping and protected columns with the model.

    A file to score is then read in the same way, and a small one need not show which columns are
    protected.
    """
    model.metadata_["mapping"] = book.mapping.to_dict()
    sensitive = find_sensitive(book.features)
    model.metadata_["protected"] = {attribute.column: attribute.kind for attribute in sensitive}


def read_to_score(
    model: "LifetimeModel", path: str | Path, mapping: MappingLike = None
) -> Portfolio:
    """Read a file as the model's training file was read, unless another mapping is given."""
    return read_for_scoring(path, mapping_for(model, mapping), list(model.feature_names_in_))


def mapping_for(
    model: "LifetimeModel", mapping: MappingLike = None, applicants: str | Path | None = None
) -> Mapping:
    """Return the mapping to score with. The model, if it knows, says whether it is behavioural."""
    trained = model.metadata_.get("mapping")
    reading = as_mapping(trained if mapping is None else mapping)
    if trained is not None:
        reading = reading.replace(behavioural=bool(trained.get("behavioural")))
    if applicants and not reading.behavioural:
        raise InputError(
            "--applicants are joined to a history for a behavioural model, and this model is not "
            "one. Leave them out, or train with --behavioural."
        )
    return reading


def check_suits(model: "LifetimeModel", book: Portfolio) -> None:
    """Refuse loans whose months count from another start than the model's curves."""
    trained = model.metadata_.get("mapping")
    if trained is not None and bool(trained.get("behavioural")) != book.mapping.behavioural:
        raise InputError(
            "A behavioural model takes the snapshots of a history, and any other takes loans at "
            "origination. Read the file with this model's mapping."
        )


def months_elapsed(book: Portfolio, age: np.ndarray) -> np.ndarray:
    """Return the months of a model's curves that loans of this `age` have behind them.

    Curves from origination are shifted by the age. A snapshot's count from its own date, as does
    its term, so they are never shifted. Whatever projects from today asks here.
    """
    return np.zeros_like(age) if book.mapping.behavioural else age


def input_notes(model: "LifetimeModel", book: Portfolio) -> list[str]:
    """Return `model.input_notes`, with one column of a large book in memory at a time."""
    if not in_use():
        return model.input_notes(book.features)
    notes = []
    for name in model.schema_.names:
        notes += replace(model.schema_, names=[name]).surprises(book.features[name].to_frame())
        release()
    return notes
