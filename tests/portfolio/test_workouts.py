import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbst_core import read_portfolio
from gbst_core.errors import InputError
from gbst_core.models.lgd import estimate_lgd
from gbst_core.portfolio.workouts import read_workouts


def losses(count=200, seed=0):
    """A file of past losses whose workouts are all over."""
    random = np.random.default_rng(seed)
    owed = random.integers(1000, 9000, count).astype(float)
    return pd.DataFrame(
        {
            "loan_id": [f"L{number}" for number in range(count)],
            "default_date": pd.Timestamp("2015-01-15")
            + pd.to_timedelta(random.integers(0, 2500, count), "D"),
            "exposure_at_default": owed,
            "recoveries": (owed * random.beta(2, 4, count)).round(),
            "status": "Closed",
        }
    )


@pytest.fixture
def read(tmp_path):
    def write_and_read(table, **options):
        table.to_csv(tmp_path / "loans.csv", index=False)
        return read_workouts(tmp_path / "loans.csv", **options)

    return write_and_read


@pytest.fixture(scope="module")
def tape():
    """The simulated tape's older loans. A default still shows the balance that it had."""
    return pd.read_csv("data_samples/simulated_loan_tape.csv.gz", nrows=2500)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Net Loss", lambda lgd, owed: lgd * owed),
        ("net_loss", lambda lgd, owed: -lgd * owed),
        ("LGD", lambda lgd, owed: lgd),
        ("Realised LGD (%)", lambda lgd, owed: 100 * lgd),
        ("RecoveryRate", lambda lgd, owed: 1 - lgd),
        ("Amount Recovered", lambda lgd, owed: (1 - lgd) * owed),
    ],
)
def test_each_way_of_writing_a_loss_reads_alike(read, name, written):
    table = losses()
    lgd = 1 - table.pop("recoveries") / table["exposure_at_default"]
    table[name] = written(lgd, table["exposure_at_default"])
    workouts = read(table)
    np.testing.assert_allclose(workouts.table["lgd"], lgd)
    assert name in workouts.columns.values() and name in workouts.source


def test_costs_are_taken_off_and_the_rest_is_discounted(read):
    table = losses().assign(legal_costs=30, collection_fees=20, interest_rate=12.0)
    table["resolution_date"] = table["default_date"] + pd.DateOffset(years=2)
    expected = 1 - (table["recoveries"] - 50) / 1.01**24 / table["exposure_at_default"]
    np.testing.assert_allclose(read(table).table["lgd"], expected, atol=5e-4)


def test_odd_values_are_counted_and_never_clipped(read):
    table = losses().assign(exposure_at_default=10_000.0)
    table.loc[:4, "recoveries"] = [12_000, -500, 0, np.nan, 900_000]
    table.loc[5, "exposure_at_default"] = 0
    workouts = read(table)
    lgd = workouts.table.set_index("id")["lgd"]
    assert lgd[["L0", "L1", "L2"]].tolist() == pytest.approx([-0.2, 1.05, 1])
    assert len(lgd) == 197
    for words in ("row 2) recovered more", "row 3) lost more", "row 5) had a blank in"):
        assert any(words in note for note in workouts.notes)
    for words in ("row 6) had an LGD below", "row 7) had a blank, zero"):
        assert any(words in warning for warning in workouts.warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"recoveries": 0}, "zero or blank for every default"),
        ({"recoveries": np.nan}, "zero or blank for every default"),
        ({"recoveries": lambda table: table["recoveries"] * 100}, "their units"),
        ({"workout_status": "Phase 2"}, "'Phase 2' in row 2"),
        ({"status": ["Clsed"] + ["Closed"] * 199}, "'Clsed' in row 2"),
    ],
)
def test_unusable_losses_give_a_reason_and_no_lgd(read, change, words):
    table = losses().assign(**change)
    workouts = read(table)
    assert estimate_lgd(workouts) is None and words in workouts.warnings[0]
    with pytest.raises(InputError, match=words):
        read(table, columns={"recoveries": "recoveries"})


def test_the_analyst_s_columns_win(read):
    table = losses().assign(lgd=np.linspace(0, 1, 200), a=100, b=200)
    workouts = read(table, columns={"recoveries": "A + b"})
    np.testing.assert_allclose(workouts.table["lgd"], 1 - 300 / table["exposure_at_default"])
    for columns in ({"recoveries": "c"}, {"recovered": "a"}):
        with pytest.raises(InputError, match=r"no (column 'c'|role 'recovered')"):
            read(table, columns=columns)


