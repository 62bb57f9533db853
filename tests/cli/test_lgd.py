import json

import pandas as pd
import pytest

from gbst_core.cli import main

LIVE = "data_samples/simulated_live_tape.csv.gz"


def test_the_live_tape_s_lgd_is_that_of_its_generator(capsys):
    defaults = pd.read_csv(LIVE).dropna(subset="exposure_at_default")
    owed, tenant = defaults["exposure_at_default"], defaults["housing"] == "Tenant"
    truth = 1 - (owed * tenant.map({True: 1.5 / 6.5, False: 2.5 / 7.5})).sum() / owed.sum()
    assert main(["lgd", LIVE, "--json"]) == 0
    lgd = json.loads(capsys.readouterr().out)
    assert lgd["mean"] == pytest.approx(truth, abs=0.02) and lgd["segment"] == "housing"


def test_it_names_the_columns(capsys):
    assert main(["lgd", LIVE, "--loss-column", "workout_status="]) == 0
    shown = capsys.readouterr().out
    assert "from 'recoveries' against 'exposure_at_default'" in shown.splitlines()[0]
    assert "By year of default" in shown and "Workout status" not in shown


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["data_samples/simulated_durations.csv"], "--loss-column recoveries=COLUMN"),
        ([LIVE, "--loss-column", "recoveries"], "like recoveries=Collected"),
        ([LIVE, "--loss-column", "recoveries=region"], "Column 'region' has"),
    ],
)
def test_it_says_why_there_is_no_lgd(capsys, arguments, words):
    assert main(["lgd", *arguments]) != 0
    assert words in capsys.readouterr().err
