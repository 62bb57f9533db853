"""The expected loss of small tapes, from reading them to the workbook and the command."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from data_samples import generate
from gbst_core.analysis.expected_loss.results import Result
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.analysis.expected_loss.workbook import write_workbook
from gbst_core.analysis.scenarios.definition import Change, Multiplier, Scenario
from gbst_core.cli import main
from gbst_core.errors import InputError
from gbst_core.models.recalibrated import Recalibrated
from gbst_core.models.reference import ReferenceModel
from gbst_core.models.registry import make_model
from gbst_core.utils.formatting import format_money
from tests.simulated.known import HEAD, Known

LOAN = "A,2024-10-15,2024-12-31,5,1500,1000,12,0,Current"
STRESS = Scenario("=Stress", multipliers=(Multiplier("default", 2),))


@pytest.mark.parametrize(
    ("schedule", "owed"),
    [
        ("annuity", (1000, 669.977889, 336.655556)),  # instalments of 340.022111
        ("linear", (1000, 666.666667, 333.333333)),
        ("bullet", (1000, 1000, 1000)),
    ],
)
def test_a_loan_worked_by_hand(run, schedule, owed):
    # Two months old with three to go. The third is past the horizon: (0.5+0.5+0.02+0.04) / 4.
    marginal = np.array([0.02, 0.98 * 0.9 * 0.04, 0.98 * 0.9 * 0.96 * 0.9 * 0.265])
    without = np.array([0.02, 0.98 * 0.04, 0.98 * 0.96 * 0.265])
    lost = 0.5 * np.array(owed) / [1.01, 1.0201, 1.030301]
    loan = run(LOAN, schedule=schedule)[1].loc["A"]
    assert (loan.months_on_book, loan.months_left, loan.stage) == (2, 3, 1)
    assert loan.provision == pytest.approx(marginal @ lost)
    assert loan.extrapolated == pytest.approx(marginal[2] * lost[2])
    assert loan.without_prepayment == pytest.approx(without @ lost)


def test_the_loss_is_what_a_large_simulation_realises(run):
    loans, age, paths = generate.applications(400, 5), 6, 1000
    term, rate = loans["term_months"].to_numpy(), loans["interest_rate"].to_numpy()
    amount, hazards = loans["loan_amount"].to_numpy(), generate.true_hazards(loans, 60)
    random, monthly = np.random.default_rng(1), rate / 1200
    instalment = amount * monthly / (1 - (1 + monthly) ** -term)
    owed, alive, realised = amount * 1.0, np.ones((paths, 400), bool), np.zeros(paths)
    for month in range(60):
        if month >= age:
            draw = random.random(alive.shape)
            failed = alive & (draw < hazards[:, 0, month])
            realised += failed @ (0.5 * owed / (1 + monthly) ** (month + 1 - age))
            alive &= draw >= hazards[:, :, month].sum(axis=1)
        owed = owed * (1 + monthly) - instalment
    hazards[:, 1] /= 1 - hazards[:, 0]
    rows = [f"L{n},{age},{term[n]},{amount[n]},{rate[n]}" for n in range(400)]
    head = "loan_id,months_on_book,term,amount,interest_rate"
    totals = run(*rows, head=head, model=Known(hazards), cecl=True)[0].totals
    error = realised.std() / paths**0.5
    assert abs(totals["provision"] - realised.mean()) < 3 * error < 0.025 * realised.mean()
    assert totals["without_prepayment"] > realised.mean() + 10 * error


AWKWARD = [
    f"{name},{start},2024-12-31,{rest}"
    for name, start, rest in (
        ("sound", "2024-01-15", "48,2000,1000,12,30,Current"),
        ("late", "2024-01-15", "48,2000,1000,12,31,Current"),
        ("ninety", "2024-01-15", "48,2000,1000,12,90,Current"),
        ("default", "2024-01-15", "48,2000,1000,12,0,Default"),
        ("gone", "2024-01-15", "48,2000,,12,0,Charged Off"),
        ("paid", "2024-01-15", "48,2000,0,12,0,Fully Paid"),
        ("overdue", "2020-01-15", "36,2000,1000,12,0,Current"),
        ("blank", "2024-01-15", "24,2400,,0,0,Current"),
        ("negative", "2024-01-15", "48,2000,-5,12,0,Current"),
        ("nothing", "2024-01-15", "48,,,12,0,Current"),
        ("gaps", "2024-01-15", ",2000,1000,,0,Current"),
        ("undated", "", "48,2000,1000,12,0,Current"),
    )
]
FLAT = Known(np.full((2, 24), 0.01))


def test_stages_and_gaps_are_handled_and_counted(run):
    result, loans = run(*AWKWARD, model=FLAT)
    assert loans.stage.fillna(0).tolist() == [1, 2, 3, 3, 0, 0, 2, 1, 0, 0, 1, 1]
    assert loans.provision["sound"] == loans.ecl_12m["sound"] < loans.provision["late"]
    assert loans.provision["late"] == loans.ecl_lifetime["sound"]
    assert loans.provision[["ninety", "default"]].tolist() == [500, 500]
    assert loans.provision[["gone", "paid", "negative"]].tolist() == [0, 0, 0]
    assert loans.exposure["blank"] == pytest.approx(1300)
    assert loans.provision["gaps"] == loans.provision["sound"]
    assert loans.provision["overdue"] > loans.provision["sound"]
    assert np.isnan(loans.provision["nothing"])
    assert result.tables["treatment"]["Loans"].tolist() == [1] * 9
    for by in ("stage", "grade", "vintage"):
        assert result.tables[by]["Provision"].sum() == pytest.approx(loans.provision.sum())
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))).totals == result.totals


@pytest.mark.parametrize(
    ("given", "owed"),
    [
        ({}, ["recent", "undated"]),
        ({"write_off_months": 25}, ["old", "recent", "undated"]),
        ({"defaults_without_balance": "owed"}, ["old", "recent", "undated"]),
        ({"defaults_without_balance": "written_off"}, []),
    ],
)
def test_a_default_without_a_balance_is_owed_while_it_is_recent(run, given, owed):
    head = "loan_id,issue_date,as_of_date,term,amount,balance,interest_rate,status,default_date"
    rows = [
        f"{name},2022-01-15,2024-12-31,100,1000,{balance},0,Default,{day}"
        for name, balance, day in (
            ("old", "", "2022-11-30"),
            ("recent", "", "2022-12-01"),
            ("undated", "", ""),
            ("stated", 700, "2022-03-01"),
        )
    ]
    result, loans = run(*rows, head=head, model=FLAT, **given)
    halves = {"old": 455, "recent": 450, "undated": 500}  # of what 9, 10 and 0 payments leave
    assert loans.provision[loans.provision > 0].to_dict() == pytest.approx(
        {name: halves[name] for name in owed} | {"stated": 350}
    )
    left_out = sum(half for name, half in halves.items() if name not in owed)
    assert (f"would add {format_money(left_out)}" in result.sentences[0]) == (left_out > 0)
    assert loans.note.str.contains("taken as written off").sum() == 3 - len(owed)


@pytest.mark.parametrize(
    ("issued", "paid", "stage"),
    [("", 1, 3), ("", 5, 0), ("2015-01-15", 1, 0), ("2023-01-15", 5, 3)],
)
def test_a_default_in_a_table_of_durations(run, issued, paid, stage):
    rows = [f"bad,{issued},10,Default", f"open,{issued and '2023-01-15'},20,Current"]
    rows += [f"p{n},{issued},5,Prepaid" for n in range(paid)]
    head = f"loan_id,{'issue_date' if issued else 'remark'},months_on_book,status,term,amount"
    result, loans = run(*(f"{row},48,1000" for row in rows), head=head, model=FLAT)
    assert loans.stage.fillna(0)[["bad", "open"]].tolist() == [stage, 1]
    assert not any("ages run to" in text for text in result.warnings)


def test_a_default_in_a_panels_last_month_is_still_owed(run):
    rows = [
        f"{name},2024-06-15,2024-{month:02}-28,48,2000,,12,0,{end if month == 12 else 'Current'}"
        for name, end in (("a", "Default"), ("b", "Prepaid"), ("c", "Prepaid"))
        for month in range(7, 13)
    ]
    assert run(*rows, model=FLAT)[1].stage.fillna(0).tolist() == [3, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "warned"), [("fine_gray", 1), ("logistic", 1), ("reference", 0)])
def test_a_model_without_hazards_is_warned_of_even_when_recalibrated(run, name, warned):
    random = np.random.default_rng(0)
    outcomes = pd.DataFrame({"duration": random.integers(1, 6, 300), "event": [0, 1, 2] * 100})
    features = pd.DataFrame({"term": random.integers(5, 9, 300)})
    model = make_model(name, horizon=4).fit(features, outcomes)
    for each in (model, Recalibrated.of(model, 0.1)):
        assert sum("less reliable" in text for text in run(LOAN, model=each)[0].warnings) == warned


def test_results_do_not_depend_on_the_block(run):
    given = {"model": FLAT, "scenarios": ((STRESS, 0.3),)}
    (whole, loans), (parts, same) = run(*AWKWARD, **given), run(*AWKWARD, at_once=2, **given)
    pd.testing.assert_frame_equal(loans, same, check_exact=True, check_dtype=False)
    assert parts.totals == pytest.approx(whole.totals)
    assert parts.worked == whole.worked


def test_scenarios_are_weighted_and_a_cut_term_is_reported(run):
    short = Scenario("Short", (Change("term", "set", 1),))
    base, stressed = (run(LOAN, scenarios=s)[0].totals["provision"] for s in ((), ((STRESS, 1),)))
    result, _ = run(LOAN, scenarios=((STRESS, 0.3), (short, 0.2)))
    assert result.totals["provision"] == pytest.approx(0.5 * base + 0.3 * stressed + 2 / 1.01)
    assert any("cuts the term" in text for text in result.warnings)
    with pytest.raises(InputError, match="add up"):
        Settings(scenarios=((STRESS, 0.9), (short, 0.2)))


def test_lgd_and_stage_from_columns(run):
    head = "loan_id,term,amount,interest_rate,kind,loss,stage,lifetime_pd_at_origination"
    rows = ("a,36,100,0.1,Car,20,,0.5", "b,36,100,0.1,car,,,0.05", "c,36,100,0.1,Boat,,Stage 2,")
    given = {"columns": {"lgd": "loss", "lgd_segment": "kind"}, "lgd_by_segment": {"CAR": 0.3}}
    _, loans = run(*rows, head=head, model=FLAT, **given)
    assert (loans.lgd.tolist(), loans.rate.tolist()) == ([0.2, 0.3, 0.5], [0.1] * 3)
    assert loans.stage_reason.tolist() == ["Performing", "Rise in PD", "Stage column"]


@pytest.mark.parametrize(
    ("given", "sentence"),
    [
        ({}, "LGD is 50% for every loan."),
        ({"lgd": 0}, "LGD is 0% for every loan."),
        ({"lgd": None, "columns": {"lgd": "LGD"}}, "LGD is from 'LGD', or else 45%."),
        (
            {"columns": {"lgd_segment": "kind"}, "lgd_by_segment": {"Car": 0.3, "Boat": 0.6}},
            "LGD is by 'kind' (Car 30%, Boat 60%), or else 50%.",
        ),
        (
            {"lgd": None},
            "LGD of 45% is a placeholder, not an estimate, and the provision is proportional to "
            "it. Give your own, or use 'LGD'.",
        ),
    ],
)
def test_a_stored_result_states_its_lgd_without_reading_its_own_text(run, given, sentence):
    head = f"{HEAD},kind,LGD"
    result, _ = run(f"{LOAN},Car,0.2", head=head, **given)
    assert sentence in (*result.warnings, *result.assumptions)
    reworded = {"assumptions": [], "warnings": ["LGD is mentioned by another warning."]}
    stored = Result.from_dict(json.loads(json.dumps(result.to_dict())) | reworded)
    assert stored.lgd_sentence(head.split(",")) == sentence
    assert stored.lgd_sentence() == sentence.replace(", or use 'LGD'", "")


def test_tables_show_whole_amounts_and_shares_as_percentages(run):
    result, _ = run(LOAN.replace("Current", "Default"))
    rows = result.formatted("vintage").text().to_numpy().tolist()
    assert rows == [["2024", "1", "1,000", "500", "500", "500", "50.00%"]]


def test_a_panel_gives_each_loans_latest_row(run):
    rows = [
        f"{name},2024-06-15,2024-{month:02}-28,48,2000,{2000 - month},12,"
        f"{late * (month == 12)},Current"
        for name, last, late in (("a", 12, 0), ("b", 12, 45), ("c", 9, 0))
        for month in range(last, 6, -1)
    ]
    _, loans = run(*rows, model=FLAT)
    assert loans.exposure.tolist() == [1988, 1988, 0]
    assert loans.stage.fillna(0).tolist() == [1, 2, 0]
    assert loans.months_on_book["a"] == 6


def test_a_book_with_nothing_open_and_a_one_period_model(run):
    assert "no provision" in run(AWKWARD[4], AWKWARD[5])[0].sentences[0]
    with pytest.raises(InputError, match="one period"):
        run(LOAN, model=Known([[0.1]]))


def test_the_workbooks_formulas_give_its_cached_values(run):
    result, loans = run(f"={LOAN}", scenarios=((STRESS, 0.3),))
    write_workbook(result, stream := io.BytesIO())
    live, cached = (openpyxl.load_workbook(stream, data_only=only) for only in (False, True))
    assert [live["Loan"][at].data_type for at in ("B1", "A11", "E12")] == ["s", "s", "f"]
    assert cached["Loan"]["E12"].value == pytest.approx(loans.provision.sum())
    values = {cell.coordinate: cell.value for row in cached["Months 2"] for cell in row}
    values |= {f"Loan{cell.coordinate}": cell.value for cell in cached["Loan"]["B"]}
    values["IF"] = lambda test, yes, no: yes if test else no
    formulas = [c for row in live["Months 2"]["A13:J15"] for c in row if c.data_type == "f"]
    assert len(formulas) == 18
    for cell in (*formulas, live["Months 2"]["B5"]):
        python = cell.value[1:].translate(str.maketrans({"$": "", "!": "", "^": "**", "=": "=="}))
        assert eval(python, dict(values)) == pytest.approx(values[cell.coordinate])


def test_the_command_on_new_applications(tmp_path, capsys):
    features, outcomes = generate.simulate(400, 1)
    ReferenceModel(horizon=24).fit(features, outcomes).save(tmp_path / "m.gbst")
    (tmp_path / "s.json").write_text(STRESS.to_json())
    (tmp_path / "new.csv").write_bytes(generate.as_csv(new := generate.new_applications(20)))
    words = ["ecl", tmp_path / "m.gbst", tmp_path / "new.csv", "-o", tmp_path / "e.csv"]
    assert main([*map(str, words), "--scenario", f"{tmp_path / 's.json'}:25%"]) == 0
    said, loans = capsys.readouterr().out, pd.read_csv(tmp_path / "e.csv")
    assert all(text in said for text in ("LGD is 45%", "per cent", "Baseline 75.0%"))
    assert loans.exposure.tolist() == pytest.approx(new.loan_amount.tolist())
    assert (loans.provision > 0).all()
    assert main([*map(str, words), "--lgd", "45"]) == 2
