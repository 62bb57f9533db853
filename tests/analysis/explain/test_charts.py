"""The charts lose no loan and keep blanks apart."""

import numpy as np
import pytest

from gbst_core.analysis.explain.charts import (
    beeswarm_chart,
    dependence_chart,
    partial_dependence_chart,
)
from gbst_core.analysis.explain.dependence import partial_dependence
from gbst_core.analysis.explain.shap import (
    explain_rows,
)


def test_blanks_are_drawn_apart_and_no_loan_is_lost(book, model):
    rows = np.arange(50)
    X, ids = book.features[:50], book.ids[:50]
    chart = partial_dependence_chart(partial_dependence(model, book, rows, "gappy"), 12, "default")
    blank = model.predict(X.assign(gappy=np.nan), term=book.term[:50]).mean()
    assert (chart.data[-1].xaxis, chart.data[-1].y[0]) == ("x2", pytest.approx(100 * blank))
    values = explain_rows(model, book, rows).at(12)[1]
    for column, partner in (("gappy", "term"), ("term", "gappy")):
        chart = dependence_chart(X[column], values[:, 0], X[partner], ids, 12, "default")
        drawn = np.concatenate([trace.y for trace in chart.data])
        np.testing.assert_allclose(np.sort(drawn), np.sort(100 * values[:, 0]))
    swarm = beeswarm_chart(X, values, ids, 12, "default").data
    assert [trace.name[:4] for trace in swarm] == ["Blan", "Numb", "Text"]
    x, y = (np.concatenate([trace[axis] for trace in swarm]) for axis in "xy")
    for at, points in enumerate(100 * values.T):
        row = x[np.round(y) == at]
        assert np.isin(row, points).all()
        assert np.ptp(row) == pytest.approx(np.ptp(points), abs=np.ptp(values) * 100 / 80)
