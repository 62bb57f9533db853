"""The command, the job and the report's section."""

import json

import pytest
from streamlit.testing.v1 import AppTest

from gbst_core.analysis.backtest import jobs
from gbst_core.analysis.expected_loss import jobs as expected_loss_jobs
from gbst_core.analysis.expected_loss.settings import Settings
from gbst_core.cli import main
from gbst_core.comparison.plan import Plan
from gbst_core.render.pdf import typeset
from gbst_core.report import checklist, standard_analysis
from gbst_core.report.document import build_report
from gbst_core.report.recipe import Recipe
from gbst_core.report.reproduce import run_plan
from gbst_core.utils.progress import ignore_progress
from tests.simulated import lender


def test_the_command_takes_dates_after_one_flag_or_several(loans, save, capsys):
    command = ["backtest", str(save(lender.tape(loans, "2024-12"))), "--model", "reference"]
    assert main([*command, "--as-of", "2023-06", "2022-06", "--as-of", "2022-12", "--json"]) == 0
    dates = json.loads(capsys.readouterr().out)["dates"]
    assert [date["as_of"] for date in dates] == ["2022-06", "2022-12", "2023-06"]
    assert dates[0]["next_12_months"]["realised_loss"] < dates[0]["realised_loss"]
    assert sum(stage["loans"] for stage in dates[0]["stages"]) == dates[0]["loans"]

    assert main([*command, "--as-of", "2022-06", "--lgd", "10%"]) == 0
    text = capsys.readouterr().out
    assert text.startswith("The forecast of loss was too low at 2022-06.")
    assert f"{dates[0]['realised_loss']:,.0f}" in text


def test_a_separate_file_of_losses_is_rewound_too(loans, save, capsys):
    tape = save(lender.tape(loans, "2027-01").drop(columns=["exposure_at_default", "recoveries"]))
    lost = loans[loans["defaults"]]
    later = lost["end"] + 4 > lender.month("2022-12")
    table = lost[["loan_id", "ead"]].assign(
        default_date=lender.day(lost["end"]),
        loss=lost["ead"] * (0.2 + 0.6 * later),
        workout_status="Closed",
    )
    flags = ["--losses", str(save(table, "losses.csv")), "--model", "reference", "--json"]
    assert main(["backtest", str(tape), "--as-of", "2022-12", *flags]) == 0
    date = json.loads(capsys.readouterr().out)["dates"][0]
    assert date["error_lgd"] == pytest.approx(-0.75 * date["realised_loss"])


def view(stored, run):
    from pages.views import backtest

    backtest.show(stored, run)


@pytest.mark.slow
def test_the_report_has_the_backtest_only_on_request(loans, save, project):
    stored = project.read(project.add_upload("tape.csv", save(lender.tape(loans, "2024-12"))))
    run = run_plan(stored, Plan(12, {"cox": {}}), ignore_progress, ["expected_loss"])
    assert "backtest" not in [section.key for section in checklist.sections(run)]
    before = checklist.fingerprint(run)

    standard_analysis.analyse(run, only=["backtest"])
    assert checklist.fingerprint(run) != before
    assert checklist.page_statuses(run)["expected_loss"].state == "done"
    assert "backtest" in json.loads(Recipe.of(run).to_json())
    document, warnings = build_report(run, ["backtest"])
    assert [section.key for section in document.sections] == ["summary", "backtest"]
    assert jobs.OUTDATED not in warnings
    assert typeset(document).pdf.startswith(b"%PDF")

    expected_loss_jobs.save_settings(run, Settings(lgd=0.3))
    page = AppTest.from_function(view, args=(stored, run), default_timeout=60).run()
    assert not page.exception
    assert page.markdown[0].value.startswith("**The forecast of loss was")
    assert "assumptions have changed" in page.warning[0].value
