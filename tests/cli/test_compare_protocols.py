import json

import pytest

from gbst_core.analysis.protocols.folds import PROTOCOLS
from gbst_core.cli import compare, main
from tests.simulated.books import simulate_book

QUICK = "--models gbst,reference --horizon 6 --set n_estimators=8 --set early_stopping=false"


@pytest.fixture
def gbst(tmp_path, capsys):
    book = simulate_book(1000)
    loans = book.features.join(book.outcomes)
    loans.assign(issue_date=book.origination).to_csv(tmp_path / "dated.csv", index=False)
    flags = book.features.assign(default=(loans["event"] == 1).astype(int))
    flags.to_csv(tmp_path / "flags.csv", index=False)

    def run(words, tape="dated"):
        code = main(["compare", str(tmp_path / f"{tape}.csv"), *f"{QUICK} {words}".split()])
        return code, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_both_hold_outs_as_json_and_text(gbst):
    assert tuple(PROTOCOLS) == compare.PROTOCOLS
    words = "--protocol both --backtest --champion reference"
    report = json.loads(gbst(f"{words} --json")[1])
    assert [fold["description"][:6] for fold in report["folds"]] == ["Backte", "Random"]
    test = report["causes"]["default"]["tests"]["Random"][0]
    assert (test["model"], test["champion"]) == ("gbst", "reference")
    out = gbst(words)[1]
    assert f"{test['difference']:+.4f}" in out and "Random minus out of time" in out


@pytest.mark.slow
def test_folds_on_a_one_period_portfolio(gbst):
    words = "--horizon 1 --protocol kfold --folds 3"
    report = json.loads(gbst(f"{words} --json", "flags")[1])
    assert list(report["causes"]) == ["default"]
    best = report["causes"]["default"]["means"]["c_index"][0]
    assert (best["model"], best["folds"]) == ("gbst", 3)
    assert f"{best['low']:.4f} to {best['high']:.4f}" in gbst(words, "flags")[1]
    assert "needs origination dates" in gbst("--horizon 1 --protocol paper", "flags")[2]


def test_a_plain_comparison_tunes_censors_and_gives_a_verdict(gbst):
    code, out, _ = gbst("--trials 2 --tuning-folds 2 --prepayment censoring --champion reference")
    assert code == 0 and "Prepayment by month" not in out
    for words in ("after 2 trials", "treated as censoring", "champion, No covariates", "DeLong"):
        assert words in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--protocol kfold --backtest", "--backtest does not apply"),
        ("--protocol paper --test-from 2012-01", "--test-from does not apply"),
        ("--protocol both --folds 3", "has no folds"),
        ("--protocol kfold --folds 1", "from 2"),
        ("--protocol expanding --folds 60", "only 48 different months"),
        ("--folds 3", "is for a protocol"),
        ("--trials 1", "2 or more"),
        ("--champion cox", "not being trained"),
        ("--backtest --test-from 2010-02", "nothing to train on"),
    ],
)
def test_what_cannot_work_is_refused(gbst, words, message):
    code, out, err = gbst(words)
    assert (code, out) == (2, "") and message in err
