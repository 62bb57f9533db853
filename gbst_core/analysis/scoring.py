"""Scoring a new file with a saved model, which remembers how its training file was read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gbst_core.portfolio.scratch import in_use, release
from gbst_core.progress import Progress, ProgressCallback, ignore_progress
from gbst_core.tasks import Task, run_tasks
from gbst_core.threads import row_blocks

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel
    from gbst_core.portfolio import Portfolio
    from gbst_core.portfolio.mapping import MappingLike

_PREFIXES = ("pd", "prepayment")
_LOANS_AT_ONCE = 50_000


def remember_reading(model: LifetimeModel, book: Portfolio) -> None:
    """Keep the mapping with the model, so that a file to score is read in the same way, and
    its protected columns, which a small file to score could not show."""
    from gbst_core.analysis.sensitive import find_sensitive

    model.metadata_["mapping"] = book.mapping.to_dict()
    found = find_sensitive(book.features)
    model.metadata_["protected"] = {each.column: each.kind for each in found}


def read_to_score(model: LifetimeModel, path: str | Path, mapping: MappingLike = None) -> Portfolio:
    """Read a file as the model's training file was read, unless another mapping is given."""
    from gbst_core.portfolio import read_for_scoring

    if mapping is None:
        mapping = model.metadata_.get("mapping")
    return read_for_scoring(path, mapping, list(model.feature_names_in_))


def score_table(
    model: LifetimeModel,
    book: Portfolio,
    every_month: bool = False,
    progress: ProgressCallback = ignore_progress,
) -> pd.DataFrame:
    """One row per loan, in file order: id, then pd_12m and so on, counted from origination.

    The months are 12 and the horizon, or every month. Curves are flat after a loan's term.
    """
    return pd.concat(score_blocks(model, book, every_month, progress), ignore_index=True)


def input_notes(model: LifetimeModel, book: Portfolio) -> list[str]:
    """`model.input_notes`, with one column of a large book in memory at a time."""
    if not in_use():
        return model.input_notes(book.features)
    notes = []
    for name in model.schema_.names:
        notes += replace(model.schema_, names=[name]).surprises(book.features[name].to_frame())
        release()
    return notes


def sample_of(features: pd.DataFrame, loans: int) -> pd.DataFrame:
    """`features.sample(loans, random_state=0)`, with one column in memory at a time."""
    if len(features) <= loans:
        return features
    rows = np.random.RandomState(0).permutation(len(features))[:loans]
    columns = {}
    for name, values in features.items():
        columns[name] = values.iloc[rows]
        release()
    return pd.DataFrame(columns)


def score_blocks(
    model: LifetimeModel, book: Portfolio, every_month: bool, progress: ProgressCallback
) -> Iterator[pd.DataFrame]:
    """`score_table`, some loans at a time."""
    horizon = model.horizon_
    months = list(range(1, horizon + 1)) if every_month else sorted({min(12, horizon), horizon})
    names = [f"{cause}_{month}m" for cause in _PREFIXES[: model.n_causes_] for month in months]
    blocks = row_blocks(len(book), _LOANS_AT_ONCE)
    if not len(book):
        yield pd.DataFrame(columns=["id", *names])
        return

    def task(rows: slice) -> Task:
        term = None if book.term is None else book.term.iloc[rows]
        place = Progress(rows.start / len(book), "Scoring")
        return Task((book.features.iloc[rows], term), lambda _: progress(place))

    found = run_tasks(_chances, (model, months), map(task, blocks))
    for rows, block in zip(blocks, found, strict=True):
        table = pd.DataFrame(block, columns=names, dtype=float)
        table.insert(0, "id", book.ids.iloc[rows].to_numpy())
        yield table
        release()
    progress(Progress(1.0, "Scored"))


def _chances(
    model: LifetimeModel,
    months: list[int],
    features: pd.DataFrame,
    term: pd.Series | None,
    progress: ProgressCallback,
) -> np.ndarray:
    progress(Progress(0.0, "Scoring"))
    cif = model.predict_cif(features, term=term)
    return cif[:, :, np.array(months) - 1].reshape(len(cif), -1)
