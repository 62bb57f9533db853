"""How well predictions rank loans and match what happened, under censoring and prepayment.

Everywhere here, a loan that prepaid or matured is known never to default, and a running loan last
seen in month t is known to have come through month t.
"""

from gbst_core.metrics.gray import GrayTest, gray_test
from gbst_core.metrics.incidence import aalen_johansen, kaplan_meier, observed_incidence
from gbst_core.metrics.monthly import by_month, integrated_brier
from gbst_core.metrics.ranking import Concordance, concordance, concordance_interval

__all__ = [
    "Concordance",
    "GrayTest",
    "aalen_johansen",
    "by_month",
    "concordance",
    "concordance_interval",
    "gray_test",
    "integrated_brier",
    "kaplan_meier",
    "observed_incidence",
]
