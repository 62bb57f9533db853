"""What `gbst train` learns for provisions, judged by what the open loans went on to do."""

import numpy as np
import pandas as pd
import pytest

from data_samples import generate
from gbst_core import InputError, load_model, make_model, read_portfolio
from gbst_core.analysis.expected_loss import Settings, expected_loss, read_loans
from gbst_core.models.experience import _level_spread, learn_experience

LOANS, SEED = 80_000, 11
FEATURES = ["credit_score", "debt_to_income", "term_months", "credit_enquiries", "interest_rate"]


@pytest.fixture(scope="module")
def lender(tmp_path_factory):
    folder, tape = tmp_path_factory.mktemp("lender"), generate.live_tape(LOANS, SEED)
    unused = set(generate.applications(1, 0)) - {*FEATURES, "loan_amount"}
    (tape := tape.drop(columns=list(unused))).to_parquet(path := folder / "tape.parquet")
    book = read_portfolio(path)
    model = make_model("gbst", 24, n_estimators=40, learning_rate=0.2, early_stopping=False)
    learn_experience(model.fit(book.features, book.outcomes), book, path)
    model.save(folder / "model.gbst")
    return load_model(folder / "model.gbst"), tape, folder


def provide(model, tape, folder):
    tape.to_parquet(path := folder / "today.parquet")
    blocks, settings = [], Settings()
    result = expected_loss(model, read_loans(model, path, settings), settings, blocks.append)
    return result, pd.concat(blocks).set_index("id")


@pytest.mark.slow
def test_each_bucket_and_the_whole_life_are_within_15_per_cent_of_the_truth(lender):
    model, tape, folder = lender
    # Next month's tape has only open loans, so all that is known of the past is in the model.
    is_open = tape["status"].isin(["Current", "In arrears"])
    result, loans = provide(model, tape[is_open].drop(columns=["recoveries"]), folder)
    assert not result.illustrative
    assert "the training file" in " ".join(result.assumptions)

    features, outcomes = (part[is_open] for part in generate.simulate(LOANS, SEED, generate.AS_OF))
    age = loans["months_on_book"].to_numpy(int, na_value=0)
    cif = np.pad(generate.true_cif(features, 60), [(0, 0), (0, 0), (1, 0)])
    then = cif[np.arange(len(age)), :, np.minimum(age, 60)]
    later = (cif[:, 0, -1] - then[:, 0]) / (1 - then.sum(axis=1))
    truth = pd.Series(np.where(outcomes["event"] == 1, 1, later), loans.index)
    bucket = (loans["days_past_due"].clip(upper=119) + 29) // 30
    ratios = loans["pd_lifetime"].groupby(bucket).sum() / truth.groupby(bucket).sum()
    assert ratios.to_numpy() == pytest.approx(np.ones(5), abs=0.15)
    seasoned = (bucket == 0) & (age >= 24)
    assert loans["pd_lifetime"][seasoned].sum() == pytest.approx(truth[seasoned].sum(), rel=0.1)


@pytest.mark.slow
def test_a_tape_that_hides_its_arrears_is_illustrative_and_a_damaged_record_is_refused(lender):
    model, tape, folder = lender
    blind = (
        tape[-3000:].drop(columns=["days_past_due", "last_payment_date"]).assign(status="Current")
    )
    assert "already stopped paying" in provide(model, blind, folder)[0].sentences[0]
    model = load_model(folder / "model.gbst")
    model.metadata_["late_loans"]["chances"][0] = 7
    with pytest.raises(InputError, match="damaged"):
        provide(model, tape[-300:], folder)


def test_the_spread_of_default_rates_is_the_years_own_beyond_that_of_counts():
    random, expected = np.random.default_rng(0), np.r_[11, np.full(300, 200.0)]
    for true in (0.0, 0.3):
        observed = random.poisson(expected * random.lognormal(0, true, len(expected)))
        assert _level_spread(observed, expected, 10**6)["spread"] == pytest.approx(true, abs=0.04)
    assert _level_spread(np.zeros(0), np.zeros(0), 25)["spread"] == pytest.approx(0.25)
