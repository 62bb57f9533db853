"""Simulates the sample portfolios. No row describes a real person or loan.

    python data_samples/generate.py        writes the files next to this script

`true_hazards` and `true_cif` give the curves that the outcomes were drawn from, so a test can
measure a model against the truth. They depend only on columns that are in the files.
"""

import gzip
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

FIRST_VINTAGE = np.datetime64("2019-01")
AS_OF = np.datetime64("2024-12")
LAST_VINTAGE = np.datetime64("2023-12")
FIRST_REPORT = np.datetime64("2022-01")
MEMORY = 6  # months for which a cured loan stays likelier to slip
HISTORY_FEATURES = (
    *("loan_amount", "term_months", "interest_rate", "age", "gender", "education"),
    *("credit_score", "debt_to_income"),
)
REPORTING_LAG = 4  # the live tape's lender charges off at the fifth missed instalment
EDUCATION = {"Primary": 0.35, "Secondary": 0.1, "Vocational": 0.0, "University": -0.3}
PURPOSES = {"Debt consolidation": 0.0, "Car": -0.2, "Home improvement": -0.1, "Business": 0.4}
REGIONS = ("North", "South", "East", "West", "Capital")
CYCLE_FIRST_VINTAGE = np.datetime64("2007-01")
# What the downturn sample adds to the monthly log-odds: for each point by which unemployment rose
# in the year to DEFAULT_LAG months before, and for each point by which the market's rate falls.
DEFAULT_PER_POINT, DEFAULT_LAG, PREPAYMENT_PER_POINT = 0.22, 3, 0.2
RECOVERY_PER_POINT = -0.15  # on the logarithm of the share recovered, for the same rise
SCENARIOS = {"baseline": 0.0, "adverse": 2.5, "severe": 5.0}  # the rise in unemployment
_MACRO_MONTHS = np.arange(np.datetime64("2000-01"), AS_OF + 1)
_USUAL_MARKET_RATE = 5.0
_LAST_DAY = (AS_OF + 1).astype("datetime64[D]") - 1


def applications(loans: int, seed: int) -> pd.DataFrame:
    """What a lender knows on the day of the decision."""
    # RandomState, because NumPy promises that its stream never changes.
    random = np.random.RandomState(seed)
    age = np.clip(19 + random.gamma(3.2, 6.5, loans), 19, 75).astype(int)
    gender = random.choice(["Female", "Male"], loans, p=[0.46, 0.54])
    education = random.choice(list(EDUCATION), loans, p=[0.08, 0.36, 0.26, 0.30])
    disadvantage = _effect(education, EDUCATION)
    seniority = np.minimum(age, 50) - 38
    log_income = 10.55 - 0.7 * disadvantage + 0.012 * seniority + 0.1 * (gender == "Male")
    income = np.round(np.exp(random.normal(log_income, 0.38)), -2)
    score = random.normal(690 + 1.2 * seniority + 22 * np.log(income / 40_000), 52)
    score = np.clip(score, 480, 850).round()
    amount = np.round(np.clip(income * random.lognormal(-1.55, 0.55, loans), 1_000, 50_000), -2)
    length = np.log(amount / 9_000) + random.normal(0, 0.7, loans)
    rate = np.clip(random.normal(11.5 - 0.035 * (score - 690), 1.9), 3.9, 26).round(1)
    owns = random.random_sample(loans) < _sigmoid(-0.3 + 0.08 * seniority)
    mortgaged = random.random_sample(loans) < 0.7
    employed = np.minimum(random.exponential(7, loans), age - 18).astype(int)
    enquiries = random.poisson(np.exp(-0.1 - 0.005 * (score - 690)))
    return pd.DataFrame(
        {
            "loan_amount": amount.astype(int),
            "term_months": np.array([24, 36, 48, 60])[np.digitize(length, [-0.9, 0.25, 0.8])],
            "interest_rate": rate,
            "purpose": random.choice(list(PURPOSES), loans, p=[0.44, 0.24, 0.22, 0.10]),
            "age": age,
            "gender": gender,
            "education": education,
            "region": random.choice(REGIONS, loans),
            "housing": np.where(owns, np.where(mortgaged, "Mortgage", "Owner"), "Tenant"),
            "annual_income": income.astype(int),
            "years_employed": _with_blanks(employed, 0.06, random),
            "credit_score": _with_blanks(score, np.where(age < 25, 0.2, 0.02), random),
            "debt_to_income": (100 * random.beta(3, 8, loans)).round().astype(int),
            "credit_enquiries": enquiries,
        }
    )


