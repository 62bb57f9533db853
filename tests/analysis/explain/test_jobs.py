"""The jobs that explain a model, run in this process."""

import numpy as np
import pytest

from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.comparison.plan import Plan
from gbst_core.report import standard_analysis
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.jobs.job import Reporter

pytestmark = pytest.mark.slow


def test_the_jobs_store_what_adds_up_and_resume(project, stored, monkeypatch):
    monkeypatch.setattr(supervisor, "start", lambda job: None)
    for name, value in (("JOB_LOANS", 4), ("JOB_GROUP_LOANS", 2), ("_LOANS_PER_STEP", 2)):
        monkeypatch.setattr(explain_jobs, name, value)
    run = project.start_run(stored, Plan(6, {"gbst": {"n_estimators": 10}}))
    standard_analysis.TRAINING(run, stored, Reporter(run))
    kept = explain_jobs.load_sample(run, "gbst")
    fresh = explain_jobs._direct_sample(run, "gbst", 500)
    assert kept is not fresh
    np.testing.assert_equal(vars(kept.contributions), vars(fresh.contributions))
    # GBST stands in for the models that need a job: shap takes ten seconds to start.
    monkeypatch.setattr(explain_jobs, "is_direct", lambda run, name: False)
    cif, test = run.result("gbst").cif, run.split().test

    settings = explain_jobs.ExplanationSettings(run.id, "gbst")
    job = explain_jobs.SHAPLEY_SAMPLE.start(stored, settings)
    assert job.settings == {"run": run.id, "model": "gbst"}
    assert explain_jobs.SHAPLEY_SAMPLE.find(stored, settings) == job

    def interrupt(progress):
        if progress.fraction >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        explain_jobs.SHAPLEY_SAMPLE(job, stored, interrupt)
    assert explain_jobs.load_sample(run, "gbst") is None
    assert explain_jobs.needs_job(run, "gbst")
    reports = []
    explain_jobs.SHAPLEY_SAMPLE(job, stored, reports.append)
    assert reports[0].message == "Explaining loan 3 of 4"
    assert not explain_jobs.needs_job(run, "gbst")
    sample = explain_jobs.load_sample(run, "gbst")
    total = sample.contributions.base + sample.contributions.values.sum(axis=1)
    np.testing.assert_allclose(total, cif[np.searchsorted(test, sample.rows)], atol=1e-6)
    assert "sample of 4 of" in sample.basis

    loans = explain_jobs.population(run, True)
    labels = loans.segments(column := loans.telling_column())
    segments = explain_jobs.SegmentPair(column, *labels.categories[:2], held_out_only=True)
    settings = explain_jobs.SegmentGapSettings(run.id, "gbst", segments)
    job = explain_jobs.SEGMENT_GAP.start(stored, settings)
    assert explain_jobs.load_gap(run, "gbst", segments) is None
    explain_jobs.SEGMENT_GAP(job, stored, Reporter(job))
    steps = explain_jobs.load_gap(run, "gbst", segments).steps(6)
    means = [cif[labels == label, 0, -1].mean() for label in labels.categories[:2]]
    assert [steps.start, steps.end] == pytest.approx(means, abs=1e-6)
