"""A run's expected loss: at once or by a job, with its other files, and as first released."""

import io
import json
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from data_samples.generate import live_tape
from gbst_core.analysis.expected_loss import Settings, expected_loss, jobs, read_loans, section
from gbst_core.analysis.expected_loss.sources import Sources
from gbst_core.analysis.scenarios import Change, Scenario
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.render import blocks
from gbst_core.report import reproduce
from gbst_core.report.recipe import Recipe
from gbst_core.utils.progress import ignore_progress
from gbst_core.workspace import archive, files, open_project
from gbst_core.workspace.access import Workspace
from gbst_core.workspace.context import ReportContext
from gbst_core.workspace.project import portfolio_of, project_of, upload_of

(WORKSPACE, *_) = sorted(Path(__file__).parents[2].glob("workspace/stored/*/workspace.zip"))


@pytest.fixture
def run(tmp_path):
    with zipfile.ZipFile(WORKSPACE) as archive:
        archive.extractall(tmp_path)
    return open_project(tmp_path).runs()[0]


def test_a_stored_result_gives_the_lgd_sentence_that_was_stored_with_it(run):
    result = jobs.last(run)
    assert "placeholder" in result.lgd_sentence()
    assert result.lgd_sentence() in result.warnings


def test_a_stored_job_is_found_and_leads_to_its_result(run):
    job = jobs.find(run)
    settings = jobs.EXPECTED_LOSS.settings(job)
    assert (settings.run, settings.model) == (run.id, run.champion())
    assert jobs.EXPECTED_LOSS.load(job) is jobs.last(run)


def test_a_stored_result_still_has_its_section(run):
    assert "placeholder" in section.build(ReportContext.of(run)).findings[0]


LOSSES = "owed,got back\n" + "".join(f"1000,{200 + 100 * (n % 3)}\n" for n in range(90))
LOSS_COLUMNS = {"exposure_at_default": "owed", "recoveries": "got back"}


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    """Today's run, and one on the same book when it lacked its last 300 loans."""
    project, tape = open_project(tmp_path_factory.mktemp("workspace")), live_tape(1500)
    trained = []
    for name, rows in (("today.csv", tape), ("earlier.csv", tape[:-300])):
        upload = project.add_upload(name, io.BytesIO(rows.to_csv(index=False).encode()))
        plan = Plan(12, {"cox": {}})
        trained.append(reproduce.run_plan(project.read(upload), plan, ignore_progress, ()))
    return trained


@pytest.fixture
def compared(two_runs):
    """Today's run, with LGD from a separate file, an overlay, and the earlier run's result."""
    run, earlier = two_runs
    jobs.calculate(earlier, Settings(lgd=0.5, overlay=100, overlay_reason="Then"), Sources())
    losses = jobs.keep_file(run, "Past Losses.CSV", io.BytesIO(LOSSES.encode()))
    sources = Sources(losses, LOSS_COLUMNS, *jobs.keep_result_of(run, earlier))
    jobs.calculate(run, Settings(overlay=250, overlay_reason="Floods"), sources)
    return run


@pytest.mark.slow
def test_a_recalculation_equals_the_job_and_the_library_to_the_last_digit(two_runs, monkeypatch):
    run, poorer = two_runs[0], Scenario("Poorer", (Change("credit_score", "shift", -40),))
    model, path, mapping = run.load_model("cox"), upload_of(run).path, portfolio_of(run).mapping
    for settings in (
        Settings(scenarios=((poorer, 0.4),), cecl=True),
        Settings(lgd=0.3, stage_3_days=45, late_pd={"1-29": 0.2}),
        Settings({"lgd_segment": "housing", "rate": ""}, lgd_by_segment={"Owner": 0.1}),
    ):
        jobs.calculate(run, settings, Sources())
        quick, loans = jobs.last(run), jobs.loans(run)
        with monkeypatch.context() as patch:
            patch.setattr(jobs, "_QUICK_LOANS", 0)
            jobs.compute(run, settings)
        assert json.dumps(jobs.last(run).to_dict()) == json.dumps(quick.to_dict())
        pd.testing.assert_frame_equal(jobs.loans(run), loans, check_exact=True)
        current = read_loans(model, path, settings, mapping)
        assert expected_loss(model, current, settings).totals == quick.totals


