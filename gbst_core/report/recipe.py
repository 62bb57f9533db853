"""Every choice behind a report's figures, as the file that `gbst report --recipe` reads."""

import json
import shlex
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gbst_core.errors import InputError

VERSION = 1
FILE_NAME = "recipe.json"


@dataclass(frozen=True)
class Recipe:
    """Each part is in its own stored form. `adopted` has the labels of models outside the plan."""

    sha256: str
    mapping: dict[str, Any]
    plan: dict[str, Any]
    champion: str
    adopted: list[str] = field(default_factory=list)
    attributes: dict[str, Any] | None = None
    ablation: dict[str, Any] | None = None
    protocol: dict[str, Any] | None = None
    scenarios: list[dict[str, Any]] = field(default_factory=list)
    validation: dict[str, Any] | None = None
    expected_loss: dict[str, Any] | None = None

    def to_json(self) -> str:
        given = {name: part for name, part in asdict(self).items() if part}
        return _compact({"version": VERSION, **given}) + "\n"

    def command(self, file_name: str) -> str:
        path = f"./{file_name}" if file_name.startswith("-") else file_name
        adopted = (f"--adopt=adopted-{at}.gbst" for at in range(1, len(self.adopted) + 1))
        flags = ["--recipe", FILE_NAME, *adopted, "-o", "report.pdf"]
        return shlex.join(["gbst", "report", path, *flags])

    @classmethod
    def load(cls, path: Path) -> "Recipe":
        try:
            saved = json.loads(path.read_bytes())
            version = saved.pop("version")
            recipe = cls(**saved) if version == VERSION else None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"'{path}' is not a report's recipe. Download it from the Report page, or copy it "
                "whole from the report's appendix."
            ) from None
        if recipe is None:
            raise InputError(f"'{path}' has version {version}. Upgrade GBST Workbench to read it.")
        return recipe


def _compact(value: Any, indent: str = "", room: int = 88) -> str:
    """JSON whose lines fit a page, and break only between values, so that it can be copied."""
    line = json.dumps(value, ensure_ascii=False)
    if len(line) <= room or not isinstance(value, dict | list | tuple):
        return line
    inner, lines = indent + " ", [""]
    if isinstance(value, dict):
        entries = [(f"{json.dumps(key, ensure_ascii=False)}: ", v) for key, v in value.items()]
    else:
        entries = [("", each) for each in value]
    for key, each in entries:
        text = key + _compact(each, inner, 86 - len(inner + key))
        if "\n" in lines[-1] + text or len(inner + lines[-1] + text) > 84:
            lines.append(text)
        else:
            lines[-1] += f", {text}" if lines[-1] else text
    body = ",\n".join(inner + each for each in lines if each)
    return f"{line[0]}\n{body}\n{indent}{line[-1]}"
