"""Files with planted ions, made without the product's simulator or writer."""

import numpy as np
from pyimzml.ImzMLWriter import ImzMLWriter


def write(path, spectra, coordinates=None, mode="processed", **options):
    spectra = list(spectra)
    if coordinates is None:
        side = int(np.ceil(np.sqrt(len(spectra))))
        coordinates = [(i % side + 1, i // side + 1, 1) for i in range(len(spectra))]
    with ImzMLWriter(str(path), mode=mode, **options) as writer:
        for (mz, intensity), position in zip(spectra, coordinates, strict=True):
            writer.addSpectrum(mz, intensity, tuple(map(int, position)))
    return path


def write_table(path, table, shape=None, keep=None):
    """Pixels × ions as continuous centroids. `keep` is an image of the measured pixels."""
    mz = np.sort(np.random.default_rng(0).uniform(200, 900, table.shape[1]))
    coordinates = None
    if shape is not None:
        y, x = np.nonzero(np.ones(shape, bool) if keep is None else keep)
        coordinates = np.column_stack([x + 1, y + 1])
    return write(path, ((mz, row) for row in table), coordinates, "continuous")


def ions(rng, n_pixels, mz_range, n_ions, least_gap_ppm, rare=5):
    """m/z values and pixels × ions heights. The first `rare` are in 1 % of the pixels."""
    mz = np.sort(rng.uniform(mz_range[0] * 1.002, mz_range[1] * 0.998, 2 * n_ions))
    mz = rng.permutation(mz[np.diff(mz, prepend=0) > least_gap_ppm * 1e-6 * mz])[:n_ions]
    heights = rng.lognormal(4, 1, len(mz)).clip(15) * rng.lognormal(0, 0.3, (n_pixels, len(mz)))
    heights *= rng.random(heights.shape) < rng.uniform(0.1, 1.5, len(mz))
    for ion in range(rare):
        heights[:, ion] = 0
        start = rng.integers(n_pixels - n_pixels // 100)
        heights[start : start + n_pixels // 100, ion] = 80
    return mz, heights * rng.lognormal(0, 0.25, (n_pixels, 1))


def centroids(path, seed, jitter_ppm, noise_peaks, n_pixels=900, n_ions=80, rounded_ppm=0):
    rng = np.random.default_rng(seed)
    mz, heights = ions(rng, n_pixels, (150, 1100), n_ions, 10 * max(jitter_ppm, rounded_ppm, 0.3))

    def spectrum(row):
        seen = mz * (1 + jitter_ppm * 1e-6 * rng.normal(size=len(mz)))
        seen = np.append(seen[row > 0], rng.uniform(150, 1100, noise_peaks))
        if rounded_ppm:
            seen = np.exp(np.rint(np.log(seen) * 1e6 / rounded_ppm) * rounded_ppm / 1e6)
        values = np.append(row[row > 0], rng.exponential(8, noise_peaks))
        return np.sort(seen), values[np.argsort(seen)]

    write(path, map(spectrum, heights))
    return mz


def profiles(
    path,
    seed,
    resolution,
    mz_range,
    exponent=1.0,
    noise="gaussian",
    baseline=0.0,
    trimmed=False,
    n_pixels=400,
    n_ions=50,
    points_per_width=5,
):
    """`resolution` holds at the middle of the range; width grows as m/z to the `exponent`."""
    rng = np.random.default_rng(seed)
    middle = np.sqrt(np.prod(mz_range))

    def width(mz):
        return middle / resolution * (mz / middle) ** exponent

    axis = [mz_range[0]]
    while axis[-1] < mz_range[1]:
        axis.append(axis[-1] + width(axis[-1]) / points_per_width)
    axis = np.array(axis)
    gap = 3e6 * max(width(end) / end for end in mz_range)
    mz, heights = ions(rng, n_pixels, mz_range, n_ions, gap)
    near = np.searchsorted(axis, mz)[:, None] + np.arange(
        -3 * points_per_width, 3 * points_per_width
    )
    near = near.clip(0, len(axis) - 1)
    floor = baseline * np.exp(-3 * (axis - axis[0]) / np.ptp(axis))

    def spectrum(row):
        seen = mz + 0.05 * width(mz) * rng.normal()
        shapes = np.exp(-4 * np.log(2) * ((axis[near] - seen[:, None]) / width(mz)[:, None]) ** 2)
        values = np.bincount(near.ravel(), (shapes * row[:, None]).ravel(), len(axis))
        values = values + floor * rng.lognormal(0, 0.3)
        if noise == "poisson":
            values = rng.poisson(values + 0.05).astype(float)
        elif noise == "gaussian":
            values = np.maximum(values + rng.normal(0, 3, len(axis)), 0)
        elif noise == "blips":
            blips = np.bincount(rng.integers(len(axis), size=20), minlength=len(axis))
            values = values * (values > 1) + np.convolve(blips, [2, 7, 10, 7, 2], "same")
        kept = values > 0 if trimmed else slice(None)
        return axis[kept], values[kept]

    mode = "processed" if trimmed else "continuous"
    write(path, map(spectrum, heights), mode=mode, spec_type="profile")
    return mz, width(mz)


def score(found, planted, tolerance):
    """Recall and precision, where a second feature for one ion counts as false."""
    hit = (np.abs(found[:, None] - planted) <= tolerance).any(axis=0)
    return hit.mean(), hit.sum() / len(found)


def faint_tissue(path, seed, contrast, shape=(60, 70), n_regions=5, line="own"):
    """Blocks with a line two pixels wide across them. Returns the labels and the line, as images.

    The line is a class of its `own`, or a `strand` of the first block's tissue.
    """
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)
    centres = rng.uniform(0.1, 0.9, (n_regions, 2)) * shape
    centres[:, 1] = (np.arange(n_regions) + 0.5) * shape[1] / n_regions
    labels = np.hypot(y[..., None] - centres[:, 0], x[..., None] - centres[:, 1]).argmin(axis=2)
    on_line = np.isin(y - (x // 3 if seed % 2 else 0), (20, 21))
    labels[on_line] = n_regions if line == "own" else 0
    effects = np.exp(contrast * rng.normal(size=(n_regions + 1, 80)))
    expected = rng.lognormal(3.3, 0.5, 80) * effects[labels.ravel()]
    write_table(path, rng.poisson(expected * rng.lognormal(0, 0.2, (labels.size, 1))), shape)
    return labels, on_line


def line_kept(found, labels, on_line):
    """The share of the line that has its commonest label, and of its flanks that has not."""
    from scipy import ndimage

    label = np.bincount(found[on_line]).argmax()
    flanks = ndimage.binary_dilation(on_line, iterations=2) & (labels != labels[on_line][0])
    return min((found[on_line] == label).mean(), (found[flanks] != label).mean())


def subjects_table(seed, effect=0.0, n_subjects=8, n_sections=3):
    """Spectra of six sources whose weights vary by subject, and their design.

    Treatment raises the first source by `effect` subject deviations.
    """
    import pandas as pd

    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(n_subjects), n_sections)
    sources = rng.exponential(1, (6, 200)) * (rng.random((6, 200)) < 0.08)
    weights = 10 + rng.normal(size=(n_subjects, 6))[subject] + rng.normal(0, 0.5, (len(subject), 6))
    weights[:, 0] += effect * (subject % 2)
    spectra = pd.DataFrame(weights @ sources + rng.normal(0, 0.05, (len(subject), 200)))
    group = np.where(subject % 2, "treated", "control")
    return spectra, pd.DataFrame({"group": group, "subject": subject}), sources


def helix_points(t):
    return np.column_stack([np.sin(np.pi * t), np.cos(np.pi * t), t])


def helix(seed):
    """Scholz's protocol: the noise-free points, and noisy ones that each lack one value."""
    rng = np.random.default_rng(seed)
    clean = helix_points(rng.uniform(-1, 1, 1000))
    holed = clean + rng.normal(0, 0.05, clean.shape)
    holed[np.arange(1000), rng.integers(3, size=1000)] = np.nan
    return clean, holed


def circle(seed, n_points=100, noise=0.05):
    rng = np.random.default_rng(seed)
    angle = rng.uniform(0, 2 * np.pi, n_points)
    clean = np.column_stack([np.cos(angle), np.sin(angle)])
    return clean + rng.normal(0, noise, clean.shape), angle


def waves(path, seed, shape=(40, 50), n_ions=60, dropout=0.0):
    """A section whose ions rise and fall in turn from left to right. Returns each pixel's place."""
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape).reshape(2, -1)
    place = (x + 0.3 * y) / (shape[1] + 0.3 * shape[0])
    # Three in five peak midway, so that the first principal component folds the gradient.
    peaks = np.where(np.arange(n_ions) % 5 < 3, rng.normal(0.5, 0.03, n_ions), rng.random(n_ions))
    bumps = np.exp(-0.5 * ((place[:, None] - peaks) / 0.13) ** 2)
    counts = rng.poisson((10 + 80 * bumps) * rng.lognormal(0, 0.2, (len(place), 1)))
    write_table(path, counts * (rng.random(counts.shape) >= dropout), shape)
    return place


def cold_stress(path):
    """The metabolites as samples × metabolites, and each sample's hours."""
    import pandas as pd

    table = pd.read_csv(path, index_col=0).T
    return table, table.index.str.extract(r"(\d+)h")[0].astype(int).to_numpy()
