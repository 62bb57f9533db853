"""Each model setting that the Train page offers: its label, its bounds and its help."""

from typing import NamedTuple


class Choice(NamedTuple):
    label: str
    options: dict[str, str]
    help: str


class Setting(NamedTuple):
    label: str
    low: float  # whole-number bounds make a whole-number setting
    high: float
    help: str


SETTINGS = {
    "n_estimators": Setting("Most trees", 1, 20_000, "Or rounds. Early stopping can end sooner."),
    "learning_rate": Setting("Learning rate", 0.001, 1.0, "Smaller is steadier, and slower."),
    "max_depth": Setting("Tree depth", 1, 10, "Deeper trees find interactions, and noise."),
    "n_bands": Setting("Time bands", 1, 60, "Periods over which a feature's effect may differ."),
    "subsample": Setting("Share of loans", 0.05, 1.0, "Each tree sees this share of the loans."),
    "colsample": Setting("Share of columns", 0.05, 1.0, "Each tree sees this share of them."),
    "level_penalty": Setting("Level penalty", 0.0, 1e6, "Higher pulls loans to the average."),
    "band_penalty": Setting("Band penalty", 0.001, 1e6, "Higher keeps effects level over time."),
    "min_child_weight": Setting("Smallest leaf", 0.0, 1e6, "Roughly, its expected defaults."),
    "penalty": Setting("Penalty", 0.0, 1e6, "Higher pulls the coefficients towards 0."),
    "min_samples_leaf": Setting("Loans per leaf", 1, 1_000_000, "The fewest. More is smoother."),
    "max_features": Setting("Columns per split", 1, 100_000, "Drawn at random at each node."),
    "n_cuts": Setting("Cuts per column", 1, 64, "Drawn at random in each column tried."),
    "alpha": Setting("Largest p-value", 0.001, 1.0, "A node splits only on a smaller one."),
    "min_share": Setting("Smallest side", 0.01, 0.5, "As a share of the node's loans."),
    "n_points": Setting("Time points", 1, 60, "Months at which pseudo-observations are taken."),
    "n_units": Setting("Units per layer", 1, 1024, "The width of the network."),
    "n_epochs": Setting("Most epochs", 1, 10_000, "Passes over the training loans."),
    "dropout": Setting("Dropout", 0.0, 0.9, "The share of units silenced in each step."),
    "ranking_weight": Setting("Ranking weight", 0.0, 1000.0, "At 0, only the likelihood counts."),
    "ranking_scale": Setting("Ranking scale", 0.05, 1000.0, "Smaller punishes a wrong order more."),
    "max_loans": Setting("Most loans", 100, 100_000_000, "Past this, it trains on a sample."),
}
LIMITS = {
    "top_features": Setting(
        "Top features", 1, 100_000, "Train twice, and keep only this many of the most important."
    ),
    "quantile_tolerance": Setting(
        "Quantile step", 0.001, 1.0, "The share of the risk that lies between two cut-offs."
    ),
}
CHOICES = {
    "split_search": Choice(
        "Cut-offs to try",
        {
            "random": "One at random per feature",
            "histogram": "A grid of values",
            "quantile": "Risk-weighted quantiles",
            "exact": "Every value",
        },
        "How a tree looks for the value at which to divide loans. One at random gives smooth "
        "effects. Risk-weighted quantiles and every value are the paper's searches, and slower.",
    ),
    "preprocessing": Choice(
        "Blanks and text",
        {"native": "Used as they are", "paper": "Prepared as in the paper"},
        "The paper drops columns that are over 80% blank, makes a yes/no column of each category, "
        "and fills and flags blanks. Each such column counts towards Top features.",
    ),
    "split_rule": Choice(
        "Splitting rule",
        {"gray": "Gray's test", "logrank": "Log-rank test"},
        "Gray's test parts loans by how many end this way. The log-rank test parts them by how "
        "fast they do while on book.",
    ),
    "correlation": Choice(
        "Working correlation",
        {
            "independent": "Independent",
            "exchangeable": "Exchangeable",
            "ar1": "AR(1)",
            "unstructured": "Unstructured",
        },
        "What the GEE assumes of one loan's time points. Sandwich errors allow for a wrong one.",
    ),
    "learner": Choice(
        "Learner",
        {"componentwise": "One term at a time", "tree": "Trees"},
        "One term at a time gives hazard ratios. Trees find interactions; depth and leaf size "
        "apply only to them.",
    ),
}
SWITCHES = {
    "early_stopping": (
        "Early stopping",
        "Stop when more training no longer helps on training loans that were set aside.",
    ),
    "learn_past_horizon": (
        "Learn from later months",
        "Defaults after the horizon also show which loans are risky. PD still ends at the horizon.",
    ),
    "stepwise": ("Stepwise AIC", "Keep only the columns that improve Fine-Gray's AIC. Slower."),
    "clip_outliers": (
        "Clip outliers",
        "Pull extreme numbers in, so that a few cannot set a slope.",
    ),
}
