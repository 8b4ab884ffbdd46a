"""Mass spectrometry imaging in napari. The Python interface is `napari_msi.core`."""

__version__ = "0.1.0"
