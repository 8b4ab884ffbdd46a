"""A header's text as UTF-8 blocks, however it was saved."""

import codecs
import contextlib
import re
from collections.abc import Iterator
from typing import BinaryIO

BLOCK_BYTES = 1 << 22

_SIGNATURES = (  # the longer of two alike comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
    (b"<\0\0\0", "utf-32-le"),
    (b"\0\0\0<", "utf-32-be"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Bytes that break the declared encoding nearly always come from a Windows editor."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("napari-msi", _as_windows_text)


def _encoding(head: bytes) -> str:
    for signature, name in _SIGNATURES:
        if head.startswith(signature):
            return name
    if declared := _DECLARED.match(head):
        # The declaration was legible as ASCII, so one that claims UTF-16 is wrong.
        with contextlib.suppress(LookupError, UnicodeError):
            if b"<?xml ".decode(name := declared[1].decode()) == "<?xml ":
                return name
    return "utf-8"


def utf8_blocks(file: BinaryIO) -> Iterator[bytes]:
    block = file.read(BLOCK_BYTES)
    encoding = _encoding(block)
    decoder = codecs.getincrementaldecoder(encoding)("napari-msi")
    wide = encoding.startswith(("utf-16", "utf-32"))
    first = True
    while block:
        if wide or decoder.getstate()[0] or not block.isascii():
            block = decoder.decode(block).encode("utf-8", "replace")
        yield block.removeprefix(codecs.BOM_UTF8).lstrip() if first else block
        block, first = file.read(BLOCK_BYTES), False