def test_a_status_in_unknown_words_is_not_passed_over_in_silence(read):
    workouts = read(losses().assign(status=["Ouvert", "Fermé"] * 100))
    assert "'status' was not used" in workouts.warnings[0]


CURES = np.arange(200) % 5 < 2


@pytest.mark.parametrize(
    ("name", "cured", "other"),
    [
        ("cured", 1, 0),
        ("Cure Flag", "Y", ""),
        ("cured", "2022-06-30", ""),
        ("is_cured", True, False),
        ("cure_date", "2022-06-30", ""),
        ("cure_date", "2022-06-30", "2014-06-30"),
        ("outcome", "Cured", "Written off"),
        ("resolution_type", "Reinstated", "Not cured"),
        ("workout_status", "Closed - cured", "Written off"),
        ("workout_status", "Reinstated", "Closed"),
        ("loan_status", "Performing", "Written off"),
    ],
)
def test_a_cure_loses_only_its_costs(read, name, cured, other):
    table = losses().assign(costs=50, **{name: np.where(CURES, cured, other)})
    owed = table["exposure_at_default"]
    expected = (np.where(CURES, 0, owed - table["recoveries"]) + 50) / owed
    table.loc[::10, "recoveries"] = 0
    workouts = read(table)
    np.testing.assert_allclose(workouts.table["lgd"], expected)
    assert f"80 loans cured after default, by '{name}'." in workouts.notes
    assert workouts.table["finished"].all() and workouts.features.columns.empty


def test_a_cure_that_was_written_off_or_is_yet_to_come_is_none(read):
    table = losses().assign(cure_date="2022-06-30", outcome=np.where(CURES, "", "Written off"))
    assert ((read(table).table["lgd"] == 0) == CURES).all()
    assert (read(table, mapping={"as_of": "2022-01-31"}).table["lgd"] > 0).all()


@pytest.mark.parametrize(
    ("status", "others", "days", "is_cure"),
    [
        ("Active", "Charged Off", 0, True),
        ("Active", "Charged Off", 120, False),
        ("Active", "Charged Off", None, False),
        ("Current", "Charged Off", None, True),
        ("Current", "Late", 35, False),
        ("Current", "Late", None, False),
    ],
)
def test_a_running_status_is_a_cure_only_if_the_tape_agrees(read, status, others, days, is_cure):
    defaults = losses().assign(status=np.where(CURES, status, others))
    sound = pd.DataFrame({"loan_id": [f"S{number}" for number in range(200)], "status": status})
    table = pd.concat([defaults, sound]).assign(origination_date="2014-06-15", term=120)
    workouts = read(table if days is None else table.assign(days_past_due=days))
    assert ((workouts.table["lgd"] == 0) == (CURES & is_cure)).all()
    is_warned = any("a status alone" in warning for warning in workouts.warnings)
    assert is_warned == (days is None and not is_cure)


@pytest.mark.parametrize(
    ("total", "proceeds", "counted", "words"),
    [
        (0.3, 0.7, 1, "was added to 'recoveries'"),
        (0.7, 0.3, 0.7, "choose 'recoveries + collateral_proceeds' as 'recoveries'"),
        (0.9, 1, 0.9, "'collateral_proceeds' was not used"),
        (1, 1, 1, None),
    ],
)
def test_proceeds_are_added_only_if_recoveries_lack_them(read, total, proceeds, counted, words):
    table = losses()
    whole = table["recoveries"]
    workouts = read(table.assign(recoveries=total * whole, collateral_proceeds=proceeds * whole))
    expected = 1 - counted * whole / table["exposure_at_default"]
    np.testing.assert_allclose(workouts.table["lgd"], expected)
    assert words in workouts.warnings[0] if words else not workouts.warnings


def test_costs_of_every_loan_and_a_gross_loss_are_warned_of(read, tape):
    workouts = read(tape.assign(costs=100))
    assert "costs" not in workouts.columns and "choose it as 'costs'" in workouts.warnings[0]
    gross = losses().assign(loss_amount=lambda table: 1.02 * table["exposure_at_default"])
    assert "'recoveries' was not used" in read(gross).warnings[0]


def test_what_followed_the_default_predicts_no_lgd(read):
    table, noise = losses(), np.random.default_rng(1).random(200).round(2)
    table = table.assign(collateral_proceeds=noise, months_in_default=noise, ltv=noise)
    table = table.assign(route=np.where(CURES, "Sold", "Foreclosed"), x7=table["recoveries"] / 2)
    assert read(table).features.columns.tolist() == ["ltv"]


