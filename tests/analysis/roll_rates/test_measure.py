"""Roll rates against a naive pandas version, on simulated and on real histories."""

import json

import numpy as np
import pandas as pd
import pytest

from gbst_core import read_history
from gbst_core.analysis.roll_rates import charts, commentary, rates
from gbst_core.analysis.roll_rates.measure import RollRates, measure
from gbst_core.errors import InputError
from gbst_core.metrics.estimate import Z_95
from gbst_core.portfolio.history.rows import STATES
from gbst_core.render.svg.figure import to_svg
from gbst_core.utils.records import from_record, to_record

BUCKETS = list(STATES[:4])


def naive_rows(tape):
    rows = tape.drop_duplicates().reset_index(drop=True)
    rows["month"] = pd.to_datetime(rows["report_date"]).to_numpy().astype("M8[M]").astype(int)
    bucket = pd.cut(rows["days_past_due"], [-1, 0, 29, 59, 89, 999], labels=STATES[:5])
    rows["from"] = np.where(rows["status"] == "Repaid", "paid", bucket.astype(str))
    loans = rows.groupby("loan_id")
    rows["open"] = (~rows["from"].isin(BUCKETS)).groupby(rows["loan_id"]).cumsum() == 0
    rows[["to", "next_month", "next_balance"]] = loans[["from", "month", "balance"]].shift(-1)
    return rows


def naive_moves(tape):
    rows = naive_rows(tape).query("next_month == month + 1")
    return rows[rows["open"] | (rows["from"] == "default")]


def naive_matrix(moves, weight):
    totals = pd.crosstab(moves["from"], moves["to"], weight, aggfunc="sum")
    totals = totals.reindex(index=STATES, columns=STATES).fillna(0)
    return totals.div(totals.sum(axis=1), axis=0)


def square(matrix, name="rate"):
    return matrix[name].to_numpy().reshape(6, 6)


def absorbing(matrix):
    return np.vstack([matrix.to_numpy()[:4], np.eye(6)[4:]])


def draw_and_word_everything(result):
    stored = from_record(RollRates, json.loads(json.dumps(to_record(result), allow_nan=False)))
    assert to_record(stored) == to_record(result)
    figures = [charts.matrix_chart(stored, stored.by_count), charts.chances_chart(stored)]
    figures += [charts.time_chart(stored, state) for state in stored.sources]
    for table in (stored.projection, *([stored.check.table] if stored.check else [])):
        figures.append(charts.projection_chart(stored, table, "loans"))
        commentary.projection_table(stored, table).text()
    assert all(to_svg(figure).startswith("<svg") for figure in figures)
    writers = (commentary.headline, commentary.cures, commentary.chances, commentary.outlook)
    text = " ".join(write(stored) for write in (*writers, commentary.verdict))
    assert "nan" not in text.split() and "–" not in text
    return f"{text} {' '.join([*stored.notes, *stored.warnings])}"


@pytest.fixture(scope="module")
def history(tape_path):
    return read_history(tape_path)


@pytest.fixture(scope="module")
def result(history):
    return measure(history)


def test_the_matrix_is_the_naive_one(tape, history, result):
    moves = naive_moves(tape)
    counts = pd.crosstab(moves["from"], moves["to"]).reindex(index=STATES, columns=STATES)
    assert result.counts == counts.fillna(0).astype(int).to_dict("index")
    by_count = naive_matrix(moves, moves["sampling_weight"])
    by_balance = naive_matrix(moves, moves["sampling_weight"] * moves["balance"])
    np.testing.assert_allclose(square(result.by_count), by_count)
    np.testing.assert_allclose(square(result.by_balance), by_balance)
    np.testing.assert_allclose(history.roll_rates("balance"), by_balance[:4])


def test_an_interval_is_wilsons_at_the_variance_between_borrowers(tape, result):
    moves = naive_moves(tape).query("`from` == 'current'")
    weights = moves["sampling_weight"]
    whole = weights.groupby(moves["customer_id"]).sum()
    part = (weights * (moves["to"] == "1-29")).groupby(moves["customer_id"]).sum()
    rate, borrowers = part.sum() / whole.sum(), whole.sum() ** 2 / (whole**2).sum()
    variance = ((part - rate * whole) ** 2).sum() / whole.sum() ** 2 * borrowers / (borrowers - 1)
    for end in (square(result.by_count, name)[0, 1] for name in ("low", "high")):
        assert (end - rate) ** 2 == pytest.approx(
            Z_95**2 * variance * end * (1 - end) / (rate * (1 - rate))
        )


