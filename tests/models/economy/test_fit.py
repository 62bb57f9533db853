"""GBST with the economy, against the truth of simulations."""

from dataclasses import replace

import numpy as np
import pytest

from gbst_core import GBST, InputError, load_model
from gbst_core.models.economy import Driver, FilePath, dated_outcomes, economy_settings, on_path
from gbst_core.models.economy.evidence import PRIOR_SD, PeriodEvidence, _inner_products
from gbst_core.models.recalibrated import Recalibrated
from gbst_core.outcomes import as_outcomes
from gbst_core.portfolio.macro import Macro
from tests.simulated import economies
from tests.simulated.economies import END, FIRST, lender, noise

QUICK = {"n_estimators": 60, "learning_rate": 0.15, "max_depth": 2, "early_stopping": False}


def fit(book, macro, drivers=None, **params):
    economy = macro and economy_settings(macro, book, drivers)
    return GBST(24, economy=economy, **QUICK | params).fit(book.features, dated_outcomes(book))


@pytest.fixture(scope="module")
def world():
    world = lender(3, loans=30_000, drift=0)
    others = noise(3, ["Stock index", "Series 1"]).series
    world.model = fit(world.book, Macro((*world.macro.series, *others)))
    return world


def test_it_finds_both_true_drivers_and_their_sizes_and_follows_each_loans_calendar(world):
    default, prepayment = world.model.economy_.effects
    assert (default.driver.series, default.driver.form) == ("Unemployment", "change")
    assert (prepayment.driver.series, prepayment.driver.form) == ("Mortgage rate", "gap")
    assert default.coefficient == pytest.approx(economies.UNEMPLOYMENT, abs=0.04)
    assert prepayment.coefficient == pytest.approx(-economies.MARKET_RATE, abs=0.06)
    assert "Unemployment rising by 1 over a year multiplies the default rate by 1.2" in str(default)

    model = world.model.following(on_path(world.model.economy_, FilePath(world.macro)))
    predicted = model.monthly_chances(world.book.features, start=world.start)[:, 0].sum(axis=1)
    year, true = world.start // 12, world.hazards[:, 0, :24].sum(axis=1)
    ratios = np.bincount(year, predicted)[year.min() :] / np.bincount(year, true)[year.min() :]
    assert ratios == pytest.approx(np.ones(len(ratios)), abs=0.12)


def test_the_trees_see_the_offset_exactly_as_prediction_applies_it(world):
    book, losses = lender(1, loans=1500).book, []
    economy = economy_settings(world.macro, book, [Driver("Unemployment", factor=1.5)])
    model = GBST(36, competing=False, economy=economy, **QUICK | {"n_estimators": 5})
    model.fit(book.features, dated_outcomes(book), progress=lambda step: losses.extend(step.losses))
    outcomes, month = as_outcomes(dated_outcomes(book)), np.arange(1, 37)
    hazard = model.monthly_chances(book.features, start=book.origination)[:, 0]
    is_event = (month == outcomes.duration[:, None]) & (outcomes.event == 1)[:, None]
    likelihood = np.where(is_event, hazard, 1 - hazard)[month <= outcomes.duration[:, None]]
    assert losses[-1].training == pytest.approx(-np.log(likelihood).sum() / 1500, rel=1e-6)
    assert model.economy_.effects[0].coefficient == pytest.approx(np.log(1.5))


def test_values_after_the_as_of_date_never_reach_training():
    world = lender(2, loans=4000)
    quarterly = [replace(s, values=s.values[::3], step=3) for s in world.macro.series]
    ends = FIRST + 3 * np.arange(1, len(quarterly[0].values) + 1) - 1
    assert END + 2 in ends  # the as-of month's own quarter is not over
    changed = [replace(s, values=np.where(ends > END, 99, s.values)) for s in quarterly]
    first, second = (fit(world.book, Macro(tuple(series))) for series in (quarterly, changed))
    assert first.economy_.effects and first.economy_.effects == second.economy_.effects
    assert np.array_equal(*(model.predict_cif(world.book.features) for model in (first, second)))


def test_a_fit_to_earlier_outcomes_sees_only_their_months_of_a_longer_history():
    world, cut = lender(2, loans=6000), END - 30
    known = as_outcomes(dated_outcomes(world.book)).until(cut - world.start)
    later = np.arange(FIRST, END + 61) > cut
    changed = Macro(tuple(replace(s, values=s.values + 3 * later) for s in world.macro.series))
    first, second = (
        GBST(24, economy=economy_settings(macro, world.book), **QUICK).fit(
            world.book.features, known
        )
        for macro in (world.macro, changed)
    )
    assert first.economy_.effects and first.economy_.effects == second.economy_.effects
    steady = (model.through_the_cycle().predict(world.book.features) for model in (first, second))
    assert np.array_equal(*steady)


