"""Under a path of the economy, the What-if figures are those of the scores and of expected loss."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbst_core import worker
from gbst_core.analysis.expected_loss import jobs as loss_jobs
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.scenarios import charts, impact, jobs, section, starting_paths
from gbst_core.analysis.scenarios.definition import Change, Condition, Multiplier, Scenario
from gbst_core.analysis.scenarios.projection import scenario_hazards, under
from gbst_core.analysis.scoring.on_book import next_pd
from gbst_core.analysis.what_if.borrower import BorrowerWhatIf
from gbst_core.comparison.plan import Plan
from gbst_core.models.economy import Downturn, Driver, Economy, Effect, Replay, economy_settings
from gbst_core.portfolio.macro import Macro, Series, read_macro
from gbst_core.render.svg.figure import to_svg
from gbst_core.utils.progress import ignore_progress
from gbst_core.workspace import Run, open_project, runs
from gbst_core.workspace.context import ReportContext
from gbst_core.workspace.jobs import foreground

SAMPLES = Path(__file__).parents[3] / "data_samples"
SLUMP = Scenario("Slump", economy=Downturn("Unemployment rate", 4, 9, 24))
EVERYTHING = replace(
    SLUMP,
    name="Everything",
    changes=(Change("credit_score", "shift", -40), Change("term_months", "shift", -12)),
    multipliers=(Multiplier("default", 1.5, 6, 30, "on_book"),),
    segment=(Condition("region", ("North", "West")),),
)
# 30 years in which unemployment climbs from 5 to 11 in 2000 and 2001, and falls back by 2006.
JOBLESS = Series("Jobless", 120, np.interp(np.arange(120, 480), [359, 383, 431], [5.0, 11, 5]))


@pytest.fixture(scope="module")
def lender(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lender")
    tape = pd.read_csv(SAMPLES / "simulated_downturn_tape.csv.gz")[1::3]
    tape["origination_pd"] = 0.07  # so that a rise in PD stages a loan
    tape.to_csv(path := folder / "tape.csv", index=False)
    project = open_project(folder / "workspace")
    stored = project.read(project.add_upload(path.name, path))
    drivers = (
        Driver("Unemployment rate", lag=3, factor=1.25),
        Driver("Market rate", "gap", cause="prepayment", factor=1.2),
    )
    history = read_macro(SAMPLES / "simulated_macro_history.csv")
    gbst = {"n_estimators": 20, "economy": economy_settings(history, stored.load(), drivers)}
    plan = Plan(12, {"gbst": gbst, "reference": {}})
    run = Run(project.add_job(runs.KIND, stored, plan.to_dict()).folder)
    foreground.run_in_foreground(run, worker.KINDS[runs.KIND], ignore_progress)
    model = run.load_model("gbst")
    baseline = jobs.baseline_of(run, model, None)
    return SimpleNamespace(project=project, stored=stored, run=run, model=model, baseline=baseline)


def economy_of(driver, coefficient, series=JOBLESS):
    return Economy((Effect(driver, coefficient, 0.0, 0.0, -1.0, 1.0),), Macro((series,)), 479)


@pytest.mark.slow
def test_the_curves_are_the_open_loans_scores_along_the_path(lender):
    baseline, book = lender.baseline, lender.baseline.book
    assert 0 < len(book) < len(lender.stored.load()) / 2
    assert np.nansum(baseline.standing.late_pd) > 0
    for scenario in (Scenario(), SLUMP):
        scores = next_pd(under(lender.model, scenario), book.features, book.term, baseline.standing)
        np.testing.assert_allclose(baseline.evaluate(scenario).loan_pd, scores[:, 0], atol=1e-14)
    assert baseline.evaluate(SLUMP).curves[0, -1] > 1.1 * baseline.result.curves[0, -1]
    assert "No scenario is given" in baseline.path_notes[0]
    moves = impact.sensitivities(baseline).table.set_index("input")
    raised = baseline.evaluate(Scenario(multipliers=(Multiplier("default", 1.1),)))
    change = raised.curves[0, -1] - baseline.result.curves[0, -1]
    assert moves.loc["Default hazard", "up"] == pytest.approx(change, rel=0.1)


@pytest.mark.slow
def test_new_loans_take_changes_then_the_path_then_multipliers(lender):
    book = lender.stored.load()
    baseline = impact.Baseline(lender.model, book)
    for scenario in (EVERYTHING, replace(EVERYTHING, economy=Replay("2008-01", 24))):
        plain = scenario_hazards(lender.model, book, scenario, cumulative=True)
        np.testing.assert_allclose(baseline.evaluate(scenario).curves, plain.mean(axis=0))
    assert "taken as lent in December 2024" in baseline.path_notes[1]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [Scenario(), SLUMP, EVERYTHING], ids=lambda one: one.name)
def test_loss_stages_and_pd_are_those_of_the_expected_loss_page(lender, scenario):
    columns = {"origination_pd": "origination_pd"}
    assumptions = Settings(columns, lgd=0.7, pd_ratio=1.5, scenarios=((scenario, 1.0),))
    page = loss_jobs.compute(lender.run, assumptions, name="gbst").tables["stage"]
    book = jobs.loss_baseline_of(lender.run, "gbst")
    loss = book.evaluate(scenario)
    np.testing.assert_allclose(loss.stages, page[["Loans", "Exposure", "Provision"]][:3])
    assert (loss.stage_2_share > book.result.stage_2_share) == (scenario.economy is not None)

    lender.run.choose_champion("gbst")
    pds = loss_jobs.loans(lender.run).set_index("id")["pd_12m"][lender.baseline.book.ids]
    np.testing.assert_allclose(lender.baseline.evaluate(scenario).loan_pd, pds, atol=1e-12)

    sampled = book.evaluate(scenario, len(book) // 3)
    assert sampled.loans_computed < len(book) / 2
    assert "estimated from a sample" in book.notes(sampled)[-1]
    assert sampled.provision == pytest.approx(loss.provision, 0.03 if scenario.economy else 1e-12)
    np.testing.assert_allclose(sampled.stages.sum()[:2], loss.stages.sum()[:2])


@pytest.mark.slow
def test_the_report_compares_paths_and_names_those_that_its_champion_cannot_follow(lender):
    macros = starting_paths.read_scenarios([SAMPLES / "simulated_macro_severe.csv"])
    severe = Scenario("Severe", economy=starting_paths.file_path(lender.model.economy_, macros[0]))
    for scenario in (severe, SLUMP):
        jobs.save(lender.project, lender.stored, scenario)
    assert jobs.saved(lender.project, lender.stored) == [severe, SLUMP]
    lender.run.choose_champion("reference")
    content = section.build(ReportContext.of(lender.run))
    assert [text.split(" is left out")[0] for text in content.warnings] == ["'Severe'", "'Slump'"]
    assert "does not follow the economy" in content.warnings[0]
    lender.run.choose_champion("gbst")
    content = section.build(ReportContext.of(lender.run))
    assert not any("left out" in text for text in content.warnings)
    assert "The provision under each scenario" in str(content.blocks)
    results = [lender.baseline.evaluate(scenario) for scenario in (severe, SLUMP)]
    assert "Unemployment rate" in to_svg(charts.path_chart(lender.baseline.result, results))


@pytest.mark.slow
def test_one_borrower_follows_a_path_or_the_long_run_mean(lender):
    book = lender.stored.load()
    what_if = BorrowerWhatIf(lender.model, book, np.arange(len(book)))
    borrower = what_if.borrower_at(0)
    for model in (under(lender.model, SLUMP), lender.model.through_the_cycle()):
        expected = model.predict_cif(book.features[:1], book.term[:1])
        np.testing.assert_allclose(what_if.following(model.economy_).curves(borrower, {}), expected)
    assert what_if.model is lender.model


def test_the_worst_stretch_and_the_first_downturn_are_the_recession():
    economy = economy_of(Driver("Jobless", "change"), 0.2)
    assert starting_paths.worst_replay(economy, 24) == Replay("2000-01", 24)
    assert starting_paths.worst_replay(economy, 240) is not None
    assert starting_paths.worst_downturn(economy, "jobless") == Downturn("Jobless", 4.5, 18, 36)
    slow = replace(JOBLESS, values=np.interp(np.arange(120, 480), [359, 383, 455], [5.0, 11, 5]))
    lasting = starting_paths.worst_downturn(replace(economy, history=Macro((slow,))), "Jobless")
    assert lasting.months_to_recover == 60
    short = replace(economy, history=Macro((replace(JOBLESS, values=JOBLESS.values[:20]),)))
    assert starting_paths.worst_replay(short, 24) is None


@pytest.mark.parametrize(
    ("driver", "coefficient", "sign"),
    [
        (Driver("Jobless", "growth"), -3.0, -1),
        (Driver("Jobless", "change", cause="prepayment"), -0.2, 1),
        (Driver("Jobless", "gap", cause="prepayment"), 0.2, 1),
    ],
)
def test_the_first_downturn_raises_default_or_slows_prepayment(driver, coefficient, sign):
    downturn = starting_paths.worst_downturn(economy_of(driver, coefficient), "Jobless")
    assert np.sign(downturn.depth) == sign
    assert downturn.is_share == (driver.form == "growth")


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.sets(st.integers(0, 29), max_size=4), st.integers(1, 40), st.sampled_from([1, 3]))
def test_the_months_offered_are_those_that_can_be_replayed(blanks, months, step):
    values = np.array([np.nan if period in blanks else period for period in range(30)], float)
    economy = economy_of(Driver("Jobless", "change"), 0.2, Series("Jobless", 0, values, step))
    known = ~np.isnan(np.repeat(values, step))
    starts = range(step, len(known) - months + 1, step)
    whole = [str(np.datetime64(at, "M")) for at in starts if known[at - 1 : at + months].all()]
    assert starting_paths.replay_starts(economy, months) == whole


def test_only_a_file_that_starts_later_is_moved_to_the_as_of_date():
    economy = economy_of(Driver("Jobless", "change"), 0.2)
    files = (Macro((Series("Jobless", first, np.ones(40), 3),)) for first in (420, 480, 483, 564))
    moved = [starting_paths.file_path(economy, macro).start_at_as_of for macro in files]
    assert moved == [False, False, True, True]


def test_files_of_one_series_each_make_one_scenario(tmp_path):
    for name in ("UNRATE", "GS10"):
        (tmp_path / f"{name}.csv").write_text(f"DATE,{name}\n2025-01-01,4\n2025-02-01,5\n")
    (joined,) = starting_paths.read_scenarios(sorted(tmp_path.iterdir()))
    assert joined.names == ["GS10", "UNRATE"]
    rivals = [SAMPLES / f"simulated_macro_{name}.csv" for name in ("adverse", "severe")]
    assert len(starting_paths.read_scenarios(rivals)) == 2
