"""Independent component analysis."""

from napari_msi.core.methods.metica.model import MetICA as MetICA
