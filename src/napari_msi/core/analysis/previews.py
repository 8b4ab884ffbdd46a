"""How a viewer asks for provisional pictures while a verb works."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

import numpy as np

from napari_msi.core.data.features.features import Features, layout_of
from napari_msi.core.plotting.colours import ColourScale

OnColours = Callable[[Features, np.ndarray], object]

_MOST_VALUES = 500_000_000  # beyond this, one more pass over the features is too long a wait
_MOST_PIXELS = 1_000_000  # whose inputs are held while a network trains

_listener: ContextVar[OnColours | None] = ContextVar("previews", default=None)


@contextlib.contextmanager
def previews_sent_to(listener: OnColours) -> Iterator[None]:
    """On this thread, get the pixels' provisional colours while a VAE or MetICA is fitted."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def previewer(features: Features) -> Callable[[np.ndarray], object] | None:
    """What shows up to three scores of each pixel as colours, if a preview is wanted."""
    listener = _listener.get()
    if listener is None or features.intensities.size > _MOST_VALUES or len(features) > _MOST_PIXELS:
        return None
    neighbours = layout_of(features).neighbours()
    return lambda scores: listener(features, ColourScale.fit(scores, neighbours)(scores))
