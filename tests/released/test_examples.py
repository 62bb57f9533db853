"""The released docs' examples, through their import paths, on fewer loans and trees.

The class of a result may be renamed, so its documented members are checked on the result itself.
"""

import json

import numpy as np
import pandas as pd
import pytest
from gbst_core.analysis.borrower import Lab, explain_change, smallest_change
from gbst_core.analysis.by_segment import scores_by_segment
from gbst_core.analysis.coefficients import hazard_ratios
from gbst_core.analysis.comparison import Plan, compare, leaderboard, make_split
from gbst_core.analysis.convergence import convergence_study
from gbst_core.analysis.data_quality import data_quality
from gbst_core.analysis.explanation.gap import explain_gap
from gbst_core.analysis.fairness.affected import finding, who_is_affected
from gbst_core.analysis.fairness.alternatives_results import Question
from gbst_core.analysis.fairness.grid.plan import GridPlan
from gbst_core.analysis.fairness.proxies_report import report_proxies
from gbst_core.analysis.fairness.steps import make_steps
from gbst_core.analysis.monotone import suggest_directions
from gbst_core.analysis.plausibility import find_leaks
from gbst_core.analysis.protocols.protocol import Protocol
from gbst_core.analysis.protocols.running import evaluate
from gbst_core.analysis.sensitive import find_sensitive
from gbst_core.analysis.significance import paired_change, paired_tests
from gbst_core.report.explanation_steps import waterfall_chart
from gbst_core.report.fairness_ablation import trade_off_chart
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from data_samples.generate import simulate, true_cif
from gbst_core import (
    GBST,
    Cancelled,
    InputError,
    aalen_johansen,
    load_model,
    make_model,
    metrics,
    random_search,
    read_portfolio,
)
from gbst_core.analysis import curves, deciles, monthly_rates, observed
from gbst_core.analysis.fairness.ablation import ablate
from gbst_core.analysis.fairness.alternatives import search_alternatives
from gbst_core.analysis.fairness.attributes import attribute_table, suggest_attributes
from gbst_core.analysis.fairness.grid import run_grid
from gbst_core.analysis.fairness.groups import groups_of
from gbst_core.analysis.protocols.tables import means
from gbst_core.analysis.scenarios import Scenario, scenario_hazards
from gbst_core.portfolio import MappingError, read_for_scoring
from gbst_core.tasks import use_scheduler
from gbst_core.workspace import open_project, validation
from tests.released.commands import SAMPLES, final_status
from tests.released.signatures import assert_offers

QUICK = {"n_estimators": 10, "early_stopping": False}
PLAN = Plan(12, {"gbst": QUICK})


def assert_columns(table, names):
    assert len(table)
    assert not set(names.split()) - set(table.columns)


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    path = tmp_path_factory.mktemp("examples") / "tape.csv"
    pd.read_csv(SAMPLES / "simulated_loan_tape.csv.gz", dtype=str)[::4].to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def book(tape):
    return read_portfolio(tape)


@pytest.fixture(scope="module")
def model(book):
    return GBST(horizon=12, **QUICK).fit(book.features, book.outcomes)


@pytest.fixture(scope="module")
def comparison(book):
    return compare(book, Plan(horizon=12, models={"gbst": QUICK, "reference": {}}))


def test_reading(tape, tmp_path):
    book = read_portfolio(tape, {"exclude": ["region"]})
    assert_columns(book.outcomes, "duration event term")
    assert "region" in book.excluded
    book.mapping.save(tmp_path / "mapping.json")
    next_month = read_portfolio(tape, tmp_path / "mapping.json")
    assert next_month.counts == book.counts
    features = list(book.features)
    applications = read_for_scoring(SAMPLES / "simulated_applications.csv", book.mapping, features)
    assert applications.features.shape == (500, len(features))

    pd.read_csv(tape).replace({"Repaid": "Closed"}).to_csv(tmp_path / "unclear.csv", index=False)
    with pytest.raises(MappingError) as question:
        read_portfolio(tmp_path / "unclear.csv")
    assert question.value.setting == "statuses"


