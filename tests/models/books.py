"""Two simulated books on which the baselines are compared with their libraries."""

import numpy as np
import pandas as pd
from sksurv.util import Surv

from data_samples.generate import simulate

X, Y = simulate(4000, seed=31)
NUMBERS = ["interest_rate", "age", "debt_to_income"]

# Four uniform columns with proportional hazards, one cause and no censoring before the horizon.
HORIZON = 12
RANDOM = np.random.default_rng(5)
UNIFORM_X = pd.DataFrame(RANDOM.uniform(0, [1, 10, 100, 1], (1200, 4)), columns=list("abcd"))
STANDARD = (UNIFORM_X - UNIFORM_X.mean()) / UNIFORM_X.std(ddof=0)
TIME = RANDOM.geometric(0.02 * np.exp(STANDARD @ [0.6, -0.4, 0.2, 0]))
UNIFORM_Y = pd.DataFrame({"duration": np.minimum(TIME, HORIZON), "event": (TIME <= HORIZON) * 1})
TARGET = Surv.from_arrays(UNIFORM_Y["event"] == 1, UNIFORM_Y["duration"])


def within(horizon, code):
    happened = (Y["event"] == code) & (Y["duration"] <= horizon)
    return Y["duration"].clip(upper=horizon), happened
