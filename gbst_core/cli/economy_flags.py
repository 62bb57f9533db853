"""The syntax of --driver and --macro-scenario."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gbst_core.errors import InputError

if TYPE_CHECKING:
    from gbst_core.models.economy import Driver
    from gbst_core.portfolio.macro import Macro

_BETWEEN = r"[\s,;:=]"
_NUMBER = r"(-?\d*[.,]?\d+)"


class GivenPath(NamedTuple):
    """FILE#NAME:WEIGHT, in which the name and the weight may be left out."""

    path: Path
    name: str
    weight: float | None

    def __str__(self) -> str:
        weight = "no weight" if self.weight is None else f"{100 * self.weight:g}%"
        return f"'{self.path.name}{f'#{self.name}' if self.name else ''}' has {weight}"

    def read(self) -> "Macro":
        """Read the file's only scenario, or the one that is named."""
        from gbst_core.portfolio.macro.reader import read_macro_scenarios
        from gbst_core.portfolio.macro.series import folded
        from gbst_core.utils.formatting import format_list

        if not self.path.exists():
            raise InputError(
                f"There is no macro file '{self.path}'. Check its name; a weight is written like "
                "adverse.csv:0.3."
            )
        macros = read_macro_scenarios(self.path)
        named = [
            macro for macro in macros if not self.name or folded(macro.name) == folded(self.name)
        ]
        if len(named) != 1:
            raise InputError(
                f"'{self.path.name}' holds {format_list(repr(macro.name) for macro in macros)}. "
                f"Name one at a time, like '{self.path.name}#{macros[0].name}'."
            )
        return named[0]


def split_path(text: str) -> GivenPath:
    """Split a --macro-scenario. Only a number after the last colon is a weight: C: is a drive."""
    weight, name = None, ""
    if not Path(text).exists() and (match := re.fullmatch(rf"(.+): *{_NUMBER} *(%?)", text)):
        text, weight = match[1], _number(match[2]) / (100 if match[3] else 1)
    if "#" in Path(text).name and not Path(text).exists():
        text, _, name = text.rpartition("#")
    return GivenPath(Path(text), name, weight)


def weigh(paths: list[GivenPath], others: list[GivenPath]) -> list[float]:
    """Return the weights of some paths, which with those of `others` must sum to one."""
    from gbst_core.utils.formatting import format_list

    left = 1 - sum(other.weight or 0 for other in others)
    if len(paths) == 1 and paths[0].weight is None and left > 1e-9:
        return [left]
    weights = [path.weight or 0.0 for path in paths]
    listed = format_list(map(str, [*paths, *others]))
    if min(weights) <= 0:
        raise InputError(f"{listed}. Give each scenario a weight above 0, like adverse.csv:0.3.")
    if abs(sum(weights) - left) > 1e-9:
        raise InputError(
            f"The scenarios' weights sum to {100 * (sum(weights) + 1 - left):g}%: {listed}. Make "
            "them sum to 100%."
        )
    return weights


def parse_drivers(texts: list[str], names: list[str]) -> list["Driver"]:
    """Read each --driver, whose series is among `names`. "none" alone gives no driver."""
    if all(text.strip().lower() == "none" for text in texts):
        return []
    if any(text.strip().lower() == "none" for text in texts):
        raise InputError("--driver none leaves the economy out. Give it alone, or name drivers.")
    return [_parse_driver(text, names) for text in texts]


def _parse_driver(text: str, names: list[str]) -> "Driver":
    """Read a series' name and then, in any order, its form, lag, cause and factor."""
    from gbst_core.models.economy.drivers import FORMS, Driver
    from gbst_core.portfolio.macro.series import folded
    from gbst_core.utils.formatting import format_list

    known = {folded(name): name for name in names}
    short = [(folded(name.partition("(")[0]), name) for name in names]
    known = {key: name for key, name in short if [k for k, _ in short].count(key) == 1} | known
    ends = [match.start() for match in re.finditer(rf"{_BETWEEN}|$", text)]
    if not (found := [end for end in ends if folded(text[:end]) in known]):
        raise InputError(
            f"--driver '{text}' starts with no series of the macro history. It has "
            f"{format_list(map(repr, names), most=20)}."
        )
    # "Real GDP growth" may be a name, but in "Real GDP, growth" the comma ends one.
    exact = [end for end in found if text[:end] in names]
    end = next((end for end in found if text[end : end + 1] != " "), found[-1])
    end = max([end, *exact])
    rest, given = text[end:].lower(), dict[str, Any]()
    for part, pattern in (
        ("lag", rf"\blag{_BETWEEN}*{_NUMBER}( *months?)?"),
        ("factor", rf"(?:\bfactor|\btimes|\bx|[*×]){_BETWEEN}*{_NUMBER}"),
        ("lag", r"(?<![\d.-])\b(\d+)\b(?![.,]\d)( *months?)?"),
        ("form", rf"\b(?:form{_BETWEEN}+)?({'|'.join(FORMS)})\b"),
        ("cause", rf"\b(?:cause{_BETWEEN}+)?(default|prepay)(s|ments?)?\b"),
    ):
        if part not in given and (match := re.search(pattern, rest)):
            given[part], rest = match[1], f"{rest[: match.start()]} {rest[match.end() :]}"
    if unread := re.sub(f"{_BETWEEN}+", " ", rest).strip():
        raise InputError(
            f"--driver '{text}' has '{unread}', which is not understood. After the series, give at "
            f"most one each of: a form ({', '.join(FORMS)}), default or prepayment, 'lag 3' and "
            "'factor 1.2'."
        )
    cause = given.get("cause", "prepay" if given.get("form") == "gap" else "default")
    lag = _number(given.get("lag", "0"))
    return Driver(
        known[folded(text[:end])],
        given.get("form"),
        int(lag) if lag.is_integer() else -1,  # which Driver refuses
        "prepayment" if cause == "prepay" else cause,
        _number(given["factor"]) if "factor" in given else None,
    )


def _number(text: str) -> float:
    return float(text.replace(",", "."))
