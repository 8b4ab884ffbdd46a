"""The layers of the public bladder, as its marker ions draw them, and how well labels match."""

import numpy as np
from scipy import ndimage


def best_dice(truth, labels):
    sizes = np.bincount(labels)
    return (2 * np.bincount(labels[truth], minlength=len(sizes)) / (truth.sum() + sizes)).max()


def bladder_layers(arrays):
    """The lamina propria is as the data's README defines it. The others follow its recipe."""
    values = arrays["intensities"].astype(float)
    values /= np.maximum(values.sum(axis=1, keepdims=True), 1e-30)
    floor = np.quantile(values[values > 0], 0.25)
    x, y = (arrays[axis].astype(int) - int(arrays[axis].min()) for axis in "xy")

    def level(mz):
        image = np.zeros((y.max() + 1, x.max() + 1))
        image[y, x] = np.log1p(values[:, np.abs(arrays["mz"] - mz).argmin()] / floor)
        image = ndimage.gaussian_filter(image, 1.5)
        return image[y, x] / np.percentile(image, 99.5)

    lamina, inner, outer = level(743.547) > 0.35, level(798.541), level(741.531)
    urothelium = (inner > 0.8) & ~lamina  # the muscle has some of this ion too
    muscle = (outer > 0.35) & ~lamina & ~urothelium
    rest = ~(lamina | urothelium | muscle)
    return {
        "lamina propria": lamina,
        "urothelium": urothelium,
        "muscle": muscle,
        "background": rest,
    }