def test_without_a_driver_it_says_so_and_is_the_plain_model():
    book = lender(0, loans=4000, effect=0, drift=0.25).book
    model = fit(book, noise(0, [f"Series {number}" for number in range(10)]))
    assert not model.economy_.effects
    assert "No driver earned its place" in model.economy_.sentences[0]
    assert np.array_equal(
        model.predict_cif(book.features), fit(book, None).predict_cif(book.features)
    )


def test_regions_are_found_and_each_follows_its_own_series():
    world = lender(5, loans=20_000, years=5, regions=("North", "South", "East"))
    model = fit(world.book, world.macro, [Driver("unemployment", lag=3)], competing=False)
    (effect,) = model.economy_.effects
    assert model.economy_.region == "area"
    assert abs(effect.coefficient - economies.UNEMPLOYMENT) < 2.5 * effect.standard_error < 0.15
    loans = world.book.features[:1].loc[[0, 0]].assign(area=["north", "South"])
    odds = [
        h / (1 - h)
        for h in (m.monthly_chances(loans)[:, 0, 0] for m in (model, model.through_the_cycle()))
    ]
    change = [s.at(END - 2) - s.at(END - 14) - effect.mean for s in world.macro.series[:2]]
    assert np.log(odds[0] / odds[1]) == pytest.approx(effect.coefficient * np.array(change))


def test_it_is_saved_with_the_model_also_when_recalibrated(world, tmp_path):
    loans = world.book.features[:20]
    for model in (world.model, Recalibrated.of(world.model, 0.3)):
        model.save(tmp_path / "model.gbst")
        loaded = load_model(tmp_path / "model.gbst")
        assert np.array_equal(loaded.predict_cif(loans, age=5), model.predict_cif(loans, age=5))
        assert not np.allclose(loaded.predict(loans), loaded.through_the_cycle().predict(loans))


def test_missing_periods_series_and_dates_are_named():
    world = lender(1, loans=2000)
    book, (jobless, market) = world.book, world.macro.series
    short = replace(jobless, first=FIRST + 240, values=jobless.values[240:])
    with pytest.raises(InputError, match=r"'Unemployment' lacks .* to December 2015, or the year"):
        fit(book, Macro((short, market)), [Driver("Unemployment")])
    early = replace(jobless, values=jobless.values[:200])
    assert any("It was left out" in note for note in fit(book, Macro((early, market))).notes_)
    with pytest.raises(InputError, match=r"no series 'GDP'. It has 'Unemployment' and"):
        fit(book, world.macro, [Driver("GDP")])
    with pytest.raises(InputError, match="dated_outcomes"):
        GBST(economy=economy_settings(world.macro, book)).fit(book.features, book.outcomes)
    young = lender(1, loans=4000, years=1)
    model = GBST(6, economy=economy_settings(young.macro, young.book), **QUICK)
    model.fit(young.book.features, dated_outcomes(young.book))
    assert "Enter your own" in model.economy_.sentences[0]


@pytest.mark.parametrize("regions", [1, 3])
def test_woodburys_identity_equals_the_dense_inverse(regions):
    random, periods = np.random.default_rng(0), 7
    columns, weight = (
        random.normal(size=(regions, periods, 3)),
        random.uniform(1, 9, (regions, periods)),
    )
    drift = 0.04 * 0.7 ** np.abs(np.subtract.outer(range(periods), range(periods)))
    variance = np.diag(1 / weight.ravel()) + np.kron(np.ones((regions, regions)), drift)
    variance += np.kron(np.eye(regions), 0.25 * drift + 0.09) * (regions > 1)
    products, log_determinant = _inner_products(columns, weight, drift)
    flat = columns.reshape(-1, 3)
    assert products == pytest.approx(flat.T @ np.linalg.solve(variance, flat))
    assert log_determinant == pytest.approx(np.linalg.slogdet(variance)[1] + np.log(weight).sum())


def test_intervals_cover_and_noise_is_rejected_though_periods_drift():
    random, covered, chosen = np.random.default_rng(0), 0, 0
    for _ in range(100):
        drivers = np.array([economies.wander(random, 0.9, 40) for _ in range(2)]).T
        true, expected = random.normal(0, PRIOR_SD), np.full(40, 40.0)
        level = true * drivers[:, 0] + 0.2 * economies.wander(random, 0.85, 40)
        evidence = PeriodEvidence.of(
            random.poisson(expected * np.exp(level))[None], expected[None], drivers[None]
        )
        alone, with_noise = evidence.posterior([0], [0]), evidence.posterior([0, 1], [0, 0])
        covered += abs(alone.mean[0] - true) < 1.96 * alone.sd[0]
        chosen += with_noise.log_bayes_factor - alone.log_bayes_factor > np.log(3)
    assert covered >= 90
    assert chosen <= 5


def test_a_series_that_moves_against_its_name_is_pointed_out(world):
    misnamed = Macro((replace(world.macro.series[0], name="Income"),))
    model = fit(world.book, misnamed, competing=False, n_estimators=1)
    assert not model.economy_.effects
    assert "the other way than a series of income should" in " ".join(model.notes_)
