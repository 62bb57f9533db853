"""From a document to a PDF. Text reaches the template as JSON, so it is never read as markup."""

import json
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import typst

from gbst_core.errors import InputError
from gbst_core.report.pdf import document as model
from gbst_core.report.pdf import fonts, logo, tables
from gbst_core.report.pdf.charts.figure import to_svg

_PAPERS = {"A4": ("a4", 595.3), "Letter": ("us-letter", 612.0)}  # Typst's name, width in points
_MARGIN = 58.0
LONGEST_TITLE = 200


@dataclass(frozen=True)
class Typeset:
    """`pages` holds a PNG of each page, if a preview was asked for."""

    pdf: bytes
    warnings: list[str]
    pages: list[bytes]


def typeset(
    document: model.Document, options: model.Options | None = None, preview: bool = False
) -> Typeset:
    options = options or model.Options()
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
        image = {"format": logo.check(options.logo), "bytes": list(options.logo)}
    room = width - 2 * _MARGIN
    data = {
        "paper": paper,
        "margin": _MARGIN,
        "logo": image,
        "title": spell(options.title.strip() or model.Options.title),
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


def _block(block: model.Block, room: float, spell: fonts.Speller) -> dict[str, Any]:
    data: dict[str, Any]
    match block:
        case model.Table():
            data = {"caption": spell(block.caption), "parts": tables.lay_out(block, room, spell)}
        case model.Chart():
            data = {"caption": spell(block.caption), "svg": to_svg(block.figure, spell)}
        case model.Bullets():
            data = {"items": list(map(spell, block.items))}
        case model.KeyFigures():
            data = {"items": [list(map(spell, item)) for item in block.items]}
        case _:
            data = {"text": spell(block.text)}
    return {"kind": type(block).__name__, **data}
