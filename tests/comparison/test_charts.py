"""Charts show the figures that they are given, and nothing more."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from gbst_core.comparison import curves
from gbst_core.comparison.charts import (
    across_models_chart,
    cif_chart,
    monthly_chart,
    segment_rates_chart,
)
from gbst_core.comparison.leaderboard import monthly_scores
from gbst_core.comparison.results import ModelResult, score
from gbst_core.render import style
from tests.simulated.books import simulate_book, true_cif

BOOK = simulate_book(500, issue_months=4, as_of=8)
Y, CIF = BOOK.outcomes, true_cif(BOOK, 12)


def test_months_that_nobody_was_seen_in_have_a_prediction_but_no_dot_or_band():
    band, predicted, observed = cif_chart(curves.predicted_and_observed(Y, CIF)).data[:3]
    assert_allclose(predicted.y, CIF[:, 0].mean(axis=0))
    assert np.isnan(observed.y).tolist() == [False] * 8 + [True] * 4
    assert max(band.x) == 8
    assert predicted.line.color == observed.marker.color == style.CAUSE_COLOURS["default"]


def test_a_segments_name_is_never_html():
    segment = pd.Categorical(["<a href='x'>A</a>"] * 500)
    chart = segment_rates_chart(curves.by_segment(Y, CIF, segment))
    assert chart.layout.yaxis.ticktext == ("&lt;a href='x'&gt;A&lt;/a&gt;",)


def test_a_model_that_ranks_nothing_is_flat_across_the_deciles():
    table = curves.deciles_across_models(Y, {"flat": np.full((500, 6), 0.1)}, 6)
    line = across_models_chart(table, {"flat": style.Look("Flat", style.NEUTRAL)}).data[0]
    assert (list(line.x), len(set(line.y))) == (list(range(1, 11)), 1)


def test_each_of_twenty_models_has_its_own_look_and_its_own_figures():
    scores = score(Y, CIF[:, :, :6])
    results = [ModelResult(f"m{at}", f"M{at}", scores=scores) for at in range(20)]
    looks = style.model_looks(results, accent="m3")
    assert len({look[1:] for look in looks.values()}) == 20
    chart = monthly_chart(monthly_scores(results), "ks_at_risk", looks)
    assert [line.name for line in chart.data if line.line.color == style.ACCENT] == ["M3"]
    assert_allclose(chart.data[7].y, scores["default"].by_month["ks_at_risk"])
