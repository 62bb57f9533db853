from gbst_core.models.shapley.permutation import BACKGROUND_LOANS  # noqa: F401  # TRANSITION
