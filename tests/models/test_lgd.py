import json

import numpy as np
import pandas as pd
import pytest

from gbst_core.models.lgd import LgdEstimate, estimate_lgd, why_no_estimate
from gbst_core.portfolio.workouts import Workouts

TODAY = pd.Timestamp("2024-12-31")


def simulate(count=2000, seed=0, years=8, by_year=0.0, by_loan=0.0, slow=0.0, dated=True):
    """Return workouts as they stand today, and each default's expected LGD in the end.

    With `slow`, workouts take time, the long ones lose that much more, and open ones show nothing.
    """
    random = np.random.default_rng(seed)
    since = random.uniform(0, 12 * years, count)
    date = TODAY - pd.to_timedelta((since * 30.44).round(), "D")
    features = pd.DataFrame(
        {
            "ltv": np.where(random.random(count) < 0.05, np.nan, random.uniform(40, 120, count)),
            "region": pd.Categorical(random.choice(list("NESW"), count)),
            "gender": pd.Categorical(random.choice(["Male", "Female"], count)),
        }
    )
    taken = random.gamma(2, 8, count) * (slow > 0)
    size = 0.55 + by_year * random.normal(size=30)[date.year - 2000] + slow * (taken > 16)
    size = size + by_loan * 0.1 * (features["gender"] == "Male").to_numpy()
    chance = 0.7 + by_loan * (features["ltv"].fillna(80).to_numpy() - 80) / 140
    lgd = (random.random(count) < chance) * size * random.uniform(0.6, 1.4, count)
    finished, exposure = taken <= since, random.lognormal(9, 0.5, count)
    table = pd.DataFrame({"default_date": date, "exposure": exposure, "finished": finished})
    table = table.assign(lgd=lgd * finished, weight=1.0, amount=exposure * 1.3, age=np.nan)
    table = table.assign(months_since=since, months_taken=np.where(finished & dated, taken, np.nan))
    return Workouts(table, features), chance * size


def predict(lgd, workouts, rows=slice(None)):
    standing = workouts.table[["exposure", "amount", "age"]][rows].to_numpy().T
    return lgd.predict(workouts.features[rows], *standing)


@pytest.fixture(scope="module")
def by_loan():
    return estimate_lgd(simulate(by_loan=1)[0])


@pytest.mark.parametrize("dated", [True, False])
def test_quick_workouts_do_not_stand_for_slow_ones(dated):
    workouts, truth = simulate(8000, years=4, slow=0.4, dated=dated)
    quick = workouts.table.query("finished")["lgd"].mean()
    assert quick < truth.mean() - 0.04
    assert estimate_lgd(workouts).mean == pytest.approx(truth.mean(), abs=0.025)


def test_what_an_open_workout_shows_so_far_changes_nothing():
    workouts, _ = simulate(slow=0.4)
    before = estimate_lgd(workouts).to_dict()
    workouts.table.loc[~workouts.table["finished"], "lgd"] = 1.0
    assert estimate_lgd(workouts).to_dict() == before


@pytest.mark.slow
def test_the_interval_covers_the_long_run_mean_when_years_differ():
    fits = [estimate_lgd(simulate(280, seed, by_year=0.15)[0]) for seed in range(50)]
    assert np.mean([fit.low < 0.7 * 0.55 < fit.high for fit in fits]) >= 0.88
    assert np.mean([fit.high - fit.low for fit in fits]) < 0.25


def test_the_downturn_is_the_worst_year_if_there_are_enough():
    long, short = (estimate_lgd(simulate(years=years, by_year=0.1)[0]) for years in (8, 3))
    assert long.downturn == long.tables["year"].query("Defaults >= 20")["LGD"].max()
    assert short.downturn == pytest.approx(short.mean + 0.15)
    assert any("too short" in sentence for sentence in short.sentences)


def test_noise_gives_no_segment_and_no_model():
    workouts, _ = simulate()
    lgd = estimate_lgd(workouts)
    assert lgd.segment is None and lgd.tables["segment"].empty and not lgd.is_by_loan
    assert (predict(lgd, workouts) == lgd.mean).all()


def test_lgd_by_loan_finds_the_truth_without_protected_attributes(by_loan):
    new, truth = simulate(seed=1, by_loan=1)
    assert by_loan.segment == "ltv" and by_loan.tables["segment"]["Defaults"].sum() == 2000
    assert np.mean((predict(by_loan, new) - truth) ** 2) < 0.25 * truth.var()
    assert "gender" not in json.dumps(by_loan.to_dict())
    old, _ = simulate(by_loan=1)
    average = np.average(predict(by_loan, old), weights=old.table["exposure"])
    assert average == pytest.approx(by_loan.mean)


def test_a_loan_s_lgd_is_the_same_in_any_block_and_after_saving(by_loan):
    new, _ = simulate(seed=1)
    saved = LgdEstimate.from_dict(json.loads(json.dumps(by_loan.to_dict(), allow_nan=False)))
    assert saved.to_dict() == by_loan.to_dict()
    np.testing.assert_array_equal(predict(saved, new, slice(5, 9)), predict(by_loan, new)[5:9])
    blank = np.array([np.nan])
    unknown = saved.predict(pd.DataFrame({"region": ["Moon"]}), blank, blank, blank)
    assert unknown[0] == pytest.approx(saved.mean, abs=0.05)


@pytest.mark.parametrize(
    "damage",
    [
        lambda saved: saved.pop("mean"),
        lambda saved: saved.update(mean="high"),
        lambda saved: saved.update(mean=float("nan")),
        lambda saved: saved.update(tables=[]),
        lambda saved: saved["model"]["terms"][0]["size"].pop(),
        lambda saved: saved["model"].update(pairs=[{"first": 99}]),
    ],
)
def test_a_damaged_record_is_refused(by_loan, damage):
    damage(saved := by_loan.to_dict())
    with pytest.raises(ValueError, match="LGD"):
        LgdEstimate.from_dict(saved)


def test_too_few_or_too_young_workouts_give_no_estimate():
    for workouts, words in (
        (simulate(9)[0], "at least 10"),
        (simulate(years=0.6, slow=0.4)[0], "no fair sample"),
    ):
        assert estimate_lgd(workouts) is None and words in why_no_estimate(workouts)
