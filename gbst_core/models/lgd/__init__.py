"""Loss given default, from a file's own workouts.

`unfinished` allows for the workouts that are not over, `averages` gives the mean and its tables,
and `by_loan` the model in two stages. `link` tests the economy's part, and `estimate` puts them
together.
"""

from gbst_core.models.lgd.estimate import LgdEstimate, estimate_lgd, why_no_estimate

__all__ = ["LgdEstimate", "estimate_lgd", "why_no_estimate"]
