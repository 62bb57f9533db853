"""Paths of the economy, by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbst_core import InputError
from gbst_core.analysis.scenarios import Scenario
from gbst_core.models.economy import Downturn, Driver, Economy, Effect, FilePath, Replay, on_path
from gbst_core.models.economy.drivers import kind_of, usual_form
from gbst_core.models.economy.paths import describe_path, path_warnings
from gbst_core.portfolio.macro import Macro, Series

TODAY = 539  # December 2014
SWING = np.sin(np.arange(40) / 3)
PRICES = Series("House prices", 420, 100 * np.exp(0.01 * np.arange(40) - 0.05 * SWING), 3)
JOBLESS = Series("Jobless", 420, 6 + SWING, 3)
GROWTH = Effect(Driver("House prices", "growth"), -4.0, 0.5, 0.04, -0.03, 0.11)
CHANGE = Effect(Driver("Jobless", "change", 3), 0.2, 0.05, 0.0, -1.3, 1.3)
ECONOMY = Economy(
    (GROWTH, CHANGE),
    Macro((PRICES, JOBLESS)),
    TODAY,
    later=Macro((Series("House prices", 618, np.array([290.0, 300, 305]), 3),)),
)
PRICE, RATE = PRICES.values[-1], JOBLESS.values[-1]


def forecast(prices=(PRICE, 0.8 * PRICE), jobless=(RATE, RATE + 1), first=TODAY + 1, **options):
    series = (
        Series(name, first, np.array(values, float), 3)
        for name, values in (("house_prices", prices), ("JOBLESS", jobless))
        if values
    )
    return FilePath(Macro(tuple(series), "Adverse"), **options)


def test_a_scenario_continues_the_history_and_then_each_driver_reverts():
    economy = on_path(ECONOMY, forecast())
    last = np.log(0.8 * PRICE / PRICES.values[-3])
    months = TODAY + np.array([0, 6, 18, 30, 99])
    expected = [np.log(PRICE / PRICES.values[-5]), last, (last + 0.04) / 2, 0.04, 0.04]
    assert economy.driver_path(GROWTH, months) == pytest.approx(expected)
    assert economy.driver_path(CHANGE, TODAY + np.array([9])) == pytest.approx(
        RATE + 1 - JOBLESS.values[-3]
    )
    assert "The scenario ends in June 2015" in describe_path(economy)
    assert "No scenario is given" in describe_path(ECONOMY)
    assert "'House prices' leaves the range" in path_warnings(economy)[0]
    assert not path_warnings(ECONOMY)


def test_a_file_of_history_is_read_from_an_earlier_tapes_own_date():
    economy = on_path(ECONOMY, FilePath(ECONOMY.history), "2010-12-31")
    months = np.arange(480, TODAY)
    assert economy.today == 491
    assert np.array_equal(economy.log_odds(months), ECONOMY.log_odds(months))
    assert not np.allclose(
        on_path(ECONOMY, None, "2010-12-31").log_odds(months), ECONOMY.log_odds(months)
    )


def test_a_later_scenario_is_refused_until_it_is_started_at_the_as_of_date():
    later = {"prices": (270, 240), "jobless": (4, 9), "first": 624}
    with pytest.raises(InputError, match=r"for January 2015 to December 2021.*--start-at-as-of"):
        on_path(ECONOMY, forecast(**later))
    economy = on_path(ECONOMY, forecast(**later, start_at_as_of=True))
    months = TODAY + np.array([1, 4])
    assert economy.path("House prices").at(months) == pytest.approx([0.9 * PRICE, 0.8 * PRICE])
    assert economy.path("Jobless").at(months) == pytest.approx([RATE, RATE + 5])


@pytest.mark.parametrize(
    ("path", "message"),
    [
        (forecast(jobless=()), "lacks 'Jobless', which the model follows"),
        (forecast(jobless=(6, np.nan, 6)), "lacks 'JOBLESS' for April 2015 to June 2015"),
        (forecast(prices=(100, 95)), "at 100 where it meets the history"),
        (forecast(prices=(2.0, -3.0)), "at 0 or less"),
        (forecast(jobless=(0.06, 0.08)), "at 0.06 where it meets the history"),
        (forecast(first=500), "ends in February 2012"),
        (Replay("2013-01", 36), "lacks January 2015 to December 2015"),
        (Downturn("GDP", -3), "Shape one of those"),
        (Downturn("House prices", -30), "as a share"),
    ],
)
def test_a_path_that_does_not_fit_is_refused_by_name(path, message):
    with pytest.raises(InputError, match=message):
        on_path(ECONOMY, path)


def test_a_model_without_the_economy_refuses_a_path():
    assert on_path(None, None, "2020-01-31") is None
    with pytest.raises(InputError, match="--macro"):
        on_path(None, forecast())


def test_a_replay_repeats_the_moves_from_todays_values():
    economy, months = on_path(ECONOMY, Replay("2007-01", 48)), np.arange(15, 48)
    assert economy.log_odds(TODAY + 1 + months) == pytest.approx(ECONOMY.log_odds(444 + months))


@given(st.floats(-0.6, -0.01), st.integers(1, 48), st.integers(1, 60))
@settings(max_examples=20, deadline=None, derandomize=True)
def test_a_downturn_reaches_its_trough_with_the_other_series_and_is_saved(depth, down, up):
    scenario = Scenario("Shaped", economy=Downturn("House prices", depth, down, up, True))
    economy, months = on_path(ECONOMY, scenario.economy), TODAY + np.array([down, down + up])
    assert economy.path("House prices").at(months) == pytest.approx([PRICE * (1 + depth), PRICE])
    assert economy.path("Jobless").at(months) == pytest.approx([RATE - 20 * np.log1p(depth), RATE])
    assert Scenario.from_json(scenario.to_json()) == scenario


def test_a_scenario_keeps_its_file_and_one_without_a_path_keeps_its_keys():
    scenario = Scenario("Fed", economy=forecast(jobless=(6, np.nan, 6)))
    assert Scenario.from_json(scenario.to_json()) == scenario
    assert "NaN" not in scenario.to_json()
    assert list(Scenario().to_dict()) == ["version", "name", "changes", "multipliers", "segment"]
    with pytest.raises(InputError, match="kind"):
        Scenario.from_dict(Scenario().to_dict() | {"economy": {"kind": "guess"}})


def test_a_moved_scenario_skips_its_history_and_says_what_was_moved_and_lost():
    led_up = forecast((290, 300, 270), (), first=618, start_at_as_of=True)
    economy = on_path(replace(ECONOMY, effects=(GROWTH,), history=Macro((PRICES,))), led_up)
    assert economy.path("House prices").at(np.array(TODAY + 1)) == pytest.approx(0.9 * PRICE)
    assert "its January 2022 is taken as January 2015" in path_warnings(economy)[0]
    unknown = on_path(ECONOMY, forecast(first=624, prices=(270, 240), start_at_as_of=True))
    assert "Nothing gives 'Jobless' for December 2021" in " ".join(path_warnings(unknown))


def test_a_scenario_that_starts_at_the_as_of_date_is_not_moved():
    shocked, months = {"jobless": (RATE + 1, RATE + 2)}, TODAY + np.arange(12)
    moved, plain = (on_path(ECONOMY, forecast(**shocked, start_at_as_of=b)) for b in (True, False))
    assert np.array_equal(moved.log_odds(months), plain.log_odds(months))


def test_regions_take_a_national_scenarios_first_move_too():
    regions = tuple(
        replace(JOBLESS, region=name, values=JOBLESS.values + d)
        for name, d in (("N", 1), ("S", -1))
    )
    economy = Economy((CHANGE,), Macro(regions), TODAY, "area")
    economy = on_path(economy, forecast((), (RATE + 3, RATE + 4)))
    assert economy.path("Jobless", "N").at(TODAY + np.array([1, 4])) == pytest.approx(
        [RATE + 4, RATE + 5]
    )


def test_an_index_that_overlaps_the_history_on_another_base_is_rebased_with_a_warning():
    other = forecast((1.15 * PRICE, 1.15 * 0.97 * PRICE), (RATE, RATE), first=TODAY - 2)
    economy = on_path(ECONOMY, other)
    assert economy.path("House prices").at(np.array(TODAY + 1)) == pytest.approx(0.97 * PRICE)
    assert "put on the history's base" in path_warnings(economy)[0]
    assert "jumps from" in path_warnings(on_path(ECONOMY, forecast(prices=(1.15 * PRICE,) * 2)))[0]


@pytest.mark.parametrize(
    ("name", "kind", "form"),
    [
        ("Credit spread", "stress", "level"),
        ("Nominal interest rate", "interest rate", "change"),
        ("Debt to income", "Debt to income", "change"),
        ("Exchange rate", "Exchange rate", "change"),
        ("Commercial Real Estate Price Index (Level)", "commercial property", "growth"),
        ("Nominal GDP growth", "nominal output", "average"),
    ],
)
def test_a_series_is_known_by_its_name(name, kind, form):
    assert (kind_of(name), usual_form(replace(JOBLESS, name=name))) == (kind, form)
