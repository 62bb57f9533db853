"""Provisions and scores along paths of the economy."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gbst_core import GBST, load_model
from gbst_core.analysis.expected_loss import Result, Settings, expected_loss, read_loans
from gbst_core.analysis.expected_loss.recalculation import remembering
from gbst_core.analysis.scenarios import Scenario
from gbst_core.cli import main
from gbst_core.errors import InputError
from gbst_core.models.economy import Downturn, Driver, Economy, Effect, FilePath
from gbst_core.models.late_loans import LatePD
from gbst_core.models.lgd import LgdEstimate
from gbst_core.models.lgd.link import Link
from gbst_core.portfolio.macro import Macro, Series
from tests.analysis.expected_loss.test_workbook import recalculated
from tests.simulated.known import Known

SAMPLE = str(Path(__file__).parents[3] / "data_samples" / "simulated")
TAPE, HISTORY = f"{SAMPLE}_downturn_tape.csv.gz", f"{SAMPLE}_macro_history.csv"
QUICK = ["--set", "n_estimators=5", "--horizon", "12", "--macro", HISTORY]
SLUMP = Scenario("Slump", economy=Downturn("Unemployment rate", 5, 12, 24))
LOANS = """loan_id,issue_date,as_of_date,term,balance,interest_rate,dpd,status,default_date
plain,2024-06-15,{date},48,1000,12,0,Current,
late,2024-06-15,{date},18,2000,15,45,Current,
bad,2023-10-15,{date},24,700,9,200,Default,2024-06-15
"""
JUNE = 653  # of 2024


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("economy") / "model.gbst"
    assert main(["train", TAPE, "-o", str(path), *QUICK]) == 0
    return path


@pytest.fixture(scope="module")
def book(saved):
    model = load_model(saved)
    current = read_loans(model, TAPE, Settings())
    return model, current.take(np.flatnonzero(current.is_open)[::8])


def measure(model, current, **given):
    parts, at_once, lgd = [], given.pop("at_once", None), given.pop("estimate", None)
    result = expected_loss(
        model, current, Settings(**given), parts.append, loans_at_once=at_once, lgd=lgd
    )
    return result, pd.concat(parts).set_index("id")


@pytest.mark.parametrize("date", ["2024-09-30", "2025-03-31"])
def test_a_loan_worked_by_hand_from_a_tape_before_or_after_the_models_date(tmp_path, date):
    jobless = 5 + 0.2 * np.arange(80.0)  # from June 2024
    history = Macro((Series("Jobless", JUNE, jobless[:7]),))
    effect, model = Effect(Driver("Jobless", "level"), 0.1, 0.0, 5.0, 5.0, 6.0), Known()
    model.economy_ = Economy((effect,), history, JUNE + 6)
    link = Link(replace(effect, coefficient=0.08), -0.1)
    estimate = LgdEstimate(0.6, 0.5, 0.7, 0.8, 80, {}, ["LGD is 60%."], [], link=link)
    path = Scenario("Path", economy=FilePath(Macro((Series("Jobless", JUNE, jobless),))))
    (tape := tmp_path / "tape.csv").write_text(LOANS.format(date=date))
    current = read_loans(model, tape, Settings())
    given = {"scenarios": ((path, 1.0),), "late_pd": {"30-59": 0.4}, "schedule": "bullet"}
    result, loans = measure(model, current, estimate=estimate, **given)

    age = int(loans.months_on_book["plain"])
    above = jobless[np.datetime64(date[:7]).astype(int) - JUNE + 1 :][: 48 - age] - 5
    steady = model.through_the_cycle().hazards_ahead(current.book.features[:1], 48, age, 48 - age)
    odds = steady[0, 0] / (1 - steady[0, 0]) * np.exp(0.1 * above)
    default = odds / (1 + odds)
    marginal = default * np.cumprod(np.r_[1, (1 - default) * (1 - steady[0, 1])])[:-1]
    lgd = np.minimum(0.6 * np.exp(0.08 * above - 0.1), 1)
    loss = marginal * lgd * 1000 / 1.01 ** np.arange(1, 49 - age)
    assert lgd.max() == 1
    assert loans.pd_12m["plain"] == pytest.approx(marginal[:12].sum())
    assert loans.ecl_lifetime["plain"] == pytest.approx(loss.sum())
    assert lgd[0] < loans.lgd["plain"] < lgd[11]
    assert loans.provision["bad"] == pytest.approx(700 * 0.6 * np.exp(-0.1))
    assert result.worked["id"] == "late"
    assert result.worked["scenarios"][0]["default"][0] == pytest.approx(0.4 + 0.6 * default[0])
    assert "your own figure" in " ".join(result.assumptions)
    assert recalculated(result)["Loan", "Weighted"][-1] == pytest.approx(loans.provision["late"])


def test_the_stress_table_adds_across_blocks_and_ties_to_the_loans(book):
    result, loans = measure(*book, scenarios=((SLUMP, 0.3),))
    table = result.tables["stress"]
    pd.testing.assert_frame_equal(
        table, measure(*book, scenarios=((SLUMP, 0.3),), at_once=110)[0].tables["stress"]
    )
    sums = table.groupby("Scenario")[["Defaults", "Discounted loss"]].sum()
    projected = loans[(loans.stage < 3) | loans.late_pd.notna()]
    assert ([0.7, 0.3] @ sums).tolist() == pytest.approx(
        projected[["pd_lifetime", "ecl_lifetime"]].sum().tolist()
    )
    assert (sums.loc["Slump"] > 1.2 * sums.loc["Baseline"]).all()
    slump = table[table["Scenario"] == "Slump"]
    repaid = (
        -np.diff([projected.exposure.sum(), *slump["Balance"]])
        - slump["Defaulted balance"]
        - slump["Prepaid balance"]
    )
    assert (repaid > 0).all()
    assert slump["Quarter to"].iloc[[0, -1]].tolist() == ["2025-03", "Later"]
    assert recalculated(Result.from_dict(result.to_dict()))["Paths", "Slump"]


def test_a_path_moves_neither_your_own_lgd_nor_the_pd_through_the_cycle(book):
    model, current = book
    loans = measure(*book, scenarios=((SLUMP, 1.0),), lgd=0.5)[1]
    steady = measure(model.through_the_cycle(), current)[1]
    assert (loans.lgd == 0.5).all()
    assert loans.columns[-2:].tolist() == ["pd_12m_ttc", "pd_lifetime_ttc"]
    assert "pd_12m_ttc" not in steady
    assert loans.pd_12m_ttc.equals(steady.pd_12m)
    assert loans.late_pd.equals(steady.late_pd)


def test_a_bad_path_stages_loans_whose_first_row_has_not_changed(book):
    model, current = book
    state = current.state.assign(months_seen=current.state["age"].astype(int))
    seen = replace(current, first_seen=current.book, state=state)
    deep = Scenario("Deep", economy=Downturn("Unemployment rate", 12, 24, 120))
    risen = [
        (measure(model, seen, scenarios=scenarios)[1].stage_reason == "Rise in PD").mean()
        for scenarios in ((), ((deep, 1.0),))
    ]
    assert risen[0] < 0.03 < 0.3 < risen[1]  # the first are a few days late


def test_a_new_weight_or_path_predicts_nothing_again(book, monkeypatch):
    model, current = book
    held, given = (
        remembering(model),
        {"scenarios": ((SLUMP, 0.4),), "worked_loan": str(current.book.ids.iloc[0])},
    )
    expected = measure(model, current, **given)[1]
    measure(held, current, worked_loan=given["worked_loan"])
    monkeypatch.setattr(type(model), "_chances_for_terms", None)
    pd.testing.assert_frame_equal(measure(held, current, **given)[1], expected, check_exact=True)


def test_a_wrong_path_is_refused_before_the_tape_is_read(book):
    other = FilePath(Macro((Series("Rainfall", 600, np.ones(99)),)))
    with pytest.raises(InputError, match=r"lacks .*'Unemployment rate'"):
        read_loans(book[0], "absent.csv", Settings(scenarios=((Scenario(economy=other), 1.0),)))


@pytest.mark.slow
def test_scores_and_expected_loss_agree_on_a_path(saved, tmp_path, capsys):
    pd.read_csv(TAPE).tail(1500).to_csv(tape := tmp_path / "tape.csv", index=False)
    flags = [str(saved), str(tape), "--macro-scenario", f"{SAMPLE}_macro_severe.csv", "-o"]
    assert main(["score", *flags, str(tmp_path / "scores.csv")]) == 0
    assert "follows 'Simulated severe'" in " ".join(capsys.readouterr().out.split())
    assert main(["ecl", *flags, str(tmp_path / "ecl.csv")]) == 0
    scores, loans = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("scores", "ecl"))
    assert scores.columns[-3:].tolist() == ["pd_next_12m", "pd_12m_ttc", "pd_next_12m_ttc"]
    for end in ("", "_ttc"):
        np.testing.assert_allclose(scores[f"pd_next_12m{end}"], loans[f"pd_12m{end}"], atol=1e-6)
    assert (scores["pd_12m"] > scores["pd_12m_ttc"]).all()


@pytest.mark.slow
def test_the_backtest_trains_on_the_past_and_forecasts_along_the_true_path(capsys, monkeypatch):
    known, fit = [], GBST.fit
    monkeypatch.setattr(
        GBST, "fit", lambda self, *a, **k: known.append(self.economy) or fit(self, *a, **k)
    )
    assert main(["backtest", TAPE, "--as-of", "2019-12", "--json", *QUICK]) == 0
    (date,) = json.loads(capsys.readouterr().out)["dates"]
    assert max(series.last for series in Macro.from_dict(known[0]["history"]).series) == 599
    assert known[1] is None
    assert "Unemployment rate" in date["drivers"]["default"][0]
    ratio, plain = (
        one["next_12_months"]["defaults_ratio"] for one in (date, date["without_economy"])
    )
    assert abs(np.log(ratio)) < abs(np.log(plain))


def test_a_pipeline_that_is_thin_as_the_economy_expects_is_not_made_up_for(book):
    model, current = book
    pipeline = replace(LatePD.measure(model, current), sudden_share=0.0)
    days = current.state["days_past_due"]
    thin = replace(
        current, state=current.state.assign(days_past_due=days * (np.arange(len(days)) % 2))
    )
    effect = model.economy_.effects[0]
    better = replace(effect, mean=effect.mean + 3 / effect.coefficient)
    boom = model.following(replace(model.economy_, effects=(better,)))
    assert (
        pipeline.on_tape(boom, thin).sudden_share == 0 < pipeline.on_tape(model, thin).sudden_share
    )
