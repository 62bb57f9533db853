"""A history's rows: their clock and order, gaps, repeats, departures and contradictions."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import read_history, read_portfolio
from gbst_core.portfolio.loan_status import read_loan_status
from gbst_core.portfolio.mapping import MappingError
from gbst_core.portfolio.reader import read_for_scoring
from tests.portfolio.history.small import TRUTH, assert_same_rows, long_table, states, with_days
from tests.portfolio.tapes import pairs, said

AGE = long_table()["mob"]
UNDATED = with_days().drop(columns="report_date")


@pytest.mark.parametrize(
    ("columns", "kind", "step", "first_age"),
    [
        ({"report_date": with_days()["report_date"], "issue_date": "2022-10-05"}, "date", 1, 3),
        ({"period": [f"{age:02}2023" for age in AGE]}, "date", 1, 1),
        ({"period": AGE * 10_000 + 2023}, "date", 1, 1),
        ({"year": 2022 + (AGE > 2), "month": (AGE + 9) % 12 + 1}, "date", 1, 1),
        ({"quarter": [f"{2022 + age // 4}Q{age % 4 + 1}" for age in AGE]}, "date", 3, 1),
        ({"mob": AGE + 4}, "age", 1, 5),
        ({"mob": AGE, "issue_date": "2022-12-05"}, "date", 1, 1),
        ({"quarters_on_book": AGE}, "age", 3, 3),
        ({"months_balance": AGE - 6}, "period", 1, 1),
        ({"months_ago": 6 - AGE}, "period", 1, 1),
    ],
)
def test_each_clock_gives_the_same_states_in_any_order(write, columns, kind, step, first_age):
    table = UNDATED.assign(**columns)
    history = read_history(write(table))
    assert (history.clock.kind, history.clock.step) == (kind, step)
    assert states(history) == TRUTH
    assert history.rows["age"][:6].tolist() == list(first_age + step * np.arange(6))
    assert_same_rows(
        history, read_history(write(table.sample(frac=1, random_state=0)), history.mapping)
    )


def test_months_counted_back_are_read_without_the_flag_too(write):
    path = write(UNDATED.assign(months_balance=AGE - 6))
    book = read_portfolio(path)
    assert pairs(book) == [(6, 0), (4, 1), (6, 0), (6, 0)]
    assert read_for_scoring(path, book.mapping, ["balance"]).features["balance"][0] == 1000.5
    assert read_loan_status(path, book.mapping, [], {}).state["age"].tolist() == [6] * 4


def test_a_final_outcome_that_is_copied_to_every_row_happens_in_the_last(write):
    loan, age = np.divmod(np.arange(40), 4)
    history = read_history(write(pd.DataFrame({"id": loan, "mob": age + 1, "default": loan % 2})))
    assert states(history)["1"] == ["current"] * 3 + ["default"]
    assert said(history.warnings, "taken as the final outcome")


def test_gaps_and_repeats_are_counted(write):
    table = with_days()
    history = read_history(write(pd.concat([table.drop(index=2), table[:1]])))
    assert states(history) == TRUTH | {"A1": ["current"] * 5}
    assert said(history.notes, "1 gap") and said(history.notes, "Dropped 1 row")


def test_a_default_that_cures_within_its_month_counts(write):
    early = with_days()[2:3].assign(report_date="2023-03-10", dpd=95)
    assert states(read_history(write(pd.concat([with_days(), early]))))["A1"][2] == "default"


@pytest.mark.parametrize(("column", "value"), [("dpd", 45), ("balance", 7), ("score", 1)])
def test_two_rows_that_disagree_are_named(write, column, value):
    table = with_days().assign(score=600)
    path = write(pd.concat([table, table[1:2].assign(**{column: value})]))
    with pytest.raises(MappingError, match=rf"loan 'A1'.*'{column}'.* row 3 and .* row 26.*Keep"):
        read_history(path)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("issue_date", "2023-05-01", "'report_date' has '2023-02-28' in row 3.*before that loan's"),
        ("report_date", "", "'report_date' has '' in row 3, which is blank"),
        ("report_date", "soon", "'soon' in row 3, which is not a date"),
        ("loan_id", "", "'loan_id' has '' in row 3, which is blank"),
    ],
)
def test_a_faulty_cell_is_named(write, column, value, message):
    table = with_days().assign(issue_date="2022-12-01")
    table.loc[1, column] = value
    with pytest.raises(MappingError, match=message):
        read_history(write(table))


def test_a_loan_that_leaves_was_paid_off_unless_the_file_marks_payoffs(write):
    table = with_days().drop(index=[4, 5])
    assert states(read_history(write(table)))["A1"] == ["current"] * 4 + ["paid"]
    table["status"] = ["Open"] * 21 + ["Repaid"]
    assert states(read_history(write(table)))["A1"] == ["current"] * 4


def test_a_zero_balance_is_a_payoff_unless_it_comes_back(write):
    table = with_days()
    table.loc[[4, 5], "balance"] = 0
    assert states(read_history(write(table)))["A1"][3:] == ["current", "paid", "paid"]
    table.loc[5, "balance"] = 50
    assert states(read_history(write(table))) == TRUTH


def test_loans_not_yet_reported_in_a_last_part_month_stay_open(write):
    loan, month = np.divmod(np.arange(160), 4)
    days = [f"2023-{m + 1:02}-{5 + 20 * (n % 2):02}" for n, m in zip(loan, month, strict=True)]
    table = pd.DataFrame({"loan_id": loan, "report_date": days, "dpd": 0})
    history = read_history(write(table[table["report_date"] < "2023-04-15"]))
    assert history.counts["running"] == 40
    assert said(history.warnings, "20 loans have no row in the last month")
    assert said(history.warnings, "2023-04-05, is part of the way through its month")


@pytest.mark.parametrize("seed", range(4))
def test_later_rows_never_change_earlier_ones(write, seed):
    random = np.random.default_rng(seed)

    def draw():
        table = with_days().assign(status="Open", issue_date="2022-11-01", term=24)
        table["dpd"] = random.choice([0, 0, 15, 45, 75, 120], 24)
        table["balance"] = random.choice([0, 500, 900], 24)
        table["term"] = random.choice([24, 36], 24)
        for name in ("dpd", "balance", "term", "issue_date"):
            table[name] = table[name].mask(random.random(24) < 0.3)
        table.loc[0, ["status", "dpd", "issue_date"]] = ["Repaid", 15, "2022-11-01"]
        return table

    table, other = draw(), draw()
    changed = table.mask(table["report_date"] > "2023-04", other, axis=0)
    assert_same_rows(*(read_history(write(each)).until("2023-03") for each in (table, changed)))


SPELLS = """
    id,tstart,tstop,event,score
    1,0,4,0,600
    1,4,7,1,400
    2,0,6,0,700
    2,6,8,0,720
    3,0,5,1,500
