"""A measured figure beside its target, as a row of a Markdown table."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Result:
    name: str
    figure: str
    target: str
    is_met: bool | None
    basis: str = ""


def at_most(
    name: str, value: float, limit: float | None, basis: str = "", unit: str = ""
) -> Result:
    if limit is None:
        return Result(name, f"{value:.2f}{unit}", "", None, basis)
    return Result(name, f"{value:.2f}{unit}", f"≤ {limit:g}{unit}", value <= limit, basis)


def ratio(name: str, ours: float, theirs: float, limit: float | None) -> Result:
    return at_most(name, ours / theirs, limit, f"{ours:.3g} s / {theirs:.3g} s")


def show(title: str, results: Iterable[Result]) -> None:
    print(f"\n| {title} | Measured | Target | Met | From |\n| --- | --- | --- | --- | --- |")
    for each in results:
        verdict = {True: "yes", False: "**no**", None: ""}[each.is_met]
        cells = (each.name, each.figure, each.target, verdict, each.basis)
        print(f"| {' | '.join(cells)} |", flush=True)
