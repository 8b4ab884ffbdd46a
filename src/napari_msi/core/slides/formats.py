"""Telling a scan from other files, without loading the libraries that read it."""

import contextlib
from pathlib import Path

SCAN_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".btf", ".tf2", ".tf8"),
    *(".svs", ".ndpi", ".scn", ".bif", ".qptiff"),
)
FOREIGN_SUFFIXES = (".czi", ".mrxs", ".vsi", ".isyntax", ".dcm", ".nd2", ".lif", ".bmp")  # not read
_SIGNATURES = {
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "png": (b"\x89PNG",),
    "jpeg": (b"\xff\xd8\xff",),
}


def format_of(path: Path) -> str | None:
    """By its first bytes, since most scanners write TIFF under a suffix of their own."""
    with path.open("rb") as file:
        start = file.read(4)
    return next((name for name, own in _SIGNATURES.items() if start.startswith(own)), None)


def is_scan(path: Path) -> bool:
    """A file that is only named as one counts too, so that opening it says what is wrong."""
    with contextlib.suppress(OSError):
        return path.suffix.lower() in SCAN_SUFFIXES or format_of(path) is not None
    return False
