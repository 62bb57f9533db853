"""A column as a code for each row and its distinct cells, in the order in which they appear."""

import numpy as np
import pandas as pd
import pyarrow as pa

from gbst_core.portfolio import scratch

_TOP_CELLS = 4_000


def encode(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    if scratch.in_use() and pa.types.is_string(cells.type):
        top = cells.slice(0, _TOP_CELLS)
        if len(top.unique()) > 0.9 * len(top):
            return _encode_ids(cells)
    codes, distinct = _encode(cells)
    return scratch.spill(codes), scratch.spill(distinct)


def _encode(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    parts = cells.dictionary_encode(null_encoding="encode").chunks
    codes = pa.chunked_array([part.indices for part in parts], pa.int32()).to_numpy()
    # Every part has the whole dictionary, and joining the parts would compare each with each.
    return codes, parts[-1].dictionary if parts else pa.array([], cells.type)


def _encode_ids(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Arrow's table of ten million ids takes over 1 GB, so it gets only those that may repeat."""
    shared = _share_a_hash(cells)
    rows, codes = np.flatnonzero(shared), _encode(_filtered(cells, shared))[0]
    earliest = rows[np.unique(codes, return_index=True)[1]]
    first = ~shared
    first[earliest] = True
    numbers = np.cumsum(first, dtype=np.int32) - 1
    numbers[rows] = numbers[earliest][codes]
    return scratch.spill(numbers), scratch.spill(_filtered(cells, first).combine_chunks())


def _share_a_hash(cells: pa.ChunkedArray) -> np.ndarray:
    hashes, start = np.empty(len(cells), np.int64), 0
    for part in cells.chunks:
        hashes[start : start + len(part)] = [*map(hash, part.to_numpy(zero_copy_only=False))]
        start += len(part)
        scratch.release()
    ordered = np.sort(hashes)
    return pd.Series(hashes).isin(ordered[1:][ordered[1:] == ordered[:-1]]).to_numpy()


def _filtered(cells: pa.ChunkedArray, wanted: np.ndarray) -> pa.ChunkedArray:
    parts, start = [], 0
    for part in cells.chunks:
        parts.append(scratch.spill(part.filter(wanted[start : start + len(part)])))
        start += len(part)
    return pa.chunked_array(parts, cells.type)
