"""A section's file stays open only while a layer shows it, since Windows locks open files. No Qt.

The section is not closed: a script or a running save may still use it, and then opens the file
for each read.
"""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING

from napari_msi.core.analysis.kinds import kind_of
from napari_msi.core.data.sections.section import spectra_of
from napari_msi.core.data.sections.spectra import Spectra
from napari_msi.plugin.layers import RESULT, SOURCE, sections_of

if TYPE_CHECKING:
    from napari.components import ViewerModel
    from napari.utils.events import Event


def follow(viewer: ViewerModel) -> None:
    weak, shown = weakref.ref(viewer), _shown_in(viewer)

    def update(event: Event) -> None:
        nonlocal shown
        if event.type in ("inserted", "removed", "metadata") and (alive := weak()) is not None:
            before, shown = shown, _shown_in(alive)
            for key in before.keys() ^ shown.keys():
                (before | shown)[key].keep_open(key in shown)

    viewer.layers.events.connect(update)


def _shown_in(viewer: ViewerModel) -> dict[int, Spectra]:
    """One for each opening of a file, which an aligned section shares with its original."""
    sources = (one.metadata.get(SOURCE, one.metadata.get(RESULT)) for one in viewer.layers)
    raw = (source for source in sources if kind_of(source) in ("Section", "Study"))
    spectra = (spectra_of(section) for source in raw for section in sections_of(source).values())
    return {id(one.opening): one for one in spectra}
