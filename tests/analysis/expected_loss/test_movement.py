"""The movement between two results, against a loan-by-loan version and on untidy files."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbst_core.analysis.expected_loss.charts import movement_chart
from gbst_core.analysis.expected_loss.movement import (
    Movement,
    MovementTracker,
    PreviousResult,
    read_previous,
)
from gbst_core.errors import InputError
from gbst_core.portfolio.files.out_of_core import CHUNK_VARIABLE, allow_streaming, in_use
from gbst_core.utils.export import write_csv

STATES = ("on book", "repaid", "written off", "left", "unmeasured")


def simulate(count=300, seed=0, scale=1000.0, book=0):
    """Return a book's results six months apart, with every state following every other."""
    fixed, rng = np.random.default_rng(book), np.random.default_rng(seed)
    age, rate = fixed.integers(0, 60, count), fixed.uniform(0.03, 0.2, count).round(4)
    results = []
    for months, as_of in ((0, "2024-06-30"), (6, "2024-12-31")):
        state = rng.choice(STATES, count, p=(0.72, 0.1, 0.1, 0.04, 0.04))
        live = state == "on book"
        exposure = np.where(state == "unmeasured", np.nan, live * rng.uniform(0.1, scale, count))
        table = pd.DataFrame(
            {
                "id": [f"{number + 11:06}" for number in range(count)],
                "stage": pd.Series(rng.integers(1, 4, count), dtype="Int64").where(live),
                "vintage": (2024 - (age + 6) // 12).astype(str),
                "months_on_book": pd.Series(age + months, dtype="Int64").where(live),
                "exposure": exposure,
                "rate": rate,
                "provision": exposure * rng.random(count),
                "state": state,
                "as_of": as_of,
            }
        )
        results.append(table[(rng.random(count) < 0.85) | (table.index == 0)])
    return results


def follow(previous, today, at_once=70, **overlay):
    is_table = isinstance(previous, pd.DataFrame)
    tracker = MovementTracker(PreviousResult.of(previous) if is_table else previous)
    for start in range(0, len(today), at_once):
        tracker.add(today.iloc[start : start + at_once])
    return tracker.result(**overlay)


def loans(*rows):
    return pd.DataFrame(rows, columns=["id", "stage", "exposure", "provision", "state"])


def lines(movement):
    amounts = movement.tables["waterfall"].set_index("Movement")["Provision"]
    return amounts[amounts != 0].to_dict()


def naive(then, today, column):
    cells = Counter()
    before, after = ({row.id: row for row in table.itertuples()} for table in (then, today))
    for key in before.keys() | after.keys():
        old, new = before.get(key), after.get(key)
        was, now = (row.state if row else "absent" for row in (old, new))
        if now == "on book":
            cells["Closing", new.stage] += (closing := getattr(new, column))
            if was != "on book":
                line = "Loans not followed" if was == "unmeasured" else "New loans"
                cells[line, new.stage] += closing
        if was != "on book":
            continue
        cells["Opening", old.stage] += (opening := getattr(old, column))
        if now in ("absent", "left"):
            now = "written off" if old.stage == 3 else "repaid"
        stage = {"written off": 3, "on book": new and new.stage}.get(now, old.stage)
        cells[f"Transfers to stage {stage}", old.stage] -= opening
        cells[f"Transfers to stage {stage}", stage] += opening
        if now == "on book":
            carried = opening * new.exposure / old.exposure
            line = "Part repayments" if new.exposure < old.exposure else "Further drawings"
            cells[line, stage] += carried - opening
            line = "Remeasurement" if stage == old.stage else "Remeasurement on transfer"
            cells[line, stage] += closing - carried
        else:
            names = {"repaid": "Repaid in full", "written off": "Write-offs"}
            cells[names.get(now, "Loans not followed"), stage] -= opening
    return cells


@pytest.mark.parametrize(("name", "column"), [("allowance", "provision"), ("exposure", "exposure")])
def test_every_cell_agrees_with_a_loan_by_loan_version(name, column):
    then, today = simulate()
    table = follow(then, today.sample(frac=1, random_state=0)).tables[name].set_index("Movement")
    expected = naive(then, today, column)
    assert {line for (line, _), amount in expected.items() if abs(amount) > 1e-6} == {*table.index}
    for line, row in table.iterrows():
        by_stage = [expected[line, stage] for stage in (1, 2, 3)]
        assert row.tolist() == pytest.approx([*by_stage, sum(by_stage)], abs=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.integers(1, 9),
    st.integers(0, 10**6),
    st.sampled_from([1.0, 30.0, 1e4, 1e11]),
    st.sampled_from([0.0, 0.3, -70.7, 1e6 / 3]),
    st.sampled_from([0.0, 12.4]),
)
def test_it_reconciles_before_and_after_rounding(size, seed, scale, opening, closing):
    then, today = simulate(size**2, seed, scale)
    movement = follow(PreviousResult.of(then, opening), today, overlay=closing)
    for name, table in movement.tables.items():
        exact, shown = (t.iloc[:, 1:].to_numpy() for t in (table, movement.formatted(name).frame))
        assert exact[:-1].sum(axis=0) == pytest.approx(exact[-1], abs=scale * 1e-9)
        assert (shown[:-1].sum(axis=0) == shown[-1]).all()
        assert name == "waterfall" or (shown[:, :-1].sum(axis=1) == shown[:, -1]).all()
        assert (shown == shown.round()).all()
        assert (np.abs(shown - exact) < 1).all()
    ends = [then.provision.sum() + opening, today.provision.sum() + closing]
    shown = movement.formatted("waterfall").frame["Provision"]
    assert shown.iloc[[0, -1]].tolist() == np.round(ends).tolist()


def test_a_small_book_in_figures_words_and_a_chart():
    then = loans(
        ("kept", 1, 1000, 10, "on book"),
        ("worse", 1, 1000, 20, "on book"),
        ("gone", 2, 500, 50, "on book"),
        ("bad", 3, 400, 300, "on book"),
    )
    today = loans(
        ("kept", 1, 800, 9, "on book"),
        ("worse", 2, 1000, 120, "on book"),
        ("new", 1, 700, 7, "on book"),
    )
    movement = follow(PreviousResult.of(then, 5), today, overlay=30, overlay_reason="Floods")
    movement = Movement.from_dict(json.loads(json.dumps(movement.to_dict())))
    assert lines(movement) == {
        "Opening": 385,
        "New loans": 7,
        "Repaid in full": -50,
        "Part repayments": -2,
        "Stage transfers": 100,
        "Write-offs": -300,
        "Remeasurement": 1,
        "Management overlay": 25,
        "Closing": 166,
    }
    said = " ".join(movement.sentences)
    assert "fell by 219, from 385 to 166" in said
    assert "overlay of 5 then and 30 now. Its reason: Floods." in said
    assert "stage 3 (1) are taken as written off, and the others (1) as repaid" in said
    assert "held 50 of the provision, with 50 in stage 2" in movement.warnings[0]
    bars = movement_chart(movement).data[0]
    assert list(bars.base) == [0, 385, 342, 340, 340, 140, 140, 141, 0]
    assert list(bars.text[:3]) == ["385", "+7", "-50"]


@pytest.mark.parametrize("form", ["as written", "released", "spreadsheet", "xlsx", "streamed"])
def test_a_saved_result_gives_the_same_movement(form, tmp_path, monkeypatch):
    then, today = simulate()
    for table in (then, today):
        table.loc[0, "id"] = "=Müller"
    path, saved = tmp_path / "ecl.csv", then.drop(columns=["state", "as_of"] * (form == "released"))
    with path.open("wb") as stream:
        write_csv(saved, stream)
    resaved = saved.assign(id=[int(text) if text.isdigit() else f"'{text}" for text in saved.id])
    if form == "spreadsheet":
        resaved = resaved.assign(as_of="30.06.2024")
        resaved.to_csv(path, sep=";", decimal=",", encoding="cp1252", index=False)
    elif form == "xlsx":
        resaved.to_excel(path := tmp_path / "ecl.xlsx", index=False)
    elif form == "streamed":
        monkeypatch.setenv(CHUNK_VARIABLE, "8192")
    with allow_streaming(tmp_path):
        movement = follow(read_previous(path), today, overlay=1)
        assert in_use() == (form == "streamed")
    assert lines(movement) == pytest.approx(lines(follow(then, today, overlay=1)))
    assert ("In the 6 months" if form == "released" else "Since June 2024") in movement.sentences[0]
    assert any("earlier one was taken as 0" in text for text in movement.warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("loan_id,balance\nA,100", "no column 'id', 'stage', 'exposure' or 'provision'"),
        ("A,1,9,1\nB,1,9,1\nA,2,9,1", "'A' is in row 2 and again in row 4"),
        ("A,1,9,1\n1.23457E+11,1,9,1", "row 3 .* a spreadsheet has rounded it"),
        ("A,1,9,1\nB,4,9,1", "'stage' is not 1, 2 or 3 in 1 row, first in row 3"),
        ("A,1,9,1\n,,9,1", "'stage' is not 1, 2 or 3"),
        ("A,1,9,-1", "'provision' is negative"),
        ("A,1,9,1\nB,1,,1", "'exposure' is blank"),
        ("A,1,9,\nB,2,9,", "blank for every loan"),
        ("A,1,9,1\nB,1,9,1o", "'1o' in row 3"),
    ],
)
def test_what_is_no_result_is_refused(text, message, tmp_path):
    head = "" if text.startswith("loan_id") else "id,stage,exposure,provision\n"
    (path := tmp_path / "old.csv").write_text(head + text)
    with pytest.raises(InputError, match=f"earlier result 'old.csv'.*{message}"):
        read_previous(path)


