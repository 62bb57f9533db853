from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio
    from gbst_core.portfolio.mapping import MappingLike


def remember_reading(model: LifetimeModel, book: Portfolio) -> None:
    """Keep the mapping with the model, so that a file to score is read in the same way, and
    its protected columns, which a small file to score could not show."""
    from gbst_core.portfolio.columns.sensitive import find_sensitive

    model.metadata_["mapping"] = book.mapping.to_dict()
    found = find_sensitive(book.features)
    model.metadata_["protected"] = {each.column: each.kind for each in found}


def read_to_score(model: LifetimeModel, path: str | Path, mapping: MappingLike = None) -> Portfolio:
    """Read a file as the model's training file was read, unless another mapping is given."""
    from gbst_core.portfolio import read_for_scoring

    if mapping is None:
        mapping = model.metadata_.get("mapping")
    return read_for_scoring(path, mapping, list(model.feature_names_in_))
