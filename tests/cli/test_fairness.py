import json
import re

import pytest

from gbst_core.analysis.fairness.attributes import DEFAULT_KINDS
from gbst_core.analysis.fairness.grid import design
from gbst_core.cli import main
from tests.simulated.planted_disparity import planted_table


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    """Only the tables' intervals rest on them, and no verdict."""
    monkeypatch.setattr("gbst_core.analysis.fairness.ablation.results.RESAMPLES", 20)


@pytest.mark.parametrize(
    ("absent", "flags", "dropped", "warning"),
    [
        (["education"], [], [[], ["gender"], ["gender", "age"]], "column holds education,"),
        (list(DEFAULT_KINDS), [], [[]], "column holds gender, education or age"),
        ([], ["--exclude=gender", "--steps=gender+age"], [[], ["age"]], "already leave out gender"),
        ([], ["--sensitive=other=region", "--order=other"], [[], ["region"]], ""),
    ],
)
@pytest.mark.slow
def test_the_steps_follow_the_file_and_the_flags(tmp_path, capsys, absent, flags, dropped, warning):
    planted_table(600).drop(columns=absent).to_csv(path := tmp_path / "simulated.csv", index=False)
    assert main(["fairness", str(path), "--model=cox", "--horizon=6", "--json", *flags]) == 0
    printed = capsys.readouterr()
    steps = json.loads(printed.out)["steps"]
    assert [step["dropped"] for step in steps] == dropped
    assert all(0.6 < step["c_index"] < 0.9 for step in steps)
    assert ("gender" in steps[0]["disparity"]) == ("gender" not in absent)
    assert warning in printed.err


@pytest.mark.parametrize("flag", ["--steps=height", "--steps=age,", "--approval-rate=80", "--tune"])
def test_bad_flags_are_refused_before_the_file_is_read(capsys, flag):
    assert main(["fairness", "absent.csv", flag]) == 2
    assert "absent.csv" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_file_of_attributes_and_the_grid_in_words(tmp_path, capsys, monkeypatch):
    def two_cells(horizon, steps, **others):
        return whole(horizon, steps, learners=("tree",), balancers=("smote",), **others)

    whole = design.GridPlan
    monkeypatch.setattr(design, "GridPlan", two_cells)
    planted_table(600).to_csv(tape := tmp_path / "simulated.csv", index=False)
    named = [{"kind": "gender", "column": "gender"}, {"kind": "other", "column": "region"}]
    (file := tmp_path / "attributes.json").write_text(json.dumps({"attributes": named}))
    flags = ["--model=cox", "--horizon=6", f"--attributes={file}", "--grid", "--tune"]
    assert main(["fairness", str(tape), *flags]) == 0
    printed = capsys.readouterr()
    assert "No step drops other. For steps that do, add --order gender,other" in printed.err
    assert "Disparity by other" in printed.out and "Disparity by age" not in printed.out
    assert re.search(r"Classifier +Step +AUC +Change +p \(Holm\) +Settings\n", printed.out)
    assert re.search(r"Decision tree +Without gender +0\.\d{3} \(.* to .*max_depth=", printed.out)
