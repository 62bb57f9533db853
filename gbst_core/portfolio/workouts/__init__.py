"""What a file's defaulted loans lost.

`columns` finds the columns, `defaults` the loans, `cures` those that cured, `amounts` what each
owed and lost, `parts` what else may belong to that, and `finishing` whose workout is over. `reader`
puts them together.
"""

from gbst_core.portfolio.workouts.columns import WORKOUT_ROLES
from gbst_core.portfolio.workouts.reader import Workouts, read_workouts, workouts_of

__all__ = ["WORKOUT_ROLES", "Workouts", "read_workouts", "workouts_of"]
