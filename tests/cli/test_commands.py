import io
import json
import socket
import subprocess
import sys
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import simulate
from gbst_core import InputError, load_model, read_portfolio
from gbst_core.cli import COMMANDS, main, terminal
from gbst_core.utils.progress import Progress


@pytest.fixture(scope="module")
def loans():
    X, y = simulate(1500, 3)
    table = X.assign(duration=y["duration"], event=y["event"], term=y["term"])
    table.insert(0, "loan_id", [f"{number:06}" for number in range(1500, 0, -1)])
    return table


@pytest.fixture(scope="module")
def tape(loans, tmp_path_factory):
    path = tmp_path_factory.mktemp("cli") / "tape.csv"
    loans.to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def model(tape):
    path = tape.with_name("model.gbst")
    assert main(["train", str(tape), "-o", str(path), "--horizon", "18"]) == 0
    return path


@pytest.fixture
def gbst(capsys):
    def call(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return call


@pytest.mark.slow
def test_inspect_counts_lending_club(gbst, shared_data):
    code, out, _ = gbst("inspect", shared_data / "lending_club.csv.gz", "--json")
    summary = json.loads(out)
    counts = [summary[name] for name in ("loans", "defaults", "prepayments")]
    assert (code, counts) == (0, [30042, 4482, 14649])
    assert "int_rate" in summary["features"]
    assert summary["excluded"]["total_pymnt"]


def test_a_saved_mapping_can_be_edited_and_given_back(gbst, tape, tmp_path):
    mapping = tmp_path / "mapping.json"
    code, out, _ = gbst("inspect", tape, "--save-mapping", mapping)
    assert (code, "1,500" in out) == (0, True)
    mapping.write_text(json.dumps(json.loads(mapping.read_text()) | {"exclude": ["gender"]}))
    assert "gender" in json.loads(gbst("inspect", tape, "--json")[1])["features"]
    assert (
        "gender" in json.loads(gbst("inspect", tape, "--mapping", mapping, "--json")[1])["excluded"]
    )


@pytest.mark.slow
def test_score_gives_the_models_own_pd_in_file_order(gbst, loans, tape, model, tmp_path):
    assert gbst("score", model, tape, "-o", tmp_path / "scores.csv")[0] == 0
    scores, book = pd.read_csv(tmp_path / "scores.csv", dtype={"id": str}), read_portfolio(tape)
    cif = load_model(model).predict_cif(book.features, term=book.term)
    assert list(scores)[:5] == ["id", "pd_12m", "pd_18m", "prepayment_12m", "prepayment_18m"]
    assert list(scores)[5:] == ["pd_next_12m", "pd_next_18m"]
    assert scores["id"].tolist() == loans["loan_id"].tolist()
    np.testing.assert_allclose(scores["pd_18m"], cif[:, 0, 17])
    np.testing.assert_allclose(scores["prepayment_12m"], cif[:, 1, 11])


@pytest.mark.slow
def test_score_takes_applications_and_keeps_their_text_harmless(gbst, loans, model, tmp_path):
    new = loans.head(4).drop(columns=["duration", "event"])
    new = new.assign(loan_id=["=1+1", "@SUM(A1)", "-7", "007"], term=6, gender="unheard of")
    new[new.columns[::-1]].to_csv(tmp_path / "new.csv", index=False)
    code, _, err = gbst("score", model, tmp_path / "new.csv", "-o", tmp_path / "s.csv", "--monthly")
    scores = pd.read_csv(tmp_path / "s.csv", dtype={"id": str})
    assert code == 0
    assert scores["id"].tolist() == ["'=1+1", "'@SUM(A1)", "-7", "007"]
    assert (scores["pd_5m"] < scores["pd_6m"]).all()
    assert (scores["pd_6m"] == scores["pd_18m"]).all()
    assert "Warning" in err and "gender" in err


@pytest.mark.slow
def test_compare_prints_json_alone_or_a_table(gbst, tape):
    code, out, _ = gbst("compare", tape, "--models", "reference,gbst", "--json")
    best, reference = json.loads(out)["leaderboard"]
    assert (code, best["model"], reference["model"]) == (0, "gbst", "reference")
    assert best["c_index"] > 0.55
    _, out, err = gbst("compare", tape, "--models", "gbst")
    assert f"{best['c_index']:.4f}" in out
    assert "\r" not in err


BAD_FILES = {
    "no defaults": (lambda loans: loans.assign(event=0), "default"),
    "one loan": (lambda loans: loans[loans["event"] == 1].head(1), "loan"),
    "negative durations": (lambda loans: loans.assign(duration=-loans["duration"]), "duration"),
    "no outcomes": (lambda loans: loans.drop(columns=["duration", "event"]), "--mapping"),
    "unknown status": (
        lambda loans: loans.assign(event=loans["event"].map({0: "Current", 1: "Default", 2: "Zq"})),
        "Zq",
    ),
}


def assert_refused(outcome, words):
    code, out, err = outcome
    assert (code, out, len(err.splitlines())) == (2, "", 1), err
    assert words in err


@pytest.mark.parametrize("fault", BAD_FILES)
def test_a_bad_file_gets_one_message(gbst, loans, tmp_path, fault):
    spoil, words = BAD_FILES[fault]
    spoil(loans).to_csv(tmp_path / "bad.csv", index=False)
    assert_refused(gbst("train", tmp_path / "bad.csv", "-o", tmp_path / "model"), words)
    assert_refused(gbst("compare", tmp_path / "bad.csv", "--json"), words)
    assert not (tmp_path / "model").exists()


@pytest.mark.slow
def test_a_bad_argument_gets_one_message(gbst, tape, model, tmp_path):
    out, picture = tmp_path / "out", tmp_path / "picture.csv"
    picture.write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    assert_refused(gbst("inspect", picture), "not a table")
    assert_refused(gbst("inspect", tmp_path / "absent.csv"), "absent.csv")
    assert_refused(gbst("inspect", tape, "--mapping", picture), "not JSON")
    assert_refused(gbst("train", tape, "-o", out, "--horizon", 500), "500")
    assert_refused(gbst("train", tape, "-o", out, "--horizon", 0), "horizon")
    assert_refused(gbst("train", tape, "-o", out / "model"), "no folder")
    assert_refused(gbst("compare", tape, "--models", "gbst,magic"), "magic")
    assert_refused(gbst("score", tape, tape, "-o", out), "model")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert_refused(gbst("--port", taken.getsockname()[1]), "in use")


@pytest.mark.slow
def test_no_command_overwrites_its_input(gbst, tape, model):
    before = tape.read_bytes(), model.read_bytes()
    same_tape = tape.parent / ".." / tape.parent.name / tape.name
    assert_refused(gbst("train", tape, "-o", same_tape), "also an input")
    assert_refused(gbst("score", model, tape, "-o", same_tape), "also an input")
    assert_refused(gbst("score", model, tape, "-o", model), "also an input")
    assert_refused(gbst("inspect", tape, "--save-mapping", tape), "also an input")
    assert (tape.read_bytes(), model.read_bytes()) == before


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_is_drawn_only_on_a_terminal(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    with terminal.progress_bar("Reading") as progress:
        progress(Progress(0.5, "Half way"))
    assert ("50%" in screen.getvalue() and "Half way" in screen.getvalue()) == is_terminal
    assert bool(screen.getvalue()) == is_terminal


def test_a_users_own_command_runs_like_any_other(gbst, monkeypatch, capsys):
    def run(arguments):
        if not arguments.name:
            raise InputError("Give a name.")
        print(f"Hello, {arguments.name}")

    command = ModuleType("greet", "Greet a colleague.")
    command.add_arguments, command.run = lambda parser: parser.add_argument("--name"), run
    monkeypatch.setitem(COMMANDS, "greet", command)
    assert gbst("greet", "--name", "risk") == (0, "Hello, risk\n", "")
    assert_refused(gbst("greet"), "Give a name.")
    with pytest.raises(SystemExit):
        main(["--help"])
    assert "Greet a colleague." in capsys.readouterr().out


def test_starting_up_imports_nothing_heavy():
    code = "import sys, gbst_core.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {
        "numpy",
        "pandas",
        "numba",
        "sklearn",
        "lifelines",
        "sksurv",
        "xgboost",
        "shap",
        "scipy",
    }
    assert not heavy & set(loaded)
