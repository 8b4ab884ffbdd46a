"""Splitting tissue arrays, and the errors, power and speed of `compare_groups`."""

import tracemalloc
import warnings

import numpy as np
from scipy import ndimage, stats

from benchmarks.common import public, table, timed
from napari_msi import core as msi

from planted_array import array_of_cores, n_whole_and_named, section_of, study_of  # isort: skip

SEEDS = range(5000, 5200)
NULLS = {
    "3 and 3 subjects": {},
    "3 and 3 subjects, 15 ions": {"n_ions": 15},
    "Two regions of 3 subjects": {"paired": True},
    "Two regions, the first in only 3 of 7 subjects": {"paired": True, "sizes": (3, 7)},
    "3 and 8 subjects of 10 to 200 pixels": {"sizes": (3, 8), "pixels": (10, 200)},
    "3 and 3 subjects, 80 of the ions rare": {"sparse": 80},
}


def compared(seed, moderated=True, **design):
    features, rows = study_of(seed, **design)
    return msi.compare_groups(features, rows["group"], None, rows["subject"], moderated=moderated)


def real_null(name):
    """Six squares from anywhere on the tissue stand for subjects."""
    features = msi.extract_features(msi.open_section(public(f"tissue/{name}.npz")), mask="tissue")
    square = (features.pixels["x"] // 12 * 1000 + features.pixels["y"] // 12).to_numpy()
    whole = np.flatnonzero(np.bincount(square) > 120)

    def finds(seed):
        chosen = np.random.default_rng(seed).choice(whole, 6, replace=False)
        groups = {"a": np.isin(square, chosen[:3]), "b": np.isin(square, chosen[3:])}
        return (msi.compare_groups(features, groups, subjects=square).table["q"] < 0.05).any()

    return np.mean(list(map(finds, SEEDS)))


def power():
    shared, plain, false = [], [], []
    for seed in SEEDS[:50]:
        found = compared(seed, changed=20)
        logs = np.log2(found.means.to_numpy())
        q = stats.false_discovery_control(stats.ttest_ind(logs[:3], logs[3:]).pvalue)
        is_found = found.table["q"].to_numpy() < 0.05
        shared.append(is_found[:20].sum())
        plain.append((q[:20] < 0.05).sum())
        false.append(is_found[20:].sum() / max(is_found.sum(), 1))
    found = f"{np.mean(shared):.1f}, against {np.mean(plain):.1f} by t tests"
    return f"{found}; {np.mean(false):.1%} of the findings are false"


def of_bladder(image, seed):
    """Each core is cut from the real bladder, and the rest is its real background."""
    raw = msi.extract_features(
        msi.open_section(public("tissue/mouse_bladder_79.npz")), normalize=None
    )
    kept = msi.extract_features(
        msi.open_section(public("tissue/mouse_bladder_79.npz")), mask="tissue"
    )
    is_tissue, rng = np.isfinite(kept.image(kept.mz[0])), np.random.default_rng(seed)
    rows = np.zeros(is_tissue.shape, int)
    rows[raw.pixels["y"] - raw.pixels["y"].min(), raw.pixels["x"] - raw.pixels["x"].min()] = (
        np.arange(len(raw))
    )
    source = rng.choice(rows[ndimage.distance_transform_edt(~is_tissue) > 8], image.shape)
    middles = np.argwhere(ndimage.distance_transform_edt(np.pad(is_tissue, 1))[1:-1, 1:-1] > 20)
    for number in range(1, image.max() + 1):
        at = np.argwhere(image == number)
        source[tuple(at.T)] = rows[
            tuple((at - at.mean(axis=0).astype(int) + rng.choice(middles)).T)
        ]
    y, x = np.indices(image.shape).reshape(2, -1)
    return msi.from_table(raw.intensities[source.ravel()], raw.mz, x, y)


def cores(make, **array):
    counts = []
    for seed in SEEDS[:10]:
        image, names = array_of_cores(seed, **array)
        masks = {}
        for name, one in msi.split_section(make(image, seed)).sections.items():
            masks[name] = np.zeros(image.shape, bool)
            masks[name][one.coordinates[:, 1], one.coordinates[:, 0]] = True
        counts.append(n_whole_and_named(image, names, masks))
    return f"{np.median(counts):g}; at least {min(counts)}"


def speed(n_pixels, n_ions):
    """Seconds, and the most memory that the call allocates as a share of the features'."""
    rng, row = np.random.default_rng(0), np.arange(n_pixels)
    values = rng.random((n_pixels, n_ions), np.float32) + 1
    section = msi.from_table(
        values, 300 + np.arange(n_ions) / 3, row % 1000, row // 1000, profile=False
    )
    features, subject = msi.extract_features(section), row * 100 // n_pixels
    tracemalloc.start()
    seconds = timed(lambda: msi.compare_groups(features, subject % 2, row % 10, subject))[0]
    most = tracemalloc.get_traced_memory()[1] / features.intensities.nbytes
    tracemalloc.stop()
    return seconds, most


def run():
    with warnings.catch_warnings(action="ignore", category=msi.InputWarning):
        arrays = [
            ("Only the tissue was measured", cores(lambda i, s: section_of(i, False, s))),
            ("The background too", cores(lambda i, s: section_of(i, True, s))),
            ("Every core is cracked", cores(lambda i, s: section_of(i, True, s), cracked=1, gap=5)),
            ("Many cores touch", cores(lambda i, s: section_of(i, True, s), radius=0.47)),
            ("Spectra of the real bladder and its background", cores(of_bladder)),
        ]
        nulls = [
            (name, np.mean([(compared(s, **one).table["q"] < 0.05).any() for s in SEEDS]))
            for name, one in NULLS.items()
        ]
        nulls += [
            (f"3 and 3 squares of the real {words}", real_null(name))
            for name, words in (
                ("mouse_bladder_79", "bladder"),
                ("her2_tumour2", "tumour"),
                ("glioblastoma", "glioblastoma"),
            )
        ]
        small, large = speed(1000, 2000), speed(1_000_000, 500)
        others = [
            ("Of 20 ions that change twofold among 200, with 3 and 3 subjects: found", power()),
            ("100 subjects × 2,000 ions × 10 regions", f"{small[0]:.1f} s"),
            (
                "A million pixels × 500 ions",
                f"{large[0]:.1f} s, and {large[1]:.0%} of the features' memory",
            ),
        ]
    return "\n\n".join(
        [
            table(["Array", "Cores whole and rightly named, of 40: median"], arrays),
            table(
                ["No true difference", "Studies with any q < 0.05"],
                [(n, f"{s:.1%}") for n, s in nulls],
            ),
            table(["Measure", "Result"], others),
        ]
    )