def test_the_simulation():
    features, outcomes = simulate(100, seed=7)
    assert_columns(outcomes, "duration event term")
    assert true_cif(features, horizon=24).shape == (100, 2, 24)


def test_training_and_predicting(book, model, tmp_path):
    X, y = book.features, book.outcomes
    cif = model.predict_cif(X, term=book.term)
    assert cif.shape == model.predict_cif(X, term=book.term, age=6).shape == (len(book), 2, 12)
    model.save(tmp_path / "model.gbst")
    assert (load_model(tmp_path / "model.gbst").predict(X, book.term) == cif[:, 0, 11]).all()
    assert_offers(model, "notes_", "feature_importances_", "horizon_", "n_causes_", "metadata_")
    with pytest.raises(InputError, match="horizon"):
        GBST(horizon=600).fit(X, y)

    def cancel(progress):
        assert_offers(progress, "fraction", "message")
        raise Cancelled

    with pytest.raises(Cancelled):
        GBST.published(competing=False).fit(X, y, progress=cancel)
    pipeline = Pipeline([("model", GBST(horizon=12, **QUICK))])
    assert GridSearchCV(pipeline, {"model__max_depth": [2, 3]}, cv=2).fit(X, y).best_score_ > 0.5


@pytest.mark.parametrize(
    ("name", "settings", "members"),
    [
        ("cox", {}, ["coef_", "se_"]),
        ("cox_ridge", {"penalty": 10}, ["coef_", "penalty_"]),
        ("cox_lasso", {"penalty": 1}, ["coef_", "penalty_"]),
        ("cox_net", {"penalty": 1}, ["coef_", "penalty_"]),
        ("cox_boost", {"n_estimators": 5}, ["coef_"]),
        ("logistic", {"penalty": 10}, ["coef_", "penalty_"]),
        ("fine_gray", {"stepwise": True}, ["coef_", "se_"]),
        ("pseudo_gee", {}, ["coef_", "se_", "months_"]),
        ("fine_gray_boost", {"n_estimators": 5}, ["coef_", "rounds_"]),
    ],
)
def test_a_regression(book, name, settings, members):
    X, y = book.features[["interest_rate", "housing"]], book.outcomes
    model = make_model(name, horizon=12, **settings).fit(X, y)
    assert_offers(model, "notes_", *members)
    assert model.coef_.shape[1] == 2
    ratios = hazard_ratios(model, X, y)
    assert_offers(ratios, "table", "notes")
    assert len(ratios.table)


@pytest.mark.parametrize("name", ["competing_forest", "conditional_forest"])
def test_a_forest(book, name):
    X, y = book.features[["interest_rate", "housing"]], book.outcomes
    forest = make_model(name, horizon=12, n_estimators=5).fit(X, y)
    assert_offers(forest, "oob_error_", "minimal_depth()")
    assert_offers(forest, "permutation_importance(X, y, n_repeats=1, progress=None)")
    assert forest.minimal_depth().shape == forest.permutation_importance(X, y).shape == (2, 2)


def test_measuring(comparison):
    y, (gbst, reference) = comparison.outcomes, comparison.results
    pd_curves = gbst.cif[:, 0]
    risk = pd_curves[:, -1]
    c_index = metrics.concordance_interval(y, risk, 12)
    assert c_index.low < c_index.value == metrics.concordance(y, risk, 12) < c_index.high
    for interval in (metrics.auc_interval, metrics.ks_interval, metrics.h_measure_interval):
        assert_offers(interval(y, risk, 12), "value", "se", "low", "high", "influence")
    brier = metrics.integrated_brier_interval(y, pd_curves)
    assert brier.value == pytest.approx(metrics.integrated_brier(y, pd_curves))
    assert 0 <= metrics.delong_test(y, risk, reference.cif[:, 0, -1], 12).p_value <= 1
    assert_columns(
        metrics.by_month(y, pd_curves),
        "auc ks auc_at_risk ks_at_risk brier at_risk events gap gap_at_risk",
    )
    assert_columns(metrics.observed_incidence(y), "rate variance low high at_risk")
    assert aalen_johansen(y, 12).shape == (2, 12)
    assert metrics.kaplan_meier(y, 12).shape == (12,)
    assert metrics.gray_test(y, risk > np.median(risk), 12).df == 1


