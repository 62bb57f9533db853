"""Checking a logo before it is typeset."""

import io
from xml.etree import ElementTree

from gbst_core.errors import InputError

LARGEST_MB = 5
_REMEDY = "Export it again as PNG, JPEG or SVG."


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
