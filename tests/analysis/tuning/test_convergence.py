"""The convergence study, against a loss worked out by hand."""

import numpy as np
import pytest

from gbst_core.analysis.tuning import search as tuning_search
from gbst_core.analysis.tuning.charts import convergence_chart
from gbst_core.analysis.tuning.convergence import convergence_study
from gbst_core.comparison.plan import Plan
from tests.simulated.books import simulate_book


def test_convergence_starts_at_the_null_loss_and_spreads_by_sampling():
    book, plan = simulate_book(), Plan(12)
    options = {"model": "gbst_published", "runs": 5, "trees": 8}
    study = convergence_study(book, plan, **options)
    _, y = tuning_search.training_loans(book, plan)
    null = 0.0
    for month in range(1, 13):
        at_risk = (y.duration >= month).sum()
        rate = ((y.duration == month) & (y.event == 1)).sum() / at_risk
        null -= at_risk * (rate * np.log(rate) + (1 - rate) * np.log(1 - rate))
    assert study.losses[:, 0] == pytest.approx(null / len(y), rel=2e-3)
    table = study.table()
    assert table.iloc[8, 1:].tolist() == sorted(set(study.losses[:, 8]))
    assert table["median"].is_monotonic_decreasing
    assert list(convergence_chart(study).data[0].q3) == table["q75"].tolist()
    resumed = convergence_study(book, plan, **options, earlier=study.losses[:2].tolist())
    assert np.array_equal(resumed.losses, study.losses)
    unsampled = convergence_study(book, plan, **options, subsample=1.0)
    assert np.ptp(unsampled.losses, axis=0).max() < 1e-6