@pytest.mark.slow
def test_a_changed_lgd_reads_and_predicts_nothing(two_runs, monkeypatch):
    run = two_runs[0]
    jobs.calculate(run, Settings(), Sources())
    monkeypatch.delattr(jobs, "read_loans")
    monkeypatch.setattr(type(run.load_model("cox")), "monthly_chances", None)
    jobs.calculate(run, Settings(lgd=0.25), Sources())
    assert set(jobs.loans(run)["lgd"]) == {0.25}
    assert jobs.find(run).status().state == "finished"


@pytest.mark.slow
def test_the_files_give_lgd_and_the_opening_provision_until_they_are_changed(two_runs, compared):
    earlier = two_runs[1]
    assert jobs.earlier_runs(compared) == [earlier]
    opening = jobs.last(earlier).totals["with_overlay"]
    jobs.calculate(earlier, Settings(lgd=0.1), Sources())
    result = jobs.compute(compared)  # as the standard analysis does
    waterfall = result.movement.tables["waterfall"]["Provision"]
    assert result.lgd.mean == pytest.approx(0.7)
    assert waterfall.iloc[[0, -1]].tolist() == pytest.approx(
        [opening, result.totals["provision"] + 250]
    )

    jobs.compute(compared, Settings(lgd=0.2))
    assert jobs.result_sources(compared).losses is None
    assert jobs.last_sources(compared).losses.name == "Past Losses.csv"


@pytest.mark.slow
def test_a_file_that_is_refused_leaves_the_result_and_the_choices_alone(compared):
    before, sources = jobs.last(compared), jobs.last_sources(compared)
    with pytest.raises(InputError, match="Past Losses"):
        jobs.calculate(compared, Settings(), replace(sources, previous=sources.losses))
    assert (jobs.last(compared), jobs.last_sources(compared)) == (before, sources)
    assert jobs.find(compared) is None


@pytest.mark.slow
def test_an_exported_project_keeps_the_files(compared, tmp_path):
    jobs.keep_file(compared, "notes.json", io.BytesIO(b"not a record"))
    archive.export_project(project_of(compared), stream := io.BytesIO())
    project = archive.import_project(Workspace(files.prepare_workspace(tmp_path)), stream, None)
    (run,) = (run for run in project.runs() if portfolio_of(run).name == "today.csv")
    again, first = jobs.compute(run), jobs.last(compared)
    assert (again.totals, again.movement.sentences) == (first.totals, first.movement.sentences)


@pytest.mark.slow
def test_a_recipe_asks_for_the_files_and_then_gives_the_same(compared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := Path("recipe.json")).write_text(Recipe.of(compared).to_json(), encoding="utf-8")
    for file in jobs.result_sources(compared).files:
        Path(file.name).write_text("another file of that name", encoding="utf-8")
        with pytest.raises(InputError, match=file.sha256):
            Recipe.load(path)
        Path(file.name).write_bytes(jobs.path_of(compared, file).read_bytes())
    project, tapes = open_project("workspace"), [upload_of(compared).path]
    run = reproduce.run_recipe(project, tapes, Recipe.load(path), [], ignore_progress, print, ())
    again, first = jobs.last(run), jobs.last(compared)
    assert (again.totals, again.movement.sentences) == (first.totals, first.movement.sentences)


@pytest.mark.slow
def test_the_section_says_each_thing_once(compared):
    result, content = jobs.last(compared), section.build(ReportContext.of(compared))
    text = " ".join(
        " ".join(block.items) if isinstance(block, blocks.Bullets) else getattr(block, "text", "")
        for block in content.blocks
    )
    rules = [rule for rule in result.assumptions if "Floods" not in rule]
    said = [*rules, *content.warnings, *result.movement.sentences, "Those defaults are in 'Past"]
    assert [sentence for sentence in said if text.count(sentence) != 1] == []
    assert "in no loan's provision. Its reason: Floods" in text
    assert "95% range" in content.findings[0]
    assert content.findings[1] == result.movement.sentences[0]
