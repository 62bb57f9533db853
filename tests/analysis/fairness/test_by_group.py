import json

import numpy as np
import pytest

from gbst_core import metrics
from gbst_core.analysis.fairness.by_group import describe_misjudged, group_accuracy, who_is_affected
from gbst_core.outcomes import Outcomes
from tests.simulated.planted_disparity import MONTHS, grouped_loans


def test_a_true_model_is_not_blamed_for_the_risk_of_the_older_loans():
    random, hazard = np.random.default_rng(0), np.tile([0.01, 0.08], 2000)
    time = random.geometric(hazard)
    lost = np.where((hazard < 0.05) & (random.random(4000) < 0.8), 2, MONTHS)
    seen = Outcomes(np.minimum(time, lost), (time <= lost).astype(int), np.full(4000, np.inf))
    curves = 1 - (1 - hazard[:, None]) ** np.arange(1, MONTHS + 1)
    true, low = (group_accuracy(seen, c, ["all"] * 4000).summary for c in (curves, curves / 2))
    assert "agree within bands" in describe_misjudged(true)[0]
    assert "expects fewer defaults" in describe_misjudged(low)[0]


def test_accuracy_by_group_is_that_of_the_group_alone():
    _, seen, curves, groups = grouped_loans(1200, 5)
    affected, b = who_is_affected(seen, curves, groups), groups == "b"
    row = affected.accuracy.summary.iloc[1]
    assert row["c_index"] == pytest.approx(metrics.concordance(seen[b], curves[b, -1], MONTHS))
    assert row["observed"] == pytest.approx(metrics.aalen_johansen(seen[b], MONTHS)[0, -1])
    assert affected.accuracy.calibration["loans"].sum() == 1200
    last = affected.by_horizon.iloc[-1]
    assert last["equalised_odds"] == affected.disparity.measures["equalised_odds"].value
    json.dumps(affected.to_dict(), allow_nan=False)