def true_hazards(
    loans: pd.DataFrame, horizon: int, economy: np.ndarray | None = None
) -> np.ndarray:
    """Chance of default and of prepayment in each month, for a loan still on book at its start.

    Shape (loans, 2, horizon). Both are zero after the term, and prepayment is zero in its last
    month, because a loan that is paid off then has matured. `economy` is from `true_economy`.
    """

    def column(name: str) -> np.ndarray:
        return loans[name].to_numpy(dtype=float, na_value=np.nan)[:, None]

    def text(name: str) -> np.ndarray:
        return loans[name].to_numpy(dtype=object)[:, None]

    month = np.arange(1, horizon + 1)
    early = np.exp(-(month - 1) / 9)
    term, age = column("term_months"), column("age")
    no_score = np.isnan(column("credit_score"))
    score = np.nan_to_num((column("credit_score") - 690) / 55)
    burden = (column("debt_to_income") - 27) / 13
    stretched = column("loan_amount") / column("annual_income") > 0.35
    tenant = text("housing") == "Tenant"
    new_in_job = np.nan_to_num(column("years_employed")) < 2

    added = (0.0, 0.0) if economy is None else (economy[:, 0], economy[:, 1])
    seasoning = -5.95 - 1.1 * np.exp(-(month - 1) / 3) - 0.012 * np.maximum(month - 18, 0)
    default = _sigmoid(
        seasoning
        # The score and a hunt for credit foretell early defaults; debt tells later.
        - (0.3 + 0.5 * early) * score
        + 1.5 * early * (column("credit_enquiries") >= 3)
        + 0.4 * (1 - early) * burden
        + 0.6 * no_score
        + 0.04 * (column("interest_rate") - 11.5)
        + 0.5 * (age < 26)
        + 0.4 * (age > 62)
        + _effect(text("education"), EDUCATION)
        + _effect(text("purpose"), PURPOSES)
        + 1.1 * (stretched & (burden > 0))
        + 0.9 * (tenant & new_in_job)
        + added[0]
    )
    # Good borrowers on a high rate refinance; anyone may settle a small balance near the end.
    prepay = _sigmoid(
        -4.45
        - 0.9 * early
        + 0.9 * (month / term) ** 2
        + 0.25 * score
        + 0.16 * (column("interest_rate") - 11.5) * (score > 0)
        + 0.3 * np.log(column("annual_income") / 40_000)
        - 0.15 * burden
        + 0.25 * ~tenant
        + added[1]
    )
    return np.stack([default * (month <= term), (1 - default) * prepay * (month < term)], axis=1)


def true_cif(loans: pd.DataFrame, horizon: int, economy: np.ndarray | None = None) -> np.ndarray:
    """Cumulative incidence of default and of prepayment, shape (loans, 2, horizon)."""
    hazards = true_hazards(loans, horizon, economy)
    survival = np.cumprod(1 - hazards.sum(axis=1), axis=1)
    on_book = np.column_stack([np.ones(len(loans)), survival[:, :-1]])
    return np.cumsum(hazards * on_book[:, None, :], axis=2)


def macro_history(seed: int = 6) -> pd.DataFrame:
    """A made-up economy by month, with three downturns. Only its first two series move any loan."""
    random, months = np.random.RandomState(seed), len(_MACRO_MONTHS)

    def through(turns: dict[str, float]) -> np.ndarray:
        return np.interp(
            _MACRO_MONTHS.astype(int),
            np.array([*turns], "datetime64[M]").astype(int),
            [*turns.values()],
        )

    def wander(size: float, memory: float) -> np.ndarray:
        return np.convolve(random.normal(0, size, months), memory ** np.arange(months))[:months]

    jobless = {"2001-03": 4.8, "2002-09": 6.6, "2006-06": 4.9, "2009-01": 4.8, "2010-07": 9.6}
    jobless |= {"2011-03": 9.4, "2015-06": 5.4, "2018-09": 4.6, "2019-12": 7.6, "2023-01": 4.8}
    market = {"2000-01": 6.5, "2004-01": 4.5, "2008-01": 6.8, "2011-06": 5.8, "2013-01": 3.2}
    market |= {"2016-06": 6.0, "2019-06": 5.2, "2021-03": 2.8, "2023-06": 6.4, "2024-12": 5.6}
    series = {
        "Unemployment rate": through(jobless) + wander(0.05, 0.8),
        "Market rate": through(market) + wander(0.06, 0.8),
        "Inflation rate": 2.2 + wander(0.25, 0.93),
        "House price index": 100 * np.exp(0.003 * np.arange(months) + wander(0.007, 0.98)),
        "Stock market index": 1000 * np.exp(0.004 * np.arange(months) + wander(0.035, 0.97)),
    }
    return pd.DataFrame({"Date": _MACRO_MONTHS.astype(str)} | series).round(2)


