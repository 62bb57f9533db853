"""The stops of a column's slider."""

import numpy as np
import pandas as pd

from gbst_core.analysis.what_if.columns import summarise_column


def test_stops_suit_the_column(tape):
    income, score = (
        summarise_column("income", tape["income"]),
        summarise_column("score", tape["score"]),
    )
    assert np.diff(income.rank(income.stops)).max() < 0.06
    assert all(stop.is_integer() for stop in score.stops)
    assert 0 < score.stops[0] < 550 < 799 < score.stops[-1]
    assert summarise_column("term", tape["term"]).stops == [12, 24]
    assert summarise_column("empty", pd.Series([np.nan])).typical is None
