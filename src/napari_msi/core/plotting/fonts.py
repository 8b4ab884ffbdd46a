"""Figures that borrow the characters which their font lacks, such as Chinese, from the system's."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from napari_msi.core.base.errors import warn

# Plain faces for Chinese, Japanese and Korean on Windows, macOS and Linux. Any other comes after.
_PREFERRED = (
    *("Microsoft YaHei", "Microsoft JhengHei", "Yu Gothic", "Malgun Gothic"),
    *("PingFang SC", "Hiragino Sans GB", "Apple SD Gothic Neo", "Arial Unicode MS"),
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Micro Hei"),
)
_lock = threading.Lock()


class MultilingualFigure(Figure):
    """It changes its own texts, since matplotlib's settings belong to the user."""

    _lacking: frozenset[str] = frozenset()  # a figure is drawn more than once, and warns once

    def draw(self, renderer: RendererBase) -> None:
        self._lacking = borrow_fonts(self, self._lacking)
        super().draw(renderer)


def borrow_fonts(figure: Figure, known: frozenset[str] = frozenset()) -> frozenset[str]:
    """Returns the characters that no font has, and warns of those that were not yet `known`."""
    for text in texts_in(figure):
        if text.get_text().isascii():
            continue
        own, wanted = text.get_fontfamily(), set(filter(str.isprintable, text.get_text()))
        first = font_manager.findfont(text.get_fontproperties())
        lenders = {one: _family_with(one) for one in sorted(wanted - _characters_in(first))}
        text.set_fontfamily(list(dict.fromkeys([*own, *filter(None, lenders.values())])))
        if lacking := {one for one in lenders if lenders[one] is None} - known:
            known |= lacking
            warn(
                f"No installed font has {''.join(sorted(lacking))}, so a figure shows boxes in "
                f"{text.get_text()!r}. Install one that does, such as Noto Sans CJK for Chinese, "
                "and start again."
            )
    return known


def texts_in(artist: Artist) -> Iterator[Text]:
    """Unlike `findobj`, it makes no ticks for the hidden axes of pictures, which is slow."""
    if isinstance(artist, Text):
        yield artist
    elif not isinstance(artist, Axis):
        for child in artist.get_children():
            yield from texts_in(child)
    elif artist.axes.axison:
        yield from (artist.label, *artist.get_majorticklabels())  # which it fills in when asked


@functools.cache
def _family_with(character: str) -> str | None:
    with _lock:
        return next((name for name, file in _fonts() if character in _characters_in(file)), None)


@functools.cache
def _fonts() -> list[tuple[str, str]]:
    """Each family and its plainest file, the preferred first."""
    manager = font_manager.fontManager
    # matplotlib lists the fonts once for each of its releases, and so misses newer ones.
    for file in set(font_manager.findSystemFonts()) - {one.fname for one in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # not all are readable
            manager.addfont(file)
    plain_last = sorted(
        manager.ttflist, key=lambda one: (one.style == "normal", one.weight in (400, "normal"))
    )
    files = {one.name: one.fname for one in plain_last}
    names = [*(name for name in _PREFERRED if name in files), *sorted(files)]
    # A Last Resort font has a box for every character, and macOS's own fonts start with a dot.
    return [
        (name, files[name])
        for name in names
        if not name.replace(" ", "").startswith(("LastResort", "."))
    ]


@functools.lru_cache(maxsize=32)
def _characters_in(file: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(file).get_charmap()))
    except (OSError, RuntimeError):  # it was removed after matplotlib had listed it
        return frozenset()
