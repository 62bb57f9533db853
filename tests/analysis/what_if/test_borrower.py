"""One borrower's what-if, against the model itself and against brute force."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest

from gbst_core import read_portfolio
from gbst_core.analysis.what_if import borrower, charts
from gbst_core.analysis.what_if.borrower import TERM, Lab, explain_change
from gbst_core.analysis.what_if.columns import describe
from gbst_core.analysis.what_if.counterfactual import smallest_change
from gbst_core.errors import InputError
from gbst_core.models.registry import make_model

LOANS = 2000


def instalment(amount, rate, months):
    return amount * rate / 1200 / (1 - (1 + rate / 1200) ** -months)


@pytest.fixture(scope="module")
def tape():
    random = np.random.default_rng(0)
    amount = np.round(np.exp(random.normal(9, 0.7, LOANS)), -2)
    rate, term = random.integers(12, 40, LOANS) / 2, random.choice([12, 24], LOANS)
    score = random.integers(550, 800, LOANS)
    default = random.geometric(1 / (1 + np.exp(4 + (score - 675) / 70 - (rate - 13) / 8)))
    prepay = random.geometric(0.02, LOANS)
    duration = np.minimum.reduce([default, prepay, term])
    return pd.DataFrame(
        {
            "loan_id": [f"L{row}" for row in range(LOANS)],
            "amount": amount,
            "rate": rate,
            "term": term,
            "instalment": instalment(amount, rate, term).round(2),
            "grade": np.array(list("ABCD"))[((rate - 6) // 3.5).astype(int)],
            "score": score,
            "income": np.where(random.random(LOANS) < 0.1, np.nan, random.lognormal(10, 1, LOANS)),
            "region": random.choice(["North", "South", None], LOANS),
            "duration": duration,
            "event": np.select([default == duration, prepay == duration], [1, 2], 0),
        }
    )


def make_lab(tape, folder, name="cox", horizon=18, without=()):
    tape.to_csv(folder / "loans.csv", index=False)
    book = read_portfolio(folder / "loans.csv")
    features = book.features.drop(columns=list(without))
    model = make_model(name, horizon=horizon).fit(features[:1500], book.outcomes[:1500])
    return Lab(model, book, np.arange(1500))


@pytest.fixture(scope="module", params=["cox", "gbst"])
def lab(request, tape, tmp_path_factory):
    return make_lab(tape, tmp_path_factory.mktemp("borrower"), request.param)


def predicted(lab, row, **changes):
    loan = lab.book.features.iloc[[row]].assign(**changes)
    return lab.model.predict_cif(loan, term=loan["term"])[0]


def test_no_change_is_the_baseline_exactly(lab):
    for row in range(25):
        borrower = lab.loan(f"L{row}")
        change = explain_change(lab, borrower, borrower.values)
        assert not change.changes
        np.testing.assert_array_equal(change.before, predicted(lab, row))
        np.testing.assert_array_equal(change.after, change.before)


def test_shares_are_the_mean_over_every_order(lab, monkeypatch):
    changes = {"score": 560.0, "term": 12.0, "income": None, "grade": "Z"}
    row = int(np.flatnonzero((lab.book.term == 24) & lab.book.features["income"].notna())[0])
    expected = dict.fromkeys(changes, 0)
    for order in permutations(changes):
        steps = [predicted(lab, row, **{n: changes[n] for n in order[:k]}) for k in range(5)]
        for name, step in zip(order, np.diff(steps, axis=0), strict=True):
            expected[name] += step / 24
    change = explain_change(lab, lab.borrower_at(row), changes)
    np.testing.assert_allclose(change.shares, list(expected.values()), atol=1e-12)
    assert change.after[0, 11] == change.after[0, -1]
    for figure in (charts.curves_chart(change), charts.shares_chart(change, 18)):
        assert go.Figure(figure.to_dict()).data  # the checks that the page skips

    monkeypatch.setattr(borrower, "MAX_EXACT", 2)
    sampled = explain_change(lab, lab.borrower_at(row), changes)
    assert not sampled.exact
    np.testing.assert_allclose(sampled.shares.sum(axis=0), change.after - change.before, atol=1e-12)
    np.testing.assert_allclose(sampled.shares, change.shares, atol=0.005)


def test_a_term_that_is_no_feature_has_its_own_control(tape, tmp_path):
    lab = make_lab(tape, tmp_path, without=["term"])
    change = explain_change(lab, lab.typical, {TERM: 6})
    np.testing.assert_allclose(change.after[0, 5:], change.before[0, 5])


def test_a_portfolio_of_flags(tape, tmp_path):
    flags = tape[["loan_id", "score", "rate"]].assign(default=(tape["event"] == 1).astype(int))
    lab = make_lab(flags, tmp_path, horizon=1)
    change = explain_change(lab, lab.typical, {"score": 790})
    assert list(change.curves()) == ["default", "survival"]
    assert change.after[0, 0] < change.before[0, 0]


def test_the_true_drivers_come_first(lab):
    assert next(iter(lab.importance)) == "score"


def test_stops_suit_the_column(tape):
    income, score = describe("income", tape["income"]), describe("score", tape["score"])
    assert np.diff(income.rank(income.stops)).max() < 0.06
    assert all(stop.is_integer() for stop in score.stops)
    assert 0 < score.stops[0] < 550 < 799 < score.stops[-1]
    assert describe("term", tape["term"]).stops == [12, 24]
    assert describe("empty", pd.Series([np.nan])).typical is None


def test_doubts(lab):
    assert lab.doubts(lab.typical, {"score": 700, "income": None}) == []
    found = lab.doubts(lab.typical, {"rate": None, "grade": "Z", "score": 900})
    for doubt, words in zip(found, ["never", "absent", "550 to 799"], strict=True):
        assert words in doubt


def test_related_columns_are_noticed_and_no_others(lab):
    borrower = lab.typical
    amount, rate, term = (borrower.values[name] for name in ("amount", "rate", "term"))

    def suggested(**changes):
        return {each.column: each.suggested for each in lab.left_behind(borrower, changes)}

    doubled = instalment(2 * amount, rate, term)
    assert suggested(amount=2 * amount) == {"instalment": pytest.approx(doubled, rel=0.05)}
    other = instalment(amount, rate, 36 - term)
    assert suggested(term=36 - term) == {"instalment": pytest.approx(other, rel=0.05)}
    assert suggested(rate=19.0) == {"grade": "D"}
    assert 6 <= suggested(grade="A")["rate"] <= 11
    assert suggested(amount=2 * amount, instalment=doubled) == {}
    assert suggested(amount=1.02 * amount, score=560, income=1e6, region="South") == {}


@pytest.mark.parametrize("factor", [0.5, 1.5])
@pytest.mark.parametrize("names", [["score"], ["score", "rate"], ["score", "rate", "grade"]])
def test_the_smallest_change_is_that_of_brute_force(lab, names, factor):
    borrower, training = lab.typical, lab.book.features[:1500]
    grid = pd.DataFrame(product(*(training[name].unique() for name in names)), columns=names)
    loans = training.iloc[[borrower.row] * len(grid)].reset_index(drop=True).assign(**grid)
    risk = lab.model.predict_cif(loans, term=loans["term"])[:, 0, 11]
    size = np.zeros(len(grid))
    for name in names:
        if name == "grade":
            size += 0.5 * (grid[name] != borrower.values[name])
        else:
            rank = training[name].rank(pct=True).groupby(training[name]).first()
            size += (grid[name].map(rank) - rank[borrower.values[name]]).abs()
    target = factor * predicted(lab, borrower.row)[0, 11]
    route = smallest_change(lab, borrower, names, target, month=12)
    assert route.reached
    assert route.exhaustive == (len(names) < 3)
    assert route.size == pytest.approx(size[risk <= target if factor < 1 else risk >= target].min())
    assert route.pd == pytest.approx(predicted(lab, borrower.row, **route.moves)[0, 11])
    assert route.pd <= target if factor < 1 else route.pd >= target


def test_an_unreachable_target_gives_the_nearest(lab):
    route = smallest_change(lab, lab.typical, ["grade"], 1e-6, changes={"score": 600})
    best = min(predicted(lab, lab.typical.row, score=600, grade=each)[0, -1] for each in "ABCD")
    assert (route.reached, route.exhaustive, route.pd) == (False, True, pytest.approx(best))


def test_bad_input(lab):
    for words, call in {
        "not in this portfolio": lambda: lab.loan("nobody"),
        "no column 'age'": lambda: explain_change(lab, lab.typical, {"age": 1}),
        "Give a number": lambda: explain_change(lab, lab.typical, {"score": "high"}),
        "above 0": lambda: explain_change(lab, lab.typical, {"term": 0}),
        "below 100%": lambda: smallest_change(lab, lab.typical, ["score"], 5),
        "from 1 to 18": lambda: smallest_change(lab, lab.typical, ["score"], 0.1, month=0),
        "from 1 to 5": lambda: smallest_change(lab, lab.typical, [], 0.1),
    }.items():
        with pytest.raises(InputError, match=words):
            call()
