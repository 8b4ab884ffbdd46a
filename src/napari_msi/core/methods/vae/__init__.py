"""The variational autoencoder. It loads on first use, so that training needs no scikit-learn."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from napari_msi.core.methods.vae.model import VAE as VAE
else:
    __getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs={"model": ["VAE"]})
