"""comprisk's side. It runs in the peers' environment, on the loans in a file of arrays."""

from time import perf_counter
from typing import Any

import comprisk
import numpy as np


def version() -> str:
    return f"comprisk {comprisk.__version__}"


def forest(path: str, curves_path: str, horizon: int, **settings: Any) -> list[float]:
    """Seconds to fit and to predict. The curves are left at `curves_path`."""
    with np.load(path) as data:
        train, test, time, event = (data[name] for name in ("train", "test", "time", "event"))
    start = perf_counter()
    model = comprisk.CompetingRiskForest(random_state=0, device="cpu", **settings)
    model.fit(train, time, event)
    fitted = perf_counter()
    curves = model.predict_cif(test, times=np.arange(1, horizon + 1))
    end = perf_counter()
    np.save(curves_path, curves)
    return [fitted - start, end - fitted]


def fine_gray(path: str) -> dict[str, Any]:
    """Both causes, with robust standard errors."""
    with np.load(path) as data:
        train, time, event = (data[name] for name in ("train", "time", "event"))
    start = perf_counter()
    models = [
        comprisk.FineGrayRegression(cause=cause, robust_se=True).fit(train, time=time, event=event)
        for cause in (1, 2)
    ]
    return {"seconds": perf_counter() - start, "coefficients": [m.coef_.tolist() for m in models]}
