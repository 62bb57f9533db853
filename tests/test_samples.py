import gzip

import numpy as np
import pytest

from data_samples import generate
from gbst_core import make_model, read_portfolio
from gbst_core.comparison.plan import Plan
from gbst_core.comparison.split import make_split
from gbst_core.models.economy import Driver, FilePath, dated_outcomes, economy_settings, on_path
from gbst_core.outcomes import suggest_horizon
from gbst_core.portfolio.macro import read_macro, read_macro_scenarios
from gbst_core.samples import is_sample, list_samples

SAMPLES = {sample.path.name: sample for sample in list_samples()}


def test_every_sample_is_listed_and_says_that_it_is_simulated():
    assert list(SAMPLES) == list(generate.SAMPLES)
    assert all("simulated" in sample.title for sample in SAMPLES.values())


@pytest.mark.parametrize("name", generate.SAMPLES)
def test_files_equal_what_the_generator_makes(name):
    content = SAMPLES[name].path.read_bytes()
    if name.endswith(".gz"):
        content = gzip.decompress(content)
    assert content.splitlines() == generate.as_csv(generate.SAMPLES[name]()).splitlines()


def test_the_macro_files_equal_what_the_generator_makes_and_go_with_their_sample():
    sample = SAMPLES["simulated_downturn_tape.csv.gz"]
    scenarios, weights = zip(*sample.scenarios, strict=True)
    for path, name in zip((*sample.macro, *scenarios), generate.MACRO_FILES, strict=True):
        made = generate.as_csv(generate.MACRO_FILES[name]())
        assert path.read_bytes().splitlines() == made.splitlines()
    assert sum(weights) == pytest.approx(1)


@pytest.mark.slow
def test_the_downturn_sample_gives_back_its_true_drivers():
    sample = SAMPLES["simulated_downturn_tape.csv.gz"]
    book = read_portfolio(sample.path)
    settings = economy_settings(read_macro(sample.macro), book)
    model = make_model("gbst", 24, n_estimators=30, economy=settings)
    economy = model.fit(book.features, dated_outcomes(book)).economy_
    truth = {
        Driver("Unemployment rate", "change", generate.DEFAULT_LAG): generate.DEFAULT_PER_POINT,
        Driver("Market rate", "gap", cause="prepayment"): generate.PREPAYMENT_PER_POINT,
    }
    assert [effect.driver for effect in economy.effects] == list(truth)
    for effect in economy.effects:
        assert abs(effect.coefficient - truth[effect.driver]) < 2 * effect.standard_error < 0.05
    paths = [FilePath(*read_macro_scenarios(path)) for path, _ in sample.scenarios]
    models = [model.following(on_path(economy, path)) for path in paths]
    pds = [one.predict_cif(book.features[:500])[:, 0, -1].mean() for one in models]
    assert 1.1 * pds[0] < pds[1] < pds[2] / 1.1


def test_outcomes_follow_the_true_curves():
    features, outcomes = generate.simulate(40_000, seed=11)
    seen_for_two_years = (outcomes["vintage"] < "2023-01").to_numpy()
    truth = generate.true_cif(features, 24)
    risky = truth[:, 0, -1] > np.median(truth[:, 0, -1])
    for group in (seen_for_two_years & risky, seen_for_two_years & ~risky):
        loans = outcomes[group]
        for cause in (1, 2):
            for month in (3, 12, 24):
                observed = ((loans["event"] == cause) & (loans["duration"] <= month)).mean()
                expected = truth[group, cause - 1, month - 1].mean()
                assert abs(observed - expected) < 4 * np.sqrt(expected / len(loans))


def test_the_tape_reads_back_as_the_outcomes_it_was_made_from():
    features, outcomes = generate.simulate(12_000, seed=1)
    book = read_portfolio(SAMPLES["simulated_loan_tape.csv.gz"].path)
    assert list(book.features) == list(features)
    for column in ("duration", "event", "term"):
        np.testing.assert_array_equal(book.outcomes[column], outcomes[column])


@pytest.fixture(scope="module")
def live():
    return read_portfolio(list_samples()[0].path)


def test_the_first_sample_is_a_live_tape_whose_lag_is_found(live):
    tape = generate.live_tape()
    assert live.observation.reporting_lag == generate.REPORTING_LAG
    assert tape["last_cure_date"].ne("").sum() > 1000
    assert set(tape["workout_status"]) == {"", "Open", "Closed"}
    assert ((tape["days_past_due"] > 0).fillna(False) == (tape["status"] == "In arrears")).all()
    _, truth = generate.simulate(12_000, seed=4, last_vintage=generate.AS_OF)
    month = truth["vintage"].to_numpy().astype("datetime64[M]") + truth["duration"].to_numpy()
    shown = (truth["event"] == 1) & (month <= generate.AS_OF - generate.REPORTING_LAG)
    np.testing.assert_array_equal(live.outcomes["event"] == 1, shown)
    np.testing.assert_array_equal(live.outcomes["duration"][shown], truth["duration"][shown])


def test_the_live_tape_gives_the_true_pd_only_with_its_lag(live):
    truth = generate.true_cif(generate.live_tape(), 24)[:, 0, [11, 23]].mean(axis=0)

    def estimate(book):
        model = make_model("reference", 24).fit(book.features, book.outcomes)
        return model.predict_cif(book.features, book.term)[:, 0, [11, 23]].mean(axis=0)

    # Two standard errors of the sample's 500 defaults in the first year.
    np.testing.assert_allclose(estimate(live), truth, rtol=0.09)
    unaware = read_portfolio(list_samples()[0].path, {"reporting_lag": 0})
    assert (estimate(unaware) < 0.95 * estimate(live)).all()


def test_the_live_tape_is_split_out_of_time_at_the_default_horizon(live):
    assert suggest_horizon(live.outcomes) == 24
    split = make_split(live, Plan(24))
    assert live.origination[split.train].max() < live.origination[split.test].min()


@pytest.mark.parametrize("name", generate.SAMPLES)
def test_samples_are_read_with_no_mapping_as_their_readme_says(name):
    sample = SAMPLES[name]
    book = read_portfolio(sample.path)
    features = list(generate.applications(5, seed=0))
    if book.mapping.shape == "panel":
        features = [{"age": "borrower_age"}.get(name, name) for name in generate.HISTORY_FEATURES]
    assert list(book.features) == features
    assert (book.outcomes is not None) == sample.has_outcomes
    assert f"{len(book.features):,} " in sample.description
    if sample.has_outcomes:
        kinds = ("loans", "defaults", "prepayments", "matured", "running")
        row = " | ".join(f"{book.counts[kind]:,}" for kind in kinds)
        assert row in (sample.path.parent / "README.md").read_text()


def test_a_file_is_a_sample_by_its_bytes_and_not_by_its_name(tmp_path):
    content = list_samples()[-1].path.read_bytes()
    (renamed := tmp_path / "book.csv").write_bytes(content)
    (users_own := tmp_path / list_samples()[-1].path.name).write_bytes(content + b"\n")
    assert is_sample(renamed) and not is_sample(users_own)
