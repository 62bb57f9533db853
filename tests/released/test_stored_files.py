"""What users stored with release 0b1c2f0 opens whole, and its finished jobs are found again.

The files in stored/ are in that release's formats, from simulated loans. Never remake or edit them.

- `model.gbst` is a recalibrated GBST; tests/models/stored has the other kinds.
- `workspace.zip` has two projects. "Simulated book" has an owner, a member, a finished job of every
  kind, a newer tape, adopted models and a PDF. The default project has interrupted jobs.
- `project.zip` is the export of "Simulated book", and `recipe.json` is the recipe of its PDF.
- `figures.json` is what the release gave for the calls of `assert_figures` below.

These tests use released names, the command and the pages only, so that they outlive any layout.
"""

import base64
import json
import re
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import streamlit as st
from gbst_core.analysis.plan import Plan
from pypdf import PdfReader
from streamlit.testing.v1 import AppTest

from gbst_core import load_model
from gbst_core.analysis.expected_loss import Settings as LossSettings
from gbst_core.analysis.scenarios import Change, Condition, Multiplier, Scenario
from gbst_core.cli import main
from gbst_core.portfolio import Mapping
from gbst_core.workspace import Selection, open_project, validation
from gbst_core.workspace.access import Details, User, Workspace

STORED = Path(__file__).parent / "stored"

# All that these tests know of the dashboard's files.
APP = Path(__file__).parents[2] / "app.py"
PAGE_SCRIPT = "pages/{}.py"
# Streamlit searches every installed package for components on each visit, which takes a second.
COMPONENT_SEARCH = "streamlit.components.v2.manifest_scanner.scan_component_manifests"

OWNER, MEMBER = User.from_proxy("owner@example.com"), User.from_proxy("member@example.com")
NEWER_UPLOAD, NEWER_PORTFOLIO = "ed8a5b36937d262e71d12bbf", "85e65e0572a1fa57cbb151c8"
MAPPING = Mapping(
    shape="panel",
    id="Kontonummer",
    origination="Eröffnet",
    term="Laufzeit",
    maturity_date="",
    status="Status",
    duration="Alter",
    default_flag="Ausfall",
    prepayment_flag="Abgelöst",
    default_date="Ausfalldatum",
    close_date="Ende",
    last_payment_date="Letzte Rate",
    report_date="Stichtag",
    days_past_due="Verzug",
    statuses={"A": "default", "B": "paid", "C": "matured", "D": "running", "E": "ignore"},
    codes_guessed=True,
    duration_unit="quarters",
    term_unit="years",
    as_of="2024-06-30",
    default_threshold=60,
    include=("Saldo",),
    exclude=("Filiale",),
    kinds={"PLZ": "text", "Saldo": "number"},
    filters={"Produkt": {"values": ["Auto", 7]}, "Saldo": {"from": 100, "to": 9000.5}},
    sheet="Kredite",
    encoding="cp1252",
    separator=";",
    header_row=3,
    decimal=",",
    date_order="day_first",
    date_numbers="sas",
    last_seen={"decimal": ","},
)
GBST = {
    "n_estimators": 5,
    "max_depth": 2,
    "early_stopping": False,
    "monotone_constraints": {"credit_score": -1},
}
MODEL_SETTINGS = {"gbst": GBST, "cox": {}, "competing_forest": {"n_estimators": 3}}
PLAN = Plan(8, MODEL_SETTINGS, "out_of_time", "2023-01", test_share=0.2, seed=7, backtest=True)
SCENARIO = Scenario(
    "Récession",
    changes=(Change("annual_income", "scale", 0.8), Change("gender", "set", "Male")),
    multipliers=(Multiplier("default", 1.5, 2, 9, "on_book"), Multiplier("prepayment", 0.5)),
    segment=(Condition("age", low=20, high=55), Condition("gender", values=("Female", "Male"))),
)
LOSS_SETTINGS = LossSettings(
    columns={"balance": "outstanding_balance", "lgd_segment": "gender"},
    status="status",
    as_of="2024-12-31",
    lgd=0.6,
    lgd_by_segment={"Male": 0.5},
    schedule="linear",
    rate_unit="percent",
    missing_rate=0.08,
    missing_term=48,
    overdue_months=6,
    stage_2_days=45,
    stage_3_days=120,
    pd_ratio=2.5,
    cecl=True,
    scenarios=((SCENARIO, 0.3),),
    worked_loan="SIM-L00790",
    defaults_without_balance="written_off",
    write_off_months=18,
)

