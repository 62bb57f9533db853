"""Bad input is refused with a message that names the fault."""

import numpy as np
import pandas as pd
import pytest

from gbst_core import InputError, aalen_johansen, metrics


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: metrics.concordance(y, [0.1, np.nan, 0.3], 3), "blank or infinite in row 2"),
        (lambda y: metrics.concordance(y, [0.1, 0.2], 3), r"shape \(2,\) for 3 loans"),
        (lambda y: metrics.concordance(y, ["a", "b", "c"], 3), "numbers only"),
        (lambda y: metrics.concordance(y, [1, 2, 3], 0), "horizon is 0"),
        (lambda y: metrics.concordance(y, [1, 2, 3], 2.5), "horizon is 2.5"),
        (lambda y: metrics.concordance(y, [1, 2, 3], 1), "no such pair"),
        (lambda y: metrics.concordance(y, [1, 2, 3], 3, "other"), "harrell, uno"),
        (lambda y: metrics.by_month(y, np.full((3, 2), np.inf)), "infinite in row 1"),
        (lambda y: metrics.by_month(y, np.zeros((3, 2, 3))), "one column per month"),
        (lambda y: metrics.by_month(y, np.full((3, 2), 12.0)), "from 0 to 1"),
        (lambda y: metrics.by_month(y, np.zeros((3, 2)), "fraud"), "default, prepayment"),
        (lambda y: aalen_johansen(y[:0]), "no loans"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(pd.DataFrame({"duration": [2, 3, 3], "event": [1, 0, 2]}))
