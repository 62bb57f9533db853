"""Finding a loan's row by a hash of its id, however a spreadsheet has respelled it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gbst_core.portfolio.files.out_of_core import release, spill
from gbst_core.portfolio.layouts.tapes import without_leading_zeros
from gbst_core.utils.threads import row_blocks

IDS_AT_ONCE = 200_000
_NO_ID = np.uint64(0)  # the key of a loan that cannot be told from others


@dataclass(frozen=True, eq=False)
class IdIndex:
    keys: np.ndarray  # in rising order
    rows: np.ndarray  # of each key
    zeros_matter: bool  # 007 and 7 are two loans here
    reused: np.ndarray  # the hashes that several loans have, whose keys take in the vintage
    unclear: np.ndarray  # the keys that several loans have even so

    @classmethod
    def of(cls, ids: pa.ChunkedArray, vintage: np.ndarray) -> tuple[IdIndex, pd.Series]:
        """Return the index, and by row the key of each loan that shares it with another."""
        keys, zeros_matter = _hash_ids(ids, False), False
        reused = _repeated(keys)
        if len(reused) and len(fewer := _repeated(exact := _hash_ids(ids, True))) < len(reused):
            keys, zeros_matter, reused = exact, True, fewer
        _add_vintage(keys, reused, vintage)
        unclear = _repeated(keys) if len(reused) else reused
        shared = _positions_among(keys, unclear)
        repeats = pd.Series(keys[shared], shared)
        keys[shared] = _NO_ID
        rows = spill(np.argsort(keys).astype(np.int32))
        keys.sort()
        return cls(spill(keys), rows, zeros_matter, reused, unclear), repeats

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def unidentified(self) -> np.ndarray:
        """The rows whose id is blank or unclear."""
        return self.rows[: np.searchsorted(self.keys, _NO_ID, "right")]

    def find(self, ids: pa.ChunkedArray, vintage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the row of each loan, or -1 if it has none, and which ids are blank or unclear."""
        keys = _hash_ids(ids, self.zeros_matter)
        _add_vintage(keys, self.reused, vintage)
        keys[_positions_among(keys, self.unclear)] = _NO_ID
        order, places = np.argsort(keys), np.empty(len(keys), int)
        places[order] = np.searchsorted(self.keys, keys[order])  # in order, a page is read once
        places = np.minimum(places, len(self) - 1)
        is_found = (self.keys[places] == keys) & (keys != _NO_ID)
        return np.where(is_found, self.rows[places], -1), keys == _NO_ID


def _repeated(keys: np.ndarray) -> np.ndarray:
    ordered = np.sort(keys)
    return np.asarray(np.setdiff1d(ordered[1:][ordered[1:] == ordered[:-1]], _NO_ID))


def _positions_among(keys: np.ndarray, some: np.ndarray) -> np.ndarray:
    return np.flatnonzero(pd.Series(keys, copy=False).isin(some))


def _add_vintage(keys: np.ndarray, reused: np.ndarray, vintage: np.ndarray) -> None:
    positions = _positions_among(keys, reused)
    keys[positions] += np.nan_to_num(vintage[positions]).astype(np.uint64)


def _hash_ids(ids: pa.ChunkedArray, zeros_matter: bool) -> np.ndarray:
    """Hash ids to 64 bits. Two of ten million share a hash in about one book of 400,000."""
    keys = np.empty(len(ids), np.uint64)
    for block in row_blocks(len(ids), IDS_AT_ONCE):
        texts = pc.utf8_trim_whitespace(pc.fill_null(ids[block], ""))
        # What keeps a spreadsheet from running an id or from dropping its zeros is no part of it.
        texts = pc.replace_substring_regex(texts, r"""^(?:="(.*)"|'+(.*))$""", r"\1\2")
        if not zeros_matter:
            texts = pc.replace_substring_regex(texts, r"^(\d+)[.,]00?$", r"\1")
            texts = without_leading_zeros(texts)
        values = pc.utf8_normalize(texts, "NFC").to_numpy()
        keys[block] = np.where(values == "", _NO_ID, pd.util.hash_array(values, categorize=False))
        release()
    return keys
