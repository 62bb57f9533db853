import numpy as np
import pandas as pd
import pytest

from gbst_core import make_model, worker
from gbst_core.analysis.explain import jobs as explain_jobs
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.ablation.steps import make_steps
from gbst_core.analysis.fairness.ablation.study import ablate
from gbst_core.analysis.fairness.alternatives.results import AlternativesConfig
from gbst_core.analysis.fairness.attributes import DEFAULT_KINDS, Attribute, Attributes
from gbst_core.analysis.fairness.grid.design import GridPlan
from gbst_core.analysis.fairness.grid.training import run_grid
from gbst_core.analysis.fairness.groups import groups_of, intersect
from gbst_core.analysis.fairness.jobs import (
    ABLATION,
    ALTERNATIVES,
    GRID,
    GROUP_GAP,
    PROXIES,
    AlternativesSettings,
    GridSettings,
    adopt,
    last_config,
    load_attributes,
    proxy_settings,
)
from gbst_core.analysis.scoring.scores import score_table
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.errors import InputError
from gbst_core.models.reading import read_to_score
from gbst_core.workspace import Run, files, open_project, runs
from gbst_core.workspace.jobs import supervisor
from gbst_core.workspace.jobs.job import Reporter
from tests.simulated.planted_disparity import ATTRIBUTES, MONTHS, PROXY, planted_table, young_book

PLAN = Plan(MONTHS, {"cox": {}})
ALL = [DEFAULT_KINDS]


@pytest.fixture
def tape(tmp_path):
    random = np.random.default_rng(0)
    age, year = random.integers(19, 75, 400), random.integers(2010, 2016, 400)
    table = pd.DataFrame(
        {
            "issue_date": [f"{number}-07-15" for number in year],
            "duration": random.integers(1, 13, 400),
            "default": random.integers(0, 2, 400),
            "income": random.normal(3000, 400, 400).round(),
            "Gender": random.choice([0, 1, -1, np.nan], 400),
            "age": age,
            "birth_year": year - age,
            "date_of_birth": [f"{number}-03-20" for number in year - age],
        }
    )
    table.to_csv(tmp_path / "tape.csv", index=False)
    project = open_project(tmp_path / "workspace")
    return table, project, project.add_upload("tape.csv", tmp_path / "tape.csv")


@pytest.mark.parametrize("exclude", [[], ["Gender", "age", "birth_year", "date_of_birth"]])
def test_groups_whether_or_not_the_columns_are_features(tape, exclude):
    table, project, upload = tape
    stored = project.read(upload, {"exclude": exclude})
    suggested = fairness_jobs.load_attributes(stored)
    assert suggested.kinds == ["gender", "age"]
    assert set(suggested.columns_of("age")) == {"age", "birth_year", "date_of_birth"}
    gender = fairness_jobs.load_groups(stored, suggested.of("gender"))
    assert list(gender.categories) == ["Gender 0", "Gender 1", "Not given"]
    assert list(gender == "Not given") == list(~(table["Gender"] >= 0))
    bands = pd.cut(table["age"], [0, 24, 34, 44, 54, 64, 200], labels=False)
    for column in suggested.columns_of("age"):
        ages = fairness_jobs.load_groups(stored, Attribute("age", column))
        assert list(ages.codes) == list(bands)
    assert intersect([gender, ages])[0] == f"{gender[0]} · {ages[0]}"


def test_a_confirmation_outlasts_a_new_mapping(tape):
    _, project, upload = tape
    stored = project.read(upload)
    labelled = Attribute("gender", "Gender", labels={"0": "Women", "-1": "Refused"})
    saved = fairness_jobs.save_attributes(stored, Attributes((labelled,)))
    with pytest.raises(InputError, match="no column 'Sex'"):
        fairness_jobs.save_attributes(stored, Attributes((Attribute("gender", "Sex"),)))
    named = groups_of(labelled, stored.load()).categories
    assert list(named) == ["Refused", "Women", "Gender 1", "Not given"]
    assert saved.confirmed
    assert fairness_jobs.load_attributes(project.read(upload, {"exclude": ["Gender"]})) == saved