def macro_scenario(name: str) -> pd.DataFrame:
    """Three years after `AS_OF`, by quarter. A downturn is deepest after six quarters."""
    today, quarter = macro_history().iloc[-1], np.arange(1, 13)
    rise = SCENARIOS[name] * np.interp(quarter, [0, 6, 12], [0, 1, 0.7])
    columns = {
        "Scenario Name": f"Simulated {name}",
        "Date": [f"{AS_OF.item().year + 1 + q // 4} Q{q % 4 + 1}" for q in quarter - 1],
        "Unemployment rate": today["Unemployment rate"] + rise,
        "Market rate": today["Market rate"] - 0.03 * quarter - 0.2 * rise,
        "Inflation rate": today["Inflation rate"] - 0.2 * rise,
        "House price index": today["House price index"] * np.exp(0.009 * quarter - 0.05 * rise),
        "Stock market index": today["Stock market index"] * np.exp(0.012 * quarter - 0.08 * rise),
    }
    return pd.DataFrame(columns).round(2)


def true_economy(vintage: np.ndarray, horizon: int) -> np.ndarray:
    """What `macro_history` adds to the log-odds of each cause, shape (loans, 2, horizon).

    Of the gap between the loan's rate and the market's, this is the part that moves. A month after
    `AS_OF` is like that one.
    """
    months = vintage.astype("datetime64[M]")[:, None] + np.arange(1, horizon + 1)
    gap = _USUAL_MARKET_RATE - _macro_at("Market rate", months)
    return np.stack([DEFAULT_PER_POINT * _jobless_rise(months), PREPAYMENT_PER_POINT * gap], axis=1)


