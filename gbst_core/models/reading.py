"""Reads a file to score in the way that the model's training file was read."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from gbst_core.portfolio import Portfolio, read_for_scoring
from gbst_core.portfolio.columns.sensitive import find_sensitive
from gbst_core.portfolio.files.out_of_core import in_use, release
from gbst_core.portfolio.mapping import MappingLike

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
    if mapping is None:
        mapping = model.metadata_.get("mapping")
    return read_for_scoring(path, mapping, list(model.feature_names_in_))


def input_notes(model: "LifetimeModel", book: Portfolio) -> list[str]:
    """Return `model.input_notes`, with one column of a large book in memory at a time."""
    if not in_use():
        return model.input_notes(book.features)
    notes = []
    for name in model.schema_.names:
        notes += replace(model.schema_, names=[name]).surprises(book.features[name].to_frame())
        release()
    return notes
