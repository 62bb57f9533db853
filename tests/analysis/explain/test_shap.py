"""The Explain page's figures, against the model's own predictions and simulated truths."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from gbst_core import make_model
from gbst_core.analysis.explain.charts import (
    beeswarm_chart,
    dependence_chart,
    partial_dependence_chart,
    waterfall_chart,
)
from gbst_core.analysis.explain.dependence import partial_dependence, strongest_interaction
from gbst_core.analysis.explain.gap import SAMPLING, TERMS, GroupMeans, explain_gap
from gbst_core.analysis.explain.shap import (
    Explained,
    early_and_late,
    explain_rows,
    find_loan,
    loan_over_time,
    loan_steps,
    monthly_shares,
    timing_in_words,
)
from gbst_core.errors import InputError
from gbst_core.models.shapley.contributions import Contributions

LOANS, HORIZON = 4000, 12


@pytest.fixture(scope="module")
def book():
    """'early' acts in the first four months and 'late' in the last four."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(LOANS, 3)), columns=["early", "late", "gappy"])
    X.loc[::5, "gappy"] = np.nan
    term = np.where(random.random(LOANS) < 0.25, 6, 12)
    X["term"] = pd.Categorical([f"{months} months" for months in term])
    months = np.arange(1, HORIZON + 1)
    risk = np.outer(X["early"], months <= 4) + np.outer(X["late"], months > 8)
    defaults = random.random(risk.shape) < 1 / (1 + np.exp(3.5 - 1.2 * risk))
    default = np.where(defaults.any(axis=1), defaults.argmax(axis=1) + 1, 99)
    prepay = random.geometric(0.02, LOANS)
    duration = np.minimum(np.minimum(default, prepay), term)
    event = np.select([default == duration, (prepay == duration) & (prepay < term)], [1, 2])
    return SimpleNamespace(
        features=X,
        outcomes=pd.DataFrame({"duration": duration, "event": event, "term": term}),
        term=pd.Series(term),
        ids=pd.Series([f"L{row}" for row in range(LOANS)]),
        mapping=SimpleNamespace(term="term"),
    )


@pytest.fixture(scope="module")
def model(book):
    return make_model("gbst", HORIZON, n_estimators=60).fit(book.features, book.outcomes)


@pytest.fixture(scope="module")
def cif(book, model):
    return model.predict_cif(book.features, term=book.term)


def test_early_and_late_drivers_are_told_apart(book, model):
    shares = monthly_shares(explain_rows(model, book, np.arange(300)))
    assert shares.sum().to_numpy() == pytest.approx(1)
    assert list(early_and_late(shares).index[[0, -1]]) == ["early", "late"]
    assert shares.loc["early", 1] > shares.loc["late", 1]
    assert "'early' fades most" in timing_in_words(shares)


def test_a_month_is_not_credited_with_earlier_ones():
    values = np.array([[3.0, 3, 3], [1, 2, 2]]).reshape(1, 2, 1, 3)
    shares = monthly_shares(Contributions(["a", "b"], np.arange(1, 4), values[:, 0], values))
    np.testing.assert_allclose(shares.loc["a"], [0.75, 0, np.nan])


def test_the_interaction_is_neither_a_look_alike_nor_a_many_valued_column():
    random = np.random.default_rng(1)
    X = pd.DataFrame(random.normal(size=(500, 2)), columns=["x", "partner"])
    X["twin"] = X["x"] + 0.05 * random.normal(size=500)
    X["many"] = pd.Categorical(random.integers(60, size=500).astype(str))
    x, noise = X["x"].to_numpy(), 0.05 * random.normal(size=500)
    crossed = x * (3 + 0.3 * X["partner"].to_numpy())
    assert strongest_interaction(X, "x", crossed) == ("partner", True)
    assert not strongest_interaction(X, "x", x + noise)[1]
    assert strongest_interaction(X, "x", 0 * x) == (None, False)


def test_partial_dependence_moves_the_term_with_its_column(book, model):
    found = partial_dependence(model, book, np.arange(50), "term")
    assert list(found.grid) == ["12 months", "6 months"]
    expected = model.predict(book.features[:50].assign(term="6 months"), term=6)
    np.testing.assert_allclose(found.individual(HORIZON)[:, 1], expected)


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


def test_a_loans_waterfall_ends_at_its_prediction(book, model, cif):
    rows = np.array([find_loan(book, " L7 ")])
    loan = Explained(rows, explain_rows(model, book, rows))
    steps = loan_steps(book, loan, 9, "prepayment")
    ends = waterfall_chart(steps, "Base", "Loan", 9, "prepayment").data[-1].x
    assert ends[1] == pytest.approx(100 * cif[7, 1, 8])
    over_time = loan_over_time(loan, "prepayment", most=2)
    assert over_time.loc[9].sum() == pytest.approx(steps.end - steps.start)
    with pytest.raises(InputError, match="'nobody' is not in this portfolio"):
        find_loan(book, "nobody")


@pytest.mark.parametrize("size", [40, 400])
def test_the_parts_of_a_gap_add_up_with_terms_and_sampling(book, model, cif, size):
    short, long = (np.flatnonzero(book.term[:400] == months) for months in (6, 12))
    gap = explain_gap(model, book, short, long, size)
    for month in (3, 12):
        steps = gap.steps(month, most=2)
        means = [cif[rows, 0, month - 1].mean() for rows in (short, long)]
        assert [steps.start, steps.end] == pytest.approx(means)
        parts = steps.parts.set_index("column")["contribution"]
        assert (TERMS in parts, SAMPLING in parts) == (month > 6, size == 40)
    words = gap.steps(12).parts.set_index("column")["value"]
    assert words["term"] == "12 months 0% → 100%"
    assert abs(parts.get(SAMPLING, 0)) < 0.1 * parts[TERMS]
    assert ("samples of 40 and 40" in gap.basis) == (size == 40)
    np.testing.assert_equal(vars(GroupMeans.from_dict(gap.first.to_dict())), vars(gap.first))
    with pytest.raises(InputError, match="no loans"):
        explain_gap(model, book, short, short[:0])
