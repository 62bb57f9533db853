from gbst_core.analysis.profiling.observed_rates import *  # noqa: F403  # TRANSITION