# By kind of job: its page, the choices that ask for it there, and the phrases and the unrounded
# figures that the release then showed.
VIEWS = {
    "comparison": ("compare", {}, ["0.9702 (0.9290 to 0.9878)", 0.08098048]),
    "protocol": ("protocols", {}, ["mean C-index of 0.6154", 0.6201780, 0.7288057]),
    "search": ("train", {}, ["best of the 7 tried", 0.7300995, 0.01591999]),
    "convergence": ("train", {"tab": "Convergence"}, [0.5237438, 0.5216432]),
    "importance": ("inside", {"View": "Forests"}, [0.001126517, 0.0006209925]),
    "explanation": (
        "explain",
        {"Champion": "cox"},
        ["all 152 held-out loans", 1.816137, 0.9637424],
    ),
    "explained_gap": (
        "explain",
        {"Champion": "cox", "View": "Two segments", "Segment by": "gender"}
        | {"Held-out loans only": True, "From": "Female", "To": "Male"},
        ["3.57%", "3.07%", "-0.50 points"],
    ),
    "ablation": (
        "fairness",
        {"Approval rate (%)": 70, "Attributes to drop, in this order": ["age"]},
        ["from 0.510 to 0.503", "0.974 (0.789 to 1.000)"],
    ),
    "proxies": (
        "fairness",
        {"View": "Proxies", "Dropped attributes": ["gender"]},
        ["AUC 0.529 (95% interval 0.437 to 0.621)"],
    ),
    "group_gap": (
        "fairness",
        {"View": "Proxies", "Model": "cox", "From": "Women", "To": "Men"},
        ["3.57% for 'Women' and 3.07% for 'Men'", "'gender' (-0.68)"],
    ),
    "alternatives": ("fairness", {"View": "Alternatives"}, ["from 0.962", "costs 0.0975"]),
    "fairness_grid": ("fairness", {"View": "Classifier grid"}, [0.7659266, 0.6753378]),
    "scores": (
        "scores",
        {"Loans": "Another file", "File to score": NEWER_UPLOAD, "Reasons per loan": 2},
        ["232 of 500 loans", "Bureau score of", 0.002863119, 0.02966647],
    ),
    "expected_loss": ("expected_loss", {}, ["391,633", "18.37%", 26655.89, 36546.86]),
    "standard_analysis": ("home", {}, ["The report is ready", "2 pages"]),
}


def read_json(path):
    return json.loads(path.read_bytes())


def as_json(record):
    """Text, so that NaN equals NaN, 1 differs from 1.0, and a tuple equals a list."""
    return json.dumps(record, sort_keys=True, indent=1)


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def pdf_text(path):
    return " ".join(" ".join(page.extract_text() for page in PdfReader(path).pages).split())


def numbers(values):
    return np.asarray(values, dtype=float).ravel().tolist()


def assert_figures(key, actual):
    expected = read_json(STORED / "figures.json")[key]
    assert actual.keys() == expected.keys()
    for name, values in expected.items():
        is_text = isinstance(values[0], str)
        close = values if is_text else pytest.approx(values, rel=1e-5, nan_ok=True)
        assert actual[name] == close, name


def gbst(*words):
    assert main([str(word) for word in words]) == 0


def run_of(project):
    """The project's one run, and its portfolio."""
    (run,) = project.runs()
    return run, project.portfolio(run.portfolio_id)


def written(folder):
    """When each file was last written, but for the choice of champion, which tests change."""
    paths = (path for path in folder.rglob("*.*") if path.suffix != ".lock")
    return {path: path.stat().st_mtime_ns for path in paths if path.name != "champion.json"}


@pytest.fixture
def workspace(tmp_path):
    with zipfile.ZipFile(STORED / "workspace.zip") as archive:
        archive.extractall(tmp_path / "workspace")
    return Workspace(tmp_path / "workspace")