def test_copies_of_a_borrowers_loans_do_not_narrow_the_chances(tape, result, read):
    twice = measure(read(pd.concat([tape, tape.assign(loan_id=tape["loan_id"] + "b")])))
    assert twice.counts["60-89"]["default"] == 2 * result.counts["60-89"]["default"]
    pd.testing.assert_frame_equal(twice.chances, result.chances)


def test_rates_over_time_and_by_a_column_as_it_stood(tape, result, read):
    moves = naive_moves(tape).query("`from` == '1-29'")
    weights, rolled = moves["sampling_weight"], moves["to"] == "30-59"

    def share(happened, by):
        return (weights * happened).groupby(by).sum() / weights.groupby(by).sum()

    found = result.over_time.query("`from` == '1-29'").set_index("month")
    np.testing.assert_allclose(found["roll_rate"], share(rolled, moves["next_month"])[found.index])
    # A column that is filled in only when it changes.
    band = pd.Series(np.where(tape["balance"] > 5000, "large", "small"))
    changes = (band != band.shift()) | ~tape["loan_id"].duplicated().to_numpy()
    sparse = read(tape.assign(size=band.where(changes).to_numpy()))
    found = rates.by_segment(sparse, "Size").query("`from` == '1-29'")
    expected = share(moves["to"] == "current", moves["balance"] <= 5000)
    assert found["segment"].tolist() == ["large", "small"]
    np.testing.assert_allclose(found["cure_rate"], expected)
    with pytest.raises(InputError, match=r"no column 'colour'.*education"):
        rates.by_segment(sparse, "colour")


def test_filters_and_months_set_aside(tape, read):
    aside = {"months_set_aside": ["2023-03 to 2023-05"], "reporting_lag": 2}
    found = measure(read(tape, filters={"gender": {"values": ["Female"]}}, **aside))
    moves = naive_moves(tape).query("gender == 'Female'")
    ends = moves["next_month"].to_numpy(int).astype("M8[M]").astype(str)
    moves = moves[~np.isin(ends, ["2023-03", "2023-04", "2023-05", "2024-11", "2024-12"])]
    assert square(found.by_count, "moves").sum() == len(moves)
    np.testing.assert_allclose(
        square(found.by_count), naive_matrix(moves, moves["sampling_weight"])
    )
    assert found.check.start == "2023-10"
    assert found.chances["months_followed"].max() == 17  # from 2023-05 to 2024-10
    assert "Set aside" in draw_and_word_everything(found)


def test_chances_by_the_chain_and_as_observed(tape, result):
    moves, rows = naive_moves(tape), naive_rows(tape)
    chain = absorbing(naive_matrix(moves, moves["sampling_weight"]))
    ever = np.linalg.solve(np.eye(4) - chain[:4, :4], chain[:4, 4])
    np.testing.assert_allclose(result.chances["chain"], np.linalg.matrix_power(chain, 12)[:4, 4])
    np.testing.assert_allclose(result.chances["chain_ever"], ever)
    ends = (
        rows[~rows["open"]].groupby("loan_id").first().combine_first(rows.groupby("loan_id").last())
    )
    late = rows[rows["open"] & (rows["from"] == "1-29")]
    end, weight = ends.loc[late["loan_id"]], late["sampling_weight"].to_numpy()
    ahead, state = end["month"].to_numpy() - late["month"].to_numpy(), end["from"].to_numpy()
    still_open, shares = 1.0, [0.0]
    for month in range(1, ahead.max() + 1):
        now = weight * (ahead == month) / weight[ahead >= month].sum()
        shares.append(shares[-1] + still_open * now[state == "default"].sum())
        still_open *= 1 - now[(state == "default") | (state == "paid")].sum()
    found = result.chances.iloc[1]
    assert [found["observed"], found["observed_ever"]] == pytest.approx([shares[12], shares[-1]])


def test_the_cure_rate_after_a_default(tape, result):
    rows = naive_rows(tape)
    first = rows[rows["open"] & (rows["to"] == "default")].set_index("loan_id")
    first = first[first["next_month"] + 12 <= rows["month"].max()]
    back = rows[~rows["open"] & (rows["from"] == "current")].groupby("loan_id")["month"].min()
    cured = back.reindex(first.index) <= first["next_month"] + 12
    assert result.cures["defaults"] == len(first)
    assert result.cures["rate"] == pytest.approx(
        np.average(cured, weights=first["sampling_weight"])
    )


