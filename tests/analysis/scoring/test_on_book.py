"""PD from the as-of date is that of expected loss, and no fault in a file stops its scores."""

import json
import os
import threading

import numpy as np
import pandas as pd
import pytest

from data_samples.generate import duration_table, live_tape, new_applications
from gbst_core import load_model, make_model, read_portfolio
from gbst_core.analysis.scoring.on_book import find_on_book
from gbst_core.analysis.scoring.scores import ScoreSheet
from gbst_core.cli import main
from gbst_core.models.reading import remember_reading

NEXT = ["pd_next_12m", "pd_next_24m"]
FROM_ORIGINATION = ["id", "pd_12m", "pd_24m", "prepayment_12m", "prepayment_24m"]
TAPE = live_tape(2500)


def train(folder, tape, mapping=None, horizon=24):
    tape.to_csv(folder / "training.csv", index=False)
    book = read_portfolio(folder / "training.csv", mapping)
    model = make_model("gbst", horizon, n_estimators=10, early_stopping=False)
    remember_reading(model.fit(book.features, book.outcomes), book)
    model.save(folder / "model.gbst")
    return folder / "model.gbst"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return train(tmp_path_factory.mktemp("model"), TAPE)


@pytest.fixture
def gbst(tmp_path):
    def run(command, model, tape, *flags):
        tape.to_csv(tmp_path / "loans.csv", index=False)
        words = [command, model, tmp_path / "loans.csv", "-o", tmp_path / "out.csv", *flags]
        assert main(list(map(str, words))) == 0
        return pd.read_csv(tmp_path / "out.csv", float_precision="round_trip")

    return run


def assert_agrees_with_expected_loss(scores, losses):
    performing = (
        losses["pd_12m"]
        .where((losses["stage"] < 3) | (losses["late_pd"] > 0))
        .set_axis(losses["id"])
    )
    assert performing.notna().sum() > 20
    np.testing.assert_array_equal(scores["pd_next_12m"], performing.reindex(scores["id"]))


