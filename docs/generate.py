"""Rewrites the generated part of each reference page: `python docs/generate.py`."""

import argparse
import inspect
import json
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from gbst_core import cli, released  # noqa: E402
from gbst_core.utils.records import FORMATS  # noqa: E402

# A page is written by hand down to this line.
MARK = "<!-- The rest of this page is written by docs/generate.py. -->"
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "See Also")


def exported_names() -> Iterator[tuple[str, str]]:
    """Yield the module and name of everything in a package's `__all__`, outer packages first."""
    for path in sorted(ROOT.glob("gbst_core/**/__init__.py"), key=lambda p: (len(p.parts), p)):
        module = ".".join(path.parent.relative_to(ROOT).parts)
        yield from ((module, name) for name in getattr(import_module(module), "__all__", ()))


def released_names() -> Iterator[tuple[str, str]]:
    """Yield the present module and name of everything that was released.

    The pins say which names a "*" of `released.MOVED` promises, and which names never moved.
    """
    pins = json.loads((ROOT / "tests/released/names.json").read_text("utf-8"))["names"]
    for pin, kind in pins.items():
        module, name = pin.split(":")
        if kind == "module" or "." in name or not module.startswith(("gbst_core", "pages")):
            continue
        homes = released.MOVED.get(module.removeprefix("gbst_core."), {})
        for home, names in homes.items():
            renamed = {entry.split("=")[0]: entry.split("=")[-1] for entry in names.split()}
            if name in renamed or ("*" in renamed and hasattr(_module(home), name)):
                module, name = _module(home).__name__, renamed.get(name, name)
                break
        yield module, name


def _module(path: str) -> Any:
    return import_module(released._full_name(path))


def public_names() -> dict[str, dict[str, Any]]:
    """Return each public object once, by module and then by its present name."""
    modules: dict[str, dict[str, Any]] = {}
    seen = set()
    for module, name in (*exported_names(), *released_names()):
        value = getattr(import_module(module), name)
        if _is_definition(value) and getattr(import_module(module), value.__name__, None) is value:
            name = value.__name__  # a released name may be an alias beside the present one
        if not inspect.ismodule(value) and (name, id(value)) not in seen:
            seen.add((name, id(value)))
            modules.setdefault(module, {})[name] = value
    return {module: dict(sorted(modules[module].items())) for module in sorted(modules)}


def _is_definition(value: Any) -> bool:
    return callable(value) and getattr(value, "__module__", "").startswith(("gbst_core", "pages"))


def signature(value: Any) -> str:
    """Return the parameters with their defaults. Their types are in the docstring."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception without a constructor of its own
        return ""
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return re.sub(r"<function (\S+) at \w+>", r"\1", str(inspect.Signature(plain)))


def markdown(docstring: str | None) -> Iterator[str]:
    """Yield the paragraphs of a numpydoc docstring as Markdown."""
    summary, *sections = SECTION.split(inspect.cleandoc(docstring or ""))
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        yield f"*{title}*"
        if title in LISTS:
            yield "\n".join(map(_list_item, re.split(r"\n(?=\S)", body.strip())))
        elif title == "Examples":
            yield f"```pycon\n{body.strip()}\n```"
        else:
            yield body.strip()


def _list_item(entry: str) -> str:
    head, _, description = entry.partition("\n")
    name, _, kind = head.partition(" : ")
    item = f"- `{name}`" + (f" ({kind})" if kind else "")
    description = textwrap.indent(textwrap.dedent(description), "  ").strip()
    return f"{item}: {description}" if description else item


def own_docstring(value: Any) -> str | None:
    """Return None for the signature that a dataclass or a named tuple has as its docstring."""
    made_up = (value.__doc__ or "").startswith(f"{getattr(value, '__name__', '')}(")
    return None if made_up else value.__doc__


def members(cls: type, public: list[Any]) -> Iterator[str]:
    """Yield the documented methods and properties, less those shown under a public base class."""
    bases = [base for base in cls.__mro__[1:] if any(base is value for value in public)]
    shown = {ancestor for base in bases for ancestor in base.__mro__}
    if bases:
        yield f"It also has the methods of `{bases[0].__name__}`."
    owners = [owner for owner in cls.__mro__ if _is_definition(owner) and owner not in shown]
    for name in sorted({name for owner in owners for name in vars(owner) if name[0] != "_"}):
        member = getattr(cls, name)
        is_method = inspect.isroutine(member) and getattr(member, "__name__", "") == name
        is_method = is_method and _is_definition(member)
        if (is_method or isinstance(member, property | cached_property)) and member.__doc__:
            yield f"#### `{cls.__name__}.{name}{signature(member) if is_method else ''}`"
            yield from markdown(member.__doc__)


def python_reference() -> Iterator[str]:
    modules = public_names()
    public = [value for names in modules.values() for value in names.values()]
    yield table(
        ("Module", "Names"),
        (
            (f"[{module}](#{module.replace('.', '')})", ", ".join(f"`{name}`" for name in names))
            for module, names in modules.items()
        ),
    )
    for module, names in modules.items():
        yield f"## {module}"
        yield (import_module(module).__doc__ or "").strip().split("\n\n")[0]
        if constants := [f"`{name}`" for name in names if not _is_definition(names[name])]:
            yield f"Constants: {', '.join(constants)}."
        for name, value in names.items():
            if _is_definition(value):
                yield from (f"### `{name}`", f"`{name}{signature(value)}`")
                yield from markdown(own_docstring(value))
                if inspect.isclass(value):
                    yield from members(value, public)


def commands() -> Iterator[str]:
    main = cli._parser()
    choice = next(a for a in main._actions if isinstance(a, argparse._SubParsersAction))
    for parser in (main, *choice.choices.values()):
        actions = [a for a in parser._actions if a is not choice and a.dest != "help"]
        required = [_argument(action) for action in actions if action.required]
        yield f"## {parser.prog}"
        yield f"`{' '.join([parser.prog, *required])} [options]`"
        yield parser.description or ""
        rows = (
            (f"`{_argument(a, every_flag=True)}`", (a.help or "").replace("%%", "%"))
            for a in actions
        )
        yield table(("Argument", "Meaning (default)"), rows)


def _argument(action: argparse.Action, every_flag: bool = False) -> str:
    flags = ", ".join(action.option_strings if every_flag else action.option_strings[:1])
    value = action.metavar or "|".join(action.choices or [action.dest.upper()])
    value = {0: "", "?": f"[{value}]"}.get(action.nargs, value)
    return f"{flags} {value}".strip()


def formats() -> Iterator[str]:
    rows = ((f.name.capitalize(), str(f.version), f.holds, f.lives) for f in FORMATS)
    yield table(("Format", "Version", "Holds", "Is kept in"), rows)


def table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = (header, ("---",) * len(header), *rows)
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


PAGES = {"python.md": python_reference, "commands.md": commands, "formats.md": formats}


def generated(name: str) -> str:
    """Return the text that a reference page should have."""
    by_hand, _ = (ROOT / "docs/reference" / name).read_text("utf-8").split(MARK)
    return by_hand + "\n\n".join(filter(None, [MARK, *PAGES[name]()])) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        (ROOT / "docs/reference" / page).write_text(generated(page), "utf-8")