def test_the_projection_rolls_todays_book_forward(tape, result):
    moves, rows = naive_moves(tape), naive_rows(tape)
    book, weight = rows[rows["open"] & (rows["month"] == rows["month"].max())], "sampling_weight"
    stays = moves["next_balance"].where(moves["to"].isin(BUCKETS), moves["balance"])
    kept = (moves[weight] * stays).groupby(moves["from"]).sum()
    kept /= (moves[weight] * moves["balance"]).groupby(moves["from"]).sum()
    flows = naive_matrix(moves, moves[weight] * stays).mul(kept.reindex(STATES), axis=0)
    flows["paid"] = 1 - flows.drop(columns="paid").sum(axis=1)
    for name, amount, matrix in (
        ("loans", book[weight], naive_matrix(moves, moves[weight])),
        ("balance", book[weight] * book["balance"], flows),
    ):
        today = amount.groupby(book["from"]).sum().reindex(STATES, fill_value=0).to_numpy()
        found = result.projection.query("months_ahead == 12")[name]
        np.testing.assert_allclose(found, today @ np.linalg.matrix_power(absorbing(matrix), 12))


def test_the_check_knows_only_the_past_and_shows_what_followed(tape, result, read):
    assert result.check.start == "2023-12"
    then, table = measure(read(tape[tape["report_date"] < "2024"])), result.check.table
    projected = table[table["state"] != "left"].reset_index(drop=True)[then.projection.columns]
    pd.testing.assert_frame_equal(projected, then.projection)
    rows = naive_rows(tape)
    book = rows.loc[rows["open"] & (rows["report_date"] == "2023-12-31"), "loan_id"]
    theirs = rows[rows["loan_id"].isin(book) & rows["open"]].groupby("loan_id").last()
    theirs["end"] = theirs["to"].where(theirs["report_date"] < "2024-12", theirs["from"])
    actual = table.query("months_ahead == 12").set_index("state")
    loans = theirs.groupby("end")["sampling_weight"].sum().reindex(actual.index, fill_value=0)
    np.testing.assert_allclose(actual["actual_loans"], loans)
    owed = (theirs["balance"] * theirs["sampling_weight"]).groupby(theirs["end"]).sum()
    np.testing.assert_allclose(actual["actual_balance"][:5], owed.reindex(STATES[:5], fill_value=0))


def test_a_history_by_months_on_book(tape, read):
    dates = [pd.to_datetime(tape[name]) for name in ("report_date", "origination_date")]
    aged = tape[["loan_id", "status", "days_past_due"]]
    aged = aged.assign(months_on_book=((dates[0] - dates[1]).dt.days / 30.44).round().astype(int))
    found = measure(read(aged))
    assert square(found.by_count, "moves").sum() == len(naive_moves(tape))
    assert "months are months on book" in draw_and_word_everything(found)


def test_two_tapes_give_rates_and_say_what_they_cannot(read):
    table = pd.DataFrame(
        {"loan_id": list("abcd") * 2, "days_past_due": [0, 0, 10, 0, 0, 10, 40, 0]}
    )
    table["report_date"] = np.repeat(["2024-01-31", "2024-02-29"], 4)
    found = measure(read(table))
    assert found.counts["1-29"]["30-59"] == 1 and found.check is None
    assert found.chances["observed"].isna().all()
    text = draw_and_word_everything(found)
    assert "seen to move on from 30-59 days" in text and "too short to check" in text
    with pytest.raises(InputError, match="no moves to count"):
        measure(read(table, months_set_aside=["2024-02"]))


def test_the_last_bucket_ends_at_the_mappings_default(tape, read):
    assert measure(read(tape, default_threshold=120)).labels["60-89"] == "60-119 days"


@pytest.mark.slow
def test_the_cards(shared_data):
    files = shared_data / "card_months.csv.gz", None, shared_data / "card_applicants.csv.gz"
    found = measure(history := read_history(*files))
    late = found.counts["60-89"]
    assert (sum(late.values()), late["default"], late["current"], late["paid"]) == (
        734,
        228,
        216,
        56,
    )
    assert rates.by_segment(history, "CODE_GENDER").query("`from` == '60-89'")["moves"].sum() == 734
    assert "no balances" in draw_and_word_everything(found)


def test_the_mortgage_quarters(shared_data):
    text = draw_and_word_everything(measure(read_history(shared_data / "mortgage_quarters.csv.gz")))
    assert text.startswith("Each quarter, 2.5% of open loans default")
    assert "no arrears" in text and "a poor guide" in text
