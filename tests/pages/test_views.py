"""Parts of pages, run without a browser."""

import io
import sys

import pytest
from streamlit.testing.v1 import AppTest

from data_samples.generate import duration_table
from gbst_core import worker
from gbst_core.analysis.validation import jobs as validation_jobs
from gbst_core.comparison.plan import Plan
from gbst_core.utils.progress import ignore_progress
from gbst_core.workspace import Run, Selection, archive, open_project, runs
from gbst_core.workspace.jobs import foreground
from pages.shell import sign_in

pytestmark = pytest.mark.slow


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path / "workspace"))
    monkeypatch.setattr(sign_in, "is_admitted", lambda: True)
    # Streamlit leaves its script there, which a process spawned by a later test would run.
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    return open_project(tmp_path / "workspace")


def trained(project, folder, table, model="cox"):
    table.to_csv(tape := folder / "tape.csv", index=False)
    stored = project.read(project.add_upload(tape.name, tape))
    run = Run(project.add_job(runs.KIND, stored, Plan(12, {model: {}}).to_dict()).folder)
    foreground.run_in_foreground(run, worker.KINDS[runs.KIND], ignore_progress)
    project.save_selection(Selection(stored.upload_id, stored.id, run.id))
    return run


def page(name):
    """A page's script, without the menu, whose links need the whole app."""
    return AppTest.from_string(
        "import runpy, streamlit as st\n"
        "st.session_state['routed'] = True\n"
        f"runpy.run_module('pages.{name}')",
        default_timeout=60,
    )


def drawn(app):
    assert not app.run().exception
    return app


def test_an_adopted_model_can_be_removed_unless_it_is_the_champion(project, tmp_path):
    run = trained(project, tmp_path, duration_table(400))
    name = validation_jobs.recalibrate(run, "cox", 12, rate=0.1)
    run.choose_champion(name)
    app = drawn(page("train"))
    (button,) = (element for element in app.button if element.label == "Remove for good")
    button.click()
    assert "is the champion" in drawn(app).error[0].value
    assert run.adopted_models() == [name]

    run.choose_champion("cox")
    drawn(app).button(button.key).click()
    assert "Remove for good" not in [element.label for element in drawn(app).button]
    assert run.adopted_models() == []


def test_recalibration_stops_offering_a_model_that_was_removed(project, tmp_path):
    run = trained(project, tmp_path, duration_table(400))
    app = page("validation")
    app.session_state["validation-view"] = "Recalibrate"
    next(
        element for element in drawn(app).button if element.label == "Store as a new model"
    ).click()
    assert "Stored as" in drawn(app).success[0].value
    project.remove_model(run, *run.adopted_models())
    assert not drawn(app).success


def test_a_new_portfolio_offers_the_standard_analysis(project, tmp_path):
    run = trained(project, tmp_path, duration_table(400), "reference")
    assert "Run the standard analysis" not in [b.label for b in drawn(page("portfolio")).button]
    project.remove_job(run)
    assert "Run the standard analysis" in [b.label for b in drawn(page("portfolio")).button]


def test_files_of_one_name_can_each_be_scored_and_none_is_chosen_unasked(project, tmp_path):
    trained(project, tmp_path, duration_table(400), "reference")
    for loans in (10, 20):
        duration_table(loans).to_csv(file := tmp_path / "applications.csv", index=False)
        project.add_upload(file.name, file)
    app = page("scores")
    app.session_state["scores-source"] = "Another file"
    (files,) = (element for element in drawn(app).selectbox if element.label == "File to score")
    assert files.value is None
    assert len(set(files.options)) == 3


def test_the_first_scenario_is_on_income(project, tmp_path):
    table = duration_table(400)[["duration", "event", "loan_amount", "credit_enquiries"]]
    table.columns = ["duration", "event", "BidPrincipal", "IncomeTotal"]
    trained(project, tmp_path, table)
    app = page("what_if")
    app.session_state["what-if-view"] = "The portfolio"
    assert drawn(app).multiselect[0].value == ["IncomeTotal"]


def test_a_newer_tape_that_does_not_fit_is_not_kept(project, tmp_path):
    trained(project, tmp_path, duration_table(400))
    app = drawn(page("validation"))
    app.file_uploader[0].set_value(("other.csv", b"a,b\n1,2\n3,4\n", "text/csv"))
    next(
        element for element in drawn(app).button if element.label == "Validate on this tape"
    ).click()
    assert "does not fit" in drawn(app).error[0].value
    assert [upload.name for upload in project.uploads()] == ["tape.csv"]


def test_an_ablation_needs_something_to_drop(project, tmp_path):
    table = duration_table(400)[["duration", "event", "loan_amount"]]
    trained(project, tmp_path, table.assign(gender=["female", "male"] * 200))
    app = page("fairness")
    app.session_state["ablation-way"] = "own"
    assert "Run these steps" not in [element.label for element in drawn(app).button]
    app.multiselect[0].set_value(["gender"])
    assert "Run these steps" in [element.label for element in drawn(app).button]


def test_home_says_where_a_run_went_when_the_mapping_changed(project, tmp_path):
    stored = project.portfolio(trained(project, tmp_path, duration_table(400)).portfolio_id)
    mapping = stored.mapping.replace(exclude=("loan_amount",))
    changed = project.read(project.upload(stored.upload_id), mapping)
    project.save_selection(Selection(changed.upload_id, changed.id))
    assert any("mapping has changed" in element.value for element in drawn(page("home")).markdown)


def test_a_project_too_large_to_download_points_to_the_command(project, tmp_path, monkeypatch):
    project.add_upload("tape.csv", io.BytesIO(b"duration,event\n3,1\n"))
    assert "Export" in [element.label for element in drawn(page("projects")).download_button]
    monkeypatch.setattr(archive, "MAX_DOWNLOAD_BYTES", 1)
    app = drawn(page("projects"))
    assert "Export" not in [element.label for element in app.download_button]
    assert any("gbst export" in element.value for element in app.markdown)


def test_compare_says_when_there_is_nothing_to_segment_by(project, tmp_path):
    trained(project, tmp_path, duration_table(400)[["duration", "event"]], "reference")
    app = page("compare")
    app.session_state["compare-view"] = "Segments"
    assert "to segment by" in drawn(app).info[0].value
