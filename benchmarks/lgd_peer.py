"""LightGBM's side of the LGD benchmark. It runs in the peers' environment."""

import lightgbm
import numpy as np


def version() -> str:
    return f"LightGBM {lightgbm.__version__}"


def predict(path: str) -> dict[str, list[float]]:
    """Fit to a file of `train`, `test` and `lgd`, with untouched defaults and early-stopped."""
    with np.load(path) as data:
        train, test, lgd = data["train"], data["test"], data["lgd"]
    plain = lightgbm.LGBMRegressor(n_jobs=2, verbose=-1).fit(train, lgd)
    held_out = np.random.default_rng(0).random(len(train)) < 0.15
    settings = {"num_leaves": 8, "learning_rate": 0.05, "bagging_fraction": 0.7, "bagging_freq": 1}
    settings |= {"feature_fraction": 0.5, "lambda_l2": 30, "num_threads": 2, "verbose": -1}
    stopped = lightgbm.train(
        settings,
        lightgbm.Dataset(train[~held_out], lgd[~held_out]),
        2000,
        [lightgbm.Dataset(train[held_out], lgd[held_out])],
        callbacks=[lightgbm.early_stopping(50, verbose=False)],
    )
    models = {"LightGBM's defaults": plain, "early-stopped LightGBM": stopped}
    return {name: np.asarray(model.predict(test)).tolist() for name, model in models.items()}
