"""The fonts, all from pip packages, so that a report looks the same on every machine."""

import re
import unicodedata
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def folders() -> list[Path]:
    """Return the folders of the DejaVu fonts and of the CJK font."""
    return [
        _package_folder("matplotlib") / "mpl-data/fonts/ttf",
        _package_folder("noto_cjk_sans_jp_regular"),
    ]


def width(text: str, size: float) -> float:
    """Return the longest line's width in the unit of `size`. A CJK character counts as one em."""
    advances, lines = _sans_advances(), text.split("\n")
    return size * max(sum(advances.get(ord(letter), 1.0) for letter in line) for line in lines)


class Speller:
    """Writes a character that no font has as its code, and remembers that it did."""

    def __init__(self) -> None:
        self.missing: set[str] = set()

    def __call__(self, text: object) -> str:
        typed = unicodedata.normalize("NFC", str(text)).replace("\r\n", "\n").replace("\t", " ")
        if typed.isascii() and typed.isprintable():
            return typed
        return "".join(map(self._spell_character, typed))

    def _spell_character(self, character: str) -> str:
        code = ord(character)
        drawn = code in _sans_advances() or code in _cjk_code_points()
        if character == "\n" or (drawn and not _CONTROL.match(character)):
            return character
        self.missing.add(f"U+{code:04X}")
        return f"[U+{code:04X}]"

    def warnings(self) -> list[str]:
        """Return a warning that names the characters written as codes so far, if there were any."""
        if not self.missing:
            return []
        return [
            "The report's fonts lack some characters, which are printed as their Unicode numbers "
            f"in square brackets: {', '.join(sorted(self.missing))}."
        ]


def _package_folder(name: str) -> Path:
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"The report needs the fonts of the package {name}.")
    return Path(spec.origin).parent


@cache
def _sans_advances() -> dict[int, float]:
    """Return the sans-serif font's widths in ems, by code point. Rare ones are estimated."""
    from matplotlib.ft2font import FT2Font, LoadFlags

    font = FT2Font(str(folders()[0] / "DejaVuSans.ttf"))
    font.set_size(100, 72)
    widths = dict.fromkeys(font.get_charmap(), 0.8)
    for code in widths:
        if code < 0x500:
            widths[code] = font.load_char(code, LoadFlags.NO_HINTING).horiAdvance / 6400
    return widths


@cache
def _cjk_code_points() -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    return frozenset(FT2Font(str(folders()[1] / "NotoSansCJKjp-Regular.otf")).get_charmap())
