import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2

from gbst_core.analysis.economy import commentary, fit
from gbst_core.models.economy import Driver, Economy, Effect
from gbst_core.portfolio.macro import Macro, Series


def economy_of(events, at_risk, effects=(), findings=()):
    rate = np.full(len(events), events.sum() / at_risk.sum())
    months = {"month": 480 + np.arange(len(events)), "events": events, "at_risk": at_risk}
    months |= {"observed": events / at_risk, "fitted": rate, "without": rate}
    history = Macro((Series("Jobless", 470, np.arange(30.0)),))
    return Economy(effects, history, 499, by_month={"default": months}, findings=list(findings))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 200), st.floats(0.001, 0.2))
def test_pooling_keeps_every_month_and_event(count, rate):
    random = np.random.default_rng(count)
    at_risk = random.integers(20, 900, count)
    events = random.binomial(at_risk, rate) + (np.arange(count) == 0)
    table = fit.by_period(economy_of(events, at_risk), "default")
    assert table["first"].tolist() == [480, *(table["last"][:-1] + 1)]
    assert table["last"].iloc[-1] == 479 + count
    for period in table.itertuples():
        months = slice(period.first - 480, period.last - 479)
        seen, exposure = events[months].sum(), at_risk[months].sum()
        assert period.observed == pytest.approx(seen / exposure)
        assert period.high == pytest.approx(chi2.ppf(0.975, 2 * seen + 2) / 2 / exposure)


def test_quarterly_reports_are_drawn_by_quarter():
    table = fit.by_period(economy_of(np.tile([0, 0, 300], 6), np.full(18, 1e4)), "default")
    assert table["observed"].tolist() == pytest.approx([0.01] * 6)


def test_a_driver_is_dated_as_its_series_and_then_returns_to_its_mean():
    effect = Effect(Driver("Jobless", "level", lag=6), 0.1, 0.0, 5.0, 0.0, 29.0)
    economy = economy_of(np.ones(20), np.ones(20), (effect,))
    table = fit.driver_history(economy, effect).set_index("month")
    assert table.loc[~table["is_assumed"], "value"].tolist() == list(range(30))
    assert table.loc[[511, 523], "value"].tolist() == [17, 5]
    assert "not estimated" in commentary.basis(economy, "default")


def test_the_headline_says_when_no_driver_earned_its_place():
    finding = "For default, 'Jobless' was tested. No driver earned its place: the best has 1 to 1."
    economy = economy_of(np.ones(20), np.ones(20), findings=[finding])
    assert commentary.headline(economy, "default")[0].startswith("No driver earned its place")
    assert commentary.headline(economy, "prepayment")[0].startswith("No driver was named")