def test_pd_from_today_is_conditional_on_age_and_cut_at_the_term(model, gbst, capsys):
    scores = gbst("score", model, TAPE)
    assert list(scores) == FROM_ORIGINATION + NEXT
    said = capsys.readouterr()
    assert "PD from 2024-12-31" in said.out and "does not see arrears" not in said.err
    running = TAPE["status"].isin(["Current", "In arrears"]) & (TAPE["days_past_due"] < 90)
    assert scores["pd_next_24m"][running.to_numpy(bool)].notna().all()
    assert scores["pd_next_24m"][TAPE["status"].isin(["Repaid", "Charged off"])].isna().all()
    by_arrears = scores["pd_next_12m"].groupby((TAPE["days_past_due"] + 29) // 30).mean()
    assert 3 * by_arrears[0] < by_arrears[1] < by_arrears[2]
    running &= TAPE["days_past_due"] == 0

    # The age is today's, although the last four months were set aside in training.
    issued = pd.to_datetime(TAPE["origination_date"]).dt
    age = ((2024 - issued.year) * 12 + 12 - issued.month).to_numpy()
    cif = np.pad(load_model(model).predict_cif(TAPE, TAPE["term_months"]), [(0, 0), (0, 0), (1, 0)])
    young = np.flatnonzero(running.to_numpy(bool) & (age <= 12))
    then, later = cif[young, :, age[young]], cif[young, 0, age[young] + 12]
    expected = (later - then[:, 0]) / (1 - then.sum(axis=1))
    np.testing.assert_allclose(scores["pd_next_12m"][young], expected)
    ending = scores[running & (TAPE["term_months"] - age <= 12)]
    assert len(ending) and ending["pd_next_12m"].equals(ending["pd_next_24m"])


def as_panel(tape):
    tape = tape[tape["origination_date"] < "2024-09"]
    months = [tape.assign(as_of_date=day) for day in ("2024-10-31", "2024-11-30", "2024-12-31")]
    months[0]["status"] = months[1]["status"] = "Current"
    return pd.concat(months).drop(columns=["last_payment_date", "days_past_due"])


@pytest.mark.parametrize(
    "tape",
    [
        TAPE,
        pd.concat([TAPE[5:9], TAPE[-3:], TAPE]),
        TAPE.drop(columns=["loan_id", "outstanding_balance", "as_of_date"]),
        TAPE.assign(term_months=TAPE["term_months"].mask(TAPE.index % 7 == 0)),
        duration_table(400),
    ],
    ids=["live", "duplicates", "bare", "blank terms", "durations"],
)
@pytest.mark.slow
def test_it_equals_expected_loss_whether_streamed_or_not(model, gbst, monkeypatch, tape):
    scores = gbst("score", model, tape)
    assert_agrees_with_expected_loss(scores, gbst("ecl", model, tape))
    monkeypatch.setenv("GBST_CHUNK_BYTES", "16384")
    monkeypatch.setattr("gbst_core.analysis.scoring.on_book._LOANS_PER_BLOCK", 700)
    monkeypatch.setattr("gbst_core.analysis.scoring.scores._LOANS_PER_BLOCK", 300)
    pd.testing.assert_frame_equal(gbst("score", model, tape), scores, check_exact=True)


def test_a_panel_has_the_age_of_its_latest_rows(gbst, tmp_path):
    panel = as_panel(TAPE)
    mapping = {"shape": "panel", "report_date": "as_of_date", "entry": ""}
    model = train(tmp_path, panel, mapping)
    assert_agrees_with_expected_loss(gbst("score", model, panel), gbst("ecl", model, panel))


def test_another_date_moves_it_and_it_follows_the_reasons(model, gbst, monkeypatch):
    monkeypatch.setattr("gbst_core.analysis.scoring.scores._LOANS_PER_BLOCK_WITH_REASONS", 100)
    tape, date = TAPE[::8], ("--as-of", "2025-03-31")
    scores = gbst("score", model, tape, "--reasons", *date)
    assert list(scores)[-3:] == ["reason_4_pd", *NEXT]
    assert_agrees_with_expected_loss(scores, gbst("ecl", model, tape, *date))
    assert not scores["pd_next_12m"].equals(gbst("score", model, tape)["pd_next_12m"])


def test_a_sub_portfolio_gets_its_own_loans_figures(model, gbst, tmp_path):
    whole = gbst("score", model, TAPE).set_index("id")
    path, fitted = tmp_path / "loans.csv", load_model(model)
    book = read_portfolio(path, {"filters": {"loan_amount": {"from": 9_000}}})
    sheet = ScoreSheet(fitted, standing=find_on_book(fitted, book, path, book.mapping).standing)
    np.testing.assert_array_equal(pd.concat(sheet.blocks(book))[NEXT], whole.loc[book.ids, NEXT])


@pytest.mark.parametrize(
    ("tape", "reason"),
    [
        (new_applications(30), "does not say which loans are on book"),
        (new_applications(30).assign(origination_date="2025-01-15"), "does not say which"),
        (TAPE.assign(status=np.resize(["Q7", "Zed"], len(TAPE))), "Q7"),
        (TAPE.assign(last_payment_date=["soon", *TAPE["last_payment_date"][1:]]), "'soon'"),
        (TAPE[TAPE["status"].isin(["Repaid", "Charged off"])], "every loan has ended"),
    ],
)
def test_other_files_are_scored_from_origination_and_told_why(model, gbst, capsys, tape, reason):
    scores = gbst("score", model, tape)
    assert list(scores) == FROM_ORIGINATION and scores.notna().all(axis=None)
    assert reason in capsys.readouterr().out


def test_a_pipe_is_read_only_once(model, tmp_path, capsys):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    text = TAPE[-50:].to_csv(index=False)
    threading.Thread(target=pipe.write_text, args=[text], daemon=True).start()
    assert main(["score", str(model), str(pipe), "-o", str(tmp_path / "out.csv")]) == 0
    assert "a pipe" in capsys.readouterr().out


def test_a_short_horizon_still_has_the_next_12_months(gbst, tmp_path):
    model = train(tmp_path, TAPE, horizon=6)
    scores = gbst("score", model, TAPE)
    assert list(scores)[-2:] == ["pd_next_6m", "pd_next_12m"]
    assert_agrees_with_expected_loss(scores, gbst("ecl", model, TAPE))


def test_what_concerned_training_alone_stops_no_later_file(gbst, tmp_path, capsys):
    weight = np.where(TAPE["status"] == "Charged off", 1, 4)
    sample = TAPE.assign(draw=weight, seasoning=TAPE.index % 2)
    mapping = {"entry": "seasoning", "weight": "draw", "reporting_lag": 5}
    mapping |= {"observed_from": "2019-06", "months_set_aside": ["2020-04"]}
    model = train(tmp_path, sample, mapping)
    assert list(load_model(model).feature_names_in_) == list(new_applications(1))[1:]
    (saved := tmp_path / "mapping.json").write_text(
        json.dumps(load_model(model).metadata_["mapping"])
    )
    scores, losses = gbst("score", model, TAPE), gbst("ecl", model, TAPE)
    assert_agrees_with_expected_loss(scores, losses)
    assert gbst("score", model, TAPE, "--mapping", saved).equals(scores)
    assert gbst("ecl", model, TAPE, "--mapping", saved).equals(losses)
    for command in ("score", "ecl"):
        assert gbst(command, model, new_applications(30))["pd_12m"].notna().sum() == 30
    assert "weighted" not in capsys.readouterr().err

    # No loan's figures are weighted, and the age at entry is not the age today.
    assert gbst("ecl", model, sample, "--json").equals(losses)
    result = json.loads(capsys.readouterr().out)
    assert result["totals"]["provision"] == pytest.approx(losses["provision"].sum())
    assert result["totals"]["weighted_provision"] == pytest.approx(losses["provision"] @ weight)
    assert any("weighted by 'draw'" in warning for warning in result["warnings"])
    assert gbst("ecl", model, sample.assign(draw=[*weight[:-1], None])).equals(losses)
    assert "give every loan a weight" in " ".join(capsys.readouterr().err.split())
