"""Suggested directions, on simulated loans whose true ones are known."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import aalen_johansen
from gbst_core.analysis.tuning.monotone import suggest_directions


def test_suggestions_follow_the_truth_and_are_not_fooled_by_censoring():
    random, loans = np.random.default_rng(1), 30_000
    X = pd.DataFrame(random.normal(size=(loans, 5)), columns=["up", "down", "u", "noise", "young"])
    risk = 0.5 * X.up - 0.4 * X.down + 0.3 * (X.u + 0.4).clip(-2.5, 2.5) ** 2 - 5
    default = random.geometric(1 / (1 + np.exp(-risk)))
    seen = np.where(random.random(loans) < 0.8 / (1 + np.exp(-2 * X.young)), 3, 30)
    y = pd.DataFrame({"duration": np.minimum(default, seen), "event": (default <= seen) * 1})
    assert y.event[X.young > 0].mean() < 0.7 * y.event[X.young < 0].mean()
    X = X.assign(blank=np.nan, same=1.0, text="a", flag=(X.up > 2) * 1.0)
    suggested = suggest_directions(X, y, 12).set_index("feature")
    assert suggested["direction"][lambda d: d != 0].to_dict() == {"up": 1, "down": -1, "flag": 1}
    assert suggested["finding"]["u"] == "Goes both ways" and "text" not in suggested.index
    lowest = y[X.young.rank() <= loans / 10]
    assert suggested["pd"]["young"][0] == pytest.approx(aalen_johansen(lowest)[0, 11])


def test_a_weighted_sample_with_late_entry_gives_the_true_pd_and_honest_trends():
    random, loans = np.random.default_rng(2), 40_000
    X = pd.DataFrame(random.normal(size=(loans, 60))).add_prefix("noise")
    default, entry = random.geometric(0.005, loans), random.choice([0, 0, 4, 8], loans)
    y = pd.DataFrame({"duration": np.minimum(default, 20), "event": (default <= 20) * 1})
    y = y.assign(entry=np.minimum(entry, y.duration), weight=np.where(y.event, 0.001, 0.01))
    kept = (y.event == 1) | (random.random(loans) < 0.1)
    suggested = suggest_directions(X[kept], y[kept], 12)
    assert np.mean(suggested["pd"].tolist()) == pytest.approx(1 - 0.995**12, rel=0.06)
    assert 0.75 < suggested["trend"].std() < 1.25
