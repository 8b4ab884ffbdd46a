"""A section as a few images that show its anatomy, for a stain to be matched with."""

from __future__ import annotations

import numpy as np
from scipy import linalg
from sklearn.utils.extmath import randomized_svd

from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.base.chunks import budget_sample, row_chunks
from napari_msi.core.data.features.features import Features, layout_of, scales_of
from napari_msi.core.methods.mnf.axes import pairs_of, shared_covariance
from napari_msi.core.methods.registration.pictures import Template

_N_PRINCIPAL, _N_COMPONENTS = 30, 10
_SAMPLE_VALUES = 5_000_000
_HOT = 0.002  # the share of pixels at each end of a component that is clipped


def template_of(features: Features, section: str) -> Template:
    """Maximum autocorrelation factors (Switzer and Green, 1984) of the principal components."""
    layout, transform = layout_of(features), Transform.fit("log", features)
    grid, rows = layout.grids[section], layout.rows[section]
    table = features.intensities[rows]
    sample = transform(np.asarray(table[budget_sample(table.shape, _SAMPLE_VALUES, 200)]))
    axes = randomized_svd(sample - sample.mean(axis=0), _N_PRINCIPAL, random_state=0)[2]
    chunks = row_chunks(*table.shape)
    scores = np.concatenate([transform(np.asarray(table[part])) @ axes.T for part in chunks])
    if (scales := scales_of(features)) is not None:  # normalising hid how much signal there was
        scores = np.c_[scores, np.log(scales[rows], where=scales[rows] > 0, out=0 * scales[rows])]
    scores = np.clip(scores, *np.quantile(scores, [_HOT, 1 - _HOT], axis=0)).astype(float)
    scores -= scores.mean(axis=0)
    total = scores.T @ scores / len(scores)
    total += np.eye(len(total)) * (1e-6 * np.trace(total) + 1e-12)
    shared = shared_covariance(scores, *pairs_of(grid.neighbours()))
    similarity, mixtures = linalg.eigh(shared, total)
    weighted = (mixtures * similarity.clip(0, 1))[:, -_N_COMPONENTS:]
    image = grid.image((scores @ weighted).astype(np.float32))
    height, width = grid.pixel_size or (1.0, 1.0)
    return Template(np.nan_to_num(image), np.isfinite(image[..., 0]), height / width)
