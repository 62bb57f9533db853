"""The fonts, all from pip packages, so that a report looks the same on every machine."""

import re
import unicodedata
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def _package(name: str) -> Path:
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"The report needs the fonts of the package {name}.")
    return Path(spec.origin).parent


def folders() -> list[Path]:
    return [_package("matplotlib") / "mpl-data/fonts/ttf", _package("noto_cjk_sans_jp_regular")]


@cache
def _advances(cjk: bool) -> dict[int, float]:
    """Width in ems by code point. A CJK character is taken to be one em wide."""
    from matplotlib.ft2font import FT2Font, LoadFlags

    name = "NotoSansCJKjp-Regular.otf" if cjk else "DejaVuSans.ttf"
    font = FT2Font(str(folders()[cjk] / name))
    if cjk:
        return dict.fromkeys(font.get_charmap(), 1.0)
    font.set_size(100, 72)
    widths = dict.fromkeys(font.get_charmap(), 0.8)
    for code in widths:
        if code < 0x500:
            widths[code] = font.load_char(code, LoadFlags.NO_HINTING).horiAdvance / 6400
    return widths


def width(text: str, size: float) -> float:
    """Of the longest line, in the sans-serif font and the unit of `size`."""
    known = _advances(False)
    return size * max(sum(known.get(ord(c), 1.0) for c in line) for line in text.split("\n"))


class Speller:
    """Writes a character that no font has as its code, and remembers that it did."""

    def __init__(self) -> None:
        self.missing: set[str] = set()

    def __call__(self, text: object) -> str:
        typed = unicodedata.normalize("NFC", str(text)).replace("\r\n", "\n").replace("\t", " ")
        return typed if typed.isascii() and typed.isprintable() else "".join(map(self._one, typed))

    def _one(self, character: str) -> str:
        code = ord(character)
        drawn = code in _advances(False) or code in _advances(True)
        if character == "\n" or (drawn and not _CONTROL.match(character)):
            return character
        self.missing.add(f"U+{code:04X}")
        return f"[U+{code:04X}]"

    def warnings(self) -> list[str]:
        if not self.missing:
            return []
        return [
            "The report's fonts lack some characters, which are printed as their Unicode numbers "
            f"in square brackets: {', '.join(sorted(self.missing))}."
        ]
