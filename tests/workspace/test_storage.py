import io
import json
import os
from dataclasses import fields

import pandas as pd
import pytest

from gbst_core import InputError, read_portfolio
from gbst_core.samples import list_samples
from gbst_core.workspace import Selection, files, open_project
from gbst_core.workspace.jobs import supervisor


def assert_reads_back(project, path):
    book, loaded = read_portfolio(path), project.read(project.add_upload(path.name, path)).load()
    assert_same_fields(book, loaded)


def assert_same_fields(book, loaded):
    for field in fields(book):
        before, after = getattr(book, field.name), getattr(loaded, field.name)
        if field.name == "observation" and before:
            assert_same_fields(before, after)
        elif isinstance(before, pd.DataFrame):
            pd.testing.assert_frame_equal(before, after, check_dtype=len(before) > 0)
        elif isinstance(before, pd.Series):
            pd.testing.assert_series_equal(before, after, check_names=False)
        else:
            assert before == after, field.name


@pytest.mark.parametrize("sample", list_samples(), ids=lambda sample: sample.path.name)
def test_a_stored_portfolio_is_the_one_that_was_read(project, sample):
    assert_reads_back(project, sample.path)


@pytest.mark.parametrize("name", ["bondora.xlsx", "mortgages.parquet", "taiwan_cards.csv.gz"])
@pytest.mark.slow
def test_so_is_a_real_one(project, shared_data, name):
    assert_reads_back(project, shared_data / name)


def test_an_upload_is_known_by_all_its_bytes_and_not_by_its_name(project):
    content = bytearray(3_000_000)
    first = project.add_upload("tape.csv", io.BytesIO(content))
    assert project.add_upload("copy.csv", io.BytesIO(content)) == first
    content[1_234_567] = 1
    other = project.add_upload("../up:one?.csv", io.BytesIO(content))
    assert other != first
    assert other.name == "../up:one?.csv"
    assert other.path.resolve().parent == other.folder / "file"
    assert other.path.read_bytes() == content
    assert project.upload("..") is None


def test_a_job_keeps_the_mapping_that_it_was_started_with(project, stored, monkeypatch):
    monkeypatch.setattr(supervisor, "start", lambda job: None)
    upload, column = project.upload(stored.upload_id), stored.load().features.columns[0]
    job = project.start_job("comparison", stored, {})

    changed = project.read(upload, stored.mapping.replace(exclude=[column]))
    assert project.portfolios(upload) == [changed, stored]
    assert project.runs(changed) == []
    assert column not in changed.load().features
    assert column in project.portfolio(job.portfolio_id).load().features

    # Going back finds the old runs again, and a reading that nothing uses is dropped.
    assert project.read(upload) == stored
    assert project.portfolios() == [stored]
    assert [run.id for run in project.runs(stored)] == [job.id]

    project.remove_upload(upload)
    assert not job.status().active  # as a tab that still shows it would ask
    assert {path.parent.name for path in project.folder.rglob("*") if path.is_file()} == {"history"}


def test_the_selection_outlives_the_process(project, tmp_path):
    assert project.selection() == Selection()
    project.save_selection(Selection("a", "b", "c"))
    assert open_project(tmp_path / "workspace").selection() == Selection("a", "b", "c")


def test_a_write_that_fails_leaves_what_was_there(tmp_path):
    path = tmp_path / "record.json"
    files.write_record(path, {"a": 1})
    with pytest.raises(OSError, match="disk full"), files.writing(path) as draft:
        draft.write_text('{"a":')
        raise OSError("disk full")
    assert files.read_record(path) == {"a": 1}
    assert list(tmp_path.iterdir()) == [path]


def test_drafts_are_never_listed_and_old_ones_are_swept(project, stored, tmp_path):
    old, recent = (stored.folder.with_name(f".unfinished-{number}") for number in (1, 2))
    old.mkdir()
    recent.mkdir()
    os.utime(old, (0, 0))
    assert open_project(tmp_path / "workspace").portfolios() == [stored]
    assert (old.exists(), recent.exists()) == (False, True)


@pytest.mark.parametrize(
    ("content", "message"), [(json.dumps({"version": 2}), "Upgrade"), ('{"vers', "damaged")]
)
def test_a_workspace_that_cannot_be_understood_is_left_alone(tmp_path, content, message):
    (tmp_path / "workspace.json").write_text(content)
    with pytest.raises(InputError, match=message):
        open_project(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["workspace.json"]
