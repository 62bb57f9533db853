"""A text file's encoding: marked, valid UTF-8, or a code page that is guessed with a warning."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from gbst_core.errors import InputError
from gbst_core.portfolio.files import limits
from gbst_core.portfolio.files.table import NO_TABLE
from gbst_core.portfolio.mapping import MappingError
from gbst_core.portfolio.portfolio import ReadingLog

_SAMPLE_BYTES = 1 << 20
_HEAD_BYTES = 16 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The accented letters of each language. Western Europe comes first, and wins a tie.
_ALPHABETS = {
    "cp1252": "àâçéèêëîïôœùûü äöüß áéíñóúü áàâãçéêíóôõú àèéìòù åäöæøé áðéíóúýþæö äöõüšž",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ",
    "cp1254": "çğıöşüâİ",
    "cp1257": "āčēģīķļņšūž ąčęėįšųūž",
}
# The first bytes of punctuation and of the characters in everyday use.
_EVERYDAY_ROWS = {
    "gb18030": ("gb2312", {*range(0xA1, 0xA4), *range(0xB0, 0xD8)}),
    "big5": ("big5", set(range(0xA1, 0xC7))),
    "cp932": ("cp932", {*range(0x81, 0x84), *range(0x88, 0x99)}),
}
_COMMON_IN_THE_WEST = set("àáâãäåæçèéêëíîïñóôöøúüß")


def as_utf8(data: bytes, chosen: str | None, log: ReadingLog) -> bytes:
    """Convert a text file to UTF-8. `chosen` is the mapping's encoding, if it has one."""
    blocks = (data[start : start + _HEAD_BYTES] for start in range(0, len(data), _HEAD_BYTES))
    encoding, errors = choose_encoding(blocks, chosen, log)
    if (encoding, errors) == ("utf-8", "strict") and _is_utf8(data):
        return data
    limits.require_memory(2 * len(data))
    with decoding(encoding):
        return data.decode(encoding, errors).encode()


def choose_encoding(
    blocks: Iterable[bytes], chosen: str | None, log: ReadingLog
) -> tuple[str, str]:
    """Return the encoding of all the blocks, and the handler for bytes that are not in it."""
    seen = _EncodingEvidence(blocks)
    if chosen and seen.stretch and seen.is_utf8:
        # No other encoding is valid UTF-8 by chance: the mapping was made for another file.
        log.note("The file is in UTF-8, so the mapping's encoding was not needed.")
        chosen = None
    head, errors = bytes(seen.head), "strict"
    marked = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    encoding = marked or chosen or _wide_encoding(head) or ("utf-8" if seen.is_utf8 else None)
    if encoding is None and _is_mostly_utf8(head):
        log.warn("A few bytes of the file are not UTF-8 like the rest, and were read as \ufffd.")
        encoding, errors = "utf-8", "replace"
    encoding = log.reading["encoding"] = encoding or _guess_code_page(seen, log)
    return encoding, errors


@contextmanager
def decoding(encoding: str) -> Iterator[None]:
    """Turn a failure to decode into a question about the mapping's encoding."""
    try:
        yield
    except LookupError:
        problem = f"There is no encoding '{encoding}'"
    except UnicodeError:
        problem = f"The file is not text in the encoding {encoding}"
    else:
        return
    raise MappingError(
        f"{problem}. Save the file as UTF-8, or set 'encoding' in the mapping (such as cp1252).",
        "encoding",
    )


class _EncodingEvidence:
    """All that the choice of encoding rests on. It is the same however the blocks are cut."""

    def __init__(self, blocks: Iterable[bytes]) -> None:
        self.head = bytearray()
        self.stretch = bytearray()  # from just before the first byte that is not ASCII
        self.is_utf8, self.western = True, "cp1252"
        self._decoder = codecs.getincrementaldecoder("utf-8")()
        before, wanted = b"", 0
        for block in blocks:
            self.head += block[: _HEAD_BYTES - len(self.head)]
            self._check(block)
            if not block.isascii() and any(byte in block for byte in b"\x81\x8d\x8f\x90\x9d"):
                self.western = "latin-1"
            if self.stretch:
                self.stretch += block[: wanted - len(self.stretch)]
            elif block.isascii():
                before = (before + block[-40:])[-40:]
            else:
                first = next(re.finditer(rb"[\x80-\xff]", block)).start()
                before = (before + block[:first])[-40:]
                wanted = len(before) + _SAMPLE_BYTES
                self.stretch += before + block[first : first + _SAMPLE_BYTES]
        self._check(b"", final=True)

    def _check(self, block: bytes, final: bool = False) -> None:
        try:
            if self.is_utf8:
                self._decoder.decode(block, final)
        except UnicodeError:
            self.is_utf8 = False


