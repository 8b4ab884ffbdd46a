"""Monotone multiple CCA."""

from napari_msi.core.methods.mcca.model import MonotoneCCA as MonotoneCCA