def simulate(
    loans: int, seed: int, last_vintage: np.datetime64 = LAST_VINTAGE, cycle: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Features, and outcomes (`duration`, `event`, `term`, `vintage`) as seen at the as-of date.

    With `cycle`, the loans go back to `CYCLE_FIRST_VINTAGE` and follow `macro_history`.
    """
    features = applications(loans, seed)
    random = np.random.RandomState(seed + 1_000_000)
    vintages = np.arange(CYCLE_FIRST_VINTAGE if cycle else FIRST_VINTAGE, last_vintage + 1)
    vintage = np.sort(random.choice(vintages, loans))
    term = features["term_months"].to_numpy()
    economy = true_economy(vintage, int(term.max())) if cycle else None
    hazards = true_hazards(features, int(term.max()), economy)
    draw = random.random_sample((loans, hazards.shape[2]))
    events = np.where(draw < hazards[:, 0], 1, np.where(draw < hazards.sum(axis=1), 2, 0))
    last_seen = np.minimum((AS_OF - vintage).astype(int), term)
    events[np.arange(1, events.shape[1] + 1) > last_seen[:, None]] = 0
    first = (events > 0).argmax(axis=1)
    event = events[np.arange(loans), first]
    duration = np.where(event > 0, first + 1, last_seen)
    outcomes = {"duration": duration, "event": event, "term": term, "vintage": vintage}
    return features, pd.DataFrame(outcomes)


def live_tape(loans: int = 12_000, seed: int = 4, cycle: bool = False) -> pd.DataFrame:
    """Today's export of a lender that is still lending, with arrears, cures and recoveries.

    A default is a loan that stops paying for good. It has no date but its last payment, and until
    it is charged off it looks like the late loans that will cure.
    """
    features, outcomes = simulate(loans, seed, last_vintage=AS_OF, cycle=cycle)
    duration, event, term = (outcomes[name].to_numpy() for name in ("duration", "event", "term"))
    vintage = outcomes["vintage"].to_numpy().astype("datetime64[M]")
    age = (AS_OF - vintage).astype(int)
    random = np.random.RandomState(seed + 2_000_000)
    day = random.randint(0, 28, loans)
    stopped, repaid = event == 1, (event == 2) | ((event == 0) & (duration == term))

    # The riskier a borrower, the likelier to have slipped and caught up, or to be behind today.
    slips = np.minimum(0.01 + 0.5 * true_cif(features, 12)[:, 0, -1], 0.25)
    will_cure = ~stopped & ~repaid & (random.random_sample(loans) < slips)
    missed = random.choice([1, 2, 3, 4], loans, p=[0.68, 0.2, 0.09, 0.03])
    paid = np.maximum(duration - stopped - will_cure * missed, 0)
    has_cured = (paid >= 2) & (random.random_sample(loans) < 1 - (1 - slips / 2) ** paid)
    cure_month = 2 + (random.random_sample(loans) * (paid - 1)).astype(int)

    months_written_off = age - paid - REPORTING_LAG - 1
    charged_off = stopped & (months_written_off >= 0)
    late = ~repaid & ~charged_off & (paid < age)
    days_late = (_LAST_DAY - _due_dates(vintage + paid + 1, day)).astype(int)
    balance = _balance(features, paid)
    workout_done = np.clip(months_written_off / random.randint(6, 31, loans), 0, 1)
    recoverable = random.beta(np.where(features["housing"] == "Tenant", 1.5, 2.5), 5)
    if cycle:
        worse = np.exp(RECOVERY_PER_POINT * _jobless_rise(vintage + duration))
        recoverable = np.minimum(recoverable * worse, 1)

    def date(months: np.ndarray, known: np.ndarray) -> np.ndarray:
        return np.where(known, _due_dates(vintage + months, day).astype(str), "")

    def if_charged_off(amounts: np.ndarray) -> pd.Series:
        return pd.Series(amounts.round()).astype("Int64").where(charged_off)

    head = {
        "loan_id": _ids("C" if cycle else "T", loans),
        "origination_date": _due_dates(vintage, day).astype(str),
    }
    tail = {
        "status": np.select(
            [charged_off, repaid, late], ["Charged off", "Repaid", "In arrears"], "Current"
        ),
        "days_past_due": pd.Series(late * days_late).astype("Int64").mask(charged_off),
        "last_payment_date": date(paid, paid > 0),
        "last_cure_date": date(cure_month, has_cured),
        "outstanding_balance": np.where(repaid | charged_off, 0, balance).round().astype(int),
        "exposure_at_default": if_charged_off(balance),
        "recoveries": if_charged_off(balance * recoverable * workout_done),
        "workout_status": np.where(charged_off, np.where(workout_done < 1, "Open", "Closed"), ""),
        "as_of_date": str(_LAST_DAY),
    }
    return pd.concat([pd.DataFrame(head), features, pd.DataFrame(tail)], axis=1)


def downturn_tape(loans: int = 16_000, seed: int = 7) -> pd.DataFrame:
    """A live tape of 18 years, whose defaults, prepayments and recoveries follow the economy."""
    return live_tape(loans, seed, cycle=True)


def loan_tape(loans: int = 12_000, seed: int = 1) -> pd.DataFrame:
    """A tape as a core system exports it: dates, status text and today's balances."""
    features, outcomes = simulate(loans, seed)
    duration, event = outcomes["duration"].to_numpy(), outcomes["event"].to_numpy()
    term = features["term_months"].to_numpy()
    vintage = outcomes["vintage"].to_numpy().astype("datetime64[M]")
    random = np.random.RandomState(seed + 2_000_000)
    day = random.randint(0, 28, loans)
    defaulted, repaid = event == 1, (event == 2) | ((event == 0) & (duration == term))
    balance = _balance(features, duration - defaulted)

    def date(months: np.ndarray) -> np.ndarray:
        return _due_dates(vintage + months, day).astype(str)

    head = {"loan_id": _ids("L", loans), "origination_date": date(np.zeros(loans, dtype=int))}
    tail = {
        "status": np.where(defaulted, "Defaulted", np.where(repaid, "Repaid", "Current")),
        "default_date": np.where(defaulted, date(duration), ""),
        "close_date": np.where(repaid, date(duration), ""),
        "outstanding_balance": np.where(repaid, 0, balance).round().astype(int),
        "recoveries": (defaulted * balance * random.beta(2, 5, loans)).round().astype(int),
        "as_of_date": str(_LAST_DAY),
    }
    return pd.concat([pd.DataFrame(head), features, pd.DataFrame(tail)], axis=1)


def duration_table(loans: int = 3_000, seed: int = 2) -> pd.DataFrame:
    """A table prepared for modelling: months on book and an event code, with no dates."""
    features, outcomes = simulate(loans, seed)
    table = pd.concat([features, outcomes[["duration", "event"]]], axis=1)
    table = table.sample(frac=1, random_state=seed, ignore_index=True)
    table.insert(0, "loan_id", _ids("D", loans))
    return table


def new_applications(loans: int = 500, seed: int = 3) -> pd.DataFrame:
    """Applications with no outcome yet, for a model trained on any portfolio to score."""
    table = applications(loans, seed)
    table.insert(0, "loan_id", _ids("A", loans))
    return table


def true_moves(loans: pd.DataFrame, state: np.ndarray, age: np.ndarray) -> np.ndarray:
    """A history's chances of each move in the month `age`, shape (loans, 4).

    The moves are to roll one bucket on, to cure, to pay off and to stay. `state` is 1, 2 or 3 for
    the buckets 1-29, 30-59 and 60-89. A current loan has minus the months since it was last late,
    down to -`MEMORY`, after which its past is forgotten.
    """
    score = np.nan_to_num((loans["credit_score"].to_numpy(float, na_value=np.nan) - 690) / 55)
    risk = -0.55 * score + 0.3 * (loans["debt_to_income"].to_numpy() - 27) / 13
    risk = risk + _effect(loans["education"].to_numpy(), EDUCATION)
    slip = _sigmoid(-3.7 + risk + 1.3 * (state > -MEMORY) - 0.8 * np.exp(-age / 3))
    bucket, late = np.maximum(state, 0), state > 0
    roll = np.where(late, _sigmoid(np.array([0, -0.8, 0.1, 0.7])[bucket] + 0.3 * risk), slip)
    cure = (1 - roll) * np.array([0, 0.7, 0.5, 0.35])[bucket]
    pay_off = (1 - roll) * np.where(late, 0.01, _sigmoid(-4.3 + 0.25 * score))
    pay_off = np.where(age >= loans["term_months"].to_numpy(), 1 - roll - cure, pay_off)
    pay_off = np.where((age >= loans["term_months"].to_numpy()) & ~late, 1, pay_off)
    roll = np.minimum(roll, 1 - pay_off)
    return np.column_stack([roll, cure, pay_off, 1 - roll - cure - pay_off])


def true_next_pd(
    loans: pd.DataFrame, state: np.ndarray, age: np.ndarray, months: int
) -> np.ndarray:
    """The chance that loans in a `state` of `true_moves` reach 90 days in the next `months`."""
    shares = {now: (state == now) * 1.0 for now in (*range(-MEMORY, 0), 1, 2, 3)}
    defaulted = np.zeros(len(loans))
    for ahead in range(1, months + 1):
        moved = dict.fromkeys((*shares, 4), 0.0)
        for now, share in shares.items():
            roll, cure, _, stay = true_moves(loans, np.full(len(loans), now), age + ahead).T * share
            for chance, then in zip((roll, cure, stay), _states_after(now), strict=True):
                moved[int(then)] = moved[int(then)] + chance
        defaulted, shares = defaulted + moved.pop(4), moved
    return defaulted


def simulate_history(loans: int, seed: int) -> pd.DataFrame:
    """A row for each loan and month from `FIRST_REPORT` on, with its true `state` and `age`.

    Older loans enter late, and those that ended before are missing. A loan in default is reported
    for three more months, and then charged off unless it has cured.
    """
    random = np.random.RandomState(seed + 3_000_000)
    customer = np.sort(random.randint(0, 2 * loans, loans))  # one in five has had another loan
    book = (
        applications(2 * loans, seed)[list(HISTORY_FEATURES)].iloc[customer].reset_index(drop=True)
    )
    vintage = random.choice(np.arange(FIRST_VINTAGE + 12, AS_OF), loans)
    book.insert(0, "loan_id", _ids("H", loans))
    book.insert(1, "customer_id", [f"SIM-C{number:05}" for number in customer])
    book.insert(2, "origination_date", _last_days(vintage))
    state, day, months = np.full(loans, -MEMORY), random.randint(1, 30, loans), []
    term, ended = book["term_months"].to_numpy(), np.full(loans, False)
    for month in np.arange(vintage.min() + 1, AS_OF + 1):
        age, draw = (month - vintage).astype(int), random.random_sample(loans)
        on_book, in_default = (age >= 1) & ~ended, state > 3
        edges = true_moves(book, np.minimum(state, 3), np.maximum(age, 1)).cumsum(axis=1)
        move = np.where(in_default, draw < 0.06, (draw[:, None] >= edges[:, :3]).sum(axis=1))
        rolled, cured, stayed = _states_after(state)
        state = np.where(on_book, np.choose(move, [rolled, cured, -MEMORY, stayed]), state)
        paid, charged_off = on_book & (move == 2), state > 6
        owed = _balance(book, np.clip(age - np.maximum(state, 0), 0, term - 1))
        balance = np.where(paid | charged_off, 0, owed)
        status = np.select([paid, charged_off], ["Repaid", "Charged off"], "Open")
        row = {"report_date": _last_days(month), "status": status}
        row |= {"days_past_due": (state > 0) * (30 * (state - 1) + day)}
        row |= {"balance": balance.round().astype(int), "state": state, "age": age}
        months.append(pd.DataFrame(row)[on_book & (month >= FIRST_REPORT)])
        ended |= paid | charged_off
    rows = pd.concat(months).sort_index(kind="stable")
    return (
        book.rename(columns={"age": "borrower_age"}).join(rows, how="right").reset_index(drop=True)
    )


def loan_history(loans: int = 3_000, seed: int = 5) -> pd.DataFrame:
    """Three years of month-end reports, a few of which were lost or sent twice."""
    rows = simulate_history(loans, seed).drop(columns=["state", "age"])
    draw = np.random.RandomState(seed).random_sample(len(rows))
    is_lost = (draw < 0.003) & (rows["status"] == "Open") & rows.duplicated("loan_id", keep="last")
    return rows.loc[rows.index.repeat(1 - is_lost + (draw > 0.999))]


SAMPLES = {
    "simulated_live_tape.csv.gz": live_tape,
    "simulated_loan_tape.csv.gz": loan_tape,
    "simulated_durations.csv": duration_table,
    "simulated_history.csv.gz": loan_history,
    "simulated_downturn_tape.csv.gz": downturn_tape,
    "simulated_applications.csv": new_applications,
}
MACRO_FILES = {"simulated_macro_history.csv": macro_history} | {
    f"simulated_macro_{name}.csv": partial(macro_scenario, name) for name in SCENARIOS
}


def as_csv(table: pd.DataFrame) -> bytes:
    return table.to_csv(index=False, lineterminator="\n").encode()


def _balance(loans: pd.DataFrame, instalments_paid: np.ndarray) -> np.ndarray:
    term, amount = loans["term_months"].to_numpy(), loans["loan_amount"].to_numpy()
    growth = 1 + loans["interest_rate"].to_numpy() / 1200
    return amount * (growth**term - growth**instalments_paid) / (growth**term - 1)


def _macro_at(name: str, months: np.ndarray) -> np.ndarray:
    places = (np.minimum(months, AS_OF) - _MACRO_MONTHS[0]).astype(int)
    return macro_history()[name].to_numpy()[places]


def _jobless_rise(months: np.ndarray) -> np.ndarray:
    then = np.minimum(months, AS_OF) - DEFAULT_LAG
    return _macro_at("Unemployment rate", then) - _macro_at("Unemployment rate", then - 12)


def _states_after(state: np.ndarray | int) -> tuple[np.ndarray, int, np.ndarray]:
    """The states of `true_moves` after rolling, curing and staying."""
    return np.maximum(state, 0) + 1, -1, np.where(state > 0, state, np.maximum(state - 1, -MEMORY))


def _last_days(months: np.ndarray) -> np.ndarray:
    return ((months + 1).astype("datetime64[D]") - 1).astype(str)


def _due_dates(months: np.ndarray, day: np.ndarray) -> np.ndarray:
    return months.astype("datetime64[D]") + day


def _sigmoid(logit: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-logit))


def _effect(values: np.ndarray, effects: dict[str, float]) -> np.ndarray:
    return np.select([values == name for name in effects], list(effects.values()))


def _with_blanks(
    values: np.ndarray, share: float | np.ndarray, random: np.random.RandomState
) -> pd.Series:
    return pd.Series(values).astype("Int64").mask(random.random_sample(len(values)) < share)


def _ids(prefix: str, loans: int) -> list[str]:
    return [f"SIM-{prefix}{number:05}" for number in range(1, loans + 1)]


if __name__ == "__main__":
    for name, make in (SAMPLES | MACRO_FILES).items():
        content = as_csv(make())
        if name.endswith(".gz"):
            content = gzip.compress(content, mtime=0)
        (Path(__file__).parent / name).write_bytes(content)
