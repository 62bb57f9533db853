"""Mean PD from simulated live tapes, against the PD that is true of their loans."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import GBST, make_model, read_portfolio
from tests.simulated.live_tapes import TERM, live_tape, true_pd

# About 3,000 defaults in the first year, so that 5% is nearly three standard errors.
LOANS = 60_000
NEW = pd.DataFrame({"credit_score": np.random.default_rng(1).normal(680, 50, 20_000).round()})
# Each tape's effects, and what the analyst has to say about it.
TAPES = {
    "clean": ({}, None),
    "lag": ({"charge_off": (4, 9)}, None),
    "entered late": ({"entered_late": (2, 6)}, None),
    "migration": ({"migration": "2019-07"}, {"observed_from": "2019-07"}),
    "holiday": ({"holiday": ("2020-04", "2020-09")}, {"months_set_aside": ["2020-04 to 2020-09"]}),
    "weights": ({"loans": 2 * LOANS, "keep_good": 0.1}, None),
    "all": (
        {
            "loans": 3 * LOANS,
            "charge_off": (4, 6),
            "migration": "2019-01",
            "holiday": ("2020-04", "2020-06"),
            "keep_good": 0.2,
        },
        {"observed_from": "2019-01", "months_set_aside": ["2020-04 to 2020-06"]},
    ),
}
MODELS = {
    "gbst": lambda: GBST(24, n_estimators=40, learning_rate=0.2, max_depth=3),
    "published": lambda: GBST.published(24, n_estimators=15, learning_rate=0.3, max_depth=2),
    "gbmci": lambda: make_model("gbmci", 24, n_estimators=10, max_loans=20_000),
    "reference": lambda: make_model("reference", 24),
}


@pytest.fixture(scope="module", params=TAPES)
def book(request, tmp_path_factory):
    effects, mapping = TAPES[request.param]
    path = tmp_path_factory.mktemp("tapes") / "tape.csv"
    live_tape(**{"loans": LOANS, **effects}).to_csv(path, index=False)
    return read_portfolio(path, mapping)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_mean_pd_is_within_5_percent_of_the_truth(book, name):
    model = MODELS[name]().fit(book.features, book.outcomes)
    predicted = model.predict_cif(NEW, TERM)[:, 0].mean(axis=0)
    for month in (12, 24):
        truth = true_pd(NEW["credit_score"], month).mean()
        assert predicted[month - 1] == pytest.approx(truth, rel=0.05)
