"""A simulated history and its applicants, from the upload to the PDF."""

import io
import json
import shlex
import zipfile
from dataclasses import replace

import pytest

from data_samples.generate import loan_history, loan_tape
from gbst_core.cli import main
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.render.blocks import Chart, Code, Table
from gbst_core.report import document, general_sections, standard_analysis
from gbst_core.workspace import Run, archive
from gbst_core.workspace.access import Workspace
from gbst_core.workspace.context import ReportContext

APPLICANTS = ["customer_id", "credit_score", "education"]
BEHAVIOURAL = {"behavioural": True}


@pytest.fixture
def files(tmp_path):
    rows = loan_history(500, seed=3)
    rows.drop(columns=APPLICANTS).to_csv(tmp_path / "months.csv", index=False)
    applicants = rows.drop_duplicates("loan_id")[["loan_id", *APPLICANTS]]
    applicants[3:].to_csv(tmp_path / "applicants.csv", index=False)
    return [(name, tmp_path / name) for name in ("months.csv", "applicants.csv")]


def test_applicants_given_at_once_or_later_make_one_upload_that_can_be_exported(project, files):
    upload = project.add_uploads(files)
    assert (upload.name, upload.parts) == ("months and applicants.zip", [*dict(files)])
    assert project.add_to_upload(project.add_uploads(files[:1]), *files[1]) == upload
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.write(files[0][1], "months.csv")
        zipped.writestr("__MACOSX/._months.csv", "")
    assert project.add_uploads([("tapes.zip", packed), files[1]]) == upload

    book = project.read(upload, BEHAVIOURAL).load()
    assert book.reading["loans_without_applicant"] == "3"
    assert book.reading["period"] == "2022-01 to 2024-12"
    archive.export_project(project, stream := io.BytesIO())
    stream.seek(0)
    (copy,) = archive.import_project(
        Workspace(project.folder.parents[1]), stream, None
    ).portfolios()
    assert copy.mapping.behavioural and copy.upload.parts == upload.parts
    assert copy.load().outcomes.equals(book.outcomes)


def test_files_that_cannot_be_bundled_are_refused(project, files):
    with pytest.raises(InputError, match=r"called 'months\.csv'"):
        project.add_uploads([files[0], files[0]])
    with pytest.raises(InputError, match="damaged"):
        project.add_uploads([files[0], ("more.zip", io.BytesIO(b"no zip"))])
    assert project.uploads() == []


def test_a_history_read_in_scratch_files_is_the_same_portfolio(project, files, monkeypatch):
    upload = project.add_uploads(files[:1])
    in_memory = project.read(upload, BEHAVIOURAL)
    monkeypatch.setenv("GBST_CHUNK_BYTES", "200000")
    assert project.read(upload, BEHAVIOURAL) == in_memory


def test_inspect_joins_the_applicants(files, capsys):
    history, applicants = (str(path) for _, path in files)
    assert main(["inspect", history, "--behavioural", "--applicants", applicants, "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert {"credit_score", "arrears_days"} <= set(shown["features"])
    assert shown["snapshots"] > shown["loans"]


@pytest.mark.slow
def test_the_printed_command_reproduces_a_behavioural_report(files, tmp_path, monkeypatch):
    made, build = [], document.build_report
    monkeypatch.setattr(document, "build_report", lambda *a: made.append(build(*a)) or made[-1])
    monkeypatch.chdir(tmp_path)
    sections = ["--sections", "data,method,curves,limitations,appendix"]
    flags = "--behavioural --applicants applicants.csv --models gbst --set n_estimators=5"
    assert main(["report", "months.csv", *flags.split(), *sections, "-o", "first.pdf"]) == 0
    _, command, recipe = (b.text for b in made[0][0].sections[-1].blocks if isinstance(b, Code))
    (tmp_path / "recipe.json").write_text(recipe, encoding="utf-8")
    assert main([*shlex.split(command)[1:], *sections]) == 0

    first, again = ([b for section in each.sections for b in section.blocks] for each, _ in made)
    texts = [
        [b.frame.to_csv() if isinstance(b, Table) else b for b in each if not isinstance(b, Chart)]
        for each in (first, again)
    ]
    assert texts[0] == texts[1]
    assert "Held-out loans" not in repr(texts[0]) and "Held-out snapshots" in repr(texts[0])
    axes = {b.figure.layout.xaxis.title.text for b in first if isinstance(b, Chart)}
    assert "Months ahead" in axes and "Months on book" not in axes


@pytest.mark.parametrize("hindsight", [True, False])
def test_hindsight_is_claimed_only_where_training_had_it(project, tmp_path, hindsight):
    tape = loan_tape(1500, seed=1)
    if not hindsight:  # the older loans had all ended before the newer were issued
        ended = tape[["default_date", "close_date"]].max(axis=1).between("2019", "2021-12-31")
        tape = tape[ended | (tape["origination_date"] >= "2022")]
    tape.to_csv(tmp_path / "tape.csv", index=False)
    stored = project.read(project.add_upload("tape.csv", tmp_path / "tape.csv"))
    plan = Plan(12, {"reference": {}}, first_test_month="2022-01")
    standard_analysis.train(run := Run(standard_analysis.TRAINING.add(stored, plan).folder))
    context = ReportContext.of(run)
    # As the first release stored it, with no word of hindsight.
    context = replace(context, split=replace(context.split, description="Out of time."))
    limits = repr(general_sections.limitations_section(context, {}).blocks)
    assert ("would have known less" in limits) == hindsight
