"""LGD's link to the economy, on simulated workouts."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gbst_core.models.economy import Driver, Economy, Effect
from gbst_core.models.lgd import LgdEstimate, estimate_lgd
from gbst_core.portfolio.columns.dates import month_number
from gbst_core.portfolio.macro import Macro, Series
from tests.models.test_lgd import simulate
from tests.simulated.economies import cycle, wander

FIRST, TODAY = 300, 659


def world(seed, slope, drift=0.05, years=12, count=280):
    """Return an estimate and an economy. So few defaults get no model by loan, which is quick."""
    random = np.random.default_rng(seed)
    jobless, unexplained = 6 + cycle(random), drift * wander(random, 0.97)
    workouts = simulate(count, seed, years, slow=0.01)[0]
    month = month_number(workouts.table["default_date"].to_numpy()).astype(int) - FIRST
    lgd = 0.3 * np.exp(slope * (jobless[month] - 6) + unexplained[month])
    table = workouts.table.assign(lgd=lgd * random.gamma(8, 1 / 8, count))
    effect = Effect(Driver("Jobless", "level"), 0.2, 0.02, 6.0, 4.0, 8.0, 1)
    economy = Economy((effect,), Macro((Series("Jobless", FIRST, jobless),)), TODAY)
    workouts = replace(workouts, table=table, features=workouts.features[[]])
    return estimate_lgd(workouts).linked_to(economy), economy, month + FIRST


def test_a_true_link_is_recovered_keeps_the_past_mean_and_is_stored():
    lgd, economy, months = world(0, 0.25)
    effect = lgd.link.effect
    assert abs(effect.coefficient - 0.25) < 2 * effect.standard_error < 0.15
    assert lgd.link.factors(economy, months).mean() == pytest.approx(1, abs=0.05)
    stored = LgdEstimate.from_dict(json.loads(json.dumps(lgd.to_dict())))
    assert stored.linked_to(economy).link == lgd.link
    assert stored.linked_to(economy).sentences == lgd.sentences
    assert stored.linked_to(None).link is None
    assert "follows the economy" not in " ".join(stored.linked_to(None).sentences)


def test_years_that_differ_for_other_reasons_earn_no_link():
    assert sum(bool(world(seed, 0, drift=0.2)[0].link) for seed in range(10)) <= 1


@pytest.mark.parametrize(
    ("slope", "years", "why"), [(-0.3, 12, "3 are needed"), (0.3, 3, "8 quarters")]
)
def test_the_wrong_sign_and_a_short_history_are_said_to_give_none(slope, years, why):
    lgd = world(1, slope, years=years)[0]
    assert lgd.link is None
    assert why in lgd.sentences[-1]
    assert "link" not in lgd.to_dict()