@pytest.fixture
def project(workspace):
    return workspace.home(OWNER)


@pytest.fixture(params=["workspace", "archive"])
def opened(request, tmp_path, monkeypatch):
    """The project in its workspace or imported, as the dashboard without sign-in would open it."""
    if request.param == "workspace":
        project = request.getfixturevalue("project")
        record = project.folder / "project.json"
        record.write_text(json.dumps(read_json(record) | {"owner": None, "owner_name": None}))
    else:
        gbst("import", STORED / "project.zip", "--workspace", tmp_path / "workspace")
    workspace = Workspace(tmp_path / "workspace")
    projects = workspace.projects(None)
    (project,) = (each for each in projects if projects[each].name == "Simulated book")
    run, stored = run_of(project)
    workspace.remember(project, None)
    project.save_selection(Selection(stored.upload_id, stored.id, run.id))
    monkeypatch.setenv("GBST_WORKSPACE", str(workspace.folder))
    monkeypatch.setattr(COMPONENT_SEARCH, list)
    st.cache_data.clear()
    st.cache_resource.clear()
    return project


def widget(app, label):
    (found,) = (e for e in app.main if hasattr(e, "set_value") and getattr(e, "label", "") == label)
    return found


def visit(page, choices):
    app = AppTest.from_file(APP, default_timeout=300).run()
    app.switch_page(PAGE_SCRIPT.format(page)).run()
    for label, value in choices.items():
        if label == "tab":
            (tabs,) = app.get("tab_container")
            app.session_state[tabs.key] = value
        else:
            widget(app, label).set_value(value)
        app.run()
    assert not app.exception
    assert "could not be" not in text_of(app)
    return app


def text_of(app):
    kinds = ("markdown", "caption", "subheader", "metric", "info", "success", "warning", "error")
    texts = [element.value for kind in kinds for element in app.main.get(kind)]
    tables = [table.value.to_csv() for table in app.main.dataframe]
    return "\n".join(texts + tables).replace("\\", "")


def figures_of(app):
    """The numbers in the page's tables and charts."""

    def walk(value):
        if isinstance(value, dict) and "bdata" in value:
            return numbers(np.frombuffer(base64.b64decode(value["bdata"]), value["dtype"]))
        if isinstance(value, dict | list):
            parts = value.values() if isinstance(value, dict) else value
            return [number for part in parts for number in walk(part)]
        return [value] if isinstance(value, float) else []

    components = [json.loads(each.proto.json) for each in app.main.get("bidi_component")]
    charts = [json.loads(each["figure"])["data"] for each in components if "figure" in each]
    tables = [numbers(table.value.select_dtypes("number")) for table in app.main.dataframe]
    return walk([tables, charts])


def assert_shows(app, expected):
    text, figures = text_of(app), figures_of(app)
    for each in expected:
        if isinstance(each, str):
            assert each in text
        else:
            assert np.isclose(figures, each, rtol=1e-6, atol=0).any(), each


@pytest.mark.parametrize(
    ("name", "expected", "load"),
    [
        ("mapping", MAPPING, Mapping.load),
        ("plan", PLAN, lambda path: Plan.from_dict(read_json(path))),
        ("scenario", SCENARIO, Scenario.load),
        ("loss-settings", LOSS_SETTINGS, lambda path: LossSettings.from_dict(read_json(path))),
    ],
    ids=["mapping", "plan", "scenario", "loss-settings"],
)
def test_a_file_opens_with_its_values_and_is_written_back(name, expected, load):
    path = STORED / f"{name}.json"
    assert load(path) == expected
    assert as_json(load(path).to_dict()) == as_json(read_json(path))


def test_stored_settings_train_a_model(project, tmp_path):
    tape, model = run_of(project)[1].upload.path, tmp_path / "model.gbst"
    gbst("train", tape, "--settings", STORED / "settings.json", "-o", model)
    settings = load_model(model).get_params()
    assert {name: settings[name] for name in GBST} == GBST


