"""The ablation's steps, figures and finding, on simulated loans whose truth is known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from gbst_core.analysis.fairness import charts
from gbst_core.analysis.fairness import jobs as fairness_jobs
from gbst_core.analysis.fairness.ablation import findings
from gbst_core.analysis.fairness.ablation import results as ablation_results
from gbst_core.analysis.fairness.ablation.findings import find
from gbst_core.analysis.fairness.ablation.results import StepResult
from gbst_core.analysis.fairness.ablation.study import ablate
from gbst_core.cli import main
from gbst_core.comparison.compare import run_model
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.workspace import Run, files, open_project
from tests.simulated.planted_disparity import MONTHS, PROXY, planted_book, planted_table

PLAN = Plan(MONTHS, {"cox": {}})
ALL = [ablation_results.USUAL]


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    """Only the tables' intervals rest on them, and no verdict."""
    monkeypatch.setattr(ablation_results, "RESAMPLES", 20)


def verdicts(found):
    return {kind: reading.verdict for kind, reading in found.finding().disparity.items()}


def test_steps_take_derived_columns_and_say_what_is_missing():
    columns = {"gender": ["sex"], "age": ["age", "band", "born"]}
    made, notes = ablation_results.make_steps(columns, ["sex", "age", "band", "income"])
    assert [step.dropped for step in made] == [(), ("sex",), ("sex", "age", "band")]
    assert notes == ["No sensitive column holds education, so no step drops it."]
    made, notes = ablation_results.make_steps(
        columns, ["sex", "age"], ablation_results.parse_sets("age,age+gender")
    )
    assert [step.label for step in made] == ["Nothing dropped", "Without age"]
    assert "No feature is left" in notes[0]


def test_a_disparity_survives_by_its_proxy_and_goes_without_one(tmp_path):
    book = planted_book(tmp_path, 6000)
    found = ablate(book, PLAN, sets=ALL)
    assert verdicts(found) == {"gender": "survives", "education": "none", "age": "none"}
    bare = replace(book, features=book.features.drop(columns=PROXY))
    without_proxy = ablate(bare, PLAN, sets=ALL)
    assert verdicts(without_proxy)["gender"] == "gone"
    assert "costs accuracy" in without_proxy.finding().accuracy

    split = make_split(book, PLAN)
    rest = replace(book, features=book.features.drop(columns=list(ablation_results.USUAL)))
    direct = run_model(rest, PLAN, split, "cox")
    full, last = (result.accuracy["c_index"] for result in found.results)
    assert last["value"] == direct.scores["default"].c_index
    assert last["change"] == pytest.approx(last["value"] - full["value"])
    approved = direct.cif[:, 0, -1] <= np.quantile(direct.cif[:, 0, -1], 0.8)
    male = (book.features["gender"] == "male").to_numpy()[split.test]
    ratio = found.results[1].disparity["gender"]["adverse_impact_ratio"]["value"]
    assert ratio == pytest.approx(approved[male].mean() / approved[~male].mean())
    points = charts.trade_off_chart(found.results, "gender").data
    assert (points[1].x[0], points[1].y[0]) == (ratio, last["value"])


@pytest.mark.parametrize("seed", range(3))
def test_no_planted_effect_reports_none(tmp_path, seed):
    found = ablate(planted_book(tmp_path, 2000, planted=False, seed=seed), PLAN, sets=ALL)
    assert set(verdicts(found).values()) == {"none"}


def counted(loans, *approved):
    """Results with only the approvals of each group: the full model's, then a step's."""
    figure = {"value": 0.7, "change": 0, "change_low": -0.01, "change_high": 0.01, "p_value": 1}
    results = []
    for step, now in zip(
        (ablation_results.Step(), ablation_results.Step(("age",), ("age",))), approved, strict=True
    ):
        groups = [
            {
                "group": str(at),
                "loans": n,
                "approved": a,
                "gained": max(a - b, 0),
                "lost": max(b - a, 0),
            }
            for at, (n, a, b) in enumerate(zip(loans, now, approved[0], strict=True))
        ]
        results.append(StepResult(step, {"c_index": figure}, approvals={"age": groups}))
    return results