@pytest.mark.parametrize(("name", "tiny"), [("lgd_pct", 0.6), ("lgd_pct", 0.9), ("lgd", 0.6)])
def test_per_cent_is_seen_when_most_losses_are_tiny(read, name, tiny):
    lgd = np.where(np.arange(200) < 200 * tiny, 0.007, np.linspace(0.2, 0.9, 200))
    table = losses().drop(columns="recoveries")
    for unit in (1, 100):
        np.testing.assert_allclose(read(table.assign(**{name: unit * lgd})).table["lgd"], lgd)


def test_a_forecast_is_no_realised_loss(read, tape):
    forecast = tape.drop(columns="recoveries").assign(LGD=np.linspace(0.3, 0.6, len(tape)))
    assert read(forecast) is None
    assert read(forecast[["loan_id", "loan_amount", "LGD"]]) is None


def test_a_book_without_outcomes_is_not_read_as_all_defaults(read, tape):
    workouts = read(tape[["loan_id", "outstanding_balance", "recoveries"]])
    assert workouts.table.empty and "Nothing says which loans defaulted" in workouts.warnings[0]


@pytest.mark.parametrize("way", ["shown", "net of recoveries", "principal repaid", "schedule"])
def test_exposure_is_derived(read, tape, way):
    owed, cleared = tape["outstanding_balance"], tape.drop(columns="outstanding_balance")
    table = {
        "shown": tape,
        "net of recoveries": tape.assign(outstanding_balance=owed - tape["recoveries"]),
        "principal repaid": cleared.assign(principal_repaid=tape["loan_amount"] - owed),
        "schedule": cleared,
    }[way]
    exposure = read(table).table["exposure"]
    np.testing.assert_allclose(exposure, owed[tape["default_date"].notna()], atol=1)


def test_the_mapping_s_filters_and_as_of_date_apply(read, tape):
    mapping = {"filters": {"housing": {"values": ["Owner"]}}, "as_of": "2023-06-30"}
    wanted = (tape["housing"] == "Owner") & (tape["default_date"] <= "2023-06-30")
    assert read(tape, mapping=mapping).table["id"].tolist() == tape["loan_id"][wanted].tolist()


def test_recoveries_that_are_still_coming_are_seen_without_a_status(read):
    table = losses(1500).drop(columns="status")
    truth = 1 - table["recoveries"].sum() / table["exposure_at_default"].sum()
    months = (table["default_date"].max() - table["default_date"]).dt.days / 30.4
    growing = table.assign(recoveries=table["recoveries"] * (1 - np.exp(-months / 10)))
    assert read(table).table["finished"].all()
    assert estimate_lgd(read(growing)).mean == pytest.approx(truth, abs=0.015)
    assert estimate_lgd(read(growing[months < 14])) is None


@pytest.mark.parametrize("is_running_sum", [False, True])
def test_a_history_s_recoveries_are_discounted_from_their_months(read, is_running_sum):
    received = np.array([0, 0, 0, 0, 100, 0, 300, 0])
    loan = pd.DataFrame(
        {
            "report_date": pd.date_range("2020-01-31", periods=8, freq="ME"),
            "origination_date": "2019-12-15",
            "interest_rate": 12,
            "status": ["Current"] * 2 + ["Charged Off"] * 6,
            "balance": [1100, 1000, 0, 0, 0, 0, 0, 0],
            "recoveries": received.cumsum() if is_running_sum else received,
        }
    )
    sound = loan.assign(status="Current", balance=900, recoveries=0)
    history = pd.concat(
        (loan if number < 5 else sound).assign(loan_id=number) for number in range(30)
    )
    table = read(history.sample(frac=1, random_state=0)).table
    assert table["exposure"].tolist() == [1000] * 5
    np.testing.assert_allclose(table["lgd"], 1 - 0.1 / 1.01**2 - 0.3 / 1.01**4, atol=1e-4)


