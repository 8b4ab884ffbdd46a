"""Non-linear PCA."""

from napari_msi.core.methods.nlpca.model import NLPCA as NLPCA