def test_chance_among_many_small_groups_is_no_disparity():
    random, loans = np.random.default_rng(0), [5, 12, 30, 60, 60, 100, 400, 900]
    draws = [random.binomial(loans, 0.8, (2, len(loans))) for _ in range(200)]
    assert np.mean([(d[0] / loans).min() / (d[0] / loans).max() < 0.8 for d in draws]) > 0.3
    found = [find(counted(loans, *draw), 0.8).disparity["age"].verdict for draw in draws]
    assert found.count("none") >= 190


@pytest.mark.parametrize(
    ("loans", "before", "after", "verdict"),
    [
        ([200, 200], [145, 175], [152, 168], "unclear"),
        ([3600, 5400], [2730, 4470], [2810, 4390], "survives"),
        ([900, 900], [720, 720], [640, 800], "appears"),
        ([900, 900, 30], [720, 720, 5], [720, 720, 5], "small_group"),
    ],
)
def test_verdicts(loans, before, after, verdict):
    assert find(counted(loans, before, after), 0.8).disparity["age"].verdict == verdict


def test_the_gaps_interval_is_newcombes():
    # From the ends of R's prop.test(56, 70) and prop.test(48, 80), squared and added.
    gap = findings.between({"approved": 48, "loans": 80}, {"approved": 56, "loans": 70}, 1.96)
    assert gap.span == pytest.approx((0.2, 0.0428, 0.3422), abs=1e-4)


def test_a_resumed_job_gives_the_librarys_figures(tmp_path):
    project, path = open_project(tmp_path / "workspace"), tmp_path / "simulated.csv"
    planted_table(1000).to_csv(path, index=False)
    stored = project.read(project.add_upload(path.name, path))

    run = Run(project.add_job("comparison", stored, PLAN.to_dict()).folder)
    split = make_split(stored.load(), PLAN).to_dict()
    files.write_record(run.folder / "split.json", {"split": split})
    settings = fairness_jobs.ablation_settings(
        stored, run, "cox", fairness_jobs.load_attributes(stored), ALL
    )
    job = project.add_job(fairness_jobs.ABLATION, stored, settings)

    def stop_at_second_step(progress):
        if progress.message.startswith("Without"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fairness_jobs.ablate(job, stored, stop_at_second_step)
    assert len(fairness_jobs.stored_ablation(job).results) == 1
    messages = []
    fairness_jobs.ablate(job, stored, lambda progress: messages.append(progress.message))
    assert all(message.startswith("Without") for message in messages)
    expected = ablate(stored.load(), PLAN, sets=ALL).to_dict()
    assert fairness_jobs.stored_ablation(job).to_dict() == expected


@pytest.mark.parametrize(
    ("absent", "flags", "dropped", "told"),
    [
        (["education"], [], [[], ["gender"], ["gender", "age"]], "column holds education,"),
        (list(ablation_results.USUAL), [], [[]], "column holds gender, education or age"),
        ([], ["--exclude=gender", "--steps=gender+age"], [[], ["age"]], "already leave out gender"),
        ([], ["--sensitive=other=region", "--order=other"], [[], ["region"]], ""),
    ],
)
def test_the_command(tmp_path, capsys, absent, flags, dropped, told):
    planted_table(600).drop(columns=absent).to_csv(path := tmp_path / "simulated.csv", index=False)
    assert main(["fairness", str(path), "--model=cox", "--horizon=6", "--json", *flags]) == 0
    printed = capsys.readouterr()
    found = json.loads(printed.out)["steps"]
    assert [step["dropped"] for step in found] == dropped
    assert all(0.6 < step["c_index"] < 0.9 for step in found)
    assert ("gender" in found[0]["disparity"]) == ("gender" not in absent)
    assert told in printed.err


@pytest.mark.parametrize("flag", ["--steps=height", "--steps=age,", "--approval-rate=80", "--tune"])
def test_bad_flags_are_refused_before_the_file_is_read(capsys, flag):
    assert main(["fairness", "absent.csv", flag]) == 2
    assert "absent.csv" not in capsys.readouterr().err
