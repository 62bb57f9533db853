import importlib
import io
import json
import stat
import zipfile

import numpy as np
import pytest

from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.cli import main
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.registry import load_model
from gbst_core.report import standard_analysis
from gbst_core.samples import list_samples
from gbst_core.utils import cache
from gbst_core.workspace import Run, Selection, archive, history, open_project, serving
from gbst_core.workspace.access import Workspace
from gbst_core.workspace.archive import export_project, import_project
from gbst_core.workspace.identity import User, acting_as
from gbst_core.workspace.serving import Serving, is_loopback

OWNER, OTHER = User.from_proxy("owner@example.com"), User.from_proxy("other@example.com")


@pytest.fixture
def workspace(project):
    return Workspace(project.folder.parents[1], admins=("admin@example.com",))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A project with one finished run, and its archive."""
    folder = open_project(tmp_path_factory.mktemp("trained")).folder.parents[1]
    project = Workspace(folder).create("Cards", OWNER)
    path = next(sample.path for sample in list_samples() if "durations" in sample.path.name)
    with acting_as(OWNER):
        stored = project.read(project.add_upload(path.name, path))
        plan = Plan(horizon=6, models={"reference": {}}).to_dict()
        run = Run(project.add_job("comparison", stored, plan).folder)
        standard_analysis.train(run)
        project.add_job("scores", stored, {"run": run.id, "model": "reference"})
    with acting_as(OTHER):
        run.choose_champion("reference")
    export_project(project, archive := io.BytesIO())
    return project, run, archive.getvalue()


def rewritten(content, change=lambda name, data: (name, data), extra=None):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(*change(name, old.read(name)))
        if extra:
            new.writestr(extra, "x")
    return out


def refused(workspace, archive, message):
    before = sorted(workspace.folder.parent.rglob("*"))
    with pytest.raises(InputError, match=message):
        import_project(workspace, archive, OTHER)
    assert sorted(workspace.folder.parent.rglob("*")) == before


def test_identity_is_issuer_and_subject_and_only_a_verified_email_counts():
    claims = {"iss": "a", "sub": "1", "email": "Other@example.com"}
    assert not User.from_claims(claims).is_among((OTHER.address,))
    assert not User.from_claims(claims | {"email_verified": "false"}).is_among((OTHER.address,))
    assert User.from_claims(claims | {"email_verified": True}).is_among((OTHER.address,))
    assert User.from_claims(claims).id != User.from_claims(claims | {"iss": "b"}).id
    assert User.from_claims({"email": "other@example.com"}) is None


def test_a_project_is_private_until_shared_and_only_its_owner_manages_it(workspace):
    project = workspace.create("Cards", OWNER)
    assert not workspace.visible(project, OTHER) and not workspace.visible(project, None)
    workspace.share(project, " Other@Example.com ", OWNER)
    workspace.rename(project, "Credit cards", OWNER)
    assert workspace.visible(project, OTHER).name == "Credit cards"
    for act in (workspace.rename, workspace.share, workspace.revoke):
        with pytest.raises(InputError, match="Only its owner"):
            act(project, "x", OTHER)
    with pytest.raises(InputError, match="Only its owner"):
        workspace.delete(project, OTHER)
    project.save_selection(Selection(upload="a"), OWNER)
    assert project.selection(OTHER) == Selection() != project.selection(OWNER)
    workspace.remember(project, OTHER)
    assert workspace.home(OTHER) == project
    workspace.revoke(project, OTHER.address, OWNER)
    assert workspace.home(OTHER) != project and not workspace.visible(project, OTHER)


def test_a_project_without_an_owner_is_for_admins_once_there_is_sign_in(workspace, project):
    admin = User.from_proxy("admin@example.com")
    assert workspace.home(None) == workspace.home(admin) == project != workspace.home(OWNER)
    assert list(workspace.projects(admin)) == [project]


def test_deleting_stops_jobs_and_empties_the_disk_and_the_caches(workspace, trained):
    project = import_project(workspace, io.BytesIO(trained[2]), OWNER)
    (stored := project.portfolios()[0]).load()
    fairness_jobs.load_attributes(stored)
    assert any(kept.cache_info().currsize for kept in cache._caches)
    project.start_run(stored, Plan(horizon=6))
    workspace.delete(project, OWNER)
    assert [path.name for path in project.folder.parent.iterdir()] == ["default"]
    assert not any(kept.cache_info().currsize for kept in cache._caches)


def test_a_deletion_that_was_cut_short_is_finished_at_the_next_start(workspace, monkeypatch):
    project = workspace.create("Cards", OWNER)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="still in"):
        patch.setattr("shutil.rmtree", lambda *_, **__: None)
        workspace.delete(project, OWNER)
    assert workspace.projects(OWNER) == {}
    open_project(workspace.folder)
    assert [path.name for path in project.folder.parent.iterdir()] == ["default"]


def test_the_history_says_who_trained_what_and_who_chose_the_champion(trained):
    project, run, _ = trained
    events = {event.action: event for event in history.events(project.folder)}
    training, choice = events["Started training"], events["Chose the champion"]
    assert (training.who, training.settings, run.user) == (OWNER.name, run.settings, OWNER.id)
    assert training.data["upload"] == project.uploads()[0].id
    assert (choice.who, choice.subject) == (OTHER.name, run.result("reference").label)


@pytest.mark.parametrize("around", ["", "Cards/"])
def test_an_import_has_the_same_results_under_new_ids_and_starts_nothing(
    workspace, trained, around
):
    _, run, content = trained
    project = import_project(workspace, rewritten(content, lambda n, d: (around + n, d)), OTHER)
    scoring, copy = project.jobs()[0], project.runs()[0]
    assert copy.id != run.id and copy.portfolio_id != run.portfolio_id
    assert scoring.settings["run"] == copy.id and scoring.status().state == "interrupted"
    np.testing.assert_array_equal(copy.result("reference").cif, run.result("reference").cif)
    assert len(project.portfolio(copy.portfolio_id).load().ids) > 0
    assert not workspace.visible(project, OWNER)
    newest, *older = history.events(project.folder)
    assert newest.who == OTHER.name and older and all(event.imported for event in older)


def test_the_commands_move_a_project_that_is_too_large_for_a_download(
    trained, tmp_path, monkeypatch, capsys
):
    project, run, _ = trained
    assert archive.fits_a_download(project)
    monkeypatch.setattr(archive, "MAX_DOWNLOAD_BYTES", 1000)
    assert not archive.fits_a_download(project)
    flags = ["-o", str(tmp_path / "a.zip"), "--workspace", str(project.folder.parents[1])]
    assert main(["export", "Loans", *flags]) == 2
    assert f"{project.id} (Cards)" in capsys.readouterr().err
    assert main(["export", "Cards", *flags]) == 0
    assert main(["--workspace", str(tmp_path / "new"), "import", str(tmp_path / "a.zip")]) == 0
    (copy,) = Workspace(tmp_path / "new").projects(None)
    assert (copy.runs()[0].result("reference").cif == run.result("reference").cif).all()


def test_a_sign_out_outlasts_a_restart_and_does_without_the_disk(tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path))
    serving.record_sign_out(("issuer", "1", "noon"))
    importlib.reload(serving)
    assert serving.is_signed_out(("issuer", "1", "noon")) and not serving.is_signed_out(
        ("issuer", "1", "dusk")
    )
    (tmp_path / "file").touch()
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path / "file"))
    serving.record_sign_out(("issuer", "1", "dusk"))
    assert serving.is_signed_out(("issuer", "1", "dusk"))


@pytest.mark.parametrize(
    "name", ["../x", "jobs/../../x", "jobs/abcdefabcdef/..\\x", "C:/x", "project.json", "x.py"]
)
def test_an_entry_that_is_no_part_of_a_project_is_refused(workspace, trained, name):
    refused(workspace, rewritten(trained[2], extra=name), "no part of a project")


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("job.json", {"portfolio": "../../default/portfolios/a"}, "outside the project"),
        ("job.json", {"settings": {"model": "../../../x"}}, "outside the project"),
        ("result.json", {"result": {"name": "/x"}}, "outside the project"),
        ("portfolio.json", {"upload": "../../default/uploads/a"}, "not there"),
        ("job.json", {"created": "soon"}, "damaged"),
        ("job.json", {"version": 99}, "Upgrade"),
        ("gbst-project.json", {"version": 99}, "Upgrade"),
    ],
)
def test_a_record_that_leads_astray_is_refused(workspace, trained, file, change, message):
    def edit(name, data):
        return name, json.dumps(json.loads(data) | change) if name.endswith(file) else data

    refused(workspace, rewritten(trained[2], edit), message)


def test_a_model_whose_mapping_is_a_path_is_refused(workspace, trained, tmp_path):
    model = load_model(trained[1].model_path("reference"))
    model.metadata_["mapping"] = "../mapping.json"
    model.save(tmp_path / "model.gbst")
    content = (tmp_path / "model.gbst").read_bytes()
    archive = rewritten(trained[2], lambda n, d: (n, content if n.endswith(".gbst") else d))
    with pytest.raises(InputError, match="damaged"):
        import_project(workspace, archive, OTHER).runs()[0].load_model("reference")


def test_the_analysts_own_words_are_not_taken_for_paths(workspace, trained):
    words = {"scenarios": [{"name": "A: mild"}], "models": {"gbst": {"rising": {"/month": 1}}}}

    def edit(name, data):
        return name, json.dumps(json.loads(data) | words) if name.endswith("job.json") else data

    assert import_project(workspace, rewritten(trained[2], edit), OTHER).runs()


def test_links_changed_tapes_cut_files_and_large_archives_are_refused(
    workspace, trained, monkeypatch
):
    content, link = trained[2], zipfile.ZipInfo("jobs/abcdefabcdef/results")
    link.external_attr = stat.S_IFLNK << 16
    refused(workspace, rewritten(content, extra=link), "is a link")
    longer = rewritten(content, lambda n, d: (n, d + b"1" if "/file/" in n else d))
    refused(workspace, longer, "was changed")
    refused(workspace, io.BytesIO(content[:-100]), "damaged")
    monkeypatch.setattr(archive, "MAX_BYTES", 1000)
    refused(workspace, io.BytesIO(content), "unpacks to")


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "", "192.0.2.1", "risk.example.com"])
def test_another_address_is_refused_without_sign_in(address, monkeypatch, capsys):
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("It listened."))
    assert main(["--address", address]) == 2 and not is_loopback(address)
    assert "--sign-in" in capsys.readouterr().err
    Serving(address, proxy_header="X-Forwarded-Email").check()


def test_an_incomplete_sign_in_file_is_refused(tmp_path):
    (file := tmp_path / "sign-in.toml").write_text('[auth]\nclient_id = "gbst"\n')
    with pytest.raises(InputError, match="lacks redirect_uri, cookie_secret"):
        Serving(sign_in=file).check()


def test_streamlit_run_admits_nobody_beyond_loopback(monkeypatch):
    from pages.shell import sign_in

    monkeypatch.setattr(sign_in.st, "user", type("Nobody", (), {"to_dict": dict}))
    for address, admitted in (("127.0.0.1", True), ("0.0.0.0", False), (None, False)):
        monkeypatch.setattr(sign_in.st, "get_option", {"server.address": address}.get)
        assert sign_in.is_admitted() is admitted
