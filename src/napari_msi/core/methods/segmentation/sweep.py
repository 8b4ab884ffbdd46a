"""A check on the number of regions: how coarser and finer ones would fare.

The search does not use it, so its lowest point can lie at another number.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from napari_msi.core.base.chunks import spread_sample
from napari_msi.core.base.progress import Progress
from napari_msi.core.methods.segmentation import micro_clusters as micro
from napari_msi.core.methods.segmentation.axes import SAMPLE_PIXELS, Axes
from napari_msi.core.methods.segmentation.bootstrap import Bootstrap
from napari_msi.core.methods.segmentation.splitting import one_more
from napari_msi.core.methods.segmentation.tree import Centres

_FINER = 2  # steps beyond the regions that were kept


def sweep(
    axes: Axes, bootstrap: Bootstrap, labels: np.ndarray, strength: float, progress: Progress
) -> pd.DataFrame:
    """A row for each number of regions, from one down the tree, and on through the next cuts."""
    levels = []
    for groups in Centres.of(axes.points, labels).cuts():
        group = np.empty(labels.max() + 1, np.intp)
        for number, regions in enumerate(groups):
            group[regions] = number
        levels.append(group[labels])
    for _ in range(_FINER):
        if (finer := one_more(axes, bootstrap, levels[-1], strength)) is not None:
            levels.append(finer)
    some = spread_sample(len(axes), SAMPLE_PIXELS)
    points, left, lowest = axes.smoothed[some], [], []
    for level, report in zip(levels, progress.split(len(levels)), strict=True):
        own = micro.dense(level[some])
        left.append(float(((points - micro.means_of(points, own)[own]) ** 2).sum()) + 1e-9)
        lowest.append(bootstrap.stability(axes, level, report)[0].min() if level.any() else 1.0)
    unexplained = np.array(left) / left[0]
    return pd.DataFrame(
        {
            "n_clusters": np.arange(1, len(levels) + 1),
            "explained": 1 - unexplained,
            "stability": lowest,
            "log_likelihood": -points.shape[1] / 2 * np.log(unexplained),
            "criterion": 1 - (1 - unexplained) * lowest,
        }
    )