def test_comparing(book, comparison):
    y, results = comparison.outcomes, comparison.results
    assert comparison.split.description and comparison.suspicion is None
    assert len(leaderboard(results, "prepayment")) == 2
    tests = comparison.tests(champion="reference")
    assert_columns(tests, "measure model value difference se low high p_value p_holm reading")
    pd.testing.assert_frame_equal(paired_tests(y, results, "reference", "default", 0), tests)
    assert "GBST" in comparison.verdict(champion="reference")
    terms = book.term.iloc[comparison.split.test]
    assert_columns(scores_by_segment(y, results, terms), "small caution")
    assert len(paired_change(y, results[1].cif[:, 0], results[0].cif[:, 0])) == 4


def test_the_curves_page(book, comparison):
    y, cif = comparison.outcomes, comparison.results[0].cif
    housing = pd.Categorical(book.features["housing"].iloc[comparison.split.test])
    for table in (
        curves.predicted_and_observed(y, cif),
        curves.prepayment_bias(y, cif),
        curves.by_segment(y, cif, housing),
        curves.loan_and_peers(y, cif, 0),
        deciles.deciles_across_months(y, cif[:, 0]),
        deciles.deciles_across_models(y, {"gbst": cif[:, 0]}, 12),
    ):
        assert_columns(table, "predicted observed")


def test_looking_at_a_portfolio(book):
    assert len(data_quality(book).table) == book.features.shape[1]
    assert len(observed.vintage_curves(book, "quarter"))
    assert len(monthly_rates.rates_by_age(book))
    assert len(monthly_rates.rates_by_calendar_month(book))
    assert len(observed.segment_curves(book, "purpose", horizon=24).tests) == 2


def test_a_protocol(book):
    plan = Plan(12, {"gbst": QUICK, "reference": {}})
    evaluation = evaluate(book, plan, Protocol.usual("kfold", 2))
    assert_offers(evaluation, "per_fold(cause='default')", "notes()", "failures()")
    assert len(evaluation.per_fold("default")) == 4
    assert len(means(evaluation, champion="gbst")) == 2
    assert not evaluation.failures()


def test_tuning(book):
    with use_scheduler(None):
        search = random_search(book, PLAN, budget=600, max_trials=2)
    assert_offers(search, "table()", "verdict", "plan", "best_settings")
    assert len(search.table()) == 2
    assert make_model("gbst", search.plan.horizon, **search.best_settings).horizon == 12
    study = convergence_study(book, model="gbst_published", runs=3, trees=3, subsample=0.2)
    assert_columns(study.table(), "trees min q25 median q75 max")
    assert len(study.losses) == 3
    assert len(suggest_directions(book.features, book.outcomes, 12))


def test_leaks_and_sensitive_columns(book, tape):
    assert find_leaks(book.features, book.outcomes, 12) is None
    leaky = read_portfolio(tape, {"include": ["recoveries"]})
    suspicion = find_leaks(leaky.features, leaky.outcomes, 12)
    assert "recoveries" in suspicion.columns and "recoveries" in suspicion.message
    assert "gender" in repr(find_sensitive(book.features))


def test_explaining(book, model):
    X = book.features.head()
    contributions = model.contributions(X)
    assert_offers(contributions, "at(month, cause='default')")
    base, values = contributions.at(12, "default")
    np.testing.assert_allclose(base + values.sum(axis=1), model.predict(X), rtol=1e-5)
    np.testing.assert_allclose(model.shap_values(X, month=12).values, values)

    gap = explain_gap(model, book, np.arange(50), np.arange(50, 100))
    assert_offers(gap, "steps(month, cause='default', most=None)")
    steps = gap.steps(12, "default", most=12)
    assert_offers(steps, "start", "parts", "end")
    assert steps.end == pytest.approx(model.predict(book.features, book.term)[50:100].mean())
    assert waterfall_chart(steps, "2010", "2011", 12, "default").data


