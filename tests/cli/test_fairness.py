import json
import re

from gbst_core.analysis.fairness.grid import design
from gbst_core.cli import main
from tests.simulated.planted_disparity import planted_table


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
