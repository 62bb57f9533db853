import hashlib
import json
import shlex
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pypdf import PdfReader

from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.scenarios.definition import Change, Scenario
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.cli import main
from gbst_core.comparison.compare import compare
from gbst_core.comparison.leakage import Leakage
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.portfolio import Mapping, read_portfolio
from gbst_core.render.blocks import Caution, Chart, Code, Table
from gbst_core.report import checklist, standard_analysis
from gbst_core.report import document as report_document
from gbst_core.report.recipe import Recipe
from gbst_core.workspace import Run, files, open_project, runs
from gbst_core.workspace.jobs import foreground

AWKWARD = ["année #1", "收入 *$x$*", "<b>score</b>"]
MAPPING = Mapping(duration="months", status="event", exclude=("noise",))
PLAN = Plan(horizon=6, models={"gbst": {"n_estimators": 15, "max_depth": 2}, "cox": {}}, seed=3)


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """Simulated."""
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(700, 4)).round(3), columns=[*AWKWARD, "noise"])
    default = random.exponential(18 * np.exp(-0.5 * table[AWKWARD[0]]))
    times = np.column_stack([default, random.exponential(25, 700), random.uniform(4, 20, 700)])
    table["gender"] = random.choice(["female", "male"], 700)
    table["loan_amount"] = random.integers(10, 90, 700) * 100
    table["interest_rate"] = random.uniform(5, 15, 700).round(1)
    table["term"] = 24
    table["months"] = np.ceil(times.min(axis=1)).astype(int)
    table["event"] = np.array(["default", "prepaid", "current"])[times.argmin(axis=1)]
    path = tmp_path_factory.mktemp("tape") / "my tape.csv"
    table.to_csv(path, index=False)
    return path


def trained(folder, tape, plan):
    project = open_project(folder)
    stored = project.read(project.add_upload(tape.name, tape), MAPPING)
    job = project.add_job(
        standard_analysis.STANDARD_ANALYSIS.name, stored, {"plan": plan.to_dict()}
    )
    for _ in range(2):  # the second attempt must find nothing to do
        job.clear_outcome()
        foreground.run_in_foreground(
            job, standard_analysis.STANDARD_ANALYSIS, lambda progress: None
        )
    assert [each.kind for each in project.jobs()].count(runs.KIND) == 1
    assert [each.kind for each in project.jobs()].count(fairness_jobs.ABLATION.name) == 1
    return standard_analysis.STANDARD_ANALYSIS.load(job)


@pytest.fixture(scope="module")
def run(tmp_path_factory, tape):
    return trained(tmp_path_factory.mktemp("workspace"), tape, PLAN)


def content(document):
    """Everything but the charts, in a form that can be compared."""
    return [
        block.frame.to_csv() if isinstance(block, Table) else repr(block)
        for section in document.sections
        for block in section.blocks
        if not isinstance(block, Chart)
    ]


@pytest.mark.slow
def test_the_appendix_command_reproduces_the_report(run, tape, tmp_path, monkeypatch):
    original = report_document.build_report(run)[0]
    assert all(each.available for each in checklist.sections(run))
    digest, command, recipe = (b.text for b in original.sections[-1].blocks if isinstance(b, Code))
    assert digest == hashlib.sha256(tape.read_bytes()).hexdigest()
    (tmp_path / tape.name).write_bytes(tape.read_bytes())
    (tmp_path / "recipe.json").write_text(recipe, encoding="utf-8")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    made, real = [], report_document.build_report
    monkeypatch.setattr(
        report_document,
        "build_report",
        lambda *given: made.append(real(*given)) or made[0],
    )

    assert main(shlex.split(command)[1:]) == 0
    assert content(made[0][0]) == content(original)
    assert not list(scratch.iterdir())

    pages = [" ".join(page.extract_text().split()) for page in PdfReader("report.pdf").pages]
    expected = compare(read_portfolio(tape, MAPPING), PLAN)
    summary = next(page for page in pages if "The champion model is" in page)
    assert f"{expected.results[0].scores['default'].c_index:.4f}" in summary
    assert f"{expected.results[0].cif[:, 0, -1].mean():.2%}" in summary
    text = "".join("".join(pages).split())
    for wanted in (*AWKWARD, digest, expected.verdict("gbst"), *made[0][1]):
        assert "".join(wanted.split()) in text


