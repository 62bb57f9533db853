"""A model with known hazards, and the header of the small tapes that are measured with it."""

import numpy as np
import pandas as pd

from gbst_core.models.base import LifetimeModel
from gbst_core.models.schema import FeatureSchema

HEAD = "loan_id,issue_date,as_of_date,term,amount,balance,interest_rate,dpd,status"


class Known(LifetimeModel):
    """Gives the chances that it was told, so that only the loss is under test."""

    kind = "known"

    def __init__(self, chances=((0.5, 0.5, 0.02, 0.04), (0.5, 0.5, 0.1, 0.1))):
        self.chances = np.array(chances)
        self.n_causes_, self.horizon_ = self.chances.shape[-2:]
        self.schema_ = FeatureSchema.learn(pd.DataFrame({"term": [1.0, 600.0]}))
        self.notes_, self.metadata_ = [], {}

    def _chances(self, matrix):
        return np.resize(self.chances, (len(matrix), *self.chances.shape[-2:]))