def _is_utf8(data: bytes) -> bool:
    offsets = pa.py_buffer(np.array([0, len(data)], dtype=np.int64))
    try:
        pa.LargeStringArray.from_buffers(1, offsets, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 5 * max(broken, 1)


def _wide_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 or UTF-32 without a mark, by where the zero bytes are."""
    head = data[:2000]
    for encoding, high in (("utf-32-le", 2), ("utf-32-be", 0)):
        if len(head) >= 8 and any(head) and not any(head[high::4] + head[high + 1 :: 4]):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 200:
        raise InputError(NO_TABLE)
    return None


def _guess_code_page(seen: _EncodingEvidence, log: ReadingLog) -> str:
    stretch, western = bytes(seen.stretch), seen.western
    # No character of two or four bytes has one of these in it. The last word may be cut short.
    pieces = re.split(rb"[\x00-\x2f;]+", stretch)
    words = [word for word in pieces if not word.isascii()]
    words = list(dict.fromkeys(words[:-1] if len(words) > 100 else words))[:2000]
    encoding = _latin_page(words) or _other_script(b" ".join(words)) or western
    telling = (w for w in words if w.decode(encoding, "replace") != w.decode(western, "replace"))
    log.warn(
        f"The file is not UTF-8 and was read as {encoding}, which gives "
        f"'{next(telling, words[0]).decode(encoding, 'replace')[:30]}'. If that is garbled, set "
        "'encoding' in the mapping."
    )
    return encoding


def _latin_page(words: list[bytes]) -> str | None:
    """Return a page east of cp1252, if that reads oddly and one language has all the letters."""
    sample = b" ".join(word for word in words if re.search(rb"[A-Za-z]", word))
    # Currency signs, quotes and dashes are the same in all these pages.
    high = re.sub(rb"[\x00-\x89\x91-\x97\xa0\xa7\xb0]", b"", sample)
    if set(high.decode("cp1252", "replace").lower()) <= _COMMON_IN_THE_WEST:
        return None
    if not re.search(rb"[A-Za-z][\x8a-\xff]+[a-zA-Z]", sample):
        return None

    def share(page: str) -> float:
        letters = high.decode(page, "replace")
        return max(
            sum(map((alphabet + alphabet.upper()).__contains__, letters)) / len(letters)
            for alphabet in _ALPHABETS[page].split()
        )

    best = max(_ALPHABETS, key=share)
    return best if best != "cp1252" and share(best) >= 0.95 else None


def _other_script(sample: bytes) -> str | None:
    """Return a Chinese, Japanese, Cyrillic or Greek code page, if the bytes look like one."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    high = sum(map(len, runs))
    in_runs = high >= 1.9 * len(runs)  # accents stand alone among Latin letters
    mostly_high = high >= len(re.findall(rb"[A-Za-z]", sample))
    for page, (core, rows) in _EVERYDAY_ROWS.items():
        letters = [letter for letter in sample.decode(page, "replace") if not letter.isascii()]
        everyday = sum(letter.encode(core, "replace")[0] in rows for letter in letters)
        # Outside GB 2312, a character's second byte is often an ASCII letter.
        likely = in_runs if page == "gb18030" else mostly_high and len(letters) >= 4
        if likely and "\ufffd" not in letters and everyday >= 0.7 * len(letters):
            return page
    if not in_runs or (high < 2.2 * len(runs) and not mostly_high):
        return None
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=[*_EVERYDAY_ROWS, "cp1251", "cp1253"]).best()
    return None if best is None else best.encoding
