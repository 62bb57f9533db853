"""Expected loss jobs and results in the workspace that the first release stored."""

import zipfile
from pathlib import Path

import pytest

from gbst_core.analysis.expected_loss import jobs
from gbst_core.workspace import open_project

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
