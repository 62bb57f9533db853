import pytest

from gbst_core.analysis.fairness.ablation.steps import make_steps
from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.grid.jobs import GRID, GridSettings
from gbst_core.analysis.fairness.grid.training import run_grid
from tests.simulated.planted_disparity import young_book

STEPS, _ = make_steps({"gender": ["gender"], "age": ["age"]}, ["gender", "age", "vintage"])
QUICK = GridPlan(12, tuple(STEPS), ("logistic",), ("smote",), ("random",))


def test_a_stopped_job_resumes_to_the_same_results(project, tmp_path):
    young_book(tmp_path, 900)
    portfolio = project.read(project.add_upload("simulated.csv", tmp_path / "simulated.csv"))
    job, reports = GRID.add(portfolio, GridSettings(QUICK)), []

    def stop(progress):
        if progress.fraction > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        GRID(job, portfolio, stop)
    assert "2 of 3" in GRID.load(job).summary()[0]
    GRID(job, portfolio, reports.append)
    # The full model is fitted again, for the paired change; the finished step is not.
    assert [report.message[:6] for report in reports] == ["1 of 3", "3 of 3"]
    assert GRID.load(job) == run_grid(portfolio.load(), QUICK)
