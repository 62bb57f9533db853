"""The file that carries models' settings from a search to a training."""

import json
from pathlib import Path
from typing import Any

from gbst_core.errors import InputError

VERSION = 1
Models = dict[str, dict[str, Any]]


def to_json(models: Models) -> str:
    return json.dumps({"version": VERSION, "models": models}, indent=2) + "\n"


def load(path: Path) -> Models:
    try:
        content = json.loads(path.read_bytes())
        version = content["version"]
        models = {name: {**settings} for name, settings in content["models"].items()}
    except json.JSONDecodeError as error:
        raise InputError(
            f"'{path}' is not a settings file: line {error.lineno} is not valid JSON. Correct it, "
            "or make one with gbst tune -o."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"'{path}' is not a settings file. Make one with gbst tune -o.") from None
    if str(version) != str(VERSION):
        raise InputError(f"'{path}' has version {version}. Upgrade GBST Workbench to read it.")
    return models
