"""Mass spectrometry imaging without a screen: `from napari_msi import core as msi`.

Each name loads its libraries on first use, so that importing this costs nothing.
"""

import lazy_loader as _lazy

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
