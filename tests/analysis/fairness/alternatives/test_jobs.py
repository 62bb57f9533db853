import pytest

from gbst_core import make_model, worker
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.fairness.alternatives.jobs import (
    ALTERNATIVES,
    AlternativesSettings,
    adopt,
    last_config,
)
from gbst_core.analysis.fairness.alternatives.results import AlternativesConfig
from gbst_core.analysis.fairness.jobs import PROXIES, load_attributes, proxy_settings
from gbst_core.analysis.scoring.scores import score_table
from gbst_core.comparison.plan import Plan
from gbst_core.errors import InputError
from gbst_core.models.reading import read_to_score
from gbst_core.workspace import runs
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.jobs.job import Reporter
from tests.simulated.planted_disparity import ATTRIBUTES, MONTHS, PROXY, planted_table

QUICK = {"n_estimators": 25, "learning_rate": 0.2, "early_stopping": False, "n_jobs": 1}


@pytest.mark.slow
def test_an_alternative_becomes_the_champion_and_scores_a_file(project, tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "start", lambda job: None)
    monkeypatch.setattr("gbst_core.models.warm_up.warm_up", lambda names: None)
    monkeypatch.setattr("gbst_core.comparison.significance.resamples_for", lambda loans: 30)
    table = planted_table(1500)
    table.to_csv(tmp_path / "loans.csv", index=False)
    stored = project.read(project.add_upload("loans.csv", tmp_path / "loans.csv"))

    def work(kind, settings):
        job = kind.start(stored, settings)
        worker.KINDS[kind.name](job, stored, Reporter(job))
        return job

    run, attributes = (
        project.start_run(stored, Plan(MONTHS, {"gbst": QUICK})),
        load_attributes(stored),
    )
    runs.train(run, Reporter(run))
    job = work(PROXIES, proxy_settings(run, attributes, ["gender"]))
    assert PROXIES.load(job).found[0].proxies == [PROXY]
    config = AlternativesConfig("gbst", "gender", max_loss=0.1)
    job = work(ALTERNATIVES, AlternativesSettings(run.id, attributes, config))
    assert last_config(run, attributes) == config
    chosen = ALTERNATIVES.load(job).confirmations[0]
    with monkeypatch.context() as patch:  # another bound tries nothing again
        patch.delattr("gbst_core.analysis.fairness.alternatives.search.try_recipe")
        strict = AlternativesSettings(
            run.id, attributes, AlternativesConfig("gbst", "gender", max_loss=0)
        )
        again = ALTERNATIVES.load(work(ALTERNATIVES, strict))
    assert again.complete and again.question.max_loss == 0

    name = adopt(job, chosen.trial)
    assert adopt(job, chosen.trial) == name == run.champion()
    assert run.scored_models() == ["gbst", name] and run.finished_models() == ["gbst"]
    assert set(run.pairs("default")["model"]) == {"gbst", name}
    result, model = run.result(name), run.load_model(name)
    assert result.scores["default"].c_index == pytest.approx(chosen.changes["c_index"]["after"])
    assert "no sensitive column" in result.notes[0] and model.notes_ == list(result.notes)
    assert explain_jobs.load_sample(run, name, 20).contributions.columns == model.schema_.names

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
        adopt(job, 0)
