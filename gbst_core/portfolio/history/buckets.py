"""The arrears buckets of snapshots, and the line between those that are late and the others."""

from typing import Any

import numpy as np
import pandas as pd

from gbst_core.portfolio.history.rows import FIRST_DAYS
from gbst_core.portfolio.history.summaries import ARREARS

LATE_DAYS = 30
# The last runs up to default, which a mapping may put past 90 days.
BUCKETS = ("0 days", "1-29 days", "30-59 days", "60 days or more")


def arrears_buckets(days: Any) -> pd.Categorical:
    """Return the bucket of each number of days past due. A blank is 0."""
    codes = np.searchsorted(FIRST_DAYS, np.nan_to_num(days), side="right")
    return pd.Categorical.from_codes(codes, pd.Index(list(BUCKETS)), ordered=True)


def not_yet_late(features: pd.DataFrame, days: int = LATE_DAYS) -> np.ndarray:
    """Say which snapshots are under `days` past due: all, in a history without arrears."""
    return ~(np.asarray(features.get(ARREARS, np.zeros(len(features)))) >= days)