@pytest.mark.parametrize(("last", "lgd"), [("Current", 0), ("Default", 0.9)])
def test_a_history_s_loan_that_performs_again_has_cured(read, last, lgd):
    loan = pd.DataFrame(
        {
            "report_date": pd.date_range("2020-01-31", periods=18, freq="ME"),
            "origination_date": "2019-12-15",
            "status": ["Current"] * 2 + ["Default"] * 2 + [last] * 14,
            "balance": 1000,
            "recoveries": [0] * 3 + [100] * 15,
        }
    )
    sound = loan.assign(status="Current", recoveries=0)
    history = pd.concat((loan if n < 5 else sound).assign(loan_id=n) for n in range(30))
    assert read(history).table["lgd"].tolist() == pytest.approx([lgd] * 5)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.sampled_from([0.01, 1, 1000]))
def test_the_mean_is_loss_over_exposure_in_any_order_and_currency(tmp_path_factory, seed, unit):
    table, path = losses(40, seed), tmp_path_factory.mktemp("losses") / "losses.parquet"
    expected = 1 - table["recoveries"].sum() / table["exposure_at_default"].sum()
    table[["recoveries", "exposure_at_default"]] *= unit
    table.sample(frac=1, random_state=seed).to_parquet(path, index=False)
    assert estimate_lgd(read_workouts(path)).mean == pytest.approx(expected)


@pytest.mark.slow
def test_lending_club_agrees_with_its_own_totals(shared_data):
    loans = pd.read_csv(shared_data / "lending_club.csv.gz", low_memory=False)
    total = loans[loans["loan_status"].str.contains("Charged Off")].sum(numeric_only=True)
    net = total["recoveries"] - total["collection_recovery_fee"]
    lgd = estimate_lgd(read_workouts(shared_data / "lending_club.csv.gz", features=["grade"]))
    assert lgd.mean == pytest.approx(1 - net / (total["funded_amnt"] - total["total_rec_prncp"]))


@pytest.mark.parametrize("behavioural", [False, True])
def test_the_mortgages_open_workouts_do_not_pull_lgd_down(shared_data, behavioural):
    path, features = shared_data / "mortgage_quarters.csv.gz", ["LTV_time", "interest_rate_time"]
    workouts = read_workouts(path, {"behavioural": behavioural}, features)
    by_state = workouts.table.groupby("finished")["lgd"].agg(["size", "mean"]).round(2)
    assert by_state.to_numpy().tolist() == [[365, 0.19], [1160, 0.59]]
    assert 0.56 < estimate_lgd(workouts).mean < 0.65


def test_fannie_mae_s_proceeds_give_lgd_and_are_never_features(shared_data):
    path = shared_data / "fannie_mae_2007q3.zip"
    with zipfile.ZipFile(path) as archive:
        [months] = [name for name in archive.namelist() if "perf" in name.lower()]
        rows = pd.read_csv(archive.open(months), sep="|", header=None, dtype={0: str})
    sold = rows.dropna(subset=16).set_index(0)
    net = sold.loc[:, 22:25].sum(axis=1) - sold.loc[:, 17:21].sum(axis=1)
    table = read_workouts(path, columns={"rate": ""}).table.set_index("id").loc[sold.index]
    owed = np.minimum(sold[4], table["exposure"])  # arrears added after default are no exposure
    np.testing.assert_allclose(table["lgd"] * table["exposure"], owed - net, atol=0.01)
    for mapping in ({}, {"behavioural": True}):
        assert not any("After Default" in name for name in read_portfolio(path, mapping).features)


@pytest.mark.slow
def test_bondora_s_workouts_are_too_young_and_its_lgd_is_a_forecast(shared_data):
    workouts = read_workouts(shared_data / "bondora.xlsx", features=[])
    assert len(workouts.table) == 852 and "realised_lgd" not in workouts.columns
    assert estimate_lgd(workouts) is None


@pytest.mark.parametrize("name", ["mortgages.parquet", "taiwan_cards.csv.gz", "card_months.csv.gz"])
def test_files_without_losses_give_none(shared_data, name):
    assert read_workouts(shared_data / name) is None


def test_a_gross_loss_is_netted_and_a_smaller_write_off_is_pointed_out(tmp_path):
    table = pd.DataFrame({"default_date": "2020-03-01", "ead": np.arange(1000.0, 1030)})
    table["recoveries"] = 0.4 * table["ead"]
    table.assign(loss_amount=table["ead"]).to_csv(path := tmp_path / "losses.csv", index=False)
    assert read_workouts(path).table["lgd"].tolist() == pytest.approx([0.6] * 30)
    table.assign(charge_off_amount=0.7 * table["ead"]).to_csv(path, index=False)
    assert "much less in 'charge_off_amount'" in " ".join(read_workouts(path).warnings)