def test_stored_attributes_name_the_groups(project, capsys):
    files = ["--attributes", STORED / "attributes.json", "--settings", STORED / "settings.json"]
    gbst("fairness", run_of(project)[1].upload.path, *files, "--steps", "age", "--json")
    result = json.loads(capsys.readouterr().out)
    assert result["attributes"] == read_json(STORED / "attributes.json")["attributes"]
    assert result["steps"][1]["dropped"] == ["age", "term_months"]


def test_a_model_scores_as_it_did_with_stored_grades_and_wording(project, tmp_path):
    tape, scores = project.upload(NEWER_UPLOAD).path, tmp_path / "scores.csv"
    files = ["--grades", STORED / "grades.json", "--wording", STORED / "wording.json"]
    gbst("score", STORED / "model.gbst", tape, "-o", scores, *files)
    rows = pd.read_csv(scores)[::25].fillna({"reason_1": "", "reason_2": "", "reason_1_pd": 0})
    names = ["id", "pd_8m", "prepayment_8m", "grade", "reason_1", "reason_2", "reason_1_pd"]
    assert_figures("scores", {name: rows[name].tolist() for name in names})


def test_a_model_is_written_back(tmp_path):
    def content(path):
        files = members(path)
        return files | {"model.json": as_json(json.loads(files["model.json"]))}

    load_model(STORED / "model.gbst").save(tmp_path / "model.gbst")
    assert content(tmp_path / "model.gbst") == content(STORED / "model.gbst")


@pytest.mark.slow
def test_a_recipe_reproduces_its_report(project, tmp_path):
    run, stored = run_of(project)
    pdf, recipe = tmp_path / "report.pdf", tmp_path / "recipe.json"
    flags = [f"--adopt={run.model_path(name)}" for name in run.adopted_models()]
    flags += ["--sections", "expected_loss", "--save-recipe", recipe]
    gbst("report", stored.upload.path, "--recipe", STORED / "recipe.json", "-o", pdf, *flags)
    assert read_json(recipe) == read_json(STORED / "recipe.json")
    # The release gave 391,633, with the hazards of month 8 held for life. They are now learned.
    assert "389,526, 18.27% of 2,132,074 owed on 339 of the 800 loans" in pdf_text(pdf)
    assert "Récession" in pdf_text(pdf)


def test_a_project_keeps_its_owner_members_and_selection(workspace, project):
    run, stored = run_of(project)
    about = Details("Simulated book", OWNER.id, "owner@example.com", ("member@example.com",))
    assert workspace.projects(OWNER) == workspace.projects(MEMBER) == {project: about}
    assert project not in workspace.projects(None)
    assert project.selection(OWNER) == Selection(stored.upload_id, stored.id, run.id)
    assert {job.user for job in project.jobs()} == {OWNER.id}


def test_a_run_keeps_its_plan_models_and_results(opened):
    run, stored = run_of(opened)
    assert {(job.kind, job.status().state) for job in opened.jobs()} == {
        (kind, "finished") for kind in VIEWS
    }
    assert (run.plan, run.champion(), run.champion_warning()) == (PLAN, "gbst", None)
    assert [run.model_kind(name) for name in run.adopted_models()] == ["gbst", "recalibrated"]
    book, test = stored.load(), run.split().test
    for result in run.results():
        curves = run.load_model(result.name).predict_cif(
            book.features.iloc[test], book.term.iloc[test]
        )
        np.testing.assert_allclose(curves, result.cif, atol=1e-6)
    figures = {
        "counts": [*stored.counts.values(), len(book), len(test)],
        "labels": [result.label for result in run.results()],
        "c_index": [result.scores["default"].c_index for result in run.results()],
        "mean curve": [float(result.cif.mean()) for result in run.results()],
        "paired tests": numbers(run.pairs("prepayment").select_dtypes("number").abs().sum()),
        "grades": numbers(validation.validate(run).grades.select_dtypes("number").sum()),
    }
    assert_figures("run", figures)


def test_an_old_run_says_to_read_its_file_again_and_is_kept_after_that(project):
    run, stored = run_of(project)
    assert project.add_upload("again.csv", stored.upload.path) == stored.upload
    assert "Retraining may raise its PD" in stored.outdated_warning
    again = project.read(stored.upload)
    assert again.outdated_warning is None
    assert again.load().features.equals(stored.load().features)
    assert project.read(stored.upload) == again
    assert run in project.runs()


