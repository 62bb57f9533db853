"""A scale of risk grades as a file, which takes it from the dashboard to `gbst score`."""

import json
from pathlib import Path

from gbst_core.analysis.validation.grades import Scale
from gbst_core.errors import InputError

VERSION = 1
_MOST_BYTES = 1 << 20


def scale_json(scale: Scale) -> str:
    return json.dumps({"version": VERSION, **scale.to_dict()}, indent=1)


def load_scale(path: Path) -> Scale:
    with path.open("rb") as stream:
        content = stream.read(_MOST_BYTES)
    try:
        stored = json.loads(content)
        if stored["version"] > VERSION:
            raise InputError(f"'{path}' is from a newer GBST Workbench. Upgrade to use it.")
        return Scale.from_dict(stored)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"'{path}' is not a scale of grades. Download one from the Scores page."
        ) from None
