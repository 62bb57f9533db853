import pytest

from gbst_core import make_model, worker
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.alternatives.results import Question
from gbst_core.analysis.scoring.scores import score_table
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.reading import read_to_score
from gbst_core.workspace import runs
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.jobs.job import Reporter
from tests.simulated.planted_disparity import ATTRIBUTES, MONTHS, PROXY, planted_table

QUICK = {"n_estimators": 25, "learning_rate": 0.2, "early_stopping": False, "n_jobs": 1}


def test_an_alternative_becomes_the_champion_and_scores_a_file(project, tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "start", lambda job: None)
    monkeypatch.setattr("gbst_core.models.warm_up.warm_up", lambda names: None)
    monkeypatch.setattr("gbst_core.comparison.significance.resamples_for", lambda loans: 30)
    table = planted_table(1500)
    table.to_csv(tmp_path / "loans.csv", index=False)
    stored = project.read(project.add_upload("loans.csv", tmp_path / "loans.csv"))

    def work(kind, settings):
        job = project.start_job(kind, stored, settings)
        worker.KINDS[kind](job, stored, Reporter(job))
        return job

    run, known = (
        project.start_run(stored, Plan(MONTHS, {"gbst": QUICK})),
        fairness_jobs.load_attributes(stored),
    )
    runs.train(run, Reporter(run))
    job = work(fairness_jobs.PROXIES, fairness_jobs.proxy_settings(run, known, ["gender"]))
    assert fairness_jobs.stored_proxies(job).found[0].proxies == [PROXY]
    question = Question("gbst", "gender", max_loss=0.1)
    job = work(
        fairness_jobs.ALTERNATIVES, fairness_jobs.alternatives_settings(run, known, question)
    )
    assert fairness_jobs.last_question(run, known) == question
    chosen = fairness_jobs.stored_alternatives(job).confirmations[0]
    with monkeypatch.context() as patch:  # another bound tries nothing again
        patch.delattr("gbst_core.analysis.fairness.alternatives.search.try_recipe")
        strict = fairness_jobs.alternatives_settings(
            run, known, Question("gbst", "gender", max_loss=0)
        )
        again = fairness_jobs.stored_alternatives(work(fairness_jobs.ALTERNATIVES, strict))
    assert again.complete and again.question.max_loss == 0

    name = fairness_jobs.adopt(job, chosen.trial)
    assert fairness_jobs.adopt(job, chosen.trial) == name == run.champion()
    assert run.scored_models() == ["gbst", name] and run.finished_models() == ["gbst"]
    assert set(run.pairs("default")["model"]) == {"gbst", name}
    result, model = run.result(name), run.load_model(name)
    assert result.scores["default"].c_index == pytest.approx(chosen.changes["c_index"]["after"])
    assert "no sensitive column" in result.notes[0] and model.notes_ == list(result.notes)
    assert explain_jobs.stored(run, name, 20).contributions.columns == model.schema_.names

    applications = table.drop(columns=[*ATTRIBUTES, "duration", "event"])
    applications.to_csv(tmp_path / "new.csv", index=False)
    scores = score_table(model, read_to_score(model, tmp_path / "new.csv"))
    assert scores["pd_12m"].to_numpy()[run.split().test] == pytest.approx(result.cif[:, 0, -1])

    again = run.adopt(model, result.label, ["Once more."])
    assert run.result(again).label == f"{result.label} (2)" and run.champion() == name
    assert "Once more." not in model.notes_
    with pytest.raises(InputError, match="up to month 12"):
        run.adopt(make_model("gbst", MONTHS), "Not fitted")
    with pytest.raises(InputError, match="not tested"):
        fairness_jobs.adopt(job, 0)
