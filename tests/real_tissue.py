"""The public sections, and measures of how much anatomy a result shows."""

import itertools

import numpy as np
from scipy import ndimage, stats
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, r2_score, roc_auc_score
from sklearn.neighbors import KNeighborsRegressor, NearestNeighbors
from sklearn.preprocessing import scale

from napari_msi import core as msi
from napari_msi.core.analysis.transforms import Transform
from napari_msi.core.data.features.features import layout_of
from napari_msi.core.methods.mnf.axes import pairs_of

FILES = {
    "barley": "barley_seed.imzML",
    "bladder": "mouse_bladder_79.npz",
    "tumour": "her2_tumour2.npz",
    "prostate": "prostate_spots.npz",
}
SHARES_ASKED = {
    "mouse_bladder_79": 0.8,
    "her2_tumour2": 0.6,
    "msir_biopsy": 0.75,
    "glioblastoma": 0.45,
}


def features_of(folder, name):
    section = (msi.open_imzml if name == "barley" else msi.open_table)(folder / FILES[name])
    return msi.extract_features(section, mask="tissue" if name == "bladder" else None)


def coherence(features, scores):
    """Each axis' rank correlation between pixels that share an edge."""
    first, second = pairs_of(layout_of(features).neighbours())
    return np.array([stats.spearmanr(axis[first], axis[second])[0] for axis in scores.T])


def neighbours_predicted(features, scores):
    """R² of the mean log spectrum of a pixel's edge neighbours, from the pixel's own scores.

    The 30 pixels nearest in scores predict it, and 30 % of the pixels are held out of that.
    """
    near = layout_of(features).neighbours()[:, :4]
    logged, exists = Transform.fit("log", features)(features.intensities), near >= 0
    has_any = exists.any(axis=1)
    means = (logged[near] * exists[..., None]).sum(axis=1)[has_any] / exists[has_any].sum(1)[
        :, None
    ]
    points = (scores / scores.std(axis=0))[has_any]
    is_held = np.random.default_rng(0).random(len(points)) < 0.3
    guess = KNeighborsRegressor(30).fit(points[~is_held], means[~is_held]).predict(points[is_held])
    return r2_score(means[is_held], guess, multioutput="variance_weighted")


def prostate_index(folder, scores):
    labels = np.load(folder / FILES["prostate"])["labels"]
    found = KMeans(3, n_init=10, random_state=0).fit_predict(scores)
    return adjusted_rand_score(labels[labels >= 0], found[labels >= 0])


def lamina_propria_auc(folder, sources):
    """That of the best source, against the blurred image of m/z 743.547."""
    data = np.load(folder / FILES["bladder"])
    table = data["intensities"] / np.maximum(data["intensities"].sum(axis=1, keepdims=True), 1e-9)
    ion = table[:, np.abs(data["mz"] - 743.547).argmin()] / np.quantile(table[table > 0], 0.25)
    image = np.zeros(sources.images().shape[1:])
    image[data["y"] - data["y"].min(), data["x"] - data["x"].min()] = np.log1p(ion)
    image = ndimage.gaussian_filter(image, 1.5)
    truth, maps = image > 0.35 * np.quantile(image, 0.995), sources.images()
    is_tissue = np.isfinite(maps[0])
    return max(roc_auc_score(truth[is_tissue], one[is_tissue]) for one in maps)


def among_their_own(scores, is_member):
    """The share of members among each member's five nearest pixels."""
    nearest = NearestNeighbors(n_neighbors=6).fit(scores).kneighbors(scores[is_member])[1]
    return is_member[nearest[:, 1:]].mean()


def with_most_ions(path, seed):
    """The features of a random 95 % of a table's ions."""
    arrays = np.load(path)
    count = len(arrays["mz"])
    kept = np.sort(np.random.default_rng(seed).permutation(count)[: round(0.95 * count)])
    table, places = arrays["intensities"][:, kept], {axis: arrays[axis] for axis in "xy"}
    return msi.extract_features(msi.from_table(table, mz=arrays["mz"][kept], **places))


def repeatability(runs):
    """The median adjusted Rand index between the labels of several runs."""
    return np.median([adjusted_rand_score(*pair) for pair in itertools.combinations(runs, 2)])


def broad_pattern(arrays):
    """Three principal components of the blurred, standardised logarithms of the ions."""
    values = arrays["intensities"].astype(float)
    values /= np.maximum(values.sum(axis=1, keepdims=True), 1e-30)
    values = scale(np.log1p(values / np.quantile(values[values > 0], 0.25)))
    x, y = (arrays[axis].astype(int) - int(arrays[axis].min()) for axis in "xy")
    stack = np.zeros((y.max() + 1, x.max() + 1, values.shape[1] + 1))
    stack[y, x] = np.column_stack([np.ones(len(x)), values])
    blurred = ndimage.gaussian_filter(stack, (1.5, 1.5, 0))[y, x]
    return PCA(3, random_state=0).fit_transform(blurred[:, 1:] / blurred[:, :1])


def share_explained(pattern, labels):
    within = sum(pattern[labels == n].var(axis=0).sum() * (labels == n).sum() for n in set(labels))
    return 1 - within / pattern.var(axis=0).sum() / len(pattern)


def urothelium(folder):
    """The bladder's features, the pixels of its urothelium, and their depth from its outside."""
    features = msi.extract_features(msi.open_table(folder / FILES["bladder"], pixel_size=10))
    image = ndimage.gaussian_filter(np.nan_to_num(features.image(798.541)), 1)
    pieces = ndimage.label(image > np.quantile(image, 0.995) / 2)[0]
    inside = pieces == np.bincount(pieces.ravel())[1:].argmax() + 1
    filled = ndimage.binary_fill_holes(np.pad(inside, ((0, 1), (0, 0)), constant_values=True))
    return features, inside, ndimage.distance_transform_edt(filled)[:-1]