@pytest.mark.parametrize(
    ("kind", "values", "stored_form"),
    [
        (PROXIES, [["age"]], {"kinds": ["age"]}),
        (GROUP_GAP, ["cox", ("a", "b")], {"model": "cox", "pair": ["a", "b"]}),
        (
            ALTERNATIVES,
            [AlternativesConfig("cox", "age", 0.7, 0.02)],
            {
                "question": {
                    "model": "cox",
                    "attribute": "age",
                    "approval_rate": 0.7,
                    "max_loss": 0.02,
                }
            },
        ),
    ],
)
def test_confirming_the_attributes_outdates_no_job(stored, kind, values, stored_form):
    suggested = Attributes((Attribute("age", "age", why="By its name."),))
    job = kind.add(stored, kind.settings_type("run", suggested, *values))
    age = {"kind": "age", "column": "age", "derived": [], "labels": {}}
    assert job.settings == {"run": "run", "attributes": [age], **stored_form}
    confirmed = Attributes((Attribute("age", "age"),), confirmed=True)
    assert kind.find(stored, kind.settings_type("run", confirmed, *values)) == job
    assert kind.find(stored, kind.settings(job)) == job


@pytest.mark.slow
def test_a_resumed_ablation_gives_the_librarys_figures(tmp_path, monkeypatch):
    monkeypatch.setattr("gbst_core.analysis.fairness.ablation.results.RESAMPLES", 20)
    project, path = open_project(tmp_path / "workspace"), tmp_path / "simulated.csv"
    planted_table(1000).to_csv(path, index=False)
    stored = project.read(project.add_upload(path.name, path))

    run = Run(project.add_job("comparison", stored, PLAN.to_dict()).folder)
    split = make_split(stored.load(), PLAN).to_dict()
    files.write_record(run.folder / "split.json", {"split": split})
    settings = fairness_jobs.ablation_settings(
        run, "cox", fairness_jobs.load_attributes(stored), ALL
    )
    job = ABLATION.add(stored, settings)

    def stop_at_second_step(progress):
        if progress.message.startswith("Without"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ABLATION(job, stored, stop_at_second_step)
    assert len(ABLATION.load(job).results) == 1
    messages = []
    ABLATION(job, stored, lambda progress: messages.append(progress.message))
    assert all(message.startswith("Without") for message in messages)
    expected = ablate(stored.load(), PLAN, sets=ALL).to_dict()
    assert ABLATION.load(job).to_dict() == expected


QUICK_GBST = {"n_estimators": 25, "learning_rate": 0.2, "early_stopping": False, "n_jobs": 1}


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
        project.start_run(stored, Plan(MONTHS, {"gbst": QUICK_GBST})),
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


STEPS, _ = make_steps({"gender": ["gender"], "age": ["age"]}, ["gender", "age", "vintage"])
QUICK_GRID = GridPlan(12, tuple(STEPS), ("logistic",), ("smote",), ("random",))


def test_a_stopped_job_resumes_to_the_same_results(project, tmp_path):
    young_book(tmp_path, 900)
    portfolio = project.read(project.add_upload("simulated.csv", tmp_path / "simulated.csv"))
    job, reports = GRID.add(portfolio, GridSettings(QUICK_GRID)), []

    def stop(progress):
        if progress.fraction > 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        GRID(job, portfolio, stop)
    assert "2 of 3" in GRID.load(job).summary()[0]
    GRID(job, portfolio, reports.append)
    # The full model is fitted again, for the paired change; the finished step is not.
    assert [report.message[:6] for report in reports] == ["1 of 3", "3 of 3"]
    assert GRID.load(job) == run_grid(portfolio.load(), QUICK_GRID)
