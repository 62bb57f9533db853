"""Typesets a document as a PDF, through Typst and template.typ.

Text reaches the template as JSON, so it is never read as markup.
"""

import io
import json
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import typst

from gbst_core.errors import InputError
from gbst_core.render import blocks, fonts
from gbst_core.render.svg.figure import to_svg
from gbst_core.utils.formatting import format_cell

MAX_TITLE_LENGTH = 200  # characters, of the author too
MAX_LOGO_MB = 5  # of a logo

_PAPERS = {"a4": ("a4", 595.3), "letter": ("us-letter", 612.0)}  # Typst's name, and the width
# Like that width, these are in points.
_MARGIN = 58.0
_TABLE_FONT_SIZES = (7.5, 7.0, 6.5)
_CELL_PADDING, _LIGHT_WIDTH, _WIDEST_WORD, _WIDEST_CELL = 9.0, 10, 130.0, 300.0

_BOLD = 1.15  # how much wider a table's heading is than plain text
_REMEDY = "Export it again as PNG, JPEG or SVG."


@dataclass(frozen=True)
class Typeset:
    """A PDF with its warnings, and a PNG of each page if a preview was asked for."""

    pdf: bytes
    warnings: list[str]
    pages: list[bytes]


def typeset(
    document: blocks.Document, options: blocks.Options | None = None, preview: bool = False
) -> Typeset:
    """Make the PDF of a document, and with `preview` a picture of each page."""
    options = options or blocks.Options()
    if options.paper.lower() not in _PAPERS:
        raise InputError(f"There is no paper size '{options.paper}'. Choose A4 or Letter.")
    if max(len(options.title), len(options.author)) > MAX_TITLE_LENGTH:
        raise InputError(f"Shorten the title and the author to {MAX_TITLE_LENGTH} characters each.")
    paper, width = _PAPERS[options.paper.lower()]
    spell, image = fonts.Speller(), None
    files: dict[str, Any] = {"main.typ": Path(__file__).with_name("template.typ").read_bytes()}
    if options.logo is not None:
        # As numbers, because Typst's in-memory files must be text.
        image = {"format": check_logo(options.logo), "bytes": list(options.logo)}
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
                "blocks": [_block_data(block, room, spell) for block in section.blocks],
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


def check_logo(content: bytes) -> str:
    """Return a logo's format (png, jpg or svg), or raise `InputError` if it cannot be typeset."""
    if len(content) > MAX_LOGO_MB * 2**20:
        raise InputError(f"The logo is larger than {MAX_LOGO_MB} MB. Use a smaller image.")
    is_raster = content.startswith((b"\x89PNG", b"\xff\xd8"))
    kind = _check_raster(content) if is_raster else _check_svg(content)
    source = b"#image(bytes(json(bytes(sys.inputs.logo))), width: 1cm)"
    try:
        typst.compile(source, sys_inputs={"logo": str(list(content))}, ignore_system_fonts=True)
    except typst.TypstError:
        raise InputError(f"The logo is damaged. {_REMEDY}") from None
    return kind


@cache
def _fonts() -> typst.Fonts:
    return typst.Fonts(include_system_fonts=False, font_paths=fonts.folders())


def _block_data(block: blocks.Block, room: float, spell: fonts.Speller) -> dict[str, Any]:
    """Return a block as the template reads it. `room` is the text's width in points."""
    data: dict[str, Any]
    match block:
        case blocks.Table():
            data = {"caption": spell(block.caption), "parts": _lay_out_table(block, room, spell)}
        case blocks.Chart():
            data = {"caption": spell(block.caption), "svg": to_svg(block.figure, spell)}
        case blocks.Bullets():
            data = {"items": list(map(spell, block.items))}
        case blocks.KeyFigures():
            data = {"items": [list(map(spell, item)) for item in block.items]}
        case _:
            data = {"text": spell(block.text)}
    return {"kind": type(block).__name__, **data}


def _lay_out_table(table: blocks.Table, room: float, spell: fonts.Speller) -> list[dict[str, Any]]:
    """Fit a table into `room`, if need be in several parts that each repeat its first column."""
    columns: list[dict[str, Any]] = []
    for name, values in table.frame.items():
        cells = [spell(format_cell(value)) for value in values]
        right = all(_is_numeric(text) for text in cells)
        columns.append(
            {"name": spell(name), "cells": cells, "right": right, "light": name in table.lights}
        )
    if not columns:
        return []
    size = next(
        (size for size in _TABLE_FONT_SIZES if _narrowest(columns, size) <= room),
        _TABLE_FONT_SIZES[-1],
    )
    groups = [columns[:1]]
    for column in columns[1:]:
        if _narrowest([*groups[-1], column], size) > room:
            groups.append(columns[:1])
        groups[-1].append(column)
    return [
        {"columns": group, "size": size, "widths": _share_room(group, size, room)}
        for group in groups
    ]


def _is_numeric(text: str) -> bool:
    return not any(character.isalpha() for character in text.replace(" to ", "").replace("e-", ""))


def _narrowest(columns: list[dict[str, Any]], size: float) -> float:
    return sum(_width_range(column, size)[0] for column in columns)


def _width_range(column: dict[str, Any], size: float) -> tuple[float, float]:
    """Return how narrow a column can be without breaking a word, and its width on one line."""
    cells, name = set(column["cells"]), column["name"]
    words = cells if column["right"] else {word for text in cells for word in text.split()}
    extra = _CELL_PADDING + (_LIGHT_WIDTH if column["light"] else 0)
    least = max(
        [fonts.width(word, size) for word in words]
        + [fonts.width(word, size * _BOLD) for word in name.split()],
        default=0,
    )
    most = max([fonts.width(name, size * _BOLD), *(fonts.width(text, size) for text in cells)])
    return min(least, _WIDEST_WORD) + extra, min(most, _WIDEST_CELL) + extra


def _share_room(columns: list[dict[str, Any]], size: float, room: float) -> list[float]:
    """Return the widths of columns that fill `room` together."""
    least, most = np.array([_width_range(column, size) for column in columns]).T
    if most.sum() <= room:
        return list(most + (room - most.sum()) / len(most))
    return list(least + (most - least) * (room - least.sum()) / (most - least).sum())


def _check_raster(content: bytes) -> str:
    from PIL import Image

    try:
        with Image.open(io.BytesIO(content)) as image:
            image.load()
            return "png" if image.format == "PNG" else "jpg"
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
        raise InputError(f"The logo is damaged. {_REMEDY}") from None


def _check_svg(content: bytes) -> str:
    try:
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError):
        root = None
    if root is None or not root.tag.endswith("svg"):
        raise InputError(f"The logo is not a PNG, JPEG or SVG image. {_REMEDY}")
    for element in root.iter():
        links = [value for name, value in element.attrib.items() if name.endswith("href")]
        embedded = all(link.startswith("data:") for link in links)
        if element.tag.lower().endswith("image") and not embedded:
            raise InputError("The logo links to another file. Embed that image, or use a PNG.")
    return "svg"
