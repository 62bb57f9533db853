"""From a document to a PDF. Text reaches the template as JSON, so it is never read as markup.

A frame as cells of text, in columns that fit the page.

Checking a logo before it is typeset.
"""

import io
import json
import numbers
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import typst

from gbst_core.errors import InputError
from gbst_core.render import blocks, fonts
from gbst_core.render.blocks import Table
from gbst_core.render.svg.figure import to_svg

_PAPERS = {"A4": ("a4", 595.3), "Letter": ("us-letter", 612.0)}  # Typst's name, width in points
_MARGIN = 58.0
LONGEST_TITLE = 200

_SIZES = (7.5, 7.0, 6.5)
_PADDING, _WIDEST_WORD, _WIDEST_CELL = 9.0, 130.0, 300.0  # points
_BOLD = 1.15

LARGEST_MB = 5
_REMEDY = "Export it again as PNG, JPEG or SVG."


@dataclass(frozen=True)
class Typeset:
    """`pages` holds a PNG of each page, if a preview was asked for."""

    pdf: bytes
    warnings: list[str]
    pages: list[bytes]


def typeset(
    document: blocks.Document, options: blocks.Options | None = None, preview: bool = False
) -> Typeset:
    options = options or blocks.Options()
    papers = {name.lower(): paper for name, paper in _PAPERS.items()}
    if options.paper.lower() not in papers:
        raise InputError(f"There is no paper size '{options.paper}'. Choose A4 or Letter.")
    if max(len(options.title), len(options.author)) > LONGEST_TITLE:
        raise InputError(f"Shorten the title and the author to {LONGEST_TITLE} characters each.")
    paper, width = papers[options.paper.lower()]
    spell, image = fonts.Speller(), None
    files: dict[str, Any] = {"main.typ": Path(__file__).with_name("template.typ").read_bytes()}
    if options.logo is not None:
        # As numbers, because Typst's in-memory files must be text.
        image = {"format": check(options.logo), "bytes": list(options.logo)}
    room = width - 2 * _MARGIN
    data = {
        "paper": paper,
        "margin": _MARGIN,
        "logo": image,
        "title": spell(options.title.strip() or blocks.Options.title),
        "author": spell(options.author),
        "subtitle": spell(document.subtitle),
        "notice": spell(document.notice),
        "facts": [list(map(spell, fact)) for fact in document.facts],
        "sections": [
            {
                "title": spell(section.title),
                "blocks": [_block(block, room, spell) for block in section.blocks],
            }
            for section in document.sections
        ],
    }
    files["report.json"] = json.dumps(data | {"warnings": spell.warnings()}).encode()
    # Not a `typst.Compiler`, which forgets in-memory files after its first use.
    compile_as: Any = partial(typst.compile, files, font_paths=_fonts(), ignore_system_fonts=True)
    pdf = compile_as(format="pdf")
    pages = compile_as(format="png", ppi=90) if preview else []
    return Typeset(pdf, spell.warnings(), [pages] if isinstance(pages, bytes) else pages)


@cache
def _fonts() -> typst.Fonts:
    return typst.Fonts(include_system_fonts=False, font_paths=fonts.folders())


def _block(block: blocks.Block, room: float, spell: fonts.Speller) -> dict[str, Any]:
    data: dict[str, Any]
    match block:
        case blocks.Table():
            data = {"caption": spell(block.caption), "parts": lay_out(block, room, spell)}
        case blocks.Chart():
            data = {"caption": spell(block.caption), "svg": to_svg(block.figure, spell)}
        case blocks.Bullets():
            data = {"items": list(map(spell, block.items))}
        case blocks.KeyFigures():
            data = {"items": [list(map(spell, item)) for item in block.items]}
        case _:
            data = {"text": spell(block.text)}
    return {"kind": type(block).__name__, **data}


def cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "–"
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, numbers.Integral):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 1000 else f"{value:.4g}"
    return str(value)


def lay_out(table: Table, room: float, spell: fonts.Speller) -> list[dict[str, Any]]:
    """One part, or for a table too wide for `room` several that each repeat the first column."""
    columns: list[dict[str, Any]] = []
    for name, values in table.frame.items():
        cells = [spell(cell(value)) for value in values]
        right = all(_is_figure(text) for text in cells)
        columns.append(
            {"name": spell(name), "cells": cells, "right": right, "light": name in table.lights}
        )
    if not columns:
        return []
    fitting = [s for s in _SIZES if sum([_span(c, s)[0] for c in columns]) <= room]
    size = max(fitting, default=_SIZES[-1])
    groups = [columns[:1]]
    for column in columns[1:]:
        if sum(_span(each, size)[0] for each in [*groups[-1], column]) > room:
            groups.append(columns[:1])
        groups[-1].append(column)
    return [
        {"columns": group, "size": size, "widths": _widths(group, size, room)} for group in groups
    ]


def _is_figure(text: str) -> bool:
    return not any(character.isalpha() for character in text.replace(" to ", "").replace("e-", ""))


def _span(column: dict[str, Any], size: float) -> tuple[float, float]:
    """The narrowest the column can be without breaking a word, and its width on one line."""
    cells, name = set(column["cells"]), column["name"]
    words = cells if column["right"] else {word for text in cells for word in text.split()}
    extra = _PADDING + 10 * column["light"]
    least = max(
        [fonts.width(word, size) for word in words]
        + [fonts.width(word, size * _BOLD) for word in name.split()],
        default=0,
    )
    most = max([fonts.width(name, size * _BOLD), *(fonts.width(text, size) for text in cells)])
    return min(least, _WIDEST_WORD) + extra, min(most, _WIDEST_CELL) + extra


def _widths(columns: list[dict[str, Any]], size: float, room: float) -> list[float]:
    least, most = np.array([_span(column, size) for column in columns]).T
    if most.sum() <= room:
        return list(most + (room - most.sum()) / len(most))
    return list(least + (most - least) * (room - least.sum()) / (most - least).sum())


def check(content: bytes) -> str:
    """Give the logo's format: png, jpg or svg."""
    import typst

    if len(content) > LARGEST_MB * 2**20:
        raise InputError(f"The logo is larger than {LARGEST_MB} MB. Use a smaller image.")
    kind = _raster(content) if content.startswith((b"\x89PNG", b"\xff\xd8")) else _vector(content)
    source = b"#image(bytes(json(bytes(sys.inputs.logo))), width: 1cm)"
    try:
        typst.compile(source, sys_inputs={"logo": str(list(content))}, ignore_system_fonts=True)
    except typst.TypstError:
        raise InputError(f"The logo is damaged. {_REMEDY}") from None
    return kind


def _raster(content: bytes) -> str:
    from PIL import Image

    try:
        with Image.open(io.BytesIO(content)) as image:
            image.load()
            return "png" if image.format == "PNG" else "jpg"
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        raise InputError(f"The logo is damaged. {_REMEDY}") from None


def _vector(content: bytes) -> str:
    try:
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError):
        root = None
    if root is None or not root.tag.endswith("svg"):
        raise InputError(f"The logo is not a PNG, JPEG or SVG image. {_REMEDY}")
    for element in root.iter():
        links = [value for name, value in element.attrib.items() if name.endswith("href")]
        if element.tag.lower().endswith("image") and not all(v.startswith("data:") for v in links):
            raise InputError("The logo links to another file. Embed that image, or use a PNG.")
    return "svg"