def test_one_borrower(book, model):
    lab = Lab(model, book, train=np.arange(len(book)))
    assert_offers(lab, "typical")
    borrower = lab.loan("SIM-L00001")
    changes = {"credit_score": 2000, "years_employed": None}
    assert len(explain_change(lab, borrower, changes).table())
    assert lab.doubts(borrower, changes)
    assert not lab.left_behind(borrower, {})
    route = smallest_change(lab, borrower, ["credit_score", "debt_to_income"], target=0.05)
    assert 0 < route.pd < 1


def test_a_scenario(book, model, tmp_path):
    recession = {
        "version": 1,
        "name": "Recession",
        "changes": [{"column": "annual_income", "how": "scale", "value": 0.9}],
        "multipliers": [
            {"cause": "default", "factor": 1.5, "first": 1, "last": 12, "clock": "ahead"}
        ],
        "segment": [{"column": "region", "values": ["North"]}, {"column": "age", "high": 45}],
    }
    (tmp_path / "recession.json").write_text(json.dumps(recession))
    scenario, ages = Scenario.load(tmp_path / "recession.json"), np.full(len(book), 3)
    hazards = scenario_hazards(model, book, scenario, age=ages, months=60)
    assert hazards.shape == (len(book), 2, 60)
    assert hazards[:, 0, :12].sum() > model.predict_hazard(book.features, book.term, 3)[:, 0].sum()


@pytest.mark.slow
def test_the_ablation_and_who_is_affected(book, tape, comparison):
    ablation = ablate(book, PLAN, sets=[["age"], ["age", "gender"]])
    assert ablation.finding().sentences
    assert len(ablation.results) == 3
    assert trade_off_chart(ablation.results, "age").data

    table, test = attribute_table(book, tape), comparison.split.test
    attributes = suggest_attributes(book, table)
    assert_offers(attributes, "of(kind)")
    gender = groups_of(attributes.of("gender"), book, table)
    cif = comparison.results[0].cif
    affected = who_is_affected(book.outcomes.iloc[test], cif, gender[test], 0.8)
    assert finding(affected.disparity)


@pytest.mark.slow
def test_proxies_and_alternatives(book):
    split, attributes = make_split(book, PLAN), suggest_attributes(book)
    proxies = report_proxies(book, split, attributes, kinds=["gender"])
    assert_offers(proxies, "summary()")
    assert proxies.summary()
    alternatives = search_alternatives(book, PLAN, split, attributes, Question("gbst", "age"))
    assert isinstance(alternatives.finding, str)


def test_the_classifier_grid(book):
    steps, _ = make_steps({"gender": ["gender"]}, book.features.columns)
    plan = GridPlan(6, tuple(steps), learners=("logistic",), balancers=("smote",), tune=False)
    grid = run_grid(book, plan)
    assert_offers(grid, "summary()", "all_notes()", "table()")
    assert len(grid.table()) == 4 and grid.summary()


@pytest.mark.slow
def test_validating_recalibrating_and_adopting(tape, book, tmp_path, monkeypatch):
    monkeypatch.setenv("GBST_WORKSPACE", str(tmp_path))
    project = open_project()
    job = project.start_run(project.read(project.add_upload(tape.name, tape)), PLAN)
    assert final_status(job).state == "finished"

    run = open_project().runs()[0]
    validated = validation.validate(run)
    assert_offers(validated, "summary", "grades")
    assert len(validated.grades) == 10
    name = validation.recalibrate(run, run.champion(), month=12, rate=0.04)
    assert name in run.adopted_models()

    train = run.split().train
    own = make_model("reference", 12).fit(book.features.iloc[train], book.outcomes.iloc[train])
    run.choose_champion(adopted := run.adopt(own, "Our own", ["A note."]))
    assert run.champion() == adopted == "adopted-2"
