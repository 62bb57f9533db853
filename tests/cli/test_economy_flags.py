"""The flags of the economy, and `gbst train --macro`."""

import argparse
from pathlib import Path

import pytest

from gbst_core import load_model, read_portfolio
from gbst_core.cli import main, options
from gbst_core.cli.economy_flags import parse_drivers, split_path
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.economy import Driver
from gbst_core.samples import list_samples

NAMES = ["Real GDP", "Real GDP growth", "Mortgage rate", "House Price Index (Level)"]
TAPE = list_samples()[1].path
(HISTORY,) = next(sample.macro for sample in list_samples() if sample.macro)


@pytest.mark.parametrize(
    ("text", "driver"),
    [
        ("real gdp growth", Driver("Real GDP growth")),
        ("Real GDP, growth", Driver("Real GDP", "growth")),
        ("Real GDP growth:average:lag=3", Driver("Real GDP growth", "average", 3)),
        ("Real GDP growth, 6", Driver("Real GDP growth", lag=6)),
        ("mortgage_rate gap", Driver("Mortgage rate", "gap", cause="prepayment")),
        (
            "Mortgage rate, Prepayment, x0,8, lag 6 months",
            Driver(NAMES[2], None, 6, "prepayment", 0.8),
        ),
        ("House Price Index (Level), growth, factor 0.7", Driver(NAMES[3], "growth", factor=0.7)),
        ("House price index, level", Driver(NAMES[3], "level")),
    ],
)
def test_a_driver_is_a_series_and_then_its_parts_in_any_order(text, driver):
    assert parse_drivers([text], NAMES) == [driver]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["Jobless"], "no series of the macro history. It has 'Real GDP'"),
        (["Mortgage rate, chnage"], "has 'chnage'"),
        (["Mortgage rate, level, gap"], "has 'gap'"),
        (["Mortgage rate, lag 1.5"], "whole months"),
        (["Mortgage rate, 1.5"], "has '1.5'"),
        (["none", "Mortgage rate"], "Give it alone"),
    ],
)
def test_a_driver_that_is_not_understood_is_refused(texts, message):
    with pytest.raises(InputError, match=message):
        parse_drivers(texts, NAMES)


def test_a_drive_letter_is_no_weight():
    assert split_path(r"C:\paths\a.csv") == (Path(r"C:\paths\a.csv"), "", None)
    assert split_path(r"C:\paths\a.csv#Up:30%") == (Path(r"C:\paths\a.csv"), "Up", 0.3)


@pytest.fixture
def choose(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("baseline", "adverse", "severe"):
        Path(f"{name}.csv").write_text("date,GDP\n2025,1\n2026,2\n")
    Path("all.csv").write_text("Case,date,GDP\nUpside,2025,1\nDownside,2025,-1\n")

    def choose(*files, weighted=True, other=()):
        parser = argparse.ArgumentParser()
        options.add_macro_scenario(parser, weighted)
        words = [f"--macro-scenario={file}" for file in files]
        paths = options.choose_paths(parser.parse_args(words, argparse.Namespace(scenario=other)))
        return {scenario.name: weight for scenario, weight in paths}

    return choose


def test_paths_are_named_and_weighed(choose):
    assert choose() == {}
    assert choose("adverse.csv") == choose("adverse.csv", weighted=False) == {"adverse": 1}
    assert choose("adverse.csv", other=["own.json:25%"]) == {"adverse": 0.75}
    assert choose("baseline.csv:0.7", "all.csv#downside:30%") == {
        "baseline path": 0.7,
        "Downside": 0.3,
    }


def test_weights_that_do_not_sum_to_one_are_each_named(choose):
    said = "sum to 90%: 'adverse.csv' has 50%, 'severe.csv' has 30% and 'own.json' has 10%"
    with pytest.raises(InputError, match=said):
        choose("adverse.csv:0.5", "severe.csv:0.3", other=["own.json:0.1"])
    with pytest.raises(InputError, match="' has no weight"):
        choose("adverse.csv:0.5", "severe.csv")
    with pytest.raises(InputError, match="holds 'Upside' and 'Downside'"):
        choose("all.csv")
    with pytest.raises(InputError, match="follows one path"):
        choose("adverse.csv", "severe.csv", weighted=False)


def test_only_gbst_gets_the_economy():
    book, plan = read_portfolio(TAPE), Plan(models={"gbst": {"max_depth": 2}, "cox": {}})
    flags = argparse.Namespace(macro=[HISTORY], driver=["None"], region=None)
    book, plan = options.with_economy(flags, book, plan)
    assert plan.models["cox"] == {} and plan.models["gbst"]["max_depth"] == 2
    assert plan.models["gbst"]["economy"]["drivers"] == [] and "start_month" in book.outcomes


@pytest.mark.slow
def test_train_says_and_saves_the_effects(tmp_path, capsys):
    flags = ["--macro", str(HISTORY), "--driver", "unemployment rate, factor 1.3"]
    model = tmp_path / "m.gbst"
    assert main(["train", str(TAPE), *flags, "--set", "n_estimators=5", "-o", str(model)]) == 0
    (effect,) = load_model(model).economy_.effects
    assert "by 1.30 (your own figure)" in str(effect) and str(effect) in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--macro macro.csv --model cox -o m.gbst", "Only GBST follows the economy"),
        ("--driver none -o m.gbst", "Give one with --macro"),
        ("--macro lost.csv -o m.gbst", "There is no macro file 'lost.csv'"),
        ("--macro macro.csv -o macro.csv", "is also an input"),
    ],
)
def test_train_refuses_before_it_reads_the_loans(tmp_path, monkeypatch, capsys, flags, message):
    monkeypatch.chdir(tmp_path)
    Path("macro.csv").write_text("date,GDP\n2025,1\n")
    assert main(["train", "unread.csv", *flags.split()]) == 2
    assert message in capsys.readouterr().err
