import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate
from gbst_core import load_model, read_portfolio
from gbst_core.cli import main
from gbst_core.comparison.leakage import find_leaks, implausible_cause, plan_without
from gbst_core.comparison.plan import Plan
from gbst_core.portfolio.leakage import LeakDetector


def leaky_book(loans=4000):
    """Two innocent-looking columns, each noise alone, whose difference gives the default away."""
    X, y = simulate(loans, seed=3)
    noise, blur = np.random.default_rng(0).normal(size=(2, loans))
    defaulted = (y["event"] == 1).to_numpy()
    X = X.assign(v1=noise, v2=noise + 1.2 * defaulted + 0.1 * blur)
    return X, y[["duration", "event", "term"]]


def test_an_honest_book_shows_no_leakage():
    assert find_leaks(*simulate(4000, seed=3), 24) is None


def test_the_leak_is_named_and_honest_columns_are_not():
    leakage = find_leaks(*leaky_book(), 24)
    assert leakage.c_index > 0.9
    assert "v2" in leakage.columns
    assert set(leakage.columns) <= {"v1", "v2"}
    assert leakage.without < 0.85


@pytest.mark.parametrize(
    ("c_index", "low", "horizon", "cause"),
    [(0.99, 0.98, 24, "default"), (0.9, 0.7, 24, None), (0.87, 0.86, 6, None)],
)
def test_luck_and_short_horizons_are_allowed_for(c_index, low, horizon, cause):
    assert implausible_cause({"default": SimpleNamespace(value=c_index, low=low)}, horizon) == cause


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [24, 60])
def test_the_mortgages_under_names_that_say_nothing(shared_data, tmp_path, horizon):
    honest = read_portfolio(shared_data / "mortgages.parquet")
    assert find_leaks(honest.features, honest.outcomes, horizon) is None
    raw = pd.read_parquet(shared_data / "mortgages.parquet")
    names = {name: f"v{at}" for at, name in enumerate(raw) if at > 4 or name == "current_year"}
    raw.rename(columns=names).to_parquet(tmp_path / "tape")
    book = read_portfolio(tmp_path / "tape")
    assert names["hpi.st.d.t.o"] in find_leaks(book.features, book.outcomes, horizon).columns


def test_constraints_on_dropped_columns_go_with_them():
    plan = Plan(models={"gbst": {"monotone_constraints": {"a": 1, "b": -1}}, "cox": {}})
    expected = {"gbst": {"monotone_constraints": {"b": -1}}, "cox": {}}
    assert plan_without(plan, ["a"]).models == expected


@pytest.mark.slow
def test_the_commands_warn_and_their_flags_cure_it(tmp_path, capsys):
    X, y = leaky_book()
    tape, model = str(tmp_path / "tape.csv"), str(tmp_path / "model")
    X.join(y).drop(columns="term").to_csv(tape, index=False)

    assert main(["train", tape, "-o", model]) == 0
    flags = capsys.readouterr().err.split("To retrain without, add: ")[1].splitlines()[0].split()
    assert "--exclude=v2" in flags
    assert "implausibly good" in load_model(model).notes_[-1]

    assert main(["compare", tape, "--models", "gbst", "--json"]) == 0
    assert "v2" in json.loads(capsys.readouterr().out)["suspicion"]["columns"]
    assert main(["compare", tape, "--models", "gbst", "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["suspicion"] is None

    assert main(["train", tape, "-o", model, "--exclude", "v9"]) == 2
    assert "v9" in capsys.readouterr().err


def test_the_search_for_leaks_ignores_loans_that_were_never_observed():
    X, y = leaky_book(2000)
    padded = pd.concat([y.assign(entry=0), y.assign(event=0, entry=y["duration"])])
    found = find_leaks(pd.concat([X, X]), padded, 24)
    assert found == find_leaks(X, y, 24) and found.columns


def test_sampling_and_seasoning_do_not_make_an_honest_column_a_leak():
    random, loans = np.random.default_rng(0), 4000
    defaulted, entry = np.arange(loans) % 2, random.integers(0, 60, loans)
    # One good loan in 100 was sampled, so a third of the worst grade defaults.
    worst = random.random(loans) < np.where(defaulted, 0.3, 0.006)
    y = pd.DataFrame({"duration": entry + random.integers(1, 12, loans), "event": defaulted})
    told = y.assign(entry=entry, weight=np.where(defaulted, 1, 100))
    for column in (pd.Series(worst * 1.0), pd.Series(entry)):
        assert LeakDetector(y, None, True).reason_against("x", column)
        assert LeakDetector(told, None, True).reason_against("x", column) is None
    assert LeakDetector(told, None, True).reason_against("x", pd.Series(worst * defaulted))
