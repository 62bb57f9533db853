import json

import pytest

from gbst_core import load_model
from gbst_core.cli import main
from tests.simulated.books import simulate_book

NOTE = "Constrained: PD never falls as 'score' rises."


@pytest.fixture
def tape(tmp_path):
    book = simulate_book(1500)
    book.features.join(book.outcomes).to_csv(tmp_path / "tape.csv", index=False)
    return str(tmp_path / "tape.csv")


@pytest.mark.slow
def test_found_settings_and_constraints_reach_train_and_compare(tape, tmp_path, capsys):
    best, model = str(tmp_path / "best.json"), str(tmp_path / "model.gbst")
    start = ["--set", "n_estimators=20", "--rising", "score"]
    assert main(["tune", tape, "--trials", "3", "--json", "-o", best, *start]) == 0
    search = json.loads(capsys.readouterr().out)
    assert len(search["trials"]) == 3 and search["notes"] == [NOTE]

    assert main(["train", tape, "-o", model, "--settings", best, "--set", "max_bins=9"]) == 0
    trained = load_model(model)
    wanted = search["best_settings"] | {"max_bins": 9, "n_estimators": 20}
    assert {name: trained.get_params()[name] for name in wanted} == wanted
    assert trained.notes_ == [NOTE]

    capsys.readouterr()
    assert main(["compare", tape, "--models", "gbst,reference", "--settings", best, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["plan"]["models"] == {"gbst": search["best_settings"], "reference": {}}
    assert report["results"][0]["notes"] == [NOTE]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set depth=3", "no setting 'depth'"),
        ("--set max_depth=deep", "whole number"),
        ("--set max_depth", "no value"),
        ("--set horizon=3", "--horizon"),
        ("--set cox.penalty=1", "not being trained"),
        ("--rising score --falling score", "both"),
        ("--rising region", "holds text"),
        ("--rising absent", "not a feature"),
        ("--settings TAPE", "not a settings file"),
        ("--budget 1e-9", "ran out"),
    ],
)
def test_bad_settings_get_one_message(tape, capsys, words, message):
    assert main(["tune", tape, *(tape if w == "TAPE" else w for w in words.split())]) == 2
    assert message in capsys.readouterr().err