@pytest.mark.parametrize("kind", VIEWS)
@pytest.mark.slow
def test_a_page_finds_the_finished_job(opened, kind):
    page, choices, expected = VIEWS[kind]
    before = written(opened.folder / "jobs")
    app = visit(page, choices)
    assert_shows(app, expected)
    assert "differ from those above" not in text_of(app)  # the last ablation stands in for a miss
    assert written(opened.folder / "jobs") == before


@pytest.mark.parametrize(
    ("kind", "page"), [("expected_loss", "expected_loss"), ("standard_analysis", "report")]
)
def test_a_page_finds_a_job_whose_results_lie_with_the_run(opened, kind, page):
    """The results show with or without such a job, so only an offer to resume proves it found."""
    (job,) = opened.jobs(kind=kind)
    assert "Resume" not in [button.label for button in visit(page, {}).button]
    (job.folder / "outcome.json").unlink()
    assert "Resume" in [button.label for button in visit(page, {}).button]


@pytest.mark.parametrize("opened", ["workspace"], indirect=True)  # an import changes the tape's id
@pytest.mark.parametrize(
    ("choices", "expected"),
    [
        ({}, ["0.66% observed against 3.23%", "PSI 0.096 · Amber above 0.05, red above 0.3"]),
        ({"Validate on": NEWER_PORTFOLIO}, ["1.80% observed against 3.29%", "is 0.654"]),
    ],
    ids=["held-out", "newer tape"],
)
def test_a_validation_is_found(opened, choices, expected):
    before = written(opened.folder / "jobs")
    assert_shows(visit("validation", choices), expected)
    assert written(opened.folder / "jobs") == before


def test_a_recalibrated_model_remembers_the_tape_that_it_was_fitted_to(opened):
    run, _ = run_of(opened)
    (newer,) = opened.portfolios(opened.upload(NEWER_UPLOAD))
    run.choose_champion("adopted-3")
    app = visit("validation", {"Validate on": newer.id})
    assert "was recalibrated to the outcomes of 500 of these" in text_of(app)


def test_a_stored_scenario_is_offered(opened):
    app = visit("what_if", {"View": "The portfolio", "Result": "Saved scenarios"})
    assert widget(app, "Scenarios to compare").value == [SCENARIO.name]
    assert_shows(app, [0.04587974, 0.02317969, 0.89125])


def test_a_report_keeps_its_choices_and_its_pdf(opened):
    app = visit("report", {})
    choices = {
        "Title": "Simulated review",
        "Author": "Model risk",
        "Paper size": "Letter",
        "Comment on Summary": "These loans are simulated.",
        "Method": False,
    }
    assert {label: widget(app, label).value for label in choices} == choices
    (made,) = widget(app, "Reports made").options
    assert "Simulated review (GBST" in made
    (pdf,) = opened.folder.rglob("report.pdf")
    assert "These loans are simulated." in pdf_text(pdf)


def test_an_export_has_the_files_of_the_stored_archive(workspace, tmp_path):
    def content(path):
        return {name: data for name, data in members(path).items() if "history/" not in name}

    gbst("export", "Simulated book", "-o", tmp_path / "out.zip", "--workspace", workspace.folder)
    assert content(tmp_path / "out.zip") == content(STORED / "project.zip")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["comparison", "protocol", "convergence"])
def test_an_interrupted_job_resumes_from_its_stored_steps(workspace, kind):
    project = open_project(workspace.folder)
    job = project.jobs(kind=kind)[0]
    assert job.status().state == "interrupted"
    steps = written(job.results_folder)
    project.resume(job)
    while job.is_supervised():
        time.sleep(0.05)
    assert (job.status().state, job.status().message) == ("finished", "")
    assert steps
    assert steps.items() < written(job.results_folder).items()


@pytest.mark.parametrize("name", ["workspace.zip", "project.zip", "model.gbst"])
def test_no_file_names_a_folder_of_the_machine_that_wrote_it(name):
    assert not re.search(
        rb"/(tmp|home|work|root|Users)/", b"".join(members(STORED / name).values())
    )