def test_another_book_and_a_later_result_are_refused():
    then, today = simulate()
    other, undated = simulate(book=1)[0], ["as_of", "vintage"]
    numbered = [t.assign(id=np.arange(len(t)) + 1) for t in (then, today)]
    for previous, current, message in (
        (then.assign(id="X" + then.id), today, "another book: today's tape has 0 of its"),
        (other, today, "another vintage"),
        (other.drop(columns=undated), today, "an age out of step"),
        (other.drop(columns=[*undated, "months_on_book"]), today, "an unrelated rate"),
        (*numbered, "only row numbers"),
        (today, then, "as of 2024-12-31, which is after today's 2024-06-30"),
        (today.drop(columns="as_of"), then, "6 months older"),
    ):
        with pytest.raises(InputError, match=message):
            follow(previous, current)


def test_floating_rates_and_a_few_restructured_loans_are_the_same_book():
    then, today = simulate()
    changed = today.assign(rate=today.rate + 0.02, vintage=["1999", *today.vintage[1:]])
    movement = follow(then, changed)
    assert lines(movement) == lines(follow(then, today))
    assert "another vintage to 1 of" in movement.warnings[0]
    assert "lent before the earlier result, yet missing from it" in movement.warnings[1]


def test_loans_without_an_id_or_a_provision_have_a_line_of_their_own():
    then = loans(("7", 1, 9, 1, ""), ("007", 1, 9, 2, ""), ("", 3, 9, 4, ""), ("B", 1, 9, None, ""))
    today = then.assign(provision=[1, 2, 8, 16], state="on book")
    movement = follow(then, pd.concat([today, today[:1]]), at_once=4)
    assert lines(movement) == {"Opening": 7, "Loans not followed": 21, "Closing": 28}
    said = " ".join(movement.warnings)
    assert "a stage but no provision for 1 loan, first in row 4" in said
    assert "3 loans of the two results whose id is blank or repeated" in said


def test_a_reused_id_is_told_by_its_vintage_or_else_counted():
    then, today = simulate()
    twins = loans(*[(name, 1, 100, 10, "on book") for name in "AABB"])
    twins["vintage"] = ["2020", "2023", "2023", "2023"]
    later = twins.assign(provision=[10, 10, 10, 13], exposure=[50, 100, 100, 100])[::-1]
    movement = follow(pd.concat([twins, then]), pd.concat([today, later]))
    change = pd.Series(lines(movement)) - pd.Series(lines(follow(then, today)))
    assert change[change.abs() > 1e-6].to_dict() == pytest.approx(
        {"Opening": 40, "Part repayments": -5, "Remeasurement": 5}
        | {"Loans not followed": 3, "Closing": 43}
    )
    assert "'B' is in row 3 and again in row 4" in movement.warnings[0]