def test_another_champion_gets_none_of_the_stored_results(run):
    run.choose_champion("cox")
    try:
        lacking = {each.key for each in checklist.sections(run) if each.offered}
        document = report_document.build_report(run)[0]
    finally:
        run.choose_champion("gbst")
    assert lacking == {"shap", "fairness", "validation", "expected_loss"}
    assert not lacking & {section.key for section in document.sections}
    assert sum("It has not been run" in text for text in content(document)) == 4


def test_a_leak_is_on_the_summary_whatever_is_chosen(run):
    leak, path = Leakage("default", 0.99, 0.9, ["paid"], 0.6), run.folder / "suspicion.json"
    files.write_record(path, {"suspicion": leak.to_dict()})
    try:
        (summary,) = report_document.build_report(Run(run.folder), [])[0].sections
    finally:
        path.unlink()
    assert summary.blocks[0] == Caution(leak.message)


def test_a_recipe_takes_its_own_adopted_models_and_no_others(tape, tmp_path, monkeypatch, capsys):
    project = open_project(tmp_path / "workspace")
    stored = project.read(project.add_upload(tape.name, tape), MAPPING)
    run = Run(project.add_job(runs.KIND, stored, Plan(6, {"cox": {}}).to_dict()).folder)
    standard_analysis.train(run)
    low, high = (validation_jobs.recalibrate(run, "cox", 6, rate=rate) for rate in (0.1, 0.4))
    run.choose_champion(high)
    (recipe := tmp_path / "recipe.json").write_text(Recipe.of(run).to_json(), encoding="utf-8")
    champions = []

    def instead_of_a_pdf(made, *_):
        champions.append(made.result(made.champion()))
        raise InputError("Far enough.")

    def said(*names):
        flags = [f"--adopt={run.model_path(name)}" for name in names]
        main(["report", str(tape), "-o", str(tmp_path / "r.pdf"), f"--recipe={recipe}", *flags])
        return capsys.readouterr().err

    monkeypatch.setattr(standard_analysis, "analyse", instead_of_a_pdf)
    assert "in the recipe's order" in said(high, low)
    assert "Warning" not in said(low, high)
    np.testing.assert_array_equal(champions[0].cif, run.result(high).cif)
    assert champions[0].notes == run.result(high).notes
    assert "does not say that it comes from" in said(low, "cox")
    assert "flatter" in champions[1].notes[0]


def test_bad_requests_are_refused_before_training(run, tape, tmp_path, capsys):
    path = tmp_path / "recipe.json"
    path.write_text(Recipe.of(run).to_json(), encoding="utf-8")
    other = replace(Recipe.load(path), sha256="0" * 64)
    assert json.loads(other.to_json())["plan"] == PLAN.to_dict()
    path.write_text(other.to_json(), encoding="utf-8")
    (lean := tmp_path / "lean.json").write_text(
        Scenario("Lean", (Change("pay", "scale", 0.9),)).to_json()
    )
    (edited := tmp_path / "edited.json").write_text(
        replace(other, choices={"ablation": {"x": 1}}).to_json(), "utf-8"
    )
    for flags, words in (
        (["--recipe", str(edited)], "The 'ablation' of"),
        (["--scenario", str(lean)], "changes 'pay', which is not a feature"),
        (["--scenario", str(path)], "recipe.json"),
        (["--recipe", str(path)], "is not the file of this recipe"),
        (["--recipe", str(path), "--seed", "1"], "already settles --seed"),
        (["--recipe", str(tape)], "is not a report's recipe"),
        (["--sections", "nothing"], "no section 'nothing'"),
        (["--comment", "fine"], "Write --comment like"),
        (["--lgd", "45"], "LGD"),
    ):
        assert main(["report", str(tape), "-o", str(tmp_path / "r.pdf"), *flags]) == 2
        assert words in capsys.readouterr().err
    assert not (tmp_path / "r.pdf").exists()
