"""On any small, tied, censored book the fast metrics equal their definitions."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gbst_core import InputError, metrics
from tests.metrics import naive

MONTHS = 6
causes = st.sampled_from(["default", "prepayment"])
thorough = settings(max_examples=150, deadline=None, derandomize=True)


@st.composite
def books(draw):
    loan = st.tuples(
        st.integers(1, MONTHS + 1),
        st.integers(0, 2),
        st.sampled_from([2, 4, math.inf]),
        st.integers(0, 4**MONTHS - 1),
    )
    y = pd.DataFrame(
        draw(st.lists(loan, min_size=1, max_size=20)), columns=["duration", "event", "term", "pd"]
    )
    y["duration"] = np.minimum(y["duration"], y["term"]).astype(int)
    digits = y.pop("pd").to_numpy()[:, None] // 4 ** np.arange(MONTHS) % 4
    return y, digits / 3


@pytest.mark.slow
@thorough
@given(
    books(), st.integers(1, MONTHS), st.sampled_from(["harrell", "uno", "cause_specific"]), causes
)
def test_concordance(book, horizon, method, cause):
    y, curves = book
    expected = naive.concordance(list(y.itertuples()), curves[:, 0], horizon, method, cause)
    if expected is None:
        with pytest.raises(InputError, match="no such pair"):
            metrics.concordance(y, curves[:, 0], horizon, method, cause)
    else:
        ours = metrics.concordance_interval(y, curves[:, 0], horizon, method, cause)
        assert ours.value == pytest.approx(expected)
        assert 0 <= ours.low <= ours.value <= ours.high <= 1


@pytest.mark.slow
@thorough
@given(books(), causes)
def test_by_month(book, cause):
    y, curves = book
    loans = list(y.itertuples())
    table = metrics.by_month(y, curves, cause)
    expected = [naive.month_row(loans, curves[:, t - 1], t, cause) for t in table.index]
    assert_allclose(
        table[["auc", "ks", "brier", "auc_at_risk", "ks_at_risk"]], expected, atol=1e-12
    )
    assert (table["auc"].isna() == (table["gap"] != "")).all()
    assert (table["auc_at_risk"].isna() == (table["gap_at_risk"] != "")).all()


@pytest.mark.slow
@thorough
@given(books(), causes)
def test_observed_incidence(book, cause):
    y, _ = book
    table = metrics.observed_incidence(y, MONTHS, cause)
    expected = [naive.incidence(list(y.itertuples()), month, cause) for month in table.index]
    assert_allclose(table["rate"], expected, atol=1e-12)
    seen = table[table["rate"].notna()]
    assert (np.diff(seen.assign(zero=0, one=1)[["zero", "low", "rate", "high", "one"]]) >= 0).all()
    assert table.loc[table["rate"].isna(), ["low", "high"]].isna().all(axis=None)