"""


def test_a_spell_is_known_from_its_start_and_has_its_event_exactly_at_its_stop(write):
    book = read_history(write(SPELLS)).snapshots()
    first = (book.ids == "1").to_numpy()
    assert book.features["score"][first].tolist() == [600] * 4 + [400] * 3
    assert book.features["months_on_book"][first].tolist() == list(range(7))
    assert book.outcomes["duration"][first].tolist() == [7, 6, 5, 4, 3, 2, 1]
    assert (book.counts["defaults"], book.counts["running"]) == (2, 1)
    assert not {"tstart", "tstop", "event"} & set(book.features)


def test_spells_give_one_row_for_each_loan_without_the_flag(write):
    book = read_portfolio(write(SPELLS))
    assert pairs(book) == [(7, 1), (8, 0), (5, 1)]
    assert "entry" not in book.outcomes and book.features["score"].tolist() == [600, 700, 500]
    assert pairs(read_portfolio(write(SPELLS), book.mapping)) == pairs(book)
    late = read_portfolio(write(SPELLS.replace("3,0,5", "3,2,5")))
    assert late.outcomes["entry"].tolist() == [0, 0, 2]


def test_spells_may_have_dates_and_statuses_which_hold_at_the_stop(write):
    text = """
        loan_id,start_date,end_date,status
        1,2023-01-01,2023-02-28,30-59
        1,2023-03-01,2023-04-30,Default
        2,2023-01-01,2023-01-31,Current
        2,2023-02-01,2023-02-28,Current
    """
    assert states(read_history(write(text))) == {
        "1": ["current", "current", "30-59", "30-59", "default"],
        "2": ["current"] * 3,
    }


def test_spells_that_overlap_are_refused(write):
    mapping = read_history(write(SPELLS)).mapping
    with pytest.raises(MappingError, match="'tstart' has '3' in row 3, which is before the loan's"):
        read_history(write(SPELLS.replace("1,4,7", "1,3,7")), mapping)
