"""What a provision needs that no assumption changes, held so that the next one comes at once."""

from __future__ import annotations

import hashlib
from copy import copy
from threading import Lock
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gbst_core.outcomes import as_terms

if TYPE_CHECKING:
    from gbst_core.models.base import LifetimeModel

_MAX_BYTES = 192 << 20


def remembering(model: LifetimeModel, max_bytes: int = _MAX_BYTES) -> LifetimeModel:
    """Return a copy of a fitted model that predicts each table of loans only once.

    Only the very same features and terms, in the same order, are answered from memory. The figures
    are therefore the model's own to the last digit, whatever was asked before.
    """
    known: dict[bytes, np.ndarray] = {}  # the longest unused first
    lock = Lock()  # two tabs may calculate at once

    def monthly_chances(X: pd.DataFrame, term: Any = None) -> np.ndarray:
        rows = pd.util.hash_pandas_object(X, index=False).to_numpy()
        key = hashlib.sha256(rows.tobytes() + as_terms(term, len(X)).tobytes()).digest()
        if (chances := known.get(key)) is None:
            chances = model.monthly_chances(X, term)
        with lock:
            known.pop(key, None)
            known[key] = chances
            while sum(held.nbytes for held in known.values()) > max_bytes:
                del known[next(iter(known))]
        return chances.copy()  # callers work in place

    twin = copy(model)
    vars(twin)["monthly_chances"] = monthly_chances  # every other prediction goes through it
    return twin
