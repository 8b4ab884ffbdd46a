"""The fast path through a header whose spectra all follow one template.

Exporters write each spectrum from the same template, so only attribute values differ. We check
that byte by byte, for thousands of spectra at once, and stop at the first that does not follow.
The streaming parser alone says what the values mean: it reads a probe, a copy of the template
with a marker in each value, and the markers turn up in the columns that they feed.
"""

import re

import numpy as np

from napari_msi.core.imzml import terms
from napari_msi.core.imzml.parser import HeaderParser

SPECTRUM_TAG = re.compile(rb"<(?:\w+:)?spectrum\s")

# Whole attributes, so that a match never begins inside another attribute's value.
_ATTRIBUTE = re.compile(rb"""\s([\w:]+)\s*=\s*(?:"([^"<]*)"|'([^'<]*)')""")
_FREE_TO_VARY = frozenset(
    b"value id index spotID nativeID defaultArrayLength arrayLength encodedLength".split()
)
_FIRST_MARKER = 1000  # above every code in a row
_SLACK = 16  # how much longer than the template's a value may be
_MAX_TEMPLATE_BYTES = 1 << 16


def scan(parser: HeaderParser, text: bytes) -> tuple[np.ndarray, int]:
    """Read the leading spectra of `text`. Returns their rows and the bytes that they took."""
    second = SPECTRUM_TAG.search(text, 1)
    if not SPECTRUM_TAG.match(text) or second is None:
        return parser.take_rows(), 0
    template = text[: second.start()]
    start, parents = parser.bytes_fed, list(parser.open_elements)
    first_row = parser.feed(template)
    is_one_plain_spectrum = (
        len(first_row) == 1
        and parser.spectrum_started_at == start
        and parser.open_elements == parents
        and len(template) < _MAX_TEMPLATE_BYTES
        and not re.search(rb"<[!?]", template)
        and template.rstrip().endswith(b"spectrum>")
    )
    if not is_one_plain_spectrum:
        return first_row, len(template)

    literals, widths = _split(template)
    markers = [b"%d" % (_FIRST_MARKER + field) for field in range(len(widths))]
    probe = b"".join(part for pair in zip(literals, [*markers, b""], strict=True) for part in pair)
    (probed,) = parser.feed(probe)
    values, ends = _match(text, literals, widths)
    rows = np.tile(probed, (len(ends), 1))
    try:
        for column in np.flatnonzero(np.isfinite(probed) & (probed >= _FIRST_MARKER)):
            rows[:, column] = _numbers(*values[int(probed[column]) - _FIRST_MARKER], len(ends))
    except ValueError:
        return first_row, len(template)
    return (rows, int(ends[-1])) if len(ends) else (first_row, len(template))


def _split(template: bytes) -> tuple[list[bytes], list[int]]:
    """The fixed text round the values that may vary, and the length of each such value."""
    literals, widths, done = [], [], 0
    for attribute in _ATTRIBUTE.finditer(template):
        start, stop = attribute.span(attribute.lastindex or 0)
        if attribute[1] in _FREE_TO_VARY and stop > start:
            literals.append(template[done:start])
            widths.append(stop - start)
            done = stop
    return [*literals, template[done:]], widths


def _match(
    text: bytes, literals: list[bytes], widths: list[int]
) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Each value's characters and lengths, and where each spectrum of the matching run ends."""
    shortest = sum(map(len, literals))
    starts, found = [], 0
    while found >= 0:
        starts.append(found)
        found = text.find(literals[0], found + shortest)
    # The last spectrum is left to the parser, as are any whose windows would pass the end.
    reach = shortest + sum(widths) + _SLACK * len(widths)
    edges = np.array(starts, np.int64)
    position = edges[:-1][edges[:-1] + reach <= len(text)]
    if not len(position):
        return [(np.zeros((0, 1), np.uint8), position)] * len(widths), position
    follows = np.ones(len(position), bool)
    values = []
    for field, literal in enumerate(literals):
        if field:
            window = _windows(text, position, widths[field - 1] + _SLACK)
            # The value ends at its quote. Anything that XML treats specially ends it too early,
            # and the next literal then fails to match.
            stops = (window == literal[0]) | (window == ord("<")) | (window == ord("&"))
            length = (stops | (window < ord(" "))).argmax(axis=1)
            values.append((window, length))
            position = position + length
        seen = _windows(text, position, len(literal))
        if seen.tobytes() != literal * len(position):
            follows &= (seen == np.frombuffer(literal, np.uint8)).all(axis=1)
        position = position + len(literal)
    follows &= position == edges[1 : len(position) + 1]
    return values, position[: len(follows) if follows.all() else follows.argmin()]


def _windows(text: bytes, starts: np.ndarray, width: int) -> np.ndarray:
    """Starts × characters. As overlapping records, each window is copied in one move."""
    records: np.ndarray = np.ndarray((len(text) - width + 1,), f"V{width}", text, strides=(1,))
    return records[starts].view(np.uint8).reshape(-1, width)


def _numbers(window: np.ndarray, length: np.ndarray, n_rows: int) -> np.ndarray:
    length = length[:n_rows]
    width = max(int(length.max(initial=0)), 1)
    inside = np.arange(width) < length[:, None]
    characters = window[:n_rows, :width] * inside
    digits = (characters - np.uint8(ord("0"))) * inside
    if width <= 15 and length.all() and (digits <= 9).all():
        return digits @ 10.0 ** np.arange(width)[::-1] / 10.0 ** (width - length)
    numbers = characters.view(f"S{width}")[:, 0].astype(np.float64)
    return np.where(np.isfinite(numbers), numbers, terms.UNREADABLE)
